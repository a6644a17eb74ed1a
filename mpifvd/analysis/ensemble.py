"""One ensemble's traces, taken through threshold, survival and fit to a row of the table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpifvd.analysis.rates import exponential_p_value, find_window, fit_rate
from mpifvd.analysis.survival import first_passage, survival_curve, went_bad
from mpifvd.analysis.table import OK, EnsembleAnalysis, Rate
from mpifvd.analysis.threshold import CEILING, adaptive_threshold
from mpifvd.arrays import Reals

_FEWEST_DECAYS = 8
_ENOUGH_DECAYS = 20
_FEWEST_SAMPLES = 3
_SIGNIFICANCE = 0.002
"""Three sigma, so that a table of twenty exponential decays seldom raises a false alarm."""


@dataclass(frozen=True)
class Method:
    """The analysis settings for one ensemble, with every default filled in."""

    threshold: float | None = None
    """None for the adaptive one."""
    crossing_fraction: float = 0.01
    crossing_window: float = 10 * math.pi
    oscillation: float = 10 * math.pi
    """The period of ⟨cos⟩ in the false vacuum."""
    fit_window: tuple[float, ...] = (0.5, 0.01)
    stop_above: float = 0.0


def analyse_ensemble(
    traces: Reals,
    time: Reals,
    method: Method,
    settings: Mapping[str, Any],
    volume: float,
    planned: int,
    cautions: Sequence[str] = (),
) -> EnsembleAnalysis:
    """Analyse the first `len(traces)` of an ensemble's `planned` trajectories."""
    bad = went_bad(traces, method.stop_above)
    good = traces[~bad] if bad.any() else traces
    remarks = list(cautions)
    if len(traces) < planned:
        remarks.append(f"unfinished: uses the first {len(traces)} of {planned} trajectories")
    if bad.any():
        remarks.append(
            f"the field went to NaN in {bad.sum()} of the trajectories, which are left out: "
            "check the initial fields, and try a shorter step or double precision"
        )
    rate = Rate(settings, trajectories=len(good), failed=int(bad.sum()))
    decay_time = np.full(planned, np.nan)
    if len(good):
        level = _choose_level(good, time, method, remarks)
        passage = first_passage(good, time, level)
        decay_time[np.flatnonzero(~bad)] = passage
        median = float(np.sort(passage)[(len(passage) - 1) // 2])
        rate = replace(
            rate,
            threshold=level,
            decayed=int(np.isfinite(passage).sum()),
            median_decay_time=median if math.isfinite(median) else None,
        )
        rate = _fit(rate, passage, time, method.fit_window, volume, remarks)
        _check_level(rate, good, time, method, remarks)
    rate = replace(rate, status="; ".join(remarks) or OK)
    return EnsembleAnalysis(rate, decay_time, survival_curve(decay_time, time))


def _choose_level(traces: Reals, time: Reals, method: Method, remarks: list[str]) -> float:
    if method.threshold is not None:
        return method.threshold
    window = max(1, round(method.crossing_window / time[1]))
    swing = round(method.oscillation / 2 / time[1])
    found = adaptive_threshold(traces, method.crossing_fraction, window, swing, method.stop_above)
    if not found.clear:
        remedy = "raise evolution.stop_above" if found.level < CEILING else "raise nbar"
        remarks.append(
            f"no level up to {found.level:g} is clear of the false vacuum's fluctuations: "
            f"{remedy} or set analysis.threshold"
        )
    return found.level


def _fit(
    rate: Rate,
    decay_time: Reals,
    time: Reals,
    fit_window: tuple[float, ...],
    volume: float,
    remarks: list[str],
) -> Rate:
    upper, lower = fit_window
    left = (rate.trajectories - rate.decayed) / rate.trajectories
    longer = "raise evolution.duration"
    if left > upper or not rate.decayed:
        remarks.append(
            f"run too short: {left:.0%} survive at t = {time[-1]:g} and the fit window starts at "
            f"{upper:.0%}: {longer} or lower nbar"
        )
        return rate
    window = find_window(decay_time, time, fit_window)
    # A single survivor is all that a small ensemble can show of 1%.
    cut_short = left > max(lower, 1 / rate.trajectories)
    more = longer if cut_short else "raise ensemble.trajectories"
    crowded = (upper - max(left, lower)) * rate.trajectories >= 2 * _FEWEST_DECAYS
    if crowded and (window is None or window.samples < _FEWEST_SAMPLES):
        remarks.append(
            "decay too fast: fewer than 3 samples in the fit window: lower "
            "evolution.sample_interval"
        )
        return rate
    if window is None or window.decays < _FEWEST_DECAYS or window.samples < _FEWEST_SAMPLES:
        remarks.append(
            f"too few decays in the fit window ({window.decays if window else 0}): {more}"
        )
        return rate

    gamma, error = fit_rate(decay_time, time, fit_window)
    p_value = exponential_p_value(decay_time, window, float(time[1]))
    if window.decays < _ENOUGH_DECAYS:
        remarks.append(
            f"few decays in the fit window ({window.decays}), so the error is rough: {more}"
        )
    elif cut_short:
        remarks.append(
            f"run too short to finish the fit window: {left:.1%} survive at t = {time[-1]:g}: "
            f"{longer}"
        )
    if p_value is not None and p_value < _SIGNIFICANCE:
        remarks.append(
            f"not exponential (p = {p_value:.1g}): gamma is an average over the fit window"
        )
    return replace(
        rate,
        gamma=gamma,
        gamma_error=error,
        gamma_per_volume=gamma / volume,
        gamma_per_volume_error=error / volume,
        fit_start=window.start,
        fit_end=window.end,
        exponential_p=p_value,
    )


def _check_level(
    rate: Rate, traces: Reals, time: Reals, method: Method, remarks: list[str]
) -> None:
    """A passage that never leads on to the ceiling, though it had the time, was no bubble."""
    ceiling = min(CEILING, method.stop_above)
    if rate.gamma is None or rate.threshold is None or rate.threshold >= ceiling:
        return
    early = first_passage(traces, time, rate.threshold) < time[-1] / 2
    false = np.count_nonzero(early & np.isinf(first_passage(traces, time, ceiling)))
    if false > max(3, 0.1 * rate.decayed):
        remarks.append(
            f"{false} trajectories pass the threshold but never reach {ceiling:g}: set a higher "
            "analysis.threshold, or raise evolution.duration"
        )
