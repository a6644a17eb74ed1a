"""What the code units m = ξ = c = ħ = gn = 1 are in SI."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from scipy.constants import atomic_mass, hbar, k, value

from mpifvd.errors import InputError, SettingError
from mpifvd.parameters.quantities import Quantity, to_si
from mpifvd.units import Units

PAPER_SCATTERING_LENGTH = 60.24 * value("Bohr radius")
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
"""These are the bosonic alkalis, with their masses in u."""


@dataclass(frozen=True)
class Atom:
    """An isotope, with its mass in kg and the mean scattering length a within a species in m."""

    name: str
    mass: float
    scattering_length: float

    def coupling(self, dimensions: int, trap_frequency: float) -> float:
        """Return g, where a tight trap of this angular frequency holds any other axes.

        It is 4πħ²a/m in a box. Each tight axis divides it by √(2πħ/mω), so a line has 2ħωa.
        """
        width = math.sqrt(2 * math.pi * hbar / (self.mass * trap_frequency))
        free = 4 * math.pi * hbar**2 * self.scattering_length / self.mass
        return float(free / width ** (3 - dimensions))


def find_atom(name: str | None, mass: Quantity, scattering_length: Quantity) -> Atom:
    """Find an atom by name, such as "Rb-87" or "87Rb", or by mass. The default is the paper's."""
    if name is not None and mass is not None:
        raise InputError("atom and mass were both given. Give one.")
    name, kilograms = atom_mass(name, mass)
    if scattering_length is None and name != PAPER_ATOM:
        raise InputError(
            f"the scattering length is known only for {PAPER_ATOM} at the paper's field. Give "
            'yours, as in "100 a0".'
        )
    length = PAPER_SCATTERING_LENGTH if scattering_length is None else scattering_length
    return Atom(name, kilograms, to_si(length, "scattering length"))


def atom_mass(name: str | None, mass: Quantity, section: str = "") -> tuple[str, float]:
    """Return an isotope's usual name and its mass in kg. An error names the `section`."""
    if mass is not None:
        return "custom", to_si(mass, "mass", key=f"{section}mass")
    name = name or PAPER_ATOM
    element, number = re.sub(r"[\W\d_]", "", name).capitalize(), re.sub(r"\D", "", name)
    if (isotope := f"{element}-{number}") not in ATOMS:
        problem = f'= "{name}" is not one of {", ".join(ATOMS)}. Give its mass.'
        raise SettingError(f"{section}atom", problem)
    return isotope, ATOMS[isotope] * atomic_mass


@dataclass(frozen=True)
class Scales:
    """The code units in SI, which follow from the atom's mass m and the healing length ξ in m."""

    atom: Atom
    healing_length: float

    @property
    def speed(self) -> float:
        """The speed of sound c = ħ/mξ, in m/s."""
        return hbar / (self.atom.mass * self.healing_length)

    @property
    def time(self) -> float:
        """The unit of time ξ/c, in s."""
        return self.healing_length / self.speed

    @property
    def energy(self) -> float:
        """The interaction energy gn = ħc/ξ, in J."""
        return hbar / self.time

    @property
    def temperature(self) -> float:
        """The unit of temperature gn/k_B, in K: the paper's Eq. (27)."""
        return self.energy / k

    def units(self, dimensions: int) -> Units:
        sizes = 1e6 * self.healing_length, 1e3 * self.time, 1e9 * self.temperature
        length, time, temperature = (float(f"{size:.12g}") for size in sizes)
        return Units(length, time, temperature, dimensions)

    def confinement(self, nbar: float) -> float:
        """Return the transverse trap's quantum over the interaction energy, ħω⊥/gn.

        On a line g = 2ħω⊥a, where a is the scattering length, so the ratio is ξ/(2an̄).
        """
        return self.healing_length / (2 * self.atom.scattering_length * nbar)


def scales_of(atom: Atom, healing_length: Quantity) -> Scales:
    """Return the scales for a healing length, by default the paper's 80 scattering lengths."""
    a = atom.scattering_length
    given = "80 a" if healing_length is None else healing_length
    return Scales(atom, to_si(given, "healing length", {"a": a}))


def healing_length_at_energy(atom: Atom, energy: float) -> float:
    """Return ξ = ħ/√(mgn) for the interaction energy gn."""
    return float(hbar / math.sqrt(atom.mass * energy))


def healing_length_at_density(
    atom: Atom, coupling: float, density: Callable[[float], float]
) -> float:
    """Solve for ξ where the density n depends on it, as in a box whose sides are given in ξ."""
    trial = 1e-6
    sides = round(math.log2(density(trial) / density(2 * trial)))
    if sides == 2:
        raise SettingError(
            "lattice.length", 'needs a unit, as in "60 um", for the atom number to fix the units.'
        )
    ratio = healing_length_at_energy(atom, coupling * density(trial)) / trial
    return float(trial * ratio ** (2 / (2 - sides)))


def cautions(scales: Scales, length: float, states: list[tuple[float, float]]) -> list[str]:
    """Return a caution for each way in which a line of this length, in ξ, leaves the model.

    Each of `states` is a density n̄ and a temperature T̄ in code units.
    """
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
