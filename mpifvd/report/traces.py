"""Single trajectories' ⟨cos⟩ against time, with the threshold."""

from collections.abc import Iterator

import numpy as np

from mpifvd.report.members import members, titled
from mpifvd.report.plate import Analysed, Plate
from mpifvd.report.style import COLOURS, new_figure

_MOST_TRACES = 128
_MOST_SAMPLES = 4000


def plates(data: Analysed) -> Iterator[Plate]:
    found = [member for member in members(data) if member.rate.trajectories]
    found = [member for member in found if member.rate.decayed] or found
    if not found:
        return
    member = found[len(found) // 2]
    every = -(-len(data.result.time) // _MOST_SAMPLES)
    traces = member.stored["cos_phase"][: min(member.stored.usable, _MOST_TRACES), ::every]
    time = data.result.time[::every]
    figure, (axes,) = new_figure()
    figure.set_figwidth(5.0)
    axes.plot(time, traces[3:].T, color="0.6", lw=0.4, alpha=0.5, rasterized=True)
    for trace, colour in zip(traces[:3], COLOURS, strict=False):
        axes.plot(time, trace, color=colour, lw=1.2)
    axes.axhline(member.rate.threshold, color="black", ls=":", lw=1.2)
    end = max(time[np.isfinite(traces).any(axis=0)].max(initial=0), time[1])
    axes.set(
        xlabel=r"time $t$  ($\xi/c$)",
        ylabel=r"$\langle\cos(\varphi/\varphi_0)\rangle$",
        xlim=(0, end),
    )
    stop = data.result.parameters.evolution.stop_above
    caption = (
        f"The first {len(traces)} of {member.stored.usable} trajectories, the first three in "
        "colour. The false vacuum is at −1 and the true one at +1. A trajectory has decayed from "
        f"its first passage above the threshold, dotted at {member.rate.threshold:g}."
    ) + ("" if stop is False else f" The run ends each one once it is above {stop:g}.")
    yield Plate("traces", titled("Trajectories", [member]), caption, figure)
