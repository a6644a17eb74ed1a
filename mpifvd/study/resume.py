"""What a study may take over from the file that is already at its output."""

from typing import Any

import numpy as np

from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.parameters.expansion import stepping_of
from mpifvd.parameters.values import TRAP_SETTINGS
from mpifvd.store.layout import Inheritance, Layout, blocks
from mpifvd.store.reader import Result, StoredEnsemble
from mpifvd.study.given_fields import digest_of_first
from mpifvd.study.prepare import Study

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


def inherit(old: Result, study: Study, layout: Layout) -> dict[int, Inheritance]:
    """The finished rows that still hold, by the new ensembles' places. Refuse to lose any."""
    if conflicts := _conflicts(old, study):
        raise InputError(
            f"{old.path} holds a different study, and is left as it is:\n  "
            + "\n  ".join(conflicts)
            + "\nChoose another --output, or change these back. A study can only grow: more "
            "trajectories, more scanned values, more outputs or a longer duration."
        )
    stored = {ensemble.attributes["identity"]: ensemble for ensemble in old.ensembles}
    return {
        index: Inheritance(
            found.group, {path: found[path] for path in found.outputs}, _still_done(found, layout)
        )
        for index, ensemble in enumerate(study.plan.ensembles)
        if (found := stored.get(ensemble.identity))
    }


def _conflicts(old: Result, study: Study) -> list[str]:
    before, after = old.parameters.settings(), study.parameters.settings()
    for settings, parameters in ((before, old.parameters), (after, study.parameters)):
        if "evolution.dt" in settings:
            settings["evolution.dt"] = stepping_of(parameters).dt
    conflicts = [
        f"{key}: {before.get(key, 'not set')} in the file, {after.get(key, 'not set')} now"
        for key in before | after
        if not _compatible(key, before, after)
    ]
    digests, path = dict(study.digests), study.plan.initial_file
    count = old.parameters.ensemble.trajectories
    if path and count < study.plan.trajectories:
        digests["initial_file_sha256"] = digest_of_first(study.plan, count)
    return conflicts + [
        f"{name.split('_')[0]}.file: its content has changed"
        for name, digest in digests.items()
        if old.attributes.get(name, digest) != digest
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


def _still_done(ensemble: StoredEnsemble, layout: Layout) -> Array:
    done = np.zeros(layout.trajectories, bool)
    done[: len(ensemble.done)] = ensemble.done
    traces = ensemble["cos_phase"]
    if layout.time.count > traces.shape[1]:
        # Survivors run again. Their last sample is there, and is not the one that stopped them.
        stop_above = layout.attributes["stop_above"]
        for (rows,) in blocks(traces.shape[:1], traces.dtype.itemsize):
            done[rows] &= ~(traces[rows, -1].astype(float) <= stop_above)
    for output in layout.outputs:
        have = len(ensemble[output.path]) if output.path in ensemble.outputs else 0
        done[have : output.rows] = False
    return done
