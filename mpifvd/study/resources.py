"""The memory and disk that a study needs, and whether they are there."""

import errno
import math
import os
import pickle
import resource
import shutil
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from mpifvd.errors import InputError, SettingError
from mpifvd.physics.low_modes import MODES
from mpifvd.simulation.cost import solver_bytes
from mpifvd.store.checkpoints import checkpoint_path
from mpifvd.store.files import draft_of
from mpifvd.store.rows import PIECE_BYTES
from mpifvd.store.tables import csv_path
from mpifvd.study.jobs import CACHE_BYTES
from mpifvd.study.plan import Plan

MAX_FILE_BYTES = 10**13

_INTERPRETER_BYTES = 230e6
"""Python takes this much with NumPy, Numba, HDF5 and MPI loaded."""
_ANALYSIS_BYTES = 200
"""Rank 0 takes this much for each trajectory of the ensemble that it analyses, and each sample."""

_ROOT = Path("/")


@dataclass(frozen=True)
class Memory:
    """The peak bytes of a rank that runs jobs, and those that rank 0 adds for the analysis."""

    each_rank: float
    analysis: float


def memory_needed(plan: Plan, jobs: int) -> Memory:
    itemsize = np.dtype(plan.stepping.real_type).itemsize
    sites, samples = plan.lattice.size, plan.schedule.samples
    solver = solver_bytes(plan.lattice, plan.stepping)
    # A draw, or a measurement, holds about ten pairs of fields in double precision.
    working = solver + 320 * sites + itemsize * samples
    working += plan.kind.extra_bytes(plan.cases[0])
    kept = min(CACHE_BYTES, solver * (len(plan.cases) - 1))
    traps = {(e.trap, e.system, e.cutoff) for e in plan.cases if e.trap}
    modes = sum(48 * sites * 2 * cutoff * plan.lattice.volume / math.pi for *_, cutoff in traps)
    # Each rank works on a few copies of one piece of the traces.
    row = itemsize * samples
    reading = 3 * min(jobs * row, max(PIECE_BYTES, row))
    flags = 3 * jobs * len(plan.cases)
    analysis = _ANALYSIS_BYTES * (jobs + samples) + flags
    eigenproblem = 8 * 8 * (2 * sites) ** 2 if traps else 0
    if traps and plan.lattice.dimensions > 1:
        # Each cloud keeps its low modes, and finding them takes six times as many in double.
        modes = len({key[:2] for key in traps}) * 8 * (MODES + 4) * sites
        eigenproblem = 6 * 16 * MODES * sites
    held = working + kept + reading + _plan_bytes(plan, modes)
    return Memory(_INTERPRETER_BYTES + held, max(analysis, eigenproblem))


def _plan_bytes(plan: Plan, modes: float) -> float:
    """Each rank's copy of the plan, which will have so many bytes of `modes` once it is solved."""
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(plan, 5, buffer_callback=arrays.append)
    # Arrays arrive in place. The rest comes as a message, and takes four times that as objects.
    return max(modes, sum(array.raw().nbytes for array in arrays)) + 5 * len(rest)


