"""Several files in one table, and errors where ensembles share their draws."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import SMALL, datasets

import mpifvd
from mpifvd.analysis.comparison import Ratio, compare, rate_table
from mpifvd.analysis.ensemble import Method, analyse_ensemble
from mpifvd.analysis.traces import Traces
from mpifvd.report.figures import rates

STUDY = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 64, "analysis.threshold": -0.3}
TIME = np.arange(801.0)


def run(name, changes=()):
    return mpifvd.run(STUDY, changes, output=name, mpi=False).path


def test_seeds_pool_into_the_rate_of_all_their_decay_times():
    paths = [run(f"{seed}.h5", {"ensemble.seed": seed}) for seed in (1, 2, 3)]
    (pooled,) = mpifvd.analyse(paths)
    times = np.concatenate([datasets(path)["ensembles/000/decay_time"] for path in paths])
    survival = np.mean(times[:, None] > TIME[:121], axis=0)
    inside = np.flatnonzero((survival <= 0.5) & (survival >= 0.01))
    assert pooled.gamma == pytest.approx(-np.polyfit(inside, np.log(survival[inside]), 1)[0])
    assert pooled.trajectories == 192
    assert pooled.settings == mpifvd.analyse(paths[0])[0].settings
    assert mpifvd.analyse(paths[::-1])[0] == pooled


@pytest.mark.parametrize(
    "less",
    [{}, {"ensemble.trajectories": 40}, {"evolution.duration": 30}, {"output.snapshots": 1}],
    ids=str,
)
def test_the_same_draws_never_count_twice(less):
    whole, part = run("whole.h5"), run("part.h5", less)
    assert mpifvd.analyse([part, whole, whole]) == mpifvd.analyse(whole)


@pytest.mark.filterwarnings("ignore:ensemble.seed is ignored")
@pytest.mark.parametrize(("bath", "distinct"), [(False, 4), (True, 8)])
def test_given_fields_are_new_draws_only_under_a_bath_of_another_seed(bath, distinct):
    np.save("fields.npy", np.broadcast_to([[1 + 0j], [-1]], (4, 2, 128)))
    study = SMALL | {"initial.nbar": 4, "initial.file": "fields.npy", "ensemble.trajectories": 4}
    if bath:
        study |= {"bath.damping": 0.03, "initial.temperature": 0.1, "initial.cutoff": 0.6}
    paths = [
        mpifvd.run(study, {"ensemble.seed": seed}, output=f"{task}.h5", mpi=False).path
        for task, seed in enumerate((1, 2, 1))
    ]
    (pooled,) = mpifvd.analyse(paths)
    assert pooled.trajectories == distinct


def test_each_draw_counts_for_as_long_as_any_file_has_watched_it():
    many = run("many.h5", {"evolution.duration": 30, "ensemble.trajectories": 100})
    (pooled,) = mpifvd.analyse([many, run("long.h5")])
    early, late = (datasets(name)["ensembles/000/decay_time"] for name in (many, "long.h5"))
    assert pooled.trajectories == 100
    assert pooled.decayed == np.isfinite([*late, *early[64:]]).sum() < 100


@pytest.mark.parametrize(
    ("change", "column", "values"),
    [
        ({"lattice.sites": 160}, "sites", [128, 160]),
        ({"evolution.scheme": "gradient"}, "scheme", ["strang", "gradient"]),
        ({"evolution.stop_above": False}, "stop_above", [0, "false"]),
        ({"analysis.threshold": -0.4}, "analysis_threshold", [-0.3, -0.4]),
        ({"analysis.fit_window": [0.6, 0.1]}, "fit_window", [None, "0.6 to 0.1"]),
        ({"trap.shape": "harmonic", "trap.radius": 20}, "trap_radius", [None, 20]),
    ],
)
def test_other_ensembles_stand_side_by_side_and_on_no_common_line(change, column, values):
    paths = [run("a.h5"), run("b.h5", change | {"initial.nbar": 5})]
    table = mpifvd.analyse(paths)
    assert [record[column] for record in table.records()] == values
    assert [row.gamma for row in table] == [mpifvd.analyse(path)[0].gamma for path in paths]
    assert not table.slopes
    assert not list(rates.figures(mpifvd.measure(paths)))


def test_an_override_brings_files_of_different_analyses_together():
    paths = [run("a.h5"), run("b.h5", {"analysis.threshold": -0.4, "ensemble.seed": 1})]
    assert [row.trajectories for row in mpifvd.analyse(paths, ["analysis.threshold=-0.2"])] == [128]


def test_a_run_prints_the_slope_that_analyse_gives_under_shared_noise():
    changes = {"initial.nbar": [4, 4.001], "ensemble.shared_noise": True}
    table = mpifvd.run(STUDY, changes, mpi=False).rates
    assert table.slopes == mpifvd.analyse("result.h5").slopes
    assert table.slopes[0].slope_error < replace(table, resampled={}).slopes[0].slope_error / 3


def analysed(lives, noise="a", nbar=1.0, duration=800):
    time, birth = TIME[: duration + 1], np.ceil(lives)[:, None]
    traces = np.select([time < birth, time == birth], [-0.9, 0.1], np.nan)
    parts = [Traces(traces, time, np.ones(len(lives), bool), noise, shared=True)]
    return analyse_ensemble(parts, Method(threshold=-0.5), {"nbar": nbar}, 1.0)


def stretched(lives, random, stretch):
    """The same lives, longer by a factor, with a tenth of them drawn afresh."""
    fresh = random.exponential(100, len(lives))
    return stretch * np.where(random.random(len(lives)) < 0.1, fresh, lives)


def test_errors_under_shared_noise_are_the_scatter_between_repeats():
    random, found, slopes = np.random.default_rng(0), [], []
    for _ in range(40):
        lives = random.exponential(100, 300)
        scan = [analysed(stretched(lives, random, 1.1**n), nbar=n) for n in range(2)]
        found.append(compare(scan[1], scan[0]))
        slopes.append(rate_table(scan).slopes[0])
    for pairs, truth in (
        ([(f.gamma.value, f.gamma.error) for f in found], 1 / 1.1),
        ([(f.median.value, f.median.error) for f in found], 1.1),
        ([(s.slope, s.slope_error) for s in slopes], -math.log(1.1)),
    ):
        value, error = np.array(pairs).T
        assert value.mean() == pytest.approx(truth, abs=3 * stats.sem(value))
        assert np.sqrt(np.mean(error**2)) == pytest.approx(value.std(), rel=0.3)


def test_shared_draws_cancel_their_scatter_and_other_draws_add_it_in_quadrature():
    lives = np.random.default_rng(1).exponential(100, 2000)
    before, after, other = analysed(lives), analysed(1.02 * lives), analysed(1.02 * lives, "b")
    paired, apart = compare(after, before), compare(other, before)
    assert paired.gamma.value == pytest.approx(after.rate.gamma / before.rate.gamma)
    own = before.rate.gamma_error / before.rate.gamma
    assert apart.gamma.error == pytest.approx(math.sqrt(2) * own, rel=0.15)
    assert paired.gamma.error < apart.gamma.error / 10
    assert paired.median.value == pytest.approx(1.02, abs=0.005)


def test_an_ensemble_that_mostly_survives_gives_no_ratio():
    lives = np.random.default_rng(2).exponential(100, 200)
    found = compare(analysed(lives, duration=40), analysed(lives))
    assert np.isnan([found.gamma.value, found.median.value, found.gamma.p_value]).all()


def test_a_ratio_two_sigma_from_one_has_the_normal_tails_p_value():
    assert Ratio(math.exp(0.1), 0.05 * math.exp(0.1)).p_value == pytest.approx(2 * stats.norm.sf(2))
