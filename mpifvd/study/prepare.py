"""From a user's settings to a plan that is known to be runnable."""

import hashlib
import os
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mpifvd.errors import InputError, SettingError, StudyWarning
from mpifvd.parameters.defaults import with_default_step, with_stable_step
from mpifvd.parameters.expansion import (
    ensembles_of,
    lattice_of,
    rare_of,
    schedule_of,
    stepping_of,
)
from mpifvd.parameters.paths import printable, user_path
from mpifvd.parameters.reading import (
    Overrides,
    Source,
    load_parameters,
    locating_errors,
    parse_overrides,
)
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import System, Trap
from mpifvd.physics.bogoliubov import Modes
from mpifvd.physics.low_modes import low_modes
from mpifvd.physics.stability import instabilities
from mpifvd.physics.trap import LowModes, find_cloud, require_noise, trap_modes
from mpifvd.store.inputs.potential_grid import is_grid, read_potential_grid
from mpifvd.store.inputs.potential_table import read_potential_table
from mpifvd.store.reader import open_result
from mpifvd.study import checks
from mpifvd.study.bath_checks import check_bath, check_bath_numerics
from mpifvd.study.given_fields import adopt_fields, inspect_fields
from mpifvd.study.plan import Plan
from mpifvd.study.resources import require_memory
from mpifvd.study.scan_checks import check_scans


@dataclass(frozen=True)
class Study:
    """A study that has been read and checked, as rank 0 holds it."""

    parameters: Parameters
    plan: Plan
    output: Path
    """This path is absolute, with links resolved, so that one file has one lock."""
    digests: dict[str, str]
    """Each input file has a digest of its content, under the attribute that stores it."""
    cautions: tuple[str, ...]
    """Each doubt about an input file is a warning, and marks every rate's status."""
    locating_errors: Callable[[], AbstractContextManager[None]]
    """Within this context, a setting's error says where the setting was given."""


def prepare(
    source: Source,
    overrides: Overrides = (),
    output: str | os.PathLike[str] | None = None,
    ranks_here: int = 1,
    *,
    stored: bool = True,
) -> Study:
    """Read and check everything, and solve for the traps' modes. Nothing is written.

    A study that is to be `stored` needs the memory for its analysis, and keeps the default step
    and state of a result that is already at its output.
    """
    return complete(outline(source, overrides, output, ranks_here, stored=stored), stored=stored)


def outline(
    source: Source,
    overrides: Overrides = (),
    output: str | os.PathLike[str] | None = None,
    ranks_here: int = 1,
    *,
    stored: bool = True,
) -> Study:
    """The cheap half of `prepare`. No trap is solved, and a default step may yet change."""
    changes = parse_overrides(overrides)
    source = user_path(source) if isinstance(source, str | os.PathLike) else source
    parameters = load_parameters(source, changes)
    stem = Path(source).stem if isinstance(source, str | os.PathLike) else "result"
    named = output or parameters.output.file
    path = (user_path(named) if named else Path(f"{stem}.h5")).resolve()
    locating, digests = partial(locating_errors, source, changes), {}
    with locating():
        parameters = adopt_fields(parameters)
        parameters = _keep_stored_state(parameters, path) if stored else parameters
        plan, cautions = _first_plan(parameters)
        check_bath(plan)
        checks.check_ensembles(plan)
        require_memory(plan if stored else replace(plan, trajectories=1), ranks_here)
        plan.outputs()  # Declaring them checks their intervals.
    if (trap := plan.ensembles[0].trap) and trap.shape == "table":
        content = trap.grid or repr(trap.table).encode()
        digests["trap_file_sha256"] = hashlib.sha256(content).hexdigest()
    return Study(parameters, plan, path, digests, tuple(cautions), locating)


def complete(
    study: Study, say: Callable[[str], None] = lambda _: None, *, stored: bool = True
) -> Study:
    """The dear half of `prepare`, which tells `say` what it is doing."""
    with study.locating_errors():
        plan = solve_traps(study.plan, say)
        check_scans(plan)
        if plan.initial_file:
            say("surveying initial.file")
        plan, digests, about_fields = inspect_fields(plan)
        say("checking the step")
        parameters, plan = _settle_step(study.parameters, plan, study.output if stored else None)
        check_bath_numerics(plan)
        plan.outputs()  # A shorter step may make more frames.
    cautions = [*study.cautions, *about_fields]
    # An analysis finds the instabilities for itself, but it cannot see the given fields.
    unstable = _instabilities(replace(plan, given_density=None))
    cautions += [caution for caution in _instabilities(plan) if caution not in unstable]
    # A caution may name a path that is not UTF-8, which the result could not hold.
    cautions = [printable(caution) for caution in cautions]
    for caution in cautions + unstable:
        warnings.warn(f"{caution}.", StudyWarning, stacklevel=2)
    digests |= study.digests
    return Study(parameters, plan, study.output, digests, tuple(cautions), study.locating_errors)


