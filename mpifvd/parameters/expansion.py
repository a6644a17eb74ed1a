"""From resolved `Parameters` to the plain values that a study runs on."""

import itertools
import math

from mpifvd.errors import SettingError
from mpifvd.parameters.schema import MAX_ENSEMBLES, Parameters
from mpifvd.parameters.values import (
    MAX_SAMPLES,
    TRAP_SETTINGS,
    Ensemble,
    Lattice,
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
    """A step given as `dt` is shortened if need be to divide the sample interval."""
    evolution = parameters.evolution
    if not (evolution.scheme and evolution.precision):
        raise ValueError("these parameters have not been through load_parameters")
    if evolution.dt:
        interval = _sample_interval(parameters)
        dt, steps_per_cycle = interval / math.ceil(interval / evolution.dt * (1 - _ROUNDING)), 1
    else:
        steps_per_cycle = evolution.steps_per_period or 1
        dt = 2 * math.pi / parameters.physics.omega / steps_per_cycle
    return Stepping(evolution.model, evolution.scheme, evolution.precision, dt, steps_per_cycle)


def _sample_interval(parameters: Parameters) -> float:
    """The nearest whole number of periods, in the models that know the drive's phase."""
    asked, period = parameters.evolution.sample_interval, 2 * math.pi / parameters.physics.omega
    if parameters.evolution.model == "averaged":
        return asked
    return max(1, round(asked / period)) * period


def schedule_of(parameters: Parameters) -> Schedule:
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
    return Schedule(cycles, samples, interval, stop_above)


def ensembles_of(
    parameters: Parameters, table: tuple[tuple[float, float], ...] = ()
) -> list[Ensemble]:
    """One ensemble per combination of the scanned values; n̄ varies fastest."""
    physics, initial, trap = parameters.physics, parameters.initial, parameters.trap
    constants = [physics.epsilon, physics.lambda_, physics.g11, physics.g22, physics.g12]
    trap_keys = TRAP_SETTINGS[trap.shape]
    trap_scans = [getattr(trap, key) for key in trap_keys]
    starts = (initial.cutoff, initial.state, initial.temperature, initial.nbar)
    count = math.prod(map(len, [*constants, *trap_scans, *starts]))
    if count > MAX_ENSEMBLES:
        scanned = [key for key, value in parameters.settings().items() if isinstance(value, list)]
        raise SettingError(
            max(scanned, key=lambda key: len(parameters.settings()[key])),
            f"and the other lists make {count} ensembles, past the limit of {MAX_ENSEMBLES}. "
            "Split the study between files.",
        )
    systems = [
        System(epsilon, lambda_, physics.omega, g11, g22, g12)
        for epsilon, lambda_, g11, g22, g12 in itertools.product(*constants)
    ]
    traps = [
        Trap(trap.shape, trap.reference, table=table, **dict(zip(trap_keys, values, strict=True)))
        if trap.reference
        else None
        for values in itertools.product(*trap_scans)
    ]
    return [
        Ensemble(nbar, state, temperature, cutoff, system, one_trap)
        for system, one_trap in itertools.product(systems, traps)
        for cutoff, state, temperature, nbar in itertools.product(*starts)
    ]