def free_memory() -> float:
    """What this node has free, or less where a scheduler or a container has set a limit."""
    free = [float(psutil.virtual_memory().available)]
    with suppress(OSError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            group = _ROOT / "sys/fs/cgroup" / controllers / place.lstrip("/")
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # It may have no limit.
                    free.append(_free_in_cgroup(folder, first_version=bool(controllers)))
    return min(free)


def _free_in_cgroup(folder: Path, first_version: bool) -> float:
    """The group's limit less what it uses. Cached files do not count, since they give way."""
    names = ("limit_in_bytes", "usage_in_bytes") if first_version else ("max", "current")
    free = float((folder / f"memory.{names[0]}").read_text())
    with suppress(OSError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        prefix = "total_" * first_version
        cached = sum(float(counts.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
        free -= max(0, float((folder / f"memory.{names[1]}").read_text()) - cached)
    return max(free, 0)


def free_under_ulimit() -> float:
    """What this process may still allocate under `ulimit -v` and `ulimit -d`."""
    used = psutil.Process().memory_info()
    address_space = _ulimit(resource.RLIMIT_AS) - used.vms
    data = _ulimit(resource.RLIMIT_DATA) - getattr(used, "data", 0)
    return float(max(0, min(address_space, data)))


def _ulimit(kind: int) -> float:
    limit, _ = resource.getrlimit(kind)
    return math.inf if limit == resource.RLIM_INFINITY else limit


def require_memory(plan: Plan, ranks_here: int, jobs: int) -> None:
    """Refuse a study that does not fit in memory with so many `jobs` to analyse for each case."""
    need, free = memory_needed(plan, jobs), free_memory()
    # The ranks are already running, so their interpreters are already paid for.
    own = need.each_rank - _INTERPRETER_BYTES
    if (alone := own + need.analysis) > (allowed := free_under_ulimit()):
        raise InputError(
            f"this study needs {size_text(alone)} more memory in one process, and `ulimit -v` or "
            f"`ulimit -d` leaves {size_text(allowed)}. Raise that limit, or use fewer "
            f"{'sites' if own > need.analysis or plan.cases[0].trap else 'trajectories'}."
        )
    ranks = ranks_here * own
    if ranks + need.analysis <= free:
        return
    shortfall = f"{size_text(ranks + need.analysis)} of memory, and {size_text(free)} is free"
    if ranks > need.analysis:
        raise SettingError(
            "lattice.sites",
            f"= {list(plan.lattice.sites)} on {ranks_here} ranks to a node needs {shortfall}. "
            "Use fewer sites, or fewer ranks on each node.",
        )
    raise SettingError(
        "initial.file" if plan.parameters.initial.file else "ensemble.trajectories",
        f"asks for {jobs} trajectories of {plan.schedule.samples} samples each, which "
        f"need {shortfall}. Use fewer, lower evolution.duration, or raise "
        "evolution.sample_interval.",
    )


def require_writable(output: Path) -> None:
    """Refuse a place where the result, or a file that a run puts beside it, cannot go."""
    if not os.path.isdir(output.parent):
        raise InputError(f"the folder {output.parent} does not exist. Make it, or change --output.")
    if os.path.isdir(output):
        raise InputError(f"{output} is a folder. Give --output a file name.")
    if not os.access(output.parent, os.W_OK) or (
        os.path.exists(output) and not os.access(output, os.W_OK)
    ):
        raise InputError(f"{output} may not be written. Choose another place with --output.")
    files = (output, checkpoint_path(output), csv_path(output))
    for path in (*files, *map(draft_of, files)):  # The lock's names are shorter than these.
        try:
            with suppress(FileNotFoundError):
                if stat.S_ISDIR(path.stat().st_mode):
                    raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        except OSError as error:
            raise InputError(
                f"a run must write {path}, and cannot: {error.strerror}. Choose another --output."
            ) from None


def require_disk(output: Path, size: int, needed: int) -> None:
    """Refuse a file of this size, for which the disk must have so many more bytes."""
    remedy = (
        "Use fewer trajectories, lower evolution.duration or output.snapshots, or raise "
        "evolution.sample_interval or output.snapshot_interval"
    )
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"the result file would take {size_text(size)}, past the limit of "
            f"{size_text(MAX_FILE_BYTES)}. {remedy}."
        )
    if size > (allowed := _ulimit(resource.RLIMIT_FSIZE)):
        raise InputError(
            f"the result file would take {size_text(size)}, and `ulimit -f` allows "
            f"{size_text(allowed)}. {remedy}; or raise that limit."
        )
    if needed > (free := shutil.disk_usage(output.parent).free):
        copy = " for a new copy" * (needed == size and output.exists())
        raise InputError(
            f"{output} needs {size_text(needed)} of disk space{copy}, and "
            f"{size_text(free)} is free. {remedy}; or make room, or choose another --output."
        )


def size_text(size: float) -> str:
    power = int(np.clip(math.log10(max(size, 1) * 1.001) // 3, 1, 5))
    return f"{size / 1000**power:.3g} {' kMGTP'[power]}B"
