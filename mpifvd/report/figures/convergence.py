"""The figure of a convergence test."""

import math
from typing import Any

import numpy as np

from mpifvd.convergence.verdict import TOLERANCE, Convergence
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, MARKERS, new_figure

_TIME = "$t$ [ξ/c]"
_SHIFTS = (1e-6, 10.0)


def convergence_figure(found: Convergence) -> ReportFigure:
    figure, (trace, errors, charges, shifts) = new_figure(2, 2)
    draw, time, model = found.pointwise, found.pointwise.step.time, found.pointwise.model
    trace.plot(time, draw.cos_phase, color="black")
    trace.axhline(found.level, color="0.5", ls=":")
    trace.set_ylabel("order parameter")
    curves = [
        (errors, "space", draw.space.time, draw.space.largest),
        (errors, "time", time, draw.step.largest),
        (errors, "model", model.time if model else time, model.largest if model else None),
        (charges, r"$|\Delta N|/N$", time, draw.atom_number_drift),
        (charges, r"$|\Delta P|/N$  [$\hbar/\xi$]", time, draw.momentum_drift),
    ]
    for (axes, label, x, y), colour in zip(curves, COLOURS, strict=False):
        if y is not None:
            # The runs start equal, and a logarithmic axis has no room for 0.
            axes.semilogy(x[1:], np.maximum(y[1:], 1e-17), color=colour, lw=1, label=label)
    errors.set_ylabel("its largest local change")
    charges.set_ylabel("drift")
    if not charges.lines:
        charges.text(0.5, 0.5, "a bath conserves neither", ha="center", transform=charges.transAxes)
    models = f"between the models, {model.description}" if model else "with the same noise"
    for axes in (trace, errors, charges):
        axes.set(xlabel=_TIME, xlim=(0, time[-1]))
        if math.isfinite(draw.step.decay_time):
            axes.axvline(draw.step.decay_time, color="0.5", ls="--", lw=1)
    _plot_shifts(shifts, found)
    for axes in (errors, charges, shifts):
        if axes.get_legend_handles_labels()[0]:
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}
            columns = 3 if axes is errors or len(found.ensembles) == 3 else 2
            axes.legend(ncols=columns, fontsize="x-small", frameon=False, **place)
    return ReportFigure(
        "convergence",
        f"Convergence: {found.verdict}",
        f"Tested: {found.method}. Top left: trajectory {draw.trajectory}; a dashed line marks its "
        "decay. Top right: how far its field moves on a finer lattice, with a shorter step, and "
        f"{models}. Bottom left: the drift of its atom number "
        "and momentum. Bottom right: how far each draw's decay time moves when lattice and step "
        f"are both refined; those below the dotted line agree. {' '.join(found.reasons)}",
        figure,
    )


def _plot_shifts(axes: Any, found: Convergence) -> None:
    rows = [ensemble.settings for ensemble in found.ensembles]
    scanned = [key for key in rows[0] if len({row[key] for row in rows}) > 1] or ["nbar"]
    for index, ensemble in enumerate(e for e in found.ensembles if e.draws):
        values = [(key.replace("nbar", r"$\bar n$"), ensemble.settings[key]) for key in scanned]
        axes.plot(
            [draw.trajectory for draw in ensemble.draws],
            np.clip([draw.discrepancy for draw in ensemble.draws], *_SHIFTS),
            MARKERS[index % len(MARKERS)],
            color=COLOURS[index % len(COLOURS)],
            ms=3.5,
            label=", ".join(v if isinstance(v, str) else f"{k} = {v:g}" for k, v in values),
        )
    if not axes.lines:
        axes.text(0.5, 0.3, "no time was left for draws", ha="center", transform=axes.transAxes)
    axes.axhline(TOLERANCE, color="0.3", ls=":")
    axes.locator_params(axis="x", integer=True)
    axes.set(yscale="log", ylim=(_SHIFTS[0] / 2, _SHIFTS[1] * 2))
    axes.set(xlabel="trajectory", ylabel="relative shift of decay time")
