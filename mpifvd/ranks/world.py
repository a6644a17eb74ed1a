"""The ranks of this job, and messages between them that never spin a core."""

import logging
import os
import pickle
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

import psutil

from mpifvd.errors import EXIT_FAILED, InputError, StorageError

_T = TypeVar("_T")
_log = logging.getLogger("mpifvd")

# (size, rank) as launchers set them. Slurm's come last: mpirun inside a job inherits them.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PALS_LOCAL_SIZE", "PALS_RANKID"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)

_LONGEST_MESSAGE = 2**30
"""MPI before version 4 counts a message's bytes in a 32-bit integer."""

_ALONE = "If each task has a study of its own, add --no-mpi, or mpi=False in Python."


def launcher() -> tuple[int, int]:
    """The number of processes that a launcher says it started, and this one's place among them."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit():
            if size.startswith("SLURM") and _on_srun_terminal():
                break  # The others had no input, and an interactive program ends without it.
            return int(os.environ[size]), int(os.environ.get(rank, "0"))
    return 1, 0


def _on_srun_terminal() -> list[int]:
    """List those of this process and its ancestors that have the terminal of `srun --pty`.

    The variable alone does not show that, since the tasks of an srun typed there inherit it.
    """
    found = []
    if "SLURM_PTY_PORT" in os.environ:
        with suppress(psutil.Error):
            for process in (psutil.Process(), *psutil.Process().parents()):
                if process.terminal():
                    found.append(process.pid)
    return found


def _alone_under_srun() -> bool:
    """Say whether this is srun's only task, or a command typed in an interactive shell of srun."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS")
    if tasks is None or launcher()[0] > 1:
        return False
    # Only an interactive shell gives a command its own process group.
    return tasks == "1" or any(os.getpgid(pid) != os.getsid(pid) for pid in _on_srun_terminal())


def wait_until(ready: Callable[[], object], longest_nap: float = 0.02) -> None:
    """Poll, sleeping for a tenth of the time waited so far. MPI's own waits spin."""
    start = time.monotonic()
    while not ready():
        time.sleep(min(max((time.monotonic() - start) / 10, 2e-5), longest_nap))


