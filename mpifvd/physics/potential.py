"""The potentials of the traps, in units of gn, on a lattice whose middle is the origin."""

import math
from functools import reduce

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.parameters.values import Lattice, Trap
from mpifvd.physics.bogoliubov import total_mode_frequency
from mpifvd.physics.lattice import positions


def trap_potential(trap: Trap, lattice: Lattice) -> Reals:
    """Return V at every site. Under transverse confinement, the shape acts along x alone."""
    axes = np.meshgrid(*positions(lattice), indexing="ij", sparse=True)
    shaped = 1 if trap.transverse_frequency else lattice.dimensions
    potential = _grid(trap, lattice) if trap.grid else _shape(trap, axes[:shaped], lattice)
    for across in axes[shaped:]:
        potential = potential + (trap.transverse_frequency * across) ** 2 / 2
    return potential


def cross_section(transverse_frequency: float, dimensions: int) -> float:
    """Return the area A that maps a tightly confined gas to a line, in ξ², or in ξ for a strip.

    With χ the normalised ground state of the transverse trap, 1/A = ∫χ⁴, which is √(ω⊥/2π) for each
    transverse axis. The line has the coupling g/A. If it also has the density nA, then its gn, and
    so its units of length and time, are those of the lattice.
    """
    return float((2 * math.pi / transverse_frequency) ** ((dimensions - 1) / 2))


def transverse_needs(transverse_frequency: float, cutoff: float) -> tuple[float, float]:
    """Return the shortest side and the widest spacing that a confined axis should have, in ξ.

    They hold the cloud, whose Gaussian width is the oscillator's length times (1 + 1/ω⊥)^¼. They
    also reach the turning points, in position and momentum, of the highest level that gets noise.
    """
    oscillator = transverse_frequency**-0.5
    width = oscillator * (1 + 1 / transverse_frequency) ** 0.25
    turning = math.sqrt(2 * (float(total_mode_frequency(cutoff)) // transverse_frequency) + 1)
    side = max(6 * width, 2 * oscillator * turning)
    return side, min(0.85 * width, math.pi * oscillator / turning)


def transverse_lattice(transverse_frequency: float, cutoff: float) -> tuple[float, int]:
    """Return a round side and number of sites that meet `transverse_needs`, and do not alias."""
    side, spacing = transverse_needs(transverse_frequency, cutoff)
    side = math.ceil(10 * side) / 10
    return side, 4 * math.ceil(side / min(spacing, math.pi / (2 * cutoff)) / 4)


def _shape(trap: Trap, axes: tuple[Reals, ...], lattice: Lattice) -> Reals:
    if trap.shape == "none":
        return np.zeros_like(axes[0])
    if trap.shape == "harmonic":
        return np.asarray(sum((x / trap.radius) ** 2 for x in axes))
    if trap.shape == "table":
        return _table(trap, axes[0], lattice.lengths[0])
    if trap.shape == "disc":
        reach = np.hypot(*axes)
    else:
        # A soft maximum rounds the corners over the wall's width, so that V has no crease.
        soft = trap.wall_width / 2
        reach = reduce(lambda a, b: soft * np.logaddexp(a / soft, b / soft), map(np.abs, axes))
    outward = reach - trap.size / 2
    wall = trap.wall_height * (1 + np.tanh(outward / trap.wall_width)) / 2
    # The trench lies just inside the foot of the wall, so the wall does not fill it.
    inside = outward + 2 * trap.wall_width + trap.trench_width / 2
    return np.asarray(wall - trap.trench_depth * np.exp(-((inside / trap.trench_width) ** 2)))


def _table(trap: Trap, x: Reals, length: float) -> Reals:
    where, value = np.array(trap.table).T
    potential = np.asarray(np.interp(x, where, value))
    # A site on a vertical wall takes the mean of its sides, so a symmetric box stays so.
    for row in np.flatnonzero(np.diff(where) == 0):
        potential[np.abs(x - where[row]) < 1e-12 * length] = value[row : row + 2].mean()
    return potential


def _grid(trap: Trap, lattice: Lattice) -> Reals:
    """Return the given V, or on a finer lattice a cubic spline of it that keeps to its range."""
    given = np.frombuffer(trap.grid, "<f8").reshape(trap.grid_sites)
    if given.shape == lattice.sites:
        return given
    from scipy.ndimage import map_coordinates

    places = [np.arange(n) * old / n for old, n in zip(given.shape, lattice.sites, strict=True)]
    spline = map_coordinates(given, np.array(np.meshgrid(*places, indexing="ij")), mode="grid-wrap")
    return np.asarray(np.clip(spline, given.min(), given.max()))
