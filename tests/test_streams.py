"""Closed pipes, closed descriptors and full devices on standard output and error."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest
from support import SMALL, TIMEOUT, command, execute, need, write_parameters

import mpifvd


def with_broken_streams(words, how):
    """Run with both streams broken from the start, and return the exit status."""
    if how == "pipe":
        reader, writer = os.pipe()
        os.close(reader)
        with open(writer, "wb") as pipe:
            streams = {"stdin": subprocess.DEVNULL, "stdout": pipe, "stderr": pipe}
            return subprocess.run(words, timeout=TIMEOUT, check=False, **streams).returncode
    if how == "full":
        need(os.path.exists("/dev/full"), "/dev/full")
    redirection = {"closed": "<&- >&- 2>&-", "full": ">/dev/full 2>&1"}[how]
    return execute(["sh", "-c", f"exec {shlex.join(words)} {redirection}"]).returncode


@pytest.mark.parametrize(("how", "analysed"), [("pipe", 0), ("closed", 0), ("full", 1)])
def test_broken_streams_lose_neither_the_run_nor_the_csv(how, analysed):
    write_parameters(Path("p.toml"), SMALL)
    assert with_broken_streams(command("p.toml"), how) == 0
    assert mpifvd.status("p.h5").finished
    assert with_broken_streams(command("analyse", "p.h5", "--csv", "a.csv"), how) == analysed
    assert Path("a.csv").read_bytes() == Path("p.rates.csv").read_bytes()


def test_bad_input_still_exits_2_when_nobody_reads_the_message():
    assert with_broken_streams(command("analyse"), "pipe") == 2


def test_output_lost_to_a_full_disk_is_an_error():
    need(os.path.exists("/dev/full"), "/dev/full")
    done = execute(["sh", "-c", f"{shlex.join(command('init'))} >/dev/full"])
    assert (done.returncode, "No space left" in done.stderr) == (1, True)


@pytest.mark.ranks
def test_mpirun_is_given_nothing_to_write_to_a_closed_pipe():
    need(os.path.isdir("/proc/self/fd"), "/proc")
    write_parameters(Path("p.toml"), SMALL)
    assert with_broken_streams(command("p.toml", ranks=2), "pipe") == 0
    assert Path("p.rates.csv").exists()
