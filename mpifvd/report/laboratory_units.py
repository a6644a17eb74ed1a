"""How the report comes to speak a laboratory's units, though its figures are drawn in code units.

An axis's label or a table's heading ends with its code unit in brackets, as in "time [ξ/c]", and a
number in a sentence goes through `amount`. `ReportFigure` does the rest.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle, StepPatch
from matplotlib.ticker import FixedLocator

from mpifvd.arrays import Reals
from mpifvd.units import Units

IN_USE: ContextVar[Units | None] = ContextVar("units", default=None)

_POWERS = {1: "", 2: "²", 3: "³", 4: "⁴"}


@contextmanager
def speaking(units: Units | None) -> Iterator[None]:
    token = IN_USE.set(units)
    try:
        yield
    finally:
        IN_USE.reset(token)


def volume_unit(dimensions: int) -> str:
    return f"ξ{_POWERS[dimensions]}"


def rate_per_volume_unit(dimensions: int) -> str:
    return f"c/ξ{_POWERS[dimensions + 1]}"


def converted(unit: str) -> tuple[str, float]:
    """Return the unit in use in place of a code unit, and the factor that takes numbers to it."""
    if not (units := IN_USE.get()):
        return unit, 1.0
    length, rate = units.micrometres, 1e3 / units.milliseconds
    known = {
        "ξ/c": ("ms", units.milliseconds),
        "c/ξ": ("1/s", rate),
        "gn": ("nK", units.nanokelvin),
        "gn/ħ": ("Hz", rate / (2 * np.pi)),
        "1/gn": ("1/nK", 1 / units.nanokelvin),
        "1/√ξ": ("1/√µm", length**-0.5),
    }
    for d in (1, 2, 3):
        volume = f"µm{_POWERS[d]}"
        known[volume_unit(d)] = volume, length**d
        known[f"1/{volume_unit(d)}"] = f"1/{volume}", length**-d
        known[rate_per_volume_unit(d)] = f"1/s/{volume}", rate / length**d
    return known.get(unit, (unit, 1.0))


def amount(value: float, unit: str, spec: str = ".4g") -> str:
    """Write a number for a sentence or a legend. A code unit goes without saying."""
    symbol, factor = converted(unit)
    return f"{value * factor:{spec}}" + f" {symbol.removeprefix('1')}" * (symbol != unit)


def relabelled(label: str) -> tuple[str, float]:
    """Return a label with the unit in use in its brackets, and the factor for its numbers."""
    words, bracket, unit = label.rpartition(" [")
    symbol, factor = converted(unit.removesuffix("]"))
    return (f"{words} [{symbol}]", factor) if bracket and label[-1] == "]" else (label, 1.0)


def convert(figure: Figure) -> None:
    """Relabel a figure's axes, and convert their limits and the data that are drawn in them."""
    # Axes that are shared also share their limits, and only one of them need have a label.
    found = [(axes, _factors(axes), axes.viewLim.get_points().copy()) for axes in figure.axes]
    for axes, factors, limits in found:
        if (factors != 1).any():
            _scale(axes, factors)
            for name, ends, factor in zip("xy", (limits * factors).T, factors, strict=True):
                axis = getattr(axes, f"{name}axis")
                if isinstance(ticks := axis.get_major_locator(), FixedLocator):
                    axis.set_major_locator(FixedLocator([factor * t for t in ticks()]))
                axes.set(**{f"{name}lim": ends})
        axes.xaxis.label.set_text(relabelled(axes.get_xlabel())[0])
        axes.yaxis.label.set_text(relabelled(axes.get_ylabel())[0])


def _factors(axes: Any) -> Reals:
    across = (other.get_xlabel() for other in axes.get_shared_x_axes().get_siblings(axes))
    upward = (other.get_ylabel() for other in axes.get_shared_y_axes().get_siblings(axes))
    return np.array([relabelled(max(labels, key=len))[1] for labels in (across, upward)])


def _scale(axes: Any, factors: Reals) -> None:
    def factors_in(transform: Any) -> Reals:
        """A line or a band that spans the panel has data along one axis alone."""
        x, y = (transform in (axes.transData, t) for t in spanning)
        return np.where([x, y], factors, 1.0)

    spanning = axes.get_xaxis_transform(), axes.get_yaxis_transform()
    for line in axes.lines:
        line.set_data((line.get_xydata() * factors_in(line.get_transform())).T)
    for image in axes.images:
        image.set_extent(np.repeat(factors, 2) * image.get_extent())
    for patch in axes.patches:
        x, y = factors_in(patch.get_data_transform())
        if isinstance(patch, StepPatch):
            values, edges, base = patch.get_data()
            patch.set_data(values * y, edges * x, None if base is None else base * y)
        elif isinstance(patch, Rectangle):
            patch.set_bounds(*np.multiply(patch.get_bbox().bounds, (x, y, x, y)))
        else:
            patch.set_xy(patch.get_xy() * (x, y))
    for collection in axes.collections:
        if isinstance(collection, QuadMesh):
            np.asarray(collection.get_coordinates())[...] *= factors
        else:
            for path in collection.get_paths():
                path.vertices = path.vertices * factors_in(collection.get_transform())
            offsets = collection.get_offsets() * factors_in(collection.get_offset_transform())
            collection.set_offsets(offsets)
