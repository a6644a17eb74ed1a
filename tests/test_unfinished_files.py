"""Rates from files that a scheduler has left part-way, on schedules that are simulated."""

import heapq

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from simulated_ranks import simulate
from support import SMALL

import mpifvd
from mpifvd.analysis.ensemble import Method, analyse_ensemble
from mpifvd.analysis.survival import Lifetimes, survival_curve
from mpifvd.analysis.traces import Traces, last_time

TIME, GAMMA, COUNT = np.arange(401.0), 0.02, 1024


def traces_of(random, time=TIME, count=COUNT):
    """Exponential lives after a lull. A bubble then takes 5 to 25 time units to reach the stop."""
    birth = np.ceil(20 + random.exponential(1 / GAMMA, (count, 1)))
    stop = birth + random.integers(5, 26, (count, 1))
    return np.select([time < birth, time < stop, time == stop], [-0.9, -0.4, 0.1], np.nan)


def finishing_times(lives, ranks, random):
    """Each rank takes the next trajectory when it is free. Their speeds differ by up to 10%."""
    pace, free, ends = random.uniform(0.95, 1.05, ranks), [(0.0, rank) for rank in range(ranks)], []
    for life in lives:
        start, rank = heapq.heappop(free)
        ends.append(start + pace[rank] * life)
        heapq.heappush(free, (ends[-1], rank))
    return np.array(ends)


def part_way(ranks, share):
    def schedule(lives, random):
        ends = finishing_times(lives, ranks, random)
        return ends <= np.quantile(ends, share)

    return schedule


def duration_raised(before, ranks, share):
    def schedule(lives, random):
        done = lives <= before
        ends = finishing_times(lives[~done], ranks, random)
        done[~done] = ends < np.quantile(ends, share)
        return done

    return schedule


def rate_of(traces, done, stop_above=0.0, **options):
    parts = [Traces(traces[done], TIME, done, **options)]
    return analyse_ensemble(parts, Method(threshold=-0.5, stop_above=stop_above), {}, 1.0).rate


SCHEDULES = {
    "2 ranks, a quarter done": part_way(2, 0.25),
    "256 ranks, a quarter done": part_way(256, 0.25),
    "256 ranks, half done": part_way(256, 0.5),
    "256 ranks, nearly done": part_way(256, 0.9),
    "a rank each": part_way(COUNT, 0.8),
    "duration just raised": duration_raised(130, 256, 0),
    "survivors half rerun": duration_raised(130, 16, 0.5),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCHEDULES)
def test_the_rate_part_way_is_the_true_one_within_an_honest_error(name, monkeypatch):
    monkeypatch.setattr("mpifvd.analysis.rates.RESAMPLES", 100)
    random, rates, naive = np.random.default_rng(0), [], []
    for _ in range(120):
        traces = traces_of(random)
        done = SCHEDULES[name](last_time(traces, TIME), random)
        rates.append(rate_of(traces, done))
        naive.append(rate_of(traces[done], done[done]).gamma)
    gamma, error, median = np.array(
        [(rate.gamma, rate.gamma_error, rate.median_decay_time) for rate in rates], float
    ).T
    # Slower ranks are credited with the pace of faster ones, which lowers the rate a little.
    assert gamma.mean() == pytest.approx(GAMMA, abs=0.03 * GAMMA + 3 * stats.sem(gamma))
    assert error.mean() == pytest.approx(gamma.std(), rel=0.3)
    assert median.mean() == pytest.approx(20.5 + np.log(2) / GAMMA, abs=0.5 + 3 * stats.sem(median))
    assert all(rate.status.startswith("unfinished") for rate in rates)
    if not name.startswith("2 ranks"):
        assert np.mean(naive) > 1.1 * GAMMA


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "mean_seconds"), [(4, 0.004), (32, 0.05), (64, 0.25)])
def test_batches_handed_out_ahead_of_need_leave_the_rate_true(ranks, mean_seconds, monkeypatch):
    monkeypatch.setattr("mpifvd.analysis.rates.RESAMPLES", 50)
    random, rates, unheld = np.random.default_rng(0), [], []
    for _ in range(80):
        traces = traces_of(random)
        lives, paces = last_time(traces, TIME), random.uniform(0.95, 1.05, ranks)
        timeline = simulate(lives * mean_seconds / lives.mean(), paces, slice_seconds=0.1)
        now = 0.45 * COUNT * mean_seconds / ranks + 0.25
        rates.append(rate_of(traces, timeline.flagged <= now))
        unheld.append(rate_of(traces, timeline.finished <= now).gamma)
    gamma, error = np.array([(rate.gamma, rate.gamma_error) for rate in rates], float).T
    assert gamma.mean() == pytest.approx(GAMMA, abs=0.03 * GAMMA + 3 * stats.sem(gamma))
    assert error.mean() == pytest.approx(gamma.std(), rel=0.3)
    # Were jobs flagged as they finish, those that wait in a batch would pass for long lives.
    assert np.nanmean(np.array(unheld, float)) < 0.9 * GAMMA


def test_without_an_early_stop_every_finished_trajectory_counts_in_full():
    traces = np.nan_to_num(traces_of(np.random.default_rng(1)), nan=0.5)
    done = np.random.default_rng(2).random(COUNT) < 0.5
    partial, alone = rate_of(traces, done, np.inf), rate_of(traces[done], done[done], np.inf)
    assert (partial.gamma, partial.trajectories) == (alone.gamma, done.sum())


def test_trajectories_that_run_again_for_snapshots_do_not_pass_for_long_lives():
    traces, done = traces_of(np.random.default_rng(3)), np.arange(COUNT) >= 200
    rate = rate_of(traces, done, with_snapshots=200)
    assert abs(rate.gamma - GAMMA) < 3 * rate.gamma_error
    assert rate_of(traces, done).gamma < GAMMA / 2


def test_the_advice_on_an_unfinished_file_is_to_let_it_finish():
    traces = traces_of(np.random.default_rng(4))
    rate = rate_of(traces, last_time(traces, TIME) < 50)
    assert rate.gamma is None
    assert rate.status.endswith("let the run finish")
    assert rate_of(traces, np.zeros(COUNT, bool)).status.startswith("unfinished: 0 of 1024")


@given(st.lists(st.tuples(st.integers(0, 9), st.booleans()), min_size=1, max_size=30))
def test_survival_is_the_product_of_the_chances_of_surviving_each_sample(pairs):
    end, decayed = map(np.array, zip(*pairs, strict=True))
    time = np.arange(10.0)
    at_risk, decays = (end[:, None] >= time).sum(0), (end[decayed, None] == time).sum(0)
    expected = np.cumprod(1 - decays / np.maximum(at_risk, 1))
    expected[(at_risk == 0) & (expected > 0)] = np.nan
    assert survival_curve(Lifetimes(end, decayed), time) == pytest.approx(expected, nan_ok=True)


def test_a_real_study_has_the_same_rate_just_after_its_duration_is_raised():
    settings = SMALL | {"initial.nbar": 6, "ensemble.trajectories": 400, "analysis.threshold": -0.3}
    (before,) = mpifvd.run(settings, mpi=False).rates
    assert not mpifvd.run(settings, {"evolution.duration": 600}, walltime=1e-9, mpi=False).finished
    (after,) = mpifvd.analyse("result.h5")
    assert after.trajectories > 390 > mpifvd.status("result.h5").done[0]
    assert after.median_decay_time == pytest.approx(before.median_decay_time, abs=2)
    assert abs(after.gamma - before.gamma) < 2 * after.gamma_error
    with h5py.File("result.h5") as file:
        assert len(file["time"]) == 601
