"""A one-pole model of potassium-41's Feshbach resonance between |1, 0⟩ and |1, +1⟩, in SI.

    a₁₂(B) = a_bg (B − B_zero) / (B − B_zero + Δ).

It is no coupled-channel calculation. B_zero and Δ are the paper's. Two things are assumed: that
a_bg is the intrastate scattering length, and that the pole lies below the zero. Near the zero
only |a_bg/Δ| matters, and it gives the paper's |a₁₂| ≤ 0.53 a₀ within 2 ppm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.constants import value

from mpifvd.arrays import Reals

GAUSS = 1e-4
BOHR = value("Bohr radius")

ZERO_CROSSING = 675.256 * GAUSS
WIDTH = 0.1558 * GAUSS
BACKGROUND_LENGTH = 60.24 * BOHR
DEMONSTRATED_STABILITY = 2e-6
"""The relative field stability that the paper takes to be within reach."""
TOLERATED_SHARE = 0.01
"""The |a₁₂|/a that the paper takes to be negligible."""


def interspecies_length(field: Reals | float) -> Reals:
    """a₁₂ in metres, at a magnetic field in tesla."""
    offset = np.asarray(field, float) - ZERO_CROSSING
    with np.errstate(divide="ignore"):
        return np.asarray(BACKGROUND_LENGTH * offset / (offset + WIDTH))


def field_tolerance(length: float) -> float:
    """How far the field may stray to either side of the zero, with |a₁₂| at most `length`."""
    return WIDTH * length / (BACKGROUND_LENGTH + length)


@dataclass(frozen=True)
class FieldBudget:
    """What the magnetic field's noise does to a₁₂."""

    zero_crossing: float
    width: float
    field_noise: float
    largest_a12: float
    """|a₁₂| within `field_noise` of the zero."""
    largest_g12: float
    """The same over a, as `physics.g12` takes it."""
    field_noise_allowed: float
    """For |a₁₂| to stay within 1% of a."""
    fields: tuple[float, ...]
    a12: tuple[float, ...]
    """At each of `fields`."""
    model: str = "one-pole model of the Feshbach resonance"


def field_budget(noise: float, scattering_length: float) -> FieldBudget:
    """`noise` must be below `WIDTH`, or it reaches the pole."""
    largest = float(abs(interspecies_length(ZERO_CROSSING - noise)))
    fields = ZERO_CROSSING + 1e-3 * GAUSS * np.array([-20, -5, -1, 0, 1, 5, 20])
    return FieldBudget(
        ZERO_CROSSING,
        WIDTH,
        noise,
        largest,
        largest / scattering_length,
        field_tolerance(TOLERATED_SHARE * scattering_length),
        tuple(fields.tolist()),
        tuple(interspecies_length(fields).tolist()),
    )
