"""One ensemble's traces, taken through threshold, survival and fit to a row of the table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from mpifvd.analysis.equal_times import with_hazard
from mpifvd.analysis.median import median_lifetime
from mpifvd.analysis.rates import exponential_p_value, find_window, fit_rate
from mpifvd.analysis.sample import Draws, Sample
from mpifvd.analysis.survival import Lifetimes, survival_curve
from mpifvd.analysis.table import NO_CLEAR_THRESHOLD, OK, Rate
from mpifvd.analysis.threshold import CEILING, adaptive_threshold, fluctuations
from mpifvd.analysis.traces import Traces
from mpifvd.arrays import Reals

_FEWEST_DECAYS = 8
_ENOUGH_DECAYS = 20
_FEWEST_SAMPLES = 3
_SIGNIFICANCE = 0.002
"""This is three sigma, so that a table of twenty exponential decays seldom raises a false alarm."""


@dataclass(frozen=True)
class Method:
    """The analysis settings for one ensemble, with every default filled in."""

    threshold: float | None = None
    """This level of ⟨cos⟩ counts as decay. If it is None, the traces decide."""
    crossing_fraction: float = 0.01
    crossing_window: float = 10 * math.pi
    oscillation: float = 10 * math.pi
    """The period of ⟨cos⟩ in the false vacuum."""
    fit_window: tuple[float, ...] = (0.5, 0.01)
    stop_above: float = 0.0
    time_window: tuple[float, ...] | None = None
    """The hazard is measured between these times. If it is None, they are those of the fit."""
    last_knot: float = 0.0
    """A protocol ends at this time, and no fit starts before it."""

    def first_sample(self, time: Reals) -> int:
        """Return the index of the first sample that a fit may use."""
        return int(np.searchsorted(time, self.last_knot * (1 - 1e-12)))


@dataclass(frozen=True, eq=False)
class EnsembleAnalysis:
    """An ensemble's row of the table, and the lifetimes that it rests on."""

    rate: Rate
    method: Method
    time: Reals
    survival: Reals
    lifetimes: Lifetimes
    decay_time: Reals
    """Each trajectory of the first file has its time: inf if it survived, NaN if it has none."""
    draws: Draws
    """The draw behind each lifetime."""


def analyse_ensemble(
    parts: Sequence[Traces],
    method: Method,
    settings: Mapping[str, Any],
    volume: float,
    cautions: Sequence[str] = (),
) -> EnsembleAnalysis:
    """Analyse one ensemble, whose trajectories may lie in several files.

    `settings` label the row, `volume` divides its rate, and `cautions` open its status.
    """
    sample, first = Sample.of(parts, method.stop_above), parts[0]
    time, remarks = sample.time, list(cautions)
    if sample.done < sample.planned:
        remarks.append(f"unfinished: {sample.done} of {sample.planned} trajectories are done")
    if sample.failed:
        remarks.append(
            f"the field went to NaN in {sample.failed} of the trajectories, which are left out: "
            "check the initial fields, and try a shorter step or double precision"
        )
    rate = Rate(settings, failed=sample.failed)
    advice = _Advice.of(sample, from_file=settings.get("state") == "file")
    decay_time = np.full(len(first.done), np.nan)
    lifetimes = Lifetimes(np.zeros(len(sample.finished)), sample.finished)
    survival = np.full(len(time), np.nan)
    if sample.kept.any():
        level = _choose_level(sample, method, advice, remarks)
        passages = sample.passages(level)
        decay_time[first.done] = np.where(sample.bad, np.nan, passages)[: first.done.sum()]
        lifetimes = sample.lifetimes(passages)
        survival = survival_curve(lifetimes, time)
        median = median_lifetime(survival, time, len(lifetimes)).value
        rate = replace(
            rate,
            trajectories=len(lifetimes),
            threshold=level,
            decayed=int(lifetimes.decayed.sum()),
            median_decay_time=None if math.isnan(median) else median,
        )
        rate = _fit(rate, lifetimes, time, method, volume, advice, remarks)
        _check_level(rate, sample, passages, method, remarks)
        first_sample = method.first_sample(time)
        rate = with_hazard(rate, lifetimes, time, method.time_window, remarks, first_sample)
    rate = replace(rate, status="; ".join(remarks) or OK)
    return EnsembleAnalysis(rate, method, time, survival, lifetimes, decay_time, sample.draws)


