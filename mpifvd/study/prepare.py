"""From a user's settings to a plan that is known to be runnable."""

import hashlib
import math
import os
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from mpifvd.errors import SettingError, StudyWarning
from mpifvd.parameters.expansion import (
    ensembles_of,
    extras_of,
    lattice_of,
    schedule_of,
    stepping_of,
)
from mpifvd.parameters.paths import user_path
from mpifvd.parameters.potential_table import read_potential_table
from mpifvd.parameters.reading import Overrides, Source, blame, load_parameters, parse_overrides
from mpifvd.parameters.schema import Parameters
from mpifvd.physics.trap import find_cloud, trap_modes, trap_potential
from mpifvd.study import checks
from mpifvd.study.given_fields import adopt_fields, inspect_fields
from mpifvd.study.plan import Plan
from mpifvd.study.resources import require_memory


@dataclass(frozen=True)
class Study:
    parameters: Parameters
    plan: Plan
    output: Path
    """Absolute, with links resolved, so that one file has one lock."""
    digests: dict[str, str]
    """Of the content of each input file, by the attribute that stores it."""
    cautions: tuple[str, ...]
    """What is doubtful in the input files. Each is a warning, and marks every rate's status."""


def prepare(
    source: Source,
    overrides: Overrides = (),
    output: str | os.PathLike[str] | None = None,
    ranks_here: int = 1,
) -> Study:
    """Read and check everything, and solve for the traps' modes. Nothing is written."""
    changes = parse_overrides(overrides)
    source = user_path(source) if isinstance(source, str | os.PathLike) else source
    parameters = load_parameters(source, changes)
    with blame(source, changes):
        parameters = adopt_fields(parameters)
        plan, cautions = _outline(parameters)
        _check(parameters, plan)
        require_memory(plan, ranks_here)
        plan, digests, about_fields = inspect_fields(solve_traps(plan))
        cautions += about_fields
        if (trap := plan.ensembles[0].trap) and trap.table:
            digests["trap_file_sha256"] = hashlib.sha256(repr(trap.table).encode()).hexdigest()
    stem = Path(source).stem if isinstance(source, str | os.PathLike) else "result"
    named = output or parameters.output.file
    path = user_path(named) if named else Path(f"{stem}.h5")
    for caution in cautions:
        warnings.warn(f"{caution}.", StudyWarning, stacklevel=2)
    return Study(parameters, plan, path.resolve(), digests, tuple(cautions))


def solve_traps(plan: Plan) -> Plan:
    """The plan with each trap's cloud and modes, found once for all the ensembles in it."""
    clouds, modes = {}, {}
    for ensemble in plan.ensembles:
        trap, system, cutoff = ensemble.trap, ensemble.system, ensemble.cutoff
        if trap and (trap, system) not in clouds:
            checks.check_potential(trap_potential(trap, plan.lattice), plan.lattice, plan.stepping)
            clouds[trap, system] = find_cloud(trap, plan.lattice, system)
        if trap and not plan.initial_file and (trap, system, cutoff) not in modes:
            modes[trap, system, cutoff] = trap_modes(
                clouds[trap, system], plan.lattice, system, cutoff
            )
    return replace(plan, clouds=clouds, modes=modes)


def _outline(parameters: Parameters) -> tuple[Plan, list[str]]:
    lattice, name = lattice_of(parameters), parameters.trap.file
    table, cautions = read_potential_table(Path(name), lattice) if name else ((), [])
    plan = Plan(
        lattice,
        stepping_of(parameters),
        schedule_of(parameters),
        extras_of(parameters),
        tuple(ensembles_of(parameters, table)),
        parameters.ensemble.trajectories,
        parameters.ensemble.seed,
        parameters.ensemble.shared_noise,
        Path(parameters.initial.file) if parameters.initial.file else None,
    )
    return plan, cautions


def _check(parameters: Parameters, plan: Plan) -> None:
    lattice = plan.lattice
    for ensemble in plan.ensembles:
        if not plan.initial_file:
            checks.check_sampling(ensemble, lattice, plan.stepping)
        cutoff = 0.0 if plan.initial_file else ensemble.cutoff
        checks.check_drive(ensemble.system, lattice, plan.stepping, cutoff)
        trap, length = ensemble.trap, lattice.lengths[0]
        if trap and trap.shape == "box" and trap.size + 4 * trap.wall_width > length:
            raise SettingError(
                "trap.size",
                f"= {trap.size:g} leaves no room for the walls in lattice.length = {length:g}. "
                "Lower it or trap.wall_width, or lengthen the lattice.",
            )
        if trap and trap.shape == "harmonic" and 2 * trap.radius >= length:
            raise SettingError(
                "trap.radius",
                f"= {trap.radius:g} does not fit in lattice.length = {length:g}. Lower it, or "
                f"lengthen the lattice to {math.ceil(3 * trap.radius)}.",
            )
    checks.check_step(parameters, lattice, plan.stepping)
