"""Single trajectories' order parameter against time, with the threshold."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.physics.order import order_of
from mpifvd.report.ensembles import titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, new_figure
from mpifvd.results.measurements import Measurements

_MOST_TRACES = 128
_MOST_SAMPLES = 4000


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    found = [ensemble for ensemble in ensembles if ensemble.rate.trajectories]
    found = [ensemble for ensemble in found if ensemble.rate.decayed] or found
    if not found:
        return
    ensemble = found[len(found) // 2]
    every = -(-len(ensembles[0].result.time) // _MOST_SAMPLES)
    traces = ensemble.stored["cos_phase"][: min(ensemble.stored.usable, _MOST_TRACES), ::every]
    time = ensembles[0].result.time[::every]
    figure, (axes,) = new_figure(inches=(5.0, 2.8))
    axes.plot(time, traces[3:].T, color="0.6", lw=0.4, alpha=0.5, rasterized=True)
    for trace, colour in zip(traces[:3], COLOURS, strict=False):
        axes.plot(time, trace, color=colour, lw=1.2)
    order, threshold = order_of(ensemble.stored.case), ensemble.rate.threshold
    end = max(time[np.isfinite(traces).any(axis=0)].max(initial=0), time[1])
    axes.set(xlabel="time $t$ [ξ/c]", ylabel=rf"$\langle {order.symbol}\rangle$", xlim=(0, end))
    stop = ensembles[0].result.parameters.evolution.stop_above
    caption = (
        f"The first {len(traces)} of {ensemble.stored.usable} trajectories, the first three in "
        f"colour. With no noise the background would rest at {order.resting:.3g}."
    )
    if threshold is not None:
        axes.axhline(threshold, color="black", ls=":", lw=1.2)
        caption += f" A decay is the first passage above the threshold, dotted at {threshold:g}."
    caption += "" if stop is False else f" The run ends each one once it is above {stop:g}."
    yield ReportFigure("traces", titled("Trajectories", [ensemble]), caption, figure)
