"""What rank 0 alone does before and after the trajectories."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

from mpifvd.analysis.traces import Summary
from mpifvd.errors import ObservableError, StudyWarning
from mpifvd.parameters.paths import printable
from mpifvd.ranks.assistants import Assistants
from mpifvd.ranks.coordinator import Coordinator
from mpifvd.ranks.outcome import Outcome
from mpifvd.ranks.stopping import Stop
from mpifvd.ranks.world import World
from mpifvd.results.stored_traces import Team
from mpifvd.simulation.functions import Functions
from mpifvd.store.checkpoints import Checkpoints
from mpifvd.store.lock import ResultLock
from mpifvd.store.shares import Share
from mpifvd.store.writer import RowWriter
from mpifvd.study.jobs import Jobs
from mpifvd.study.prepare import Study
from mpifvd.study.resources import require_writable
from mpifvd.study.result_file import ResultFile

_log = logging.getLogger("mpifvd")


class _OutOfTimeError(Exception):
    pass


class Leader:
    """Rank 0's part. The constructor readies the file, and locks it until `stack` closes."""

    def __init__(
        self,
        study: Study,
        functions: Functions,
        world: World,
        stop: Stop,
        parallel: bool,
        processors: Sequence[str],
        stack: ExitStack,
    ) -> None:
        self._world, self._stop = world, stop
        require_writable(study.output)
        self._lock = stack.enter_context(ResultLock(study.output))
        self._require_lock = partial(self._lock.require_held, fresh=True)
        self._file = ResultFile(study)
        self._total = len(study.plan.ensembles) * study.plan.trajectories
        self._checkpoints = stack.enter_context(Checkpoints(study.output, self._file.fingerprints))
        done = {e.identity: f for e, f in zip(study.plan.ensembles, self._file.done, strict=True)}
        self._checkpoints.keys = {
            (identity, index)
            for identity, index in self._checkpoints.keys
            if index < len(done.get(identity, ())) and not done[identity][index]
        }
        self.remaining = self._file.remaining
        self._jobs = Jobs(study.plan, functions)
        self._failure: ObservableError | None = None
        self._noun = "repeats" if study.plan.rare else "trajectories"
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
        if self.remaining:
            self._jobs.simulation(0)  # Compiled once here, the other ranks find it cached.
        self._require_lock()
        self._file.begin(world.size, f"{world.library}, {how.split(':')[0]}", processors)

    def coordinate(self, writer: RowWriter, progress: Callable[[int, int], None] | None) -> None:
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
        self.remaining -= coordinator.flagged
        self._failure = coordinator.failure
        if coordinator.went_bad:
            warnings.warn(
                f"the field went to NaN in {coordinator.went_bad} of the trajectories. They count "
                "neither as decays nor as survivors.",
                StudyWarning,
                stacklevel=2,
            )

    def conclude(self, assistants: Assistants) -> Outcome:
        """Call this once every rank has closed the file."""
        path = self._file.path

        def delegate(shares: Sequence[Share]) -> Iterator[Summary | None]:
            # A run with only the analysis to do sees it through, or it might never end.
            if self._file.remaining and self._stop.requested:
                raise _OutOfTimeError
            return assistants.delegate(shares)

        self._require_lock()
        self._checkpoints.commit()
        if self._failure:
            raise self._failure
        if not self.remaining:
            try:
                team = Team(self._world.size, delegate)
                return Outcome(path, self._file.finish(self._require_lock, team), 0)
            except _OutOfTimeError:
                pass
        left = (
            f"{self.remaining} of {self._total} {self._noun}" if self.remaining else "the analysis"
        )
        _log.info("Stopped (%s) with %s left. Run the same command again.", self._stop.reason, left)
        return Outcome(path, None, self.remaining)
