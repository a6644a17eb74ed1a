"""What a study checks and records of the fields that `initial.file` gives it."""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpifvd.arrays import Field
from mpifvd.errors import InputError, SettingError, StudyWarning
from mpifvd.parameters.declaration import Setting
from mpifvd.parameters.schema import MAX_TRAJECTORIES, SCANNED, SETTINGS, Parameters
from mpifvd.store.inputs.initial_file import FieldFile, Receipt, checksum
from mpifvd.study.field_survey import Survey
from mpifvd.study.plan import Plan


def adopt_fields(parameters: Parameters) -> Parameters:
    """The parameters with one trajectory for each field of `initial.file`, if there is one."""
    initial = parameters.initial
    if not initial.file:
        return parameters
    in_bath = any(parameters.bath.damping)
    for setting in _idle(in_bath) if in_bath else SCANNED:
        if setting.section == "initial" and len(setting.value_in(parameters)) > 1:
            raise SettingError(
                setting.name, "cannot be scanned when initial.file gives the fields. Give one."
            )
    with _blaming_the_file():
        count = FieldFile(Path(initial.file), parameters.lattice.sites).count
    if count > MAX_TRAJECTORIES:
        raise SettingError("initial.file", f"is past the limit of {MAX_TRAJECTORIES} fields.")
    given, default = parameters.settings(), Parameters().settings()
    for key in (setting.name for setting in _idle(in_bath)):
        if given[key] != ("classical" if in_bath else default[key]):
            _warn(f"{key} is ignored, since initial.file gives the fields, noise and all.")
    if given["ensemble.trajectories"] not in (count, default["ensemble.trajectories"]):
        _warn(
            "ensemble.trajectories is ignored: there is one for each field of initial.file, which "
            f"holds {count}. For more, add fields to the file."
        )
    ensemble = parameters.ensemble.model_copy(update={"trajectories": count})
    return parameters.model_copy(update={"ensemble": ensemble})


def inspect_fields(plan: Plan) -> tuple[Plan, dict[str, str], list[str]]:
    """The plan with what the fields show, their digest by its attribute, and any cautions."""
    if not plan.initial_file:
        return plan, {}, []
    digest, checksums, survey = hashlib.sha256(), bytearray(), Survey(plan)
    with _blaming_the_file():
        file = FieldFile(plan.initial_file, plan.lattice.sites)
        if file.count < plan.trajectories:
            raise InputError(f"{file.path} has changed while it was read. Run the command again.")
        for fields in file.blocks(plan.trajectories):
            for field in fields:
                _require_atoms(file.path, len(checksums) // 4, field)
                checksums += checksum(field)
            digest.update(fields.tobytes())
            survey.add(fields)
    arrangement = file.arrangement
    if file.name not in ("psi", "arr_0"):
        _warn(f'initial.file has no "psi", so its only array, "{file.name}", gives the fields.')
    if arrangement.note:
        _warn(f"in initial.file, {arrangement.note}.")
    receipt = Receipt(file.path, plan.lattice.sites, arrangement, bytes(checksums))
    return (
        replace(plan, given_fields=receipt, given_density=survey.peak_density()),
        {"initial_file_sha256": digest.hexdigest()},
        [*filter(None, [arrangement.caution]), *survey.cautions(bool(arrangement.note))],
    )


def digest_of_first(plan: Plan, count: int) -> str:
    """The digest that a study of only the first `count` fields has."""
    receipt, digest = plan.given_fields, hashlib.sha256()
    assert receipt
    with _blaming_the_file():
        for fields in FieldFile(receipt.path, receipt.sites, receipt.arrangement).blocks(count):
            digest.update(fields.tobytes())
    return digest.hexdigest()


def labels_of(plan: Plan) -> dict[str, float | str]:
    """The columns of the rate table that the fields replace, with their values.

    Idle settings take their defaults, so that the same fields always have the same labels.
    """
    if not plan.initial_file:
        return {}
    idle = _idle(in_bath=plan.has_bath)
    return {s.column: s.usual for s in idle if s.scanned and s.always_in_draws} | {"state": "file"}


def _idle(in_bath: bool) -> list[Setting]:
    """The settings that the fields leave without effect. A bath uses all of them but the state."""
    if in_bath:
        return [SETTINGS["initial.state"]]
    return [setting for setting in SETTINGS.values() if setting.only_for_sampling]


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


def _warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=2)
