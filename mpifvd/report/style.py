"""The look that all figures share."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure

from mpifvd.arrays import Reals

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which stays distinct for the colour-blind."""
MARKERS = "osD^vPX"
PHASE_MAP = "RdBu_r"
"""This colours cos from −1 to 1, so that the false vacuum is blue and the true one red."""


class _Figure(Figure):
    """A notebook shows this by itself, whereas it shows a plain one only once pyplot is in use."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(
    columns: int = 1, rows: int = 1, inches: tuple[float, float] = (3.5, 2.8), **options: Any
) -> tuple[Figure, list[Any]]:
    """Return a figure and its axes in reading order. A panel is a journal's column wide."""
    figure = _Figure(figsize=(columns * inches[0], rows * inches[1]), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def show_order(axes: Any, values: Reals, extent: Sequence[float], **options: Any) -> Any:
    """Draw a picture of the local order parameter, in grey where it is NaN."""
    colours = colormaps[PHASE_MAP].with_extremes(bad="0.8")
    return axes.imshow(values, colours, vmin=-1, vmax=1, origin="lower", extent=extent, **options)


def shades(count: int) -> list[Any]:
    """Return colours for curves that have an order, from dark to light."""
    return [colormaps["viridis"](0.88 * i / max(count - 1, 1)) for i in range(count)]


def shorten_log_ticks(figure: Figure) -> None:
    """Across less than two decades, Matplotlib's labels such as 3 × 10⁻¹ run into each other."""
    for axes in figure.axes:
        left, right = axes.viewLim.intervalx
        if axes.get_xscale() == "log" and 4 * left < right < 100 * left:
            axes.xaxis.set_major_formatter("{x:.4g}")
            axes.xaxis.set_minor_formatter(lambda x, _: f"{x:.4g}" * (f"{x:.0e}"[0] in "25"))


def add_legend(figure: Figure, axes: Any) -> None:
    """Put the legend of these axes beside the panels, where it can cover no data."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        width, height = figure.get_size_inches()
        figure.set_size_inches(width + 0.5 + 0.06 * max(map(len, labels)), height)
        figure.legend(handles, labels, loc="outside right upper", frameon=False, fontsize="small")
