"""A study from its parameters to its rate table, on every rank of the job."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from mpifvd.ranks.agreement import require_same_study
from mpifvd.ranks.outcome import Outcome
from mpifvd.ranks.stopping import Stop, parse_walltime
from mpifvd.ranks.worker import work
from mpifvd.ranks.world import World, connect
from mpifvd.store.writer import RowWriter, has_parallel_hdf5, parallel_writer, serial_writer
from mpifvd.study.plan import Plan
from mpifvd.study.simulator import Simulator

if TYPE_CHECKING:
    from mpifvd.parameters.reading import Overrides, Source
    from mpifvd.ranks.leader import Leader


def run(
    parameters: Source,
    overrides: Overrides = (),
    *,
    output: str | os.PathLike[str] | None = None,
    walltime: float | str | None = None,
    progress: Callable[[int, int], None] | None = None,
    mpi: bool = True,
    raise_on_interrupt: bool = False,
) -> Outcome:
    """Run or resume a study. Under a launcher every rank calls this, and gets the same outcome.

    `walltime` is in seconds from this call, or "HH:MM:SS". `progress(done, total)` is called
    often, on rank 0. With `mpi=False`, MPI is not started and this process works alone.
    Ctrl-C saves the work and returns an unfinished outcome. With `raise_on_interrupt`, it saves
    the work and then raises `KeyboardInterrupt` on every rank.

    Raises `InputError`, with nothing written, if the study cannot be run, or if the ranks ask for
    different studies. On ranks other than 0, None stands for the argument of rank 0.
    """
    with Stop(parse_walltime(walltime) if isinstance(walltime, str) else walltime) as stop:
        world = connect() if mpi else World()
        outcome = run_on(world, stop, parameters, overrides, output, progress)
        interrupted = any(world.gather(stop.interrupted))
    if interrupted and raise_on_interrupt:
        raise KeyboardInterrupt
    return outcome


def run_on(
    world: World,
    stop: Stop,
    source: Source,
    overrides: Overrides,
    output: str | os.PathLike[str] | None,
    progress: Callable[[int, int], None] | None,
) -> Outcome:
    if isinstance(overrides, Iterator):  # It is read twice.
        overrides = list(overrides)
    require_same_study(world, source, overrides, output)
    ranks_here = world.ranks_here()
    all_parallel = all(world.gather(has_parallel_hdf5())) and world.size > 1
    leader: Leader | None = None

    with threadpool_limits(1), ExitStack() as stack:

        def begin() -> tuple[Plan | None, Path, bool]:
            # Only rank 0 needs the schema and the analysis, so only it pays for importing them.
            from mpifvd.ranks.leader import Leader
            from mpifvd.study.prepare import prepare

            nonlocal leader
            study = prepare(source, overrides, output, ranks_here)
            parallel = all_parallel and study.parameters.output.writer == "auto"
            leader = Leader(study, world, stop, parallel, stack)
            return study.plan if leader.remaining else None, study.output, parallel

        def conclude() -> Outcome:
            assert leader
            with stack:  # The lock goes before any rank can exit and bring the launcher down.
                return leader.conclude()

        plan, path, parallel = world.on_rank_0(begin)
        if plan:
            with world.together(), ExitStack() as files:
                writer: RowWriter | None = None
                if parallel:
                    writer = files.enter_context(parallel_writer(path, world.communicator))
                if leader:
                    leader.coordinate(writer or files.enter_context(serial_writer(path)), progress)
                else:
                    work(world, Simulator(plan), writer, stop)
                if writer:
                    writer.commit()
                world.meet()  # Asleep, before the collective close would spin.
        world.meet()
        return world.on_rank_0(conclude)
