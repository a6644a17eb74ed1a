"""From settings with [laboratory] to code units, and from `Parameters` back to the laboratory's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mpifvd.errors import SettingError
from mpifvd.parameters.declaration import as_typed
from mpifvd.parameters.quantities import has_unit, to_si
from mpifvd.parameters.scales import (
    Atom,
    Scales,
    atom_mass,
    healing_length_at_density,
    healing_length_at_energy,
)
from mpifvd.parameters.schema import SETTINGS, LaboratorySection, Parameters
from mpifvd.units import Unit, Units

_AGREEMENT = 1e-7
"""Two settings may fix one thing if they agree so well, as those of `Parameters.settings` do."""


def units_of(parameters: Parameters) -> Units | None:
    """Return the sizes of the study's code units, if it has [laboratory]."""
    scales = scales_in(parameters.laboratory)
    return scales.units(len(parameters.lattice.length)) if scales else None


def scales_in(section: LaboratorySection) -> Scales | None:
    """Return the scales of a section that has its healing length, as a loaded one does."""
    if not section.healing_length:
        return None
    atom, key = _atom(section), "laboratory.healing_length"
    own = {"a": atom.scattering_length} if section.scattering_lengths else {}
    return Scales(atom, to_si(section.healing_length, "healing length", own, key=key))


def in_code_units(settings: Mapping[str, Any], unitless: Parameters) -> dict[str, Any]:
    """Return the settings that have quantities as numbers, and add those that [laboratory] fixes.

    `unitless` has the same settings, checked, but without any that hold a quantity.
    """
    section, found = unitless.laboratory, dict(settings)
    sources: dict[str, str] = {}

    def fix(name: str, values: Sequence[float], by: str) -> None:
        if name in found:
            have = _entries(SETTINGS[name].value_in(unitless) if name in settings else found[name])
            _require_agreement(have, values, sources.get(name, name), by)
        else:
            found[name], sources[name] = as_typed(tuple(map(_rounded, values))), by

    for one, other in (("atom", "mass"), ("density", "atom_number")):
        if getattr(section, one) and getattr(section, other):
            raise _clash(f"laboratory.{other}", f"laboratory.{one}")
    lengths = _entries(settings.get("lattice.length", unitless.lattice.length))
    dimensions = len(lengths)
    _check_geometry(unitless, settings, dimensions)
    scales = _scales(section, lengths)
    found.setdefault("laboratory.healing_length", _micrometres(scales.healing_length))
    for name, value in settings.items():
        if not name.startswith("laboratory.") and holds_quantity(name, value):
            numbers = [
                code_number(one, SETTINGS[name].unit, scales, name) for one in _entries(value)
            ]
            found[name] = numbers if isinstance(value, list | tuple) else numbers[0]

    if section.scattering_lengths:
        for key, a in zip(("g11", "g12", "g22"), _scattering_lengths(section), strict=True):
            mean = scales.atom.scattering_length
            fix(f"physics.{key}", [a / mean], "laboratory.scattering_lengths")
    xi = scales.healing_length
    if densities := _densities(section, lengths, xi):
        fix("initial.nbar", [n * xi**dimensions for n in densities], _density_key(section))
    if traps := _trap_frequencies(section, dimensions):
        nbar = [scales.energy / scales.atom.coupling(dimensions, w) * xi**dimensions for w in traps]
        by = "scattering_lengths" if dimensions == 3 else "trap_frequency"
        scale = "energy_scale" if section.energy_scale else "healing_length"
        fix("initial.nbar", nbar, f"laboratory.{by} with laboratory.{scale}")

    # The Rabi frequency is twice the coupling ν = ε + λω√(ε/2) cos ωt.
    if rabi := _frequencies(section, "rabi_frequency"):
        fix("physics.epsilon", [w / 2 * scales.time for w in rabi], "laboratory.rabi_frequency")
    if amplitudes := _frequencies(section, "rabi_modulation"):
        fix("physics.lambda", _lambdas(amplitudes, found, scales), "laboratory.rabi_modulation")
    return found


def holds_quantity(name: str, value: Any) -> bool:
    """Whether this is a setting with a unit, and its value has one too."""
    return bool(SETTINGS[name].unit) and any(map(has_unit, _entries(value)))


def code_number(entry: Any, unit: Unit, scales: Scales, key: str) -> Any:
    """Return a quantity as a number in the code's `unit`. What has no unit is left as it is."""
    if not has_unit(entry):
        return entry
    if unit == "g":
        raise SettingError(key, "is a ratio. Lengths go in laboratory.scattering_lengths.")
    kind, size = {
        "ξ": ("length", scales.healing_length),
        "1/ξ": ("wavenumber", 1 / scales.healing_length),
        "ξ/c": ("time", scales.time),
        "c/ξ": ("frequency", 1 / scales.time),
        "gn": ("energy", scales.energy),
        "gn/ħ": ("energy", scales.energy),
        "s": ("time", 1.0),
    }[unit]
    own = {"xi": size} if kind == "length" else {}
    return _rounded(to_si(entry, kind, own, key=key) / size)


def _check_geometry(unitless: Parameters, settings: Mapping[str, Any], dimensions: int) -> None:
    section = unitless.laboratory
    if dimensions > 3:
        raise SettingError("lattice.length", "must have one entry for each of up to three axes.")
    if dimensions == 3 and section.trap_frequency:
        raise SettingError(
            "laboratory.trap_frequency",
            "confines the axes that the lattice lacks, and a box lacks none. Remove it, or give "
            "trap.transverse_frequency.",
        )
    if section.atom_number and (unitless.trap.is_used or "trap.transverse_frequency" in settings):
        raise SettingError(
            "laboratory.atom_number",
            "needs a uniform gas. In a trap, give laboratory.density, at the peak. The result then "
            "has the atoms of each species, as nbar times its attribute `volume`.",
        )


