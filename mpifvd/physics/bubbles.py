"""Finding bubbles of true vacuum in one field.

A bubble is a connected region in which the smoothed real part of `Order.pointer` is positive: the
gas is nearer to the true vacuum than to the false one. The density in it weights the smoothing, so
a cloud's thin edge follows its bulk. It is called ψ₁ψ₂* below, which it is for ⟨cos⟩.
"""

import math

import numpy as np
from scipy import fft, ndimage
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.bogoliubov import spin_energy
from mpifvd.physics.klein_gordon import ideal_twin, light_speed
from mpifvd.physics.lattice import positions, wavenumber_squared
from mpifvd.physics.observables import occupied_sites

_RAYS = (2, 24, 48)
"""In one, two and three dimensions, a bubble's wall is found along this many rays."""
_REACH = 24
"""Walls are followed out to so many of one dimension's critical radii."""


def _twin(system: System) -> System:
    """Return the ideal mixture that has the same bubbles.

    A ferromagnet's thin wall has the paper's form, with |a|/2 for ελ² and |b|/2 for ε.
    """
    if not system.in_phase:
        return ideal_twin(system)
    a, b = spin_energy(system)
    tilt = max(abs(b), 1e-9)
    return System(epsilon=tilt / 2, lambda_=math.sqrt(abs(a) / tilt))


def _barrier(system: System) -> float:
    """Return the potential's λ, or 1 for fields from a file whose system has no false vacuum."""
    effective = _twin(system).lambda_
    return effective if effective > 1 else 1.0


def critical_radius(system: System, dimensions: int) -> float:
    """Return the thin-wall estimate dσ/ΔU of a critical bubble's radius in d dimensions, in ξ.

    For large λ the paper's Eq. (10) gives a wall the tension σ = 4λ√ε, and the true vacuum lies
    ΔU = 8ε below the false one, both over φ₀².
    """
    if system.epsilon == 0:
        return math.inf
    return dimensions * _barrier(system) / (2 * math.sqrt(_twin(system).epsilon))


def typical_wall_speed(system: System) -> float:
    """Return the speed of relative sound. A ferromagnet has none, and gets √|gₛ| in its place."""
    return math.sqrt(abs(spin_energy(system)[0]) / 2) if system.in_phase else light_speed(system)


def smoothing_length(system: System, lattice: Lattice) -> float:
    """Return half the thickness 1/(2λ√ε) of a wall at rest, or less in a box too small for it."""
    inverse = 4 * _barrier(system) * math.sqrt(_twin(system).epsilon)
    return 1 / max(inverse, 16 / max(lattice.lengths))


def wide_axes(lattice: Lattice, system: System, density: Reals | None = None) -> list[int]:
    """Return the axes along which a bubble has walls: one in a thin tube, and two in a thin slab.

    An axis is thin if the gas is narrower along it than a line's critical bubble, and is also less
    than half as wide as along its longest axis. In a trap, `density` is the cloud's. A periodic
    rectangle always counts as a plane.
    """
    axes = range(lattice.dimensions)
    widths = np.array(lattice.lengths)
    if density is not None:
        occupied = occupied_sites(density)
        widths *= [occupied.any(tuple(set(axes) - {axis})).mean() for axis in axes]
    elif lattice.dimensions == 2:
        return list(axes)
    narrowest = min(2 * critical_radius(system, 1), widths.max() / 2)
    return [axis for axis in axes if widths[axis] >= narrowest]


def _ray_directions(dimensions: int) -> Reals:
    """Return unit vectors spread evenly over all directions, shaped (dimensions, rays)."""
    ray = np.arange(_RAYS[dimensions - 1])
    if dimensions < 3:
        angle = 2 * np.pi * ray / len(ray)
        return np.array([np.cos(angle), np.sin(angle)])[:dimensions]
    # A Fibonacci spiral: even steps in height, each a golden angle round from the last.
    height, angle = (2 * ray + 1) / len(ray) - 1, np.pi * (3 - math.sqrt(5)) * ray
    girth = np.sqrt(1 - height**2)
    return np.array([girth * np.cos(angle), girth * np.sin(angle), height])


def periodic_regions(inside: Array) -> tuple[Array, int]:
    """Number the connected regions from 1, joining those that meet across a periodic seam."""
    labels, count = ndimage.label(inside)
    faces = [np.take(labels, [0, -1], axis).swapaxes(0, axis) for axis in range(inside.ndim)]
    pairs = np.concatenate([face.reshape(2, -1) for face in faces], axis=1)
    pairs = pairs[:, pairs.all(axis=0)]
    if not pairs.size:
        return labels, count
    links = coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count + 1, count + 1))
    found, joined = connected_components(links, directed=False)
    return joined[labels], found - 1


