"""mpifvd against XMDS2 at equal accuracy, and the plot of error against cost.

Both codes start from the same fields (n̄ = 30, L = 500) and sample ⟨cos⟩ about once per unit of
time. Compilation, planning, start-up and files are left out of both costs. XMDS2 has patient
FFTW plans, auto-vectorisation, -march=native and the chemical potential subtracted.

Driven model: the error is the largest difference in cos, after 2160 periods (t = 19.96), from
our sixth-order solution on 3072 sites. It therefore includes the lattice's own error. XMDS2 solves
the equations as written, and also in the frame that turns with the drive, where the large
oscillating coupling is gone. We solve them with the drive resolved, and by the stroboscopic model.
dt = 1/n stands for n steps in 108 periods.

Averaged model: the decay times of 40 fields on 1024 sites, against our fourth-order solution in
double precision on that lattice.

The settings in METHODS are the cheapest that a search found. It covered:

- Lattices of 1024 to 3072 sites. 1344 cannot reach 1e-4, nor 2048 reach 1e-7. Both codes get the
  nearest larger sizes that FFTW is fast at.
- Single precision, in which neither code reached 1e-4.
- Our schemes to sixth order, at 1 to 7 steps per period, or down from the longest stable dt.
- XMDS2's SI, RK4, RK45 and RK9 at 0.4 to 11 steps per period or dt = 1/11 to 1/16, with the field
  kept in x or in k, and the species apart or interleaved. Its Runge-Kutta errors peak where the
  step is a simple fraction of the period, so the steps chosen for them are not.
- ARK45 and ARK89 at one tolerance each, where a fixed step was cheaper and more accurate.

It left out XMDS2's Richardson extrapolations, and splittings written by hand as C++ filters.
"""

import functools
import itertools
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.signal import resample

from benchmarks.contenders import INTERVAL, SAMPLES, Ours, Splitting, Theirs
from benchmarks.speed import bare_transforms, baseline
from benchmarks.tools import ROOT, header, ratio, rounds, row
from benchmarks.xmds import Method
from mpifvd.arrays import Reals
from mpifvd.physics.observables import cos_phase
from mpifvd.report.style import COLOURS, MARKERS, new_figure

FIGURE = ROOT / "docs" / "figures" / "error-against-cost.png"
ROUNDS = 15
SECONDS_PER_TURN = 0.25
"""A much shorter turn pays for the cold start that follows the last contender."""
FIELDS = 40
LOOSE, TIGHT, SHARE_MISSED = 1e-4, 1e-7, 0.15
ROWS = {
    LOOSE: "Driven, error 1e-4",
    TIGHT: "Driven, error 1e-7",
    SHARE_MISSED: "Averaged, 85% within 2%",
}
WRITTEN, ROTATING = "XMDS2, equations as written", "XMDS2, in the drive's frame"
CURVES = ("mpifvd, stroboscopic", "mpifvd, driven", ROTATING, WRITTEN)

CONVERGED_FIELD = Splitting("driven", "blanes-moan6", 5, 3072)
CONVERGED_TIMES = Splitting("averaged", "blanes-moan4", 10, 1024)
PAPER = Splitting("driven", "yoshida8", 16, 2048)

