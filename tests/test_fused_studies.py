"""The fused engine as a user meets it: the setting, the dry run, ranks and restarts."""

import re

import numpy as np
import pytest
from support import EVERY_OUTPUT, SMALL, assert_identical, cli, datasets, write_parameters

import mpifvd
from mpifvd.cli.main import main

FUSED = SMALL | {"evolution.engine": "fused"}


def test_a_study_has_the_same_draws_and_outputs_on_both_engines():
    short = EVERY_OUTPUT | {"evolution.duration": 20, "ensemble.trajectories": 3}
    short |= {"initial.nbar": 30}
    fftw, fused = (
        datasets(mpifvd.run(settings | short, output=f"{name}.h5", mpi=False).path)
        for name, settings in (("fftw", SMALL), ("fused", FUSED))
    )
    assert fftw.keys() == fused.keys()
    for leaf in ("cos_phase", "snapshots/psi"):
        reference, values = (found[f"ensembles/000/{leaf}"] for found in (fftw, fused))
        assert 0 < np.abs(values - reference).max() < 320 * 4 * np.finfo("f4").eps  # 320 steps.


@pytest.mark.slow
def test_ranks_and_growth_leave_every_bit_as_it_was(tmp_path):
    whole = mpifvd.run(FUSED | EVERY_OUTPUT, output="whole.h5", mpi=False).path
    path = write_parameters(tmp_path / "p.toml", FUSED | EVERY_OUTPUT)
    cli(path, "--set", "ensemble.trajectories=5", ranks=2)
    cli(path, ranks=3)
    assert_identical("p.h5", whole)


def test_a_study_keeps_its_engine():
    mpifvd.run(SMALL | {"ensemble.trajectories": 1}, output="p.h5", mpi=False)
    with pytest.raises(mpifvd.InputError, match="engine: fftw in the file, fused now"):
        mpifvd.run(FUSED, output="p.h5", mpi=False)


@pytest.mark.parametrize(("sites", "nearest"), [(125, 128), ([130, 20], [144, 24])])
def test_another_lattice_is_refused_with_one_that_works(sites, nearest):
    length = [62.5, 8][: np.size(sites)]
    settings = FUSED | {"lattice.length": length, "lattice.sites": sites}
    with pytest.raises(mpifvd.InputError, match=re.escape(f"Set lattice.sites = {nearest},")):
        mpifvd.Simulation(settings | {"initial.nbar": 30})
    mpifvd.Simulation(settings | {"initial.nbar": 30, "lattice.sites": nearest}).draw()


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({}, r'fftw; evolution.engine = "fused" would be (no faster|[\d.]+ times as fast)'),
        ({"lattice.sites": 125}, r'fftw; .* = "fused" with lattice.sites = 128 would be .*'),
        (
            {"lattice.sites": 130, "evolution.dt": 0.125},  # The step is too long for 144 sites.
            r"fftw; .* but needs lattice.sites = 144",
        ),
        ({"evolution.engine": "fused"}, "fused"),
    ],
)
def test_a_dry_run_offers_the_fused_engine(changes, line, tmp_path, capsys):
    path = write_parameters(tmp_path / "p.toml", SMALL | changes)
    assert main([str(path), "--dry-run"]) == 0
    assert re.search(f"^engine  {line}$", capsys.readouterr().out, re.MULTILINE)
