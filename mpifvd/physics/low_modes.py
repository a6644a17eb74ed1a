"""The lowest Bogoliubov-de Gennes modes of a cloud in two or three dimensions.

With the stiffnesses P and Q of `bogoliubov`, a mode's quadratures solve Px = ωy and Qy = ωx.
`block_search` finds the lowest, once conjugate gradients have shown that P and Q are positive.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from mpifvd.arrays import Reals
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.block_search import BOUND_ERROR, lowest_modes
from mpifvd.physics.bogoliubov import free_phases
from mpifvd.physics.stiffness import (
    NotPositiveError,
    Stiffness,
    phase_inverse,
    solve,
    stiffnesses,
)
from mpifvd.physics.trap import (
    Cloud,
    LowModes,
    require_one_cloud,
    separate_clouds,
    unstable_cloud,
)
from mpifvd.physics.trap_faults import naming_the_cause

MODES = 36
"""So many modes are found. A draw's cost in a wide plane falls only as the root of this."""
_RESIDUAL = 1e-7


def low_modes(cloud: Cloud, lattice: Lattice, system: System) -> LowModes:
    """Find a cloud's lowest modes, or refuse one that is unstable or in several pieces."""
    p, q = stiffnesses(lattice, system, cloud.background, cloud.offset)
    with naming_the_cause(cloud.potential, cloud.background, cloud.chemical_potential, lattice):
        try:
            modes = _search(p, q, cloud.background, system)
        except NotPositiveError as error:
            # Where the species move together, it is a phase between two clouds that costs nothing.
            together = (np.vdot(*error.direction) > 0) != system.in_phase
            raise (separate_clouds() if together else unstable_cloud(system)) from None
        require_one_cloud(modes.frequency[(modes.frequency > 0) & ~modes.is_relative] ** 2, lattice)
    return modes


def _search(p: Stiffness, q: Stiffness, background: Reals, system: System) -> LowModes:
    shape, size, rough_p = background.shape, background.size, p.short_range_inverse()
    random, phases = np.random.default_rng(0), free_phases(background, system)
    solve(p, random.standard_normal(shape), rough_p, _RESIDUAL)
    _require_positive(q, background, phases, random.standard_normal(shape))
    free = np.empty((0, size))
    for phase in phases:
        # This is a zero mode f of Q, and P⁻¹f is the density that goes with it.
        density = solve(p, phase, rough_p, _RESIDUAL).ravel() - free @ phase.ravel() @ free
        free = np.vstack([free, density / math.sqrt(np.vdot(density, phase))])
    single = p.astype(np.float32)
    rough = single.short_range_inverse()

    def invert(v: Reals) -> Reals:
        return solve(single, v.reshape(shape).astype(np.float32), rough, 1e-3).ravel()

    inverse_p = LinearOperator((size, size), invert, dtype=float)
    (softness,), _ = eigsh(inverse_p, 1, v0=random.standard_normal(size), ncv=12, tol=BOUND_ERROR)
    # One more mode gives the floor.
    frequency, shapes = lowest_modes(p, q, background, free, min(MODES, size // 8) + 1)
    return LowModes(
        frequency=np.append(np.zeros(len(free)), frequency[:-1]),
        shapes=np.concatenate([free, shapes[:-1]], dtype=np.float32).reshape(-1, *shape),
        floor=float(frequency[-1]) * (1 - BOUND_ERROR),
        softest=(1 - BOUND_ERROR) / float(softness),
        in_phase=system.in_phase,
    )


def _require_positive(q: Stiffness, f: Reals, phases: list[Reals], noise: Reals) -> None:
    """Solve with Q from a random source, which fails unless it is positive but for the `phases`."""
    units, rough_q = [phase / np.linalg.norm(phase) for phase in phases], phase_inverse(q, f)

    def free(v: Reals) -> Reals:
        return np.asarray(sum(unit * np.vdot(unit, v) for unit in units))

    # Q's zero modes are given a stiffness of 1, so that rounding cannot grow along them.
    solve(
        lambda v: q(v) + free(v),
        noise - free(noise),
        lambda v: (rough := rough_q(v - free(v))) - free(rough) + free(v),
        _RESIDUAL,
    )
