"""One ensemble's traces, taken through threshold, survival and fit to a row of the table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from mpifvd.analysis.equal_times import with_hazard
from mpifvd.analysis.median import median_lifetime
from mpifvd.analysis.rates import (
    ENOUGH_DECAYS,
    SIGNIFICANCE,
    exponential_p_value,
    find_window,
    fit_rate,
)
from mpifvd.analysis.sample import Draws, Sample
from mpifvd.analysis.survival import Lifetimes, survival_curve
from mpifvd.analysis.table import UNCLEAR_THRESHOLD, Rate
from mpifvd.analysis.threshold import CEILING, adaptive_threshold, fluctuations
from mpifvd.analysis.traces import Traces
from mpifvd.analysis.warming import warming_of
from mpifvd.arrays import Reals
from mpifvd.findings import Amount, Finding
from mpifvd.parameters.states import FILE
from mpifvd.physics.case import Case
from mpifvd.physics.order import order_of
from mpifvd.units import Units

_FEWEST_DECAYS = 8
_FEWEST_SAMPLES = 3


@dataclass(frozen=True)
class Method:
    """The analysis settings for one ensemble, with every default filled in."""

    threshold: float | None = None
    """This level of the order parameter counts as decay. If it is None, the traces decide."""
    crossing_fraction: float = 0.01
    crossing_window: float = 10 * math.pi
    oscillation: float = 10 * math.pi
    """The order parameter has this period in the false vacuum."""
    resting: float = -1.0
    """The order parameter has this value in a false vacuum with no fluctuations."""
    decays: bool = True
    """Whether there is a false vacuum, whose decay the order parameter would show."""
    fit_window: tuple[float, ...] = (0.5, 0.01)
    stop_above: float = 0.0
    time_window: tuple[float, ...] | None = None
    """The hazard is measured between these times. If it is None, they are those of the fit."""
    last_knot: float = 0.0
    """A protocol ends at this time, and no fit starts before it."""
    quoted: str = "gamma"
    """The status judges this column. A bath's rate is steady, and so it is "hazard" there."""

    @classmethod
    def of(cls, case: Case) -> Self:
        analysis, order = case.parameters.analysis, order_of(case)
        oscillation = order.period or cls.oscillation
        return cls(
            threshold=None if analysis.threshold == "adaptive" else analysis.threshold,
            crossing_fraction=analysis.crossing_fraction,
            crossing_window=analysis.crossing_window or oscillation,
            oscillation=oscillation,
            resting=order.resting,
            decays=order.decays,
            fit_window=analysis.fit_window or case.initial_state.fit_window,
            stop_above=case.schedule.stop_above,
            time_window=analysis.time_window,
            last_knot=case.protocol.end if case.protocol else 0.0,
            quoted="hazard" if case.bath else "gamma",
        )

    @property
    def settled(self) -> float:
        """Warming counts from the end of a protocol, and of any time that a bath has to settle."""
        waits = self.time_window[0] if self.time_window and self.quoted == "hazard" else 0.0
        return max(self.last_knot, waits)

    def first_sample(self, time: Reals) -> int:
        """Return the index of the first sample that a fit may use."""
        return int(np.searchsorted(time, self.last_knot * (1 - 1e-12)))


@dataclass(frozen=True, eq=False)
class Analysis:
    """An ensemble's row of the table, and the lifetimes that it rests on."""

    rate: Rate
    method: Method
    time: Reals
    decay_time: Reals
    """Each trajectory of the first file has its time: inf if it survived, NaN if it has none."""
    lifetimes: Lifetimes = field(default=Lifetimes(np.empty(0), np.empty(0, bool)), kw_only=True)
    """These are a fair sample, so there are none in a kind of study that has no such thing."""
    draws: Draws | None = field(default=None, kw_only=True)
    """The draw behind each lifetime."""
    units: Units | None = field(default=None, kw_only=True)
    """These are the laboratory's, if the study has them."""

    @cached_property
    def survival(self) -> Reals:
        return survival_curve(self.lifetimes, self.time)


