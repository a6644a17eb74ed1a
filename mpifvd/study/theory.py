"""The one-loop theory of each ensemble of a study, which needs no simulation."""

from contextlib import suppress
from functools import cache
from typing import Any

from mpifvd.errors import SettingError
from mpifvd.inputs.potential import read_potential
from mpifvd.parameters.laboratory import units_of
from mpifvd.parameters.reading import (
    Overrides,
    Settings,
    load_parameters,
    locating_errors,
    parse_overrides,
)
from mpifvd.physics.case import cases_of, with_cloud
from mpifvd.physics.trap import find_cloud
from mpifvd.results.lab_rates import lab_scales
from mpifvd.semiclassical.table import TheoryTable, theory_of


def theory(
    settings: Settings | None = None,
    overrides: Overrides = (),
    *,
    lab: bool = False,
    **scales: Any,
) -> TheoryTable:
    """Estimate each ensemble's decay rates to one loop, from the settings alone.

    Args:
        settings: A parameter file, a mapping or `Parameters`. The default is the paper's system.
        overrides: Changes to the settings, such as `{"initial.temperature": [0.03, 0.06]}`.
        lab: Whether the table has laboratory units even without [laboratory]: the paper's.
        **scales: The `atom`, `mass`, `scattering_length` or `healing_length` of `lab_rates`. Any
            of them implies `lab`.

    Returns:
        A row for each ensemble, in a run's order. A row without estimates says why in its `status`.

    Raises:
        InputError: A setting or a quantity is not valid.
    """
    settings, changes = {} if settings is None else settings, parse_overrides(overrides)
    parameters = load_parameters(settings, changes)
    units, dimensions = units_of(parameters), len(parameters.lattice.length)
    if lab or scales:
        units = lab_scales(parameters, **scales).units(dimensions)
    with locating_errors(settings, changes):
        cases = cases_of(parameters, read_potential(parameters)[0])
    cloud, rows = cache(find_cloud), []
    for case in cases:
        if case.trap and case.lattice.dimensions < 3:
            with suppress(SettingError):  # The row says that there is no cloud.
                case = with_cloud(case, cloud)
        rows.append(theory_of(case))
    return TheoryTable(rows, units=units)
