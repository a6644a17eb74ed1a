"""A first guess at a cloud's lowest modes, from a few hundred long waves.

In a long wave both quadratures are a smooth function θ times one of the `phase_shapes` s. With
n = |s|² and S either stiffness, the product rule gives

    (sθ)ᵀ S (sθ) = Σ [½ n |∇θ|² + (s·Ss) θ²].

θ is expanded in the real waves cos k·x + sin k·x. The matrix of any weight between two of them is
then a sum of two of the weight's Fourier coefficients, so no wave is ever laid out on the lattice.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from mpifvd.arrays import Reals
from mpifvd.physics.lattice import modes_in_order, wavevectors
from mpifvd.physics.stiffness import Stiffness, phase_shapes

_WAVES = 300
_INDEPENDENCE = 1e-4
"""A space loses any direction whose squared distance from the others is below this."""


def long_waves(p: Stiffness, q: Stiffness, background: Reals) -> Iterator[Reals]:
    """Yield the guesses at each mode's y, from the lowest up. The zero modes come first."""
    lattice = p.lattice
    waves = modes_in_order(lattice)[:_WAVES]
    k = np.array(
        [np.broadcast_to(part, lattice.sites).flat[waves] for part in wavevectors(lattice)]
    )
    labels = np.array(np.unravel_index(waves, lattice.sites))[:, np.newaxis]
    differences, sums = (
        np.ravel_multi_index(tuple(labels.swapaxes(1, 2) + sign * labels), lattice.sites, "wrap")
        for sign in (-1, 1)
    )

    def matrix(weight: Reals, sign: int = 1) -> Reals:
        """With a sign of −1 it is between the waves of −k, which the gradients are."""
        weight_k = fft.fftn(weight.sum(axis=0)).ravel()
        return np.asarray(weight_k[differences].real - sign * weight_k[sums].imag)

    # Both shapes have the same n. A slight mass gives the zero modes a norm.
    shapes, mass = phase_shapes(background), (math.pi / max(lattice.lengths)) ** 2
    overlap = matrix(shapes[0] ** 2)
    kinetic = k.T @ k / 2 * matrix(shapes[0] ** 2, -1) + mass * overlap
    guesses = []
    for s in shapes:
        bases = [orthonormal(kinetic + matrix(s * stiffness(s))) for stiffness in (p, q)]
        _, periods, y = np.linalg.svd(bases[0].T @ overlap @ bases[1], full_matrices=False)
        guesses += [(period, s, c) for period, c in zip(periods, y @ bases[1].T, strict=True)]
    for _, s, coefficients in sorted(guesses, key=lambda guess: -guess[0]):
        theta_k = np.zeros(lattice.sites)
        theta_k.flat[waves] = coefficients
        theta = fft.fftn(theta_k)
        yield s * (theta.real - theta.imag)


def orthonormal(energy: Reals) -> Reals:
    """Return as columns the combinations of some vectors that are orthonormal in this energy."""
    scale = (np.abs(np.diag(energy)[:, np.newaxis]) + 1e-300) ** -0.5
    values, vectors = np.linalg.eigh(scale * (energy + energy.T) / 2 * scale.T)
    independent = values > _INDEPENDENCE
    return np.asarray(scale * vectors[:, independent] / np.sqrt(values[independent]))