def analyse_ensemble(
    parts: Sequence[Traces],
    method: Method,
    settings: Mapping[str, Any],
    volume: float,
) -> Analysis:
    """Analyse one ensemble, whose trajectories may lie in several files.

    `settings` label the row, and `volume` divides its rate.
    """
    sample, first = Sample.of(parts, method.stop_above), parts[0]
    time, findings = sample.time, []
    if sample.done < sample.planned:
        progress = f"unfinished: {sample.done} of {sample.planned} trajectories are done"
        findings.append(Finding("unfinished", progress))
    if sample.failed:
        findings.append(
            Finding(
                "went-to-nan",
                f"the field went to NaN in {sample.failed} of the trajectories, which are left "
                "out: check the initial fields, and try a shorter step or double precision",
            )
        )
    rate = Rate(settings, failed=sample.failed, quoted=method.quoted)
    advice = _Advice.of(sample, from_file=settings.get("state") == FILE)
    decay_time = np.full(len(first.done), np.nan)
    if not sample.kept.any():
        return Analysis(rate.with_findings(findings), method, time, decay_time)
    can_decay = method.decays or method.threshold is not None
    level, unclear = _choose_level(sample, method, advice) if can_decay else (math.inf, [])
    passages = sample.passages(level)
    decay_time[first.done] = np.where(sample.bad, np.nan, passages)[: first.done.sum()]
    lifetimes = sample.lifetimes(passages)
    rate = replace(rate, trajectories=len(lifetimes))
    if not can_decay:
        words = "no rate: this background has no decay for this order parameter to show"
        rate = rate.with_findings([*findings, Finding("no-false-vacuum", words)])
        return Analysis(rate, method, time, decay_time, lifetimes=lifetimes, draws=sample.draws)
    survival = survival_curve(lifetimes, time)
    median = median_lifetime(survival, time, len(lifetimes)).value
    rate = replace(
        rate,
        threshold=level,
        decayed=int(lifetimes.decayed.sum()),
        median_decay_time=None if math.isnan(median) else median,
    )
    rate, of_fit = _fit(rate, lifetimes, time, method, volume, advice)
    more = advice.more_trajectories if lifetimes.decayed.all() else advice.watch_longer
    rate, of_hazard = with_hazard(
        rate, lifetimes, time, method.time_window, method.first_sample(time), more
    )
    if method.quoted == "hazard" and rate.hazard is not None:
        of_fit = []
    warming, of_warming = warming_of(
        sample, passages[sample.kept], level, method.resting, (method.settled, method.oscillation)
    )
    findings += [
        *unclear,
        *of_fit,
        *_false_passages(rate, sample, passages, method),
        *of_hazard,
        *(of_warming if rate.decayed else []),
    ]
    rate = replace(rate, warming=warming).with_findings(findings)
    return Analysis(rate, method, time, decay_time, lifetimes=lifetimes, draws=sample.draws)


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


def _choose_level(sample: Sample, method: Method, advice: _Advice) -> tuple[float, list[Finding]]:
    if method.threshold is not None:
        return method.threshold, []
    interval, stop = sample.time[1], method.stop_above
    window = max(1, round(method.crossing_window / interval))
    swing = round(method.oscillation / 2 / interval)
    summary = sample.summarise(partial(fluctuations, window=window, swing=swing))
    found = adaptive_threshold(summary, method.crossing_fraction, stop, method.resting)
    if found.capped:
        levels, remedy = f"well below stop_above = {stop:g}", "raise evolution.stop_above"
    elif not found.clear:
        levels, remedy = f"up to {found.level:g}", advice.quieter
    else:
        return found.level, []
    words = (
        f"no level {levels} is clear of the false vacuum's fluctuations: {remedy} or set "
        "analysis.threshold"
    )
    return found.level, [Finding(UNCLEAR_THRESHOLD, words)]


