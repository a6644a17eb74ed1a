"""Compare mpifvd with the survival curves of Pîrvu, Johnson and Sibiryakov, arXiv:2312.13364.

They simulate the Klein-Gordon field that the relative phase becomes as ε → 0. Their values below
were read off the vector figure in the first author's public repository
(BubblePrecursors-COMvelocities), which has not been compared with the printed figure.
"""

import argparse
import math
import tempfile
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import mpifvd

TIMES = np.array([10, 25, 50, 100, 200])
"""The tabulated values of mt, where m is the mass in the false vacuum."""
PUBLISHED = {
    0.9: np.array([0.983, 0.952, 0.918, 0.875, 0.821]),
    1.1: np.array([0.818, 0.662, 0.538, 0.423, 0.306]),
}
"""The fraction that survives at `TIMES`, by T/m."""
PUBLISHED_RUNS = 4000
"""Each curve has about this many."""

LAMBDA = 1.5
PHI_0 = 2 * math.pi / 4.5
LENGTH = 79.06
"""The ring's length L, times m."""
THRESHOLD = -0.7
"""A run has decayed once ⟨cos(φ/φ₀)⟩ has passed this."""

EPSILON = 1e-4
SITES = 256

Reals = NDArray[np.float64]


def thermal_fields(temperature: float, mass: float, runs: int, seed: int) -> NDArray[np.complex128]:
    """Condensates, shaped (runs, 2, sites), whose relative phase is a thermal Klein-Gordon field.

    With θ = φ/φ₀ − π = Σ θ_k e^(ikx) and ω² = k² + m², each mode has
    ⟨|θ_k|²⟩ = n_B(ω)/(φ₀²Lω), and ω² times that in dθ/dt. Here n_B is the Bose occupation at
    T/m = `temperature`. There is no vacuum noise, and no k = 0 mode.
    """
    omega = np.hypot(1, 2 * np.pi * np.arange(SITES // 2 + 1) / LENGTH)
    variance = 1 / np.expm1(omega / temperature) / (PHI_0**2 * LENGTH * omega)
    variance[0] = 0
    normals = np.random.default_rng(seed).normal(size=(runs, 2, len(omega), 2)) @ [1, 1j]
    modes = normals * np.sqrt(variance / 2) * [np.ones_like(omega), mass * omega]
    theta, velocity = np.fft.irfft(modes, SITES, norm="forward").swapaxes(0, 1)
    imbalance = -velocity / 2
    first = np.sqrt(1 + imbalance) * np.exp(0.5j * theta)
    second = -np.sqrt(1 - imbalance) * np.exp(-0.5j * theta)
    return np.stack([first, second], axis=1)


def decay_times(
    temperature: float, runs: int, *, until: float = 200, epsilon: float = EPSILON, seed: int = 0
) -> Reals:
    """Each run's decay time as mt, or inf if it survives to mt = `until`."""
    mass = 2 * math.sqrt(epsilon * (LAMBDA**2 - 1))
    with tempfile.TemporaryDirectory() as folder:
        fields, output = Path(folder, "fields.h5"), Path(folder, "result.h5")
        with h5py.File(fields, "w") as file:
            file["psi"] = thermal_fields(temperature, mass, runs, seed)
        settings = {
            "physics": {"epsilon": epsilon, "lambda": LAMBDA},
            "lattice": {"length": LENGTH / mass, "sites": SITES},
            "initial": {"file": fields},
            "evolution": {
                "dt": 0.25,
                "sample_interval": 2,
                "duration": until / mass + 2,
                "stop_above": THRESHOLD,
            },
            "analysis": {"threshold": THRESHOLD},
        }
        mpifvd.run(settings, output=output, mpi=False)
        with mpifvd.open_result(output) as result:
            return np.asarray(mass * result.ensembles[0]["decay_time"][...])


def survival(decays: Reals, times: Reals) -> Reals:
    """The fraction of the runs that have not decayed at each time."""
    return np.asarray(np.mean(decays[:, None] > times, axis=0))


def binomial_error(fraction: Reals, runs: float) -> Reals:
    return np.sqrt(fraction * (1 - fraction) / runs)


def deviations(decays: Reals, temperature: float, until: float = 200) -> Reals:
    """Our survival less theirs at each tabulated time up to `until`, in standard errors."""
    times = TIMES[: np.searchsorted(TIMES, until, side="right")]
    ours, theirs = survival(decays, times), PUBLISHED[temperature][: len(times)]
    runs = len(decays)
    pooled = (runs * ours + PUBLISHED_RUNS * theirs) / (runs + PUBLISHED_RUNS)
    return (ours - theirs) / binomial_error(pooled, 1 / (1 / runs + 1 / PUBLISHED_RUNS))


def print_comparison(decays: dict[float, Reals]) -> None:
    print("| T/m | mt | published | mpifvd | difference |\n| --- | --- | --- | --- | --- |")
    for temperature, found in decays.items():
        ours, theirs = survival(found, TIMES), PUBLISHED[temperature]
        our_error = binomial_error(ours, len(found))
        their_error = binomial_error(theirs, PUBLISHED_RUNS)
        for i, sigmas in enumerate(deviations(found, temperature)):
            print(
                f"| {temperature} | {TIMES[i]} | {theirs[i]:.3f} ± {their_error[i]:.3f} "
                f"| {ours[i]:.3f} ± {our_error[i]:.3f} | {sigmas:+.1f}σ |"
            )


def draw(decays: dict[float, Reals]) -> Figure:
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes, times = figure.subplots(), np.linspace(0, TIMES[-1], 401)
    for (temperature, found), colour in zip(decays.items(), ("#0072B2", "#D55E00"), strict=True):
        ours, theirs = survival(found, times), PUBLISHED[temperature]
        band = binomial_error(ours, len(found))
        axes.fill_between(times, ours - band, ours + band, color=colour, alpha=0.25, linewidth=0)
        axes.plot(times, ours, color=colour, label=f"mpifvd, T/m = {temperature}")
        bars = binomial_error(theirs, PUBLISHED_RUNS)
        points = axes.errorbar(TIMES, theirs, bars, fmt="ko", markersize=3, capsize=2)
    points.set_label("Pîrvu, Johnson and Sibiryakov")
    axes.set(xlabel="time, mt", ylabel="fraction not yet decayed", ylim=(0, 1.02))
    axes.legend(frameon=False, loc="lower left", fontsize="small")
    return figure


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000, help="at each temperature")
    parser.add_argument("--epsilon", type=float, default=EPSILON, help="their theory has 0")
    parser.add_argument("--figure", type=Path, default=Path("published-survival.png"))
    options = parser.parse_args(arguments)
    decays = {
        temperature: decay_times(temperature, options.runs, epsilon=options.epsilon, seed=seed)
        for seed, temperature in enumerate(PUBLISHED)
    }
    print_comparison(decays)
    draw(decays).savefig(options.figure, dpi=130)


if __name__ == "__main__":
    main()
