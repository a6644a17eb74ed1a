"""A trap's potential, cloud and lowest modes, and where in it the bubbles form."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.edges import EDGE_RADII
from mpifvd.physics.observables import occupied_sites
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.ensembles import MOST_FIGURES, names, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures.bubbles import count_bubbles
from mpifvd.report.style import COLOURS, add_legend, new_figure
from mpifvd.results.measurements import Measurements, background_density


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    trapped = [ensemble for ensemble in ensembles if "trap/background" in ensemble.stored]
    if not trapped:
        return
    clouds: dict[bytes, Measurements] = {}
    for ensemble in trapped:
        clouds.setdefault(ensemble.stored["trap/background"][...].tobytes(), ensemble)
    shown = spread_out(list(clouds.values()), MOST_FIGURES)
    yield _clouds(shown)
    if "trap/total/shape" in shown[0].stored and "trap/relative/shape" in shown[0].stored:
        yield _modes(shown[0])
    if seen := [ensemble for ensemble in trapped if count_bubbles(ensemble)]:
        yield _bubbles(spread_out(seen, MOST_FIGURES))


def _clouds(shown: Sequence[Measurements]) -> ReportFigure:
    figure, (left, right) = new_figure(2, sharex=True)
    rows, lowest, highest = [], math.inf, -math.inf
    for ensemble, name, colour in zip(shown, names(shown), COLOURS, strict=False):
        x, potential = ensemble.stored["trap/x"][...], ensemble.stored["trap/potential"][...]
        density = background_density(ensemble.stored)
        left.plot(x, potential, color=colour, lw=1, label=name)
        right.plot(x, density, color=colour, lw=1)
        lowest = min(lowest, potential.min())
        highest = max(highest, potential[occupied_sites(density, typical=1.0)].max())
        row = {"ensemble": name, "volume": ensemble.stored.attributes["volume"]}
        for kind in ("total", "relative"):
            if (path := f"trap/{kind}/frequency") in ensemble.stored:
                row[f"{kind} modes"] = len(ensemble.stored[path])
                row[f"lowest {kind} ω"] = ensemble.stored[path][0]
        rows.append(row)
    left.set(xlabel="x [ξ]", ylabel="potential V [gn]", ylim=(lowest - 0.2, highest + 1.5))
    right.set(xlabel="x [ξ]", ylabel="density per species [n]")
    add_legend(figure, left)
    caption = (
        "The potential, cut off a little above the atoms, and the density of the stationary false "
        "vacuum in it. The volume is the length that the atoms would fill at density n."
    )
    return ReportFigure("trap", "The trap and its cloud", caption, figure, by_column(rows))


def _modes(ensemble: Measurements) -> ReportFigure:
    figure, axes = new_figure(2, sharex=True, sharey=True)
    for panel, kind in zip(axes, ("total", "relative"), strict=True):
        shapes, omegas = (ensemble.stored[f"trap/{kind}/{n}"][...] for n in ("shape", "frequency"))
        for shape, omega, colour in zip(shapes, omegas, COLOURS, strict=False):
            panel.plot(ensemble.stored["trap/x"][...], shape, c=colour, lw=1, label=f"{omega:.3g}")
        panel.set(xlabel="x [ξ]")
        panel.legend(
            title=f"{kind} modes, ω [c/ξ]", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3,
            frameon=False, fontsize="small", handlelength=1, columnspacing=1,
        )  # fmt: skip
    axes[0].set(ylabel="u + v [$ξ^{-1/2}$]")
    caption = (
        "The lowest Bogoliubov-de Gennes modes. u + v is the mode's phase times the background. A "
        "relative mode that is slow and sits at the edge shows where the vacuum is least stable."
    )
    return ReportFigure(
        "trap-modes", titled("The trap's lowest modes", [ensemble]), caption, figure
    )


def _bubbles(shown: Sequence[Measurements]) -> ReportFigure:
    figure, (left, right) = new_figure(2)
    rows: list[dict[str, Any]] = []
    for ensemble, name, colour in zip(shown, names(shown), COLOURS, strict=False):
        places = ensemble.bubbles().position[:, 0]
        length = ensemble.lattice.lengths[0]
        counts, edges = np.histogram(places, 20, (-length / 2, length / 2))
        scale = len(places) * (edges[1] - edges[0])
        left.stairs(counts / scale, edges, color=colour, label=name)
        middles = (edges[1:] + edges[:-1]) / 2
        left.errorbar(middles, counts / scale, counts**0.5 / scale, fmt="none", c=colour, lw=0.5)
        row: dict[str, Any] = {"ensemble": name, "bubbles": len(places)}
        found = ensemble.edges()
        if np.isfinite(found.distance).all():
            share = np.arange(len(places) + 1) / len(places)
            distances, depths = np.sort(found.distance), np.sort(found.site_distance)
            right.step(np.append(0, distances), share, where="post", color=colour, lw=1)
            right.plot(depths, np.linspace(0, 1, len(depths)), color=colour, lw=0.8, ls=":")
            row["edge's reach"] = found.reach
            row["share at the edge"] = with_error(found.share, found.error)
            row["if spread evenly"] = found.if_even
        rows.append(row)
    left.set(xlabel="x [ξ]", ylabel="probability density [1/ξ]", ylim=(0, None))
    right.set(xlabel="distance from the edge [ξ]", ylabel="cumulative share of bubbles")
    add_legend(figure, left)
    caption = (
        "Where each trajectory's first bubble forms, with counting errors. The edge is where the "
        "density falls to a tenth of what a typical atom sees. Dotted lines are for bubbles spread "
        f"evenly over the cloud. The edge's reach is {EDGE_RADII} thin-wall critical radii."
    )
    title = titled("Where bubbles form in the trap", shown)
    return ReportFigure("trap-bubbles", title, caption, figure, by_column(rows))
