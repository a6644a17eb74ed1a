"""What a study may take over from the file that is already at its output."""

import numpy as np

from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.parameters.compatibility import conflicting_settings
from mpifvd.store.layout import Layout
from mpifvd.store.reader import Result, StoredEnsemble
from mpifvd.store.rows import pieces_of, read_rows
from mpifvd.study.given_fields import digest_of_first
from mpifvd.study.prepare import Study


def stored_ensembles(old: Result, study: Study) -> dict[int, StoredEnsemble]:
    """The old file's ensembles, by their places in the study."""
    stored = {ensemble.attributes["identity"]: ensemble for ensemble in old.ensembles}
    cases = enumerate(study.plan.cases)
    return {index: stored[case.identity] for index, case in cases if case.identity in stored}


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


def still_done(ensemble: StoredEnsemble, layout: Layout) -> Array:
    """Flag the finished rows that hold all that the layout asks of them."""
    done = np.zeros(layout.trajectories, bool)
    done[: len(ensemble.done)] = ensemble.done
    traces = ensemble["cos_phase"]
    if layout.time.count > traces.shape[1]:
        # Survivors run again. Their last sample is there, and is not the one that stopped them.
        stop_above = layout.attributes["stop_above"]
        for rows in pieces_of(traces, np.flatnonzero(done)):
            last = read_rows(traces, rows, slice(-1, None))[:, 0]
            done[rows] = ~(last.astype(float) <= stop_above)
    for output in layout.outputs:
        have = len(ensemble[output.path]) if output.path in ensemble.outputs else 0
        done[have : output.rows] = False
    return done
