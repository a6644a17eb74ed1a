"""Survival curves with their fits, and the decay rate as a function of time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.survival import Hazard
from mpifvd.arrays import Reals
from mpifvd.report.ensembles import MOST_CURVES, MOST_FIGURES, names, scans_of, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements

_FEWEST_DECAYS = 32


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    found = [ensemble for ensemble in ensembles if ensemble.rate.decayed > 1]
    if not found:
        return
    groups = [found]
    if len(found) > MOST_CURVES:
        groups = min((scans_of(key, found) for key in found[0].settings), key=len)
    for group in groups[:MOST_FIGURES]:
        yield _figure(spread_out(group), ensembles[0].result.time)


def _figure(found: Sequence[Measurements], time: Reals) -> ReportFigure:
    hazards = {ensemble: bins for ensemble in found if (bins := _hazard(ensemble))}
    figure, panels = new_figure(2 if hazards else 1)
    curves, rates = panels[0], panels[-1]
    rows, last = [], time[1]
    left = min((bins.edges[1] / 3 for bins in hazards.values()), default=0.0)
    for ensemble, name, colour in zip(found, names(found), shades(len(found)), strict=True):
        last = max(last, ensemble.analysis.lifetimes.end.max())
        curves.step(time, ensemble.survival, where="post", color=colour, lw=1.2, label=name)
        _draw_fit(curves, ensemble, time)
        if bins := hazards.get(ensemble):
            low, high = bins.rate - bins.error, bins.rate + bins.error
            edges = np.maximum(bins.edges, left)
            rates.stairs(bins.rate, edges, baseline=None, color=colour, lw=1.2)
            rates.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.25, lw=0)
            rows.append(
                {
                    "ensemble": name,
                    "Γ in the first bin [c/ξ]": (bins.rate[0], bins.error[0]),
                    "until t [ξ/c]": bins.edges[1],
                    "Γ in the last bin [c/ξ]": (bins.rate[-1], bins.error[-1]),
                    "from t [ξ/c]": bins.edges[-2],
                    "fitted Γ [c/ξ]": (ensemble.rate.gamma, ensemble.rate.gamma_error),
                }
            )
    for window in {e.analysis.method.fit_window for e in found}:
        curves.axhspan(*window, color="black", alpha=0.07, lw=0)
    fewest = 0.7 / max(ensemble.rate.trajectories for ensemble in found)
    label = "time $t$ [ξ/c]"
    curves.set(xlabel=label, ylabel="survival", yscale="log", ylim=(fewest, 1.3), xlim=(0, last))
    add_legend(figure, curves)
    caption = (
        "The fraction not yet decayed. Where a dashed line could be fitted to survival in the "
        "grey band, Γ is its slope."
    )
    if hazards:
        rates.set(xlabel=label, ylabel=r"$\Gamma(t)$ [c/ξ]", xscale="log", yscale="log")
        rates.set_xlim(left, None)
        caption += (
            " Right: decays over time at risk, in bins that hold equally many decays, with a "
            "one-sigma band; the first bin starts at t = 0. Exponential decay is flat here. Where "
            "the curve is not, the fitted Γ is an average that depends on the fit window."
        )
    return ReportFigure("survival", titled("Survival", found), caption, figure, rows)


def _draw_fit(axes: Any, ensemble: Measurements, time: Reals) -> None:
    rate = ensemble.rate
    if rate.gamma is None or rate.fit_start is None or rate.fit_end is None:
        return
    inside = (time >= rate.fit_start) & (time <= rate.fit_end)
    height = np.mean(np.log(ensemble.survival[inside]) + rate.gamma * time[inside])
    ends = np.array([rate.fit_start, rate.fit_end])
    axes.plot(ends, np.exp(height - rate.gamma * ends), "--", color="black", lw=0.8, zorder=3)


def _hazard(ensemble: Measurements) -> Hazard | None:
    """Return Γ(t) if there are enough decays to draw it."""
    if ensemble.rate.decayed < _FEWEST_DECAYS:
        return None
    bins = ensemble.hazard()
    return bins if len(bins.decays) and bins.decays.min() > 1 else None
