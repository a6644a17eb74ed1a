"""A study's result file, from its creation or growth to its final analysis."""

import hashlib
import os
import platform
import shutil
import time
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
from mpifvd.errors import InputError, StorageError, warn
from mpifvd.parameters.defaults import with_default_step
from mpifvd.parameters.reading import to_toml
from mpifvd.physics.case import Case
from mpifvd.results.analyse import analyse_stored
from mpifvd.simulation import axes
from mpifvd.store.files import creating, draft_of, set_attributes, storage_errors
from mpifvd.store.layout import CURVES, FORMAT_1_OUTPUTS, Layout, group_path
from mpifvd.store.notes import Notes
from mpifvd.store.reader import Result, open_result
from mpifvd.store.rows import copy_rows
from mpifvd.store.stored_traces import Team
from mpifvd.store.tables import csv_path, stored_tables, write_csv
from mpifvd.store.writer import writing
from mpifvd.study import history, observables
from mpifvd.study.prepare import Study
from mpifvd.study.resources import require_disk
from mpifvd.study.resume import conflicts_with, refuse_conflicts, still_done, stored_ensembles
from mpifvd.study.trap_record import trap_record
from mpifvd.version import __version__

_UNFINISHED = {"finished": None, "analysis_checksum": None}
_OF_ONE_RUN = {"output.writer", "output.checkpoint_interval"}
"""These settings have no effect on what a file holds."""


