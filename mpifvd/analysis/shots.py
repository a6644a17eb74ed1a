"""An experiment's shots against a simulated survival curve, which has a sampling error of its own.

At each hold time some shots are taken, each is looked at once, and the number that have decayed is
binomial. The true survival is unknown, so it is fitted to the shots and the trajectories together.
A prediction of exactly 0 or 1 then makes no outcome impossible.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, stats

from mpifvd.arrays import Array, Reals
from mpifvd.findings import OK
from mpifvd.tables.columns import Row, Table, column

RESAMPLES = 1999
_HAZARD_BOUNDS = (1e-10, 25.0)
"""The fall of ln(survival) between two hold times stays within these, so that all is finite."""


@dataclass(frozen=True, eq=False)
class Shots:
    """What an experiment counted.

    Attributes:
        time: The distinct hold times in rising order, in ξ/c.
        shots: The number of shots at each.
        decays: How many of them had decayed.
    """

    time: Reals
    shots: Array
    decays: Array

    @property
    def survival(self) -> Reals:
        """The share of the shots that had not decayed."""
        return np.asarray(1 - self.decays / self.shots)

    @property
    def interval(self) -> Reals:
        """The lower and the upper ends of Wilson's one-sigma interval of each `survival`."""
        alive = self.shots - self.decays
        reach = np.sqrt(alive * self.decays / self.shots + 0.25)
        return np.asarray((alive + 0.5 + np.outer([-1, 1], reach)) / (self.shots + 1))


@dataclass(frozen=True)
class ShotFit(Row):
    """How well one ensemble accounts for the shots.

    Attributes:
        settings: The ensemble's settings, as in the rate table.
        measured: The shots that were compared, which are the same in every row.
        predicted: The simulated survival at their times.
    """

    measured: Shots = field(repr=False, compare=False)
    predicted: Reals = field(repr=False, compare=False)
    trajectories: int = column("trajectories behind the prediction", default=0, printed=True)
    threshold: float | None = column("level that counts as decay", printed=True)
    log_likelihood: float = column("ln of the likelihood of the shots", printed=True)
    chi_squared: float = column("near the number of hold times if they fit", printed=True)
    p_value: float = column("chance of so large a chi_squared if they fit", printed=True)
    status: str = column("ok, or why not to trust the comparison", default=OK)


@dataclass(frozen=True, repr=False)
class ShotTable(Table[ShotFit]):
    """A sequence with a `ShotFit` for each ensemble, which prints as a table."""

    @property
    def best(self) -> ShotFit:
        """The row with the greatest likelihood."""
        return max(self, key=lambda row: row.log_likelihood)


def judge(shots: Shots, predicted: Reals, at_risk: Array, total: int) -> tuple[float, float, float]:
    """Return the log-likelihood of the shots, χ² and its p-value.

    Args:
        shots: The measurement.
        predicted: The simulated survival at its times.
        at_risk: How many trajectories are known to be undecayed at each of them.
        total: The number of trajectories.
    """
    # A sample of this size, with none censored, would leave as many at risk.
    sizes = np.divide(at_risk, predicted, out=np.full(len(at_risk), np.inf), where=predicted > 0)
    sizes = np.minimum.accumulate(np.minimum(sizes, total))
    survival, log_likelihood = _joint_fit(shots, predicted, sizes)
    return log_likelihood, *_goodness(shots, predicted, sizes, survival)


def _joint_fit(shots: Shots, predicted: Reals, sizes: Reals) -> tuple[Reals, float]:
    """Return the survival that suits both samples best, and the shots' profile log-likelihood.

    That is their binomial log-likelihood, less what the trajectories' own loses by the compromise.
    It is concave in the falls of ln(survival), so it has one maximum.
    """
    before = np.append(1.0, predicted[:-1])
    died, lived = sizes * (before - predicted), sizes * predicted
    alive = shots.shots - shots.decays

    def binomial(fall: Reals, dead: Array, left: Array) -> tuple[float, Reals]:
        """Return minus the log-likelihood of a survival of exp(−fall), and its derivative."""
        chance = -np.expm1(-fall)
        return float(left @ fall - dead @ np.log(chance)), left + dead - dead / chance

    def cost(fall: Reals) -> tuple[float, Reals]:
        own, own_slope = binomial(fall, died, lived)
        seen, slope = binomial(np.cumsum(fall), shots.decays, alive)
        return own + seen, own_slope + np.cumsum(slope[::-1])[::-1]

    def cost_in_roots(root: Reals) -> tuple[float, Reals]:
        """In the square roots, a small fall is about as well known as a large one."""
        value, slope = cost(root**2)
        return value, 2 * root * slope

    start = np.sqrt(np.log1p((died + 0.5) / (lived + 0.5)))
    bounds = optimize.Bounds(*np.sqrt(_HAZARD_BOUNDS))
    fit = optimize.minimize(cost_in_roots, start, jac=True, bounds=bounds, tol=1e-13)
    fall = fit.x**2
    alone = np.clip(np.log1p(died / np.maximum(lived, 1e-30)), *_HAZARD_BOUNDS)
    loss = binomial(fall, died, lived)[0] - binomial(alone, died, lived)[0]
    survival = np.maximum(np.exp(-np.cumsum(fall)), 1e-30)
    return survival, float(np.sum(stats.binom.logpmf(alive, shots.shots, survival)) - loss)


def _goodness(shots: Shots, predicted: Reals, sizes: Reals, survival: Reals) -> tuple[float, float]:
    """Return χ² of the two samples' differences, and how often a common `survival` exceeds it.

    The trajectories' errors at two times are correlated, by Greenwood's formula. Counts are often
    too small for the χ² distribution, so both samples are drawn afresh.
    """
    greenwood = np.cumsum(np.diff(1 / survival, prepend=1) / sizes)
    covariance = np.outer(survival, survival) * np.minimum.outer(greenwood, greenwood)
    covariance += np.diag(survival * (1 - survival) / shots.shots + 1e-14)
    random, simulated = np.random.default_rng(0), np.ones(RESAMPLES)
    differences = random.binomial(shots.shots, survival, (RESAMPLES, len(survival))) / shots.shots
    for index, kept in enumerate(survival / np.append(1.0, survival[:-1])):
        entering = np.rint(sizes[index] * simulated).astype(int)
        simulated *= random.binomial(entering, kept) / np.maximum(entering, 1)
        differences[:, index] -= simulated
    every = np.vstack([shots.survival - predicted, differences]).T
    chi_squared = np.sum(every * np.linalg.solve(covariance, every), axis=0)
    return float(chi_squared[0]), float(np.mean(chi_squared >= chi_squared[0] - 1e-6))
