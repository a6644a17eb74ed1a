"""The critical bubble of the whole condensate: the round saddle point of F = H − μN, per n̄.

A field's coefficients in the `Waves` are the real vector z = (Re ψ₁, Re ψ₂, Im ψ₁, Im ψ₂). A
Hessian here is half the second derivative K of F by z, so that small ripples obey ż = (J − γ)Kz/2,
where J multiplies by −i and γ is a bath's damping.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh, eigvals, solve

from mpifvd.arrays import Array, Reals
from mpifvd.semiclassical.landscape import FalseVacuum, NoEstimateError, rough_bubble
from mpifvd.semiclassical.waves import Box, Waves

_MOST_WAVES = 350
"""A search with more round waves than this would take minutes."""
_MARGIN = {1: 16.0, 2: 9.0}
"""A box reaches this many decay lengths 1/m past the wall, on a line and in a plane."""
_RESOLVED = 1e-6
"""The shortest waves of a resolved bubble are this weak, beside its strongest."""
_LONGEST_STEP = 0.25
_FADING = 8
_FEWEST = {1: 96, 2: 48}


@dataclass(frozen=True, eq=False)
class Saddle:
    """A stationary bubble, as its two species' `coefficients` in the round `waves` of a box."""

    vacuum: FalseVacuum
    box: Box
    waves: Waves
    coefficients: Array

    @cached_property
    def psi(self) -> Array:
        """The field at the radii of the waves."""
        return np.asarray(self.coefficients @ self.waves.values)

    @cached_property
    def _spline(self) -> CubicSpline:
        radii = np.linspace(0, self.box.radius, 16 * self.box.size)
        field = self.waves.evaluate(self.coefficients, radii)
        return CubicSpline(radii, field, axis=1, bc_type="clamped")

    def profile(self, r: Reals) -> Array:
        """Return the field at any radii. Past the box it stays as it is at the rim."""
        return np.asarray(self._spline(np.minimum(r, self.box.radius)))

    def faded(self, r: Reals) -> Array:
        """Return the field with its tail eased into the false vacuum, over the box's last waves.

        A sharp cutoff leaves a ringing tail, whose sum would otherwise depend on where it stops.
        """
        depth = np.clip((1 - r / self.box.radius) * self.box.size / _FADING, 0, 1)
        uniform = np.multiply.outer(self.vacuum.psi, np.ones_like(r))
        return np.asarray(uniform + (self.profile(r) - uniform) * np.sin(np.pi / 2 * depth) ** 2)

    @property
    def gradient_squared(self) -> float:
        """∫|∇ψ|²."""
        return float(np.sum(np.abs(self.waves.k * self.coefficients) ** 2))

    @property
    def energy(self) -> float:
        """The barrier ΔF, per n̄."""
        local = self.vacuum.energy_density(self.psi) @ self.waves.weights
        return float(self.gradient_squared / 2 + local)

    @property
    def departure(self) -> Reals:
        """The angle from the false vacuum on the Bloch sphere, at the radii of the waves."""
        (a, b), (one, two) = self.vacuum.psi, self.psi
        return np.asarray(2 * np.arctan2(np.abs(a * two - b * one), np.abs(a * one + b * two)))

    @property
    def radius(self) -> float:
        """The radius at which the `departure` has fallen to half of the centre's."""
        inside = np.minimum.accumulate(self.departure)
        return float(np.interp(inside[0] / 2, inside[::-1], self.waves.radii[::-1]))

    @property
    def hessian(self) -> Reals:
        return self.waves.matrix(self.vacuum.hessian(self.psi))

    def growth_rate(self, damping: float) -> float:
        """Return κ, the rate at which the bubble leaves the barrier's top."""
        hessian = self.hessian
        return float(eigvals(times_minus_i(hessian) - damping * hessian).real.max())

    def copies(self, symmetric: bool) -> int:
        """Count its distinct images by conjugation, and by exchange of `symmetric` species."""
        one, two = self.psi[:, 0]
        conjugate, exchanged = abs((one.conj() * two).imag), symmetric * abs(abs(one) - abs(two))
        return int(1 + (conjugate > 1e-5)) * int(1 + (exchanged > 1e-5))

    def box_for(self, cutoff: float, ring: float) -> Box:
        """Return a box for this cutoff, with enough waves that its sharp edge is well sampled."""
        d = self.box.dimensions
        radius = max(self.box.radius + _FADING * math.pi / cutoff, _FEWEST[d] * math.pi / cutoff)
        return Box.holding(d, radius, cutoff, ring)

    def in_box(self, box: Box) -> "Saddle":
        """Return the same bubble with another box or cutoff."""
        return _converge(self.vacuum, box, self.profile, climb=box.cutoff < self.box.cutoff)


