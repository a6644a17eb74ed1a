"""What rank 0 alone does before and after the trajectories."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from mpifvd.analysis.traces import Summary
from mpifvd.errors import ObservableError, StorageError, warn
from mpifvd.parameters.engines import speed_hint
from mpifvd.parameters.paths import printable
from mpifvd.parameters.schema import job_setting
from mpifvd.ranks.assistants import Assistants
from mpifvd.ranks.coordinator import Coordinator
from mpifvd.ranks.outcome import Outcome
from mpifvd.ranks.stopping import Stop, Stopped
from mpifvd.ranks.world import World
from mpifvd.simulation.functions import Functions
from mpifvd.store.checkpoints import Checkpoints
from mpifvd.store.lock import ResultLock
from mpifvd.store.shares import Share
from mpifvd.store.stored_traces import Team
from mpifvd.store.writer import Writer
from mpifvd.study.jobs import Jobs
from mpifvd.study.observables import with_observables
from mpifvd.study.prepare import Study, complete
from mpifvd.study.resources import require_writable
from mpifvd.study.result_file import ResultFile, require_room

_log = logging.getLogger("mpifvd")


class Leader:
    """Rank 0's part. `prepare` locks the result of an outlined study until `stack` closes."""

    def __init__(self, outline: Study, world: World, stop: Stop, stack: ExitStack) -> None:
        self.study, self._world, self._stop, self._stack = outline, world, stop, stack
        self._lock = ResultLock(outline.output)
        self._require_lock = partial(self._lock.require_held, fresh=True)
        self.remaining = self._total = len(outline.plan.cases) * outline.plan.jobs
        self._failure: ObservableError | StorageError | None = None
        self._redoing = False
        self._noun = job_setting(outline.parameters).key
        self.ready = False
        """Whether the study is complete and its file is in place."""

    def prepare(self, functions: Functions, parallel: bool, processors: Sequence[str]) -> None:
        """Become `ready`, unless the run is stopped first. Cheap refusals precede the dear work."""
        stop = self._stop
        require_writable(self.study.output)
        try:
            with stop.phase("waiting for the lock", grace=math.inf):
                self._stack.enter_context(self._lock)
            self.remaining = require_room(self.study, bool(functions))
            with stop.phase("preparing"):
                study = complete(self.study, partial(setattr, stop, "doing"))
            # A kernel is compiled only once, so the wall time waits for it.
            with stop.phase("trying the observables", grace=math.inf):
                self.study = replace(study, plan=with_observables(study.plan, functions))
            self._begin_file = partial(self._begin, functions, parallel, processors)
            self._begin_file()
            self.ready = True
        except Stopped:
            if stop.out_of_time:
                _log.warning(
                    "The wall time is too short to prepare this study: it ran out while %s. Every "
                    "run prepares anew.",
                    stop.doing,
                )

    def _begin(self, functions: Functions, parallel: bool, processors: Sequence[str]) -> None:
        study, world = self.study, self._world
        with self._stop.phase("checking the result file"):
            self._file = ResultFile(study)
        checkpoints = Checkpoints(study.output, self._file.fingerprints)
        self._checkpoints = self._stack.enter_context(checkpoints)
        done = {e.identity: f for e, f in zip(study.plan.cases, self._file.done, strict=True)}
        self._checkpoints.keys = {
            (identity, index)
            for identity, index in self._checkpoints.keys
            if index < len(done.get(identity, ())) and not done[identity][index]
        }
        self.remaining = self._file.remaining
        self._jobs = Jobs(study.plan, functions)
        how = (
            "parallel HDF5: each rank writes its own rows"
            if parallel
            else "serial HDF5: rank 0 writes all rows"
        )
        _log.info(
            "%s: %d of %d %s to run on %d rank%s (%s; %s)",
            printable(study.output), self.remaining, self._total, self._noun, world.size,
            "s" * (world.size > 1), world.library, how,
        )  # fmt: skip
        hint = speed_hint(study.plan.lattice.sites, study.plan.stepping.engine)
        if hint and self.remaining == self._total:  # A study that has begun keeps both.
            _log.info(hint)
        if self.remaining:
            with self._stop.phase("compiling the solver", grace=math.inf):
                self._jobs.simulation(0)  # The other ranks then find it cached.
        self._require_lock()
        with self._stop.phase("making the result file"):
            self._file.begin(world.size, f"{world.library}, {how.split(':')[0]}", processors)

    def coordinate(self, writer: Writer, progress: Callable[[int, int], None] | None) -> None:
        before = self._total - self.remaining

        def tick(finished: int) -> None:
            self._lock.require_held()
            if progress:
                progress(before + finished, self._total)

        coordinator = Coordinator(
            self._world,
            self._jobs,
            writer,
            self._stop,
            self._file.done,
            self._checkpoints,
            self._require_lock,
        )
        if self._checkpoints.keys:
            _log.info("%d %s go on from a checkpoint", len(self._checkpoints.keys), self._noun)
        coordinator.run(tick)
        self._require_lock()  # Parallel HDF5 may write as it closes.
        self.remaining -= coordinator.flagged
        self._failure = coordinator.failure
        if coordinator.went_bad:
            warn(
                f"the field went to NaN in {coordinator.went_bad} of the trajectories. They count "
                "neither as decays nor as survivors."
            )

    def conclude(self, assistants: Assistants) -> Outcome | None:
        """Call this once every rank has closed the file. None means that damaged rows must run."""
        path, stop = self.study.output, self._stop

        def delegate(shares: Sequence[Share]) -> Iterator[Summary | None]:
            # A run with only the analysis to do outstays its wall time, or it might never end.
            if stop.requested and (self._file.remaining or not stop.out_of_time):
                raise Stopped
            return assistants.delegate(shares)

        if self.ready and not isinstance(self._failure, StorageError):
            self._require_lock()
            self._checkpoints.commit()
        if self._failure:
            raise self._failure
        if self.ready and not self.remaining:
            with suppress(Stopped):
                team = Team(self._world.size, delegate)
                if (rates := self._file.finish(self._require_lock, team)) is not None:
                    return Outcome(path, rates, 0)
                if self._redoing:
                    raise StorageError(
                        f"{path} does not keep the rows that are written to it. Set output.writer "
                        '= "serial", or move it to another disk, and run again.'
                    )
                self._redoing, self.study = True, replace(self.study, resumes=True)
                self._begin_file()
                return None
        left = (
            f"{self.remaining} of {self._total} {self._noun}" if self.remaining else "the analysis"
        )
        advice = "Run the same command again"
        advice += " with more time" if stop.out_of_time and not self.ready else ""
        advice += ", without --overwrite" if self.ready and not self.study.resumes else ""
        _log.info("Stopped (%s) with %s left. %s.", stop.reason, left, advice)
        return Outcome(path, None, self.remaining)
