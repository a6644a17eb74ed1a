"""The one rule for which time steps are stable.

A ripple of kinetic energy K = k²/2 on a condensate with sound speed √c has the frequency
ω = √(K(K + 2c)). A split step of length h drives it, and it grows once ωh reaches an edge at or
below π. The edge is where a Floquet multiplier of the linearised step leaves the unit circle, or
where the two meet at −1. For Strang's scheme that is Kh + 2 arctan(ch) = π. The other schemes have
no such formula, so the edges are tabulated, and a test works them out from each scheme's weights.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpifvd.parameters.values import Lattice, SchemeName

_LONGEST_DEFAULT_STEP = 1 / 16
"""Longer steps move decay times even where they are stable."""
MARGIN = 0.9
"""A step that the program chooses stays this far inside a limit."""

_INTERACTION_ANGLES = (0.0, 0.1, 0.25, 0.5, 0.8, 0.85, 1.25, 2.0, 4.0, 10.0)
_EDGES: dict[SchemeName, tuple[float, ...]] = {
    "strang": (3.14, 3.03, 2.88, 2.66, 2.45, 2.42, 2.27, 2.11, 2.02, 2.00),
    "gradient": (3.14, 3.04, 2.91, 2.74, 2.61, 2.59, 2.48, 2.37, 2.31, 2.28),
    "gradient-processed": (3.14, 3.04, 2.91, 2.74, 2.61, 2.59, 2.48, 2.37, 2.31, 2.28),
    "yoshida4": (3.14, 3.11, 3.12, 3.22, 3.35, 1.79, 1.41, 1.26, 1.19, 1.18),
    "yoshida6": (3.14, 3.13, 3.09, 2.98, 2.82, 2.79, 2.63, 2.43, 2.30, 2.26),
    "yoshida8": (3.14, 3.11, 3.06, 2.95, 2.79, 2.77, 2.61, 2.50, 2.09, 2.01),
    "blanes-moan4": (3.14, 3.13, 3.13, 3.12, 3.12, 3.12, 3.12, 3.12, 3.12, 3.12),
    "blanes-moan6": (3.14, 3.13, 3.13, 3.13, 3.13, 3.13, 3.13, 3.13, 3.13, 3.13),
}
"""These are the largest stable ωh at each ch in `_INTERACTION_ANGLES`, rounded down."""


@dataclass(frozen=True)
class StepLimit:
    """The step is limited by a lattice, a scheme, and the state that they evolve."""

    lattice: Lattice
    scheme: SchemeName
    sound_speed_squared: float = 0.0
    """c is that of the faster sound, where the gas is densest. It is 1 in the ideal mixture."""
    trap_height: float = 0.0
    """This is the range of the potential V. A step h sees V modulo 2π/h, so high walls leak."""
    tail_height: float = 0.0
    """The cloud's tail reaches this far above the chemical potential, which adds to K there."""
    damping: float = 0.0
    """This is a bath's γ."""
    detuning: float = 0.0
    """This is the largest |Δ|. It adds to K where atoms change species."""

    @property
    def kinetic_energy(self) -> float:
        """This is K of the shortest wave, which an odd number of sites puts short of Nyquist."""
        axes = zip(self.lattice.sites, self.lattice.lengths, strict=True)
        return sum((2 * math.pi * (sites // 2) / length) ** 2 for sites, length in axes) / 2

    @property
    def aliasing_step(self) -> float:
        """From this step on, the kinetic energy or the potential alone turns a phase through π.

        A detuning is allowed a quarter of that, at which Strang's scheme has the coupling 3% wrong.
        """
        fastest = max(self.lattice.largest_wavenumber**2 / 2, self.trap_height, 4 * self.detuning)
        return math.pi / fastest

    def bath_objection(self, dt: float) -> str:
        """Say why a bath cannot take this step, or return "" if it can."""
        if (
            dt * self.damping * (2 * self.sound_speed_squared + self.trap_height + self.detuning)
            > 1
        ):
            return "bath.damping acts within a single step"
        # Nearer to π, the waves that `solver.bath` reverses in a wall resonate with the cloud.
        if self.damping and dt * self.trap_height > math.pi / 2:
            height = f"the trap's height, {self.trap_height:.4g}"
            return f"in a bath, dt times {height}, must stay below pi/2"
        return ""

    def is_stable(self, dt: float) -> bool:
        kinetic, c = self.kinetic_energy, self.sound_speed_squared
        edge = float(np.interp(c * dt, _INTERACTION_ANGLES, _EDGES[self.scheme]))
        # A step this coarse for the wall couples the waves on top of it to those in the cloud.
        leaks = dt * self.trap_height > math.pi / 2
        return (
            dt < self.aliasing_step
            and not self.bath_objection(dt)
            and dt * math.sqrt(kinetic * (kinetic + 2 * c)) < edge
            and dt * (kinetic + self.tail_height + self.detuning) < math.pi
            and not (leaks and dt * (2 * kinetic + self.trap_height) >= 2 * math.pi)
        )

    def stable_step(self, dt: float) -> float:
        """Return the step `dt`, halved until it is stable."""
        while not self.is_stable(dt):
            dt /= 2
        return dt

    def accurate_step(self) -> float:
        """Return the longest power of two that is accurate, and well clear of aliasing."""
        return min(_LONGEST_DEFAULT_STEP, 2.0 ** math.floor(math.log2(MARGIN * self.aliasing_step)))

    def default_step(self) -> float:
        return self.stable_step(self.accurate_step())
