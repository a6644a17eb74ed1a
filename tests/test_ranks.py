import os
import re
import sys
from pathlib import Path

import pytest
from support import (
    ROOT,
    SMALL,
    assert_identical,
    cli,
    command,
    execute,
    mpirun,
    patched,
    write_parameters,
)

import mpifvd

pytestmark = pytest.mark.ranks


@pytest.mark.slow
def test_the_pytest_mpi_suite_passes_on_three_ranks():
    options = ["--only-mpi", "-q", "-p", "no:cacheprovider", str(ROOT / "tests/on_ranks")]
    done = execute([*mpirun(3), sys.executable, "-m", "pytest", *options])
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("11 passed") == 3


@pytest.mark.parametrize(
    "settings",
    [
        {"output.snapshots": 3, "output.spectra": True, "output.bubbles": True},
        pytest.param(
            {"evolution.model": "driven", "evolution.duration": 1, "ensemble.trajectories": 3},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"evolution.model": "stroboscopic", "evolution.duration": 20, "output.snapshots": 3},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            {"evolution.scheme": "gradient", "evolution.dt": 0.125}, marks=pytest.mark.slow
        ),
    ],
    ids=["averaged", "driven", "stroboscopic", "gradient"],
)
def test_one_two_and_three_ranks_give_the_same_bits(settings):
    path = write_parameters(Path("p.toml"), SMALL | settings)
    mpifvd.run(path, output="alone.h5", mpi=False)
    tables = set()
    for ranks in (1, 2, 3):
        tables.add(cli(path, "--output", f"{ranks}.h5", ranks=ranks).stdout)
        assert_identical(f"{ranks}.h5", "alone.h5")
    assert len(tables) == 1


@pytest.mark.parametrize("victim", [pytest.param(0, marks=pytest.mark.slow), 2])
def test_one_ranks_exception_ends_them_all_with_its_traceback(victim):
    write_parameters(Path("p.toml"), SMALL)
    code = (
        "from mpifvd.simulation.base import BaseSimulation\n"
        "from mpifvd.ranks.world import launcher\n"
        f"if launcher()[1] == {victim}: BaseSimulation.initial_field = lambda *_: 1 / 0"
    )
    done = execute(patched(command("p.toml", ranks=3), code))
    assert done.returncode == 1
    assert f"rank {victim}: Traceback" in done.stderr
    assert "ZeroDivisionError" in done.stderr
    assert mpifvd.run("p.toml", mpi=False).finished


@pytest.mark.slow
@pytest.mark.parametrize("option", [["--set", "initial.nbar=-1"], ["--walltime", "soon"]])
def test_an_input_error_is_printed_once(option):
    write_parameters(Path("p.toml"), SMALL)
    done = cli("p.toml", *option, ranks=3, expect=2)
    assert done.stderr.count("mpifvd: error") == 1
    assert os.listdir() == ["p.toml"]


@pytest.mark.slow
def test_waiting_ranks_sleep_and_import_only_what_they_use():
    write_parameters(Path("p.toml"), SMALL | {"ensemble.trajectories": 1})
    code = (
        "import atexit, time\n"
        "from mpifvd.ranks.world import launcher\n"
        "naps, sleep = [], time.sleep\n"
        "time.sleep = lambda seconds: naps.append(seconds) or sleep(seconds)\n"
        "heavy = lambda: sorted({'scipy.stats', 'pint', 'matplotlib', 'rich'} & {*sys.modules})\n"
        "say = lambda: print(f'worker {max(naps)} {heavy()}')\n"
        "if launcher()[1] == 3: atexit.register(say)"
    )
    done = execute(patched(command("p.toml", ranks=4), code))
    longest_nap, imported = re.search("worker (.*?) (.*)", done.stdout).groups()
    assert float(longest_nap) > 1e-3
    assert imported == "[]"


def test_every_rank_keeps_to_one_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    script = (
        "import mpifvd, threadpoolctl\n"
        "say = lambda *_: print(max(p['num_threads'] for p in threadpoolctl.threadpool_info()))\n"
        f"mpifvd.run({SMALL}, progress=say, mpi=False)"
    )
    assert set(execute([sys.executable, "-c", script], check=True).stdout.split()) == {"1"}


def test_a_launcher_whose_ranks_cannot_see_each_other_is_refused():
    write_parameters(Path("p.toml"), SMALL)
    done = cli("p.toml", env={"MV2_COMM_WORLD_SIZE": "4", "MV2_COMM_WORLD_RANK": "0"}, expect=2)
    assert "another MPI" in done.stderr
    assert os.listdir() == ["p.toml"]


def test_no_mpi_library_means_one_process_and_a_hint(monkeypatch):
    write_parameters(Path("p.toml"), SMALL)
    hidden = "sys.modules['mpi4py.MPI'] = None"
    done = execute(patched(command("p.toml"), hidden))
    assert (done.returncode, "pip install mpich" in done.stderr) == (0, True)
    monkeypatch.setenv("PMI_SIZE", "2")
    done = execute(patched(command("p.toml"), hidden))
    assert (done.returncode, "cannot load an MPI library" in done.stderr) == (2, True)
