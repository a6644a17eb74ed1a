"""Where bubbles form, relative to the edges of a trapped cloud."""

import math
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.physics.observables import occupied_sites


@dataclass(frozen=True)
class EdgeShare:
    share: float
    error: float
    if_even: float
    """The share that bubbles spread evenly over the cloud would give."""


def distance_from_edge(places: Reals, x: Reals, density: Reals) -> Reals:
    """From each place to the nearest empty site, round the ring; inf if there is none."""
    empty, length = x[~occupied_sites(density)], len(x) * (x[1] - x[0])
    if not len(empty):
        return np.full(len(places), np.inf)
    empty = np.concatenate([empty - length, empty, empty + length])
    after = np.searchsorted(empty, places)
    return np.asarray(np.minimum(empty[after] - places, places - empty[after - 1]))


def edge_share(places: Reals, x: Reals, density: Reals, reach: float) -> EdgeShare:
    """The share of places within `reach` of an edge, with its binomial error."""
    near, count = np.count_nonzero(distance_from_edge(places, x, density) <= reach), len(places)
    # Laplace's estimate of the chance keeps the error from vanishing with none or all.
    chance = (near + 1) / (count + 2)
    even = np.mean(distance_from_edge(x[occupied_sites(density)], x, density) <= reach)
    return EdgeShare(float(near / count), math.sqrt(chance * (1 - chance) / count), float(even))
