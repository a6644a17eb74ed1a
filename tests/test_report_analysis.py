"""The analyses behind the report's figures, on data whose answer is known."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mpifvd.analysis.light_cone import find_apex
from mpifvd.analysis.mass import find_oscillation
from mpifvd.analysis.undecayed import masked_average, undecayed
from mpifvd.analysis.violation import exponent, violation
from mpifvd.report.cells import with_error


def test_a_trajectory_counts_until_a_margin_before_its_decay():
    alive = undecayed(np.array([np.inf, 25, 5, np.nan]), np.array([0.0, 10, 20]), margin=10)
    assert alive.astype(int).tolist() == [[1, 1, 1], [1, 1, 0], [1, 0, 0], [0, 0, 0]]


def test_an_average_ignores_decayed_and_missing_values():
    values = np.random.default_rng(0).normal(size=(9, 3, 2))
    counts = np.ones((9, 3), bool)
    counts[5:, 1] = counts[:, 2] = False
    values[5:, 1], values[4, 1] = 1e9, np.nan
    average = masked_average(values, counts)
    assert average.mean[1] == pytest.approx(values[:4, 1].mean(axis=0))
    assert average.error[1] == pytest.approx(stats.sem(values[:4, 1]))
    assert average.count[:, 0].tolist() == [9, 4, 0]
    assert np.isnan(average.mean[2]).all()


def test_a_violation_is_the_relative_change_before_decay():
    charge = np.array([[[3.0, 4.0], [3.3, 4.4], [99, 99]], [[0.0, 5.0], [0.5, 5.0], [0, 4.5]]])
    found = violation(charge, undecayed(np.array([2, np.inf]), np.arange(3.0)))
    assert found.overall == pytest.approx(0.1)
    assert found.in_time[1:] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("power", [-1, -0.5])
def test_an_exponent_is_recovered_and_its_error_is_its_scatter(power):
    random, nbar, alive = (
        np.random.default_rng(1),
        np.array([1e2, 1e3, 1e4]),
        np.ones((32, 2), bool),
    )

    def fit():
        changes = [np.outer(random.normal(size=32), [0, n**power]) for n in nbar]
        return exponent(nbar, [violation(1 + change[..., None], alive) for change in changes])

    slopes, errors = np.array([fit() for _ in range(300)]).T
    assert slopes.mean() == pytest.approx(power, abs=4 * stats.sem(slopes))
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.15)


def oscillations(frequency, random, rows=40, scatter=0.0):
    """Noisy waves that run away after their decay, and when each is alive."""
    time, decay_time = np.arange(0, 600, 2.0), random.uniform(50, 900, rows)
    frequencies = frequency * (1 + scatter * random.normal(size=(rows, 1)))
    signals = np.sin(frequencies * time + random.uniform(0, 7, (rows, 1)))
    signals += 0.3 * random.normal(size=signals.shape)
    return signals + np.maximum(time - decay_time[:, None], 0), undecayed(decay_time, time)


@pytest.mark.parametrize("frequency", [0.06, 0.093, 0.13])
def test_the_mass_is_the_frequency_before_decay_whatever_was_expected(frequency):
    signals, alive = oscillations(frequency, np.random.default_rng(2))
    assert find_oscillation(signals, alive, 2.0, 0.1).frequency == pytest.approx(frequency, 3e-3)
    unmasked = find_oscillation(signals, np.ones_like(alive), 2.0, 0.1)
    assert unmasked.frequency < frequency / 2


def test_the_error_of_the_mass_is_its_scatter():
    random = np.random.default_rng(3)
    found = [find_oscillation(*oscillations(0.1, random, 24, 0.05), 2.0, 0.1) for _ in range(60)]
    scatter = np.std([peak.frequency for peak in found])
    assert np.mean([peak.error for peak in found]) == pytest.approx(scatter, rel=0.3)


def test_no_mass_is_made_up_from_short_sparse_or_silent_signals():
    signals, alive = oscillations(0.1, np.random.default_rng(4))
    assert find_oscillation(signals[:, :50], alive[:, :50], 2.0, 0.1) is None
    assert find_oscillation(signals[:, ::20], alive[:, ::20], 40.0, 0.1) is None
    assert find_oscillation(0 * signals, alive, 2.0, 0.1) is None


@given(st.integers(0, 199), st.integers(5, 40))
def test_the_apex_is_that_of_the_widest_bubble_anywhere_on_the_ring(site, birth):
    frames, sites = np.ogrid[:71, :200]

    def cone(centre, start):
        distance = np.abs((sites - centre + 100) % 200 - 100)
        return (frames >= start) & (distance <= 4 + frames - start)

    # An earlier fluctuation falls back, and a later bubble is smaller.
    true = cone(site, birth) | cone(site + 100, 65) | (cone(site, 0) & (frames < 2))
    assert find_apex(np.where(true, 1.0, -1.0), 70, 1.0) == (birth, site)
    assert find_apex(np.where(true, 1.0, -1.0), 3, 1.0) is None


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0673, 0.00312, "0.0673 ± 0.0031"),
        (-7.412e-6, 4.1e-7, "(−7.41 ± 0.41)e−6"),
        (9.9996e-6, 5.6e-7, "(1.000 ± 0.056)e−5"),
        (-9.96e-6, 1.2e-6, "(−1.00 ± 0.12)e−5"),
        (1e-4, 6.5e-4, "0.00010 ± 0.00065"),
        (0.5, math.nan, "0.5"),
        (None, None, "–"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text
