"""Parallel HDF5 on one MPI against serial HDF5 on another. scripts/test-parallel-hdf5 runs this."""

import os
from pathlib import Path

import pytest
from support import (
    SMALL,
    assert_identical,
    cli,
    command,
    count_done,
    execute,
    mpirun,
    need,
    paced,
    patched,
    running,
    wait_for,
    write_parameters,
)

pytestmark = pytest.mark.ranks

STUDY = SMALL | {"ensemble.trajectories": 400, "output.snapshots": 9, "output.bubbles": True}


def other_python():
    return Path(need(os.environ.get("MPIFVD_OTHER_PYTHON"), "the environment of scripts/test"))


def serial_command(*arguments):
    return [
        other_python().with_name("mpirun"),
        "-n",
        "2",
        other_python(),
        "-m",
        "mpifvd",
        *arguments,
    ]


def test_each_rank_writes_its_own_rows_and_the_data_are_those_of_one_writer():
    write_parameters(Path("p.toml"), STUDY)
    script = """
import atexit, h5py
write, open_file, opened, drivers = h5py.Dataset.__setitem__, h5py.File.__init__, [], set()
def note(self, *arguments, **options):  # Asking a file for its driver would be collective.
    opened.append(options.get("driver"))
    open_file(self, *arguments, **options)
h5py.File.__init__ = note
def watch(self, where, values):
    if isinstance(where, tuple) and isinstance(where[0], int):  # It is one trajectory's row.
        drivers.update(filter(None, opened))
    write(self, where, values)
h5py.Dataset.__setitem__ = watch
atexit.register(lambda: print(f"wrote with {drivers}"))
"""
    done = execute(patched(command("p.toml", ranks=3), script), check=True)
    assert done.stdout.count("wrote with {'mpio'}") == 3
    assert "parallel HDF5" in done.stderr
    alone = cli("p.toml", "--set", "output.writer=serial", "--output", "one.h5", ranks=2)
    assert "serial HDF5" in alone.stderr
    assert_identical("p.h5", "one.h5")
    assert sorted(os.listdir()) == ["one.h5", "one.rates.csv", "p.h5", "p.rates.csv", "p.toml"]


def test_a_colon_in_the_path_is_kept_from_romio():
    write_parameters(Path("p.toml"), SMALL)
    done = cli("p.toml", "--output", "12:30.h5", ranks=2, env={"OMPI_MCA_io": "^ompio"})
    assert "colon" in done.stderr
    assert count_done("12:30.h5") == 24


def test_one_rank_that_sees_the_file_on_nfs_makes_the_writer_serial():
    write_parameters(Path("p.toml"), SMALL)
    script = """
import psutil, types
from mpifvd.ranks.world import launcher
if launcher()[1] == 1:
    psutil.disk_partitions = lambda all: [types.SimpleNamespace(mountpoint="/", fstype="nfs4")]
"""
    log = execute(patched(command("p.toml", ranks=2), script), check=True).stderr
    assert "on NFS" in log
    assert "serial HDF5" in log


@pytest.mark.parametrize("first", ["parallel", "serial"])
def test_either_resumes_the_others_file(first):
    write_parameters(Path("p.toml"), SMALL | {"ensemble.trajectories": 1500})
    commands = {"parallel": command("p.toml", ranks=3), "serial": serial_command("p.toml")}
    with running(paced(commands.pop(first), 0.02)) as job:
        wait_for(lambda: count_done("p.h5") > 100, job)
    assert 100 < count_done("p.h5") < 3000
    ((second, words),) = commands.items()
    assert f"{second} HDF5" in execute(words, check=True).stderr
    execute(serial_command("p.toml", "--output", "whole.h5"), check=True)
    assert_identical("p.h5", "whole.h5")


def test_the_launcher_of_the_other_mpi_is_refused():
    write_parameters(Path("p.toml"), SMALL)
    ours, theirs = command("p.toml", ranks=2), serial_command("p.toml")
    for words in (theirs[:3] + ours[3:], mpirun(2) + theirs[3:]):
        done = execute(words)
        assert done.returncode == 2, done.stderr
        assert done.stderr.count("another MPI") == 1
    assert os.listdir() == ["p.toml"]
