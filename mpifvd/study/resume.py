"""What a study may take over from the file that is already at its output."""

import numpy as np

from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.parameters.compatibility import conflicting_settings
from mpifvd.store.layout import Inheritance, Layout, blocks
from mpifvd.store.reader import Result, StoredEnsemble
from mpifvd.study.given_fields import digest_of_first
from mpifvd.study.observables import observable_conflicts
from mpifvd.study.prepare import Study


def inherit(old: Result, study: Study, layout: Layout) -> dict[int, Inheritance]:
    """The finished rows that still hold, by the new ensembles' places. Refuse to lose any."""
    refuse_conflicts(old, conflicts_with(old, study) + observable_conflicts(old, study.plan))
    stored = {ensemble.attributes["identity"]: ensemble for ensemble in old.ensembles}
    return {
        index: Inheritance(
            found.group, {path: found[path] for path in found.outputs}, _still_done(found, layout)
        )
        for index, case in enumerate(study.plan.cases)
        if (found := stored.get(case.identity))
    }


def refuse_conflicts(old: Result, conflicts: list[str]) -> None:
    if conflicts:
        raise InputError(
            f"{old.path} holds a different study, and is left as it is:\n  "
            + "\n  ".join(conflicts)
            + "\nChoose another --output, or change these back. A study can only grow: more "
            "trajectories, more scanned values, more outputs or a longer duration. To discard it, "
            "add --overwrite, or overwrite=True in Python."
        )


def conflicts_with(old: Result, study: Study) -> list[str]:
    """A line for each setting or input file that keeps the study from resuming `old`."""
    digests = dict(study.digests)
    count = old.parameters.ensemble.trajectories
    if study.plan.given_fields and count < study.plan.jobs:
        digests["initial_file_sha256"] = digest_of_first(study.plan, count)
    return conflicting_settings(old.parameters, study.parameters) + [
        f"{name.split('_')[0]}.file: its content has changed"
        for name, digest in digests.items()
        if old.attributes.get(name, digest) != digest
    ]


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
