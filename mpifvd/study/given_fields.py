"""What a study checks and records of the fields that `initial.file` gives it."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpifvd.arrays import Field
from mpifvd.errors import InputError, SettingError, warn
from mpifvd.inputs.initial_file import FieldChecksums, FieldFile, checksum
from mpifvd.parameters.schema import MAX_TRAJECTORIES, SCANNED, Parameters, unused_settings
from mpifvd.study.field_survey import Survey
from mpifvd.study.plan import Plan


def adopt_fields(parameters: Parameters) -> Parameters:
    """The parameters with one trajectory for each field of `initial.file`, if there is one."""
    initial = parameters.initial
    if not initial.file:
        return parameters
    in_bath = any(parameters.bath.damping)
    for setting in unused_settings(True, in_bath) if in_bath else SCANNED:
        if setting.section == "initial" and len(setting.value_in(parameters) or ()) > 1:
            raise SettingError(
                setting.name, "cannot be scanned when initial.file gives the fields. Give one."
            )
    with _blaming_the_file():
        count = FieldFile(Path(initial.file), parameters.lattice.sites).count
    if count > MAX_TRAJECTORIES:
        raise SettingError("initial.file", f"is past the limit of {MAX_TRAJECTORIES} fields.")
    given, default = parameters.settings(), Parameters().settings()
    for key in (setting.name for setting in unused_settings(True, in_bath)):
        if key in given and given[key] != ("classical" if in_bath else default.get(key, "linear")):
            warn(f"{key} is ignored, since initial.file gives the fields, noise and all.")
    if given["ensemble.trajectories"] not in (count, default["ensemble.trajectories"]):
        warn(
            "ensemble.trajectories is ignored: there is one for each field of initial.file, which "
            f"holds {count}. For more, add fields to the file."
        )
    ensemble = parameters.ensemble.model_copy(update={"trajectories": count})
    return parameters.model_copy(update={"ensemble": ensemble})


def inspect_fields(plan: Plan) -> tuple[Plan, dict[str, str], list[str]]:
    """The plan with what the fields show, their digest by its attribute, and any cautions."""
    if not (name := plan.parameters.initial.file):
        return plan, {}, []
    digest, checksums, survey = hashlib.sha256(), bytearray(), Survey(plan)
    with _blaming_the_file():
        file = FieldFile(Path(name), plan.lattice.sites)
        if file.count < plan.jobs:
            raise InputError(f"{file.path} has changed while it was read. Run the command again.")
        for fields in file.blocks(plan.jobs):
            for field in fields:
                _require_atoms(file.path, len(checksums) // 4, field)
                checksums += checksum(field)
            digest.update(fields.tobytes())
            survey.add(fields)
    arrangement = file.arrangement
    if file.name not in ("psi", "arr_0"):
        warn(f'initial.file has no "psi", so its only array, "{file.name}", gives the fields.')
    if arrangement.note:
        warn(f"in initial.file, {arrangement.note}.")
    given = FieldChecksums(file.path, plan.lattice.sites, arrangement, bytes(checksums))
    return (
        replace(plan.changed(given_density=survey.peak_density()), given_fields=given),
        {"initial_file_sha256": digest.hexdigest()},
        [*filter(None, [arrangement.caution]), *survey.cautions(bool(arrangement.note))],
    )


def digest_of_first(plan: Plan, count: int) -> str:
    """The digest that a study of only the first `count` fields has."""
    given, digest = plan.given_fields, hashlib.sha256()
    assert given
    with _blaming_the_file():
        for fields in FieldFile(given.path, given.sites, given.arrangement).blocks(count):
            digest.update(fields.tobytes())
    return digest.hexdigest()


def _require_atoms(path: Path, index: int, field: Field) -> None:
    if not np.isfinite(field).all():
        raise InputError(f"{path} has NaN or infinity in psi[{index}]. Remove or mend that field.")
    if not field.any():
        raise InputError(
            f"{path} has no atoms in psi[{index}], which is all zeros and may never have been "
            "written. Remove or fill that field, and any others like it."
        )


@contextmanager
def _blaming_the_file() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise SettingError("initial.file", f"cannot be used: {error}") from None
