"""Where bubbles form, relative to the edges of a trapped cloud."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mpifvd.arrays import Array, Reals
from mpifvd.physics.observables import occupied_sites

EDGE_RADII = 2
"""A bubble counts as the edge's if it is within this many thin-wall critical radii of it."""


@dataclass(frozen=True, eq=False)
class Edges:
    """How many of the bubbles form near an edge.

    The edge is where the density falls to a tenth of what a typical atom sees. Distances are in
    ξ, and are inf if the cloud fills the lattice.

    Attributes:
        share: The fraction that do.
        error: Its binomial error.
        if_even: The fraction that bubbles spread evenly over the cloud would give.
        reach: The distance that counts as near, which is two thin-wall critical radii.
        distance: Each bubble's distance from the nearest edge.
        site_distance: The same for each site in the cloud.
    """

    share: float
    error: float
    if_even: float
    reach: float
    distance: Reals
    site_distance: Reals


def _coordinates(sites: Array, axes: Sequence[Reals]) -> Reals:
    """Return the positions of the sites that are true, shaped (sites, axes)."""
    return np.column_stack([x[i] for x, i in zip(axes, np.nonzero(sites), strict=True)])


def distance_from_edge(places: Reals, axes: Sequence[Reals], density: Reals) -> Reals:
    """Return each place's distance to the nearest empty site of a periodic lattice, or else inf.

    `places` is shaped (places, axes), and `axes` holds the sites' coordinates along each axis.
    """
    lengths = np.array([len(x) * (x[1] - x[0]) for x in axes])

    def wrapped(points: Reals) -> Reals:
        # A tiny negative number's first remainder rounds to the length itself.
        return np.asarray(points.reshape(-1, len(axes)) % lengths % lengths)

    empty = KDTree(wrapped(_coordinates(~occupied_sites(density), axes)), boxsize=lengths)
    return np.asarray(empty.query(wrapped(places))[0])


def edge_share(places: Reals, axes: Sequence[Reals], density: Reals, reach: float) -> Edges:
    """Return the share of places within `reach` of an edge, with its binomial error."""
    distance = distance_from_edge(places, axes, density)
    of_sites = distance_from_edge(_coordinates(occupied_sites(density), axes), axes, density)
    near, count = np.count_nonzero(distance <= reach), len(places)
    # Laplace's estimate of the chance keeps the error from vanishing with none or all.
    chance = (near + 1) / (count + 2)
    error, even = math.sqrt(chance * (1 - chance) / count), float(np.mean(of_sites <= reach))
    return Edges(float(near / count), error, even, reach, distance, of_sites)
