"""Launchers whose tasks run different commands, and launchers that repeat one."""

import os
import shlex
from pathlib import Path

import pytest
from support import SMALL, cli, command, execute, mpirun, write_parameters

import mpifvd
from mpifvd.cli.main import main

RANK = "${PMI_RANK:-$OMPI_COMM_WORLD_RANK}"


@pytest.fixture
def result():
    return mpifvd.run(write_parameters(Path("p.toml"), SMALL), mpi=False).path


def farm(line):
    return execute([*mpirun(2), "sh", "-c", f"{shlex.join(command())} {line}"])


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["analyse", "p.h5", "--csv", "a.csv"], "gamma"),
        (["status", "p.h5"], "finished"),
        (["p.toml", "--dry-run"], "core-hours"),
        (["p.toml", "--no-mpi", "--output", "own.h5"], "gamma"),
        (["init"], "[lattice]"),
        (["--version"], "mpifvd"),
    ],
)
def test_a_command_works_in_any_task_of_srun(result, words, expected, monkeypatch, capsys):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "2")
    assert main(words) == 0
    assert expected in capsys.readouterr().out


def test_a_run_that_is_refused_in_a_task_says_why():
    write_parameters(Path("p.toml"), SMALL)
    done = cli("p.toml", env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}, expect=2)
    assert "--no-mpi" in done.stderr


def test_the_only_task_of_srun_does_not_start_mpi():
    write_parameters(Path("p.toml"), SMALL)
    assert "(no MPI;" in cli("p.toml", env={"SLURM_STEP_NUM_TASKS": "1"}).stderr


@pytest.mark.ranks
def test_mpirun_of_one_command_prints_once(result):
    assert cli("analyse", result, ranks=2).stdout.count("gamma_error") == 1


@pytest.mark.ranks
@pytest.mark.parametrize(
    "how", ["script", *(pytest.param(how, marks=pytest.mark.slow) for how in ("colon", "variable"))]
)
def test_every_task_of_mpirun_writes_its_own_csv(result, how):
    words = command("analyse", result, "--csv")
    if how == "script":
        farm(f"analyse p.h5 --csv {RANK}.csv")
    elif how == "colon":
        execute([*mpirun(1), *words, "0.csv", ":", "-n", "1", *words, "1.csv"])
    else:  # Each MPI sets one of the two.
        execute([*mpirun(2), *words, "${PMI_RANK}${OMPI_COMM_WORLD_RANK}.csv"])
    assert len(set(Path().glob("*.csv")) - {Path("p.rates.csv")}) == 2


@pytest.mark.ranks
@pytest.mark.slow
def test_tasks_with_their_own_seeds_are_refused_with_a_remedy_that_works():
    write_parameters(Path("p.toml"), SMALL)
    line = f"p.toml --set ensemble.seed={RANK} --output {RANK}.h5"
    done = farm(line)
    assert (done.returncode, os.listdir()) == (2, ["p.toml"])
    assert done.stderr.count("ensemble.seed is 0 on rank 0 and 1 on rank 1") == 1
    assert "--no-mpi" in done.stderr
    assert farm(f"{line} --no-mpi").returncode == 0
    for seed in (0, 1):
        with mpifvd.open_result(f"{seed}.h5") as own:
            assert (own.parameters.ensemble.seed, own.finished) == (seed, True)
