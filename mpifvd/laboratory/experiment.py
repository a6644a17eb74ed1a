"""The one-dimensional experiment in laboratory units: the paper's Table I, or a user's own.

N atoms of each species, of mass m and scattering length a, fill a box of length L in a transverse
trap of angular frequency ω⊥. Then g = 2ħω⊥a, n = N/L and ξ = ħ/√(mgn). Holding Nω⊥ fixed holds gn
and ξ fixed while n̄ = nξ varies, which is the protocol for scanning n̄.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpifvd.errors import InputError, warn
from mpifvd.laboratory import feshbach
from mpifvd.parameters.quantities import Quantity, to_si
from mpifvd.parameters.reading import validate
from mpifvd.parameters.scales import (
    PAPER_ATOM,
    Atom,
    Scales,
    cautions,
    find_atom,
    healing_length_at_density,
    scales_of,
)
from mpifvd.parameters.values import System
from mpifvd.physics.hamiltonian import false_vacuum_mass
from mpifvd.physics.potential import cross_section

_PAPER_NBAR = (10, 20, 30, 40, 50)


@dataclass(frozen=True)
class ScanPoint:
    """What to set in the laboratory for one value of n̄.

    Attributes:
        nbar: The number n̄ = nξ of atoms of each species per healing length.
        atom_number: The number N of atoms of each species.
        density: The density n of each species, in 1/m.
        trap_frequency: The transverse trap's frequency ω⊥/2π, in Hz.
        interaction_strength: The one-dimensional coupling g, in J m.
        confinement: The ratio ħω⊥/gn. The gas is one-dimensional only where it is above 1.
        coherence_temperature: The temperature above which the phase is not coherent across the
            box, in K.
        nbar_in_three_dimensions: The `initial.nbar`, per ξ³, of the same gas in a run whose
            `trap.transverse_frequency` is `confinement`.
    """

    nbar: float
    atom_number: float
    density: float
    trap_frequency: float
    interaction_strength: float
    confinement: float
    coherence_temperature: float
    nbar_in_three_dimensions: float


@dataclass(frozen=True)
class Experiment:
    """A one-dimensional experiment in SI units, as `lab` returns it.

    Attributes:
        atom: The isotope, such as "K-41", or "custom" if it was given by its mass.
        mass: The atom's mass m, in kg.
        scattering_length: The scattering length a within each species, in m.
        healing_length: The healing length ξ = ħ/√(mgn), in m. It is the code's unit of length.
        box_length: The length L of the box, in m.
        energy_scale: The interaction energy gn, in J. It is the code's unit of energy.
        temperature_scale: The code's unit of temperature gn/k_B, in K.
        time_scale: The code's unit of time ħ/gn, in s.
        sound_speed: The speed of sound c = √(gn/m), in m/s.
        sound_crossing_time: The time L/c, in s.
        epsilon: The mean coupling between the species, ε = ħν₀/gn.
        lambda_: The dimensionless amplitude λ of the coupling's modulation.
        mean_coupling: The mean coupling ν₀, as an angular frequency in rad/s.
        modulation_amplitude: The modulation's amplitude λω√(ε/2), in rad/s.
        modulation_frequency: The modulation's frequency ω/2π, in Hz.
        false_vacuum_mass: The mass m√(4ε(λ² − 1)) of the relative phase's quanta, in kg. It is 0
            if there is no false vacuum.
        temperature: The temperature of the gas, in K.
        scan: One `ScanPoint` for each n̄, with the atom number and trap frequency that give it.
        feshbach: What the magnetic field's noise does to the scattering between the species. It is
            None for any atom but potassium-41.
        warnings: A sentence for each way in which the experiment leaves the model.
    """

    atom: str
    mass: float
    scattering_length: float
    healing_length: float
    box_length: float
    energy_scale: float
    temperature_scale: float
    time_scale: float
    sound_speed: float
    sound_crossing_time: float
    epsilon: float
    lambda_: float
    mean_coupling: float
    modulation_amplitude: float
    modulation_frequency: float
    false_vacuum_mass: float
    temperature: float
    scan: tuple[ScanPoint, ...]
    feshbach: feshbach.FieldBudget | None
    warnings: tuple[str, ...]


def lab(
    *,
    atom: str | None = None,
    mass: Quantity = None,
    scattering_length: Quantity = None,
    healing_length: Quantity = None,
    box_length: Quantity = "500 xi",
    trap_frequency: Quantity = None,
    atom_number: float | None = None,
    nbar: float | Iterable[float] | None = None,
    temperature: Quantity = 0.0,
    field_noise: Quantity = None,
    epsilon: float = System.epsilon,
    lambda_: float = System.lambda_,
    omega: float = System.omega,
) -> Experiment:
    """Work out a one-dimensional experiment in SI units. By default it is the paper's Table I.

    The scales follow from the healing length, or else from the trap frequency and the atom number.
    A quantity is text such as "3 kHz", a pint quantity, or a plain number in SI.

    Args:
        atom: A bosonic alkali, such as "Rb-87" or "87Rb". The default is "K-41".
        mass: The mass of any other atom, such as "40.96 u", in place of `atom`.
        scattering_length: The scattering length a within each species, such as "100 a0". It is
            needed for any atom but potassium-41, whose default is 60.24 Bohr radii.
        healing_length: The healing length ξ, such as "0.255 um". The default is "80 a".
        box_length: The length of the box, such as "127.5 um" or "500 xi".
        trap_frequency: The transverse trap's frequency, such as "3 kHz" or "1.9e4 rad/s". A plain
            number is in rad/s. It needs `atom_number`, and takes the place of `healing_length`.
        atom_number: The number of atoms of each species. Its n̄ comes first in the scan.
        nbar: One or more values of n̄, the number of atoms of each species per healing length.
            With neither this nor `atom_number`, they are 10, 20, 30, 40 and 50.
        temperature: The temperature of the gas, such as "10 nK".
        field_noise: How far the magnetic field strays, such as "1.4 mG", for potassium-41 only.
            The default is "2 ppm".
        epsilon: The mean coupling ε between the species, in units of the interaction energy gn.
        lambda_: The dimensionless amplitude λ of the coupling's modulation.
        omega: The modulation's angular frequency ω, in units of gn/ħ.

    Returns:
        The experiment. Each of its `warnings` is also issued as a `StudyWarning`.

    Raises:
        InputError: A quantity has the wrong unit or is out of range, or the arguments conflict.
    """
    species = find_atom(atom, mass, scattering_length)
    validate({"physics.epsilon": epsilon, "physics.lambda": lambda_, "physics.omega": omega})
    if trap_frequency is not None:
        if healing_length is not None or atom_number is None:
            raise InputError(
                "the trap frequency and the atom number together fix the healing length. Give "
                "both of them, and no healing length."
            )
        scales = Scales(species, _healing_length(species, trap_frequency, atom_number, box_length))
    else:
        scales = scales_of(species, healing_length)
    xi, time = scales.healing_length, scales.time
    box = _box(box_length, xi)
    kelvin = to_si(temperature, "temperature", zero_allowed=True)
    densities = _densities(nbar, atom_number, box / xi)
    system = System(epsilon, lambda_, omega)
    notes = cautions(scales, box / xi, [(n, kelvin / scales.temperature) for n in densities])
    if not false_vacuum_mass(system):
        notes.append("there is no false vacuum: it needs lambda above 1 and epsilon above 0.")
    field = _field_budget(species, field_noise)
    if field and field.field_noise > field.field_noise_allowed:
        notes.append(
            f"the field's noise lets |a12| reach {field.largest_g12:.1%} of a. For "
            f"{feshbach.TOLERATED_SHARE:.0%}, hold the field to "
            f"{field.field_noise_allowed / feshbach.GAUSS * 1e3:.2g} mG."
        )
    for note in notes:
        warn(note)
    return Experiment(
        atom=species.name,
        mass=species.mass,
        scattering_length=species.scattering_length,
        healing_length=xi,
        box_length=box,
        energy_scale=scales.energy,
        temperature_scale=scales.temperature,
        time_scale=time,
        sound_speed=scales.speed,
        sound_crossing_time=box / scales.speed,
        epsilon=epsilon,
        lambda_=lambda_,
        mean_coupling=epsilon / time,
        modulation_amplitude=lambda_ * omega * math.sqrt(epsilon / 2) / time,
        modulation_frequency=omega / (2 * math.pi * time),
        false_vacuum_mass=false_vacuum_mass(system) * species.mass,
        temperature=kelvin,
        scan=tuple(_scan_point(scales, box / xi, n) for n in densities),
        feshbach=field,
        warnings=tuple(notes),
    )


def _box(given: Quantity, xi: float) -> float:
    return to_si(given, "box length", {"xi": xi})


def _count(number: float, name: str) -> float:
    if isinstance(number, bool) or not 1e-9 <= number <= 1e15:
        raise InputError(f"{name} = {number:g} must be a positive number, at most 1e15.")
    return float(number)


def _healing_length(atom: Atom, frequency: Quantity, number: float, box: Quantity) -> float:
    coupling = atom.coupling(1, to_si(frequency, "trap frequency"))
    number = _count(number, "atom number")
    return healing_length_at_density(atom, coupling, lambda xi: number / _box(box, xi))


def _densities(
    nbar: float | Iterable[float] | None, atom_number: float | None, length: float
) -> list[float]:
    """List the atom number's n̄, if one was given, and then those to scan. `length` is in ξ."""
    own = [] if atom_number is None else [_count(atom_number, "atom number") / length]
    if nbar is None:
        return own or [float(n) for n in _PAPER_NBAR]
    values = nbar if isinstance(nbar, Iterable) else np.atleast_1d(nbar)
    if not (found := own + [_count(n, "nbar") for n in values]):
        raise InputError("nbar must hold at least one value.")
    return found


