"""What a process can learn, without starting MPI, about the mpirun that started it."""

import os
import select
import shutil
import stat
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import psutil

from mpifvd.ranks.world import launcher

_MPIRUN_NAMES = ("mpirun", "mpiexec", "orterun", "prterun")
_MPICH_PROXY = "hydra_pmi_proxy"


def repeats_first_task(words: Sequence[str]) -> bool:
    """Say whether task 0 is known to run this very command, whose arguments are `words`.

    A launcher's variables cannot show that, since every command in a task's script inherits them.
    Its command line can, if it starts this program itself, and only this one.
    """
    if launcher()[1] == 0 or not (mpirun := _mpirun()):
        return False
    try:
        line = mpirun.cmdline()[1:]
    except psutil.Error:
        return False
    start = next((index for index, word in enumerate(line) if shutil.which(word)), None)
    # A colon separates the commands of different tasks, and a variable can differ between them.
    if start is None or ":" in line or any("$" in word for word in words):
        return False
    program, *arguments = line[start:]
    if os.path.basename(program) == "mpifvd":
        return arguments == list(words)
    return arguments == sys.orig_argv[1:] and arguments[-len(words) - 1 :] == ["mpifvd", *words]


def mpirun_has_no_reader(descriptor: int) -> bool:
    """Say whether mpirun's standard output (1) or error (2) is a pipe whose reader has gone.

    mpirun dies, and its ranks with it, if it is given a line to pass on to such a pipe. Only Linux
    can tell, and only on mpirun's own node.
    """
    if mpirun := _mpirun():
        name = f"/proc/{mpirun.pid}/fd/{descriptor}"
        with suppress(OSError):
            if stat.S_ISFIFO(os.stat(name).st_mode):
                with open(os.open(name, os.O_WRONLY | os.O_NONBLOCK), "wb") as pipe:
                    poller = select.poll()
                    poller.register(pipe, select.POLLERR)
                    return bool(poller.poll(0))
    return False


@cache
def _mpirun() -> psutil.Process | None:
    """Find the mpirun that started this process directly, with no script in between."""
    with suppress(psutil.Error):
        parent = psutil.Process().parent()
        if parent and parent.name().startswith(_MPICH_PROXY):
            parent = parent.parent()
        if parent and parent.name().startswith(_MPIRUN_NAMES):
            return parent
    return None
