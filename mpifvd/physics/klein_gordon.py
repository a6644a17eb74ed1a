"""The Klein-Gordon limit of any mixture, in terms of the ideal one's.

Relative phonons feel the coupling gₛ of `relative_coupling`. They travel at c = √gₛ, in the ideal
mixture's potential with cλ in place of λ.
"""

import math
from dataclasses import replace

from mpifvd.parameters.values import System
from mpifvd.physics.hamiltonian import relative_coupling


def light_speed(system: System) -> float:
    """Return c = √gₛ, which extends the paper's Eq. (9). It is NaN where the species separate."""
    coupling = relative_coupling(system)
    return math.sqrt(coupling) if coupling > 0 else math.nan


def ideal_twin(system: System) -> System:
    """Return the ideal mixture (g₁₁ = g₂₂ = 1, g₁₂ = 0) that has the same potential U(φ)."""
    return replace(
        system,
        lambda_=light_speed(system) * system.lambda_,
        g11=1.0,
        g22=1.0,
        g12=0.0,
        detuning=0.0,
    )