@dataclass(frozen=True)
class _Advice:
    """The remedies that would work for this ensemble."""

    watch_longer: str
    more_trajectories: str
    noisier: str
    quieter: str

    @classmethod
    def of(cls, sample: Sample, from_file: bool) -> Self:
        quieter = "give quieter fields" if from_file else "raise nbar"
        if sample.done < sample.planned:
            return cls("let the run finish", "let the run finish", "", quieter)
        if from_file:
            return cls("raise evolution.duration", "add fields to initial.file", "", quieter)
        return cls(
            "raise evolution.duration", "raise ensemble.trajectories", " or lower nbar", quieter
        )


def _choose_level(sample: Sample, method: Method, advice: _Advice, remarks: list[str]) -> float:
    if method.threshold is not None:
        return method.threshold
    interval, stop = sample.time[1], method.stop_above
    window = max(1, round(method.crossing_window / interval))
    swing = round(method.oscillation / 2 / interval)
    summary = sample.summarise(partial(fluctuations, window=window, swing=swing))
    found = adaptive_threshold(summary, method.crossing_fraction, stop)
    if found.capped:
        remarks.append(
            f"no level well below stop_above = {stop:g} {NO_CLEAR_THRESHOLD}: raise "
            "evolution.stop_above or set analysis.threshold"
        )
    elif not found.clear:
        remarks.append(
            f"no level up to {found.level:g} {NO_CLEAR_THRESHOLD}: {advice.quieter} or set "
            "analysis.threshold"
        )
    return found.level


def _fit(
    rate: Rate,
    lifetimes: Lifetimes,
    time: Reals,
    method: Method,
    volume: float,
    advice: _Advice,
    remarks: list[str],
) -> Rate:
    fit_window, first = method.fit_window, method.first_sample(time)
    upper, lower = fit_window
    survival = survival_curve(lifetimes, time)
    left, until = float(np.nanmin(survival)), time[np.isfinite(survival)][-1]
    no_fit = f"no fit after the protocol's last knot, at t = {method.last_knot:g}"
    instead = "or set analysis.time_window for a hazard during the protocol"
    if first and first > len(time) - _FEWEST_SAMPLES:
        remarks.append(f"{no_fit}: raise evolution.duration, {instead}")
        return rate
    if left > upper or not rate.decayed:
        remarks.append(
            f"run too short: {left:.0%} survive at t = {until:g} and the fit window starts at "
            f"{upper:.0%}: {advice.watch_longer}{advice.noisier}"
        )
        return rate
    window = find_window(lifetimes, time, fit_window, first)
    if first and not survival[first] > upper:
        upper = left if math.isnan(survival[first]) else float(survival[first])
        if (upper - lower) * rate.trajectories < _FEWEST_DECAYS:
            remarks.append(
                f"{no_fit}, when {upper:.1%} survive: end the protocol sooner, {advice.quieter}, "
                + instead
            )
            return rate
    # A single survivor is all that a small ensemble can show of 1%.
    cut_short = left > max(lower, 1 / rate.trajectories)
    more = advice.watch_longer if cut_short else advice.more_trajectories
    enough_decays = (upper - max(left, lower)) * rate.decayed / (1 - left) >= 2 * _FEWEST_DECAYS
    if enough_decays and (window is None or window.samples < _FEWEST_SAMPLES):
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

    gamma, error = fit_rate(lifetimes, time, fit_window, first)
    p_value = exponential_p_value(lifetimes, window, float(time[1]))
    if window.decays < _ENOUGH_DECAYS:
        remarks.append(
            f"few decays in the fit window ({window.decays}), so the error is rough: {more}"
        )
    elif cut_short:
        remarks.append(
            f"run too short to finish the fit window: {left:.1%} survive at t = {until:g}: "
            f"{advice.watch_longer}"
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
    rate: Rate, sample: Sample, passages: Reals, method: Method, remarks: list[str]
) -> None:
    """Remark on early passages that never go on to the ceiling, since those were no bubbles."""
    ceiling = min(CEILING, method.stop_above)
    if rate.gamma is None or rate.threshold is None or rate.threshold >= ceiling:
        return
    early = passages[sample.kept] < sample.last_time / 2
    false = np.count_nonzero(early & ~sample.reached_ceiling)
    if false > max(3, 0.1 * rate.decayed):
        remarks.append(
            f"{false} trajectories pass the threshold but never reach {ceiling:g}: set a higher "
            "analysis.threshold, or raise evolution.duration"
        )
