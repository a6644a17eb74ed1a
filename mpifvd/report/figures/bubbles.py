"""The first bubbles: where they form, how fast their walls move, and their mean shape."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.analysis.bubbles import Bubbles
from mpifvd.physics.order import order_of
from mpifvd.report.ensembles import names, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure
from mpifvd.results.measurements import Measurements

NAMES = ("bubble",)
_MOST_ENSEMBLES = 6
_MOST_DOTS = 1000
_PLACE_BINS = 20


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    recorded = [e for e in ensembles if count_bubbles(e) > 1]
    if shown := spread_out(recorded, _MOST_ENSEMBLES):
        yield _places(shown)
        yield _walls(shown)
        yield _profiles(shown)


def count_bubbles(ensemble: Measurements) -> int:
    recorded = "bubbles" in ensemble.stored and ensemble.stored.usable
    return len(ensemble.bubbles().time) if recorded else 0


def _styled(shown: Sequence[Measurements]) -> Iterator[tuple[Bubbles, str, dict[str, Any]]]:
    for ensemble, name, colour, marker in zip(shown, names(shown), COLOURS, MARKERS, strict=False):
        yield ensemble.bubbles(), name, {"color": colour, "marker": marker, "markersize": 3}


def _places(shown: Sequence[Measurements]) -> ReportFigure:
    figure, (dots, density) = new_figure(2)
    wide, trapped = shown[0].wide_axes, shown[0].trapped
    lengths = [shown[0].lattice.lengths[axis] for axis in wide]
    labels = [f"birthplace ${'xyz'[axis]}$ [ξ]" for axis in wide]
    edges = np.linspace(-lengths[0] / 2, lengths[0] / 2, _PLACE_BINS + 1)
    width, rows = edges[1] - edges[0], []
    for index, (bubbles, name, style) in enumerate(_styled(shown)):
        places, time = bubbles.position[:, wide], bubbles.time
        upward = time if len(lengths) == 1 else places[:, 1]
        dots.plot(places[:_MOST_DOTS, 0], upward[:_MOST_DOTS], ls="", mew=0, label=name, **style)
        counts, scale = np.histogram(places[:, 0], edges)[0], _PLACE_BINS / len(places)
        x = edges[:-1] + width * (0.25 + 0.5 * (index + 0.5) / len(shown))
        density.errorbar(x, counts * scale, np.sqrt(counts) * scale, ls="", lw=0.8, **style)
        rows.append(
            {
                "ensemble": name,
                "bubbles": f"{len(time)} / {bubbles.trajectories}",
                "median birth time [ξ/c]": bubbles.median_time,
            }
            | ({} if trapped else {"p of uniform": bubbles.uniformity_p})
        )
    across = {"xlabel": labels[0], "xlim": (edges[0], edges[-1])}
    if len(lengths) == 1:
        dots.set(ylabel="birth time [ξ/c]", ylim=(0, None), **across)
    else:
        dots.set(ylabel=labels[1], ylim=np.array([-0.5, 0.5]) * lengths[1])
        dots.set(**across)
    density.axhline(1, color="black", ls="--", lw=1)
    density.set(ylabel="bubbles over an even share", ylim=(0, None), **across)
    add_legend(figure, dots)
    caption = (
        "Left: each trajectory's first bubble, where its order parameter passed 0. Right: their "
        "distribution along one axis, with counting errors; the dashed line is an even spread "
        "over the whole lattice. "
    ) + (
        "Peaks show where the trap seeds decay."
        if trapped
        else "No place is special in a periodic box, so a very small p would mean a fault."
    )
    title = titled("Where bubbles form", shown)
    return ReportFigure("bubble-places", title, caption, figure, rows)


def _walls(shown: Sequence[Measurements]) -> ReportFigure:
    figure, (growth, spread) = new_figure(2)
    rows, edges = [], np.linspace(0, 2, 41)
    for bubbles, name, style in _styled(shown):
        growth.errorbar(*bubbles.growth, lw=0.8, label=name, **style)
        late = bubbles.wall_speed / bubbles.sound_speed
        counts = np.histogram(np.clip(late[np.isfinite(late)], edges[0], edges[-1]), edges)[0]
        spread.stairs(counts, edges, color=style["color"])
        rows.append({"ensemble": name, "median wall speed": bubbles.median_wall_speed})
    in_phase = shown[0].stored.system.in_phase
    label = "wall speed over " + (r"$c\sqrt{|g_s|}$" if in_phase else "sound's")
    growth.axhline(1, color="black", ls="--", lw=1)
    spread.axvline(1, color="black", ls="--", lw=1)
    growth.set(xlabel="bubble radius [ξ]", ylabel=label, xlim=(0, None), ylim=(0, None))
    spread.set(xlabel=f"late {label}", ylabel="bubbles", xlim=(edges[0], edges[-1]))
    add_legend(figure, growth)
    caption = (
        "Left: the median speed of the bubble's surface against its median radius, at each age. "
        "Right: each bubble's late wall speed; the end bins take in all beyond them. Speeds are "
        "in units of "
    ) + (
        "√|gₛ| c (dashed), since a ferromagnet has no relative sound."
        if in_phase
        else "the relative phase's speed of sound, the analogue of light's (dashed). The "
        "surface may outrun sound while a broad core rolls over, and once the wall is about as "
        "thin as a healing length, where relativity fails."
    )
    title = titled("How fast the walls move", shown)
    return ReportFigure("bubble-walls", title, caption, figure, rows)


def _profiles(shown: Sequence[Measurements]) -> ReportFigure:
    bounces = [ensemble.bounce for ensemble in shown]
    radii = [e.bubbles().instanton_radius(e.bounce) if e.bounce else None for e in shown]
    matched = any(radii)
    figure, panels = new_figure(1 + matched, sharey=True)
    rows, reach = [], 0.0
    for (bubbles, name, style), bounce, radius in zip(_styled(shown), bounces, radii, strict=True):
        distance, profiles = bubbles.distance, {"centre at birth": bubbles.mean_profile()}
        if radius:
            profiles["centre at the instanton's radius"] = bubbles.mean_profile(radius)
        row: dict[str, Any] = {"ensemble": name}
        for axes, (column, (mean, error)) in zip(panels, profiles.items(), strict=False):
            axes.errorbar(distance, mean / math.pi, error / math.pi, lw=0.8, label=name, **style)
            row[column] = (mean[0], error[0])
        rows.append(row | {"instanton's centre": bounce.central_phase if bounce else None})
        reach = max(reach, 3.5 * bounce.wall_radius if bounce else distance[-1] / 4)
    theories = {
        id(bounce): (bounce, c) for bounce, c in zip(bounces, COLOURS, strict=False) if bounce
    }
    for axes, title in zip(panels, ("at birth", "at the instanton's radius"), strict=False):
        for index, (bounce, colour) in enumerate(theories.values()):
            line = {"color": colour if len(theories) > 1 else "black", "ls": "--", "lw": 1}
            label = None if index else "instanton"
            axes.plot(bounce.radius, bounce.phase / math.pi, label=label, **line)
        axes.set(xlabel="distance from the centre [ξ]")
        axes.set_xlim(0, min(reach, max(shown[0].lattice.lengths) / 2))
        axes.set_title(title, fontsize="medium")
    order = order_of(shown[0].stored.case)
    label = (
        rf"arccos$({order.symbol})/\pi$" if order.sign else r"relative phase $\varphi/\pi\varphi_0$"
    )
    panels[0].set(ylabel=label, ylim=(None, 1.08))
    panels[0].set_ylim(bottom=min(0, panels[0].get_ylim()[0]))
    add_legend(figure, panels[0])
    caption = (
        "The mean phase of the first bubbles, stacked about their centres, with standard errors. "
        "The false vacuum is near 1 and the true one near 0; the table is in radians. At "
        "birth the smoothed core has just passed ½."
    ) + matched * (
        " On the right each bubble is taken at the age when its radius at ½ is nearest to the "
        "instanton's. The widths then agree by construction: compare the depth and the wall."
    )
    title = titled("The mean bubble", shown)
    return ReportFigure("bubble-profile", title, caption, figure, rows)
