"""The rate against each scanned setting other than n̄, the state and the temperature."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.comparison import RateComparison, Ratio
from mpifvd.parameters.reference import axis_label, label_of
from mpifvd.parameters.values import LEADING_COLUMNS
from mpifvd.report.ensembles import describe, differing, quoted, scans_of, theory, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure
from mpifvd.results.measure import compare
from mpifvd.results.measurements import Measurements
from mpifvd.semiclassical.rates import classical_rate

NAMES = ("scan",)


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    keys = [key for key in differing(found) if key not in LEADING_COLUMNS]
    if not keys or not any(quoted(ensemble.rate)[0] > 0 for ensemble in found):
        return
    shifts = _shifts(found) if found[0].result.parameters.ensemble.shared_noise else {}
    for key in keys:
        yield _figure(key, found, shifts)


def _shifts(found: Sequence[Measurements]) -> dict[Measurements, RateComparison]:
    """Each ensemble against the first of its n̄, state and temperature."""
    firsts: dict[tuple[Any, ...], Measurements] = {}
    shifts = {}
    for ensemble in found:
        first = firsts.setdefault(tuple(ensemble.settings[k] for k in LEADING_COLUMNS), ensemble)
        shifts[ensemble] = compare(ensemble, first)
    return shifts


def _figure(
    key: str, found: Sequence[Measurements], shifts: Mapping[Measurements, RateComparison]
) -> ReportFigure:
    figure, axes = new_figure(3 if shifts else 1, sharex=True)
    scanned, scans = differing(found), scans_of(key, found)
    for scan, colour, marker in zip(scans, COLOURS, MARKERS, strict=False):
        x = [ensemble.settings[key] for ensemble in scan]
        label = describe(scan[0].settings, [other for other in scanned if other != key])
        points = [[quoted(ensemble.rate) for ensemble in scan]]
        if shifts:
            points.append([_percent(shifts[ensemble].gamma) for ensemble in scan])
            points.append([_percent(shifts[ensemble].median) for ensemble in scan])
        for panel, values in zip(axes, points, strict=True):
            y, error = zip(*values, strict=True)
            panel.errorbar(
                x, y, error, color=colour, marker=marker, ms=4, lw=1, ls=":", capsize=2, label=label
            )
        cases = (ensemble.stored.case for ensemble in scan)
        ln_gamma = [theory(classical_rate, case)[0] if case.bath else np.nan for case in cases]
        axes[0].plot(x, np.exp(np.minimum(ln_gamma, 700)), "--", color=colour, lw=1)
    titles = ("Γ [c/ξ]", "change in Γ [%]", "change in median time [%]")
    for panel, title in zip(axes, titles, strict=False):
        panel.set(xlabel=axis_label(key), ylabel=title)
        panel.locator_params(axis="x", nbins=5)
    low, high = axes[0].get_ylim()
    if high > 10 * low:
        axes[0].set_yscale("log")
    for panel in axes[1:]:
        panel.axhline(0, color="0.7", lw=0.8, zorder=0)
    add_legend(figure, axes[0])

    caption = "The decay rate, with one-sigma errors. Dotted lines only join the points."
    if any(ensemble.rate.quoted == "hazard" for ensemble in found):
        caption += (
            " In a bath Γ is the hazard, though any change in Γ is that of the fitted slope. A "
            "dashed line is the one-loop rate of the same classical field, with nothing fitted."
        )
    if shifts:
        first = describe(found[0].settings, [k for k in scanned if k not in LEADING_COLUMNS])
        caption += (
            f" Changes are measured from the first ensemble ({first}) of the same n̄, state "
            "and temperature. The ensembles share their noise, so these errors come from "
            "resampling pairs of trajectories."
        )
    if len(scans) > len(COLOURS):
        caption += f" The first {len(COLOURS)} of {len(scans)} series are drawn."
    rows = [_row(ensemble, scanned, shifts.get(ensemble)) for scan in scans for ensemble in scan]
    title = titled(f"Decay rate against {label_of(key)}", found)
    return ReportFigure(f"scan-{key.replace('_', '-')}", title, caption, figure, rows)


def _percent(ratio: Ratio) -> tuple[float, float]:
    return 100 * (ratio.value - 1), 100 * ratio.error


def _row(
    ensemble: Measurements, scanned: Sequence[str], shifts: RateComparison | None
) -> dict[str, Any]:
    row = {
        "ensemble": describe(ensemble.settings, scanned),
        "Γ [c/ξ]": quoted(ensemble.rate),
        "median time [ξ/c]": ensemble.rate.median_decay_time,
    }
    if shifts:
        row["change in Γ [%]"] = _percent(shifts.gamma)
        row["change in median [%]"] = _percent(shifts.median)
    return row