def solve_traps(plan: Plan, say: Callable[[str], None] = lambda _: None) -> Plan:
    """The plan with each trap's cloud and modes, found once for all the ensembles in it."""
    lattice, clouds, lowest = plan.lattice, {}, {}
    modes: dict[tuple[Trap, System, float], Modes | LowModes] = {}
    for number, ensemble in enumerate(plan.ensembles, 1):
        say(f"solving the trap of ensemble {number} of {len(plan.ensembles)}")
        trap, system, cutoff = ensemble.trap, ensemble.system, ensemble.cutoff
        if trap and (trap, system) not in clouds:
            clouds[trap, system] = find_cloud(trap, lattice, system)
        if not trap or plan.initial_file or (trap, system, cutoff) in modes:
            continue
        if lattice.dimensions == 1:
            modes[trap, system, cutoff] = trap_modes(clouds[trap, system], lattice, system, cutoff)
            continue
        if (trap, system) not in lowest:
            lowest[trap, system] = low_modes(clouds[trap, system], lattice, system)
        require_noise(lowest[trap, system].frequency[1:], cutoff)
        modes[trap, system, cutoff] = lowest[trap, system]
    return replace(plan, clouds=clouds, modes=modes)


def _settle_step(
    parameters: Parameters, plan: Plan, output: Path | None
) -> tuple[Parameters, Plan]:
    """Choose a default step now that the densities are known, and check the step."""
    limits = plan.step_limits()
    if parameters.evolution.dt and "evolution.dt" not in parameters.given():
        old = _stored_parameters(output) if output else None
        stored = old.evolution.dt if old and "evolution.dt" not in old.given() else None
        if stored and all(stored < limit.aliasing_step for limit in limits):
            parameters = with_default_step(parameters, stored)
        else:
            parameters = with_stable_step(parameters, limits)
        stepping, schedule = stepping_of(parameters), schedule_of(parameters)
        plan = replace(plan, stepping=stepping, schedule=schedule)
    checks.check_step(parameters, plan.stepping, limits)
    if plan.clouds:
        checks.check_depth(limits)
    return parameters, plan


def _keep_stored_state(parameters: Parameters, output: Path) -> Parameters:
    """Keep a result's default state, which a bath that joins its scan would change."""
    usual = Parameters().initial.state
    if "initial.state" in parameters.given() or parameters.initial.state == usual:
        return parameters
    if not (old := _stored_parameters(output)) or old.initial.state != usual:
        return parameters
    if not parameters.initial.file:
        warnings.warn(
            f'the ensembles in a bath start from the "{usual[0]}" state, which {output} already '
            'has, and not from a bath\'s default, "classical". To have both, set initial.state = '
            f'["{usual[0]}", "classical"].',
            StudyWarning,
            stacklevel=2,
        )
    return parameters.model_copy(update={"initial": parameters.initial.with_defaults(state=usual)})


def _stored_parameters(output: Path) -> Parameters | None:
    """The parameters of the result at `output`, if there is one that can be read."""
    if os.path.isfile(output):
        with suppress(InputError), open_result(output, verify=False) as result:
            return result.parameters
    return None


def _instabilities(plan: Plan) -> list[str]:
    found = (
        caution
        for ensemble in plan.ensembles
        for caution in instabilities(
            plan.step_limit(ensemble), plan.stepping, ensemble.system, ensemble.protocol
        )
    )
    return list(dict.fromkeys(found))


def _read_potential(parameters: Parameters) -> tuple[dict[str, Any], list[str]]:
    """The fields of `Trap` that `trap.file` gives, and any cautions about it."""
    lattice, trap = lattice_of(parameters), parameters.trap
    if not trap.file:
        return {}, []
    path = Path(trap.file)
    if is_grid(path):
        return {"grid": read_potential_grid(path, lattice), "grid_sites": lattice.sites}, []
    if lattice.dimensions > 1 and not trap.transverse_frequency and os.path.isfile(path):
        raise SettingError(
            "trap.file",
            f"must give V at every site of this lattice, and {path} is not in NumPy's .npy format. "
            f"Save an array of the shape {lattice.sites} with numpy.save.",
        )
    line = replace(lattice, lengths=lattice.lengths[:1], sites=lattice.sites[:1])
    table, cautions = read_potential_table(path, line)
    return {"table": table}, cautions


def _first_plan(parameters: Parameters) -> tuple[Plan, list[str]]:
    potential, cautions = _read_potential(parameters)
    plan = Plan(
        lattice_of(parameters),
        stepping_of(parameters),
        schedule_of(parameters),
        tuple(ensembles_of(parameters, potential)),
        trajectories=parameters.rare.repeats or parameters.ensemble.trajectories,
        rare=rare_of(parameters),
        seed=parameters.ensemble.seed,
        shared_noise=parameters.ensemble.shared_noise,
        nominal_interval=parameters.evolution.sample_interval,
        options=parameters.output.model_dump(),
        initial_file=Path(parameters.initial.file) if parameters.initial.file else None,
    )
    return plan, cautions
