"""A trap's potential, cloud and lowest modes, and where in it the bubbles form."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.edges import distance_from_edge, edge_share
from mpifvd.arrays import Reals
from mpifvd.physics.bubbles import critical_radius
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.members import MOST_FIGURES, Member, members, names, spread_out, titled
from mpifvd.report.plate import Analysed, Plate
from mpifvd.report.style import COLOURS, add_legend, new_figure

_EDGE_RADII = 2
"""A bubble this many critical radii from the edge, or fewer, counts as the edge's."""


def plates(data: Analysed) -> Iterator[Plate]:
    trapped = [member for member in members(data) if "trap/background" in member.stored]
    if not trapped:
        return
    clouds: dict[bytes, Member] = {}
    for member in trapped:
        clouds.setdefault(member.stored["trap/background"][...].tobytes(), member)
    shown = spread_out(list(clouds.values()), MOST_FIGURES)
    yield _clouds(shown)
    if "trap/total/shape" in shown[0].stored and "trap/relative/shape" in shown[0].stored:
        yield _modes(shown[0])
    if seen := [member for member in trapped if len(_places(member))]:
        yield _bubbles(spread_out(seen, MOST_FIGURES))


def _density(member: Member) -> Reals:
    return np.asarray(np.mean(member.stored["trap/background"][...] ** 2, axis=0))


def _places(member: Member) -> Reals:
    if "bubbles/position" not in member.stored:
        return np.empty(0)
    places = member.rows("bubbles/position")[:, 0]
    return np.asarray(places[np.isfinite(places)])


def _clouds(shown: Sequence[Member]) -> Plate:
    figure, (left, right) = new_figure(2, sharex=True)
    rows, lowest, highest = [], math.inf, -math.inf
    for member, name, colour in zip(shown, names(shown), COLOURS, strict=False):
        x, potential = member.stored["trap/x"][...], member.stored["trap/potential"][...]
        density = _density(member)
        left.plot(x, potential, color=colour, lw=1, label=name)
        right.plot(x, density, color=colour, lw=1)
        lowest, highest = min(lowest, potential.min()), max(highest, potential[density > 0.1].max())
        row = {"ensemble": name, "volume": member.stored.attributes["volume"]}
        for kind in ("total", "relative"):
            if (path := f"trap/{kind}/frequency") in member.stored:
                row[f"{kind} modes"] = len(member.stored[path])
                row[f"lowest {kind} ω"] = member.stored[path][0]
        rows.append(row)
    left.set(xlabel="x [ξ]", ylabel="potential V [gn]", ylim=(lowest - 0.2, highest + 1.5))
    right.set(xlabel="x [ξ]", ylabel="density per species [n]")
    add_legend(figure, left)
    caption = (
        "The potential, cut off a little above the atoms, and the density of the stationary false "
        "vacuum in it. The volume is the length that the atoms would fill at density n."
    )
    return Plate("trap", "The trap and its cloud", caption, figure, by_column(rows))


def _modes(member: Member) -> Plate:
    figure, axes = new_figure(2, sharex=True, sharey=True)
    for panel, kind in zip(axes, ("total", "relative"), strict=True):
        shapes, omegas = (member.stored[f"trap/{kind}/{n}"][...] for n in ("shape", "frequency"))
        for shape, omega, colour in zip(shapes, omegas, COLOURS, strict=False):
            panel.plot(member.stored["trap/x"][...], shape, c=colour, lw=1, label=f"{omega:.3g}")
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
    return Plate("trap-modes", titled("The trap's lowest modes", [member]), caption, figure)


def _bubbles(shown: Sequence[Member]) -> Plate:
    figure, (left, right) = new_figure(2)
    rows: list[dict[str, Any]] = []
    for member, name, colour in zip(shown, names(shown), COLOURS, strict=False):
        x, density, places = member.stored["trap/x"][...], _density(member), _places(member)
        length = member.lattice.lengths[0]
        counts, edges = np.histogram(places, 20, (-length / 2, length / 2))
        scale = len(places) * (edges[1] - edges[0])
        left.stairs(counts / scale, edges, color=colour, label=name)
        middles = (edges[1:] + edges[:-1]) / 2
        left.errorbar(middles, counts / scale, counts**0.5 / scale, fmt="none", c=colour, lw=0.5)
        row: dict[str, Any] = {"ensemble": name, "bubbles": len(places)}
        distances = np.sort(distance_from_edge(places, x, density))
        if np.isfinite(distances).all():
            share = np.arange(len(places) + 1) / len(places)
            right.step(np.append(0, distances), share, where="post", color=colour, lw=1)
            depths = distance_from_edge(x, x, density)
            depths = np.sort(depths[depths > 0])
            right.plot(depths, np.linspace(0, 1, len(depths)), color=colour, lw=0.8, ls=":")
            reach = _EDGE_RADII * critical_radius(member.system, 1)
            found = edge_share(places, x, density, reach)
            row["edge's reach"] = reach
            row["share at the edge"] = with_error(found.share, found.error)
            row["if spread evenly"] = found.if_even
        rows.append(row)
    left.set(xlabel="x [ξ]", ylabel="probability density [1/ξ]", ylim=(0, None))
    right.set(xlabel="distance from the edge [ξ]", ylabel="cumulative share of bubbles")
    add_legend(figure, left)
    caption = (
        "Where each trajectory's first bubble forms, with counting errors. The edge is where the "
        "density falls to a tenth of what a typical atom sees. Dotted lines are for bubbles spread "
        f"evenly over the cloud. The edge's reach is {_EDGE_RADII} thin-wall critical radii."
    )
    title = titled("Where bubbles form in the trap", shown)
    return Plate("trap-bubbles", title, caption, figure, by_column(rows))
