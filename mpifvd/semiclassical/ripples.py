"""The one-loop factors of the thermal rates: ripples on a `Saddle`, against the false vacuum's.

With K, J and z as in `saddle`, τ = T̄/n̄ and d dimensions, one bubble has Langer's classical rate

    Γ/V = (κ/2π) (2πτ)^(−d/2) √(det G/|z_fv|²) √(det′K_fv/|det′K|) exp(−ΔF/τ).

det′ omits the zero modes: the total phase, and the bubble's d translations. G is their Gram matrix.
With ±iω the eigenvalues of JK/2 and S(x) = sinh(x)/x, Affleck's quantum rate is that at γ = 0 times

    Π_fv S(ω/2T̄) / Π S(ω/2T̄) · exp[(tr K − tr K_fv)/8T̄].

The last factor puts H in normal order. The products need no exceptions: a zero mode has S = 1, and
the unstable one has ω = iκ, which gives the factor (κ/2T̄)/sin(κ/2T̄).
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import cholesky, eigvals, eigvalsh
from scipy.special import roots_legendre

from mpifvd.arrays import Array, Reals
from mpifvd.semiclassical.landscape import NoEstimateError
from mpifvd.semiclassical.saddle import Saddle, times_minus_i
from mpifvd.semiclassical.waves import Waves

_NEGLIGIBLE = 1e-4
"""The sum over angular momenta ends with one that changes the determinant by less than this."""
_CONVERGED = 0.05
"""More waves may change ln Γ by this much at the crossover, where they matter most."""


class _Terms(NamedTuple):
    """Some ripples' part of ln det′(K/2) and of tr K/8, and their ω, which each come twice."""

    log_determinant: float
    trace: float
    frequencies: Array
    weights: Reals
    """The ω count so often. The false vacuum's count negatively."""


@dataclass(frozen=True, eq=False)
class Ripples:
    """All that the thermal rates need of a bubble's ripples, for any n̄ and temperature."""

    saddle: Saddle
    terms: _Terms

    def log_density(self, tau: float) -> float:
        """Return the logarithm of the classical Γ/V without its factors κ/2π and exp(−ΔF/τ)."""
        saddle, d = self.saddle, self.saddle.box.dimensions
        uniform = np.sum(saddle.vacuum.psi**2) * saddle.waves.weights.sum()
        atoms = np.sum(np.abs(saddle.coefficients) ** 2) / uniform
        shifts = d * math.log(saddle.gradient_squared / (d * math.pi * tau))
        return (shifts + math.log(atoms) - self.terms.log_determinant) / 2

    @property
    def one_loop(self) -> float:
        """The determinants' part of the classical ln Γ, with the bubble's mass as the unit."""
        unit = self.saddle.box.dimensions * math.log(self.saddle.vacuum.mass**2 / 2)
        return -(self.terms.log_determinant + unit) / 2

    def log_quantum_factor(self, temperature: float) -> float:
        """Return the logarithm of Affleck's rate over Langer's, above the crossover."""
        x = self.terms.frequencies / (2 * temperature) + 1e-300
        log_sinhc = (x + np.log(-np.expm1(-2 * x) / (2 * x))).real
        return float(self.terms.trace / temperature - self.terms.weights @ log_sinhc)

    @property
    def zero_point_shift(self) -> float:
        """The change Δ(Σω/2 − tr K/8) that the vacuum's fluctuations make in the barrier."""
        return float(self.terms.weights @ self.terms.frequencies.real / 2 - self.terms.trace)


def ripples_to_cutoff(saddle: Saddle, *, quantum: bool) -> Ripples:
    """Sum over the plane waves up to the box's cutoff. Only a `quantum` sum has frequencies."""

    def terms() -> Iterator[_Terms]:
        for waves in saddle.box.waves():
            psi = saddle.psi if saddle.box.dimensions == 1 else saddle.faded(waves.radii)
            hessian = waves.matrix(saddle.vacuum.hessian(psi if waves.momentum else saddle.psi))
            yield (found := _in_waves(saddle, waves, hessian, quantum))
            beyond = waves.momentum > saddle.box.cutoff * saddle.radius + 2
            if beyond and abs(found.log_determinant) < _NEGLIGIBLE:
                return

    return Ripples(saddle, _total(terms()))


def ripples_without_cutoff(saddle: Saddle) -> Ripples:
    """Sum over all waves on a line, with more of them solved for until the rate stays the same."""
    coarse, box, kappa = _with_local_tail(saddle), saddle.box, saddle.growth_rate(0)
    for more in (1.3, 2, 3):
        fine = _with_local_tail(saddle.in_box(replace(box, size=round(more * box.size))))
        change = (fine.zero_point_shift - coarse.zero_point_shift) * 2 * math.pi / kappa
        if abs(change) + abs(fine.one_loop - coarse.one_loop) < _CONVERGED:
            return fine
        coarse = fine
    raise NoEstimateError("unconverged", "the quantum gas's sum over short waves does not converge")


