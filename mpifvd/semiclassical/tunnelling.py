"""The rate of tunnelling at T = 0 in the Klein-Gordon limit, to one loop.

With u, ρ and V(u) as in `bounce`, S its action, D = d + 1 and B = (n̄/2)(2√ε)^(2−D),

    Γ/V = 2 (2√ε)^D B^(D/2) exp(−BS − S₁ − δS).

S₁ is the Klein-Gordon field's own one-loop term, in the MS-bar scheme at the scale of its mass.
δS is what the condensates' short waves add to that. A mixture has the ε, λ, c and r of
`klein_gordon`: B is multiplied by r²/c, and Γ by c.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad, simpson, solve_ivp
from scipy.interpolate import CubicSpline

from mpifvd.arrays import Reals
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.hamiltonian import false_vacuum_mass, relative_coupling
from mpifvd.physics.klein_gordon import ideal_twin, klein_gordon_speed, overlap
from mpifvd.semiclassical.bounce import find_bounce, require_barrier
from mpifvd.semiclassical.landscape import NoEstimateError

_MOST_MOMENTA = 1000
_MASS_STEP = 1e-4
"""The shifts' zero is divided out by moving the squared mass by this share of itself."""


@dataclass(frozen=True)
class Tunnelling:
    """The terms of the rate, none of which depends on n̄."""

    dimensions: int
    action_per_nbar: float
    log_prefactor: float
    """This is the logarithm of all that stands before the exponential, at n̄ = 1."""
    determinant: float
    """S₁."""
    matching: float
    """δS. It is left at 0 in a plane, where it is not known."""

    def log_rate(self, nbar: float) -> float:
        """Return ln(Γ/V)."""
        exponent = nbar * self.action_per_nbar + self.determinant + self.matching
        return self.log_prefactor + (self.dimensions + 1) / 2 * math.log(nbar) - exponent


def find_tunnelling(system: System, dimensions: int) -> Tunnelling:
    """Work out the terms on a line or in a plane."""
    require_barrier(system)
    twin, speed = ideal_twin(system), klein_gordon_speed(system)
    bounce, unit = find_bounce(twin, dimensions), 2 * math.sqrt(twin.epsilon)
    rho, u = unit * bounce.radius, math.pi - bounce.phase
    action = 2 * bounce.action_per_nbar * unit ** (dimensions - 1)
    b = overlap(system) ** 2 / (2 * speed) * unit ** (1 - dimensions)
    shift = 0.0
    if dimensions == 1:
        # By Derrick's identity each gradient has half of S, and the two potentials cancel.
        barrier = math.pi * twin.lambda_**2 * simpson(rho * np.sin(u) ** 2, x=rho)
        c = matching_factors(system)
        shift = b * (action * (c.space + c.time) / 2 + barrier * (c.barrier - c.tilt))
    curvature = twin.lambda_**2 * np.cos(2 * u) - np.cos(u)
    logarithm = _log_determinant(rho, curvature, twin.lambda_**2 - 1, dimensions + 1)
    half = (dimensions + 1) / 2
    return Tunnelling(
        dimensions,
        action_per_nbar=b * action,
        log_prefactor=math.log(2 * speed) + half * math.log(b * unit**2),
        determinant=logarithm / 2 - half * math.log(action / (2 * math.pi)),
        matching=float(shift),
    )


def _log_determinant(rho: Reals, curvature: Reals, mass2: float, dims: int) -> float:
    """Return the renormalised ln|det′(−∇² + V″)/det(−∇² + m²)| in D = `dims` dimensions.

    Low angular momenta l come from Gelfand and Yaglom's method, and high ones from WKB. Each loses
    its part of first order in V″ − m². Those parts sum in MS-bar to 0 for D = 3, and for D = 2
    to ∫ρ (V″ − m²) [ln(mρ/2) + γ_E] dρ.
    """
    solved = 40 + int(3 * rho[-1] * math.sqrt(np.abs(curvature).max()))
    if solved > _MOST_MOMENTA:
        raise NoEstimateError("no-klein-gordon", "the instanton is too large for its determinant")
    well = CubicSpline(rho, curvature - mass2, bc_type="clamped")
    order = np.arange(20 * solved) + dims / 2 - 1  # l + D/2 − 1
    copies = 2 * order if dims == 3 else np.where(order, 2, 1)

    step = _MASS_STEP * mass2
    masses = np.append(np.full(solved, mass2), [mass2 + step, mass2 - step])
    *ratios, above, below = _ratios(well, np.append(order[:solved], [order[1]] * 2), masses)
    ratios[1] = (above - below) / (2 * step)

    t, dt = np.linspace(math.log(rho[-1]) - 14, math.log(rho[-1]), 4 * solved + 400, retstep=True)
    excess, free = np.exp(2 * t) * well(np.exp(t)), np.exp(2 * t) * mass2
    roots = (np.sqrt(nu**2 + free + excess) + np.sqrt(nu**2 + free) for nu in order[solved:])
    logs = np.append(np.log(np.abs(ratios)), [np.sum(excess / root) * dt for root in roots])
    terms = copies * (logs - excess.sum() * dt / (2 * np.where(order, order, np.inf)))
    # The terms end as l^(D − 5).
    rest = terms[-1] * (order[-1] / (4 - dims) - 0.5)
    first_order = excess @ (t + math.log(mass2 / 4) / 2 + np.euler_gamma) * dt if dims == 2 else 0
    return float(terms.sum() + rest + first_order)


