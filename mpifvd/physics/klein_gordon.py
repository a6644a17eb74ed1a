"""The Klein-Gordon limit of any mixture, in terms of the ideal one's.

Relative phonons feel the coupling gₛ = (g₁₁ + g₂₂)/2 − g₁₂. They travel at c = √gₛ, in the ideal
mixture's potential with cλ in place of λ.
"""

import math
from dataclasses import replace

from mpifvd.parameters.values import System


def light_speed(system: System) -> float:
    """c; NaN where the species separate."""
    coupling = (system.g11 + system.g22) / 2 - system.g12
    return math.sqrt(coupling) if coupling > 0 else math.nan


def ideal_twin(system: System) -> System:
    """The ideal mixture that has the same potential."""
    return replace(system, lambda_=light_speed(system) * system.lambda_, g11=1.0, g22=1.0, g12=0.0)
