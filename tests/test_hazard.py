"""The rate at equal times: decays over the time at risk."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import SMALL
from test_analysis_rates import EXPONENTIAL, INF, analysed, part

import mpifvd
from mpifvd.units import Units


def test_the_hazard_is_the_decays_over_the_time_at_risk_in_its_window():
    # At half a unit a sample, the window holds samples 5 to 20. Three lives are at risk in it.
    rate = analysed(part([2, 4, 10, 20, INF]), time_window=(2.0, 10.0)).rate
    at_risk = 3 + 8 + 8
    assert (rate.hazard_start, rate.hazard_end) == (2, 10)
    assert (rate.hazard, rate.hazard_error) == pytest.approx((2 / at_risk, math.sqrt(2) / at_risk))


def test_by_default_the_window_is_the_fits_and_the_two_rates_agree():
    rate = analysed(part(EXPONENTIAL, samples=100), settings={"nbar": 3}).rate
    assert (rate.hazard_start, rate.hazard_end) == (rate.fit_start, rate.fit_end)
    assert rate.hazard == pytest.approx(1 / 6, abs=rate.hazard_error)
    assert rate.status == "ok"
    assert "hazard" not in repr(mpifvd.RateTable([rate]))


def test_the_errors_cover_a_slow_rate_that_the_fit_cannot_reach():
    random, true, pulls = np.random.default_rng(1), 0.004, []
    for _ in range(150):
        lives = np.ceil(random.exponential(1 / true, 400) / 0.5)
        rate = analysed(part(lives), time_window=(5.0, 29.5)).rate
        assert rate.gamma is None
        pulls.append([(rate.hazard - value) / rate.hazard_error for value in (true, 1.15 * true)])
    right, wrong = (stats.kstest(column, "norm").pvalue for column in np.transpose(pulls))
    assert wrong < 0.002 < right


def test_in_a_bath_the_slope_against_nbar_is_that_of_the_hazard():
    fit = {"gamma": 1.0, "gamma_error": 0.1, "gamma_per_volume": 0.5, "quoted": "hazard"}
    rows = [
        mpifvd.Rate({"nbar": nbar}, hazard=hazard, hazard_error=0.1 * hazard or 1e-3, **fit)
        for nbar, hazard in [(10, math.exp(-1)), (20, math.exp(-3)), (30, 0.0)]
    ]
    (slope,) = mpifvd.RateTable(rows).slopes
    assert (slope.quantity, slope.points) == ("hazard", 2)
    assert (slope.slope, slope.slope_error) == pytest.approx((-0.2, 0.1 * math.sqrt(2) / 10))


def test_with_no_decay_there_is_an_upper_limit():
    rate = analysed(part([INF] * 10)).rate
    assert rate.hazard == 0
    assert stats.poisson.pmf(0, rate.hazard_error * 295) == pytest.approx(stats.norm.sf(1))
    assert "upper limit is 0.01 at 95%" in rate.status
    assert "hazard_error" in repr(mpifvd.RateTable([rate]))


@pytest.mark.parametrize(
    ("window", "words"),
    [
        ((100.0, 200.0), "there is no hazard"),
        ((1.0, 1.1), "there is no hazard"),
        ((1.0, 200.0), "passes the last sample"),
    ],
)
def test_a_window_that_the_run_does_not_cover_shows_in_the_status(window, words):
    assert words in analysed(part(EXPONENTIAL), time_window=window).rate.status


def test_coarse_samples_lower_the_hazard_by_what_the_status_says():
    lives = np.ceil(stats.expon.ppf((np.arange(4000) + 0.5) / 4000, scale=4))
    rate = analysed(part(lives), time_window=(0.0, 20.0)).rate
    assert "about 11% low" in rate.status
    assert rate.hazard / 0.5 == pytest.approx(0.89, abs=0.01)


def test_the_window_is_a_setting_that_can_change_after_the_run():
    mpifvd.run(SMALL | {"analysis.threshold": -0.5}, output="a.h5", mpi=False)
    window = {"analysis.time_window": [10, 100]}
    for ensemble, row in zip(mpifvd.measure("a.h5"), mpifvd.analyse("a.h5", window), strict=True):
        lives = ensemble.decay_time
        at_risk = np.sum(np.clip(lives, 10, 100) - 10)
        assert row.hazard == pytest.approx(np.sum((lives > 10) & (lives <= 100)) / at_risk)
    for bad in ([100, 10], [5], [3, 3], [-1, 4], "all"):
        with pytest.raises(mpifvd.InputError, match=r"analysis\.time_window"):
            mpifvd.analyse("a.h5", {"analysis.time_window": bad})


def in_a_bath(lives):
    return analysed(part(lives), settings={"nbar": 3}, quoted="hazard").rate


def test_in_a_bath_the_table_leads_with_the_hazard_and_the_status_judges_it():
    slow = np.ceil(stats.expon.ppf((np.arange(400) + 0.5) / 400, scale=300))
    sound = in_a_bath(slow)
    assert (sound.gamma, sound.status) == (None, "ok")
    assert "run too short" in analysed(part(slow)).rate.status
    heading = repr(mpifvd.RateTable([sound])).split("\n")[0].split()
    assert heading[heading.index("threshold") + 1] == "hazard"
    assert "gamma" not in heading
    assert [f.code for f in in_a_bath([10, 20, 30, *[INF] * 50]).findings] == ["few-decays"]
    late = in_a_bath(slow + 30)
    assert [f.code for f in late.findings] == ["not-steady"]


def test_a_hazard_from_few_decays_in_a_chosen_window_is_not_ok():
    rate = analysed(part(EXPONENTIAL, samples=100), time_window=(20.0, 25.0)).rate
    assert "few decays in the hazard's window (4)" in rate.status


def test_a_status_speaks_the_units_of_its_table():
    table = mpifvd.RateTable([analysed(part([INF] * 10), settings={"nbar": 3}).rate])
    (row,) = replace(table, units=Units(1.0, 0.1, 1.0, dimensions=1)).records()
    assert "100% survive at t = 2.95 ms" in row["status"]
    assert "upper limit is 100 /s" in row["status"]
    assert (row["hazard_end"], row["hazard_end_ms"]) == pytest.approx((29.5, 2.95))
