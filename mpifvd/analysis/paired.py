"""Differences between two ensembles whose trajectories share their draws."""

from dataclasses import dataclass

import numpy as np

from mpifvd.analysis.rates import survival_slopes
from mpifvd.arrays import Array, Reals

_RESAMPLES = 1000
_LARGEST_BATCH = 2**20


@dataclass(frozen=True)
class Shift:
    """A fractional change and its one-sigma error. NaN if it cannot be measured."""

    value: float
    error: float


@dataclass(frozen=True)
class PairedShifts:
    pairs: int
    gamma: Shift
    median: Shift


def paired_shifts(
    reference: Reals, other: Reals, time: Reals, window: tuple[float, ...]
) -> PairedShifts:
    """How Γ and the median decay time change from one set of decay times to the other.

    The bootstrap resamples whole pairs, so the scatter that the two have in common cancels.
    """
    known = ~np.isnan(reference) & ~np.isnan(other)
    both, pairs = (reference[known], other[known]), int(known.sum())
    if pairs < 2:
        return PairedShifts(pairs, Shift(np.nan, np.nan), Shift(np.nan, np.nan))

    def changes(weights: Array) -> Reals:
        before, after = (_estimates(decay_time, weights, time, window) for decay_time in both)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(after / before - 1)

    random = np.random.default_rng(0)
    batch = int(np.clip(_LARGEST_BATCH // pairs, 1, _RESAMPLES))
    chances = np.full(pairs, 1 / pairs)
    resampled = np.hstack(
        [changes(random.multinomial(pairs, chances, batch)) for _ in range(_RESAMPLES // batch)]
    )
    gamma, median = map(_shift, changes(np.ones((1, pairs), int))[:, 0], resampled)
    return PairedShifts(pairs, gamma, median)


def _shift(value: float, resampled: Reals) -> Shift:
    finite = resampled[np.isfinite(resampled)]
    # Resamples with no value are the extreme ones, and the rest would understate the error.
    if not np.isfinite(value) or len(finite) < 0.95 * len(resampled):
        return Shift(np.nan, np.nan)
    return Shift(float(value), float(np.std(finite, ddof=1)))


def _estimates(decay_time: Reals, weights: Array, time: Reals, window: tuple[float, ...]) -> Reals:
    """Γ and the median, in samples, for each row of weights."""
    order = np.argsort(decay_time)
    index, starts = np.unique(np.searchsorted(time, decay_time[order]), return_index=True)
    counts = np.add.reduceat(weights[:, order], starts, axis=1)
    decayed, half, rows = np.cumsum(counts, axis=1), len(order) / 2, np.arange(len(counts))
    middle = np.argmax(decayed >= half, axis=1)
    # Decays are spread over the interval before their sample, to resolve shifts smaller than it.
    median = index[middle] - (decayed[rows, middle] - half) / counts[rows, middle]
    median[index[middle] == len(time)] = np.nan
    return np.array([survival_slopes(counts, np.append(index, len(time)), window), median])
