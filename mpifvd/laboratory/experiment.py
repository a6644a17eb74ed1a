"""The one-dimensional experiment in laboratory units: the paper's Table I, or a user's own.

With g = 2ħω⊥a, n = N/L and ξ = ħ/√(mgn), holding Nω⊥ fixed holds gn and ξ fixed while n̄ = nξ
varies. That is the protocol for scanning n̄.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.constants import hbar

from mpifvd.errors import InputError, StudyWarning
from mpifvd.laboratory import feshbach
from mpifvd.laboratory.quantities import Quantity, angular_frequency, split, to_si
from mpifvd.laboratory.scales import PAPER_ATOM, Atom, Scales, cautions, find_atom, scales_of
from mpifvd.parameters.reading import validate
from mpifvd.parameters.values import System
from mpifvd.physics.hamiltonian import false_vacuum_mass

_PAPER_NBAR = (10, 20, 30, 40, 50)


@dataclass(frozen=True)
class ScanPoint:
    """What to set for one n̄, in SI."""

    nbar: float
    atom_number: float
    """Of each species."""
    density: float
    trap_frequency: float
    """ω⊥/2π, in Hz."""
    interaction_strength: float
    """g."""
    confinement: float
    """ħω⊥/gn."""
    coherence_temperature: float


@dataclass(frozen=True)
class Experiment:
    """In SI. `mean_coupling` (ν₀) and `modulation_amplitude` are angular frequencies."""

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
    """ω/2π, in Hz."""
    false_vacuum_mass: float
    temperature: float
    scan: tuple[ScanPoint, ...]
    feshbach: feshbach.FieldBudget | None
    """For potassium-41 only."""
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
    """The experiment, from its healing length or from its trap frequency and atom number.

    A quantity is text such as "3 kHz", a pint quantity, or a plain number in SI. `epsilon`,
    `lambda_` and `omega` are in code units. Each of `warnings` is also a `StudyWarning`.
    """
    species = find_atom(atom, mass, scattering_length)
    validate({"physics.epsilon": epsilon, "physics.lambda": lambda_, "physics.omega": omega})
    if trap_frequency is not None:
        if healing_length is not None or atom_number is None:
            raise InputError(
                "the trap frequency and the atom number together fix the healing length. Give "
                "both of them, and no healing length."
            )
        healing_length = _healing_length(species, trap_frequency, atom_number, box_length)
    scales = scales_of(species, healing_length)
    xi, time = scales.healing_length, scales.time
    box = _box(box_length, xi)
    kelvin = to_si(temperature, "temperature", "K", "10 nK", zero_allowed=True)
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
        warnings.warn(note, StudyWarning, stacklevel=2)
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
    return to_si(given, "box length", "m", "127.5 um", {"xi": xi})


def _count(number: float, name: str) -> float:
    if isinstance(number, bool) or not 1e-9 <= number <= 1e15:
        raise InputError(f"{name} = {number:g} must be a positive number, at most 1e15.")
    return float(number)


def _healing_length(atom: Atom, frequency: Quantity, number: float, box: Quantity) -> float:
    """From ξ² = ħL/(2mω⊥aN), where L may itself be given in ξ."""
    omega = angular_frequency(frequency, "trap frequency")
    reach = hbar / (2 * atom.mass * omega * atom.scattering_length * _count(number, "atom number"))
    in_xi = isinstance(box, str) and split(box, "box length", "127.5 um")[1] == "xi"
    return reach * _box(box, 1.0) if in_xi else math.sqrt(reach * _box(box, 1.0))


def _densities(
    nbar: float | Iterable[float] | None, atom_number: float | None, length: float
) -> list[float]:
    """The user's own n̄ first, if there is one, and then those to scan."""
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
    )


def _field_budget(atom: Atom, noise: Quantity) -> feshbach.FieldBudget | None:
    if atom.name != PAPER_ATOM:
        if noise is not None:
            raise InputError(f"field noise applies only to {PAPER_ATOM}'s resonance. Remove it.")
        return None
    zero = feshbach.ZERO_CROSSING
    given = feshbach.DEMONSTRATED_STABILITY * zero if noise is None else noise
    tesla = to_si(given, "field noise", "T", "1.4 mG", {"ppm": 1e-6 * zero}, zero_allowed=True)
    if tesla >= feshbach.WIDTH:
        raise InputError(
            f'field noise = "{noise}" reaches the pole of the resonance, where a12 diverges. It '
            f"must be well below {feshbach.WIDTH / feshbach.GAUSS * 1e3:.4g} mG."
        )
    return feshbach.field_budget(tesla, atom.scattering_length)
