"""Where bubbles form, relative to the edges of a trapped cloud."""

import math
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.physics.observables import occupied_sites

EDGE_RADII = 2
"""A bubble counts as the edge's if it is within this many thin-wall critical radii of it."""


@dataclass(frozen=True, eq=False)
class EdgeShare:
    """How many of the bubbles form near an edge.

    Attributes:
        share: The fraction that do.
        error: Its binomial error.
        if_even: The fraction that bubbles spread evenly over the cloud would give.
    """

    share: float
    error: float
    if_even: float


@dataclass(frozen=True, eq=False)
class Edges(EdgeShare):
    """The `share` of bubbles near an edge, with its `error` and its value `if_even`.

    The edge is where the density falls to a tenth of what a typical atom sees. Distances are in
    ξ, and are inf if the cloud fills the ring.

    Attributes:
        reach: The distance that counts as near, which is two thin-wall critical radii.
        distance: Each bubble's distance from the nearest edge.
        site_distance: The same for each site in the cloud.
    """

    reach: float
    distance: Reals
    site_distance: Reals


def distance_from_edge(places: Reals, x: Reals, density: Reals) -> Reals:
    """Return each place's distance round the ring to the nearest empty site, or else inf."""
    empty, length = x[~occupied_sites(density)], len(x) * (x[1] - x[0])
    if not len(empty):
        return np.full(len(places), np.inf)
    empty = np.concatenate([empty - length, empty, empty + length])
    after = np.searchsorted(empty, places)
    return np.asarray(np.minimum(empty[after] - places, places - empty[after - 1]))


def edge_share(places: Reals, x: Reals, density: Reals, reach: float) -> EdgeShare:
    """Return the share of places within `reach` of an edge, with its binomial error."""
    near, count = np.count_nonzero(distance_from_edge(places, x, density) <= reach), len(places)
    # Laplace's estimate of the chance keeps the error from vanishing with none or all.
    chance = (near + 1) / (count + 2)
    even = np.mean(distance_from_edge(x[occupied_sites(density)], x, density) <= reach)
    return EdgeShare(float(near / count), math.sqrt(chance * (1 - chance) / count), float(even))
