"""A simulation's time and memory, from counts of operations and bytes."""

import numpy as np

from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.solver.schemes import SCHEMES


def seconds_per_cycle(lattice: Lattice, stepping: Stepping) -> float:
    """A rough cost on a typical core. It sets how work is sliced, and never a result."""
    stages = stepping.steps_per_cycle * SCHEMES[stepping.scheme].stages
    per_site = 8e-9 if stepping.precision == "single" else 16e-9
    return stages * (lattice.size * per_site + 5e-7)


def solver_bytes(lattice: Lattice, stepping: Stepping) -> int:
    """The size of a stepper's three pairs of fields, its tables and scratch, and of a sampler."""
    scheme = SCHEMES[stepping.scheme]
    tables = scheme.stages // 2 + 2 + 2 * bool(scheme.gradient) + 4 * bool(scheme.processor)
    tables += 4 * (stepping.model == "stroboscopic")
    return lattice.size * ((6 + tables) * np.dtype(stepping.complex_type).itemsize + 56)
