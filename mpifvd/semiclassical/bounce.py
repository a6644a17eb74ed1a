"""The instanton of the Klein-Gordon limit, with O(d + 1) symmetry in d dimensions of space.

The potential is the paper's Eq. (10), and the action gives the constant in its Eq. (22). With r the
radius in Euclidean spacetime, u = π − φ/φ₀ and ρ = 2√ε r, the instanton solves

    u″ + (d/ρ) u′ = V′(u),    V = ½λ² sin²u − 1 + cos u,    u′(0) = 0 = u(∞).

Since φ₀² = n̄/2, and by Derrick's identity, its action is

    B = (n̄/2) (4ε)^((1 − d)/2) Ω_d/(d + 1) ∫ρᵈ u′² dρ,

with Ω_d the area of the unit d-sphere. A mixture has the ε, λ and speed c of `klein_gordon`, and
B is multiplied by r²/c, with the r defined there.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit, ive, log_expit

from mpifvd.arrays import Reals
from mpifvd.errors import InputError, SettingError
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.hamiltonian import relative_coupling
from mpifvd.physics.klein_gordon import overlap, require_antiphase

_LINEAR = 1e-4
"""Up to this φ/φ₀ the equation is linear, and is solved by a Bessel function."""
_TAIL = 1e-4
"""The profile ends where u has fallen to this share of its value at the centre."""
_POINTS = 401


@dataclass(frozen=True)
class Bounce:
    """The instanton of the Klein-Gordon limit: the bubble through which the false vacuum decays.

    Lengths are in healing lengths ξ. φ/φ₀ is the relative phase of the two species in radians: π in
    the false vacuum and 0 in the true one.

    Attributes:
        system: The constants of the Hamiltonian, such as `epsilon` and `lambda_`.
        dimensions: The number of dimensions of space, 1, 2 or 3.
        radius: The radii of the profile, in ξ, from 0. They are further apart inside a thin-walled
            bubble than in its wall.
        phase: φ/φ₀ at each radius, rising toward π.
        action_per_nbar: The Euclidean action B, in ħ, over the number n̄ of atoms of each species
            per healing length (or its square or cube). The decay rate Γ is predicted to have
            d ln Γ/d n̄ = −B/n̄.
    """

    system: System
    dimensions: int
    radius: Reals
    phase: Reals
    action_per_nbar: float

    @property
    def central_phase(self) -> float:
        """The phase φ/φ₀ at the bubble's centre, in radians."""
        return float(self.phase[0])

    @property
    def wall_radius(self) -> float:
        """The radius, in ξ, at which the phase is half-way from the centre's to π."""
        return float(np.interp((self.central_phase + math.pi) / 2, self.phase, self.radius))


def find_bounce(system: System, dimensions: int) -> Bounce:
    """Find the bounce in one to three dimensions of space, by shooting from its centre."""
    if dimensions not in (1, 2, 3):
        raise InputError(f"dimensions = {dimensions} must be 1, 2 or 3.")
    require_barrier(system)
    coupling, r = relative_coupling(system), overlap(system)
    epsilon = system.epsilon / r
    shooter = _Shooter(coupling * r * system.lambda_**2, dimensions)
    depth = brentq(shooter.miss, *shooter.bracket(), xtol=1e-13, rtol=1e-14, maxiter=400)
    rho, u, integral = shooter.profile(depth)
    sphere = (2 * math.pi, 4 * math.pi, 2 * math.pi**2)[dimensions - 1]
    scale = r * (4 * epsilon) ** ((1 - dimensions) / 2) / (2 * math.sqrt(coupling))
    action = scale * sphere / (dimensions + 1) * integral
    return Bounce(system, dimensions, rho / math.sqrt(4 * epsilon), math.pi - u, action)


def require_barrier(system: System) -> None:
    """Refuse a system that has no false vacuum in antiphase."""
    require_antiphase(system, "initial.background")
    coupling = relative_coupling(system)
    if system.epsilon <= 0:
        raise SettingError("physics.epsilon", "= 0 leaves no false vacuum to decay. Raise it.")
    if coupling <= 0:
        raise SettingError(
            "physics.g12",
            f"= {system.g12:g} makes the species separate. Keep it below the mean of g11 and g22.",
        )
    if not system.is_symmetric:
        coupling *= float(np.prod(ring_background(system)[0]))
    if coupling * system.lambda_**2 <= 1:
        raise SettingError(
            "physics.lambda",
            f"= {system.lambda_:g} leaves no barrier, and so no bounce. Raise it above "
            f"{coupling**-0.5:g}.",
        )


