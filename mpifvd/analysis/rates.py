"""The decay rate Γ with its error, whether the decay is exponential, and ln(Γ/V) against n̄."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from mpifvd.analysis.survival import hazard, survival_curve
from mpifvd.arrays import Array, Reals

_RESAMPLES = 1000
_TEST_BINS = 4


@dataclass(frozen=True)
class Window:
    """The samples at which survival lies in the fit window."""

    start: float
    end: float
    samples: int
    decays: int


@dataclass(frozen=True)
class Line:
    slope: float
    slope_error: float
    intercept: float
    chi_squared: float


def find_window(decay_time: Reals, time: Reals, window: tuple[float, ...]) -> Window | None:
    survival = survival_curve(decay_time, time)
    inside = time[(survival <= window[0]) & (survival >= window[1])]
    if not len(inside):
        return None
    decays = np.count_nonzero((decay_time > inside[0]) & (decay_time <= inside[-1]))
    return Window(float(inside[0]), float(inside[-1]), len(inside), int(decays))


def fit_rate(decay_time: Reals, time: Reals, window: tuple[float, ...]) -> tuple[float, float]:
    """Γ, the least-squares slope of −ln(survival) over the window, and its bootstrap error.

    The times are evenly spaced from 0. Trajectories are resampled with a fixed seed, so the
    error is the same each time.
    """
    index, counts = np.unique(np.searchsorted(time, decay_time), return_counts=True)
    spans = np.append(index, len(time))
    gamma = survival_slopes(counts[None], spans, window)[0]
    random = np.random.default_rng(0)
    batch = int(np.clip(2**20 // len(counts), 1, _RESAMPLES))
    resampled = [
        survival_slopes(
            random.multinomial(counts.sum(), counts / counts.sum(), batch), spans, window
        )
        for _ in range(_RESAMPLES // batch)
    ]
    interval = time[1] - time[0]
    return float(gamma / interval), float(np.nanstd(resampled, ddof=1) / interval)


def survival_slopes(counts: Array, spans: Array, window: tuple[float, ...]) -> Reals:
    """The fit to each row of decay counts, per sample. Survival is flat from span to span."""
    total = counts[0].sum()
    survival = (total - np.cumsum(counts, axis=1)) / total
    inside = (survival <= window[0]) & (survival >= window[1])
    samples, middle = inside * np.diff(spans), (spans[:-1] + spans[1:] - 1) / 2
    if window[0] == 1:  # The samples before the first decay count too.
        samples = np.column_stack([np.full(len(counts), spans[0]), samples])
        middle = np.append((spans[0] - 1) / 2, middle)
        survival = np.column_stack([np.ones(len(counts)), survival])
    with np.errstate(invalid="ignore", divide="ignore"):
        offset = middle - (samples @ middle / samples.sum(axis=1))[:, None]
        spread = np.sum(samples * (offset**2 + (samples**2.0 - 1) / 12), axis=1)
        return np.asarray(-np.sum(offset * xlogy(samples, survival), axis=1) / spread)


def exponential_p_value(decay_time: Reals, window: Window, interval: float) -> float | None:
    """How often a constant rate would look this uneven across the window.

    This is a likelihood-ratio test between one chance of decay per sample and one for each
    quarter of the decays. It is exact in its treatment of survivors and of coarse sampling.
    """
    bins = hazard(decay_time, window.start, window.end, _TEST_BINS)
    if len(bins.decays) < 2:
        return None
    trials = np.rint(bins.exposure / interval)

    def likelihood(chance: Reals) -> float:
        return float(np.sum(xlogy(bins.decays, chance) + xlogy(trials - bins.decays, 1 - chance)))

    pooled = np.full(len(trials), bins.decays.sum() / trials.sum())
    statistic = 2 * (likelihood(bins.decays / trials) - likelihood(pooled))
    return float(chdtrc(len(trials) - 1, max(statistic, 0.0)))


def fit_line(x: Reals, y: Reals, error: Reals) -> Line:
    """Weighted least squares. The error is widened where points scatter beyond their own."""
    weight = error**-2.0
    offset = x - np.average(x, weights=weight)
    spread = np.sum(weight * offset**2)
    slope = np.sum(weight * offset * y) / spread
    intercept = np.average(y - slope * x, weights=weight)
    chi_squared = np.sum(weight * (y - slope * x - intercept) ** 2)
    excess = max(1.0, chi_squared / (len(x) - 2)) if len(x) > 2 else 1.0
    return Line(float(slope), float(np.sqrt(excess / spread)), float(intercept), float(chi_squared))
