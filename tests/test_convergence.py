import json
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, datasets, write_parameters

import mpifvd
from mpifvd.cli.main import main
from mpifvd.convergence.draws import ensembles_to_test
from mpifvd.convergence.verdict import Draw, EnsembleDraws, discrepancy, passage_time
from mpifvd.study.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")

RING = {"lattice.length": 62.5, "lattice.sites": 128, "initial.nbar": 20}
"""The fast path's spacing, on an eighth of the paper's ring."""
BRIEF = RING | {"evolution.duration": 5, "ensemble.trajectories": 4}


@pytest.mark.slow
def test_the_fast_path_passes_and_three_quarters_of_its_sites_do_not():
    # On so short a ring, this n̄ gives lives of a few hundred, like the paper's.
    ring = RING | {"initial.nbar": 10}
    good = mpifvd.converge({}, ring, minutes=0.05)
    bad = mpifvd.converge({}, ring | {"lattice.sites": 96, "evolution.dt": 0.1}, minutes=0.05)
    assert (good.verdict, bad.verdict) == ("converged", "not converged")
    assert any("raise lattice.sites" in reason for reason in bad.reasons)
    assert good.pointwise.step.after_decay > 0


def test_the_decay_times_are_those_of_the_real_run():
    settings = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 4}
    (ensemble,) = mpifvd.converge({}, settings).ensembles
    traces = datasets(mpifvd.run(settings, mpi=False).path)["ensembles/000/cos_phase"]
    assert any(math.isfinite(draw.decay_time) for draw in ensemble.draws)
    for draw in ensemble.draws:
        assert draw.decay_time == pytest.approx(passage_time(traces[draw.trajectory], 1.0, -0.5))


def test_the_error_in_time_falls_with_the_square_of_strangs_step():
    long, short = (
        mpifvd.converge({}, BRIEF | {"evolution.dt": dt}).pointwise for dt in (1 / 32, 1 / 64)
    )
    assert long.step.rms[-1] / short.step.rms[-1] == pytest.approx(4, rel=0.05)
    assert long.space.rms[-1] == pytest.approx(short.space.rms[-1], rel=0.1)


def test_the_papers_method_is_converged_as_the_paper_says():
    settings = {"lattice.length": 15.625, "lattice.sites": 64, "initial.nbar": 30}
    settings |= {"evolution.model": "driven", "evolution.duration": 2, "ensemble.trajectories": 1}
    found = mpifvd.converge({}, settings)
    draw = found.pointwise
    assert found.converged
    assert 0 < draw.step.before_decay < draw.space.before_decay < 1e-7 < draw.model.before_decay
    assert max(draw.atom_number_drift.max(), draw.momentum_drift.max()) < 1e-9


def test_the_error_of_averaging_falls_as_the_drive_gets_faster():
    slow, fast = (
        mpifvd.converge({}, BRIEF | {"physics.omega": 2 * math.pi * n}).pointwise.model.rms[-1]
        for n in (25, 100)
    )
    assert slow / fast == pytest.approx(4, rel=0.25)


def test_averaging_over_a_floquet_band_is_not_converged():
    psi = mpifvd.Simulation(RING).initial_field(0)
    with h5py.File("start.h5", "w") as file:
        file["psi"] = psi[None]
    settings = RING | {"initial.file": "start.h5", "evolution.duration": 150}
    found = mpifvd.converge({}, settings | {"physics.omega": 20, "physics.lambda": 4})
    assert found.pointwise.averaging_fails
    assert found.verdict == "not converged"
    assert not mpifvd.converge({}, settings | {"physics.lambda": 4}).pointwise.averaging_fails


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"trap.shape": "box", "trap.size": 40, "lattice.sites": 256},
        {"lattice.length": [8, 6], "lattice.sites": [32, 24], "evolution.duration": 2},
        {"physics.g11": 1.02, "physics.g12": 0.1, "lattice.sites": 255},
        {"evolution.model": "driven", "evolution.scheme": "strang", "lattice.sites": 256},
        {"evolution.sample_interval": 0.004, "evolution.duration": 0.1, "lattice.sites": 256},
    ],
    ids=["trap", "plane", "mixture", "driven", "dense samples"],
)
def test_every_kind_of_well_resolved_study_passes(changes):
    found = mpifvd.converge({}, BRIEF | changes)
    draw = found.pointwise
    assert found.converged
    assert all(0 < c.before_decay < 0.01 for c in (draw.space, draw.step, draw.model))
    assert (draw.momentum_drift is None) == ("trap.shape" in changes)


def test_too_little_time_is_inconclusive_and_says_how_much_would_do():
    found = mpifvd.converge({}, RING, minutes=0.001)
    assert found.verdict == "inconclusive"
    assert "--minutes" in found.reasons[-1]


def test_a_long_scan_is_tested_at_its_extremes():
    scan = {"initial.nbar": [30, 10, 50, 20], "initial.state": ["vacuum", "white", "uncorrelated"]}
    plan = prepare({}, RING | scan).plan
    tested = [plan.cases[index] for index in ensembles_to_test(plan)]
    assert len(tested) == 3
    assert {10, 50} <= {ensemble.nbar for ensemble in tested}
    assert len({ensemble.state for ensemble in tested}) == 3


@given(st.floats(10, 80), st.floats(1, 1.2))
def test_a_discrepancy_is_the_relative_shift_of_the_decay_time(time, stretch):
    first, second = (np.arange(100) / (2 * t) - 1 for t in (time, time * stretch))
    assert passage_time(first, 2.0, -0.5) == pytest.approx(2 * time)
    assert discrepancy(first, second, -0.5) == pytest.approx(stretch - 1, abs=1e-12)
    assert discrepancy(np.full(100, -1.0), first, -0.5) == pytest.approx(99 / time - 1)


@pytest.mark.parametrize(
    ("agreeing", "count", "verdict"),
    [
        (39, 40, "converged"),
        (8, 40, "not converged"),
        (0, 3, "not converged"),
        (9, 12, "converged"),
        (14, 24, "inconclusive"),
        (0, 0, "inconclusive"),
        (0, 1, "inconclusive"),
        (3, 3, "inconclusive"),
        (2, 4, "inconclusive"),
    ],
)
def test_few_draws_decide_nothing(agreeing, count, verdict):
    draws = [Draw(i, 1.0, 1.0, 0.0 if i < agreeing else 0.5, None) for i in range(count)]
    assert EnsembleDraws({}, draws).verdict == verdict


def test_a_field_that_overflows_is_a_verdict_and_not_a_crash(capsys):
    with h5py.File("start.h5", "w") as file:
        file["psi"] = np.full((1, 2, 128), 1e30 + 0j)
    write_parameters(Path("p.toml"), BRIEF | {"initial.file": "start.h5"})
    assert main(["converge", "p.toml", "--json"]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert found["verdict"] == "not converged"


def test_the_command_ends_in_a_verdict_and_writes_only_its_figure(capsys):
    write_parameters(Path("p.toml"), SMALL | {"ensemble.trajectories": 3})
    assert main(["converge", "p.toml", "--minutes", "0"]) == 2
    assert main(["converge", "p.toml", "--output", "p.toml"]) == 2
    assert main(["converge", "p.toml", "--output", "figures"]) == 0
    out, err = capsys.readouterr()
    assert out.splitlines()[-1].startswith("verdict: ")
    assert "site by site" in err
    written = {path.name for path in Path().rglob("*.*")}
    assert written == {"p.toml", "convergence.pdf", "convergence.png"}
