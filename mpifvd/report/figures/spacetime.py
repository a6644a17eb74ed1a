"""One trajectory on a line or in a thin tube, in space and time, with its bubble's light cone."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpifvd.analysis.light_cone import find_apex
from mpifvd.physics.klein_gordon import light_speed
from mpifvd.physics.order import order_of
from mpifvd.report.ensembles import frames_kept, snapshot_rows, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import new_figure, show_order
from mpifvd.results.measurements import Measurements

_MOST_PIXELS = 2048
_SMOOTHING = 4.0
"""In healing lengths: above the noise's scale, and below a wall's thickness."""
_EMPTY = 0.05
"""Of the reference density, below which a trap's phase is only noise."""


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    kept = snapshot_rows(ensembles, dimensions=1)
    decayed = [pair for pair in kept if math.isfinite(pair[0].decay_time[pair[1]])]
    if kept:
        yield from _figure(*max(decayed or kept, key=lambda pair: pair[0].rate.nbar))


def _figure(ensemble: Measurements, row: int) -> Iterator[ReportFigure]:
    stored, lattice, (along,) = ensemble.stored, ensemble.lattice, ensemble.wide_axes
    psi, length = stored["snapshots/psi"], lattice.lengths[along]
    if (frames := frames_kept(ensemble, row)) < 2:
        return
    every, across = (-(-count // _MOST_PIXELS) for count in (frames, lattice.sites[along]))
    line = [n // 2 if axis != along else np.s_[::across] for axis, n in enumerate(lattice.sites)]
    field = np.moveaxis(psi[row, :frames:every, :, *line], 1, 0)
    order = order_of(stored.case)
    time, cos = stored["snapshots/time"][:frames:every], order.local(field)
    spacing, half = length / cos.shape[1], (time[1] - time[0]) / 2
    density = np.mean(np.abs(field) ** 2, axis=(0, 1))
    smooth = gaussian_filter1d(density, 1 / spacing, mode="wrap")
    empty = ensemble.trapped & (smooth < _EMPTY)
    decay_time = ensemble.decay_time[row]
    frame = min(int(np.searchsorted(time, decay_time)), len(time) - 1)
    apex, speed = None, light_speed(ensemble.stored.final_system)
    if math.isfinite(decay_time + speed):
        apex = find_apex(np.where(empty, -1.0, cos), frame, _SMOOTHING / spacing)

    figure, (axes,) = new_figure(inches=(4.6, 3.6))
    limits = (time[0], time[-1])
    caption = (
        f"Trajectory {row}." + " Blue is the false vacuum and red the true one." * order.decays
    )
    caption += " The field is shown along the middle of the tube." * (lattice.dimensions > 1)
    if apex:
        birth, place = time[apex[0]], apex[1] * spacing - length / 2
        if not ensemble.trapped:
            cos, place = np.roll(cos, cos.shape[1] // 2 - apex[1], axis=1), 0.0
            caption += " The ring is turned to put the bubble in the middle."
        limits = (max(time[0], birth - 0.25 * length), min(time[-1], birth + 0.6 * length / speed))
        reach = np.array([-length, 0, length])
        axes.plot(place + reach, birth + np.abs(reach) / speed, "--", color="#F0E442", lw=1.3)
        caption += (
            " The dashed light cone, at the speed of sound of the relative phase, starts where "
            "the bubble's core first turns over. Relativistic walls come to run parallel to it."
        )
    extent = (-length / 2, length / 2, time[0] - half, time[-1] + half)
    image = show_order(axes, np.where(empty, np.nan, cos), extent, aspect="auto")
    axes.set(xlabel=f"position ${'xyz'[along]}$ [ξ]", ylabel="time $t$ [ξ/c]")
    axes.set(xlim=(-length / 2, length / 2), ylim=limits)
    figure.colorbar(image, label=f"${order.symbol}$", ticks=[-1, 0, 1])
    caption += " Grey is outside the cloud." * bool(empty.any())
    yield ReportFigure(
        "spacetime", titled("The field in space and time", [ensemble]), caption, figure
    )
