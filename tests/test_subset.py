"""Subset simulation, on scores whose tails are known exactly."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mpifvd.kinds.rare.repeats import Repeats, doubts
from mpifvd.kinds.rare.subset import COLUMNS, EVENT, MOST_LEVELS, Subset

DIMENSIONS = 12
TAILS = {
    "plane": (lambda z: float(z.sum()) / math.sqrt(DIMENSIONS), stats.norm),
    "sphere": (lambda z: float(z @ z), stats.chi2(DIMENSIONS)),
}


def started(samples, seed, spread=1.0):
    noise = spread * np.random.default_rng(seed).standard_normal((20 * samples, DIMENSIONS))
    return Subset(samples, lambda proposal: noise[proposal % len(noise)])


def advance(subset, score, threshold, proposals=math.inf):
    while not subset.finished and subset.told < proposals:
        value = score(subset.proposal)
        subset.tell(EVENT if value > threshold else value)
    return subset


def estimates(tail, chance, repeats, samples, spread=1.0):
    score, law = TAILS[tail]
    threshold = law.isf(chance)
    return [advance(started(samples, seed, spread), score, threshold) for seed in range(repeats)]


def repeats_of(subsets, decay_time=10.0):
    history = np.full((len(subsets), MOST_LEVELS, len(COLUMNS)), np.nan)
    for row, subset in zip(history, subsets, strict=True):
        row[: len(subset.history)] = subset.history
    return Repeats(
        probability=np.array([subset.probability for subset in subsets]),
        **dict(zip(COLUMNS, np.moveaxis(history, -1, 0), strict=True)),
        decay_time=np.full(len(subsets), decay_time),
    )


def remarks_on(repeats, planned, period):
    return [finding.text() for finding in doubts(repeats, planned, period)]


@pytest.mark.parametrize("scatter", [0.3, 1.1, 1.4])
def test_twice_the_error_of_eight_lognormal_repeats_covers_the_truth(scatter):
    studies = 1e-6 * np.random.default_rng(0).lognormal(-(scatter**2) / 2, scatter, (2000, 8))
    mean, error = np.transpose([Repeats(each, *[None] * 5).estimate for each in studies])
    assert 0.9 < np.mean(abs(mean - 1e-6) < 2 * error) < 0.98
    standard_error = studies.std(axis=1, ddof=1) / math.sqrt(8)
    assert scatter < 1 or np.mean(abs(mean - 1e-6) < 2 * standard_error) < 0.8


@pytest.mark.parametrize("tail", TAILS)
def test_the_estimate_meets_an_exact_tail_and_noise_that_is_too_wide_does_not(tail):
    found = repeats_of(estimates(tail, 1e-5, repeats=24, samples=500))
    value, error = found.estimate
    assert abs(value - 1e-5) < 3 * error < 0.5e-5
    assert remarks_on(found, planned=24, period=63) == []
    value, error = repeats_of(estimates(tail, 1e-5, 12, 500, spread=1.1)).estimate
    assert value - 1e-5 > 3 * error


@pytest.mark.slow
@pytest.mark.parametrize("tail", TAILS)
def test_at_1e_12_the_estimate_is_unbiased_and_its_errors_cover(tail):
    studies, repeats = 20, 8
    subsets = estimates(tail, 1e-12, studies * repeats, samples=1000)
    value, error = repeats_of(subsets).estimate
    assert abs(value - 1e-12) < 3 * error < 0.25e-12
    found = [repeats_of(subsets[first::studies]).estimate for first in range(studies)]
    misses = np.array([abs(value - 1e-12) / error for value, error in found])
    for sigmas in (1, 2):
        expected = 2 * stats.t.cdf(sigmas, repeats - 1) - 1
        assert stats.binomtest(int(np.sum(misses < sigmas)), studies, expected).pvalue > 0.002
    # Errors that took the samples of a chain for independent ones would cover too seldom.
    naive = 1e-12 * math.sqrt(12 * 9 / 1000 / repeats)
    assert np.std([value for value, _ in found]) > 1.5 * naive


@given(st.integers(20, 90), st.integers(0, 400), st.integers(0, 99))
def test_an_estimate_goes_on_from_any_saved_state_to_the_same_bits(samples, pause, seed):
    score, threshold = TAILS["plane"][0], 3.0
    whole = advance(started(samples, seed), score, threshold)
    resumed = started(samples, seed)
    resumed.restore(advance(started(samples, seed), score, threshold, pause).save())
    advance(resumed, score, threshold)
    assert resumed.history.tobytes() == whole.history.tobytes()
    assert resumed.events.tobytes() == whole.events.tobytes()
    assert all(score(z) > threshold for z in whole.events)


def test_a_common_event_is_counted_among_plain_draws():
    subset = advance(started(200, 0), TAILS["plane"][0], 0.5)
    draws = np.random.default_rng(0).standard_normal((200, DIMENSIONS))
    assert subset.told == 200
    assert subset.probability == np.mean(draws.sum(axis=1) / math.sqrt(DIMENSIONS) > 0.5)


def test_a_score_that_cannot_reach_the_threshold_gives_zero_and_says_so():
    subsets = [advance(started(100, seed), lambda z: min(z[0], 2.0), 3.0) for seed in range(4)]
    assert [subset.probability for subset in subsets] == [0] * 4
    assert "4 of the repeats stopped below" in remarks_on(repeats_of(subsets), 4, period=63)[0]


def test_a_chaotic_score_stalls_the_chains_and_the_horizon_is_blamed():
    def chaotic(z):
        return stats.norm.ppf(1e5 * float(z.astype(float).sum()) % 1)

    subsets = [advance(started(100, seed), chaotic, 6.0, 600) for seed in range(4)]
    remarks = "; ".join(remarks_on(repeats_of(subsets), 4, period=63))
    assert "chains stopped moving" in remarks
    assert "horizon too long" in remarks


def test_few_unfinished_scattered_and_late_repeats_are_each_remarked_on():
    subsets = estimates("plane", 1e-3, repeats=4, samples=300)
    assert remarks_on(repeats_of(subsets), 4, period=63) == []
    [remark] = remarks_on(repeats_of(subsets[:3]), 3, period=63)
    assert "too few repeats (3)" in remark
    [remark] = remarks_on(repeats_of(subsets[:3]), 8, period=63)
    assert "unfinished: 3 of 8" in remark
    [remark] = remarks_on(repeats_of(subsets, decay_time=200), 4, period=63)
    assert "horizon too long" in remark
    wild = repeats_of(subsets)
    wild.probability[0] *= 100
    [remark] = remarks_on(wild, 4, period=63)
    assert "scatter" in remark
    wild.probability[:] = [1e-4, 2e-4, 5e-4, 1e-3]
    [remark] = remarks_on(wild, 4, period=63)
    assert "the error exceeds the estimate" in remark


def test_a_score_of_nan_is_counted_and_is_never_an_event():
    subset = advance(started(100, 0), lambda z: math.nan if z[0] > 0 else z[1], 1.0)
    assert subset.failed > 30
    assert np.all(subset.events[:, 0] <= 0)
