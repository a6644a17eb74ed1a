"""The levels of one file's rare-event estimates, and their typical fluctuation."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.physics.order import order_of
from mpifvd.report.ensembles import names, spread_out
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import amount
from mpifvd.report.style import COLOURS, PHASE_MAP, add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements

NAMES = ("levels", "typical-fluctuation")


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    if shown := spread_out([e for e in ensembles if e.rate.trajectories], len(COLOURS)):
        yield _levels(shown)
    seen = [e for e in shown if np.isfinite(e.typical_fluctuation().phase).all()]
    if seen:
        yield _typical(max(seen, key=lambda ensemble: ensemble.rate.nbar))


def _levels(shown: Sequence[Measurements]) -> ReportFigure:
    figure, (chance, acceptance, step) = new_figure(3)
    for ensemble, name, colour in zip(shown, names(shown), shades(len(shown)), strict=True):
        repeats = ensemble.repeats()
        passed = np.where(repeats.chance > 0, repeats.chance, np.nan)
        look = {"color": colour, "lw": 0.7, "marker": ".", "ms": 2}
        chance.plot(repeats.level.T, passed.T, **look)[0].set_label(name)
        stage = 1 + np.arange(repeats.level.shape[1])
        acceptance.plot(stage, repeats.acceptance.T, **look)
        step.plot(stage, repeats.step.T, **look)
    chance.set(xlabel="level of the order parameter", ylabel="chance of passing", yscale="log")
    acceptance.set(xlabel="number of the level", ylabel="moves accepted", ylim=(0, 1))
    step.set(xlabel="number of the level", ylabel="step of the moves", ylim=(0, 1))
    add_legend(figure, chance)
    caption = (
        "Each line is one repeat. Left: the chance of passing each level within the "
        "duration. A curve flattens where a fluctuation is sure to grow into a bubble. Middle and "
        "right: the chains that drew each level's samples. Healthy ones accept about 35% of their "
        "moves, with a step that shrinks only slowly."
    )
    return ReportFigure("levels", "The levels of the rare-event estimates", caption, figure)


def _typical(ensemble: Measurements) -> ReportFigure:
    found, order = ensemble.typical_fluctuation(), order_of(ensemble.stored.case)
    figure, (picture, profiles) = new_figure(2)
    mesh = picture.pcolormesh(
        found.x, found.time, -np.cos(found.phase), cmap=PHASE_MAP, vmin=-1, vmax=1, rasterized=True
    )
    figure.colorbar(mesh, ax=picture, label=f"${order.symbol}$")
    frames = np.unique(np.linspace(0, len(found.time) - 1, 6).round().astype(int))
    for frame, colour in zip(frames, shades(len(frames)), strict=True):
        turn = np.unwrap(found.phase[frame]) / math.pi
        label = f"t = {amount(found.time[frame], 'ξ/c', '.3g')}"
        profiles.plot(found.x, turn, color=colour, lw=1, label=label)
    place = "distance from the birthplace [ξ]"
    picture.set(xlabel=place, ylabel="time [ξ/c]")
    profiles.set(xlabel=place, ylabel=r"phase less the false vacuum's [$\pi$]")
    add_legend(figure, profiles)
    caption = (
        f"The mean phase, which is the arccosine of the order parameter, of the prompt decays "
        f"of {names([ensemble])[0]}, along x through "
        "each bubble's birthplace. Each is shifted to put that place at 0, and turned so that its "
        "phase rises. What the decays share survives the average, and the other noise does not."
    )
    return ReportFigure("typical-fluctuation", "What leads to a bubble", caption, figure)
