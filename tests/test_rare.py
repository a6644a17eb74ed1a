"""Rare prompt decays, from the parameter file to the report."""

import csv
import math
import signal

import h5py
import numpy as np
import pytest
from support import (
    assert_identical,
    cli,
    command,
    count_done,
    running,
    wait_for,
    write_parameters,
)

import mpifvd
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task
from mpifvd.study.prepare import prepare

PLAIN = {
    "lattice.length": 62.5,
    "lattice.sites": 64,
    "initial.cutoff": 1.6,
    "initial.nbar": 30,
    "evolution.duration": 40,
    "evolution.dt": 0.125,
    "evolution.sample_interval": 2,
    "analysis.threshold": -0.6,
    "ensemble.trajectories": 100,
}
RARE = PLAIN | {"rare.repeats": 4, "initial.nbar": [10, 20], "rare.keep_fields": True}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("rare") / "rare.h5"
    mpifvd.run(RARE | {"output.snapshots": 1}, output=path, mpi=False)
    return path


PLACES = {
    "ring": {"initial.nbar": 14},
    "thermal": {"initial.nbar": 21, "initial.temperature": 0.1},
    "white": {"initial.nbar": 28, "initial.state": "white"},
    "trap": {
        "initial.nbar": 26,
        "trap.shape": "box",
        "trap.wall_height": 4,
        "evolution.dt": 1 / 16,
    },
    "plane": {"initial.nbar": 1.1, "lattice.length": [24, 24], "lattice.sites": [16, 16]}
    | {"initial.cutoff": 1.0},
}


@pytest.mark.parametrize(
    "place", ["ring", *(pytest.param(name, marks=pytest.mark.slow) for name in list(PLACES)[1:])]
)
def test_the_estimate_agrees_with_plain_sampling(place):
    settings, draws = PLAIN | PLACES[place], 3000
    simulation, decayed = mpifvd.Simulation(settings), 0
    for index in range(draws):
        simulation.draw(index)
        simulation.advance(40)
        decayed += simulation.trace.max() > -0.6
    assert 30 < decayed < 0.05 * draws, "the event must need more than one level"
    rare = settings | {"rare.repeats": 10, "ensemble.trajectories": 150}
    [row] = mpifvd.run(rare, output="a.h5", mpi=False).rates
    # The standard error is a tighter bound than the table's, which allows for a long tail.
    each = mpifvd.measure("a.h5")[0].repeats().probability
    error = math.hypot(each.std(ddof=1) / math.sqrt(10), math.sqrt(decayed) / draws)
    assert abs(row.probability - decayed / draws) < 3 * error < 0.7 * decayed / draws


def test_the_table_has_the_repeats_mean_and_scatter_and_no_rate(result):
    with open(result.with_suffix(".rates.csv")) as stream:
        row = list(csv.DictReader(stream))[1]
    with h5py.File(result) as file:
        each, fractions = (
            file[f"ensembles/001/rare/{k}"][...] for k in ("probability", "fraction")
        )
    assert each == pytest.approx(np.nanprod(fractions, axis=1))
    assert len(set(each)) == 4
    assert float(row["probability"]) == pytest.approx(each.mean())
    error = mpifvd.measure(result)[1].repeats().estimate.error
    assert float(row["probability_error"]) == error > each.std(ddof=1) / 2
    assert (row["gamma"], row["hazard"], row["median_decay_time"]) == ("", "", "")
    table = mpifvd.analyse(result)
    [slope] = table.slopes
    assert slope.quantity == "probability"
    assert slope.slope == pytest.approx(math.log(table[1].probability / table[0].probability) / 10)
    assert "gamma" not in repr(table)
    assert mpifvd.status(result).finished


def test_every_kept_field_decays_and_the_typical_one_peaks_at_the_birthplace(result):
    ensemble = mpifvd.measure(result)[1]
    simulation = mpifvd.Simulation(PLAIN)
    fields = ensemble.stored["rare/psi"][...]
    assert fields.shape == (4, 10, 2, 64)
    for psi in fields.reshape(-1, 2, 64):
        simulation.load(psi)
        simulation.advance(40)
        assert simulation.trace.max() > -0.6
    typical = ensemble.typical_fluctuation()
    late = typical.phase[-4]
    assert late[abs(typical.x) < 4].mean() > 2 * abs(late[abs(typical.x) > 25]).mean() > 0
    levels = ensemble.repeats().level
    assert np.all(np.nanmax(levels, axis=1) == -0.6)
    assert not (np.diff(levels) <= 0).any()


def test_a_job_that_is_saved_at_every_slice_gives_the_same_rows():
    jobs = Jobs(prepare(RARE | {"output.snapshots": 1}).plan)

    def rows(pauses):
        job, found = jobs.start(Task(1, 0)), {}
        while not job.finished:
            job.advance(2777)
            found |= {(p.path, p.start): p.values.tobytes() for p in job.take_pieces()}
            if pauses and not job.finished:
                job, pauses = jobs.start(Task(1, 0), job.save()), pauses - 1
        return found

    assert rows(pauses=40) == rows(pauses=0)


