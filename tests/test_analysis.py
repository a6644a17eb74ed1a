import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import binomtest

from mpifvd.analysis.ensemble import Method, analyse_ensemble
from mpifvd.analysis.rates import exponential_p_value, find_window, fit_line, fit_rate
from mpifvd.analysis.survival import Lifetimes, hazard, survival_curve
from mpifvd.analysis.table import Rate, RateTable
from mpifvd.analysis.threshold import LEVELS, downward_crossings
from mpifvd.analysis.traces import Traces, first_passage, went_bad

TIME, WINDOW, GAMMA = np.arange(1501.0), (0.5, 0.01), 0.01


def births(count, seed=0, gamma=GAMMA):
    return 100 + np.random.default_rng(seed).exponential(1 / gamma, count)


def traces_of(birth, time=TIME):
    """A wobble about -0.9 of up to 0.08, then a bubble that grows until the trace stops."""
    random = np.random.default_rng(1)
    phase, size = random.uniform(0, 7, (len(birth), 1)), random.uniform(0, 0.08, (len(birth), 1))
    age = time - birth[:, None]
    traces = np.where(age < 0, -0.9 + size * np.sin(0.2 * time + phase), -0.8 + 0.02 * age)
    traces[:, 0] = -0.98
    traces[:, 1:][traces[:, :-1] > 0] = np.nan
    return traces


def analysed(traces, time=TIME, settings=None, **method):
    parts = [Traces(traces, time, np.ones(len(traces), bool))]
    return analyse_ensemble(parts, Method(**method), settings or {}, 500.0)


def on_samples(birth):
    return Lifetimes.watched_until(np.ceil(birth), TIME[-1])


def test_a_known_rate_is_recovered_from_traces():
    rate = analysed(traces_of(births(2000))).rate
    assert rate.status == "ok"
    assert -0.83 < rate.threshold < -0.8
    assert abs(rate.gamma - GAMMA) < 3 * rate.gamma_error < 0.2 * GAMMA
    assert rate.gamma_per_volume == rate.gamma / 500
    assert rate.median_decay_time == pytest.approx(100 + np.log(2) / GAMMA, abs=8)


@pytest.mark.slow
@pytest.mark.parametrize("count", [256, 1024])
@pytest.mark.parametrize("window", [WINDOW, (0.2, 0.01)])
def test_error_bars_cover_the_truth_as_often_as_they_claim(count, window):
    fits = [fit_rate(on_samples(births(count, seed)), TIME, window) for seed in range(600)]
    pulls = np.array([(gamma - GAMMA) / error for gamma, error in fits])

    def covers(pulls):
        return binomtest(int(np.sum(np.abs(pulls) < 1)), len(pulls), 0.6827).pvalue > 1e-3

    assert covers(pulls)
    assert not covers(1.5 * pulls)
    assert not covers(pulls / 1.5)


@given(seed=st.integers(0, 99), count=st.integers(30, 300), upper=st.sampled_from([1, 0.5, 0.2]))
def test_the_rate_is_the_least_squares_slope_of_log_survival(seed, count, upper):
    birth = births(count, seed, gamma=0.003)
    lives, survival = on_samples(birth), np.mean(birth[:, None] > TIME, axis=0)
    inside = (survival <= upper) & (survival >= 0.01)
    expected = -np.polyfit(TIME[inside] / 2, np.log(survival[inside]), 1)[0]
    halved = Lifetimes(lives.end / 2, lives.decayed)
    assert fit_rate(halved, TIME / 2, (upper, 0.01))[0] == pytest.approx(expected)
    assert np.array_equal(survival_curve(lives, TIME), survival)


@pytest.mark.parametrize("gamma", [0.01, 0.5])
def test_the_test_of_exponential_decay_has_its_stated_size(gamma):
    times = [on_samples(births(1024, seed, gamma)) for seed in range(400)]
    p = np.array([exponential_p_value(t, find_window(t, TIME, WINDOW), 1.0) for t in times])
    assert binomtest(int(np.sum(p < 0.1)), len(p), 0.1).pvalue > 1e-3


def test_a_rate_that_changes_is_reported():
    mixed = np.concatenate([births(1700, 0, 0.05), births(300, 1, 0.005)])
    rate = analysed(traces_of(mixed)).rate
    assert "not exponential" in rate.status
    assert rate.gamma > 0


