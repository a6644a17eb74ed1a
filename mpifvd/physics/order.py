"""The order parameter: a mean over space that rises from near −1 as the false vacuum decays.

It is ⟨cos⟩ of the relative phase, or the magnetisation ±(N₁ − N₂)/(N₁ + N₂). Nothing else needs to
know which.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_background, spin_gap
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import false_vacuum_mass
from mpifvd.physics.observables import coherence, mean_cos_phase


@dataclass(frozen=True)
class Order:
    sign: int = 0
    """The magnetisation is multiplied by this. It is 0 for ⟨cos⟩."""
    resting: float = -1.0
    """The noiseless background has this value, after any protocol."""
    period: float = 0.0
    """It oscillates there with this period. That is 0 where none is known."""
    decays: bool = True
    """Whether the background is of a kind that can decay, and this would show it."""

    @property
    def name(self) -> str:
        if not self.sign:
            return "cosine of the relative phase"
        return "magnetisation (n1 - n2)/(n1 + n2)" + (", negated" if self.sign < 0 else "")

    @property
    def symbol(self) -> str:
        """Figures call the local value this, in LaTeX."""
        return {0: r"\cos(\varphi/\varphi_0)", 1: "Z", -1: "-Z"}[self.sign]

    def pointer(self, psi: Array) -> Array:
        """Return a complex number at each site, whose angle has the local value as its cosine.

        Its size is a density: √(n₁n₂), or for the magnetisation (n₁ + n₂)/2.
        """
        if not self.sign:
            return coherence(psi)
        first, second = np.abs(psi.astype(complex))
        return np.asarray(self.sign * (first**2 - second**2) / 2 + 1j * first * second)

    def local(self, psi: Field) -> Reals:
        """Return the value at each site, or 0 where there are no atoms."""
        z = self.pointer(psi)
        return np.asarray(z.real / (np.abs(z) + 1e-300))

    def mean(self, psi: Field, trapped: bool = False) -> float:
        """Return the mean, which is weighted by density but for ⟨cos⟩ with no trap."""
        if not self.sign:
            return mean_cos_phase(psi, trapped)
        z = self.pointer(psi)
        return float(z.real.sum() / (np.abs(z).sum() + 1e-300))


def order_of(case: Case) -> Order:
    system, final = case.system, case.final_system
    if case.parameters.evolution.order_parameter == "cos":
        mass = false_vacuum_mass(final)
        period = math.pi / mass if mass else 0.0
        return Order(0, 1.0 if system.in_phase else -1.0, period, decays=not system.in_phase)
    first = start = _imbalance(system)
    if case.cloud:
        atoms = np.sum(case.cloud.background.reshape(2, -1) ** 2, axis=1)
        start = float((atoms[0] - atoms[1]) / atoms.sum())
    sign, last, gap = 1 if first < -1e-12 else -1, first, 0.0
    with suppress(SettingError):
        last, gap = _imbalance(final), spin_gap(final)
    # A cloud is taken to move as far in a protocol as the uniform gas does.
    resting, period = sign * (start + last - first), 2 * math.pi / gap if gap > 1e-6 else 0.0
    return Order(sign, resting, period, decays=system.background in ("up", "down"))


def _imbalance(system: System) -> float:
    return float(ring_background(system)[0][0] ** 2 - 1)
