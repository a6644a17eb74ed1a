"""From a user's settings to a plan that is known to be runnable."""

import hashlib
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from mpifvd.errors import InputError, warn
from mpifvd.inputs.potential import read_potential
from mpifvd.parameters.defaults import with_defaults, with_stable_step
from mpifvd.parameters.expansion import lattice_of
from mpifvd.parameters.paths import PathName, printable, result_path, user_path
from mpifvd.parameters.reading import (
    Overrides,
    Settings,
    load_parameters,
    locating_errors,
    parse_overrides,
)
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import System, Trap
from mpifvd.physics.bogoliubov import Modes
from mpifvd.physics.case import cases_of, timed, with_cloud
from mpifvd.physics.low_modes import low_modes
from mpifvd.physics.stability import instabilities
from mpifvd.physics.trap import LowModes, find_cloud, require_noise, trap_modes
from mpifvd.physics.trap_faults import doubts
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

    plan: Plan
    output: Path
    digests: dict[str, str]
    """Each input file has a digest of its content, under the attribute that stores it."""
    cautions: tuple[str, ...]
    """Each doubt about an input file is a warning, and marks every rate's status."""
    locating_errors: Callable[[], AbstractContextManager[None]]
    """Within this context, a setting's error says where the setting was given."""
    resumes: bool
    """Whether it goes on from any result at `output`."""
    kept: dict[str, Any]
    """The values that this result has for settings which are left to their defaults."""

    @property
    def parameters(self) -> Parameters:
        return self.plan.parameters


def prepare(settings: Settings, overrides: Overrides = ()) -> Study:
    """Read and check a study that is not to be stored, and solve for its traps' modes."""
    return complete(outline(settings, overrides, stored=False))


def outline(
    settings: Settings,
    overrides: Overrides = (),
    output: PathName | None = None,
    ranks_here: int = 1,
    *,
    stored: bool = True,
    overwrite: bool = False,
) -> Study:
    """Make the cheap checks. No trap is solved, and a default step may yet change.

    A study that is to be `stored` needs the memory for its analysis.
    """
    changes = parse_overrides(overrides)
    file = user_path(settings) if isinstance(settings, str | os.PathLike) else None
    parameters = load_parameters(file or settings, changes)
    path, resumes = result_path(output or parameters.output.file, file), stored and not overwrite
    locating, digests = partial(locating_errors, file or settings, changes), {}
    with locating():
        parameters = adopt_fields(parameters)
        kept = _stored_defaults(parameters, path) if resumes else {}
        parameters = with_defaults(parameters, kept)
        potential, cautions = read_potential(parameters)
        plan = Plan(tuple(cases_of(parameters, potential)))
        check_bath(plan)
        checks.check_ensembles(plan)
        require_memory(plan, ranks_here, plan.jobs if stored else 1)
        plan.outputs()  # Declaring them checks their intervals.
        for trap in dict.fromkeys(case.trap for case in plan.cases if case.trap):
            cautions += [doubt for doubt in doubts(trap, plan.lattice) if doubt not in cautions]
    if (table := plan.cases[0].trap) and table.shape == "table":
        content = table.grid or repr(table.table).encode()
        digests["trap_file_sha256"] = hashlib.sha256(content).hexdigest()
    return Study(plan, path, digests, tuple(cautions), locating, resumes, kept)


def complete(study: Study, say: Callable[[str], None] = lambda _: None) -> Study:
    """Do the dear work on an outlined study, and tell `say` what it is. Nothing is written."""
    with study.locating_errors():
        plan = solve_traps(study.plan, say)
        check_scans(plan)
        say("surveying initial.file")
        plan, digests, about_fields = inspect_fields(plan)
        say("checking the step")
        plan = _settle_step(plan, "evolution.dt" in study.kept)
        check_bath_numerics(plan)
        plan.outputs()  # A shorter step may make more frames.
    cautions = [*study.cautions, *about_fields]
    # An analysis finds the instabilities for itself, but it cannot see the given fields.
    unstable = _instabilities(plan.changed(given_density=None))
    if plan.given_fields:
        cautions += [caution for caution in _instabilities(plan) if caution not in unstable]
    # A caution may name a path that is not UTF-8, which the result could not hold.
    cautions = [printable(caution) for caution in cautions]
    for caution in cautions + unstable:
        warn(f"{caution}.")
    return replace(study, plan=plan, digests=digests | study.digests, cautions=tuple(cautions))


def solve_traps(plan: Plan, say: Callable[[str], None] = lambda _: None) -> Plan:
    """Return the plan with each trap's cloud and modes, found once for all the cases in it."""
    lattice, cloud = plan.lattice, cache(find_cloud)

    @cache
    def lowest(trap: Trap, system: System) -> LowModes:
        return low_modes(cloud(trap, lattice, system), lattice, system)

    @cache
    def modes(trap: Trap, system: System, cutoff: float) -> Modes | LowModes:
        if lattice.dimensions == 1:
            return trap_modes(cloud(trap, lattice, system), lattice, system, cutoff)
        require_noise(lowest(trap, system).frequency[1:], cutoff)
        return lowest(trap, system)

    solved = []
    for number, case in enumerate(plan.cases, 1):
        if case.trap:
            say(f"solving the trap of ensemble {number} of {len(plan.cases)}")
            trap, case = case.trap, with_cloud(case, cloud)
            found = modes(trap, case.system, case.cutoff) if case.is_sampled else None
            case = replace(case, modes=found)
        solved.append(case)
    return replace(plan, cases=tuple(solved))


def _settle_step(plan: Plan, is_kept: bool) -> Plan:
    """Choose a default step now that the densities are known, and check the step."""
    limits, parameters = plan.step_limits(), plan.parameters
    dt = parameters.evolution.dt
    if dt and "evolution.dt" not in parameters.given():
        if not (is_kept and all(dt < limit.aliasing_step for limit in limits)):
            parameters = with_stable_step(parameters, limits)
        plan = replace(plan, cases=tuple(timed(case, parameters) for case in plan.cases))
    checks.check_step(plan, limits)
    return plan


def _stored_defaults(parameters: Parameters, output: Path) -> dict[str, Any]:
    """Return the defaults that a result keeps, though a wider scan or a release would move them."""
    old, usual = _stored_parameters(output), Parameters().initial.state
    if not old or lattice_of(old) != lattice_of(parameters):
        return {}
    stored: dict[str, Any] = {"evolution.engine": old.evolution.engine}
    if old.evolution.dt and parameters.evolution.dt and "evolution.dt" not in old.given():
        stored["evolution.dt"] = old.evolution.dt
    if old.initial.state == usual != parameters.initial.state:
        stored["initial.state"] = usual
    kept = {name: value for name, value in stored.items() if name not in parameters.given()}
    if "initial.state" in kept and not parameters.initial.file:
        warn(
            f'the ensembles in a bath start from the "{usual[0]}" state, which {output} already '
            'has, and not from a bath\'s default, "classical". To have both, set initial.state = '
            f'["{usual[0]}", "classical"].'
        )
    return kept


def _stored_parameters(output: Path) -> Parameters | None:
    """The parameters of the result at `output`, if there is one that can be read."""
    if os.path.isfile(output):
        with suppress(InputError), open_result(output, verify=False) as result:
            return result.parameters
    return None


def _instabilities(plan: Plan) -> list[str]:
    return list(dict.fromkeys(f.text() for case in plan.cases for f in instabilities(case)))