# Each method, with the accuracy for which it was chosen. The rest fill out the curves.
METHODS: dict[Splitting | Method, float | None] = {
    Splitting("stroboscopic", "gradient-processed", 18, 1536, "single"): None,
    Splitting("stroboscopic", "gradient-processed", 18, 1536): LOOSE,
    Splitting("stroboscopic", "gradient-processed", 48, 1792): None,
    Splitting("stroboscopic", "blanes-moan4", 27, 1920): None,
    Splitting("stroboscopic", "blanes-moan4", 36, 2304): TIGHT,
    Splitting("driven", "strang", 3, 1536): LOOSE,
    Splitting("driven", "yoshida4", 3, 1536): None,
    Splitting("driven", "yoshida4", 5, 2304): None,
    Splitting("driven", "blanes-moan4", 5, 2304): TIGHT,
    Splitting("driven", "yoshida6", 5, 2304): None,
    PAPER: None,
    Method("rotating", "SI", 324, 1536, home="x", iterations=2): LOOSE,
    Method("rotating", "RK9", 125, 2304): None,
    Method("rotating", "RK45", 565, 2304): TIGHT,
    Method("rotating", "RK9", 297, 2304): None,
    Method("driven", "RK9", 272, 1536): LOOSE,
    Method("driven", "RK9", 380, 1536): None,
    Method("driven", "RK9", 620, 2304): TIGHT,
    Splitting("averaged", "gradient", 8, 1024, "single"): SHARE_MISSED,
    Splitting("averaged", "gradient", 7, 1024, "single"): None,
    Splitting("averaged", "strang", 11, 1024, "single"): None,
    Method("averaged", "SI", 12, 1024, "single", home="x", iterations=2): SHARE_MISSED,
    Method("averaged", "RK4", 12, 1024, "single"): None,
}


@dataclass
class Point:
    method: Splitting | Method
    solver: Ours | Theirs
    error: float
    """Driven: the largest error in cos. Averaged: the share of decay times off by over 2%."""
    cost: Callable[[], float]
    costs: list[float] = field(default_factory=list)
    """Seconds per unit of simulated time, in each round."""
    floors: list[float] = field(default_factory=list)
    """The same for the bare transforms of our steps."""

    @property
    def code(self) -> str:
        if isinstance(self.method, Splitting):
            return f"mpifvd, {self.method.model}"
        return ROTATING if self.method.form == "rotating" else WRITTEN

    @property
    def accuracy(self) -> str:
        if self.solver.model == "driven":
            return f"{self.error:.1e}"
        return f"{round(FIELDS * (1 - self.error))} of {FIELDS}"


def final_cos(solver: Ours | Theirs) -> Reals:
    """cos at t = 20, from ψ interpolated to points that all lattices have in common."""
    reached, _ = solver.run(0, SAMPLES["driven"])
    if reached < SAMPLES["driven"]:
        raise RuntimeError(f"The field blew up by sample {reached}.")
    return cos_phase(resample(solver.last_field().astype(complex), 8192, axis=-1))


def decay_times(solver: Ours | Theirs) -> Reals:
    return np.array([solver.run(index, SAMPLES["averaged"])[0] for index in range(FIELDS)], float)


@functools.cache
def converged(model: str) -> Reals:
    if model == "driven":
        return final_cos(Ours(CONVERGED_FIELD))
    return decay_times(Ours(CONVERGED_TIMES))


def prepare(method: Splitting | Method, scratch: Path) -> Point:
    """Build a solver, measure its error, and size its turn in the timing."""
    print(f"Checking {method}", file=sys.stderr, flush=True)
    solver = Ours(method) if isinstance(method, Splitting) else Theirs(method, scratch)
    model = solver.model
    if model == "driven":
        error = np.abs(final_cos(solver) - converged(model)).max()
    else:
        error = np.mean(np.abs(decay_times(solver) / converged(model) - 1) > 0.02)
    samples = min(int(np.ceil(SECONDS_PER_TURN / solver.run(0, 1)[1])), SAMPLES[model])

    def cost() -> float:
        total = np.zeros(2)
        while total[1] < 0.8 * SECONDS_PER_TURN:
            total += solver.run(0, samples)
        reached, taken = total
        return float(taken / (reached * INTERVAL[model]))

    return Point(method, solver, float(error), cost)


def print_ratios(points: list[Point]) -> None:
    header("accuracy", "ours", "peer", "its cost over ours", "over our FFTs alone")
    for target, name in ROWS.items():
        chosen = [point for point in points if METHODS[point.method] == target]
        for ours, peer in itertools.product(chosen, repeat=2):
            if ours.floors and not peer.floors:
                ratios = (ratio(peer.costs, costs) for costs in (ours.costs, ours.floors))
                row(name, ours.code, peer.code, *ratios)


