import sys
from pathlib import Path

import pytest
from support import ROOT, SMALL, assert_identical, cli, execute, mpirun, write_parameters

import mpifvd


def test_the_pytest_mpi_suite_passes_on_three_ranks():
    options = ["--only-mpi", "-q", "-p", "no:cacheprovider", str(ROOT / "tests/on_ranks")]
    done = execute([*mpirun(3), sys.executable, "-m", "pytest", *options])
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("5 passed") == 3


@pytest.mark.parametrize(
    "settings",
    [
        {"output.snapshots": 3, "output.spectra": True, "output.bubbles": True},
        {"evolution.model": "driven", "evolution.duration": 1, "ensemble.trajectories": 3},
    ],
    ids=["averaged", "driven"],
)
def test_one_two_and_three_ranks_give_the_same_bits(settings):
    path = write_parameters(Path("p.toml"), SMALL | settings)
    mpifvd.run(path, output="alone.h5", mpi=False)
    tables = set()
    for ranks in (1, 2, 3):
        tables.add(cli(path, "--output", f"{ranks}.h5", ranks=ranks).stdout)
        assert_identical(f"{ranks}.h5", "alone.h5")
    assert len(tables) == 1
