"""The chance of a prompt decay against n̄, its levels, and the typical fluctuation."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.report.cells import by_column, with_error
from mpifvd.report.ensembles import describe, names, spread_out
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures.rates import Series, plot_series
from mpifvd.report.style import COLOURS, MARKERS, PHASE_MAP, add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements
from mpifvd.tables.settings import varying


def against_density(rare: Sequence[Series], fitted: Sequence[Series]) -> Iterator[ReportFigure]:
    """Draw P against n̄, beside the slope of each series of `fitted` Γ that has the same physics."""
    long = [series for series in rare if series.fit]
    keys = ["state", *(key for key in varying([s.conditions for s in long]) if key != "state")]
    for start in range(0, len(long), len(COLOURS)):
        yield _density_figure(long[start : start + len(COLOURS)], fitted, keys)


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    """Draw the levels and the typical fluctuation of one file's estimates."""
    if shown := spread_out([e for e in ensembles if e.rate.repeats], len(COLOURS)):
        yield _levels(shown)
    seen = [e for e in shown if np.isfinite(e.typical_fluctuation().phase).all()]
    if seen:
        yield _typical(max(seen, key=lambda ensemble: ensemble.rate.nbar))


def _density_figure(
    shown: Sequence[Series], fitted: Sequence[Series], keys: Sequence[str]
) -> ReportFigure:
    figure, (axes,) = new_figure()
    figure.set_size_inches(4.4, 3.5)
    rows, guides = [], []
    for series, colour, marker in zip(shown, COLOURS, MARKERS, strict=False):
        label, bounce = describe(series.conditions, keys), series.example.bounce
        plot_series(axes, series, label, colour, marker)
        gamma = next((s.fit for s in fitted if s.fit and _same_physics(s, series)), None)
        slopes = {
            "fitted Γ": gamma.slope if gamma else None,
            "instanton": -bounce.action_per_nbar if bounce else None,
        }
        guides.append((series.points[0].rate, series.points[-1].rate.nbar, colour, slopes))
        if fit := series.fit:
            rows.append(
                {
                    "series": label,
                    "slope of ln P in n̄": with_error(fit.slope, fit.slope_error),
                    "χ²": round(fit.chi_squared, 1),
                    "degrees of freedom": fit.points - 2,
                    "the fitted Γ's slope": gamma and with_error(gamma.slope, gamma.slope_error),
                    "the instanton's slope": slopes["instanton"],
                }
            )
    axes.set(xlabel=r"density $\bar n$", ylabel="chance $P$ of a prompt decay", yscale="log")
    axes.set_ylim(axes.get_ylim())
    for place, (first, end, colour, slopes) in enumerate(guides):
        nbar = np.linspace(first.nbar, end, 200)
        for (name, slope), style in zip(slopes.items(), ("-.", ":"), strict=True):
            if slope:
                line = (first.probability or 0) * np.exp(slope * (nbar - first.nbar))
                label = "" if place else f"slope of the {name}"
                axes.plot(nbar, line, style, color=colour, lw=1, label=label)
    add_legend(figure, axes)
    caption = (
        "The chance P of passing the threshold within the duration, by subset simulation, with "
        "one-sigma errors from the scatter of the repeats. An open symbol has a remark in its "
        "status. The dashed line is a fit of ln P = a + b n̄. The other lines start from the first "
        "point, with the slope of the bare instanton, and with that of the fitted Γ if the report "
        "also has a plain study of the same physics."
    )
    title = "Prompt decays against density"
    return ReportFigure("prompt-decays", title, caption, figure, by_column(rows))


def _same_physics(one: Series, other: Series) -> bool:
    first, second = one.example, other.example
    alike = first.lattice.lengths == second.lattice.lengths
    return alike and set(varying([first.stored.settings, second.stored.settings])) <= {"nbar"}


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
    chance.set(xlabel=r"level of $\langle\cos\rangle$", ylabel="chance of passing", yscale="log")
    acceptance.set(xlabel="number of the level", ylabel="moves accepted", ylim=(0, 1))
    step.set(xlabel="number of the level", ylabel="step of the moves", ylim=(0, 1))
    add_legend(figure, chance)
    caption = (
        "Each line is one repeat. Left: the chance that ⟨cos⟩ passes each level within the "
        "duration. A curve flattens where a fluctuation is sure to grow into a bubble. Middle and "
        "right: the chains that drew each level's samples. Healthy ones accept about 35% of their "
        "moves, with a step that shrinks only slowly."
    )
    return ReportFigure("levels", "The levels of the rare-event estimates", caption, figure)


def _typical(ensemble: Measurements) -> ReportFigure:
    found = ensemble.typical_fluctuation()
    figure, (picture, profiles) = new_figure(2)
    mesh = picture.pcolormesh(
        found.x, found.time, -np.cos(found.phase), cmap=PHASE_MAP, vmin=-1, vmax=1, rasterized=True
    )
    figure.colorbar(mesh, ax=picture, label="cos of the relative phase")
    frames = np.unique(np.linspace(0, len(found.time) - 1, 6).round().astype(int))
    for frame, colour in zip(frames, shades(len(frames)), strict=True):
        turn = np.unwrap(found.phase[frame]) / math.pi
        profiles.plot(found.x, turn, color=colour, lw=1, label=f"t = {found.time[frame]:.3g}")
    place = r"distance from the birthplace  ($\xi$)"
    picture.set(xlabel=place, ylabel=r"time  ($\xi/c$)")
    profiles.set(xlabel=place, ylabel=r"phase less the false vacuum's  ($\pi$)")
    add_legend(figure, profiles)
    caption = (
        f"The mean relative phase of the prompt decays of {names([ensemble])[0]}, along x through "
        "each bubble's birthplace. Each is shifted to put that place at 0, and turned so that its "
        "phase rises. What the decays share survives the average, and the other noise does not."
    )
    return ReportFigure("typical-fluctuation", "What leads to a bubble", caption, figure)
