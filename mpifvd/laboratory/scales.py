"""What the code units m = ξ = c = ħ = gn = 1 are in SI."""

import re
from dataclasses import dataclass

from scipy.constants import atomic_mass, hbar, k

from mpifvd.errors import InputError
from mpifvd.laboratory.feshbach import BACKGROUND_LENGTH
from mpifvd.laboratory.quantities import Quantity, to_si

PAPER_ATOM = "K-41"
ATOMS = {
    "Li-7": 7.016003,
    "Na-23": 22.989769,
    "K-39": 38.963706,
    "K-41": 40.961825,
    "Rb-85": 84.911790,
    "Rb-87": 86.909181,
    "Cs-133": 132.905452,
}
"""The bosonic alkalis, with their masses in u."""


@dataclass(frozen=True)
class Atom:
    name: str
    mass: float
    scattering_length: float


def find_atom(name: str | None, mass: Quantity, scattering_length: Quantity) -> Atom:
    """An atom by name, such as "Rb-87" or "87Rb", or by its mass. By default the paper's."""
    if name is not None and mass is not None:
        raise InputError("atom and mass were both given. Give one.")
    if mass is None:
        name = _isotope(name or PAPER_ATOM)
        kilograms = ATOMS[name] * atomic_mass
    else:
        name, kilograms = "custom", to_si(mass, "mass", "kg", "40.96 u")
    if scattering_length is None and name != PAPER_ATOM:
        raise InputError(
            f"the scattering length is known only for {PAPER_ATOM} at the paper's field. Give "
            'yours, as in "100 a0".'
        )
    length = BACKGROUND_LENGTH if scattering_length is None else scattering_length
    return Atom(name, kilograms, to_si(length, "scattering length", "m", "60.24 a0"))


def _isotope(name: str) -> str:
    element, number = re.sub(r"[\W\d_]", "", name).capitalize(), re.sub(r"\D", "", name)
    if (isotope := f"{element}-{number}") not in ATOMS:
        raise InputError(f'atom = "{name}" is not one of {", ".join(ATOMS)}. Give its mass.')
    return isotope


@dataclass(frozen=True)
class Scales:
    atom: Atom
    healing_length: float

    @property
    def speed(self) -> float:
        return hbar / (self.atom.mass * self.healing_length)

    @property
    def time(self) -> float:
        return self.healing_length / self.speed

    @property
    def energy(self) -> float:
        """gn."""
        return hbar / self.time

    @property
    def temperature(self) -> float:
        return self.energy / k

    def confinement(self, nbar: float) -> float:
        """ħω⊥/gn = ξ/(2an̄) on a line, since g = 2ħω⊥a."""
        return self.healing_length / (2 * self.atom.scattering_length * nbar)


def scales_of(atom: Atom, healing_length: Quantity) -> Scales:
    """By default ξ is the paper's 80 scattering lengths."""
    a = atom.scattering_length
    given = 80 * a if healing_length is None else healing_length
    return Scales(atom, to_si(given, "healing length", "m", "0.255 um", {"a": a}))


def cautions(scales: Scales, length: float, states: list[tuple[float, float]]) -> list[str]:
    """Where a line of this length, in ξ, leaves the model at these (n̄, T̄)."""
    found = []
    if thick := {nbar for nbar, _ in states if scales.confinement(nbar) <= 1 + 1e-9}:
        found.append(
            f"hbar omega_perp is not above gn at nbar = {_listing(thick)} (their ratio falls to "
            f"{scales.confinement(max(thick)):.3g}), so transverse modes can be excited and the "
            f"gas is not one-dimensional. Keep nbar below {scales.confinement(1):.3g}, or "
            "lengthen the healing length."
        )
    if hot := {nbar for nbar, heat in states if heat >= nbar / length * (1 - 1e-9)}:
        limit = min(hot) / length * scales.temperature
        found.append(
            f"the temperature is past phase coherence at nbar = {_listing(hot)}, where the "
            f"relativistic analogy fails. Cool below {limit * 1e9:.3g} nK, raise nbar, or shorten "
            "the box."
        )
    return found


def _listing(values: set[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in sorted(values))