def _fit(
    rate: Rate, lifetimes: Lifetimes, time: Reals, method: Method, volume: float, advice: _Advice
) -> tuple[Rate, list[Finding]]:
    def no_fit(code: str, *parts: str | Amount) -> tuple[Rate, list[Finding]]:
        return rate, [Finding(code, *parts)]

    fit_window, first = method.fit_window, method.first_sample(time)
    upper, lower = fit_window
    survival = survival_curve(lifetimes, time)
    left, until = float(np.nanmin(survival)), Amount(time[np.isfinite(survival)][-1])
    after_protocol = ("no fit after the protocol's last knot, at t = ", Amount(method.last_knot))
    instead = "or set analysis.time_window for a hazard during the protocol"
    if first and first > len(time) - _FEWEST_SAMPLES:
        return no_fit("long-protocol", *after_protocol, f": raise evolution.duration, {instead}")
    if left > upper or not rate.decayed:
        return no_fit(
            "run-too-short",
            *(f"run too short: {left:.0%} survive at t = ", until),
            f" and the fit window starts at {upper:.0%}: {advice.watch_longer}{advice.noisier}",
        )
    window = find_window(lifetimes, time, fit_window, first)
    if first and not survival[first] > upper:
        upper = left if math.isnan(survival[first]) else float(survival[first])
        if (upper - lower) * rate.trajectories < _FEWEST_DECAYS:
            return no_fit(
                "long-protocol",
                *after_protocol,
                f", when {upper:.1%} survive: end the protocol sooner, {advice.quieter}, {instead}",
            )
    # A single survivor is all that a small ensemble can show of 1%.
    cut_short = left > max(lower, 1 / rate.trajectories)
    more = advice.watch_longer if cut_short else advice.more_trajectories
    enough_decays = (upper - max(left, lower)) * rate.decayed / (1 - left) >= 2 * _FEWEST_DECAYS
    if enough_decays and (window is None or window.samples < _FEWEST_SAMPLES):
        return no_fit(
            "decay-too-fast",
            "decay too fast: fewer than 3 samples in the fit window: lower "
            "evolution.sample_interval",
        )
    if window is None or window.decays < _FEWEST_DECAYS or window.samples < _FEWEST_SAMPLES:
        count = window.decays if window else 0
        return no_fit("too-few-decays", f"too few decays in the fit window ({count}): {more}")

    gamma, error = fit_rate(lifetimes, time, fit_window, first)
    p_value = exponential_p_value(lifetimes, window, float(time[1]))
    findings = []
    if window.decays < ENOUGH_DECAYS:
        words = f"few decays in the fit window ({window.decays}), so the error is rough: {more}"
        findings.append(Finding("few-decays", words))
    elif cut_short:
        words = f"run too short to finish the fit window: {left:.1%} survive at t = "
        findings.append(Finding("window-unfinished", words, until, f": {advice.watch_longer}"))
    if p_value is not None and p_value < SIGNIFICANCE:
        words = f"not exponential (p = {p_value:.1g}): gamma is an average over the fit window"
        findings.append(Finding("not-exponential", words))
    fitted = replace(
        rate,
        gamma=gamma,
        gamma_error=error,
        gamma_per_volume=gamma / volume,
        gamma_per_volume_error=error / volume,
        fit_start=window.start,
        fit_end=window.end,
        exponential_p=p_value,
    )
    return fitted, findings


def _false_passages(
    rate: Rate, sample: Sample, passages: Reals, method: Method
) -> Iterator[Finding]:
    """Remark on early passages that never go on to the ceiling, since those were no bubbles."""
    ceiling = min(CEILING, method.stop_above)
    if not getattr(rate, rate.quoted) or rate.threshold is None or rate.threshold >= ceiling:
        return
    early = passages[sample.kept] < sample.last_time / 2
    false = np.count_nonzero(early & ~sample.reached_ceiling)
    if false > max(3, 0.1 * rate.decayed):
        yield Finding(
            "false-passages",
            f"{false} trajectories pass the threshold but never reach {ceiling:g}: set a higher "
            "analysis.threshold, or raise evolution.duration",
        )