def times_minus_i(z: Array, axis: int = 0) -> Array:
    """Return Jz."""
    real, imaginary = np.split(z, 2, axis)
    return np.concatenate([imaginary, -real], axis)


def find_saddle(vacuum: FalseVacuum, dimensions: int, ring: float = math.inf) -> Saddle:
    """Find the bubble with no cutoff, by adding shorter waves until they no longer matter.

    The space is unbounded, unless it is a line whose `ring` is short enough to matter.
    """
    if not (m := vacuum.mass):
        raise NoEstimateError(
            "no-false-vacuum", "there is no false vacuum: the state is unstable, or has no gap"
        )
    guess, radius = rough_bubble(vacuum, dimensions)
    cutoff = 8 * m
    while True:
        box = Box.holding(dimensions, radius + _MARGIN[dimensions] / m, cutoff, ring)
        saddle = _converge(vacuum, box, guess, climb=True)
        strengths = np.abs(saddle.coefficients[:, 1:]).max(axis=0)
        if strengths[-2:].max() < _RESOLVED * strengths.max():
            return saddle
        guess, radius, cutoff = saddle.profile, saddle.radius, 1.4 * cutoff


def _converge(
    vacuum: FalseVacuum, box: Box, guess: Callable[[Reals], Array], *, climb: bool
) -> Saddle:
    """Use Newton's method. To `climb` is to go up the softest direction, and down all others."""
    if climb and box.size > _MOST_WAVES:
        raise NoEstimateError(
            "no-saddle", "the critical bubble is too large for its wall to be resolved"
        )
    waves = next(box.waves())
    coefficients = waves.project(guess(waves.radii)).astype(complex)
    for _ in range(60):
        saddle = Saddle(vacuum, box, waves, coefficients)
        if np.ptp(saddle.departure) < 1e-6:
            break
        force = _real(waves.k**2 / 2 * coefficients + waves.project(vacuum.force(saddle.psi)))
        phase = _real(1j * coefficients) / np.linalg.norm(coefficients)
        hessian = saddle.hessian + np.outer(phase, phase)  # This holds the total phase still.
        if climb:
            curvatures, shapes = eigh(hessian, driver="evd")
            signed = np.append(-abs(curvatures[0]), abs(curvatures[1:]))
            step = -shapes @ (force @ shapes / signed)
        else:
            step = -solve(hessian, force, assume_a="sym")
        real, imaginary = step.reshape(2, 2, -1) @ waves.values
        change = real + 1j * imaginary
        size = np.abs(change).max()
        psi = _moved(saddle.psi, change * _LONGEST_STEP / max(size, _LONGEST_STEP))
        rim = vacuum.psi @ psi[:, -1]  # The false vacuum keeps its phase there.
        coefficients = waves.project(psi * abs(rim) / rim)
        if size < 1e-6:
            if climb and not curvatures[0] < 0 < curvatures[1]:
                break
            return Saddle(vacuum, box, waves, coefficients)
    text = "no critical bubble was found: the system or initial.cutoff may be too small for one"
    raise NoEstimateError("no-saddle", text)


def _real(coefficients: Array) -> Reals:
    return np.concatenate([coefficients.real, coefficients.imag]).ravel()


def _moved(psi: Array, change: Array) -> Array:
    """Return ψ + `change` to first order, but along arcs, which spare the stiff densities."""
    product, densities = psi.conj() * change, np.abs(psi) ** 2
    turn = product.imag / (densities + 1e-4)
    moved = (psi + change - 1j * turn * psi) * np.exp(1j * turn)
    total = np.maximum(np.sum(densities + 2 * product.real, axis=0), 1e-4)
    return np.asarray(moved * np.sqrt(total / np.sum(np.abs(moved) ** 2, axis=0)))
