"""The Slurm templates on two hosts, under a real Slurm. scripts/slurm-trial runs this."""

import csv
import os
import pty
import re
import shlex
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from cluster import HOSTS, Cluster, call, until
from support import (
    ROOT,
    SMALL,
    assert_done_rows_are_right,
    assert_identical,
    cli,
    command,
    count_done,
    datasets,
    paced,
    write_parameters,
)

LAUNCHERS = {"srun": "srun --mpi=pmix", "mpirun": "mpirun"}
WRITERS = {"serial": "serial", "parallel": "auto"}
TRAJECTORIES = 240
STUDY = SMALL | {
    "initial.nbar": 8,
    "evolution.duration": 300,
    "evolution.stop_above": False,
    "ensemble.trajectories": TRAJECTORIES,
    "output.snapshots": TRAJECTORIES,
}
RESULT = "the result.h5"

# It takes the place of `python -m mpifvd`. A study lasts some seconds, so that a test can step in.
# Rank 1 ends after rank 0, so that KillOnBadExit finds it still there.
LATE_PYTHON = f"""#!/bin/sh
trap : TERM
shift 2
{shlex.join(paced(command(), 0.025))} "$@"
status=$?
[ "$SLURM_PROCID" != 1 ] || sleep 1
exit $status
"""


