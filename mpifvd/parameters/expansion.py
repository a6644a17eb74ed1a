"""From resolved `Parameters` to the plain values that a study runs on."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from mpifvd.errors import SettingError
from mpifvd.parameters.declaration import Setting
from mpifvd.parameters.protocol import protocol_of
from mpifvd.parameters.schema import MAX_ENSEMBLES, SCANNED, SETTINGS, Parameters
from mpifvd.parameters.values import (
    LEADING_COLUMNS,
    MAX_SAMPLES,
    Column,
    Ensemble,
    Lattice,
    Rare,
    Schedule,
    Stepping,
    System,
    Trap,
)

_ROUNDING = 1e-9
_MAX_CYCLES = 10**13


def lattice_of(parameters: Parameters) -> Lattice:
    return Lattice(parameters.lattice.length, parameters.lattice.sites)


def stepping_of(parameters: Parameters) -> Stepping:
    """Return how time advances. `evolution.dt` is shortened until it divides a sample interval."""
    evolution = parameters.evolution
    if not (evolution.scheme and evolution.precision):
        raise ValueError("these parameters have not been through load_parameters")
    if evolution.dt:
        interval = _sample_interval(parameters)
        dt, steps_per_cycle = interval / math.ceil(interval / evolution.dt * (1 - _ROUNDING)), 1
    else:
        steps_per_cycle = evolution.steps_per_period or 1
        dt = 2 * math.pi / parameters.physics.omega / steps_per_cycle
    method = (evolution.model, evolution.scheme, evolution.precision)
    return Stepping(*method, dt, steps_per_cycle, engine=evolution.engine)


def _sample_interval(parameters: Parameters) -> float:
    """Return the time between samples: whole periods, in the models that know the drive's phase."""
    asked, period = parameters.evolution.sample_interval, 2 * math.pi / parameters.physics.omega
    if parameters.evolution.model == "averaged":
        return asked
    return max(1, round(asked / period)) * period


def schedule_of(parameters: Parameters) -> Schedule:
    """Return when trajectories are sampled and end, or refuse a duration past the limits."""
    evolution, cycle = parameters.evolution, stepping_of(parameters).cycle
    interval = _sample_interval(parameters)
    cycles = max(1, round(interval / cycle))
    if evolution.model == "driven":
        interval = cycles * cycle  # The same but for rounding, which a checkpoint must share.
    samples = 1 + max(1, math.floor(evolution.duration / interval * (1 + _ROUNDING)))
    if samples > MAX_SAMPLES:
        raise SettingError(
            "evolution.duration",
            f"= {evolution.duration:g} makes {samples} samples, past the limit of {MAX_SAMPLES}. "
            "Lower it, or raise evolution.sample_interval.",
        )
    if samples * cycles > _MAX_CYCLES:
        raise SettingError(
            "evolution.duration",
            f"= {evolution.duration:g} takes more than the limit of {_MAX_CYCLES:.0e} steps. "
            "Lower it, or raise evolution.dt.",
        )
    stop_above = math.inf if evolution.stop_above is False else float(evolution.stop_above)
    return Schedule(
        cycles_per_sample=cycles, samples=samples, sample_interval=interval, stop_above=stop_above
    )


def rare_of(parameters: Parameters) -> Rare | None:
    """Return what each repeat is to estimate, if the study has [rare]."""
    if not parameters.rare.repeats:
        return None
    threshold, keep = float(parameters.analysis.threshold), bool(parameters.rare.keep_fields)
    return Rare(parameters.ensemble.trajectories, threshold, keep)


def ensembles_of(
    parameters: Parameters, potential: Mapping[str, Any] | None = None
) -> list[Ensemble]:
    """Return an ensemble for each combination of the scanned values, with n̄ varying fastest.

    `potential` holds the fields of `Trap` that come from `trap.file`, if there is one.
    """
    scans, count = _scans(parameters), count_ensembles(parameters)
    if count > MAX_ENSEMBLES:
        raise SettingError(
            max((s for s in SCANNED if s in scans), key=lambda s: len(scans[s])).name,
            f"and the other lists make {count} ensembles, past the limit of {MAX_ENSEMBLES}. "
            "Split the study between files.",
        )
    # All the ensembles have the same columns, so that they make one table.
    columns = [s for s in scans if any(_enters_draws(s, value) for value in scans[s])]
    columns.sort(key=lambda s: (s.column not in LEADING_COLUMNS, s.section != "initial"))
    return [
        _ensemble(parameters, dict(zip(scans, values, strict=True)), columns, potential or {})
        for values in itertools.product(*scans.values())
    ]


def count_ensembles(parameters: Parameters) -> int:
    return math.prod(map(len, _scans(parameters).values()))


def system_of(parameters: Parameters, columns: Mapping[str, Any]) -> System:
    """Return the constants of the ensemble that has these columns in the rate table.

    A scanned setting that has no column is at its default.
    """
    constants = {
        s.attribute: columns.get(s.column, s.usual) if s.scanned else s.value_in(parameters)
        for s in SETTINGS.values()
        if s.ensemble_part == "system"
    }
    return System(**constants)


def _scans(parameters: Parameters) -> dict[Setting, tuple[Any, ...]]:
    """Return the values of each scanned setting that applies, from the slowest to the fastest."""
    leading = [s for column in LEADING_COLUMNS for s in SCANNED if s.column == column]
    order = [s for s in SCANNED if s not in leading] + leading
    return {s: values for s in order if (values := s.value_in(parameters))}


def _enters_draws(setting: Setting, value: Any) -> bool:
    return setting.always_in_draws or value != setting.usual


def _ensemble(
    parameters: Parameters,
    values: dict[Setting, Any],
    columns: list[Setting],
    potential: Mapping[str, Any],
) -> Ensemble:
    def part(name: str) -> dict[str, Any]:
        return {s.attribute: value for s, value in values.items() if s.ensemble_part == name}

    trap = Trap(
        parameters.trap.shape, parameters.trap.reference or "peak", **potential, **part("trap")
    )
    system = system_of(parameters, {s.column: value for s, value in values.items()})
    return Ensemble(
        **part(""),
        system=system,
        protocol=protocol_of(parameters, system),
        trap=trap if parameters.trap.is_used else None,
        scanned=tuple(
            Column(
                s.column,
                attribute=f"{s.ensemble_part}.{s.attribute}".lstrip("."),
                in_draws=_enters_draws(s, values[s]),
            )
            for s in columns
        ),
    )
