"""A bubble's growth in a plane, or in a section of a box, as frames and as an animation."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from mpifvd.arrays import Reals
from mpifvd.physics.observables import occupied_sites
from mpifvd.physics.order import order_of
from mpifvd.report.ensembles import frames_kept, snapshot_rows, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import amount, convert, converted
from mpifvd.report.style import PHASE_MAP, new_figure, show_order
from mpifvd.results.measurements import Measurements

_PANELS = 6
_MOST_FRAMES = 48
_MOST_PIXELS = 512
_FRAME_MILLISECONDS = 150
_LAST_FRAME_MILLISECONDS = 1200


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    kept = snapshot_rows(ensembles, dimensions=2) or snapshot_rows(ensembles, dimensions=3)
    if kept:
        yield _figure(*max(kept, key=lambda pair: _clarity(*pair)))


def _clarity(ensemble: Measurements, row: int) -> tuple[bool, float, float]:
    """A decay in weak noise, and a late one, is the likeliest to show one bubble alone."""
    decay_time = ensemble.decay_time[row]
    return math.isfinite(decay_time), ensemble.rate.nbar, decay_time


def _growth(ensemble: Measurements, row: int) -> range:
    """The frames from a little before the decay until the box has turned over, or else all."""
    time, last = ensemble.stored["snapshots/time"][...], frames_kept(ensemble, row) - 1
    decay_time = ensemble.decay_time[row]
    if not math.isfinite(decay_time):
        return range(last + 1)
    trace, samples = ensemble.stored["cos_phase"][row], ensemble.result.time
    end = samples[np.argmax(trace >= min(np.nanmax(trace), 0.3))]
    start = decay_time - (end - decay_time)
    if "bubbles" in ensemble.stored and math.isfinite(
        birth := ensemble.stored["bubbles/time"][row]
    ):
        start = min(birth, decay_time) - 0.25 * abs(end - birth)
    last = min(last, int(np.searchsorted(time, end)))
    return range(max(0, min(int(np.searchsorted(time, start)), last + 1 - _PANELS)), last + 1)


def _spread(frames: range, most: int) -> list[int]:
    return [frames[round(i)] for i in np.linspace(0, len(frames) - 1, min(most, len(frames)))]


def _figure(ensemble: Measurements, row: int) -> ReportFigure:
    lattice, stored, frames = ensemble.lattice, ensemble.stored, _growth(ensemble, row)
    time, every = stored["snapshots/time"][...], -(-max(lattice.sites) // _MOST_PIXELS)
    caption = f"Trajectory {row}."
    caption += " Blue is the false vacuum and red the true one." * ensemble.analysis.method.decays
    shown = ensemble.wide_axes[:2]
    sides = {"xyz"[axis]: lattice.lengths[axis] for axis in shown}
    born = np.zeros(lattice.dimensions)  # It counts sites from the middle of the lattice.
    if "bubbles" in stored and np.isfinite(place := stored["bubbles/position"][row]).all():
        born = place / lattice.spacings
        caption += f" The first bubble is born at t = {amount(stored['bubbles/time'][row], 'ξ/c')}"
        shifted = ", and the periodic box is shifted to put it in the middle."
        caption += "." if ensemble.trapped else shifted
    if ensemble.analysis.method.decays and not math.isfinite(ensemble.decay_time[row]):
        caption += " No trajectory with snapshots decays: raise output.snapshots to catch one."
    caption += " The frames are a section across z." * (lattice.dimensions == 3)
    shift = -np.rint(born[shown] / every).astype(int) * (not ensemble.trapped)
    section = [
        np.s_[::every] if axis in shown else round(born[axis] + sites / 2) % sites
        for axis, sites in enumerate(lattice.sites)
    ]

    occupied = np.array(True)
    if (density := stored.case.density) is not None:
        occupied = occupied_sites(density)[*section]
        caption += " Grey is outside the cloud."

    order = order_of(stored.case)
    label = f"${order.symbol}$"

    def picture(frame: int) -> Reals:
        cos = order.local(ensemble.stored["snapshots/psi"][row, frame, :, *section])
        return np.roll(np.where(occupied, cos, np.nan), shift, (0, 1)).T

    chosen = _spread(frames, _PANELS)
    columns = min(3, len(chosen))
    rows = -(-len(chosen) // columns)
    figure, panels = new_figure(columns, rows, sharex=True, sharey=True)
    height = 2.0 * float(np.clip(lattice.lengths[shown[1]] / lattice.lengths[shown[0]], 0.4, 1.5))
    figure.set_size_inches(2.0 * columns + 1.2, (height + 0.25) * rows + 0.35)
    for axes, frame in zip(panels, chosen, strict=False):
        image = _draw(axes, picture(frame), sides, time[frame])
        axes.label_outer()
    for axes in panels[len(chosen) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=panels, label=label, ticks=[-1, 0, 1], shrink=0.8)
    film = partial(_animation, picture, _spread(frames, _MOST_FRAMES), time, sides, label)
    return ReportFigure(
        "plane", titled("The field in the plane", [ensemble]), caption, figure, film=film
    )


def _draw(axes: Any, cos: Reals, sides: dict[str, float], time: float) -> Any:
    extent = [side * length / 2 for length in sides.values() for side in (-1, 1)]
    across, upward = (f"${name}$ [ξ]" for name in sides)
    axes.set(xlabel=across, ylabel=upward)
    axes.set_title(_clock(time), fontsize="medium")
    return show_order(axes, cos, extent)


def _clock(time: float) -> str:
    unit, factor = converted("ξ/c")
    return f"$t$ = {time * factor:.5g} {unit}"


def _palette() -> Image.Image:
    """A GIF has few colours. These are the map's, with greys for the lettering."""
    colours = colormaps[PHASE_MAP](np.linspace(0, 1, 112), bytes=True)[:, :3]
    greys = np.repeat(np.linspace(0, 255, 16).astype(np.uint8), 3)
    palette = Image.new("P", (1, 1))
    palette.putpalette(colours.tobytes() + greys.tobytes())
    return palette


def _animation(
    picture: Callable[[int], Reals],
    frames: list[int],
    time: Reals,
    sides: dict[str, float],
    label: str,
) -> bytes | None:
    if len(frames) < 2:
        return None
    figure, (axes,) = new_figure(inches=(4.2, 3.4))
    canvas: Any = FigureCanvasAgg(figure)
    image = _draw(axes, picture(frames[0]), sides, time[frames[0]])
    figure.colorbar(image, label=label, ticks=[-1, 0, 1])
    convert(figure)
    stills, palette = [], _palette()
    for frame in frames:
        image.set_data(picture(frame))
        axes.title.set_text(_clock(time[frame]))
        canvas.draw()
        # A layout worked out afresh would make the axes twitch.
        figure.set_layout_engine("none")
        still = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        stills.append(still.quantize(palette=palette, dither=Image.Dither.NONE))
    pauses = [_FRAME_MILLISECONDS] * (len(stills) - 1) + [_LAST_FRAME_MILLISECONDS]
    gif = io.BytesIO()
    stills[0].save(gif, "GIF", save_all=True, append_images=stills[1:], duration=pauses, loop=0)
    return gif.getvalue()
