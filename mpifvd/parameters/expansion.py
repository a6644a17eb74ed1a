"""From resolved `Parameters` to the plain values that a study runs on."""

import math
from typing import Any

from mpifvd.errors import SettingError
from mpifvd.parameters.declaration import Setting
from mpifvd.parameters.schema import MAX_ENSEMBLES, SCANNED, Parameters
from mpifvd.parameters.values import (
    LEADING_COLUMNS,
    MAX_SAMPLES,
    Lattice,
    Schedule,
    Stepping,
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


def scans_of(parameters: Parameters) -> dict[Setting, tuple[Any, ...]]:
    """Return the values of each scanned setting that applies, from the slowest to the fastest."""
    leading = [s for column in LEADING_COLUMNS for s in SCANNED if s.column == column]
    order = [s for s in SCANNED if s not in leading] + leading
    scans = {s: values for s in order if (values := s.value_in(parameters))}
    if (count := math.prod(map(len, scans.values()))) > MAX_ENSEMBLES:
        raise SettingError(
            max((s for s in SCANNED if s in scans), key=lambda s: len(scans[s])).name,
            f"and the other lists make {count} ensembles, past the limit of {MAX_ENSEMBLES}. "
            "Split the study between files.",
        )
    return scans


def count_ensembles(parameters: Parameters) -> int:
    return math.prod(map(len, scans_of(parameters).values()))
