"""Γ/V against n̄, from all the files together."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.table import Slope, against_nbar
from mpifvd.report.cells import Rows
from mpifvd.report.ensembles import density_scans, describe, differing, telling
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import rate_per_volume_unit
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure
from mpifvd.results.measure import compare, slope_of
from mpifvd.results.measurements import Measurements

Scan = Sequence[Measurements]


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    every = density_scans(found, "gamma")
    long = [scan for scan in every if len(scan) > 1]
    shown = [s for s in every if len(s) > 1 or any(_other_state(s, other) for other in long)]
    for dimensions in sorted({scan[0].lattice.dimensions for scan in shown}):
        alike = [scan for scan in shown if scan[0].lattice.dimensions == dimensions]
        for start in range(0, len(alike), len(COLOURS)):
            yield _figure(alike[start : start + len(COLOURS)], telling(shown), dimensions)


def _other_state(one: Scan, other: Scan) -> bool:
    return set(differing([one[0], other[0]])) - {"nbar"} == {"state"}


def state_comparison(found: Sequence[Measurements]) -> Rows:
    """Tabulate each other state's rate and median lifetime against the vacuum's."""
    every = density_scans(found, "gamma")
    vacua = [scan for scan in every if scan[0].rate.state == "vacuum"]
    pairs = [(scan, vacuum) for scan in every for vacuum in vacua if _other_state(scan, vacuum)]
    keys, rows = telling([scan for scan, _ in pairs]), []
    for scan, vacuum in pairs:
        references = {ensemble.rate.nbar: ensemble for ensemble in vacuum}
        for ensemble in scan:
            if reference := references.get(ensemble.rate.nbar):
                ratio = compare(ensemble, reference).gamma
                rows.append(
                    {
                        "ensemble": describe(ensemble.settings, keys),
                        "n̄": ensemble.rate.nbar,
                        "Γ over the vacuum's": (ratio.value, ratio.error),
                        "p of equal rates": ratio.p_value,
                        "median decay time [ξ/c]": ensemble.rate.median_decay_time,
                        "the vacuum's [ξ/c]": reference.rate.median_decay_time,
                    }
                )
    return rows


def instanton_slope(scan: Scan) -> float | None:
    """Return d ln Γ/dn̄ of the bare instanton, where there is one."""
    bounce = scan[0].bounce
    return -bounce.action_per_nbar * scan[0].stored.case.filling if bounce else None


def plot_scan(axes: Any, scan: Scan, label: str, colour: str, marker: str) -> Slope | None:
    """Draw a scan's points, open where they have a remark, and its fit, which is returned."""
    rates = [ensemble.rate for ensemble in scan]
    nbar, value, error = np.array(
        [(rate.nbar, *found[1:]) for rate in rates if (found := against_nbar(rate))]
    ).T
    trusted = np.array([not rate.findings for rate in rates])
    axes.errorbar(nbar, value, error, fmt="none", color=colour, lw=1, capsize=2)
    look = {"marker": marker, "color": colour, "ls": "none", "ms": 4.5}
    axes.plot(nbar[trusted], value[trusted], label=label, **look)
    axes.plot(nbar[~trusted], value[~trusted], mfc="white", **look)
    if fit := slope_of(scan):
        axes.plot(nbar, np.exp(fit.intercept + fit.slope * nbar), "--", color=colour, lw=1)
    return fit


def _figure(shown: Sequence[Scan], keys: Sequence[str], dimensions: int) -> ReportFigure:
    figure, (axes,) = new_figure(inches=(4.4, 3.5))
    rows = []
    for scan, colour, marker in zip(shown, COLOURS, MARKERS, strict=False):
        label = describe(scan[0].settings, keys)
        if fit := plot_scan(axes, scan, label, colour, marker):
            rows.append(
                {
                    "series": label,
                    "points": fit.points,
                    "slope of ln(Γ/V) in n̄": (fit.slope, fit.slope_error),
                    "χ²": round(fit.chi_squared, 1),
                    "degrees of freedom": fit.points - 2,
                    "the instanton's slope": instanton_slope(scan),
                }
            )
    axes.set(
        xlabel=r"density $\bar n$",
        ylabel=rf"$\Gamma/V$ [{rate_per_volume_unit(dimensions)}]",
        yscale="log",
    )
    add_legend(figure, axes)
    caption = (
        "The decay rate per volume, with one-sigma bootstrap errors. An open symbol has a remark "
        "in the status column of its table below. Dashed lines are fits of ln(Γ/V) = a + b n̄, "
        "which is the form that an instanton predicts. A χ² far above the degrees of freedom says "
        "that the points do not lie on a line, and the slope's error is widened to match. The "
        "instanton is that of the bare Klein-Gordon potential at zero temperature. It is far "
        "steeper, because these decays come from truncated Wigner's heating. A rate with no "
        "clear threshold stays out of the fit. Ensembles that differ only in seed, size or "
        "duration are pooled, and no draw counts twice. Those in a bath have a figure of their own."
    )
    return ReportFigure("rates", "Decay rate against density", caption, figure, rows)