def test_the_hazard_of_a_weibull_law_rises_in_proportion_to_time():
    times = 100 * np.random.default_rng(0).weibull(2, 20000)
    bins = hazard(Lifetimes.watched_until(times, 150), 50.0, 150.0, 10)
    expected = (bins.edges[1:] + bins.edges[:-1]) / 100**2
    assert np.abs((bins.rate - expected) / bins.error).max() < 3.5


@pytest.mark.parametrize(
    ("birth", "words", "has_rate"),
    [
        (births(500, gamma=1e-4), ["too short", "evolution.duration"], False),
        (np.full(50, np.inf), ["too short", "evolution.duration"], False),
        (births(500, gamma=1.2e-3), ["too short", "evolution.duration"], True),
        (births(8), ["too few", "ensemble.trajectories"], False),
        (births(1), ["too few", "ensemble.trajectories"], False),
        (births(30), ["few decays", "ensemble.trajectories"], True),
        (births(500, gamma=10), ["too fast", "evolution.sample_interval"], False),
    ],
)
def test_a_missing_or_weak_rate_says_what_to_change(birth, words, has_rate):
    rate = analysed(traces_of(np.minimum(birth, 1e6))).rate
    assert all(word in rate.status for word in words), rate.status
    assert (rate.gamma is not None, rate.gamma_error is not None) == (has_rate, has_rate)


def test_a_threshold_inside_the_false_vacuum_is_reported():
    rate = analysed(traces_of(np.full(500, 1e6)) + 1e-4 * TIME, threshold=-0.83).rate
    assert "never reach" in rate.status


@pytest.mark.parametrize("count", [16, 50, 100])
def test_a_small_ensemble_gets_a_level_above_the_wobble(count):
    birth = births(count)
    result = analysed(traces_of(birth))
    assert -0.84 < result.rate.threshold < -0.7
    assert np.mean(np.abs(result.decay_time - birth) < 6) >= 0.9


def test_crossings_of_the_true_vacuum_do_not_raise_the_threshold():
    traces = traces_of(births(500))
    saturated = np.where(np.isnan(traces), 0.6 + 0.3 * np.sin(TIME), traces)
    assert analysed(saturated, stop_above=np.inf).rate.threshold == analysed(traces).rate.threshold


@given(arrays(float, (4, 9), elements=st.floats(-1, 0.1)), st.integers(1, 9))
def test_downward_crossings_match_a_direct_count(traces, window):
    down = (traces[:, :-1, None] > LEVELS) & (traces[:, 1:, None] <= LEVELS)
    counts = [down[:, s : s + window].any(axis=1).sum(axis=0) for s in range(0, 8, window)]
    assert np.array_equal(downward_crossings(traces, window), counts)


def test_decay_is_the_first_passage_even_if_the_trace_falls_back():
    traces = np.array([[-1, -0.4, -0.9, 0.1], [-1, -0.5, -0.9, -0.9]], "f4")
    assert first_passage(traces, np.arange(4.0), -0.5).tolist() == [1, np.inf]


def test_a_field_gone_bad_is_neither_a_decay_nor_a_survivor():
    nan = np.nan
    traces = np.array([[-1, 0.2, nan], [-1, -1, -1], [-1, nan, nan], [-1, -0.1, nan], [nan] * 3])
    assert went_bad(traces, 0.0).tolist() == [False, False, True, True, True]
    result = analysed(traces, np.arange(3.0), threshold=-0.5)
    assert np.array_equal(result.decay_time, [1, np.inf, nan, nan, nan], equal_nan=True)
    assert result.survival.tolist() == [1, 0.5, 0.5]
    assert (result.rate.trajectories, result.rate.decayed, result.rate.failed) == (2, 1, 3)
    assert "NaN" in result.rate.status


def test_the_slope_against_nbar_has_an_honest_error():
    random, x, error = np.random.default_rng(0), np.arange(10.0, 55, 5), np.linspace(0.03, 0.1, 9)
    lines = [
        fit_line(x, 2 - 0.07 * x + random.normal(0, error), np.diag(error**2)) for _ in range(1000)
    ]
    slopes = [line.slope for line in lines]
    assert np.mean(slopes) == pytest.approx(-0.07, abs=3e-4)
    assert np.std(slopes) == pytest.approx(min(line.slope_error for line in lines), rel=0.1)


