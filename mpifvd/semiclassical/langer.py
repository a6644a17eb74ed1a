"""The critical bubble of the Klein-Gordon limit on a line, and Langer's rate of crossing it.

With u and V(u) as in `bounce`, s = √(λ² − 1), m the false vacuum's mass and X = mx, the static
bubble is tan(u/2) = s sech X. Its energy is

    E = 4n̄√ε b,    b = s − arccosh(λ)/λ.

Ripples on it have the squared frequencies of m² O, with O = −d²/dX² + V″(u)/s². One is negative,
−ω₋², and one is zero, for a shift. Langer's rate for each of the two senses of u is

    Γ/L = (κ/2π) m √(E/2πT̄) |det′ O/det O₀|^(−½) exp(−E/T̄),

where κ is the rate at which the unstable ripple grows, O₀ is O in the false vacuum, and det′ omits
the zero mode. That mode is u′, so the determinant follows from it alone: if u′ → C exp(−X), the
ratio is ∫u′² dX/2C² = b/8s³. With both senses, and a = (ω₋/πm) √(8s³/b),

    Γ/L = a m² √(E/2πT̄) exp(−E/T̄) κ/ω₋.

A bath of damping γ turns the equations of `bogoliubov` into ẋ = Qy − γPx and ẏ = −Px − γQy. Long
relative waves have P = 2, which is far above |Q|, and PQ = −ω₋². So

    κ = √(γ² + (1 + γ²) ω₋²) − γ.

A mixture has the ε, λ, c and r of `klein_gordon`: E is multiplied by r², P is 2c², and X = mx/c.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import circulant, eigvalsh

from mpifvd.parameters.values import System
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import relative_coupling
from mpifvd.physics.klein_gordon import overlap
from mpifvd.semiclassical.bounce import require_barrier

_POINTS = 256
_TAIL = 14.0
"""The unstable ripple is followed this far past the bubble's wall, in X."""


@dataclass(frozen=True)
class CriticalBubble:
    """The bubble on top of the barrier on a line, and Langer's rate of thermal decay through it.

    Attributes:
        system: The constants of the Hamiltonian, such as `epsilon` and `lambda_`.
        nbar: The number n̄ of atoms of each species per healing length ξ.
        temperature: The temperature T̄, in gn.
        damping: The bath's γ.
        energy: The bubble's energy E above the false vacuum, in gn.
        unstable_frequency: The rate ω₋ at which it would grow or collapse with no bath, in c/ξ.
        growth_rate: That rate in the bath, in c/ξ.
        prefactor: The pure number a in Langer's rate.
        rate_per_length: Langer's rate Γ/L, in c/ξ². It needs E ≫ T̄, and enough damping to keep
            the field in equilibrium.
    """

    system: System
    nbar: float
    temperature: float
    damping: float
    energy: float
    unstable_frequency: float
    growth_rate: float
    prefactor: float
    rate_per_length: float


def critical_bubble(case: Case) -> CriticalBubble:
    """Work out the critical bubble, and the rate at the ensemble's temperature, which is not 0."""
    system, damping = case.system, case.damping
    require_barrier(system)
    r = overlap(system)
    epsilon, speed_squared = system.epsilon / r, relative_coupling(system) * r**2
    s = math.sqrt(speed_squared / r * system.lambda_**2 - 1)
    b = s - math.asinh(s) / math.hypot(1, s) if s > 1e-4 else 2 * s**3 / 3
    mass = 2 * s * math.sqrt(epsilon * speed_squared)
    energy = 4 * case.nbar * r**2 * math.sqrt(epsilon) * b
    frequency = mass * _unstable_frequency(s)
    prefactor = frequency / (math.pi * mass) * math.sqrt(8 * s**3 / b)
    friction = damping * speed_squared
    growth = math.sqrt(friction**2 + (1 + damping**2) * frequency**2) - friction
    barrier = energy / case.temperature
    attempts = prefactor * mass**2 * math.sqrt(barrier / (2 * math.pi * speed_squared))
    return CriticalBubble(
        system,
        case.nbar,
        case.temperature,
        damping,
        energy=energy,
        unstable_frequency=frequency,
        growth_rate=growth,
        prefactor=prefactor,
        rate_per_length=attempts * math.exp(-barrier) * growth / frequency,
    )


def _unstable_frequency(s: float) -> float:
    """Return ω₋/m, from the lowest eigenvalue of O on a periodic grid with spectral derivatives."""
    reach = math.asinh(s) + _TAIL
    x, spacing = np.linspace(-reach, reach, _POINTS, endpoint=False, retstep=True)
    u = 2 * np.arctan(s / np.cosh(x))
    # This is V″ = λ² cos 2u − cos u over s², in a form that does not cancel as λ → 1.
    curvature = np.cos(2 * u) - 2 * np.sin(1.5 * u) * np.sin(0.5 * u) / s**2
    kinetic = circulant(np.fft.ifft((2 * np.pi * np.fft.fftfreq(_POINTS, spacing)) ** 2).real)
    return math.sqrt(-eigvalsh(kinetic + np.diag(curvature), subset_by_index=(0, 0))[0])