class World:
    """Plain sends and receives from one thread. Without a communicator, a world of one."""

    def __init__(self, communicator: Any = None, library: str = "no MPI") -> None:
        self.communicator = communicator
        self.library = library
        self.rank: int = communicator.Get_rank() if communicator else 0
        self.size: int = communicator.Get_size() if communicator else 1
        self._sending: list[tuple[int, Any]] = []
        self._early: list[tuple[int, Any]] = []
        """`flush` has received these messages, each with its sender."""

    def send(self, message: object, rank: int) -> None:
        """Start a message on its way. Any later call of `poll` or `flush` moves it along."""
        self._sending.append((rank, self.communicator.isend(message, rank)))

    def poll(self, rank: int | None = None) -> bool:
        """Whether a message is waiting, from this rank or from any."""
        if self.size == 1:
            return False
        self._all_sent()
        return self._first_early(rank) is not None or self._probe(rank)

    def receive(self, rank: int | None = None) -> Any:
        wait_until(lambda: self.poll(rank))
        if (place := self._first_early(rank)) is not None:
            return self._early.pop(place)[1]
        return self.communicator.recv() if rank is None else self.communicator.recv(source=rank)

    def flush(self) -> None:
        """Wait until all is sent. A long message may need its sender awake, so naps are short.

        A long message is not sent until it is received, and its receiver may be waiting here too.
        So this takes in whatever the receivers send, and keeps it for `receive`.
        """

        def sent() -> bool:
            if self._all_sent():
                return True
            for rank in filter(self._probe, {rank for rank, _ in self._sending}):
                self._early.append((rank, self.communicator.recv(source=rank)))
            return False

        wait_until(sent, longest_nap=5e-4)

    def barrier(self) -> None:
        """Wait for every rank."""
        if self.size > 1:
            self.flush()
            wait_until(self.communicator.Ibarrier().Test)

    def share(self, value: _T) -> _T:
        """Rank 0's value, on every rank. It may be of any size, and no array is held twice."""
        if self.size == 1:
            return value
        self.barrier()
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(None if self.rank else value, 5, buffer_callback=arrays.append)
        parts = [memoryview(rest), *(array.raw() for array in arrays)]
        sizes = self.communicator.bcast([len(part) for part in parts])
        if self.rank:
            parts = [memoryview(bytearray(size)) for size in sizes]
        for part in parts:
            for start in range(0, len(part), _LONGEST_MESSAGE):
                self.communicator.Bcast(part[start : start + _LONGEST_MESSAGE])
        return pickle.loads(parts[0], buffers=parts[1:]) if self.rank else value

    def gather(self, value: _T) -> list[_T]:
        """Every rank's value, on every rank."""
        self.barrier()
        return self.communicator.allgather(value) if self.size > 1 else [value]

    def ranks_here(self) -> int:
        return self.gather(socket.gethostname()).count(socket.gethostname())

    def on_rank_0(self, work: Callable[[], _T]) -> _T:
        """Do `work` on rank 0, and give every rank its result, or its input or storage error."""
        outcome: tuple[Any, Exception | None] = (None, None)
        if self.rank == 0:
            with self.abort_on_error():
                try:
                    outcome = (work(), None)
                except (InputError, StorageError) as error:
                    outcome = (None, error)
        value, failure = self.share(outcome)
        if failure:
            raise failure
        return value  # type: ignore[no-any-return]

    @contextmanager
    def abort_on_error(self) -> Iterator[None]:
        """An exception here ends every rank. They would otherwise idle until the job's end."""
        try:
            yield
        except BaseException as error:
            if self.size == 1:
                raise
            expected = isinstance(error, InputError | StorageError)
            story = str(error) if expected else traceback.format_exc()
            with suppress(OSError):  # The abort must follow even if nobody reads the log.
                print(f"mpifvd: error on rank {self.rank}: {story}", file=sys.stderr, flush=True)
            time.sleep(0.3)  # Launchers drop output that is still on its way at an abort.
            # Only an abort of the whole world gives the launcher its exit status.
            from mpi4py import MPI

            MPI.COMM_WORLD.Abort(EXIT_FAILED)
            raise

    def _all_sent(self) -> bool:
        self._sending = [(rank, request) for rank, request in self._sending if not request.Test()]
        return not self._sending

    def _probe(self, rank: int | None) -> bool:
        # Open MPI looks first and makes progress afterwards, so one probe can miss a message.
        source = {} if rank is None else {"source": rank}
        return bool(self.communicator.iprobe(**source) or self.communicator.iprobe(**source))

    def _first_early(self, rank: int | None) -> int | None:
        places = (i for i, (sender, _) in enumerate(self._early) if rank in (None, sender))
        return next(places, None)


@cache
def connect() -> World:
    """Start MPI, or do without it where there is neither a library nor a launcher."""
    if _alone_under_srun():
        return World()  # MPI would abort here, or wait for tasks that never start it.
    launched, _ = launcher()
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if launched > 1:
            raise InputError(
                f"the launcher started {launched} processes, but mpi4py cannot load an MPI library "
                f"({str(error).splitlines()[0]}). Load the module of the MPI that it belongs to. "
                f"{_ALONE}"
            ) from None
        _log.info("No MPI library, so one process. `pip install mpich` brings mpirun to a laptop.")
        return World()
    name, version = MPI.get_vendor()
    library = f"{name} {'.'.join(map(str, version))}"
    # MPICH without PMIx aborts at start-up under Open MPI's launcher, so look before starting.
    foreign = (
        "OMPI_COMM_WORLD_SIZE" in os.environ
        and name == "MPICH"
        and "pmix" not in MPI.Get_library_version().lower()
    )
    if not foreign and not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if foreign or (launched > 1 and MPI.COMM_WORLD.Get_size() == 1):
        raise InputError(
            f"the launcher's {launched} processes cannot see each other: mpi4py uses {library}, "
            f"and the launcher belongs to another MPI. Use the mpirun of {name}, or install mpi4py "
            f"for the launcher's MPI. With srun, try --mpi=pmix or pmi2. {_ALONE}"
        )
    # A communicator of our own keeps a calling program's messages apart from ours.
    return World(MPI.COMM_WORLD.Dup(), library)
