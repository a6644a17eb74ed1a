"""The paper's 24 rate ensembles on two ranks: as shipped, and on the fast path."""

import tempfile
from pathlib import Path

import numpy as np

import mpifvd
from benchmarks.tools import ROOT, header, row, run

STUDIES = ("vacuum", "white", "thermal")
METHODS = {"as shipped": {}, "fast path": {"evolution.scheme": "strang", "evolution.dt": 1 / 16}}


def main() -> None:
    times, shifts, medians = [], [], []
    header("study", *(f"seconds, {name}" for name in METHODS))
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, f"{index}.h5") for index in range(len(METHODS))]
        for study in STUDIES:
            settings = mpifvd.load_parameters(ROOT / f"parameters/paper/{study}.toml").settings()
            changed = (settings | changes for changes in METHODS.values())
            times.append([run(s, path, 2) for s, path in zip(changed, paths, strict=True)])
            row(study, *(f"{taken:.0f}" for taken in times[-1]))
            for ours, theirs in zip(*map(mpifvd.analyse, paths), strict=True):
                shifts.append((ours.gamma - theirs.gamma) / theirs.gamma_error)
                medians.append(ours.median_decay_time / theirs.median_decay_time - 1)
    row("all, in minutes", *(f"{total / 60:.1f}" for total in np.sum(times, axis=0)))
    print(
        f"\nFrom the same draws, the {len(shifts)} rates differ by {np.mean(shifts):+.2f} of their "
        f"error on average, and by {np.abs(shifts).max():.2f} of it at most. The median decay "
        f"times differ by {np.abs(medians).max():.1%} at most."
    )


if __name__ == "__main__":
    main()
