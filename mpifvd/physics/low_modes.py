"""The lowest Bogoliubov-de Gennes modes of a cloud in two or three dimensions.

With the stiffnesses P and Q of `bogoliubov`, a mode's density quadrature x solves Q⁻¹x = ω⁻² Px.
Lanczos's method finds the largest ω⁻², and conjugate gradients apply the inverses.
"""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from mpifvd.arrays import Reals
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.bogoliubov import free_phases
from mpifvd.physics.stiffness import (
    NotPositiveError,
    Operator,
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
_BOUND_ERROR = 0.02
"""A lower bound is estimated to this share of itself, and then lowered by as much."""


def low_modes(cloud: Cloud, lattice: Lattice, system: System) -> LowModes:
    """Find a cloud's lowest modes, or refuse one that is unstable or in several pieces."""
    p, q = stiffnesses(
        lattice, system, cloud.background, cloud.potential - cloud.chemical_potential
    )
    with naming_the_cause(cloud.potential, cloud.background, cloud.chemical_potential, lattice):
        try:
            modes = _Search(p, q, cloud.background, system).run(min(MODES, lattice.size // 4))
        except NotPositiveError as error:
            # Where the species move together, it is a phase between two clouds that costs nothing.
            together = (np.vdot(*error.direction) > 0) != system.in_phase
            raise (separate_clouds() if together else unstable_cloud(system)) from None
        require_one_cloud(modes.frequency[(modes.frequency > 0) & ~modes.is_relative] ** 2, lattice)
    return modes


class _Search:
    """The eigenproblem of one cloud, less the modes that are already known."""

    def __init__(self, p: Stiffness, q: Stiffness, background: Reals, system: System) -> None:
        self._p, self._q, self._background = p, q, background
        self._rough_p, self._rough_q = p.short_range_inverse(), phase_inverse(q, background)
        self._random = np.random.default_rng(0)
        self._in_phase, phases = system.in_phase, free_phases(background, system)
        self._units = [phase / np.linalg.norm(phase) for phase in phases]
        self._known = np.empty((0, background.size))
        for phase in phases:
            # This is a zero mode f of Q, and P⁻¹f is the density that goes with it.
            density = self._inverse_p(phase).ravel() - self._known @ phase.ravel() @ self._known
            self._known = np.vstack([self._known, density / math.sqrt(np.vdot(density, phase))])

    def run(self, count: int) -> LowModes:
        (softness,), _ = eigsh(
            self._flat(self._inverse_p), 1, v0=self._start(), ncv=12, tol=_BOUND_ERROR
        )
        frequency, shapes = self._lowest(count, tolerance=1e-5)
        self._known = np.concatenate([self._known, shapes])
        # Lanczos's method can miss one of a degenerate pair. From a new start it cannot miss the
        # lowest mode that is left, so the floor is a true one either way.
        (floor,), _ = self._lowest(1, tolerance=_BOUND_ERROR)
        return LowModes(
            frequency=np.append(np.zeros(len(self._units)), frequency),
            shapes=self._known.reshape(-1, *self._background.shape).astype(np.float32),
            floor=float(floor) * (1 - _BOUND_ERROR),
            softest=(1 - _BOUND_ERROR) / float(softness),
            in_phase=self._in_phase,
        )

    def _lowest(self, count: int, tolerance: float) -> tuple[Reals, Reals]:
        """Return the lowest frequencies among the other modes, and those modes' x as rows."""
        values, vectors = eigsh(
            self._flat(self._inverse_q),
            count,
            M=self._flat(self._p),
            Minv=self._flat(self._inverse_p),
            v0=self._start(),
            ncv=min(2 * count + 12, self._background.size - len(self._known)),
            tol=tolerance,
        )
        order = np.argsort(-values)
        return values[order] ** -0.5, vectors.T[order]

    def _inverse_p(self, v: Reals) -> Reals:
        return solve(self._p, v, self._rough_p, _RESIDUAL)

    def _inverse_q(self, x: Reals) -> Reals:
        """Apply Q⁻¹ to the part of x that lies outside the known modes, and keep only that part."""
        known, free = self._known, self._free_part
        source = x - (known @ self._p(x).ravel() @ known).reshape(x.shape)
        # Q's zero modes are given a stiffness of 1, so that rounding cannot grow along them.
        y = solve(
            lambda v: self._q(v) + free(v),
            source - free(source),
            lambda v: (rough := self._rough_q(v - free(v))) - free(rough) + free(v),
            _RESIDUAL,
        )
        return y - self._p((known @ y.ravel() @ known).reshape(x.shape))

    def _free_part(self, v: Reals) -> Reals:
        return np.asarray(sum(unit * np.vdot(unit, v) for unit in self._units))

    def _start(self) -> Reals:
        return self._random.standard_normal(self._background.size)

    def _flat(self, operator: Operator) -> LinearOperator:
        shape, size = self._background.shape, self._background.size
        return LinearOperator(
            (size, size), lambda v: operator(v.reshape(shape)).ravel(), dtype=float
        )