@dataclass(frozen=True)
class _Shooter:
    """Integrates the bounce equation outward from trial values of u at the centre.

    A trial, or shot, is labelled by its depth, which is ln[u/(π − u)] at the centre.
    That resolves both a centre a hair from the false vacuum (λ → 1) and one so close to the true
    vacuum that φ itself underflows (a thin wall).
    """

    barrier: float
    """This is the λ² of the potential V, or gₛλ² in a mixture."""
    dimensions: int

    def bracket(self) -> tuple[float, float]:
        """Return the depths of a shot that turns back and of one that passes the false vacuum.

        Friction stops a shot from V = 0. One that waits for twice the thin-wall radius overshoots.
        """
        level = 2 * math.atan(math.sqrt(self.barrier - 1))
        deepest = 2 * self.dimensions * (self.barrier + 1) + 5
        return math.log(level / (math.pi - level)), deepest

    def miss(self, depth: float) -> float:
        """Return the energy ½u′² − V with which a shot overshoots (> 0) or turns back (< 0)."""
        u, slope, _ = self._shoot(depth).y[:, -1]
        half = math.sin(u / 2) ** 2
        return float(slope**2 / 2 - 2 * half * (self.barrier - 1 - self.barrier * half))

    def profile(self, depth: float) -> tuple[Reals, Reals, float]:
        """Return the radii ρ, the values of u there, and ∫ρᵈ u′² dρ."""
        shot = self._shoot(depth, dense=True)
        start, tail = shot.t[0], _TAIL * shot.y[0, 0]
        end = shot.t[-1]
        if shot.y[0, -1] < tail:
            end = brentq(lambda rho: shot.sol(rho)[0] - tail, start, end)
        wall = np.linspace(start, end, _POINTS)
        if math.pi * expit(-depth) >= _LINEAR:
            rho, u = np.append(0.0, wall[1:]), shot.sol(wall)[0]
        else:
            inside = np.linspace(0, start, _POINTS // 4, endpoint=False)
            phase = np.exp([self._log_phase(depth, rho) for rho in inside])
            rho, u = np.append(inside, wall), np.append(math.pi - phase, shot.sol(wall)[0])
        return rho, u, float(shot.y[2, -1])

    def _shoot(self, depth: float, dense: bool = False) -> Any:
        """Integrate (u, u′, ∫ρᵈ u′² dρ) until u passes 0 or turns back."""

        def equation(rho: float, state: Reals) -> list[float]:
            u, slope, _ = state
            friction = self.dimensions / rho * slope
            return [slope, self._force(u) - friction, rho**self.dimensions * slope**2]

        def passes(_: float, state: Reals) -> float:
            return float(state[0])

        def turns(_: float, state: Reals) -> float:
            return float(state[1])

        passes.terminal = turns.terminal = True  # type: ignore[attr-defined]
        rho, u, slope = self._start(depth)
        mass = math.sqrt(self.barrier - 1)
        sizes = u * np.array([1, mass, u * mass ** (1 - self.dimensions)])
        return solve_ivp(
            equation,
            (rho, rho + 200 / mass),
            [u, slope, 0.0],
            "DOP853",
            events=(passes, turns),
            dense_output=dense,
            rtol=1e-11,
            atol=1e-13 * sizes,
        )

    def _start(self, depth: float) -> tuple[float, float, float]:
        """Return ρ, u and u′ just off the singular centre, or where the linear solution ends."""
        mass = math.sqrt(self.barrier + 1)
        if math.pi * expit(-depth) >= _LINEAR:
            rho, u = 1e-6 / mass, math.pi * float(expit(depth))
            return rho, u, rho * self._force(u) / (self.dimensions + 1)
        rho = brentq(lambda r: self._log_phase(depth, r) - math.log(_LINEAR), 0, 2 * depth / mass)
        rho, order = max(rho, 1e-6 / mass), (self.dimensions - 1) / 2
        growth = mass * ive(order + 1, mass * rho) / ive(order, mass * rho)
        return rho, math.pi - _LINEAR, -_LINEAR * float(growth)

    def _log_phase(self, depth: float, rho: float) -> float:
        """Return ln(φ/φ₀) of the solution linearised about the true vacuum.

        With x = √(λ² + 1) ρ, it is the centre's value times I₀(x) on a line, sinh(x)/x in a
        plane, or 2I₁(x)/x in three dimensions.
        """
        x = max(math.sqrt(self.barrier + 1) * rho, 1e-30)
        order = (self.dimensions - 1) / 2
        shape = math.gamma(order + 1) * (2 / x) ** order * ive(order, x)
        return math.log(math.pi * shape) + x + float(log_expit(-depth))

    def _force(self, u: float) -> float:
        """Return V′(u), in a form that does not cancel as λ → 1."""
        return math.sin(u) * (self.barrier - 1 - 2 * self.barrier * math.sin(u / 2) ** 2)