@pytest.mark.slow
def test_ranks_a_stop_and_growth_leave_the_same_bits(result, tmp_path):
    settings = RARE | {"output.snapshots": 1}
    mpifvd.run(settings | {"rare.repeats": 1, "initial.nbar": 20}, output="a.h5", mpi=False)
    file = write_parameters(tmp_path / "a.toml", settings)
    with running(command(file)) as process:
        wait_for(lambda: count_done("a.h5") > 1, process)
        process.send_signal(signal.SIGTERM)
        process.wait()
    cli(file, ranks=3)
    assert_identical("a.h5", result)


@pytest.mark.parametrize(
    "change",
    [
        {"ensemble.trajectories": 200},
        {"evolution.duration": 60},
        {"analysis.threshold": -0.5},
        {"rare.repeats": 3},
        {"rare.repeats": None, "rare.keep_fields": None},
    ],
)
def test_a_change_that_would_mix_two_estimates_is_refused(result, change):
    before = result.read_bytes()
    with pytest.raises(mpifvd.InputError, match=next(iter(change))):
        mpifvd.run(RARE | {"output.snapshots": 1} | change, output=result, mpi=False)
    assert result.read_bytes() == before


def test_the_threshold_cannot_change_in_the_analysis(result):
    with pytest.raises(mpifvd.InputError, match="cannot change after a"):
        mpifvd.analyse(result, {"analysis.threshold": -0.5})


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"analysis.threshold": "adaptive"}, "analysis.threshold"),
        ({"initial.file": "fields.npy"}, "initial.file"),
        ({"ensemble.trajectories": 19}, "ensemble.trajectories"),
        ({"rare.repeats": 0}, "rare.repeats"),
    ],
)
def test_settings_that_cannot_give_an_estimate_are_refused_by_name(change, key):
    with pytest.raises(mpifvd.InputError, match=key):
        mpifvd.load_parameters(RARE | change)


def test_a_bath_is_refused_since_its_noise_is_not_searched():
    with pytest.raises(mpifvd.InputError, match=r"bath\.damping.*\[rare\]"):
        mpifvd.estimate(RARE | {"bath.damping": 0.03, "initial.temperature": 0.5})


def test_the_section_alone_asks_for_eight_repeats():
    assert mpifvd.load_parameters(PLAIN).rare.repeats is None
    for section in ({}, {"keep_fields": False}):
        assert mpifvd.load_parameters(PLAIN | {"rare": section}).rare.repeats == 8


def test_pooling_counts_each_repeat_once_and_keeps_other_questions_apart(result):
    one = RARE | {"initial.nbar": 10, "rare.repeats": 2}
    for name, settings in {
        "same": one,
        "seed": one | {"ensemble.seed": 1},
        "longer": one | {"evolution.duration": 50},
        "plain": PLAIN | {"initial.nbar": 10},
    }.items():
        mpifvd.run(settings, output=f"{name}.h5", mpi=False)
    table = mpifvd.analyse([result, "same.h5", "seed.h5", "longer.h5", "plain.h5"])
    assert [row.repeats for row in table] == [6, 4, 2, None]
    four, two = mpifvd.analyse(result)[0], mpifvd.analyse("seed.h5")[0]
    assert table[0].probability == pytest.approx((4 * four.probability + 2 * two.probability) / 6)
    assert "too few repeats" in two.status


@pytest.mark.slow
def test_the_report_has_the_three_slopes_and_no_survival_curve_of_chosen_decays(result):
    plain = PLAIN | {"initial.nbar": [3, 5], "evolution.duration": 600}
    mpifvd.run(plain, output="plain.h5", mpi=False)
    page = mpifvd.make_report([result, "plain.h5"], "report")
    figures = {path.stem for path in page.parent.glob("figures/*.png")}
    for name in ("prompt-decays", "rare-levels", "rare-typical-fluctuation", "rare-spacetime"):
        assert any(figure.endswith(name) for figure in figures), figures
    assert not any(figure.endswith("rare-survival") for figure in figures)
    row = page.read_text().split("slope of ln P")[1].split("</table>")[0]
    assert row.count("±") == 2
    assert f"{mpifvd.bounce().action_per_nbar:.4g}" in row


def test_a_dry_run_counts_every_level_and_converge_says_what_to_do(tmp_path):
    rare, plain = (
        mpifvd.estimate(settings | {"initial.nbar": 30, "evolution.stop_above": False})
        for settings in (RARE, PLAIN)
    )
    assert (rare.ensembles[0].remaining, plain.ensembles[0].remaining) == (4, 100)
    assert rare.ensembles[0].lifetime == 10 * 100 * plain.ensembles[0].lifetime
    with pytest.raises(mpifvd.InputError, match=r"rare\.keep_fields"):
        mpifvd.converge(RARE)