@pytest.fixture(scope="session")
def slurm(tmp_path_factory):
    os.environ["H5PY_ALWAYS_USE_MPI"] = "1"  # Debian's h5py recognises mpirun, but not srun.
    return Cluster(tmp_path_factory.mktemp("slurm"))


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The study as one process runs it, with no MPI and no scheduler."""
    path = write_parameters(tmp_path_factory.mktemp("unbroken") / "p.toml", STUDY)
    cli(path, "--no-mpi", cwd=path.parent)
    return path.with_suffix(".h5")


@pytest.fixture(autouse=True)
def _user_folder(slurm, _work_outside_the_checkout, monkeypatch):
    Path("my runs").mkdir()
    monkeypatch.chdir("my runs")
    for template in ROOT.glob("jobscripts/slurm*.sh"):
        shutil.copy(template, ".")
    write_parameters(Path("a study.toml"), STUDY)
    Path("late").write_text(LATE_PYTHON)
    Path("late").chmod(0o755)
    yield
    slurm.print_logs()  # pytest shows this only after a failure.
    call("scancel", "--user=root")


def sbatch(*words, launcher, **environment):
    environment |= {"MPIFVD_LAUNCHER": LAUNCHERS[launcher], "MPIFVD_PYTHON": Path("late").resolve()}
    return call("sbatch", "--parsable", "--nodes=2", "--ntasks=2", *words, env=environment)


def submit(launcher, writer, *options, **environment):
    study = ["a study.toml", "--output", RESULT, "--set", f"output.writer={WRITERS[writer]}"]
    return sbatch(*options, "slurm.sh", *study, launcher=launcher, **environment)


def record(job):
    return dict(re.findall(r"(\S+?)=(\S*)", call("scontrol", "show", "job", job)))


def log(job):
    return Path(f"slurm-{job}.out").read_text()


def wait_for_state(job, state):
    def reached():
        found = record(job)
        assert found["JobState"] in (state, "PENDING", "RUNNING", "COMPLETING", "NODE_FAIL")
        return found["JobState"] == state and found

    return until(reached, f"job {job} to be {state}")


def ranks_at_work(slurm, job, path=RESULT):
    """Wait until some rows are done, and return the rank on each host."""
    until(lambda: count_done(path) > 0 or record(job)["ExitCode"] != "0:0", "the first rows")
    (first,), (second,) = map(slurm.ranks, HOSTS)
    return first, second


def finish_after_requeue(job):
    wait_for_state(job, "PENDING")
    # Slurm would hold it for two minutes. A credential must be younger than the last one's end.
    call("scontrol", "update", f"JobId={job}", "StartTime=now+2")
    found = wait_for_state(job, "COMPLETED")
    assert (found["Restarts"], found["ExitCode"]) == ("1", "0:0")
    return found


def assert_two_runs_made(unbroken, job, writer):
    left = re.findall(rf"(\d+) of {TRAJECTORIES} .* on 2 ranks .*{writer} HDF5", log(job))
    assert len(left) == 2
    assert 0 < int(left[1]) < int(left[0]) == TRAJECTORIES
    assert_identical(RESULT, unbroken)
    assert not list(Path().glob(".*"))


def test_a_job_stops_within_its_time_and_goes_on_with_all_that_it_asked_for(slurm, unbroken):
    reservation = [
        "ReservationName=mine",
        "Users=root",
        "Nodes=ALL",
        "StartTime=now",
        "Duration=60",
    ]
    call("scontrol", "create", "reservation", *reservation)
    request = ["--time=1", "--mem-per-cpu=4G", "--constraint=fast", "--reservation=mine"]
    job = submit("srun", "parallel", *request, SQUEUE_PARTITION="other")
    # Frozen ranks cannot finish early, however fast the machine is.
    ranks = ranks_at_work(slurm, job)
    for rank in ranks:
        rank.suspend()
    until(lambda: record(job)["RunTime"] >= "00:00:55", "the job's last seconds")
    for rank in ranks:
        rank.resume()
    found = finish_after_requeue(job)
    assert "Stopped (the wall time is nearly up)" in log(job)
    kept = [found[key] for key in ("TimeLimit", "MinMemoryCPU", "Features", "Reservation")]
    assert kept == ["00:01:00", "4G", "fast", "mine"]
    assert_two_runs_made(unbroken, job, "parallel")
    call("scontrol", "delete", "ReservationName=mine")


def test_rows_cross_the_link_for_the_serial_writer_only(slurm, unbroken):
    """The parallel writer is the control: its rows go to the shared disk."""
    row = sum(values.nbytes for values in datasets(unbroken).values()) / TRAJECTORIES
    sent = {}
    for writer in WRITERS:
        Path(RESULT).unlink(missing_ok=True)
        before = slurm.bytes_sent("beta")
        job = submit("mpirun", writer)
        _, second = ranks_at_work(slurm, job)
        second.terminate()
        finish_after_requeue(job)
        assert_two_runs_made(unbroken, job, writer)
        sent[writer] = (slurm.bytes_sent("beta") - before) / row
    print(f"beta sent as much as {sent} rows of {row:.0f} bytes")
    # Beta runs about half of the trajectories.
    assert sent["parallel"] < TRAJECTORIES / 10 < sent["serial"]


@pytest.mark.parametrize(
    ("host", "launcher", "writer"), [("alpha", "srun", "serial"), ("beta", "mpirun", "parallel")]
)
def test_a_host_dies_and_the_job_goes_on_to_the_same_bits(slurm, unbroken, host, launcher, writer):
    """Alpha has the job script, rank 0 and the lock."""
    job = submit(launcher, writer)
    ranks_at_work(slurm, job)
    slurm.cut_power(host)
    # Slurm itself would do this after five minutes.
    call("scontrol", "update", f"NodeName={host}", "State=DOWN", "Reason=silent")
    slurm.boot(host)
    wait_for_state(job, "PENDING")
    assert 0 < assert_done_rows_are_right(RESULT, unbroken) < TRAJECTORIES
    finish_after_requeue(job)
    assert_two_runs_made(unbroken, job, writer)


def test_one_task_of_an_array_goes_on_alone_and_the_files_pool(slurm):
    job = sbatch("--array=0-1%1", "slurm-array.sh", "my seeds", "a study.toml", launcher="srun")
    wait_for_state(f"{job}_0", "COMPLETED")
    ranks_at_work(slurm, f"{job}_1", "my seeds/seed-1.h5")
    call("scancel", "--signal=TERM", f"{job}_1.0")
    # The last task's own number is the array's.
    assert finish_after_requeue(f"{job}_1")["JobId"] == job
    assert record(f"{job}_0")["Restarts"] == "0"
    assert "Stopped (received SIGTERM)" in log(f"{job}_1")
    cli("analyse", *Path("my seeds").glob("*.h5"), "--csv", "rates.csv")
    (pooled,) = csv.DictReader(Path("rates.csv").read_text().splitlines())
    assert int(pooled["trajectories"]) == 2 * TRAJECTORIES


@pytest.mark.parametrize("cause", ["bad input", "a killed rank", "scancel"])
def test_a_job_that_fails_or_is_cancelled_ends_and_stays_ended(slurm, cause):
    if cause == "bad input":
        Path("a study.toml").write_text("initial.nbar = -1")
    job = submit("srun", "serial")
    if cause == "a killed rank":
        ranks_at_work(slurm, job)[1].kill()
    if cause == "scancel":
        ranks_at_work(slurm, job)
        call("scancel", job)
    found = wait_for_state(job, "CANCELLED" if cause == "scancel" else "FAILED")
    assert found["Restarts"] == "0"
    assert cause != "bad input" or (found["ExitCode"], "nbar" in log(job)) == ("2:0", True)


def on_a_terminal(*words):
    """Return what a command prints on a terminal. It is limited by `timeout`."""
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(
        ["setsid", "--ctty", "timeout", "--foreground", "-sKILL", "240", *words], **streams
    ):
        os.close(theirs)
        text = b""
        with suppress(OSError):  # A terminal has no other end of file.
            while chunk := os.read(ours, 4096):
                text += chunk
    os.close(ours)
    return text.decode()


@pytest.mark.parametrize("options", [["--ntasks=1", "--mpi=none"], ["--ntasks=2", "--mpi=pmix"]])
def test_a_command_typed_in_an_interactive_job_runs_alone(options):
    write_parameters(Path("p.toml"), SMALL)
    line = '[ "$SLURM_PROCID" != 0 ] || mpifvd p.toml; echo "status $?"'
    text = on_a_terminal("srun", *options, "--pty", "bash", "--norc", "-ic", line)
    assert "on 1 rank (no MPI" in text
    assert "status 0" in text


def test_lone_copies_from_an_srun_typed_in_an_interactive_job_are_refused():
    """Without PMI, Open MPI aborts by itself and MPICH starts lone copies. Here there is no MPI."""
    Path("mpi4py.py").write_text("raise ImportError('hidden')")
    line = 'srun --overlap --ntasks=2 --mpi=none python -m mpifvd "a study.toml" </dev/null; exit'
    text = on_a_terminal(
        "srun",
        "--ntasks=2",
        "--pty",
        "bash",
        "--norc",
        "-ic",
        f'[ "$SLURM_PROCID" != 0 ] || {line}',
    )
    assert "the launcher started 2 processes" in text
    assert not list(Path().glob("*.h5"))