def _scales(section: LaboratorySection, lengths: Sequence[Any]) -> Scales:
    atom, scales, dimensions = _atom(section), scales_in(section), len(lengths)
    if section.energy_scale:
        key = "laboratory.energy_scale"
        xi = healing_length_at_energy(atom, to_si(section.energy_scale, "energy scale", key=key))
        if scales:
            _require_agreement([scales.healing_length], [xi], "laboratory.healing_length", key)
    elif not scales:
        traps, key = _trap_frequencies(section, dimensions), _density_key(section)
        if not (traps and (densities := _densities(section, lengths, 1e-6))):
            needs = "scattering_lengths" + " and trap_frequency" * (dimensions < 3)
            raise SettingError(
                "laboratory",
                "does not fix the units. Give it healing_length, or energy_scale, or else density "
                f"or atom_number with {needs}.",
            )
        if max(len(traps), len(densities)) > 1:
            raise SettingError(
                key if len(densities) > 1 else "laboratory.trap_frequency",
                "cannot be scanned here, since each value would have units of its own. To keep gn, "
                "give healing_length and just one of density, atom_number and trap_frequency. To "
                "keep the apparatus, scan initial.filling.",
            )
        coupling = atom.coupling(dimensions, traps[0])
        xi = healing_length_at_density(atom, coupling, lambda x: _densities(section, lengths, x)[0])
    # The scales follow from the very text that is stored.
    scales = scales or scales_in(section.model_copy(update={"healing_length": _micrometres(xi)}))
    assert scales
    return scales


def _atom(section: LaboratorySection) -> Atom:
    if not (section.atom or section.mass):
        raise SettingError("laboratory", 'needs an atom, such as "K-39", or a mass.')
    a11, _, a22 = _scattering_lengths(section) if section.scattering_lengths else [math.nan] * 3
    return Atom(*atom_mass(section.atom, section.mass, "laboratory."), (a11 + a22) / 2)


def _scattering_lengths(section: LaboratorySection) -> list[float]:
    key, given = "laboratory.scattering_lengths", section.scattering_lengths or ()
    if len(given) not in (1, 3):
        raise SettingError(key, "must list a11, a12 and a22, or give one for the ideal mixture.")
    a11, a22 = (to_si(given[i], "scattering length", key=key) for i in (0, -1))
    return [a11, to_si(given[1], "length", key=key) if given[1:] else 0.0, a22]


def _trap_frequencies(section: LaboratorySection, dimensions: int) -> list[float]:
    """List the traps that fix g. In three dimensions the scattering lengths do so alone."""
    if not section.scattering_lengths:
        if section.trap_frequency:
            raise SettingError("laboratory.trap_frequency", "needs laboratory.scattering_lengths.")
        return []
    given, key = section.trap_frequency or (), "laboratory.trap_frequency"
    return [1.0] if dimensions == 3 else [to_si(w, "trap frequency", key=key) for w in given]


def _densities(section: LaboratorySection, lengths: Sequence[Any], xi: float) -> list[float]:
    """List the densities in SI, on a lattice whose `lengths` may be in units of `xi`."""
    if not section.atom_number:
        kind = f"density in {len(lengths)} dimensions"
        return [to_si(n, kind, key="laboratory.density") for n in section.density or ()]
    sides = (side if has_unit(side) else f"{side} xi" for side in lengths)
    volume = math.prod(to_si(s, "box length", {"xi": xi}, key="lattice.length") for s in sides)
    return [number / volume for number in section.atom_number]


def _density_key(section: LaboratorySection) -> str:
    return "laboratory.atom_number" if section.atom_number else "laboratory.density"


def _frequencies(section: LaboratorySection, key: str) -> list[float]:
    return [to_si(f, "frequency", key=f"laboratory.{key}") for f in getattr(section, key) or ()]


def _lambdas(amplitudes: list[float], found: Mapping[str, Any], scales: Scales) -> list[float]:
    epsilon, omega = (
        _entries(found.get(name, SETTINGS[name].default))
        for name in ("physics.epsilon", "physics.omega")
    )
    if not any(amplitudes):
        return amplitudes
    if len(epsilon) > 1 or len(omega) > 1 or not min(float(epsilon[0]), float(omega[0])) > 0:
        raise SettingError(
            "laboratory.rabi_modulation",
            "needs one Rabi frequency and one physics.omega, both above 0, since lambda depends on "
            "them. Give physics.lambda in its place.",
        )
    unit = float(omega[0]) * math.sqrt(float(epsilon[0]) / 2)
    return [amplitude / 2 * scales.time / unit for amplitude in amplitudes]


def _require_agreement(have: Sequence[float], new: Sequence[float], key: str, other: str) -> None:
    pairs = zip(have, new, strict=False)
    if len(have) != len(new) or not all(math.isclose(*p, rel_tol=_AGREEMENT) for p in pairs):
        raise _clash(key, other)


def _clash(key: str, other: str) -> SettingError:
    return SettingError(key, f"and {other} fix the same thing. Remove one of them.")


def _entries(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _rounded(value: float) -> float:
    """Give "60 um" and "0.06 mm" the same number, and so the same draws."""
    return float(f"{value:.12g}")


def _micrometres(metres: float) -> str:
    return f"{metres * 1e6:.12g} um"
