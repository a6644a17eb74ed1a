"""The decay rate between two given times, by which ensembles are compared at the same age.

If the rate h is constant there, D decays in a total time at risk T have the likelihood
h^D e^(−hT). Its maximum is at h = D/T, with the error √D/T.
"""

import math
from dataclasses import replace

import numpy as np

from mpifvd.analysis.rates import ENOUGH_DECAYS, SIGNIFICANCE, Window, exponential_p_value
from mpifvd.analysis.survival import Lifetimes, hazard
from mpifvd.analysis.table import Rate
from mpifvd.arrays import Reals
from mpifvd.findings import Amount, Finding

_ONE_SIGMA_LIMIT = -math.log(math.erfc(1 / math.sqrt(2)) / 2)
"""A Poisson count of this mean, 1.84, is zero as often as a normal falls one sigma short."""
_LIMIT_95 = -math.log(0.05)


def with_hazard(
    rate: Rate,
    lifetimes: Lifetimes,
    time: Reals,
    window: tuple[float, ...] | None,
    first_sample: int,
    more: str,
) -> tuple[Rate, list[Finding]]:
    """Fill in the hazard, and judge it if it is quoted or has a `window`.

    With no window it takes the fit's times, or else the whole run from `first_sample`, by which any
    protocol has ended. `more` says how to get more decays.
    """
    if not window and first_sample >= len(time):
        return rate, []
    start, end = window or (rate.fit_start or time[first_sample], rate.fit_end or time[-1])
    interval, judged = float(time[1]), bool(window) or rate.quoted == "hazard"
    # A decay is known only to its sample, so the window moves to the nearest ones.
    first, last = (float(time[np.argmin(abs(time - edge))]) for edge in (start, end))
    found = hazard(lifetimes, first, last, bins=1)
    if last <= first or not len(found.exposure):
        unwatched = Finding(
            "no-hazard",
            *("no trajectory was watched for a sample interval", *_between(start, end)),
            ", so there is no hazard: change analysis.time_window",
        )
        return rate, [unwatched] if window else []
    decays, at_risk = int(found.decays[0]), float(found.exposure[0])
    value, error = decays / at_risk, (math.sqrt(decays) or _ONE_SIGMA_LIMIT) / at_risk
    findings = []

    def note(code: str, *parts: str | Amount) -> None:
        findings.append(Finding(code, *parts))

    if not decays:
        note(
            "no-decay",
            *("no decay", *_between(first, last), ": the hazard's upper limit is "),
            *(Amount(_LIMIT_95 / at_risk, "c/ξ", ".2g"), " at 95% confidence"),
        )
    elif judged and decays < ENOUGH_DECAYS:
        note(
            "few-decays",
            f"few decays in the hazard's window ({decays}), so its error is rough: {more}",
        )
    elif rate.quoted == "hazard":
        p_value = exponential_p_value(lifetimes, Window(first, last, 0, decays), interval)
        if p_value is not None and p_value < SIGNIFICANCE:
            note(
                "not-steady",
                *(f"not steady (p = {p_value:.1g}): hazard is an average", *_between(first, last)),
                ": start analysis.time_window later",
            )
    if end > time[-1] + interval:
        note(
            "window-past-end",
            "analysis.time_window passes the last sample, so the hazard ends at t = ",
            *(Amount(last), ": raise evolution.duration"),
        )
    # A decay is at risk until the sample that shows it, which is half an interval too long.
    bias = value * interval / 2
    if judged and bias * value > max(error, 0.02 * value):
        note(
            "coarse-samples",
            f"the hazard is about {bias:.0%} low, since decays are seen late: lower "
            "evolution.sample_interval",
        )
    filled = replace(rate, hazard=value, hazard_error=error, hazard_start=first, hazard_end=last)
    return filled, findings


def _between(start: float, end: float) -> tuple[str | Amount, ...]:
    return " from t = ", Amount(start), " to ", Amount(end)
