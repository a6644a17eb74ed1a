"""Errors of differences between ensembles, which may share their random numbers.

In each resample every draw gets a Poisson weight that depends on that draw alone. Ensembles with
the same draws are then resampled in pairs, so that the scatter they share cancels, and other
ensembles independently.
"""

import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpifvd.analysis.ensemble import Analysis
from mpifvd.analysis.median import interpolated_medians
from mpifvd.analysis.rates import RESAMPLES, survival_slopes
from mpifvd.analysis.survival import LifeTable
from mpifvd.analysis.table import RateTable
from mpifvd.arrays import Array, Reals

_GROUPS = 1024
"""Draws whose indices differ by a multiple of this share a weight, which bounds the work."""
_LARGEST_BATCH = 2**20


@dataclass(frozen=True)
class Ratio:
    """One ensemble's value over another's, with its one-sigma error; NaN if it is unknown."""

    value: float = math.nan
    error: float = math.nan

    @property
    def p_value(self) -> float:
        """How often two measurements of one value would differ by as much, if ln is normal."""
        if not self.error > 0:
            return math.nan
        return math.erfc(abs(math.log(self.value)) * self.value / self.error / math.sqrt(2))


@dataclass(frozen=True)
class RateComparison:
    """One ensemble over another, as `compare` returns it.

    Attributes:
        gamma: The ratio of their decay rates.
        median: The ratio of their median decay times, each interpolated between its samples.
    """

    gamma: Ratio
    median: Ratio


def compare(analysis: Analysis, reference: Analysis) -> RateComparison:
    """Divide one ensemble's Γ and median decay time by those of a reference."""
    if not (analysis.rate.decayed and reference.rate.decayed):
        return RateComparison(Ratio(), Ratio())
    with np.errstate(invalid="ignore"):  # A resample's rate can be zero in both.
        gamma, median = map(_ratio, _log_estimates(analysis) - _log_estimates(reference))
    fitted = analysis.rate.gamma and reference.rate.gamma
    return RateComparison(gamma if fitted else Ratio(), median)


def rate_table(analyses: Iterable[Analysis]) -> RateTable:
    """Gather the ensembles' rows, with what the errors of slopes need to allow for shared draws."""
    rows, resampled, units = [], {}, set()
    for index, analysis in enumerate(analyses):
        rows.append(analysis.rate)
        units.add(analysis.units)
        fitted = analysis.rate.quoted == "gamma" and analysis.rate.gamma
        if fitted and analysis.draws and analysis.draws.shared:
            resampled[index] = _log_estimates(analysis)[0, 1:]
    return RateTable(rows, resampled, units=units.pop() if len(units) == 1 else None)


def _ratio(logs: Reals) -> Ratio:
    resampled = logs[1:][np.isfinite(logs[1:])]
    # Resamples with no value are the extreme ones, and the rest would understate the error.
    if not np.isfinite(logs[0]) or len(resampled) < 0.95 * RESAMPLES:
        return Ratio()
    return Ratio(math.exp(logs[0]), math.exp(logs[0]) * float(np.std(resampled, ddof=1)))


def _log_estimates(analysis: Analysis) -> Reals:
    """Return ln Γ and ln(median), shaped (2, 1 + resamples), with the sample's own first."""
    from scipy.sparse import coo_matrix  # Most analyses never get here, and it is slow to import.

    table, interval = LifeTable.of(analysis.lifetimes, analysis.time), analysis.time[1]
    draws, first = analysis.draws, analysis.method.first_sample(analysis.time)
    assert draws
    groups = draws.noise * _GROUPS + draws.index % _GROUPS
    shape = (len(table.counts), len(draws.names) * _GROUPS)
    sizes = coo_matrix((np.ones(len(groups), int), (table.class_of, groups)), shape).tocsr()
    weights = np.vstack([_weights(noise) for noise in draws.names])
    batch = max(1, _LARGEST_BATCH // max(shape))
    found = []
    for start in range(0, 1 + RESAMPLES, batch):
        counts = (sizes @ weights[:, start : start + batch]).T
        gamma = survival_slopes(table, counts, analysis.method.fit_window, first) / interval
        found.append([gamma, interpolated_medians(table, counts) * interval])
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.log(np.hstack(found)))


@lru_cache(8)
def _weights(noise: str) -> Array:
    """Return each group's weight in the sample itself, which is 1, and then in each resample."""
    random = np.random.default_rng(zlib.crc32(noise.encode()))
    return np.insert(random.poisson(1.0, (_GROUPS, RESAMPLES)), 0, 1, axis=1).astype(np.uint8)
