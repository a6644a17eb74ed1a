"""A study's result file, from its creation or growth to its final analysis."""

import hashlib
import platform
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from mpifvd.analysis.comparison import rate_table
from mpifvd.analysis.ensemble import Analysis
from mpifvd.analysis.table import RateTable
from mpifvd.arrays import Array
from mpifvd.errors import InputError, StorageError
from mpifvd.parameters.defaults import with_default_step
from mpifvd.parameters.reading import to_toml
from mpifvd.physics.case import Case
from mpifvd.results.analyse import analyse_stored
from mpifvd.simulation import axes
from mpifvd.store.layout import FORMAT_1_OUTPUTS, Layout, creating_result, group_path
from mpifvd.store.notes import Predecessor, carry_notes
from mpifvd.store.raw import raw_file
from mpifvd.store.reader import Result, open_result
from mpifvd.store.stored_traces import ALONE, Team
from mpifvd.store.tables import csv_path, store_analysis, write_csv, write_curves
from mpifvd.study import history, observables
from mpifvd.study.prepare import Study
from mpifvd.study.resources import require_disk
from mpifvd.study.resume import conflicts_with, inherit, refuse_conflicts
from mpifvd.study.trap_record import trap_record
from mpifvd.version import __version__


class ResultFile:
    """A study's file. The constructor checks that the study can go into it, and writes nothing."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.path = study.output
        self.layout = layout_of(study)
        self._history: list[str] = []
        self._origin = {"created": history.now(), "study_id": uuid.uuid4().hex}
        self._analysed = self._notes_point_at_root = False
        with ExitStack() as stack:
            old = self._open_old(stack, verify=True)
            inherited = inherit(old, study, self.layout) if old else {}
            if old:
                observables.warn_of_new_observables(old, study.plan)
        blank = np.zeros(self.layout.trajectories, bool)
        self.done: list[Array] = [
            inherited[index].done if index in inherited else blank
            for index in range(len(self.layout.ensembles))
        ]
        self.remaining = sum(int(np.count_nonzero(~flags)) for flags in self.done)
        if self.remaining or not self._analysed:
            require_disk(self.path, self.layout.size_in_bytes)

    @property
    def fingerprints(self) -> list[str]:
        """What a checkpoint must share with this run. Checkpoints are saved under the first."""
        plan, study_id = self.study.plan, self._origin["study_id"]
        asked = plan.parameters.output
        strides = {name: observer.stride for name, observer in plan.observers({}).items()}
        shapes = [(output.path, output.shape[1:]) for output in self.layout.outputs]
        snapshots = min(asked.snapshots, plan.jobs)
        keys = [repr((study_id, plan.schedule, strides, shapes, snapshots))]
        if strides.keys() <= FORMAT_1_OUTPUTS.keys():  # Format 1 spelt the same facts like this.
            keys.append(
                f"({study_id!r}, {plan.schedule}, Extras(snapshots={snapshots}, "
                f"snapshot_stride={strides.get('snapshots', 0)}, "
                f"spectrum_stride={strides.get('spectra', False)}, "
                f"spectrum_bins={asked.spectra * asked.spectrum_bins}, "
                f"charge_stride={strides.get('charges', 0)}, "
                f"mean_phase_stride={strides.get('mean_phase', 0)}, "
                f"bubble_stride={strides.get('bubbles', False)}))"
            )
        return [hashlib.sha256(key.encode()).hexdigest() for key in keys]

    def begin(self, ranks: int, how: str, processors: Sequence[str]) -> None:
        """Put in place a file of the study's layout, with all the rows that are done.

        `how` names the MPI and the writer, and `processors` are the kinds that the ranks run on.
        """
        if self._analysed and not self.remaining:
            return
        if self.remaining:
            kept = any(flags.any() for flags in self.done)
            history.warn_of_mixing(self._history if kept else [], processors)
        line = history.new_line(ranks, how, processors, computes=bool(self.remaining))
        provenance = {
            "version": __version__,
            "libraries": history.libraries(),
            "machine": platform.platform(),
            "ranks": ranks,
            "history": "\n".join([*self._history, line]),
            **self._origin,
        }
        with ExitStack() as stack:
            old = self._open_old(stack, verify=False)
            inherited = inherit(old, self.study, self.layout) if old else {}
            with creating_result(self.path, self.layout, provenance, inherited) as file:
                if old:
                    moves = {was.group.name: f"/{group_path(i)}" for i, was in inherited.items()}
                    predecessor = Predecessor(old.file, old.own_paths(), moves)
                    self._notes_point_at_root = carry_notes(predecessor, file)

    def finish(self, check: Callable[[], None], team: Team = ALONE) -> RateTable:
        """Analyse, and store the tables. `check` is called before each write, and may raise."""
        with open_result(self.path, verify=False) as result, ExitStack() as stack:
            if not result.finished:
                raise StorageError(
                    f"{self.path} lacks trajectories that this run has finished: it was replaced "
                    "or changed meanwhile. Run the same command again."
                )
            stale = self.remaining or not self._analysed
            raw, zeros = stack.enter_context(raw_file(self.path)) if stale else None, []

            def analyse(index: int) -> Analysis:
                analysis = analyse_stored(result, result.ensembles[index], team=team)
                if raw:
                    check()
                    zeros.append(write_curves(raw, index, analysis))
                return analysis

            table = rate_table(map(analyse, range(len(result.ensembles))))
        check()
        if stale:
            store_analysis(self.path, table, zeros, history.now(), copy=self._notes_point_at_root)
        write_csv(csv_path(self.path), table.records(), locked=True)
        return table

    def _open_old(self, stack: ExitStack, verify: bool) -> Result | None:
        if not (old := _open_existing(self.study, stack, verify)):
            return None
        self._history = history.lines_of(old.attributes)
        self._origin = {name: old.attributes[name] for name in self._origin}
        self._analysed = _is_analysed(old, self.study)
        return old


def require_room(outline: Study, has_observables: bool = False) -> int:
    """Make those of `ResultFile`'s refusals that need no dear work, and count the rows not flagged.

    `outline` is a study that is not yet complete.
    """
    plan = outline.plan
    remaining = len(plan.cases) * plan.jobs
    with ExitStack() as stack:
        if old := _open_existing(outline, stack, verify=False):
            step, wanted = old.parameters.evolution.dt, outline.parameters
            if step and wanted.evolution.dt and "evolution.dt" not in wanted.given():
                kept = plan.changed(parameters=with_default_step(wanted, step))
                outline = replace(outline, plan=kept)
            lacking = [] if has_observables else observables.observable_conflicts(old, plan)
            refuse_conflicts(old, conflicts_with(old, outline) + lacking)
            remaining -= sum(int(ensemble.done.sum()) for ensemble in old.ensembles)
        if not (old and _is_analysed(old, outline)):
            blank = [dict(case.columns) for case in plan.cases]
            samples = axes.samples(plan.cases[0])
            rows = Layout({}, blank, plan.jobs, samples, tuple(plan.outputs()), [])
            require_disk(outline.output, rows.size_in_bytes)
    return remaining


def _open_existing(study: Study, stack: ExitStack, verify: bool) -> Result | None:
    """Open the result that the study resumes. Only a result may be overwritten."""
    if not study.output.exists():
        return None
    try:
        old = stack.enter_context(open_result(study.output, verify=verify and study.resumes))
    except InputError as error:
        raise InputError(f"{error} It is left as it is: choose another --output.") from None
    return old if study.resumes else None


def _is_analysed(old: Result, study: Study) -> bool:
    same = old.parameters.settings() == study.parameters.settings()
    return same and "finished" in old.attributes


def layout_of(study: Study) -> Layout:
    plan, schedule = study.plan, study.plan.schedule
    attributes = {
        "parameters": to_toml(study.parameters),
        "step": plan.stepping.dt,
        "stop_above": schedule.stop_above,
        "cautions": "\n".join(study.cautions),
        observables.ATTRIBUTE: observables.record_of(plan),
        **study.digests,
    }
    return Layout(
        attributes,
        [_ensemble_attributes(case) for case in plan.cases],
        plan.jobs,
        axes.samples(plan.cases[0]),
        tuple(plan.outputs()),
        [trap_record(case) for case in plan.cases],
    )


def _ensemble_attributes(case: Case) -> dict[str, Any]:
    names = " ".join(case.columns)
    return {**case.columns, "settings": names, "identity": case.identity, "volume": case.volume}
