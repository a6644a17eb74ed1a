"""The free energy F = H − μN of uniform fields, and the rough bubble that follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar
from scipy.special import expit

from mpifvd.arrays import Array, Reals
from mpifvd.findings import Amount, Finding
from mpifvd.physics.hamiltonian import Hamiltonian

_OFF_AXIS = 0.02
"""A path keeps this far from the real fields, where symmetry could hold the search on a ridge."""


class NoEstimateError(Exception):
    """A number cannot be given, and its `finding` says why."""

    def __init__(self, code: str, *parts: str | Amount) -> None:
        self.finding = Finding(code, *parts)
        super().__init__(self.finding.text())


@dataclass(frozen=True, eq=False)
class FalseVacuum:
    """A real, uniform and stationary field ψ, and the local part of F, measured from its own."""

    hamiltonian: Hamiltonian
    psi: Reals
    mu: float

    def energy_density(self, psi: Array) -> Reals:
        def free(field: Array) -> Reals:
            atoms = np.sum(np.abs(field) ** 2, axis=0)
            return np.asarray(self.hamiltonian.energy_density(field) - self.mu * atoms)

        return free(psi) - free(self.psi)

    def force(self, psi: Array) -> Array:
        return np.asarray(self.hamiltonian.force(psi) - self.mu * psi)

    def hessian(self, psi: Array) -> Reals:
        return np.asarray(self.hamiltonian.hessian(psi) - self.mu * np.eye(4))

    @property
    def mass(self) -> float:
        """The m of a bubble's tail exp(−mr), or 0 if the state is no minimum of F."""
        curvatures = np.linalg.eigvalsh(self.hessian(self.psi))  # The total phase's is 0.
        return math.sqrt(2 * curvatures[1]) if curvatures[1] > 1e-12 else 0.0


def rough_bubble(vacuum: FalseVacuum, dimensions: int) -> tuple[Callable[[Reals], Array], float]:
    """Return a first guess at the critical bubble, as a function of r, and its radius.

    The field follows `_valley` through a wall of tanh shape. The wall's radius makes F greatest,
    and its width makes that greatest value least.
    """
    path, m = _valley(vacuum), vacuum.mass

    def field(r: Reals, radius: float, width: float) -> Array:
        return np.asarray(path(expit((radius - r) / width) - expit((-radius - r) / width)))

    def energy(radius: float, width: float) -> float:
        edges = np.append(0, np.linspace(max(radius - 10 * width, 0), radius + 10 * width, 150)[1:])
        r, slope = (
            (edges[1:] + edges[:-1]) / 2,
            np.diff(field(edges, radius, width)) / np.diff(edges),
        )
        gradients = np.sum(np.abs(slope) ** 2, axis=0) / 2
        density = gradients + vacuum.energy_density(field(r, radius, width))
        return float(density @ np.diff(edges**dimensions))

    def summit(width: float) -> tuple[float, float, float]:
        top = minimize_scalar(
            lambda log: -energy(width * math.exp(log), width), bounds=(-9, 7), method="bounded"
        )
        return -top.fun, width * math.exp(top.x), width

    _, radius, width = min(summit(width) for width in np.geomspace(0.2, 2, 9) / m)
    return lambda r: field(r, radius, width), radius


def _valley(vacuum: FalseVacuum) -> CubicSpline:
    """Return the uniform fields ψ(s) that lead from the false vacuum (s = 0) to the lowest (s = 1).

    Each has the least F of those at its angle from the false vacuum on the Bloch sphere.
    """
    along = vacuum.psi / np.linalg.norm(vacuum.psi)
    across = np.array([-along[1], along[0]])
    angle = np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, 200)[:, None]) ** 2
    bearing, rows = np.full_like(angle, np.pi / 2), np.arange(len(angle))
    for spread in np.pi / 2 / 8.0 ** np.arange(6):
        trials = np.clip(bearing + spread * np.linspace(-1, 1, 17), _OFF_AXIS, np.pi - _OFF_AXIS)
        psi = np.multiply.outer(along, np.cos(angle))
        psi = psi + np.multiply.outer(across, np.sin(angle) * np.exp(1j * trials))
        # F is a parabola in the total density, so three values give its least.
        empty, one, two = (vacuum.energy_density(psi * math.sqrt(n)) for n in range(3))
        curvature = empty - 2 * one + two
        if curvature.min() <= 0:
            raise NoEstimateError("no-saddle", "the gas can collapse, so it has no lowest state")
        psi *= np.sqrt(np.maximum(0.5 + (empty - one) / curvature, 1e-6))
        best = np.argmin(vacuum.energy_density(psi), axis=1)
        bearing, floor = trials[rows, best, None], psi[:, rows, best]
    # The total phase turns so that no current flows through the wall.
    turns = np.angle(np.sum(floor[:, :-1].conj() * floor[:, 1:], axis=0))
    floor[:, 1:] *= np.exp(-1j * np.cumsum(turns))
    fine = np.linspace(0, np.pi / 2, 20_000)
    energies = vacuum.energy_density(CubicSpline(angle[:, 0], floor, axis=1)(fine))
    if energies.min() > -1e-13:
        raise NoEstimateError("no-false-vacuum", "there is no false vacuum: no state lies lower")
    return CubicSpline(angle[:, 0] / fine[np.argmin(energies)], floor, axis=1)
