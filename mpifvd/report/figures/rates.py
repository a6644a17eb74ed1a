"""Γ/V against n̄, from all the files together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpifvd.analysis.comparison import compare, rate_table
from mpifvd.analysis.ensemble import Analysis
from mpifvd.analysis.table import Slope, against_nbar
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.ensembles import describe
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure
from mpifvd.results.analyse import analyse_sources
from mpifvd.results.measurements import Measurements
from mpifvd.results.pooling import pools_of
from mpifvd.store.sources import Source
from mpifvd.tables.settings import all_but, varying


@dataclass(frozen=True)
class Series:
    """Rates that differ in n̄ alone, in its rising order."""

    conditions: Mapping[str, Any]
    points: Sequence[Analysis]
    example: Measurements
    """One of the ensembles, for the physics that they share."""

    @cached_property
    def fit(self) -> Slope | None:
        return next(iter(rate_table(self.points).slopes), None)

    def differs_only_in_state(self, other: "Series") -> bool:
        return varying([self.conditions, other.conditions]) == ["state"]


def gather(found: Sequence[Measurements]) -> list[Series]:
    """The series of all the files, with their ensembles pooled as `analyse` pools them."""
    measured = {Source(e.result, e.stored, e.result.parameters): e for e in found}
    groups: dict[tuple[Any, ...], list[tuple[Analysis, Measurements]]] = defaultdict(list)
    for sources, labels in pools_of(measured):
        first = measured[sources[0]]
        point = analyse_sources(sources) if len(sources) > 1 else first.analysis
        if against_nbar(point.rate):
            groups[all_but("nbar", labels)].append((point, first))
    return [
        Series(dict(key), sorted((p for p, _ in pairs), key=lambda p: p.rate.nbar), pairs[0][1])
        for key, pairs in groups.items()
    ]


def figures(every: Sequence[Series]) -> Iterator[ReportFigure]:
    long = [series for series in every if len(series.points) > 1]
    shown = [s for s in every if len(s.points) > 1 or any(map(s.differs_only_in_state, long))]
    keys = list(dict.fromkeys(["state", *varying([series.conditions for series in shown])]))
    for dimensions in sorted({series.example.lattice.dimensions for series in shown}):
        alike = [series for series in shown if series.example.lattice.dimensions == dimensions]
        for start in range(0, len(alike), len(COLOURS)):
            yield _figure(alike[start : start + len(COLOURS)], keys, dimensions)


def state_comparison(every: Sequence[Series]) -> dict[str, list[Any]]:
    """Each other state's rate and median lifetime over the vacuum's under the same conditions."""
    vacua = [series for series in every if series.conditions["state"] == "vacuum"]
    pairs = [(s, vacuum) for s in every for vacuum in vacua if s.differs_only_in_state(vacuum)]
    keys = [key for key in varying([s.conditions for s, _ in pairs]) if key != "state"]
    rows = []
    for series, vacuum in pairs:
        references = {point.rate.nbar: point for point in vacuum.points}
        for point in series.points:
            if reference := references.get(point.rate.nbar):
                ratio = compare(point, reference).gamma
                rows.append(
                    {
                        "ensemble": describe(series.conditions, ["state", *keys]),
                        "n̄": point.rate.nbar,
                        "Γ over the vacuum's": with_error(ratio.value, ratio.error),
                        "p of equal rates": ratio.p_value,
                        "median decay time": point.rate.median_decay_time,
                        "the vacuum's": reference.rate.median_decay_time,
                    }
                )
    return by_column(rows)


def plot_series(axes: Any, series: Series, label: str, colour: str, marker: str) -> None:
    """Draw a series' points, of which those with a remark are open, and its fitted line."""
    rates = [point.rate for point in series.points]
    nbar, value, error = np.array(
        [(rate.nbar, *found[1:]) for rate in rates if (found := against_nbar(rate))]
    ).T
    trusted = np.array([not rate.findings for rate in rates])
    axes.errorbar(nbar, value, error, fmt="none", color=colour, lw=1, capsize=2)
    look = {"marker": marker, "color": colour, "ls": "none", "ms": 4.5}
    axes.plot(nbar[trusted], value[trusted], label=label, **look)
    axes.plot(nbar[~trusted], value[~trusted], mfc="white", **look)
    if fit := series.fit:
        axes.plot(nbar, np.exp(fit.intercept + fit.slope * nbar), "--", color=colour, lw=1)


def _figure(shown: Sequence[Series], keys: Sequence[str], dimensions: int) -> ReportFigure:
    figure, (axes,) = new_figure()
    figure.set_size_inches(4.4, 3.5)
    rows = []
    for series, colour, marker in zip(shown, COLOURS, MARKERS, strict=False):
        label = describe(series.conditions, keys)
        plot_series(axes, series, label, colour, marker)
        if fit := series.fit:
            bounce = series.example.bounce
            rows.append(
                {
                    "series": label,
                    "points": fit.points,
                    "slope of ln(Γ/V) in n̄": with_error(fit.slope, fit.slope_error),
                    "χ²": round(fit.chi_squared, 1),
                    "degrees of freedom": fit.points - 2,
                    "the instanton's slope": bounce and -bounce.action_per_nbar,
                }
            )
    axes.set(
        xlabel=r"density $\bar n$",
        ylabel=rf"$\Gamma/V$  ($c/\xi^{dimensions + 1}$)",
        yscale="log",
    )
    add_legend(figure, axes)
    caption = (
        "The decay rate per volume, with one-sigma bootstrap errors. An open symbol has a remark "
        "in the status column of its table below. Dashed lines are fits of ln(Γ/V) = a + b n̄, "
        "which is the form that an instanton predicts. A χ² far above the degrees of freedom says "
        "that the points do not lie on a line, and the slope's error is widened to match. The "
        "instanton is that of the bare Klein-Gordon potential at zero temperature. A rate with no "
        "clear threshold stays out of the fit. Ensembles that differ only in seed, size or "
        "duration are pooled, and no draw counts twice."
    )
    return ReportFigure("rates", "Decay rate against density", caption, figure, by_column(rows))
