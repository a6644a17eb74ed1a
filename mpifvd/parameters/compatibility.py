"""Which changes of settings a resumed study allows."""

from typing import Any

import numpy as np

from mpifvd.parameters.expansion import stepping_of
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import TRAP_SETTINGS

_SCANNED = {
    *(f"physics.{key}" for key in ("epsilon", "lambda", "g11", "g22", "g12")),
    *(f"initial.{key}" for key in ("nbar", "state", "temperature", "cutoff")),
    *(f"trap.{key}" for keys in TRAP_SETTINGS.values() for key in keys),
}
_MAY_GROW = {
    "ensemble.trajectories",
    "evolution.duration",
    *(f"output.{key}" for key in ("snapshots", "spectra", "charges", "mean_phase", "bubbles")),
}
_MATTERS_ONLY_WITH = {
    "output.snapshot_interval": "output.snapshots",
    "output.spectrum_interval": "output.spectra",
    "output.spectrum_bins": "output.spectra",
}
_FREE = ("analysis.", "output.file", "output.writer")


def conflicting_settings(stored: Parameters, wanted: Parameters) -> list[str]:
    """A line for each setting that keeps the `wanted` study from resuming the `stored` one."""
    before, after = stored.settings(), wanted.settings()
    for settings, parameters in ((before, stored), (after, wanted)):
        if "evolution.dt" in settings:
            settings["evolution.dt"] = stepping_of(parameters).dt
    return [
        f"{key}: {before.get(key, 'not set')} in the file, {after.get(key, 'not set')} now"
        for key in before | after
        if not _compatible(key, before, after)
    ]


def _compatible(key: str, before: dict[str, Any], after: dict[str, Any]) -> bool:
    old: Any = before.get(key)
    new: Any = after.get(key)
    if key.startswith(_FREE) or (key in _MATTERS_ONLY_WITH and not before[_MATTERS_ONLY_WITH[key]]):
        return True
    if old is None or new is None:
        return False
    if key.endswith(".file"):  # An input file may move. Its content is compared instead.
        return True
    if key in _SCANNED:
        return set(np.atleast_1d(old).tolist()) <= set(np.atleast_1d(new).tolist())
    if key in _MAY_GROW:
        return bool(new >= old)
    return bool(new == old and (new is False) == (old is False))  # In Python, 0.0 == False.