class ResultFile:
    """A study's file. The constructor checks that the study can go into it, and writes nothing."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.path = study.output
        self.layout = layout_of(study)
        self._history: list[str] = []
        self._origin = {"created": history.now(), "study_id": uuid.uuid4().hex}
        self._analysed = self._in_place = False
        self.done: list[Array] = [np.zeros(study.plan.jobs, bool)] * len(study.plan.cases)
        with ExitStack() as stack:
            if old := _open_existing(study, stack, whole=True):
                self._take_over(old)
        self.remaining = sum(int(np.count_nonzero(~flags)) for flags in self.done)
        size = needed = self.layout.size_in_bytes
        if self._in_place:  # A file system that compresses has fewer blocks than were written.
            share = self.remaining / (study.plan.jobs * len(self.done))
            needed = min(int(share * size), size - 512 * self.path.stat().st_blocks)
        if self.remaining or not self._analysed:
            require_disk(self.path, size, needed)

    def _take_over(self, old: Result) -> None:
        """Find what still holds of the old file, and refuse to lose any of it."""
        study, layout = self.study, self.layout
        lacking = observables.observable_conflicts(old, study.plan)
        refuse_conflicts(old, conflicts_with(old, study) + lacking)
        observables.warn_of_new_observables(old, study.plan)
        self._history = history.lines_of(old.attributes)
        self._origin = {name: old.attributes[name] for name in self._origin}
        same_outputs = {output.path for output in layout.outputs} == set(old.outputs)
        self._analysed = same_outputs and _is_analysed(old, study)
        # An output that was deleted is made again only by a run that has other work to do.
        only_analyses = old.finished and all(
            k.startswith("analysis.") for k in _changes(old, study)
        )
        deleted = {path for one in old.ensembles for path in old.outputs if path not in one}
        self._in_place = layout.fits(old.file, ignoring=deleted if only_analyses else ())
        for index, stored in stored_ensembles(old, study).items():
            unchanged = self._in_place or (self._analysed and old.finished)
            self.done[index] = stored.done if unchanged else still_done(stored, layout)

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
        """Record this run in the file, which is made anew only if it does not fit the study.

        `how` names the MPI and the writer, and `processors` are the kinds that the ranks run on.
        """
        if self._analysed and not self.remaining:
            return
        if self.remaining:
            kept = any(flags.any() for flags in self.done)
            history.warn_of_mixing(self._history if kept else [], processors)
        line = history.new_line(ranks, how, processors, computes=bool(self.remaining))
        attributes = self.layout.root_attributes() | {
            "version": __version__,
            "libraries": history.libraries(),
            "machine": platform.platform(),
            "ranks": ranks,
            "history": "\n".join([*self._history, line]),
            **self._origin,
        }
        if self._in_place:
            with storage_errors(self.path):
                draft_of(self.path).unlink(missing_ok=True)  # A killed run may have left one.
            set_attributes(self.path, attributes | _UNFINISHED)
            return
        with ExitStack() as stack, creating(self.path) as file:
            file.attrs.update(attributes)
            self.layout.create(file)
            if old := _open_existing(self.study, stack):
                self._copy(old, file)

    def _copy(self, old: Result, file: Any) -> None:
        moves = {}
        for index, stored in stored_ensembles(old, self.study).items():
            group, done = file[group_path(index)], self.done[index]
            moves[stored.group.name], group["done"][...] = group.name, done
            for output in stored.outputs:
                copy_rows(stored.group, group, output, done)
        if left := Notes(old.file, file, old.own_paths(), moves).carry():
            kept = self.path.with_name(f"{self.path.name}.{time.strftime('%Y%m%d%H%M%S')}.old")
            try:
                os.link(self.path, kept)
            except OSError:  # Not every file system has hard links.
                shutil.copyfile(self.path, kept)
            warn(f"{', '.join(left)} cannot go into the new file, so the old one stays as {kept}.")

    def finish(self, check: Callable[[], None], team: Team) -> RateTable | None:
        """Check every row, analyse, and store the tables.

        If any rows are damaged, it clears their flags and returns None. `check` is called before
        each write, and may raise.
        """
        with open_result(self.path, verify=False) as result, writing(self.path) as writer:
            if not result.finished:
                raise StorageError(
                    f"{self.path} lacks trajectories that this run has finished: it was replaced "
                    "or changed meanwhile. Run the same command again."
                )
            damaged = []
            for index, ensemble in enumerate(result.ensembles):
                for output in ensemble.outputs:
                    if len(rows := team.damaged_rows(ensemble, output)):
                        check()
                        writer.set_flags(index, rows, 0)
                        damaged.append(ensemble.name_rows(output, rows))
            if damaged:
                warn(f"{self.path} is damaged, so these must run again: {'; '.join(damaged)}.")
                return None
            result.verified, stale = True, self.remaining or not self._analysed

            def analyse(index: int) -> Analysis:
                analysis = analyse_stored(result, result.ensembles[index], team=team)
                check()
                for name in CURVES if stale else ():
                    writer.fill(index, name, getattr(analysis, name))
                return analysis

            table = rate_table(map(analyse, range(len(result.ensembles))))
            check()
            if stale:
                settings = [ensemble.settings for ensemble in result.ensembles]
                for name, records in stored_tables(settings, table).items():
                    writer.fill(None, name, records)
                ending = {
                    "finished": history.now(),
                    "analysis_checksum": result.analysis_checksum(),
                }
                set_attributes(self.path, ending)
        write_csv(csv_path(self.path), table.records(), locked=True)
        return table


def require_room(outline: Study, has_observables: bool = False) -> int:
    """Make those of `ResultFile`'s refusals that need no dear work, and count the rows not flagged.

    `outline` is a study that is not yet complete.
    """
    plan = outline.plan
    remaining = len(plan.cases) * plan.jobs
    with ExitStack() as stack:
        if old := _open_existing(outline, stack):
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
            rows = Layout({}, blank, plan.jobs, samples, tuple(plan.outputs()), [], {})
            size, present = rows.size_in_bytes, outline.output.stat().st_size if old else 0
            require_disk(outline.output, size, size - present)
    return remaining


def _open_existing(study: Study, stack: ExitStack, whole: bool = False) -> Result | None:
    """Open the result that the study resumes. Only a result may be overwritten."""
    if not study.output.exists():
        return None
    try:
        old = stack.enter_context(open_result(study.output, verify=False))
        if study.resumes:
            old.verify_settings()
        if study.resumes and whole:
            old.verify_axes()
    except InputError as error:
        raise InputError(f"{error} It is left as it is: choose another --output.") from None
    return old if study.resumes else None


def _changes(old: Result, study: Study) -> set[str]:
    before, now = old.parameters.settings(), study.parameters.settings()
    return {key for key in before | now if before.get(key) != now.get(key)} - _OF_ONE_RUN


def _is_analysed(old: Result, study: Study) -> bool:
    return not _changes(old, study) and old.has_sound_analysis()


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
        stored_tables([case.columns for case in plan.cases]),
    )


def _ensemble_attributes(case: Case) -> dict[str, Any]:
    names = " ".join(case.columns)
    found = {**case.columns, "settings": names, "identity": case.identity, "volume": case.volume}
    return found | ({"density_factor": case.density_factor} if "filling" in case.columns else {})