def print_points(points: list[Point], numpy: float) -> None:
    header("model", "code", "settings", "error, or decay times within 2%", "ms per unit time")
    for point in points:
        cost = f"{1e3 * np.median(point.costs):.4g}"
        row(point.solver.model, point.code, point.method, point.accuracy, cost)
    paper = next(point for point in points if point.method == PAPER)
    row("driven", "NumPy baseline", PAPER, paper.accuracy, f"{1e3 * numpy:.4g}")


def plot(points: list[Point], numpy: float) -> None:
    figure, (axes,) = new_figure()
    figure.set_size_inches(6.4, 4.4)
    driven = [point for point in points if point.solver.model == "driven"]
    driven.sort(key=lambda point: np.median(point.costs))
    for code, colour, marker in zip(CURVES, COLOURS, MARKERS, strict=False):
        own = [point for point in driven if point.code == code]
        errors = np.array([point.error for point in own])
        low, cost, high = np.percentile([point.costs for point in own], (25, 50, 75), axis=1)
        spread = (cost - low, high - cost)
        axes.errorbar(cost, errors, xerr=spread, fmt=marker, ms=5, color=colour, label=code)
        # The line joins the settings that no cheaper one beats.
        best = errors <= np.minimum.accumulate(errors)
        axes.plot(cost[best], errors[best], color=colour, linewidth=1)
    floor = sorted((np.median(p.floors), p.error) for p in driven if p.code == CURVES[0])
    axes.plot(
        *zip(*floor, strict=True),
        "o:",
        ms=5,
        mfc="none",
        color="0.4",
        label="the stroboscopic FFTs alone",
    )
    # The baseline is our solver's twin at these settings, and takes minutes to reach t = 20.
    paper = next(point for point in points if point.method == PAPER)
    axes.plot(numpy, paper.error, "k*", ms=9, label="the paper's method in NumPy")
    axes.annotate(
        "the paper's method",
        (np.median(paper.costs), paper.error),
        (4, 5),
        textcoords="offset points",
        color=COLOURS[1],
        fontsize="small",
    )
    for level in (LOOSE, TIGHT):
        axes.axhline(level, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xscale="log", yscale="log")
    axes.set_xlabel(r"cost: seconds on one core per unit of simulated time, $\xi/c$")
    axes.set_ylabel(r"largest error in $\cos(\phi/\phi_0)$ at $t = 20\,\xi/c$")
    figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize="small")
    FIGURE.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(FIGURE, dpi=130)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        points = [prepare(method, Path(scratch)) for method in METHODS]
        ours = [method for method in METHODS if isinstance(method, Splitting)]
        lattices = {f"{m.sites} {m.precision}": m for m in ours}
        pairs = {
            name: bare_transforms((m.sites,), m.stepping.complex_type, 1)
            for name, m in lattices.items()
        }
        costs = rounds(ROUNDS, numpy=baseline, **pairs, **{repr(p.method): p.cost for p in points})
    for point in points:
        point.costs, method = costs[repr(point.method)], point.method
        if isinstance(method, Splitting):
            pair = costs[f"{method.sites} {method.precision}"]
            point.floors = [cost * method.transforms_per_unit for cost in pair]
    numpy = float(np.median(costs["numpy"]))
    print_ratios(points)
    print()
    print_points(points, numpy)
    plot(points, numpy)
    missed = [p for p in points if not p.error <= (METHODS[p.method] or np.inf)]
    if missed:
        names = "; ".join(f"{point.method} ({point.accuracy})" for point in missed)
        raise SystemExit(f"The ratios are void, since these missed their accuracy: {names}")


if __name__ == "__main__":
    main()
