"""A one-pole model of potassium-41's Feshbach resonance between |1, 0⟩ and |1, +1⟩, in SI.

    a₁₂(B) = a_bg (B − B_zero) / (B − B_zero + Δ).

Here a₁₂ is the scattering length between the species, B is the magnetic field, Δ is the
resonance's width, and a_bg is a₁₂ far from it.

It is no coupled-channel calculation. B_zero and Δ are the paper's. Two things are assumed: that
a_bg is the intrastate scattering length, and that the pole lies below the zero. Near the zero
only |a_bg/Δ| matters, and it gives the paper's |a₁₂| ≤ 0.53 a₀ within 2 ppm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.constants import value

from mpifvd.arrays import Reals
from mpifvd.parameters.scales import PAPER_SCATTERING_LENGTH

GAUSS = 1e-4
BOHR = value("Bohr radius")

ZERO_CROSSING = 675.256 * GAUSS
WIDTH = 0.1558 * GAUSS
BACKGROUND_LENGTH = PAPER_SCATTERING_LENGTH
DEMONSTRATED_STABILITY = 2e-6
"""The paper takes this relative stability of the field to be within reach."""
TOLERATED_SHARE = 0.01
"""The paper takes an |a₁₂| of this share of the intrastate length to be negligible."""


def interspecies_length(field: Reals | float) -> Reals:
    """Return a₁₂ in metres, at a magnetic field in tesla."""
    offset = np.asarray(field, float) - ZERO_CROSSING
    with np.errstate(divide="ignore"):
        return np.asarray(BACKGROUND_LENGTH * offset / (offset + WIDTH))


def field_tolerance(length: float) -> float:
    """Return how far the field may stray from the zero, in T, with |a₁₂| at most `length` in m."""
    return WIDTH * length / (BACKGROUND_LENGTH + length)


@dataclass(frozen=True)
class FieldBudget:
    """What the magnetic field's noise does to the scattering length a₁₂ between the species.

    Attributes:
        zero_crossing: The field at which a₁₂ = 0, in T.
        width: The distance from there to the resonance's pole, in T.
        field_noise: How far the field strays from the zero crossing, in T.
        largest_a12: The largest |a₁₂| within that noise, in m.
        largest_g12: The same over the scattering length a of each species, as the setting
            `physics.g12` takes it.
        field_noise_allowed: The noise that keeps |a₁₂| within 1% of a, in T.
        fields: Some fields near the zero crossing, in T.
        a12: The value of a₁₂ at each of `fields`, in m.
        model: The name of the model behind these numbers.
    """

    zero_crossing: float
    width: float
    field_noise: float
    largest_a12: float
    largest_g12: float
    field_noise_allowed: float
    fields: tuple[float, ...]
    a12: tuple[float, ...]
    model: str = "one-pole model of the Feshbach resonance"


def field_budget(noise: float, scattering_length: float) -> FieldBudget:
    """Work out the effect of a noise in T, which must be below `WIDTH` to stay off the pole."""
    largest = float(abs(interspecies_length(ZERO_CROSSING - noise)))
    fields = ZERO_CROSSING + 1e-3 * GAUSS * np.array([-20, -5, -1, 0, 1, 5, 20])
    return FieldBudget(
        zero_crossing=ZERO_CROSSING,
        width=WIDTH,
        field_noise=noise,
        largest_a12=largest,
        largest_g12=largest / scattering_length,
        field_noise_allowed=field_tolerance(TOLERATED_SHARE * scattering_length),
        fields=tuple(fields.tolist()),
        a12=tuple(interspecies_length(fields).tolist()),
    )
