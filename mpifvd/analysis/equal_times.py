"""The decay rate between two given times, by which ensembles are compared at the same age.

If the rate h is constant there, D decays in a total time at risk T have the likelihood
h^D e^(−hT). Its maximum is at h = D/T, with the error √D/T.
"""

import math
from dataclasses import replace

import numpy as np

from mpifvd.analysis.survival import Lifetimes, hazard
from mpifvd.analysis.table import Rate
from mpifvd.arrays import Reals

_ONE_SIGMA_LIMIT = -math.log(math.erfc(1 / math.sqrt(2)) / 2)
"""A Poisson count of this mean, 1.84, is zero as often as a normal falls one sigma short."""
_LIMIT_95 = -math.log(0.05)


def with_hazard(
    rate: Rate,
    lifetimes: Lifetimes,
    time: Reals,
    window: tuple[float, ...] | None,
    remarks: list[str],
    first_sample: int = 0,
) -> Rate:
    """Fill in the hazard. With no `window` it takes the fit's times, or else the whole run.

    A run counts from `first_sample`, by which any protocol has ended.
    """
    if not window and first_sample >= len(time):
        return rate
    start, end = window or (rate.fit_start or time[first_sample], rate.fit_end or time[-1])
    interval = float(time[1])
    # A decay is known only to its sample, so the window moves to the nearest ones.
    first, last = (float(time[np.argmin(abs(time - edge))]) for edge in (start, end))
    found = hazard(lifetimes, first, last, bins=1)
    if last <= first or not len(found.exposure):
        if window:
            remarks.append(
                f"no trajectory was watched for a sample interval from t = {start:g} to {end:g}, "
                "so there is no hazard: change analysis.time_window"
            )
        return rate
    decays, at_risk = int(found.decays[0]), float(found.exposure[0])
    value, error = decays / at_risk, (math.sqrt(decays) or _ONE_SIGMA_LIMIT) / at_risk
    if not decays:
        remarks.append(
            f"no decay from t = {first:g} to {last:g}: the hazard's upper limit is "
            f"{_LIMIT_95 / at_risk:.2g} at 95% confidence"
        )
    if end > time[-1] + interval:
        remarks.append(
            f"analysis.time_window passes the last sample, so the hazard ends at t = {last:g}: "
            "raise evolution.duration"
        )
    # A decay is at risk until the sample that shows it, which is half an interval too long.
    bias = value * interval / 2
    if window and bias * value > max(error, 0.02 * value):
        remarks.append(
            f"the hazard is about {bias:.0%} low, since decays are seen late: lower "
            "evolution.sample_interval"
        )
    return replace(rate, hazard=value, hazard_error=error, hazard_start=first, hazard_end=last)
