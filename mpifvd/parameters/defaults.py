"""Defaults that depend on other settings, and rules that tie settings together."""

import itertools
import math
from typing import Any

from mpifvd.errors import SettingError, warn
from mpifvd.parameters.declaration import as_typed
from mpifvd.parameters.engines import default_engine
from mpifvd.parameters.expansion import lattice_of, stepping_of
from mpifvd.parameters.protocol import check_protocol
from mpifvd.parameters.schema import (
    KEYS,
    KINDS,
    MAX_SITES,
    MAX_TRAP_SITES,
    SETTINGS,
    AnalysisSection,
    EvolutionSection,
    InitialSection,
    LatticeSection,
    Parameters,
    PhysicsSection,
    TrapSection,
    kind_name,
)
from mpifvd.parameters.states import STATES
from mpifvd.parameters.step import StepLimit
from mpifvd.parameters.values import Lattice

_SCHEME_AND_PRECISION = {
    "averaged": ("strang", "single"),
    "driven": ("yoshida8", "double"),
    "stroboscopic": ("blanes-moan4", "double"),
}
_STEPS_PER_PERIOD = SETTINGS["evolution.steps_per_period"].typed_default


def resolve(parameters: Parameters) -> Parameters:
    """Check those rules, and fill in those defaults. Resolving twice changes nothing."""
    _check_lattice(parameters.lattice)
    grid = lattice_of(parameters)
    check_threshold(parameters.analysis, parameters.evolution)
    check_protocol(parameters)
    _check_sampling(parameters.initial)
    trap = _resolve_trap(parameters.trap, grid)
    evolution = _resolve_evolution(parameters.evolution)
    if "stop_above" not in evolution.model_fields_set and _nothing_decays(parameters):
        evolution = evolution.with_defaults(stop_above=False)
    resolved = parameters.model_copy(
        update={"trap": trap, "evolution": evolution, **_resolve_kind(parameters)}
    )
    if any(parameters.bath.damping) and "state" not in parameters.initial.model_fields_set:
        resolved = with_defaults(resolved, {"initial.state": ("classical",)})
    if "engine" not in evolution.model_fields_set:
        resolved = with_defaults(resolved, {"evolution.engine": default_engine(grid.sites)})
    if evolution.dt or evolution.model == "driven":
        return resolved
    resolved = with_default_step(resolved, _lattice_step(resolved))
    # The densities are only estimated here. A study looks again once it has found them.
    scheme = stepping_of(resolved).scheme
    limit = StepLimit(grid, scheme, _sound_speed_squared(parameters.physics))
    return with_stable_step(resolved, [limit])


def _nothing_decays(parameters: Parameters) -> bool:
    """Whether the gas stays in its ground state, or is watched by a ⟨cos⟩ that starts at +1."""
    background = parameters.initial.background
    if parameters.evolution.order_parameter == "cos":
        return background != "antiphase"
    return background == "ground" and not parameters.protocol.time


def with_defaults(parameters: Parameters, values: dict[str, Any]) -> Parameters:
    """Return a copy with these values by `section.key`, which do not count as given."""
    for name, value in values.items():
        section, key = name.split(".")
        changed = getattr(parameters, section).with_defaults(**{key: value})
        parameters = parameters.model_copy(update={section: changed})
    return parameters


def with_default_step(parameters: Parameters, dt: float) -> Parameters:
    return with_defaults(parameters, {"evolution.dt": dt})


def with_stable_step(parameters: Parameters, limits: list[StepLimit]) -> Parameters:
    """Halve the parameters' default step until it is stable within all the limits."""
    while (dt := parameters.evolution.dt) and not all(
        dt < limit.aliasing_step and limit.is_stable(stepping_of(parameters).dt) for limit in limits
    ):
        parameters = with_default_step(parameters, dt / 2)
    return parameters


def usual_defaults(parameters: Parameters) -> dict[str, Any]:
    """Return resolved parameters' dependent defaults, with the step that ignores the couplings.

    A stored value that equals one of these is taken for a default unless its file says otherwise,
    so a change here changes how existing result files are read.
    """
    scheme, precision = _SCHEME_AND_PRECISION[parameters.evolution.model]
    trap = _trap_defaults(parameters.trap, lattice_of(parameters))
    return {f"trap.{key}": as_typed(value) for key, value in trap.items()} | {
        "evolution.scheme": scheme,
        "evolution.precision": precision,
        "evolution.engine": default_engine(parameters.lattice.sites),
        "evolution.steps_per_period": _STEPS_PER_PERIOD,
        "evolution.dt": _lattice_step(parameters),
    }


def _lattice_step(parameters: Parameters) -> float:
    """Return the default step for the lattice and the trap's height, without the interactions."""
    lattice = lattice_of(parameters)
    return StepLimit(
        lattice, "strang", trap_height=_trap_height(parameters.trap, lattice)
    ).accurate_step()


def _sound_speed_squared(physics: PhysicsSection) -> float:
    """Return the scan's largest squared sound speed c at ε = 0, or 0 if no mixture is miscible."""
    largest = 0.0
    for g11, g22, g12 in itertools.product([max(physics.g11)], [max(physics.g22)], physics.g12):
        if g12 < min(g11, g22):
            # The two branches of sound have c = μ and c = μ − 2 g₁₂, at chemical potential μ.
            mu = 2 * (g11 * g22 - g12**2) / (g11 + g22 - 2 * g12)
            largest = max(largest, mu, mu - 2 * g12)
    return largest