def test_each_series_in_nbar_gets_its_own_slope():
    def row(state, nbar, gamma):
        error = gamma and gamma / 20
        settings = {"state": state, "nbar": nbar}
        return Rate(settings, gamma=gamma, gamma_error=error, gamma_per_volume=gamma)

    rows = [row(s, n, np.exp(b * n)) for s, b in [("a", -0.1), ("b", -0.2)] for n in (10, 20, 30)]
    slopes = RateTable([*rows, row("a", 40, None), row("c", 10, 1.0)]).slopes
    assert [(s.settings["state"], s.points) for s in slopes] == [("a", 3), ("b", 3)]
    assert [s.slope for s in slopes] == pytest.approx([-0.1, -0.2])


def test_points_that_scatter_beyond_their_errors_widen_the_slopes_error():
    x, zigzag = np.arange(4.0), np.array([1.0, -1, -1, 1])
    plain = 0.1 / np.sqrt(5)  # sigma over the root of the sum of (x - mean)^2
    for size, widening in ((0.05, 1), (0.3, np.sqrt(36 / 2))):
        line = fit_line(x, 2 - x + size * zigzag, 0.01 * np.eye(4))
        assert (line.slope, line.intercept) == pytest.approx((-1, 2))
        assert line.chi_squared == pytest.approx(4 * (size / 0.1) ** 2)
        assert line.slope_error == pytest.approx(plain * widening)


def test_an_error_that_all_points_share_does_not_tilt_the_line():
    line = fit_line(np.arange(3.0), np.zeros(3), 0.01 * np.eye(3) + 5)
    assert line.slope_error == pytest.approx(0.1 / np.sqrt(2))


def stopped_at(traces, level):
    stopped = traces.copy()
    stopped[:, 1:][np.maximum.accumulate(traces[:, :-1] > level, axis=1)] = np.nan
    return stopped


def noisy(size):
    """Traces whose false vacuum swings up from -0.9 by about this much, once it has settled."""
    birth, random = births(400), np.random.default_rng(2)
    swings = np.abs(random.normal(0, size, (400, 1))) * np.sin(0.2 * TIME) ** 2 - 0.9
    return stopped_at(np.where((TIME > 20) & (birth[:, None] > TIME), swings, traces_of(birth)), 0)


def test_fluctuations_that_reach_the_ceiling_leave_no_level_clear():
    rate = analysed(noisy(0.3)).rate
    assert (rate.threshold, rate.has_clear_threshold) == (-0.3, False)
    assert rate.status.startswith("no level up to -0.3 is clear")
    assert "raise nbar" in rate.status
    assert "nbar" not in analysed(noisy(0.3), settings={"state": "file"}).rate.status


@pytest.mark.parametrize("stop", [-0.85, -0.8, -0.75, -0.7, -0.5, -0.3])
def test_a_stop_that_lowers_the_threshold_is_named(stop):
    free = analysed(noisy(0.1)).rate
    rate = analysed(stopped_at(noisy(0.1), stop), stop_above=stop).rate
    assert free.status == "ok"
    if stop >= -0.5:
        assert rate == free
    else:
        assert rate.threshold < free.threshold
        assert f"stop_above = {stop}" in rate.status
        assert not rate.has_clear_threshold


def test_a_rate_with_no_clear_threshold_stays_out_of_the_slope():
    def row(nbar, traces):
        return analysed(traces, settings={"nbar": nbar}).rate

    clear = [row(n, traces_of(births(400, gamma=0.1 / n))) for n in (5, 10)]
    unclear = row(3, noisy(0.3))
    assert unclear.gamma
    assert RateTable([unclear, *clear]).slopes == RateTable(clear).slopes


def test_fields_from_a_file_get_advice_that_works_for_them():
    for birth in (births(8), births(500, gamma=1e-4)):
        status = analysed(traces_of(birth), settings={"state": "file"}).rate.status
        assert "add fields to initial.file" in status or status.endswith("evolution.duration")
        assert "ensemble.trajectories" not in status
