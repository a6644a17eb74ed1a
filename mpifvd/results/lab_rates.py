"""The rate table in s⁻¹, ms, nK and µm."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mpifvd.analysis.table import RateTable
from mpifvd.errors import InputError, warn
from mpifvd.parameters.laboratory import scales_in, units_of
from mpifvd.parameters.paths import PathName
from mpifvd.parameters.quantities import Quantity, to_si
from mpifvd.parameters.reading import Overrides
from mpifvd.parameters.scales import Scales, atom_mass, cautions, find_atom, scales_of
from mpifvd.parameters.schema import Parameters
from mpifvd.results.analyse import analyse_results, open_results

_TYPING = 1e-3
"""An option may differ by this share from what is stored, as one of four digits does."""


def lab_rates(
    path: PathName | Iterable[PathName],
    overrides: Overrides = (),
    *,
    atom: str | None = None,
    mass: Quantity = None,
    scattering_length: Quantity = None,
    healing_length: Quantity = None,
) -> list[dict[str, Any]]:
    """Measure the decay rates in laboratory units: the result's own, or by default the paper's.

    Args:
        path: One result file or several, as for `analyse`.
        overrides: Changes to the [analysis] settings.
        atom: A bosonic alkali, such as "Rb-87". This and the next three are as for `lab`.
        mass: The mass of any other atom, such as "40.96 u".
        scattering_length: The scattering length with its unit, such as "60 a0".
        healing_length: The healing length ξ with its unit, such as "1 um".

    Returns:
        The rows of `analyse(path).records()`. A converted column has its unit in its name, as in
        `gamma_per_s`, `median_decay_time_ms` and `temperature_nK`.

    Raises:
        InputError: A file or a quantity cannot be read, a quantity contradicts the result's
            [laboratory], or the files differ in their dimensions or units.
    """
    lengths = {"scattering_length": scattering_length, "healing_length": healing_length}
    table = lab_table(path, overrides, atom=atom, mass=mass, **lengths)
    return [row.record(table.units) for row in table]


def lab_table(
    path: PathName | Iterable[PathName], overrides: Overrides = (), **options: Quantity
) -> RateTable:
    """Return the table that `lab_rates` lists, with its `units`."""
    with open_results(path) as results:
        studies = {(len(r.parameters.lattice.length), units_of(r.parameters)) for r in results}
        (dimensions, _), *others = studies
        if others:
            raise InputError(
                "these files differ in their dimensions or in [laboratory], and so in the units of "
                "their rates. Convert them apart."
            )
        scales = lab_scales(results[0].parameters, **options)
        volume = max(e.attributes["volume"] for result in results for e in result.ensembles)
        table = analyse_results(results, overrides)
    states = [(row.nbar, row.temperature) for row in table]
    for note in cautions(scales, volume, states) if dimensions == 1 else []:
        warn(note)
    return replace(table, units=scales.units(dimensions))


def lab_scales(
    parameters: Parameters,
    atom: str | None = None,
    mass: Quantity = None,
    scattering_length: Quantity = None,
    healing_length: Quantity = None,
) -> Scales:
    """Return the study's own scales, or else those of the options, by default the paper's."""
    if not (own := scales_in(parameters.laboratory)):
        scales = scales_of(find_atom(atom, mass, scattering_length), healing_length)
        if healing_length is None:
            warn(
                "no healing length was given, so these rates are for the paper's: 80 scattering "
                f"lengths, or {scales.healing_length * 1e6:.4g} um. Rates go as its inverse "
                "square, so give yours with --healing-length. `mpifvd lab` works it out."
            )
        return scales
    a = own.atom.scattering_length
    for name, given, stored in (
        ("atom", atom and atom_mass(atom, None)[1], own.atom.mass),
        ("mass", mass, own.atom.mass),
        ("scattering length", scattering_length, a),
        ("healing length", healing_length, own.healing_length),
    ):
        kind, units = name.replace("atom", "mass"), {"a": a} if "length" in name else {}
        if given is not None and abs(to_si(given, kind, units) / stored - 1) > _TYPING:
            raise InputError(
                f"this {name} contradicts the study's [laboratory], which has "
                f"{own.units(1)}. Leave the option out."
            )
    return own
