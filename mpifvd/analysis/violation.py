"""How far a charge is from being conserved, and the power of n̄ with which that falls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpifvd.analysis.measured import Measured
from mpifvd.arrays import Array, Reals


@dataclass(frozen=True)
class Violation:
    """The root mean square of |Q(t) − Q(0)| over that of |Q(0)|.

    One trajectory's momentum can be as near zero as it likes, so the ratio is taken last.

    Attributes:
        in_time: The ratio at each time, over the undecayed trajectories. It is NaN at t = 0.
        overall: The ratio over all times too.
        leaving_one_out: `overall` without each trajectory in turn.
    """

    in_time: Reals
    overall: float
    leaving_one_out: Reals

    @property
    def error(self) -> float:
        """The jackknife error of `overall`."""
        return jackknife_error(self.leaving_one_out)

    @property
    def growth(self) -> float:
        """The violation in the last quarter of the run over that in the first."""
        quarter = max(1, (len(self.in_time) - 1) // 4)
        early, late = self.in_time[1 : 1 + quarter].mean(), self.in_time[-quarter:].mean()
        return float(late / early) if early else math.nan


CHARGES = ("energy", "excitation", "momentum")


@dataclass(frozen=True, eq=False)
class Charges:
    """The violations of the relative phase's Klein-Gordon energy H and momentum P.

    Attributes:
        time: The times of each violation's `in_time`, in ξ/c.
        energy: |ΔH| / H, where H is measured from the true vacuum.
        excitation: |ΔH| / (H − H_fv), where H_fv is the false vacuum's own energy.
        momentum: |ΔP| / |P|.
    """

    time: Reals
    energy: Violation
    excitation: Violation
    momentum: Violation


def violation(charge: Reals, alive: Array) -> Violation:
    """Measure the change of a charge shaped (trajectories, times, components).

    A sample counts if it is later than t = 0, and marked in `alive`.
    """
    change = np.sum((charge - charge[:, :1]) ** 2, axis=-1)
    use = alive & np.isfinite(change)
    use[:, 0] = False
    change = np.where(use, change, 0)
    size = np.where(use, np.sum(charge[:, :1] ** 2, axis=-1), 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        others = (change.sum() - change.sum(axis=1)) / (size.sum() - size.sum(axis=1))
        return Violation(
            np.sqrt(change.sum(axis=0) / size.sum(axis=0)),
            float(np.sqrt(change.sum() / size.sum())),
            np.sqrt(others),
        )


def exponent(nbar: Reals, violations: Sequence[Violation]) -> Measured:
    """Return the slope of ln(violation) against ln(n̄), and its error.

    The same trajectory is left out at every n̄ at once, so the error holds for shared noise too.
    """
    offset = np.log(nbar) - np.log(nbar).mean()
    weights = offset / np.sum(offset**2)
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = weights @ np.log([v.overall for v in violations])
        replicas = weights @ np.log([v.leaving_one_out for v in violations])
    return Measured(float(slope), jackknife_error(replicas))


def jackknife_error(replicas: Reals) -> float:
    """Return an estimate's error from its values with each trajectory left out in turn."""
    if len(replicas) < 2 or not np.isfinite(replicas).all():
        return np.nan
    return float(np.sqrt((len(replicas) - 1) * np.var(replicas)))
