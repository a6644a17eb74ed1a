"""Thermal fluctuations as a density and a phase, for states whose phase wanders far.

A sampler adds a fluctuation x + iy to each species' real background f. That stands for the phase
y/f only while y/f is small. Heat spreads the total phase along a line of length L by √(T̄L/24n̄),
and y² is then a large, false ripple in the density, whose troughs set off bubbles. The linear
theory needs only small gradients of the phase, though, if the field is (f + x) exp(iy/f).
"""

import numpy as np

from mpifvd.arrays import Field, Reals
from mpifvd.physics.initial import Sampler

_THIN = 0.01
"""Where a trap leaves a density f² below this, y is free atoms and not a phase."""


class QuasicondensateSampler(Sampler):
    """Gives the fields of a linear sampler in that form. The two agree to first order."""

    def __init__(self, linear: Sampler) -> None:
        self._linear = linear
        no_noise = np.zeros_like(linear.normals(np.random.default_rng(0)))
        self._background = linear.field_from(no_noise).real

    def normals(self, generator: np.random.Generator) -> Reals:
        return self._linear.normals(generator)

    def field_from(self, z: Reals) -> Field:
        psi, f = self._linear.field_from(z), self._background
        phase = psi.imag * f / (f**2 + _THIN)
        return np.asarray((psi - 1j * f * phase) * np.exp(1j * phase))
