"""The rate table in s⁻¹, ms, nK and µm."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from mpifvd.analysis.table import RateTable
from mpifvd.errors import InputError, StudyWarning, warn
from mpifvd.laboratory.quantities import Quantity
from mpifvd.laboratory.scales import cautions, find_atom, scales_of
from mpifvd.parameters.paths import PathName
from mpifvd.parameters.reading import Overrides
from mpifvd.results.analyse import analyse_results, open_results
from mpifvd.units import Units


def lab_rates(
    path: PathName | Iterable[PathName],
    overrides: Overrides = (),
    *,
    atom: str | None = None,
    mass: Quantity = None,
    scattering_length: Quantity = None,
    healing_length: Quantity = None,
) -> list[dict[str, Any]]:
    """Measure the decay rates in laboratory units, by default those of the paper's experiment.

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
        InputError: A file or a quantity cannot be read, or the files differ in their dimensions.
    """
    table = lab_table(path, overrides, atom, mass, scattering_length, healing_length)
    return [row.record(table.units) for row in table]


def lab_table(
    path: PathName | Iterable[PathName],
    overrides: Overrides = (),
    atom: str | None = None,
    mass: Quantity = None,
    scattering_length: Quantity = None,
    healing_length: Quantity = None,
) -> RateTable:
    """Return the table that `lab_rates` lists, with its `units`."""
    scales = scales_of(find_atom(atom, mass, scattering_length), healing_length)
    with open_results(path) as results:
        dimensions, *others = {len(result.parameters.lattice.length) for result in results}
        if others:
            raise InputError(
                "these files differ in their dimensions, and so in the laboratory's unit of "
                "gamma_per_volume. Convert them apart."
            )
        volume = max(e.attributes["volume"] for result in results for e in result.ensembles)
        table = analyse_results(results, overrides)
    states = [(row.nbar, row.temperature) for row in table]
    for note in cautions(scales, volume, states) if dimensions == 1 else []:
        warnings.warn(note, StudyWarning, stacklevel=3)
    units = lab_units(dimensions, atom, mass, scattering_length, healing_length)
    return replace(table, units=units)


def lab_units(
    dimensions: int,
    atom: str | None = None,
    mass: Quantity = None,
    scattering_length: Quantity = None,
    healing_length: Quantity = None,
) -> Units:
    """Return the sizes of the code units, by default in the paper's experiment."""
    scales = scales_of(find_atom(atom, mass, scattering_length), healing_length)
    if healing_length is None:
        warn(
            "no healing length was given, so these rates are for the paper's: 80 scattering "
            f"lengths, or {scales.healing_length * 1e6:.4g} um. Rates go as its inverse square, so "
            "give yours with --healing-length. `mpifvd lab` works it out."
        )
    sizes = 1e6 * scales.healing_length, 1e3 * scales.time, 1e9 * scales.temperature
    return Units(*sizes, dimensions)
