"""One measured rate against another."""

import math
from dataclasses import dataclass

from mpifvd.analysis.table import Rate


@dataclass(frozen=True)
class Comparison:
    ratio: float
    error: float
    p_value: float
    """How often two measurements of one rate would differ by as much."""


def compare(rate: Rate, reference: Rate) -> Comparison | None:
    """Takes the two as independent, and ln Γ as normal. None unless both have a rate."""
    if not (rate.gamma and rate.gamma_error and reference.gamma and reference.gamma_error):
        return None
    ratio = rate.gamma / reference.gamma
    spread = math.hypot(rate.gamma_error / rate.gamma, reference.gamma_error / reference.gamma)
    return Comparison(ratio, ratio * spread, math.erfc(abs(math.log(ratio)) / spread / 2**0.5))