def _with_local_tail(saddle: Saddle) -> Ripples:
    """Solve for the ripples up to the box's cutoff, and integrate over the shorter ones.

    They are measured in a frame that turns with the bubble's phases and with its imbalance. That
    leaves a weak, smooth potential and a flow, so those past the cutoff see a locally uniform gas.
    """
    x, psi = saddle.waves.radii, saddle.psi
    # The square leaves a real field's change of sign alone.
    phases = np.exp(0.5j * np.unwrap(np.angle(psi**2)))
    one, two = (psi / phases).real / np.linalg.norm(psi, axis=0)
    frame = (phases[:, None] * np.array([[one, -two], [two, one]])).transpose(2, 0, 1)
    turn = np.block([[frame.real, -frame.imag], [frame.imag, frame.real]])
    drag = CubicSpline(x, turn)(x, 1).swapaxes(1, 2) @ turn
    drag = (drag - drag.swapaxes(1, 2)) / 2
    local = turn.swapaxes(1, 2) @ saddle.vacuum.hessian(psi) @ turn - drag @ drag / 2

    terms = []
    even, odd = saddle.box.waves()
    padded = np.vstack([np.zeros_like(x), odd.values])
    for waves, slopes in (
        (even, -even.k[:, None] * padded),
        (odd, odd.k[:, None] * even.values[1:]),
    ):
        half = np.block(
            [[waves.project(slopes * f).T for f in row] for row in drag.transpose(1, 2, 0)]
        )
        terms.append(_in_waves(saddle, waves, waves.matrix(local) + (half + half.T) / 2))

    k, dk = _beyond(saddle.box.cutoff)
    uniform = saddle.vacuum.hessian(saddle.vacuum.psi)
    kinetic = np.multiply.outer(k**2 / 2, np.eye(4))
    symbols = local[:, None] + kinetic + 1j * k[:, None, None] * drag[:, None]
    cells = np.outer(even.weights, dk) / math.pi
    terms += [_in_blocks(symbols, cells), _in_blocks(uniform + kinetic, -cells.sum(axis=0))]
    return Ripples(saddle, _total(terms))


def _beyond(cutoff: float) -> tuple[Reals, Reals]:
    """Return Gauss's nodes and weights for k > cutoff: in ln k up to free atoms, then in 1/k."""
    free = max(cutoff, 3.0)  # More nodes past this would only add rounding.
    (t, dt), (u, du) = ((x / 2 + 0.5, dx / 2) for x, dx in map(roots_legendre, (16, 4)))
    k = cutoff * (free / cutoff) ** t
    return np.append(k, free / u), np.append(k * math.log(free / cutoff) * dt, free * du / u**2)


def _in_waves(saddle: Saddle, waves: Waves, hessian: Reals, quantum: bool = True) -> _Terms:
    """Compare one angular momentum's ripples on the bubble with those on the false vacuum."""
    omega: Array = np.full(len(hessian), np.nan)
    if waves.momentum < 2:
        # The lowest are the unstable ripple and the total phase at l = 0, and a shift at l = 1.
        curvatures = np.delete(eigvalsh(hessian), 1 - waves.momentum)
        if curvatures[1 - waves.momentum] <= 0:
            raise NoEstimateError("no-saddle", "the round bubble is unstable in more than one way")
        log_determinant = np.log(np.abs(curvatures)).sum()
        if quantum:
            omega = np.sqrt(-(eigvals(times_minus_i(hessian)) ** 2))
            omega[np.argsort(np.abs(omega))[:2]] = 0  # A root magnifies the zero mode's rounding.
    else:
        root = cholesky(hessian, lower=True)
        log_determinant = 2 * np.log(np.diag(root)).sum()
        if quantum:
            turning = root.T @ times_minus_i(root)
            omega = np.sqrt(eigvalsh(turning.T @ turning))
    n = waves.copies
    own = _Terms(n * log_determinant, n * np.trace(hessian) / 4, omega, np.full(len(omega), n / 2))
    uniform = saddle.vacuum.hessian(saddle.vacuum.psi) + np.multiply.outer(
        waves.k**2 / 2, np.eye(4)
    )
    return _total([own, _in_blocks(uniform, np.full(len(waves.k), -n))])


def _in_blocks(hessians: Array, weights: Reals) -> _Terms:
    """Sum over plane waves in a uniform gas, which each have a 4×4 Hessian and a weight."""
    hessians, weights = hessians.reshape(-1, 4, 4), weights.ravel()
    curvatures = np.linalg.eigvalsh(hessians)
    logs = np.log(np.where(curvatures > 1e-13, curvatures, 1))  # The total phase is left out.
    omega = np.abs(np.linalg.eigvals(times_minus_i(hessians, axis=1)))
    trace = weights @ np.trace(hessians, axis1=1, axis2=2).real / 4
    return _Terms(weights @ logs.sum(axis=1), trace, omega.ravel(), np.repeat(weights / 2, 4))


def _total(terms: Iterable[_Terms]) -> _Terms:
    logs, traces, frequencies, weights = zip(*terms, strict=True)
    return _Terms(sum(logs), sum(traces), np.concatenate(frequencies), np.concatenate(weights))
