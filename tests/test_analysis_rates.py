"""Rates, statuses and thresholds of ensembles that are small enough to work out by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from mpifvd.analysis.comparison import Ratio, compare, rate_table
from mpifvd.analysis.ensemble import Method, analyse_ensemble
from mpifvd.analysis.rates import Window, exponential_p_value, find_window, fit_line
from mpifvd.analysis.sample import Sample
from mpifvd.analysis.survival import Lifetimes, hazard, survival_curve, time_to_fall
from mpifvd.analysis.table import Rate, RateTable
from mpifvd.analysis.threshold import Threshold, adaptive_threshold, fluctuations, threshold_floor
from mpifvd.analysis.traces import Traces, first_passage, last_time, went_bad
from mpifvd.findings import Finding

INF, NAN, LN2 = math.inf, math.nan, math.log(2)
LONGER, MORE = "raise evolution.duration", "raise ensemble.trajectories"


def part(lives, samples=60, interval=0.5, growth=0, **options):
    """Traces that pass -0.5 at sample `lives` and stop `growth` later. NaN is unfinished."""
    lives, sample = np.array(lives, float), np.arange(samples)
    done = ~np.isnan(lives)
    birth, stop = lives[done, None], (lives + growth)[done, None]
    values = np.select([sample < birth, sample < stop, sample == stop], [-0.9, -0.4, 0.1], NAN)
    return Traces(values, interval * sample, done, **options)


def analysed(*parts, settings=None, **method):
    method = Method(**{"threshold": -0.5} | method)
    return analyse_ensemble(parts, method, settings or {}, 10.0)


def decays(*counts, survivors=0):
    """Lives with so many decays at samples 1, 2, and so on."""
    return [*np.repeat(np.arange(1, len(counts) + 1), counts), *[INF] * survivors]


def steady(count, survivors=0):
    return decays(*[1] * count, survivors=survivors)


EXPONENTIAL = np.ceil(stats.expon.ppf((np.arange(200) + 0.5) / 200, scale=12))
HALVING = decays(500, 250, 125, 125)
HALVING_ERROR = math.sqrt(0.75 / 125) / 2 / LN2
"""The relative error of the slope through three samples, between which 125 of 500 survive."""


def test_survival_that_halves_at_each_sample_gives_this_row():
    rate = analysed(part(HALVING), settings={"nbar": 3}, fit_window=(0.6, 0.05)).rate
    assert (rate.settings, rate.trajectories, rate.decayed) == ({"nbar": 3}, 1000, 1000)
    assert (rate.status, rate.median_decay_time) == ("ok", 0.5)
    assert (rate.fit_start, rate.fit_end, rate.exponential_p) == pytest.approx((0.5, 1.5, 1))
    assert (rate.gamma, rate.gamma_per_volume) == pytest.approx((2 * LN2, 0.2 * LN2))
    assert rate.gamma_error == pytest.approx(rate.gamma * HALVING_ERROR, rel=0.08)
    assert rate.gamma_per_volume_error == pytest.approx(rate.gamma_error / 10)


def test_a_window_from_one_includes_the_samples_before_the_first_decay():
    rate = analysed(part(np.add(HALVING, 2)), fit_window=(1, 0.125)).rate
    assert rate.gamma == pytest.approx(LN2 * np.polyfit(np.arange(6) / 2, [0, 0, 0, 1, 2, 3], 1)[0])


@pytest.mark.parametrize(
    ("lives", "opening", "advice", "has_rate"),
    [
        (steady(16), "too few decays in the fit window (7)", MORE, False),
        (steady(18), "few decays in the fit window (8)", MORE, True),
        (steady(40), "few decays in the fit window (19)", MORE, True),
        (steady(42), "ok", "", True),
        (steady(49, 51), "run too short: 51% survive at t = 29.5", "or lower nbar", False),
        (steady(50, 50), "too few decays in the fit window (0)", LONGER, False),
        (steady(30, 10), "few decays in the fit window (10)", LONGER, True),
        (steady(49, 1), "ok", "", True),
        (steady(48, 2), "run too short to finish the fit window: 4.0%", LONGER, True),
        ([*EXPONENTIAL[:198], INF, INF], "ok", "", True),
        ([*EXPONENTIAL[:197], INF, INF, INF], "run too short to finish", LONGER, True),
        (decays(64, 32, 16, 16), "ok", "", True),
        (decays(64, 32, 32), "decay too fast", "lower evolution.sample_interval", False),
        (decays(40), "decay too fast", "lower evolution.sample_interval", False),
        (decays(24), "too few decays in the fit window (0)", MORE, False),
        (decays(13, 9, 4), "too few decays", MORE, False),
    ],
)
def test_each_status_begins_where_the_manual_says(lives, opening, advice, has_rate):
    rate = analysed(part(lives)).rate
    assert rate.status.startswith(opening)
    assert rate.status.endswith(advice)
    assert (rate.gamma is not None) == has_rate


@pytest.mark.parametrize(
    ("lives", "state", "advice"),
    [
        ([INF], "vacuum", f"{LONGER} or lower nbar"),
        ([INF], "file", LONGER),
        ([1], "file", "add fields to initial.file"),
        ([INF, INF, NAN], "vacuum", "let the run finish"),
        ([1, 2, 9, NAN], "file", "let the run finish"),
    ],
)
def test_the_advice_is_one_that_the_user_can_follow(lives, state, advice):
    status = analysed(part(lives), settings={"state": state}).rate.status
    assert f": {advice};" in f"{status};"


def test_findings_keep_their_order_and_count_once():
    one, two = Finding("first", "one"), Finding("second", "two")
    rate = analysed(part(HALVING)).rate.with_findings([one, two, Finding("first", "one")])
    assert (rate.status, rate.findings) == ("one; two", (one, two))


@pytest.mark.parametrize(("last", "flagged"), [(68, False), (69, True)])
def test_decay_is_not_exponential_below_the_manuals_p_value(last, flagged):
    rate = analysed(part(decays(200, 100, last, 100 - last)), fit_window=(0.5, 0.05)).rate
    # These are the decays and the survivors at each of the window's two later samples.
    table = [[100, 100], [last, 100 - last]]
    test = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert rate.exponential_p == pytest.approx(test.pvalue)
    assert rate.status.startswith("not exponential") == flagged == (test.pvalue < 0.002)


@pytest.mark.parametrize(
    ("real", "false", "sample", "flagged"),
    [(20, 3, 2, 0), (20, 4, 2, 1), (45, 5, 29, 0), (45, 6, 29, 1), (45, 6, 30, 0)],
)
def test_over_a_tenth_of_early_passages_must_not_lead_nowhere(real, false, sample, flagged):
    traces = part([*steady(real), *[INF] * false], samples=61)
    traces.values[real:, sample] = -0.4
    status = analysed(traces).rate.status
    assert (f"{false} trajectories pass the threshold but never reach -0.3" in status) == flagged
    assert "never reach" not in analysed(traces, stop_above=-0.45).rate.status


def test_the_window_holds_both_of_its_bounds_and_only_decays_after_its_start():
    lives, time = Lifetimes.watched_until(np.array(steady(8), float), 9), np.arange(10.0)
    assert find_window(lives, time, (0.75, 0.25)) == Window(2, 6, samples=5, decays=4)
    assert find_window(lives, time, (0.7, 0.65)) is None
    assert time_to_fall(np.array([1, 0.6, NAN]), time, 0.5) is None


def test_each_decay_takes_its_share_of_those_still_watched():
    # The fourth decays at its limit, which counts. The second and the two before last are censored.
    decay, limit = np.array([1, 5, 3, 4, INF, 7, INF]), np.array([9, 1, 9, 4, 4, 4, 6])
    lives, time = Lifetimes.watched_until(decay, limit), np.arange(8.0)
    expected = np.cumprod([1, 6 / 7, 1, 4 / 5, 3 / 4, 1, 1, NAN])
    assert survival_curve(lives, time) == pytest.approx(expected, nan_ok=True)
    nobody = Lifetimes.watched_until(decay[:0], 9)
    assert np.isnan(survival_curve(nobody, time)).tolist() == [True] * 8


def test_the_hazard_and_its_p_value_follow_from_decays_and_time_at_risk():
    ends = np.repeat([0.5, 1, 1.5, 2, 3, 6, 7], 10)
    lives = Lifetimes(np.append(ends, 2), np.append(np.ones(70, bool), False))
    bins, trials = hazard(lives, 1, 6, 4), np.array([51, 41, 60, 120])
    assert (bins.edges.tolist(), bins.decays.tolist()) == ([1, 1.5, 2, 3, 6], [10] * 4)
    assert bins.rate == pytest.approx(10 / (0.5 * trials))
    assert bins.error == pytest.approx(bins.rate / math.sqrt(10))
    test = stats.chi2_contingency([[10] * 4, trials - 10], lambda_="log-likelihood")
    assert exponential_p_value(lives, Window(1, 6, 11, 40), 0.5) == pytest.approx(test.pvalue)
    assert exponential_p_value(lives, Window(1, 1.5, 2, 10), 0.5) is None


@pytest.mark.parametrize(("bins", "edges"), [(2, [0, 2, 4]), (4, [0, 1, 2, 3, 4]), (5, [0, 4])])
def test_hazard_bins_share_the_decays_and_end_with_the_last_life(bins, edges):
    assert (
        hazard(Lifetimes(np.arange(1.0, 5), np.ones(4, bool)), 0, 9, bins).edges.tolist() == edges
    )


def test_the_hazard_of_survivors_is_zero_in_one_bin():
    assert hazard(Lifetimes(np.full(3, 5.0), np.zeros(3, bool)), 0, 9, 4).rate.tolist() == [0]


def test_an_unfinished_trajectory_is_watched_as_long_as_any_later_one_took():
    traces = part([2, NAN, 9, 3, NAN, 6, NAN], growth=2)
    sample = Sample.of([traces], 0.0)
    assert (sample.planned, sample.done, sample.failed) == (7, 4, 0)
    assert sample.allowance.tolist() == [5.5, 5.5, 4, 4, 4, 0]
    found = analysed(traces)
    # Two samples of growth come off each allowance.
    assert found.lifetimes.end.tolist() == [1, 4.5, 3, 1.5, 3, 0]
    assert found.lifetimes.decayed.tolist() == [True, False, False, True, False, False]
    assert found.decay_time == pytest.approx([1, NAN, 4.5, 1.5, NAN, 3, NAN], nan_ok=True)
    assert found.rate.status.startswith("unfinished: 4 of 7 ")


def test_growth_is_taken_off_only_where_a_trajectory_may_be_in_flight():
    parts = [part([INF, 3], 9, growth=2, noise="a"), part([NAN, INF], 9, noise="b")]
    assert analysed(*parts).lifetimes.end.tolist() == [4, 1.5, 3, 0]
    assert analysed(parts[1]).lifetimes.end.tolist() == [4, 0]
    assert analysed(*parts, stop_above=INF).lifetimes.end.tolist() == [4, 4]


def test_trajectories_that_keep_snapshots_queue_apart():
    sample = Sample.of([part([NAN, 2, NAN, 8], with_snapshots=2)], 0.0)
    assert sample.allowance.tolist() == [1, 0, 4, 0]


@pytest.mark.parametrize("order", [1, -1])
def test_each_draw_counts_once_from_the_file_that_knows_most(order):
    parts = [
        part([2, INF, INF], 5, noise="a"),
        part([2, 7], 9, noise="a"),
        part([NAN, NAN, NAN, NAN], 20, noise="a"),
        part([3], 9, noise="b", shared=True),
        part([4], 9, noise="c"),
    ]
    sample = Sample.of(parts[::order], 0.0)
    draws, lives = sample.draws, sample.lifetimes(sample.passages(-0.5))
    found = zip(np.take(draws.names, draws.noise), draws.index, lives.end, strict=True)
    assert sorted(found) == [("a", 0, 1), ("a", 1, 3.5), ("a", 2, 2), ("b", 0, 1.5), ("c", 0, 2)]
    assert (sample.planned, sample.done, lives.decayed.sum(), len(sample.time)) == (6, 5, 4, 20)
    assert draws.shared


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("better", [[8], [8, INF, NAN]])
def test_of_equal_allowances_the_finished_and_certain_one_is_taken(order, better):
    worse = [NAN, INF] if len(better) > 1 else [8, INF, NAN]
    sample = Sample.of([part(lives, 9) for lives in (better, worse)][::order], 0.0)
    first = sample.draws.index == 0
    assert (sample.finished[first], sample.certain[first]) == (True, len(better) == 1)


def test_an_ensemble_that_all_went_bad_has_no_survival():
    traces = part([3, 4])
    traces.values[:, 2:] = NAN
    found = analysed(traces, traces)
    assert (found.rate.failed, found.rate.trajectories, len(found.lifetimes)) == (2, 0, 0)
    assert np.isnan([*found.survival, *found.decay_time]).all()


def test_single_precision_traces_are_compared_with_the_exact_level():
    traces, time = np.array([[-1, -0.7, NAN], [0.5, NAN, NAN], [-1, 0, NAN]], "f4"), np.arange(3.0)
    assert float(traces[0, 1]) > -0.7
    assert first_passage(traces, time, -0.7).tolist() == [1, 0, 1]
    assert went_bad(traces, -0.7).tolist() == [False, False, False]
    assert went_bad(traces, 0.0).tolist() == [True, False, True]
    assert last_time(traces, time).tolist() == [1, 0, 1]


def swinging(*heights, calm=0, samples=9):
    """Traces at -0.951, of which some rise to a height at sample 4 and fall back."""
    traces = np.full((len(heights) + calm, samples), -0.951)
    traces[: len(heights), 4] = heights
    return traces


def test_the_floor_is_above_the_start_and_the_calmest_fifths_first_swing():
    traces = swinging(-0.8, -0.7, -0.6, -0.5, -0.4, -0.3)
    traces[:, 0] = [-1, -1, -1, -1, -1, -0.88]
    assert threshold_floor(fluctuations(traces, 4, 3)) == pytest.approx(-0.98 + 0.1)
    assert threshold_floor(fluctuations(traces, 4, 4)) == pytest.approx(-0.7)


@pytest.mark.parametrize(
    ("traces", "stop", "expected"),
    [
        (swinging(calm=3), 0, Threshold(-0.85, clear=True, capped=False)),
        (swinging(-0.501, -0.6, calm=97), 0, Threshold(-0.5, clear=True, capped=False)),
        (swinging(-0.501, -0.6, calm=98), 0, Threshold(-0.6, clear=True, capped=False)),
        (swinging(-0.3), 0, Threshold(-0.3, clear=True, capped=False)),
        (swinging(-0.299), 0, Threshold(-0.3, clear=False, capped=False)),
        (swinging(-0.299), -0.3, Threshold(-0.3, clear=False, capped=False)),
        (swinging(-0.6), -0.539, Threshold(-0.6, clear=True, capped=False)),
        (swinging(-0.6), -0.541, Threshold(-0.6, clear=True, capped=True)),
        (swinging(-0.6), -0.7, Threshold(-0.7, clear=False, capped=True)),
    ],
)
def test_the_threshold_is_the_lowest_level_that_meets_the_conditions(traces, stop, expected):
    assert adaptive_threshold(fluctuations(traces, 4, 1), 0.01, stop) == expected


def test_a_swing_counts_though_its_trace_stops_within_the_same_window():
    traces = swinging(-0.6)
    traces[0, 6:] = 0.1, NAN, NAN
    assert adaptive_threshold(fluctuations(traces, 8, 1), 0.01, 0).level == -0.6


@pytest.mark.parametrize(("window", "level"), [(0.01, -0.85), (0.5, -0.85), (1, -0.6)])
def test_the_crossing_window_is_a_time(window, level):
    traces = swinging(-0.6, calm=3)
    traces[1, 5] = -0.6
    method = {"crossing_window": window, "oscillation": 1, "crossing_fraction": 0.25}
    parts = Traces(traces, np.arange(9) / 2, np.ones(4, bool))
    assert analysed(parts, threshold=None, **method).rate.threshold == level


@pytest.mark.parametrize(("oscillation", "level"), [(3, -0.85), (4, -0.6)])
def test_the_first_swing_lasts_half_an_oscillation(oscillation, level):
    parts = Traces(swinging(-0.6), np.arange(9) / 2, np.ones(1, bool))
    method = {"threshold": None, "oscillation": oscillation, "crossing_fraction": 1}
    assert analysed(parts, **method).rate.threshold == level


@pytest.mark.parametrize(("points", "scatter"), [(2, 3), (3, 0.1), (3, 3), (6, 0.1), (6, 3)])
def test_the_line_is_numpys_weighted_fit_with_its_error_widened_and_never_narrowed(points, scatter):
    x, error = np.arange(points) ** 2.0, np.linspace(0.1, 0.4, points)
    y = 2 - x + scatter * error * (-1) ** np.arange(points)
    fit, covariance = np.polyfit(x, y, 1, w=1 / error, cov="unscaled")
    chi_squared = np.sum(((y - np.polyval(fit, x)) / error) ** 2)
    variance = covariance[0, 0] * max(1, chi_squared / max(points - 2, 1))
    line = fit_line(x, y, np.diag(error**2))
    assert (line.slope, line.intercept, line.chi_squared) == pytest.approx((*fit, chi_squared))
    assert line.slope_error == pytest.approx(math.sqrt(variance))


def test_a_slope_takes_the_covariance_of_the_rows_that_share_draws():
    rows = [Rate({"sites": 8, "nbar": n}, 0, 0, 0, 2**n, 0.1 * 2**n, 2**n / 4) for n in (1, 3)]
    (apart,) = RateTable(rows).slope_records()
    expected = {"sites": 8, "points": 2, "slope": LN2, "intercept": -2 * LN2, "chi_squared": 0}
    expected |= {"quantity": "gamma_per_volume"}
    assert apart == pytest.approx(expected | {"slope_error": 0.1 * math.sqrt(2) / 2})
    logs = np.array([[1, 2, 3, NAN], [1.1, 2, 2.9, 7]])
    (paired,) = RateTable(rows, dict(enumerate(logs))).slopes
    assert paired.slope_error == pytest.approx(np.std([0.1, 0, -0.1], ddof=1) / 2)
    # A row halfway between them has no say in the slope, and is on their line.
    middle = Rate({"sites": 8, "nbar": 2}, 0, 0, 0, 4, 0.4, 1)
    (mixed,) = RateTable([middle, *rows], {1: np.array([1, 2, 3]), 2: np.array([3, 2, 1])}).slopes
    assert mixed.slope_error == pytest.approx(np.std([2, 0, -2], ddof=1) / 2)
    assert RateTable(rows).varying == ["nbar"]
    assert [(row["nbar"], row["gamma"]) for row in RateTable(rows).records()] == [(1, 2), (3, 8)]


def test_ratios_of_independent_ensembles_have_errors_in_quadrature():
    slow = analysed(part(HALVING, interval=2, noise="a"), fit_window=(0.6, 0.05))
    fast = analysed(part(HALVING, interval=0.5, noise="b"), fit_window=(0.6, 0.05))
    found = compare(fast, slow)
    assert (found.gamma.value, found.median.value) == pytest.approx((4, 0.25))
    assert found.gamma.error == pytest.approx(4 * math.sqrt(2) * HALVING_ERROR, rel=0.08)
    inverse = compare(slow, fast).gamma
    assert inverse.error / inverse.value == pytest.approx(found.gamma.error / found.gamma.value)
    assert Ratio(math.e, math.e).p_value == pytest.approx(2 * stats.norm.sf(1))
    assert math.isnan(compare(fast, fast).gamma.p_value)


def test_a_ratio_of_rates_needs_both_rates():
    fitted, too_few = analysed(part(steady(42), noise="a")), analysed(part(steady(16), noise="b"))
    for pair in [(fitted, too_few), (too_few, fitted)]:
        assert math.isnan(compare(*pair).gamma.value)
        assert compare(*pair).median.error > 0


def test_pooled_seeds_are_resampled_independently():
    parts = [part(HALVING, noise=noise, shared=True) for noise in "abcd"]
    (logs,) = rate_table([analysed(*parts, fit_window=(0.6, 0.05))]).resampled.values()
    assert logs.std() == pytest.approx(HALVING_ERROR / math.sqrt(4), rel=0.08)


def test_a_median_is_interpolated_and_needs_no_rate():
    early, late = analysed(part(decays(80, 20))), analysed(part(decays(20, 20, 40, 20)))
    found = compare(late, early)
    assert found.median.value == pytest.approx((2 + 10 / 40) / (50 / 80))
    assert math.isnan(found.gamma.value)
    for lives in (decays(51, survivors=49), [INF]):  # Many resamples, or all, have no median.
        assert math.isnan(compare(analysed(part(lives)), early).median.value)


def test_only_rates_with_shared_draws_are_resampled_together():
    parts = [part(HALVING, shared=True), part(HALVING), part([INF], shared=True)]
    table = rate_table(analysed(each, fit_window=(0.6, 0.05)) for each in parts)
    assert ([row.decayed for row in table], list(table.resampled)) == ([1000, 1000, 0], [0])
    assert table.resampled[0].mean() == pytest.approx(math.log(2 * LN2), abs=0.01)
    assert table.resampled[0].std() == pytest.approx(HALVING_ERROR, rel=0.08)
