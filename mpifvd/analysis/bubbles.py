"""Statistics of an ensemble's first bubbles, from the rows under `bubbles/`."""

import math

import numpy as np
from scipy.stats import chisquare

from mpifvd.arrays import Array, Reals

_EXPECTED_PER_CELL = 5
_MOST_CELLS = 16


def uniformity_p_value(places: Reals, lengths: tuple[float, ...]) -> float | None:
    """Pearson's test that `places`, shaped (bubbles, dimensions), fill the box evenly.

    None if there are too few to fill two cells along each axis.
    """
    cells = min(_MOST_CELLS, len(places) // _EXPECTED_PER_CELL)
    per_axis = math.floor(cells ** (1 / len(lengths)) + 1e-9)
    if per_axis < 2:
        return None
    counts, _ = np.histogramdd(places, per_axis, [(-side / 2, side / 2) for side in lengths])
    return float(chisquare(counts.ravel()).pvalue)


def median_with_error(values: Reals) -> tuple[float, float]:
    """Of the finite values. The error is half the range of the ranks within one sigma of it."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return math.nan, math.nan
    sigma = 0.5 / math.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - sigma, 0.5, 0.5 + sigma])
    return float(middle), float(high - low) / 2


def growth_curve(radius: Reals, age: Reals) -> Reals:
    """Median radius, median dR/dt and its error between successive ages, shaped (3, intervals).

    An interval that fewer than half of the bubbles live through is left out: those that do are
    the slow ones.
    """
    speeds, middles = np.diff(radius) / np.diff(age), (radius[:, 1:] + radius[:, :-1]) / 2
    rows = [
        (median_with_error(middle)[0], *median_with_error(speed))
        for middle, speed in zip(middles.T, speeds.T, strict=True)
        if 2 * np.isfinite(speed).sum() >= len(speed)
    ]
    return np.array(rows).reshape(-1, 3).T


def age_of_radius(radius: Reals, wanted: float) -> Array:
    """For each bubble, the index of the age at which its radius is nearest to the one wanted."""
    return np.asarray(np.argmin(np.nan_to_num(np.abs(radius - wanted), nan=np.inf), axis=1))


def stacked_profile(profiles: Reals) -> tuple[Reals, Reals]:
    """The circular mean of phases shaped (bubbles, distances), and its standard error.

    The mean is in [−π/2, 3π/2). Both are NaN where fewer than two bubbles have a value.
    """
    known = np.isfinite(profiles)
    count = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    turns = np.exp(1j * np.where(known, profiles, 0).astype(float)) * known
    total = turns.sum(axis=0)
    mean = np.angle(total)
    across = np.sum((turns * np.exp(-1j * mean)).imag ** 2, axis=0)
    error = np.sqrt(across * count / (count - 1)) / (np.abs(total) + 1e-300)
    return np.where(np.isnan(count), np.nan, (mean + np.pi / 2) % (2 * np.pi) - np.pi / 2), error
