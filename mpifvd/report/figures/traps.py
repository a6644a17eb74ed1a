"""A trap's potential, cloud and lowest modes, and where in it the bubbles form."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.edges import EDGE_RADII
from mpifvd.arrays import Reals
from mpifvd.physics.lattice import positions
from mpifvd.physics.observables import occupied_sites
from mpifvd.report.ensembles import MOST_FIGURES, names, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures.bubbles import count_bubbles
from mpifvd.report.laboratory_units import converted, volume_unit
from mpifvd.report.style import COLOURS, add_legend, new_figure
from mpifvd.results.measurements import Measurements

NAMES = ("trap",)
_MOST_DOTS = 1000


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
    if seen := [
        e for e in trapped if count_bubbles(e) and e.result.parameters.trap.shape != "none"
    ]:
        yield _bubbles(spread_out(seen, MOST_FIGURES))


def _clouds(shown: Sequence[Measurements]) -> ReportFigure:
    figure, (left, right) = new_figure(2, sharex=True)
    rows, lowest, highest = [], math.inf, -math.inf
    # Along a gas that is only confined from the sides, there is nothing to see.
    axis = int(shown[0].result.parameters.trap.shape == "none")
    for ensemble, name, colour in zip(shown, names(shown), COLOURS, strict=False):
        lattice = ensemble.lattice
        x = positions(lattice)[axis]
        line = [np.s_[:] if a == axis else n // 2 for a, n in enumerate(lattice.sites)]
        potential = ensemble.stored["trap/potential"][*line]
        density = np.asarray(ensemble.stored.case.density)[*line]
        left.plot(x, potential, color=colour, lw=1, label=name)
        right.plot(x, density, color=colour, lw=1)
        lowest = min(lowest, potential.min())
        highest = max(highest, potential[occupied_sites(density, typical=1.0)].max(initial=0.0))
        unit = volume_unit(lattice.dimensions)
        row = {"ensemble": name, f"volume [{unit}]": ensemble.stored.attributes["volume"]}
        for kind in ("total", "relative"):
            if (path := f"trap/{kind}/frequency") in ensemble.stored:
                if lattice.dimensions == 1:
                    row[f"{kind} modes"] = len(ensemble.stored[path])
                row[f"lowest {kind} ω [c/ξ]"] = ensemble.stored[path][0]
        rows.append(row)
    across = f"{'xy'[axis]} [ξ]"
    left.set(xlabel=across, ylabel="potential V [gn]", ylim=(lowest - 0.2, highest + 1.5))
    right.set(xlabel=across, ylabel="density per species [n]")
    add_legend(figure, left)
    caption = (
        "The potential, cut off a little above the atoms, and the density of the stationary false "
        "vacuum in it. The volume is what the atoms would fill at density n."
    ) + " Both are shown along a line through the middle." * (lattice.dimensions > 1)
    return ReportFigure("trap", "The trap and its cloud", caption, figure, rows)


def _modes(ensemble: Measurements) -> ReportFigure:
    figure, axes = new_figure(2, sharex=True, sharey=True)
    unit, factor = converted("c/ξ")
    for panel, kind in zip(axes, ("total", "relative"), strict=True):
        shapes, omegas = (ensemble.stored[f"trap/{kind}/{n}"][...] for n in ("shape", "frequency"))
        for shape, omega, colour in zip(shapes, omegas, COLOURS, strict=False):
            label = f"{omega * factor:.3g}"
            panel.plot(ensemble.stored["trap/x"][...], shape, c=colour, lw=1, label=label)
        panel.set(xlabel="x [ξ]")
        panel.legend(
            title=f"{kind} modes, ω [{unit}]", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3,
            frameon=False, fontsize="small", handlelength=1, columnspacing=1,
        )  # fmt: skip
    axes[0].set(ylabel="u + v [1/√ξ]")
    caption = (
        "The lowest Bogoliubov-de Gennes modes. u + v is the mode's phase times the background. A "
        "relative mode that is slow and sits at the edge shows where the vacuum is least stable."
    )
    return ReportFigure(
        "trap-modes", titled("The trap's lowest modes", [ensemble]), caption, figure
    )


def _histogram(axes: Any, ensemble: Measurements, places: Reals, colour: str, name: str) -> None:
    (along,) = ensemble.wide_axes
    length = ensemble.lattice.lengths[along]
    counts, edges = np.histogram(places, 20, (-length / 2, length / 2))
    scale = len(places) * (edges[1] - edges[0])
    axes.stairs(counts / scale, edges, color=colour, label=name)
    middles = (edges[1:] + edges[:-1]) / 2
    axes.errorbar(middles, counts / scale, counts**0.5 / scale, fmt="none", c=colour, lw=0.5)
    axes.set(xlabel=f"{'xyz'[along]} [ξ]", ylabel="probability density [1/ξ]")


def _map(axes: Any, ensemble: Measurements, places: Reals, colour: str, name: str) -> None:
    """Draw the birthplaces inside the cloud's outline, seen along any third axis."""
    shown, lattice = ensemble.wide_axes[:2], ensemble.lattice
    hidden = tuple(set(range(lattice.dimensions)) - set(shown))
    outline = occupied_sites(np.asarray(ensemble.stored.case.density)).any(hidden)
    x, y = (positions(lattice)[axis] for axis in shown)
    if not outline.all():
        axes.contour(x, y, outline.T, [0.5], colors=[colour], linewidths=0.6)
    axes.plot(*places[:_MOST_DOTS, :2].T, "o", color=colour, markersize=2, mew=0, label=name)
    across, upward = (f"{'xyz'[axis]} [ξ]" for axis in shown)
    axes.set(xlabel=across, ylabel=upward, aspect="equal")


def _bubbles(shown: Sequence[Measurements]) -> ReportFigure:
    figure, (left, right) = new_figure(2)
    rows: list[dict[str, Any]] = []
    for ensemble, name, colour in zip(shown, names(shown), COLOURS, strict=False):
        places = ensemble.bubbles().position[:, ensemble.wide_axes]
        draw = _histogram if places.shape[1] == 1 else _map
        draw(left, ensemble, places, colour, name)
        row: dict[str, Any] = {"ensemble": name, "bubbles": len(places)}
        found = ensemble.edges()
        if np.isfinite(found.distance).all():
            share = np.arange(len(places) + 1) / len(places)
            distances, depths = np.sort(found.distance), np.sort(found.site_distance)
            right.step(np.append(0, distances), share, where="post", color=colour, lw=1)
            right.plot(depths, np.linspace(0, 1, len(depths)), color=colour, lw=0.8, ls=":")
            row["edge's reach [ξ]"] = found.reach
            row["share at the edge"] = (found.share, found.error)
            row["if spread evenly"] = found.if_even
        rows.append(row)
    if len(shown[0].wide_axes) == 1:
        left.set_ylim(bottom=0)
    right.set(xlabel="distance from the edge [ξ]", ylabel="cumulative share of bubbles")
    add_legend(figure, left)
    caption = (
        "Where each trajectory's first bubble forms. Error bars are from counting. The edge is "
        "where the density falls to a tenth of what a typical atom sees. Dotted lines are for "
        "bubbles spread evenly over the cloud. The edge's reach is "
        f"{EDGE_RADII} of a line's thin-wall critical radii."
    )
    title = titled("Where bubbles form in the trap", shown)
    return ReportFigure("trap-bubbles", title, caption, figure, rows)
