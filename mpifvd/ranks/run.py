"""A study from its parameters to its rate table, on every rank of the job."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from mpifvd.parameters.reading import Overrides, Settings, takes_settings
from mpifvd.ranks.agreement import require_same_observables, require_same_study
from mpifvd.ranks.assistants import Assistants, assist
from mpifvd.ranks.outcome import Outcome
from mpifvd.ranks.stopping import Stop, parse_walltime
from mpifvd.ranks.worker import work
from mpifvd.ranks.world import World, connect
from mpifvd.simulation.functions import Functions
from mpifvd.store.writer import has_parallel_hdf5, is_on_nfs, writing
from mpifvd.study.history import processor
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Plan

if TYPE_CHECKING:
    from mpifvd.ranks.leader import Leader

_log = logging.getLogger("mpifvd")


@takes_settings
def run(
    settings: Settings,
    overrides: Overrides = (),
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    walltime: float | str | None = None,
    progress: Callable[[int, int], None] | None = None,
    mpi: bool = True,
    raise_on_interrupt: bool = False,
    observables: Functions | None = None,
) -> Outcome:
    """Run or resume a study. Under a launcher every rank calls this, and gets the same outcome.

    Args:
        settings: A parameter file's path, a mapping of settings, or loaded `Parameters`.
        overrides: Changes to them, such as `{"initial.nbar": 20}` or `["initial.nbar=20"]`.
        output: The result file. By default it is `output.file`, or else is named after the
            parameter file, or else is result.h5. On ranks other than 0, None for any of these
            three stands for the argument of rank 0.
        overwrite: Discard any result that is already there, and start again. A file that is not
            a result is still left alone.
        walltime: Stop cleanly before so many seconds, or "HH:MM:SS", have passed from this call.
        progress: A function that rank 0 calls often, with the trajectories done and planned.
        mpi: If false, MPI is not started and this process works alone.
        raise_on_interrupt: Ctrl-C saves the work and returns an unfinished outcome. If this is
            true, it saves the work and then raises `KeyboardInterrupt` on every rank.
        observables: Functions by name, the same on every rank. At every sample each is given ψ,
            shaped (2, *sites) in units of √n, and returns a number or an array of a fixed shape.
            A function with a second required argument also gets the time. It must depend on
            these alone. Its values are stored as `observables/NAME` in each
            ensemble, shaped (trajectories, samples, …), with NaN after an early stop.

    Returns:
        The result file's path and, if the study has finished, its rate table.

    Raises:
        InputError: The study cannot be run, or the ranks ask for different ones, or the output
            holds another study. Nothing has been written.
        ObservableError: An observable has failed. Any work done is saved.
        StorageError: A write has failed. Finished trajectories are intact.
    """
    with Stop(parse_walltime(walltime) if isinstance(walltime, str) else walltime) as stop:
        world = connect() if mpi else World()
        outcome = run_on(world, stop, settings, overrides, output, progress, observables, overwrite)
        interrupted = any(world.gather(stop.interrupted))
    if interrupted and raise_on_interrupt:
        raise KeyboardInterrupt
    return outcome


def run_on(
    world: World,
    stop: Stop,
    settings: Settings,
    overrides: Overrides,
    output: str | os.PathLike[str] | None,
    progress: Callable[[int, int], None] | None,
    observables: Functions | None = None,
    overwrite: bool = False,
) -> Outcome:
    if isinstance(overrides, Iterator):  # It is read twice.
        overrides = list(overrides)
    require_same_study(world, settings, overrides, output)
    functions = {} if observables is None else observables
    require_same_observables(world, functions)
    ranks_here = world.ranks_here()
    all_parallel = all(world.gather(has_parallel_hdf5())) and world.size > 1
    processors = sorted(set(world.gather(processor())))
    leader: Leader | None = None

    with threadpool_limits(1), ExitStack() as stack:

        def locate() -> tuple[Path, bool]:
            # Only rank 0 needs the checks and the analysis, so only it pays for importing them.
            from mpifvd.ranks.leader import Leader
            from mpifvd.study.prepare import outline

            nonlocal leader
            study = outline(settings, overrides, output, ranks_here, overwrite=overwrite)
            leader = Leader(study, world, stop, stack)
            return study.output, all_parallel and study.parameters.output.writer == "auto"

        def begin() -> Plan | None:
            assert leader
            leader.prepare(functions, parallel, processors)
            return leader.study.plan if leader.ready and leader.remaining else None

        def conclude() -> Outcome | Plan:
            assert leader
            with ExitStack() as ending, Assistants(world) as assistants:
                ending.push(stack)  # The lock goes before any rank can exit and end the launcher.
                if outcome := leader.conclude(assistants):
                    return outcome
                ending.pop_all()
                return leader.study.plan

        path, parallel = world.on_rank_0(locate)
        parallel = parallel and _suits_parallel_hdf5(world, path)
        step: Outcome | Plan | None = world.on_rank_0(begin)
        while not isinstance(step, Outcome):
            if step:
                opened = writing(path, world.communicator if parallel else None)
                with (
                    world.abort_on_error(),
                    opened if leader or parallel else nullcontext() as writer,
                ):
                    if leader and writer:
                        leader.coordinate(writer, progress)
                    else:
                        work(world, Jobs(step, functions), writer, stop)
                    world.barrier()  # Asleep, before the collective close would spin.
            world.barrier()
            if not leader:
                with world.abort_on_error():
                    assist(world)
            step = world.on_rank_0(conclude)
        return step


def _suits_parallel_hdf5(world: World, path: Path) -> bool:
    """Every rank looks, since the host that serves a folder by NFS sees it as its own."""
    if any(world.gather(is_on_nfs(path))):
        reason = "on NFS one host's write can undo another's"
    elif ":" in str(path):
        reason = "MPI-IO takes a colon in a path for a file system's name"
    else:
        return True
    if not world.rank:
        _log.info("Parallel HDF5 is not used, since %s.", reason)
    return False
