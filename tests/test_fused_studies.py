"""The fused engine as a user meets it: the setting, the dry run, ranks and restarts."""

import re

import numpy as np
import pytest
from support import EVERY_OUTPUT, SMALL, assert_identical, cli, datasets, write_parameters

import mpifvd
from mpifvd.cli.main import main
from mpifvd.parameters.engines import speed_hint
from mpifvd.parameters.reading import from_toml, to_toml
from mpifvd.study.prepare import outline

FUSED = SMALL | {"evolution.engine": "fused"}
PLANE = {"lattice.length": [7, 7], "lattice.sites": [16, 16], "initial.nbar": 30}
PLANE |= {"evolution.duration": 4, "ensemble.trajectories": 1}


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


@pytest.mark.parametrize(
    ("sites", "engine"),
    [
        (128, "fftw"),
        ([32, 24], "fused"),
        ([32, 6, 4], "fused"),
        ([32, 20], "fftw"),
        ([6, 6], "fftw"),
    ],
)
def test_the_default_is_fused_beyond_a_line_wherever_it_serves(sites, engine):
    stored = mpifvd.load_parameters(PLANE | {"lattice.sites": [32, 32]})
    changes = {"lattice.sites": sites, "lattice.length": sites}
    for settings in (PLANE, stored, from_toml(to_toml(stored))):
        assert mpifvd.load_parameters(settings, changes).evolution.engine == engine


def test_a_plane_that_began_on_pyfftw_grows_on_it_unless_it_is_overwritten():
    fftw, more = PLANE | {"evolution.engine": "fftw"}, {"ensemble.trajectories": 2}
    whole = mpifvd.run(fftw, more, output="whole.h5", mpi=False).path
    mpifvd.run(fftw, output="p.h5", mpi=False)
    mpifvd.run(PLANE, more, output="p.h5", mpi=False)
    grown, expected = (datasets(path)["ensembles/000/cos_phase"] for path in ("p.h5", whole))
    assert np.array_equal(grown, expected, equal_nan=True)
    assert outline(PLANE, output="p.h5", overwrite=True).plan.stepping.engine == "fused"


def test_a_file_from_before_there_were_engines_was_made_by_pyfftw():
    text = to_toml(mpifvd.load_parameters(PLANE))
    assert from_toml(text.replace('engine = "fused"\n', "")).evolution.engine == "fftw"


@pytest.mark.parametrize(
    ("sites", "engine", "advice"),
    [
        ((250, 250), "fftw", '"fused" and lattice.sites = [256, 256].'),
        ((256, 256), "fftw", '"fused".'),
        ((1021,), "fftw", '"fused" and lattice.sites = 1024.'),
        ((8192,), "fftw", '"fused".'),
        ((1000,), "fftw", None),
        ((256, 256), "fused", None),
        ((10, 5, 5), "fftw", None),  # The nearest lattice is over half as large again.
    ],
)
def test_a_hint_names_only_settings_that_are_much_faster(sites, engine, advice):
    hint = speed_hint(sites, engine)
    assert hint.endswith(advice) if advice else not hint


def test_a_run_gives_its_hint_once_and_not_as_it_grows(tmp_path, capsys):
    path = write_parameters(tmp_path / "p.toml", PLANE | {"lattice.sites": [16, 17]})
    for trajectories in (2, 3):
        assert main([str(path), "--set", f"ensemble.trajectories={trajectories}"]) == 0
    assert capsys.readouterr().err.count("lattice.sites = [16, 18]") == 1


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