def _ratios(well: CubicSpline, order: Reals, mass2: Reals) -> Reals:
    """Return each order's ratio of determinants: that of the regular solutions, far away."""
    edge = well.x[-1]

    def equation(t: float, state: Reals) -> Reals:
        ratio, slope, growth = state.reshape(3, -1)  # The free solution has this d ln/dt.
        rho = math.exp(t)
        force = rho**2 * well(rho) * ratio if rho < edge else 0
        return np.concatenate(
            [slope, force - 2 * growth * slope, order**2 + rho**2 * mass2 - growth**2]
        )

    shortest = 1 / math.sqrt(mass2[0] + abs(well(0)))
    span = math.log(1e-3 * shortest), math.log(edge + 6 / math.sqrt(mass2[0]))
    start = np.concatenate([np.ones_like(order), np.zeros_like(order), order])
    found = solve_ivp(equation, span, start, "DOP853", t_eval=span[1:], rtol=1e-8, atol=1e-11)
    return np.asarray(found.y[: len(order), 0])


class Matching(NamedTuple):
    """On a line, the short waves multiply each term of the action by 1 + c/n̄, with these c."""

    space: float
    time: float
    tilt: float
    """This is for the term in ε cos φ."""
    barrier: float
    """This is for the term in ελ² sin²φ."""


def matching_factors(system: System) -> Matching:
    """Average each term over the Bogoliubov vacuum of the two sounds, at a fixed μ.

    Sounds of speeds c₁ and c₂ add 2(c₁³ + c₂³)/3π to the pressure, from which follow the added
    atoms and the added compressibility. The relative waves have ∫v² dk/2π = a and ∫uv dk/2π = b.
    They shorten the spin by 2a and blur its direction. Flow of one species drags the other.
    """
    g = np.array([[system.g11, system.g12], [system.g12, system.g22]])
    n = ring_background(system)[0] ** 2

    def pressure(change: Reals) -> float:
        squares = np.linalg.eigvalsh(g * np.sqrt(np.outer(n + change, n + change)))
        return float(2 * np.sum(squares**1.5) / (3 * math.pi))

    steps = 1e-3 * n.min() * np.array([[1, 0], [0, 1], [1, -1]])
    up, down, h = *(np.array(list(map(pressure, s))) for s in (steps, -steps)), steps[0, 0]
    added = np.linalg.solve(g, (up - down)[:2] / (2 * h))
    stiffening = (up[2] + down[2] - 2 * pressure(0 * n)) / h**2

    z, r2, relative = n[0] - 1, n.prod(), klein_gordon_speed(system)
    total = math.sqrt(np.diag(g) @ n - relative**2)
    b = relative * math.log(8 * relative**2 / false_vacuum_mass(system)) / (2 * math.pi)
    a = b - relative / math.pi

    def drag(k: float) -> float:
        one, two = math.hypot(k / 2, total), math.hypot(k / 2, relative)
        return k * (one - two) ** 2 / (4 * math.pi * one * two * (one + two))

    atoms, imbalance = added.mean(), z * (added[0] - added[1])
    tilt = (atoms - a - imbalance / 2) / r2
    return Matching(
        space=(atoms * (1 + z**2) - imbalance) / r2 - quad(drag, 0, math.inf)[0],
        time=stiffening / (2 * relative_coupling(system)),
        tilt=tilt,
        barrier=2 * tilt - total / math.pi - (z**2 * relative / math.pi + a + b) / r2,
    )