class BubbleFinder:
    """Finds and measures bubbles on one lattice. In a trap, `density` is the cloud's √(n₁n₂)."""

    def __init__(self, lattice: Lattice, system: System, density: Reals | None = None) -> None:
        self.lattice = lattice
        self.occupied: Array = np.ones(lattice.sites, bool)
        self._middle = np.zeros(lattice.dimensions)
        if density is not None:
            self.occupied = occupied_sites(density)
            densest = np.unravel_index(np.argmax(density), density.shape)
            self._middle[:] = [x[i] for x, i in zip(positions(lattice), densest, strict=True)]
        half = wavenumber_squared(lattice)[..., : lattice.sites[-1] // 2 + 1]
        self._kernel = np.exp(-half * smoothing_length(system, lattice) ** 2 / 2)
        self._lengths = np.array(lattice.lengths)
        self._phasors = [
            np.exp(2j * np.pi * x / length)
            for x, length in zip(positions(lattice), lattice.lengths, strict=True)
        ]
        self.wide_axes = wide_axes(lattice, system, density)
        self._is_wide = np.isin(range(lattice.dimensions), self.wide_axes)
        self.rays = _RAYS[len(self.wide_axes) - 1]
        self._directions = np.zeros((lattice.dimensions, self.rays))
        self._directions[self.wide_axes] = _ray_directions(len(self.wide_axes))
        # Past half the box a ray would meet the bubble's periodic image.
        self._longest_ray = 0.5 / np.max(np.abs(self._directions) / self._lengths[:, None], axis=0)
        reach = np.minimum(self._longest_ray, _REACH * critical_radius(system, 1))
        step = max(min(lattice.spacings), smoothing_length(system, lattice) / 4)
        self._steps = reach[:, None] * np.linspace(0, 1, math.ceil(reach.max() / step) + 1)

    def smoothed(self, coherence: Array) -> Reals:
        """Return Re ψ₁ψ₂* convolved with a Gaussian whose width is `smoothing_length`."""
        return np.asarray(fft.irfftn(fft.rfftn(coherence.real) * self._kernel, self.lattice.sites))

    def regions(self, smoothed: Reals) -> tuple[Array, int]:
        """Return the number of each site's region, or 0 outside all, and the count of regions."""
        inside = (smoothed > 0) & self.occupied
        return periodic_regions(inside) if inside.any() else (np.zeros(inside.shape, np.int32), 0)

    def centre(self, sites: tuple[Array, ...]) -> Reals:
        """Return the sites' mean position, taken round each periodic axis. It is in [−L/2, L/2).

        A bubble fills a thin axis, so there its position is that of the densest gas, or 0.
        """
        angles = [np.angle(z[i].sum()) for z, i in zip(self._phasors, sites, strict=True)]
        mean = ((np.array(angles) / (2 * np.pi) + 0.5) % 1 - 0.5) * self._lengths
        return np.where(self._is_wide, mean, self._middle)

    def ball_sites(self, radius: float) -> float:
        """Return the number of sites in a bubble of this radius, which fills the thin axes."""
        volume = (2 * radius, math.pi * radius * radius, 4 / 3 * math.pi * radius**3)
        lengths, sites = self._lengths[self.wide_axes], np.take(self.lattice.sites, self.wide_axes)
        section = int(self.occupied.sum(tuple(np.flatnonzero(~self._is_wide))).max())
        return float(volume[len(sites) - 1] / math.prod(lengths) * math.prod(sites) * section)

    def walls(self, smoothed: Reals, labels: Array, label: int, centre: Reals) -> Reals:
        """Return the distance along each ray to the region's outermost wall.

        It is NaN where there is no free wall: the region reaches empty space or the ray's end.
        """
        points, nearest = self._points(centre, self._steps)
        values = ndimage.map_coordinates(smoothed, points, order=1, mode="grid-wrap")
        own = (labels[nearest] == label) & (values > 0)
        ray, end = np.arange(self.rays), own.shape[1] - 1
        last = end - np.argmax(own[:, ::-1], axis=1)
        beyond = np.minimum(last + 1, end)
        inner, outer = values[ray, last], values[ray, beyond]
        fraction = inner / np.maximum(inner - outer, np.abs(inner) / 2 + 1e-300)
        free = (last < end) & self.occupied[nearest][ray, beyond]
        distance = np.where(free, (last + fraction) * self._steps[:, 1], np.nan)
        return np.where(own.any(axis=1), distance, 0.0)

    def profile(self, coherence: Array, centre: Reals, sign: float, distances: Reals) -> Reals:
        """Return φ/φ₀ at each distance from the centre, from ψ₁ψ₂* summed over the rays.

        A bubble leaves π downward (`sign` = 1) or upward (−1). The second kind is mirrored, so
        that all can be stacked. The result is in [−π/2, 3π/2), or NaN where there are no atoms.
        """
        _, nearest = self._points(centre, distances[None])
        valid = self.occupied[nearest] & (distances <= self._longest_ray[:, None])
        phase = sign * np.angle(np.sum(coherence[nearest] * valid, axis=0))
        return np.where(valid.any(axis=0), (phase + np.pi / 2) % (2 * np.pi) - np.pi / 2, np.nan)

    def _points(self, centre: Reals, distances: Reals) -> tuple[Reals, tuple[Array, ...]]:
        """Return points along the rays in lattice units, and the indices of the nearest sites."""
        sites = np.array(self.lattice.sites)[:, None, None]
        x = centre[:, None, None] + self._directions[..., None] * distances
        points = (x / self._lengths[:, None, None] + 0.5) * sites
        return points, tuple(np.rint(points).astype(np.intp) % sites)


def wall_speed(walls: Reals, interval: float) -> float:
    """Return the median outward speed of the distances `walls`, shaped (frames, rays).

    The frames are `interval` apart, and fewer than four give NaN. A wall that meets another region
    jumps to its far side, which the median ignores.
    """
    steps = np.diff(walls, axis=0)
    known = np.isfinite(steps)
    if np.count_nonzero(known.any(axis=1)) < 3:
        return math.nan
    return float(np.median(steps[known])) / interval