def _scan_point(scales: Scales, length: float, nbar: float) -> ScanPoint:
    density = nbar / scales.healing_length
    return ScanPoint(
        nbar=nbar,
        atom_number=nbar * length,
        density=density,
        trap_frequency=scales.confinement(nbar) / (2 * math.pi * scales.time),
        interaction_strength=scales.energy / density,
        confinement=scales.confinement(nbar),
        coherence_temperature=nbar / length * scales.temperature,
        nbar_in_three_dimensions=nbar / cross_section(scales.confinement(nbar), dimensions=3),
    )


def _field_budget(atom: Atom, noise: Quantity) -> feshbach.FieldBudget | None:
    if atom.name != PAPER_ATOM:
        if noise is not None:
            raise InputError(f"field noise applies only to {PAPER_ATOM}'s resonance. Remove it.")
        return None
    zero = feshbach.ZERO_CROSSING
    given = feshbach.DEMONSTRATED_STABILITY * zero if noise is None else noise
    tesla = to_si(given, "field noise", {"ppm": 1e-6 * zero}, zero_allowed=True)
    if tesla >= feshbach.WIDTH:
        raise InputError(
            f'field noise = "{noise}" reaches the pole of the resonance, where a12 diverges. It '
            f"must be well below {feshbach.WIDTH / feshbach.GAUSS * 1e3:.4g} mG."
        )
    return feshbach.field_budget(tesla, atom.scattering_length)
