"""The initial states. The schema, the samplers, the checks and the analysis all read this table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.parameters.values import Sampling


def thermal_enhancement(frequency: Reals, temperature: float) -> Reals:
    """Return coth(ω/2T), the factor by which heat raises a mode's power: the paper's Eq. (26)."""
    if temperature == 0:
        return np.ones_like(frequency)
    return np.asarray(1 / np.tanh(frequency / (2 * temperature)))


@dataclass(frozen=True)
class State:
    """A state gives each normal mode a complex Gaussian amplitude a."""

    label: str
    """Figures call it this."""
    power: Callable[[Reals, float], Reals] = thermal_enhancement
    """This gives 2⟨|a|²⟩ from the modes' frequencies and the temperature. It is 1 in the vacuum."""
    squeezed: bool = True
    """Whether the modes have their Bogoliubov coefficients, and not u = 1 and v = 0."""
    correlated: bool = True
    """Whether the waves k and −k keep their correlation. A trap has no such waves to drop it."""
    classical: bool = False
    """Whether it is a classical field's equilibrium, in which the uniform mode has noise too."""
    fit_window: tuple[float, float] = (0.5, 0.01)
    """By default the rate is fitted between these survival probabilities."""

    @property
    def default_sampling(self) -> Sampling:
        return "density-phase" if self.classical else "linear"

    @property
    def has_phase(self) -> bool:
        """Whether its long waves are a wandering phase at a nearly constant density.

        Any other state is defined as noise in ψ itself, with as much in one quadrature as in the
        other, so linear sampling is exact for it.
        """
        return self.squeezed and self.correlated


STATES = {
    "vacuum": State("vacuum"),
    # White noise takes longer to settle into a steady decay.
    "white": State("white noise", squeezed=False, fit_window=(0.2, 0.01)),
    "uncorrelated": State("uncorrelated", correlated=False),
    "classical": State("classical", lambda frequency, heat: 2 * heat / frequency, classical=True),
}
FILE = "file"
"""A case has this in place of a state's name if `initial.file` gives its fields."""


def state_named(name: str) -> State:
    return State("fields from a file") if name == FILE else STATES[name]


def listing(wanted: Callable[[State], bool] = lambda _: True) -> str:
    """List the names of some states in words."""
    *others, last = (f'"{name}"' for name, state in STATES.items() if wanted(state))
    return f"{', '.join(others)} or {last}"
