"""Measure how the relative phase is correlated along the ring, at every sample of a study.

Run it alone, or as `mpirun -n 4 python correlations.py`. Run again, it resumes.
"""

import numpy as np
from mpi4py import MPI

import mpifvd

LENGTH, SITES = 125, 256
SHIFTS = np.array([0, 4, 16, 64])
SETTINGS = {
    "lattice": {"length": LENGTH, "sites": SITES},
    "initial": {"nbar": 50},
    "evolution": {"duration": 40, "sample_interval": 10, "stop_above": False},
    "ensemble": {"trajectories": 32},
}


def correlation(psi):
    """The mean of θ(x) θ(x + r), where θ is the relative phase's distance from the false vacuum."""
    theta = np.angle(-psi[0] * psi[1].conj())
    return [np.mean(theta * np.roll(theta, shift)) for shift in SHIFTS]


outcome = mpifvd.run(SETTINGS, output="correlations.h5", observables={"correlation": correlation})

if outcome.finished and MPI.COMM_WORLD.rank == 0:
    with mpifvd.open_result(outcome.path) as result:
        means = result.ensembles[0]["observables/correlation"][...].mean(axis=0)
        print("r [ξ] ", *(f"{r:7.1f}" for r in SHIFTS * LENGTH / SITES))
        for time, row in zip(result.time, means, strict=True):
            print(f"t = {time:2.0f}", *(f"{value:7.4f}" for value in row))
