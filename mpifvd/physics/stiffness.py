"""A cloud's stiffnesses P and Q, applied and inverted by Fourier transforms, with no matrix.

`bogoliubov` defines them. Each is −½∇² plus a symmetric 2×2 matrix at every site, and acts on real
arrays shaped (2, *sites), in the basis of the species.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from mpifvd.arrays import Reals
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.bogoliubov import local_stiffness
from mpifvd.physics.hamiltonian import averaged_hamiltonian
from mpifvd.physics.lattice import space_axes, wavenumber_squared

Operator = Callable[[Reals], Reals]

_MOST_ITERATIONS = 3000


class NotPositiveError(ArithmeticError):
    """A stiffness is negative, or all but 0, along this `direction`."""

    def __init__(self, direction: Reals) -> None:
        self.direction = direction


@dataclass(frozen=True, eq=False)
class Stiffness:
    """The operator −½∇² + [[d₁, c], [c, d₂]]."""

    lattice: Lattice
    kinetic: Reals
    """This is k²/2 at the modes of a real transform."""
    diagonal: Reals
    """This is d, shaped (2, *sites)."""
    coupling: Reals
    """This is c, shaped (1, *sites)."""

    def __call__(self, v: Reals) -> Reals:
        result = convolve(self.kinetic, v, self.lattice)
        result += self.diagonal * v
        result += self.coupling * v[::-1]
        return result

    def astype(self, real: DTypeLike) -> "Stiffness":
        arrays = self.kinetic, self.diagonal, self.coupling
        return Stiffness(self.lattice, *(array.astype(real) for array in arrays))

    @property
    def ceiling(self) -> float:
        """No eigenvalue is above this, by Gershgorin's theorem."""
        return float(self.kinetic.max() + np.max(self.diagonal + np.abs(self.coupling)))

    def short_range_inverse(self) -> Operator:
        """Return a rough inverse, for ripples no longer than a few healing lengths.

        With b a typical d, it is s (k²/2 + b)⁻¹ s, where s = √(b/d) in a wall and 1 elsewhere.
        """
        typical = 1 + math.sqrt(self.kinetic.max()) / 2
        s = np.sqrt(typical / np.maximum(self.diagonal, typical))
        kernel = 1 / (self.kinetic + typical)
        return lambda v: s * convolve(kernel, s * v, self.lattice)


def stiffnesses(
    lattice: Lattice, system: System, background: Reals, offset: Reals
) -> tuple[Stiffness, Stiffness]:
    """Return P and Q about the background f, where `offset` is V − μ."""
    kinetic = wavenumber_squared(lattice)[..., : lattice.sites[-1] // 2 + 1] / 2
    p, q = (
        Stiffness(
            lattice,
            kinetic,
            diagonal=offset + np.array([local[..., 0, 0], local[..., 1, 1]]),
            coupling=np.array([local[..., 0, 1]]),
        )
        for local in local_stiffness(background, averaged_hamiltonian(system))
    )
    return p, q


def phase_shapes(background: Reals) -> Reals:
    """Return (f₁, f₂) for the total phase and (f₂, −f₁) for the relative one, of unit size."""
    first, second = background / math.sqrt(2 * np.mean(background**2))
    return np.array([[first, second], [second, -first]])


def phase_inverse(q: Stiffness, background: Reals) -> Operator:
    """Return a rough inverse of Q, at every wavelength.

    A long wave is a smooth phase θ times one of the `phase_shapes`. It costs k²/2 plus the cost of
    a uniform θ, which is the false vacuum's mass term. Shorter waves are left to
    `Stiffness.short_range_inverse`.
    """
    lattice, short, shapes = q.lattice, q.short_range_inverse(), phase_shapes(background)
    slowest = (math.pi / max(lattice.lengths)) ** 2 / 2
    masses = [abs(float(np.vdot(shape, q(shape)))) / lattice.size for shape in shapes]
    kernel = np.array([1 / ((q.kinetic + slowest + mass) * (1 + q.kinetic)) for mass in masses])

    def inverse(v: Reals) -> Reals:
        phases = convolve(kernel, shapes[:, 0] * v[0] + shapes[:, 1] * v[1], lattice)
        return np.asarray(short(v) + shapes[0] * phases[0] + shapes[1] * phases[1])

    return inverse


def solve(operator: Operator, source: Reals, rough_inverse: Operator, tolerance: float) -> Reals:
    """Solve a positive system by preconditioned conjugate gradients, to a relative residual.

    SciPy's routine does not report a direction of negative curvature, and that is the test of
    stability here. While none has been met, the residual's share in a negative mode cannot fall.
    So convergence from a random source proves that there is no such mode.

    Raises:
        NotPositiveError: The operator has a negative mode, or is too nearly singular.
    """
    solution, direction = np.zeros_like(source), np.zeros_like(source)
    residual, previous = source.copy(), 1.0
    goal = tolerance * np.linalg.norm(source)
    for _ in range(_MOST_ITERATIONS):
        if np.linalg.norm(residual) <= goal:
            return solution
        guess = rough_inverse(residual)
        overlap = float(np.vdot(residual, guess))
        direction = guess + overlap / previous * direction
        image = operator(direction)
        curvature = float(np.vdot(direction, image))
        if not (curvature > 0 and overlap > 0):
            raise NotPositiveError(direction)
        solution += overlap / curvature * direction
        residual -= overlap / curvature * image
        previous = overlap
    raise NotPositiveError(solution)


def convolve(kernel: Reals, v: Reals, lattice: Lattice) -> Reals:
    """Multiply each mode of a real transform by the kernel."""
    axes = space_axes(lattice)
    v_k = fft.rfftn(v, axes=axes)
    v_k *= kernel
    return np.asarray(fft.irfftn(v_k, lattice.sites, axes=axes, overwrite_x=True))
