"""The decay rate Γ with its error, whether the decay is exponential, and ln(Γ/V) against n̄."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from mpifvd.analysis.survival import LifeTable, Lifetimes, hazard, survival_curve
from mpifvd.arrays import Array, Reals

RESAMPLES = 1000
ENOUGH_DECAYS = 20
SIGNIFICANCE = 0.002
"""This is three sigma, so that a table of twenty exponential decays seldom raises a false alarm."""
_TEST_BINS = 4


@dataclass(frozen=True)
class Window:
    """These are the samples at which survival lies in the fit window, with times in ξ/c."""

    start: float
    end: float
    samples: int
    decays: int


@dataclass(frozen=True)
class LineFit:
    """This is a fit of y = intercept + slope × x."""

    slope: float
    slope_error: float
    intercept: float
    chi_squared: float


def find_window(
    lifetimes: Lifetimes, time: Reals, window: tuple[float, ...], first: int = 0
) -> Window | None:
    """Find the samples from `first` on whose survival lies within `window`, if there are any."""
    survival = survival_curve(lifetimes, time)[first:]
    inside = time[first:][(survival <= window[0]) & (survival >= window[1])]
    if not len(inside):
        return None
    within = (lifetimes.end > inside[0]) & (lifetimes.end <= inside[-1])
    decays = np.count_nonzero(lifetimes.decayed & within)
    return Window(float(inside[0]), float(inside[-1]), len(inside), int(decays))


def fit_rate(
    lifetimes: Lifetimes, time: Reals, window: tuple[float, ...], first: int = 0
) -> tuple[float, float]:
    """Return Γ, the least-squares slope of −ln(survival) in the window, and its bootstrap error.

    The times are evenly spaced from 0, and those before the sample `first` are left out.
    Trajectories are resampled with a fixed seed, so the error is the same each time.
    """
    table = LifeTable.of(lifetimes, time)
    counts = table.counts
    gamma = survival_slopes(table, counts[None], window, first)[0]
    random = np.random.default_rng(0)
    batch = int(np.clip(2**20 // len(counts), 1, RESAMPLES))
    resampled = [
        survival_slopes(
            table, random.multinomial(counts.sum(), counts / counts.sum(), batch), window, first
        )
        for _ in range(RESAMPLES // batch)
    ]
    interval = time[1] - time[0]
    return float(gamma / interval), float(np.nanstd(resampled, ddof=1) / interval)


def survival_slopes(
    table: LifeTable, counts: Array, window: tuple[float, ...], first: int = 0
) -> Reals:
    """Fit Γ, per sample interval, to each row of class sizes in `counts`, from the sample `first`.

    Survival is flat from one class to the next, so the sums over samples have closed forms: n
    consecutive samples have the variance (n² − 1)/12 about their middle.
    """
    survival, start = np.nan_to_num(table.survival(counts)), table.start
    if window[0] == 1:  # The samples before the first decay count too.
        survival, start = np.column_stack([np.ones(len(counts)), survival]), np.append(0, start)
    start = np.maximum(start, first)
    inside = (survival <= window[0]) & (survival >= window[1])
    samples, middle = inside * np.diff(start), (start[:-1] + start[1:] - 1) / 2
    with np.errstate(invalid="ignore", divide="ignore"):
        offset = middle - (samples @ middle / samples.sum(axis=1))[:, None]
        spread = np.sum(samples * (offset**2 + (samples**2.0 - 1) / 12), axis=1)
        return np.asarray(-np.sum(offset * xlogy(samples, survival), axis=1) / spread)


def exponential_p_value(lifetimes: Lifetimes, window: Window, interval: float) -> float | None:
    """Return how often a constant rate would look this uneven across the window.

    This is a likelihood-ratio test between one chance of decay per sample and one for each
    quarter of the decays. It is exact in its treatment of survivors and of coarse sampling.
    """
    bins = hazard(lifetimes, window.start, window.end, _TEST_BINS)
    if len(bins.decays) < 2:
        return None
    trials = np.rint(bins.exposure / interval)

    def likelihood(chance: Reals) -> float:
        return float(np.sum(xlogy(bins.decays, chance) + xlogy(trials - bins.decays, 1 - chance)))

    pooled = np.full(len(trials), bins.decays.sum() / trials.sum())
    statistic = 2 * (likelihood(bins.decays / trials) - likelihood(pooled))
    return float(chdtrc(len(trials) - 1, max(statistic, 0.0)))


def fit_line(x: Reals, y: Reals, covariance: Reals) -> LineFit:
    """Fit a line with weights 1/variance, and give it an error that allows for y's covariance.

    The error is widened where χ² exceeds its expected value, which for independent points is
    their number less 2.
    """
    weight = 1 / np.diag(covariance)
    offset = x - np.average(x, weights=weight)
    to_slope = weight * offset / np.sum(weight * offset**2)
    to_residuals = np.eye(len(x)) - weight / weight.sum() - np.outer(offset, to_slope)
    slope = to_slope @ y
    chi_squared = weight @ (to_residuals @ y) ** 2
    expected = weight @ np.diag(to_residuals @ covariance @ to_residuals.T)
    excess = max(1.0, chi_squared / expected) if len(x) > 2 and expected > 1e-12 else 1.0
    error = np.sqrt(excess * abs(to_slope @ covariance @ to_slope))
    intercept = np.average(y - slope * x, weights=weight)
    return LineFit(float(slope), float(error), float(intercept), float(chi_squared))