def check_threshold(analysis: AnalysisSection, evolution: EvolutionSection) -> None:
    """Refuse a threshold of decay that lies above the level at which trajectories end."""
    level, stop = analysis.threshold, evolution.stop_above
    if level != "adaptive" and stop is not False and level > stop:
        raise SettingError(
            "analysis.threshold",
            f"= {level:g} is above evolution.stop_above = {stop:g}, where trajectories end. "
            "Lower the threshold, or run with a higher stop_above.",
        )


def _check_sampling(initial: InitialSection) -> None:
    for state in initial.state:
        if "density-phase" in initial.samplings_of(state) and not STATES[state].has_phase:
            raise SettingError(
                "initial.sampling",
                f'= "density-phase" does not apply to the "{state}" state, which is noise in the '
                'field itself, and no wandering phase. Set initial.sampling = "linear" for that '
                "state. `mpifvd analyse` can put several studies in one table.",
            )


def _check_lattice(lattice: LatticeSection) -> None:
    if len(lattice.length) != len(lattice.sites):
        raise SettingError(
            "lattice.sites",
            "and lattice.length need the same number of entries: one each on a line, or "
            "[Nx, Ny] and [Lx, Ly] in two dimensions, or three each in three.",
        )
    if math.prod(lattice.sites) > MAX_SITES:
        raise SettingError(
            "lattice.sites", f"= {list(lattice.sites)} is past the limit of {MAX_SITES} in all."
        )


def _trap_defaults(trap: TrapSection, lattice: Lattice) -> dict[str, Any]:
    length = lattice.lengths[0] if trap.transverse_frequency else min(lattice.lengths)
    fixed = {
        s.key: s.default_if_used
        for s in SETTINGS.values()
        if s.shapes and s.typed_default is not None
    }
    inside_walls = length - 6 * max(trap.wall_width or fixed["wall_width"])
    return fixed | {
        "size": (min(0.9 * length, max(inside_walls, 0.5 * length)),),
        "radius": (min(50.0, 0.3 * length),),
    }


def _resolve_trap(trap: TrapSection, lattice: Lattice) -> TrapSection:
    used = [s.key for s in SETTINGS.values() if trap.shape in s.shapes]
    for key in KEYS["trap"]:
        if key not in ("shape", *used) and getattr(trap, key) is not None:
            raise SettingError(
                f"trap.{key}", f'does not apply to shape = "{trap.shape}". Remove it, or set shape.'
            )
    if trap.transverse_frequency and lattice.dimensions == 1:
        raise SettingError(
            "trap.transverse_frequency",
            "needs axes to confine. Give lattice.length and lattice.sites three entries each, as "
            "mpifvd lab suggests, or remove it.",
        )
    if trap.shape == "none":
        return trap
    if trap.shape == "table" and trap.file is None:
        raise SettingError("trap.shape", '= "table" needs trap.file, a table of x and V.')
    if trap.shape == "disc" and lattice.dimensions != 2:
        raise SettingError(
            "trap.shape", '= "disc" needs a plane. Give the lattice two axes, or use "box".'
        )
    if lattice.dimensions == 1 and lattice.size > MAX_TRAP_SITES:
        raise SettingError(
            "lattice.sites",
            f"= {lattice.size} is past the limit of {MAX_TRAP_SITES} in a trap on a line.",
        )
    defaults = _trap_defaults(trap, lattice)
    return trap.with_defaults(
        **{key: defaults.get(key) for key in used if getattr(trap, key) is None}
    )


def _trap_height(trap: TrapSection, lattice: Lattice) -> float:
    """Return the largest range of the potential among the traps. A table is not yet read."""
    corner = [(length / 2) ** 2 for length in lattice.lengths]
    shaped = 1 if trap.transverse_frequency else lattice.dimensions
    height = max(trap.transverse_frequency or (0.0,)) ** 2 * sum(corner[shaped:]) / 2
    if trap.radius:
        return height + sum(corner[:shaped]) / min(trap.radius) ** 2
    return height + max(trap.wall_height or (0.0,)) + max(trap.trench_depth or (0.0,))


def _resolve_kind(parameters: Parameters) -> dict[str, Any]:
    if (name := kind_name(parameters)) not in KINDS:
        return {}
    section = getattr(parameters, name)
    section.check(parameters)
    missing = {k: SETTINGS[f"{name}.{k}"].typed_default for k, value in section if value is None}
    return {name: section.with_defaults(**missing)}


def _resolve_evolution(evolution: EvolutionSection) -> EvolutionSection:
    interval = evolution.sample_interval
    if evolution.duration < interval * (1 - 1e-9):
        raise SettingError(
            "evolution.duration",
            f"= {evolution.duration:g} ends before the first sample. Raise it, or lower "
            f"evolution.sample_interval = {interval:g}.",
        )
    driven = evolution.model == "driven"
    unused = "dt" if driven else "steps_per_period"
    if getattr(evolution, unused) is not None:
        warn(f"evolution.{unused} has no effect on the {evolution.model} model, and is ignored.")
    scheme, precision = _SCHEME_AND_PRECISION[evolution.model]
    defaults = {"scheme": scheme, "precision": precision, "steps_per_period": _STEPS_PER_PERIOD}
    missing = {key: value for key, value in defaults.items() if getattr(evolution, key) is None}
    return evolution.with_defaults(**(missing | {unused: None}))
