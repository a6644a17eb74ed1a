"""The fast methods' answers: against the driven model, and against reference rates."""

import tempfile
from pathlib import Path

import numpy as np

import mpifvd
from benchmarks.tools import FAST_PATH, LONG_STEP, every_core, header, row, run
from mpifvd.analysis.traces import first_passage
from mpifvd.arrays import Reals

LEVEL = -0.5
AT_LEVEL = {"evolution.stop_above": LEVEL, "analysis.threshold": LEVEL}
DRIVEN = {
    "evolution.model": "driven",
    "evolution.scheme": "strang",
    "evolution.steps_per_period": 5,
    "lattice.sites": 2048,
}
STROBOSCOPIC = {
    "evolution.model": "stroboscopic",
    "evolution.scheme": "gradient-processed",
    "evolution.engine": "fused",
    "lattice.sites": 2048,
}
FAST = {
    f"{name}, {engine}": {**settings, "evolution.engine": engine}
    for name, settings in (("fast path", {}), ("long step", LONG_STEP))
    for engine in ("fftw", "fused")
}

# Median decay time, its error, Γ and its error. They come from an unpublished prototype, written
# apart from mpifvd but from the same reading of the paper.
REFERENCE = {
    ("vacuum", 10): (30, 1, 0.067, 0.003),
    ("vacuum", 20): (154, 3, 0.0219, 0.0012),
    ("vacuum", 30): (368, 3, 0.0109, 0.0006),
    ("white", 30): (65, 1, 0.0136, 0.0014),
}


def decay_times(path: Path) -> Reals:
    with mpifvd.open_result(path) as result:
        return first_passage(result.ensembles[0]["cos_phase"][...], result.time, LEVEL)


def same_fields(folder: Path) -> None:
    """The resolved drive is too dear for many draws, so it vouches for the stroboscopic model."""
    header("n̄", "method", "against", "decay times within 2%", "mean shift")
    for nbar, count, judge, methods in (
        (30, 48, ("driven", DRIVEN), FAST | {"stroboscopic": STROBOSCOPIC}),
        (30, 200, ("stroboscopic", STROBOSCOPIC), FAST),
        (50, 100, ("stroboscopic", STROBOSCOPIC), FAST),
    ):
        study = FAST_PATH | AT_LEVEL | {"initial.nbar": nbar, "ensemble.trajectories": count}
        times = {}
        for name, settings in (judge, *methods.items()):
            run(study | settings, folder / "same.h5", every_core())
            times[name] = decay_times(folder / "same.h5")
        for name in methods:
            shift = times[name] / times[judge[0]] - 1
            mean = f"{shift.mean():+.2%} ± {shift.std() / count**0.5:.2%}"
            row(nbar, name, judge[0], f"{np.sum(np.abs(shift) <= 0.02)} of {count}", mean)


def reference_rates(folder: Path) -> None:
    header("state", "n̄", "median", "reference", "σ", "Γ", "reference", "σ")
    for (state, nbar), (median, median_error, gamma, gamma_error) in REFERENCE.items():
        path = folder / "rates.h5"
        run(
            FAST_PATH | AT_LEVEL | {"initial.state": state, "initial.nbar": nbar},
            path,
            every_core(),
        )
        (rate,), times = mpifvd.analyse(path), decay_times(path)
        resampled = np.random.default_rng(0).choice(times, (1000, len(times)))
        ours, error = np.median(times), np.median(resampled, axis=1).std()
        row(
            state,
            nbar,
            f"{ours:.0f} ± {error:.1f}",
            f"{median} ± {median_error}",
            f"{(ours - median) / np.hypot(error, median_error):+.1f}",
            f"{rate.gamma:.4f} ± {rate.gamma_error:.4f}",
            f"{gamma} ± {gamma_error}",
            f"{(rate.gamma - gamma) / np.hypot(rate.gamma_error, gamma_error):+.1f}",
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        reference_rates(Path(name))
        print()
        same_fields(Path(name))


if __name__ == "__main__":
    main()
