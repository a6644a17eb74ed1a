"""Orthonormal standing waves about a bubble's centre, up to a cutoff, on a line or in a plane.

A round bubble does not mix the angular momenta l, so each has a small basis of its own. On a line
they are the cosines (l = 0) and the sines (l = 1) of a ring of length 2R. In a plane they are the
Bessel functions J_l(kr) that have no slope at the rim of a disc of radius about R.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import j0, jn_zeros, jnyn_zeros, jv, roots_legendre

from mpifvd.arrays import Array, Reals


@dataclass(frozen=True, eq=False)
class Waves:
    """The waves of one angular momentum, at radii whose `weights` integrate over all space."""

    dimensions: int
    momentum: int
    k: Reals
    radii: Reals
    weights: Reals

    @property
    def copies(self) -> int:
        """The number of waves that share each radial shape."""
        return self.dimensions if self.momentum else 1

    @cached_property
    def values(self) -> Reals:
        """The waves at the radii, shaped (waves, radii)."""
        shapes = self._shapes(self.radii)
        return np.asarray(shapes / np.sqrt(shapes**2 @ self.weights)[:, None])

    def project(self, psi: Array) -> Array:
        """Return the coefficients of a field that is given at the radii."""
        return np.asarray((psi * self.weights) @ self.values.T)

    def evaluate(self, coefficients: Array, radii: Reals) -> Array:
        """Return the field that has these coefficients, at any radii."""
        norms = np.sqrt(self._shapes(self.radii) ** 2 @ self.weights)
        return np.asarray(coefficients / norms @ self._shapes(radii))

    def matrix(self, local: Reals) -> Reals:
        """Return the matrix of −½∇² + `local`, which is symmetric and shaped (radii, 4, 4)."""
        size = len(self.k)
        blocks = np.zeros((4, size, 4, size))
        for a, b in itertools.combinations_with_replacement(range(4), 2):
            blocks[a, :, b] = blocks[b, :, a] = self.project(self.values * local[:, a, b])
        return blocks.reshape(4 * size, -1) + np.diag(np.tile(self.k**2 / 2, 4))

    def _shapes(self, radii: Reals) -> Reals:
        phase = np.outer(self.k, radii)
        if self.dimensions == 1:
            return np.asarray(np.sin(phase) if self.momentum else np.cos(phase))
        if not self.momentum:
            return np.asarray(j0(phase))
        table = np.arange(0, phase.max() + 0.2, 0.1)  # This is many times faster, and true to 1e-7.
        return np.asarray(CubicSpline(table, jv(self.momentum, table))(phase))


@dataclass(frozen=True)
class Box:
    """The space around one bubble, with a cutoff half-way between two waves.

    Sums over its waves then stand best for the integrals of an unbounded space.
    """

    dimensions: int
    radius: float
    size: int
    """This many waves have l = 0."""

    @classmethod
    def holding(cls, dimensions: int, radius: float, cutoff: float, ring: float) -> "Box":
        """Return a box of this radius or a little more, or else a line's whole `ring`."""
        size = math.ceil(cutoff * radius / math.pi + 0.5)
        radius = cls(dimensions, 1.0, size).cutoff / cutoff
        if dimensions == 1 and 2 * radius > ring:
            return cls(1, ring / 2, round(cutoff * ring / (2 * math.pi) + 0.5))
        return cls(dimensions, radius, size)

    @property
    def cutoff(self) -> float:
        node = math.pi * (self.size - 0.5) if self.dimensions == 1 else jn_zeros(0, self.size)[-1]
        return float(node / self.radius)

    def waves(self) -> Iterator[Waves]:
        """Yield the waves of l = 0, 1, …, for as long as there are any."""
        points = 3 * self.size + 20
        if self.dimensions == 1:
            step, k = self.radius / points, np.arange(self.size) * math.pi / self.radius
            radii, weights = (np.arange(points) + 0.5) * step, np.full(points, 2 * step)
            yield from (Waves(1, momentum, k[momentum:], radii, weights) for momentum in (0, 1))
            return
        nodes, weights = roots_legendre(points)
        cutoff = self.cutoff
        for momentum in itertools.count():
            zeros, crests, _, _ = jnyn_zeros(momentum, self.size)
            zeros = zeros[zeros <= cutoff * self.radius * (1 + 1e-12)]
            if not zeros.size:
                return
            rim = zeros[-1] / cutoff
            k = (crests if momentum else np.append(0, crests))[: len(zeros)] / rim
            radii = rim * (nodes + 1) / 2
            yield Waves(2, momentum, k, radii, math.pi * rim * radii * weights)
