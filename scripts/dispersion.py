"""Measure the dispersion of the relative phase in the box of potassium-39.

The phase in the middle of the box, under a Hann window, is transformed in space and time. At each
|k| the measured frequency is the mean of the power around its peak, which takes nothing from the
theory. The theory is the upper Bogoliubov branch of the uniform mixture.
"""

import argparse
from pathlib import Path

import numpy as np

import mpifvd
from mpifvd.parameters.laboratory import units_of
from mpifvd.physics.bogoliubov import ring_modes
from mpifvd.report.style import COLOURS, new_figure

PARAMETERS = Path(__file__).resolve().parents[1] / "parameters/experiments/potassium-39-box.toml"
WINDOW = 44.0
"""The window is this wide, in ξ, which keeps it clear of the walls."""
PEAK_WIDTH = 0.3
"""Frequencies this near to the peak count. The window spreads a mode over about a third of it."""
SHELLS = np.arange(2, 14)
"""These are the measured |k|, in units of 2π/L. Longer waves do not fit in the window."""


def spectrum(simulation: mpifvd.Simulation, index: int) -> tuple[np.ndarray, ...]:
    """Return each shell's mean |k|, the frequencies, and one trajectory's power at each pair."""
    x, schedule = simulation.positions[0], simulation.case.schedule
    hann = np.where(np.abs(x) < WINDOW / 2, np.cos(np.pi * x / WINDOW) ** 2, 0)
    labels = np.fft.fftfreq(len(x), 1 / len(x))
    radius = np.hypot.outer(labels, labels)
    shells = [np.rint(radius) == shell for shell in SHELLS]
    simulation.draw(index)
    frames = []
    for _ in range(schedule.samples):
        first, second = simulation.field
        frames.append(np.fft.fft2(np.outer(hann, hann) * np.angle(first * second.conj())))
        simulation.advance(schedule.sample_interval)
    tapered = np.array(frames) * np.hanning(len(frames))[:, None, None]
    omega = 2 * np.pi * np.fft.fftfreq(len(frames), schedule.sample_interval)
    power = np.abs(np.fft.fft(tapered, axis=0)[omega > 0]) ** 2
    k = np.array([radius[shell].mean() for shell in shells]) * 2 * np.pi / (len(x) * (x[1] - x[0]))
    return k, omega[omega > 0], np.array([power[:, shell].mean(axis=1) for shell in shells])


def measure(simulation: mpifvd.Simulation) -> tuple[np.ndarray, ...]:
    """Return |k|, the frequency with its error over the trajectories, and the theory's branches."""
    count = simulation.parameters.ensemble.trajectories
    (k, *_), (omega, *_), power = zip(*(spectrum(simulation, i) for i in range(count)), strict=True)
    peak = omega[np.argmax(np.mean(power, axis=0), axis=1)]
    weight = np.array(power) * (np.abs(omega - peak[:, None]) < PEAK_WIDTH)
    each = weight @ omega / weight.sum(axis=-1)
    error = each.std(axis=0, ddof=1) / np.sqrt(count)
    return k, each.mean(axis=0), error, ring_modes(k, simulation.system).frequency


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--set", action="append", default=[], help="as for mpifvd run")
    options = parser.parse_args(arguments)
    simulation = mpifvd.Simulation(PARAMETERS, ["ensemble.trajectories=16", *options.set])
    k, omega, error, branches = measure(simulation)
    units, (first, second) = units_of(simulation.parameters), simulation.atom_numbers
    k, hertz = k / units.micrometres, 1e3 / (2 * np.pi * units.milliseconds)
    measured, error, (lower, theory) = omega * hertz, error * hertz, branches.T * hertz
    print(f"imbalance {(first - second) / (first + second):.3f}, atoms {first + second:.0f}")
    print("k [1/um]  measured [Hz]   error  theory [Hz]")
    for row in zip(k, measured, error, theory, strict=True):
        print("{:8.3f} {:14.1f} {:7.1f} {:12.1f}".format(*row))
    figure, (left, right) = new_figure(2)
    style = {"fmt": "o", "ms": 3, "color": COLOURS[0]}
    left.errorbar(k, measured, error, **style)
    left.plot(k, theory, k, lower, ":", color=COLOURS[0], lw=1)
    left.set(xlabel="$k$  (1/µm)", ylabel=r"$\omega/2\pi$  (Hz)", xlim=0, ylim=0)
    right.errorbar(k, measured / theory, error / theory, **style)
    right.axhline(1, color="0.5", lw=1)
    right.set(xlabel="$k$  (1/µm)", ylabel="measured over theory", xlim=0)
    options.picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.picture, dpi=200)


if __name__ == "__main__":
    main()
