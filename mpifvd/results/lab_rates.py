"""The rate table in s⁻¹, ms, nK and µm."""

import warnings
from collections.abc import Iterable
from typing import Any

from mpifvd.errors import InputError, StudyWarning
from mpifvd.laboratory.quantities import Quantity
from mpifvd.laboratory.scales import Scales, cautions, find_atom, scales_of
from mpifvd.parameters.paths import PathName
from mpifvd.parameters.reading import Overrides
from mpifvd.parameters.schema import SCANNED
from mpifvd.results.analyse import analyse_results, open_results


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
    if dimensions == 1:
        for note in cautions(scales, volume, [(row.nbar, row.temperature) for row in table]):
            warnings.warn(note, StudyWarning, stacklevel=2)
    units = _units(scales, dimensions)
    return [dict(_convert(*cell, units) for cell in row.items()) for row in table.records()]


def _units(scales: Scales, dimensions: int) -> dict[str, tuple[str, float]]:
    """Return each column's laboratory unit, and the size of one code unit in it."""
    micrometres = scales.healing_length * 1e6
    rate, time = ("per_s", 1 / scales.time), ("ms", 1e3 * scales.time)
    density = (f"per_s_um{dimensions if dimensions > 1 else ''}", rate[1] / micrometres**dimensions)
    by_unit = {
        "gn": ("nK", 1e9 * scales.temperature),
        "ξ": ("um", micrometres),
        "1/ξ": ("per_um", 1 / micrometres),
        "c/ξ": rate,
        "ξ/c": time,
    }
    return {
        **{setting.column: by_unit[setting.unit] for setting in SCANNED if setting.unit in by_unit},
        **dict.fromkeys(("gamma", "gamma_error", "hazard", "hazard_error"), rate),
        **dict.fromkeys(("gamma_per_volume", "gamma_per_volume_error"), density),
        **dict.fromkeys(("median_decay_time", "fit_start", "fit_end"), time),
        **dict.fromkeys(("hazard_start", "hazard_end"), time),
    }


def _convert(name: str, value: Any, units: dict[str, tuple[str, float]]) -> tuple[str, Any]:
    if name not in units:
        return name, value
    suffix, size = units[name]
    return f"{name}_{suffix}", None if value is None else value * size
