"""The steady rate in a thermal bath, from all the files together, beside the theory's."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.findings import status_text
from mpifvd.report.ensembles import describe, differing, quoted, spread_out, theory
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import IN_USE, rate_per_volume_unit, volume_unit
from mpifvd.report.style import COLOURS, MARKERS, new_figure, shades
from mpifvd.results.measurements import Measurements
from mpifvd.semiclassical.rates import classical_rate

_AXES = {
    "temperature": r"$1/\bar T$ [1/gn]",
    "damping": r"damping $\eta$",
    "nbar": r"density $\bar n$",
    "length": "volume $V$ [{}]",
}
_FOLLOWS = {"length": ("sites", "time_window")}
"""These labels may change along a series, since a longer ring needs other values of them."""
_TIME_BINS = 6


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    """Draw a figure for each number of dimensions in which an ensemble has decays in a bath."""
    heated = [
        e for e in found if e.rate.quoted == "hazard" and e.rate.hazard and e.rate.temperature
    ]
    for dimensions in sorted({ensemble.lattice.dimensions for ensemble in heated}):
        yield _figure([e for e in heated if e.lattice.dimensions == dimensions], dimensions)


def _volume(ensemble: Measurements) -> float:
    return float(ensemble.stored.attributes["volume"])


def _per_volume(ensemble: Measurements) -> Reals:
    return np.asarray(np.divide(quoted(ensemble.rate), _volume(ensemble)))


def _theory(ensemble: Measurements, **changes: Any) -> tuple[float, str]:
    """Return the classical one-loop rate per volume, or NaN if there is none, and its status."""
    ln_gamma, findings = theory(classical_rate, ensemble.stored.case, **changes)
    rate = math.exp(min(ln_gamma, 700)) / _volume(ensemble)
    return rate, status_text(findings, IN_USE.get())


def _series(key: str, points: Sequence[Measurements]) -> list[list[Measurements]]:
    """Group the points that differ in this label alone, and leave out those that stand alone."""
    groups, free = defaultdict(list), (key, *_FOLLOWS.get(key, ()))
    for point in points:
        groups[tuple(item for item in point.settings.items() if item[0] not in free)].append(point)
    return [group for group in groups.values() if len({p.settings.get(key) for p in group}) > 1]


def _figure(points: Sequence[Measurements], dimensions: int) -> ReportFigure:
    scans = {key: series for key in _AXES if (series := _series(key, points))}
    figure, panels = (
        new_figure(len(scans) // 2 + 1, 2) if len(scans) > 2 else new_figure(len(scans) + 1)
    )
    for spare in panels[len(scans) : -1]:
        spare.remove()
    unit = rate_per_volume_unit(dimensions)
    for axes, (key, series) in zip(panels, scans.items(), strict=False):
        _draw_scan(axes, key, series)
        axes.set(xlabel=_AXES[key].format(volume_unit(dimensions)), ylabel=f"hazard$/V$ [{unit}]")
    differ = differing(points)
    keys = [key for key in differ if "length" not in differ or key not in _FOLLOWS["length"]]
    _draw_history(panels[-1], points)
    caption = (
        "The hazard is the number of decays over the time at risk, with its one-sigma error. A "
        "dashed line is the one-loop theory's rate for this very field, with nothing fitted. "
        "The last panel has the rate against time within each hazard's window, over the "
        "hazard: a steady rate stays at 1. A small p means an unsteady rate in the fit's window."
    )
    rows = []
    for point in points:
        rate, (expected, status) = point.rate, _theory(point)
        rows.append(
            {
                "ensemble": describe(point.settings, keys or ["temperature", "damping"]),
                "hazard [c/ξ]": (rate.hazard, rate.hazard_error),
                f"hazard/V [{unit}]": tuple(_per_volume(point)),
                "over the theory's": tuple(_per_volume(point) / expected) if expected > 0 else None,
                "p of exponential": rate.exponential_p,
                "the theory's status": status,
            }
        )
    return ReportFigure("bath", "Decay rate in a thermal bath", caption, figure, rows)


def _draw_scan(axes: Any, key: str, every: Sequence[Sequence[Measurements]]) -> None:
    others = [k for k in differing(series[0] for series in every) if k != key]
    for series, colour, marker in zip(every, COLOURS, MARKERS, strict=False):
        values = np.array([_volume(p) if key == "length" else p.settings[key] for p in series])
        dense = np.geomspace(values.min(), values.max(), 12)
        line = [_theory(series[0], **({} if key == "length" else {key: v}))[0] for v in dense]
        x, smooth = (1 / values, 1 / dense) if key == "temperature" else (values, dense)
        rate, error = np.transpose([_per_volume(point) for point in series])
        label = describe(series[0].settings, others)
        axes.errorbar(x, rate, error, fmt=marker, color=colour, ms=4, capsize=2, label=label)
        axes.plot(smooth, line, "--", color=colour, lw=1)
    if key == "length":
        axes.set(xscale="log", ylim=(0, 1.1 * axes.get_ylim()[1]))
        ticks = sorted({_volume(point) for series in every for point in series})
        axes.set_xticks(ticks)
        axes.xaxis.set_major_formatter("{x:.4g}")
        axes.set_xticks([], minor=True)
    else:
        axes.set(xscale="log" if key == "damping" else "linear", yscale="log")
    if others:
        axes.legend(frameon=False, fontsize="x-small")


def _draw_history(axes: Any, points: Sequence[Measurements]) -> None:
    shown = spread_out(points)
    for ensemble, colour in zip(shown, shades(len(shown)), strict=True):
        rate, bins = ensemble.rate, ensemble.hazard(_TIME_BINS)
        middle = (bins.edges[:-1] + bins.edges[1:]) / 2
        start, end, mean = np.array([rate.hazard_start, rate.hazard_end, rate.hazard], float)
        inside = (bins.edges[:-1] >= start) & (bins.edges[1:] <= end)
        value, error = (part[inside] / mean for part in (bins.rate, bins.error))
        axes.errorbar(middle[inside], value, error, fmt="o-", color=colour, ms=3, lw=0.7)
    axes.axhline(1, color="0.5", ls=":")
    axes.set(xlabel="$t$ [ξ/c]", ylabel="rate over the hazard", ylim=(0, 2))
