"""What a study checks and records of the fields that `initial.file` gives it."""

from pathlib import Path

from mpifvd.errors import SettingError
from mpifvd.parameters.schema import MAX_TRAJECTORIES, Parameters
from mpifvd.store.initial_file import count_fields, digest_fields
from mpifvd.study.plan import Plan


def adopt_fields(parameters: Parameters) -> Parameters:
    """The parameters with one trajectory for each field of `initial.file`, if there is one."""
    initial = parameters.initial
    if not initial.file:
        return parameters
    for key in ("nbar", "state", "temperature", "cutoff"):
        if len(getattr(initial, key)) > 1:
            raise SettingError(
                f"initial.{key}", "cannot be scanned when initial.file gives the fields. Give one."
            )
    count = count_fields(Path(initial.file), parameters.lattice.sites)
    if count > MAX_TRAJECTORIES:
        raise SettingError("initial.file", f"is past the limit of {MAX_TRAJECTORIES} fields.")
    ensemble = parameters.ensemble.model_copy(update={"trajectories": count})
    return parameters.model_copy(update={"ensemble": ensemble})


def inspect_fields(plan: Plan) -> tuple[Plan, dict[str, str], list[str]]:
    """The plan with what the fields show, their digest by its attribute, and any cautions."""
    if not plan.initial_file:
        return plan, {}, []
    return plan, {"initial_file_sha256": digest_fields(plan.initial_file, plan.trajectories)}, []


def digest_of_first(plan: Plan, count: int) -> str:
    """The digest that a study of only the first `count` fields has."""
    assert plan.initial_file
    return digest_fields(plan.initial_file, count)


def labels_of(plan: Plan) -> dict[str, float | str]:
    """The columns of the rate table that the fields replace, with their values."""
    return {"state": "file"} if plan.initial_file else {}
