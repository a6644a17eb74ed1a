"""Rare prompt decays: the work against plain sampling, and one score against another.

Usage: python -m benchmarks.rare [scores]
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

import mpifvd
from benchmarks.tools import LONG_STEP, every_core, header, row, run
from mpifvd.kinds.rare.subset import EVENT, Subset
from mpifvd.physics.observables import cos_phase
from mpifvd.physics.streams import proposal_stream

HORIZON, THRESHOLD = 60, -0.8
SYSTEM = LONG_STEP | {
    "lattice.sites": 1024,
    "initial.nbar": 100,
    "evolution.duration": HORIZON,
    "analysis.threshold": THRESHOLD,
    "evolution.engine": "fused",
}


def main() -> None:
    settings = SYSTEM | {"ensemble.trajectories": 1000, "rare.repeats": 8}
    with tempfile.TemporaryDirectory() as folder:
        seconds = run(settings, Path(folder, "rare.h5"), every_core())
        [found] = mpifvd.analyse(Path(folder, "rare.h5"))
    relative = found.probability_error / found.probability
    plain = 1 / found.probability / relative**2
    header("P", "error", "seconds", "trajectories", "plain sampling's, over these", "status")
    cells = f"{found.probability:.2g}", f"{relative:.0%}", round(seconds), found.trajectories
    row(*cells, f"{plain / found.trajectories:,.0f}", found.status)


def highest_cosine(simulation: mpifvd.Simulation) -> float:
    simulation.advance(HORIZON)
    return float(simulation.trace.max())


def bubble_size(simulation: mpifvd.Simulation) -> float:
    """The greatest length in the true vacuum, in which smoothing and a cube mute the noise."""
    spacing, sizes = simulation.case.lattice.spacings[0], []
    for _ in range(10):
        simulation.advance(HORIZON / 10)
        smooth = gaussian_filter1d(
            cos_phase(simulation.field[:, ::4]), 7 / 4 / spacing, mode="wrap"
        )
        sizes.append(4 * spacing * np.sum(((1 + smooth) / 2) ** 3))
    return max(sizes)


def scores(repeats: int = 12, samples: int = 200) -> None:
    """The better score has the smaller product of variance and time."""
    simulation = mpifvd.Simulation(SYSTEM)
    sampler, setup = simulation.sampler, simulation.case
    logs: dict = {score: [] for score in (highest_cosine, bubble_size)}
    seconds = dict.fromkeys(logs, 0.0)
    for repeat in range(repeats):
        for score, found in logs.items():
            start = time.process_time()
            subset = Subset(
                samples, lambda i, r=repeat: sampler.normals(proposal_stream(setup, r, i))
            )
            while not subset.finished:
                simulation.load(sampler.field_from(subset.proposal))
                value = score(simulation)
                subset.tell(EVENT if simulation.trace.max() > THRESHOLD else value)
            found.append(math.log(subset.probability) if subset.probability else -math.inf)
            seconds[score] += (time.process_time() - start) / repeats
    header("score", "mean P", "scatter of ln P", "CPU seconds a repeat", "variance × seconds")
    for score, found in logs.items():
        spread, each = np.std(found, ddof=1), seconds[score]
        mean = f"{np.mean(np.exp(found)):.2g}"
        row(score.__name__, mean, f"{spread:.2f}", f"{each:.1f}", f"{spread**2 * each:.0f}")


if __name__ == "__main__":
    scores() if sys.argv[1:] == ["scores"] else main()
