"""Which axis of a user's array is the trajectory, which the species, and which are space."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpifvd.arrays import Field
from mpifvd.errors import InputError
from mpifvd.inputs.foreign_arrays import StoredArray

Order = tuple[int, ...]
"""The stored axes of (trajectories, species, *sites). A lone field has none for trajectories."""

_SAMPLE = 2**20
_SHORTEST = 6
"""An axis with fewer entries cannot show whether its neighbours are alike."""


class Arrangement(NamedTuple):
    order: Order
    note: str = ""
    """How the axes were read, if not in the documented order."""
    caution: str = ""


def arrange(
    array: StoredArray, sites: tuple[int, ...], slab: Callable[[int, int, int], Field]
) -> Arrangement:
    """Find the order from the shape, and check it against the numbers that `slab` reads.

    Neighbouring sites are alike and neighbouring trajectories are independent, which tells
    axes of equal length apart.
    """
    shape, way = array.shape, -1 if array.column_major else 1
    documented = tuple(range(len(shape)))[::way]
    orders = _orders_that_fit(array, sites)
    subject = f"{array.name} has shape {shape[::way]}"
    if not orders:
        raise InputError(f"{subject}, but {_mismatch(shape[::way], sites)}")
    order, caution = orders[0], ""
    if order != documented and order[: -len(sites)] == documented[: -len(sites)]:
        # The mistake is as likely to be in the settings as in the file.
        raise InputError(
            f"{subject}, but lattice.sites needs (trajectories, 2, {', '.join(map(str, sites))}): "
            f"the {'x and y' if len(sites) == 2 else 'x, y and z'} axes look swapped or reversed. "
            "Swap them in the file, or swap the entries of both lattice.sites and lattice.length."
        )
    if len(shape) == len(sites) + 2 and shape[order[0]] >= _SHORTEST:
        independent = _independent_axes(shape, slab)
        shown = [other for other in orders if independent == {other[0]}]
        misplaced = len(independent) == 1 and order[0] not in independent
        # Plain HDF5 in the documented shape is never turned: its results must go on resuming.
        if shown and not (array.plain_hdf5 and order == documented):
            order, orders = shown[0], shown
        elif misplaced and order == documented:
            caution = (
                "the axes of initial.file look reversed or swapped, as Julia, MATLAB and Fortran "
                "store them, but were read as they lie: check lattice.sites, and turn psi round"
            )
        elif misplaced:
            raise InputError(
                f"{subject}, which fits lattice.sites only with its axes reversed or swapped, but "
                "the numbers then jump from site to site. Set lattice.sites to that of the fields."
            )
    if len(orders) > 1 and not caution and (order != documented or array.column_major):
        caution = (
            f"the axes of initial.file were read as {_named(array, order, sites)}, but another "
            "order fits too: save a number of fields that differs from lattice.sites"
        )
    if order == documented:
        return Arrangement(order, "", caution)
    return Arrangement(order, f"{subject}, and is read as {_named(array, order, sites)}", caution)


def _orders_that_fit(array: StoredArray, sites: tuple[int, ...]) -> list[Order]:
    """The likeliest order for each choice of the trajectories' axis, the likeliest first."""
    shape, field = array.shape, (2, *sites)
    if len(shape) - len(field) not in (0, 1) or 0 in shape:
        return []
    axes = tuple(range(len(shape)))[:: -1 if array.column_major else 1]
    found: dict[Order, Order] = {}
    for order in (axes, axes[::-1], *itertools.permutations(axes)):
        if tuple(shape[axis] for axis in order[-len(field) :]) == field:
            space = order[-len(sites) :]
            if array.column_major and len(set(sites)) == 1:  # Its author lists x before y.
                space = tuple(sorted(space, reverse=True))
            found.setdefault(order[: -len(field)], order[: -len(sites)] + space)
    orders = list(found.values())
    # Two trajectories and two species cannot be told apart, so the likeliest order stands.
    return [order for order in orders if order[-len(field)] == orders[0][-len(field)]]


def _independent_axes(shape: tuple[int, ...], slab: Callable[[int, int, int], Field]) -> set[int]:
    """The axes along which neighbours differ about as much as entries three apart do."""
    longest = int(np.argmax(shape))
    length = shape[longest]
    count = min(length, max(16, _SAMPLE * length // math.prod(shape)))
    start = (length - count) // 2  # The middle is where a trap has its atoms.
    sample = slab(longest, start, start + count)
    found = set()
    for axis in range(len(shape)):
        if shape[axis] >= _SHORTEST:
            line = np.moveaxis(sample, axis, 0)
            with np.errstate(all="ignore"):
                near, far = (np.mean(np.abs(line[n:] - line[:-n]) ** 2) for n in (1, 3))
            if near > 0.75 * far > 0:
                found.add(axis)
    return found


def _named(array: StoredArray, order: Order, sites: tuple[int, ...]) -> str:
    """Such as "(x, species, trajectories)", in the order that the file's author sees."""
    roles = ["trajectories", "species", *"xyz"[: len(sites)]][-len(order) :]
    names = [roles[order.index(axis)] for axis in range(len(order))]
    return f"({', '.join(names[:: -1 if array.column_major else 1])})"


def _mismatch(shape: tuple[int, ...], sites: tuple[int, ...]) -> str:
    needs = f"lattice.sites needs (trajectories, 2, {', '.join(map(str, sites))}), in any order."
    if len(shape) > 2 and shape[-2] == 2 and shape[1] != 2:
        return f"{needs} Its axes look reversed, with the sites first. Change one of them."
    if len(shape) == 3 and shape[1] == 2:
        return (
            f"{needs} It holds fields of {shape[2]} sites, or of {shape[0]} if its axes are "
            "reversed. Change one of them."
        )
    return f"{needs} Change one of them."
