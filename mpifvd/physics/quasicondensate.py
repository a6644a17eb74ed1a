"""Fluctuations as a density and a phase: `initial.sampling = "density-phase"`.

A sampler adds a fluctuation x + iy to each species' real background f. That stands for the phase
y/f only while y/f is small. On a long line the phase wanders far, even in the vacuum, and y² is
then a false ripple in the density, which sets off bubbles. The field (f + x) exp(iy/f) has the
same linear theory, and needs only the phase's gradient to be small.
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
