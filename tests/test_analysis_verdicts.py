"""The verdicts of `mpifvd converge`, on either side of each bound that the manual gives."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mpifvd.convergence.verdict import (
    Comparison,
    Draw,
    EnsembleDraws,
    Pointwise,
    discrepancy,
    judge,
    passage_time,
)

YES, NO, OPEN = "converged", "not converged", "inconclusive"
TIME = np.array([0.0, 10, 100])


def ensemble(agreeing, count, complete=False):
    draws = [Draw(i, 1, 1, 0.02 if i < agreeing else 0.0201, None) for i in range(count)]
    return EnsembleDraws({}, draws, complete)


def errors(before, after=1.0, shift=0.0):
    """Two runs that differ by `before` at their decay, and by `after` long after it."""
    values = np.array([0, before, after])
    return Comparison("", TIME, values, values, 10.0, shift)


SMALL, LARGE = errors(0.99e-4), errors(1e-4)
EXACT = Pointwise({}, 0, True, -np.ones(3), SMALL, SMALL, SMALL, np.zeros(3), None, 0.0)


def test_a_passage_is_interpolated_and_must_come_from_below():
    assert passage_time(np.array([-1, 1, -1, 0.0]), 2, -0.75) == 0.25
    assert passage_time(np.array([-1, -0.5, -1]), 2, -0.5) == math.inf
    assert passage_time(np.array([0, -1, 0.0]), 2, -0.5) == math.inf


@pytest.mark.parametrize(
    ("trace", "other", "expected"),
    [
        ([-1, -0.88, -0.81], [-1, -0.9, -0.8, -0.9], 0.02 / 0.2),
        ([-1, -1], [-1, -1], 0),
        ([-1, 0], [-1, -1, -1, -1], (3 - 0.5) / 0.5),
        ([-1, 0, math.nan], [-1, 0, 0], math.inf),
        ([-1, 0, 0], [-1, 0, math.nan], math.inf),
    ],
)
def test_runs_differ_by_their_decay_times_or_else_by_a_share_of_their_rise(trace, other, expected):
    assert discrepancy(np.array(trace), np.array(other), -0.5) == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 3, 4, 6, 12, 24])
def test_an_ensembles_verdict_is_the_manuals_rule(count):
    for agreeing in range(count + 1):
        most = 3 * agreeing >= 2 * count
        bad = stats.binom.sf(count - agreeing - 1, count, 0.25) < 0.02
        assert ensemble(agreeing, count, complete=True).verdict == (YES if most else NO)
        expected = YES if most and count >= 4 else NO if bad else OPEN
        assert ensemble(agreeing, count).verdict == expected


def test_errors_are_split_at_the_decay():
    assert (errors(0.3, 0.1).before_decay, errors(0.3, 0.1).after_decay) == (0.3, 0.1)
    assert replace(SMALL, decay_time=math.inf).after_decay is None


@pytest.mark.parametrize(
    ("changes", "draws", "verdict"),
    [
        ({}, [(1, 1)], YES),
        ({"complete": False}, [(1, 1)], OPEN),
        ({"space": LARGE}, [(1, 1)], OPEN),
        ({"step": LARGE}, [(1, 1)], OPEN),
        ({}, [(4, 4), (2, 3)], OPEN),
        ({"step": LARGE}, [(4, 4), (3, 4)], YES),
        ({}, [(4, 4), (0, 4)], NO),
        ({"cos_phase": np.array([-1, -1, np.nan])}, [(4, 4)], NO),
        ({"model": errors(0.1, shift=0.03)}, [(4, 4)], NO),
        ({"model": errors(0.1, shift=0.02)}, [(4, 4)], YES),
        ({"model": errors(1e-4, shift=0.5)}, [(4, 4)], YES),
    ],
)
def test_the_verdict_on_a_study(changes, draws, verdict):
    ensembles = [ensemble(*counts) for counts in draws]
    assert judge(replace(EXACT, **changes), ensembles, averaged=True) == verdict
    if "model" in changes:
        assert judge(replace(EXACT, **changes), ensembles, averaged=False) == YES
