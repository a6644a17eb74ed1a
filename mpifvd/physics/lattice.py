"""Positions, wavenumbers and derivatives on the periodic lattice."""

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Lattice


def positions(lattice: Lattice) -> list[Reals]:
    """Return the coordinates along each axis, from −L/2."""
    return [
        (np.arange(n) / n - 0.5) * length
        for length, n in zip(lattice.lengths, lattice.sites, strict=True)
    ]


def middle(lattice: Lattice) -> tuple[int, ...]:
    """Return the index of the site at the origin."""
    return tuple(sites // 2 for sites in lattice.sites)


def wavevectors(lattice: Lattice) -> list[Reals]:
    """Return the components of k in FFT order, shaped to broadcast against the lattice."""
    axes = [
        2 * np.pi * np.fft.fftfreq(n, spacing)
        for n, spacing in zip(lattice.sites, lattice.spacings, strict=True)
    ]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


def wavenumber_squared(lattice: Lattice) -> Reals:
    """Return |k|² of each mode, in FFT order."""
    return sum((k**2 for k in wavevectors(lattice)), np.zeros(lattice.sites))


def space_axes(lattice: Lattice) -> tuple[int, ...]:
    """Return the axes of a field that run over space, counted from the last."""
    return tuple(range(-lattice.dimensions, 0))


def gradient(field: Array, lattice: Lattice) -> list[Array]:
    """Return the spectral derivative along each axis."""
    axes = space_axes(lattice)
    field_k = np.fft.fftn(field, axes=axes)
    return [np.fft.ifftn(1j * k * field_k, axes=axes) for k in wavevectors(lattice)]


def laplacian(field: Array, lattice: Lattice) -> Array:
    """Return the spectral ∇² of a field, as complex numbers."""
    axes = space_axes(lattice)
    return np.fft.ifftn(-wavenumber_squared(lattice) * np.fft.fftn(field, axes=axes), axes=axes)


def modes_below(lengths: tuple[float, ...], cutoff: float) -> tuple[Array, Reals]:
    """Return the integer labels kL/2π and the |k| of the modes with 0 < |k| ≤ cutoff.

    The labels are shaped (dimensions, modes). The modes are sorted by |k|, so the list is the same
    on any lattice, and a higher cutoff only appends to it. Random numbers are drawn in this order.
    """
    reach = [int(cutoff * length / (2 * np.pi)) + 1 for length in lengths]
    grids = np.meshgrid(*(np.arange(-n, n + 1) for n in reach), indexing="ij")
    labels = np.array([grid.ravel() for grid in grids])
    k = _wavenumbers(labels, lengths)
    order = np.argsort(k, kind="stable")[1:]
    order = order[k[order] <= cutoff * (1 + 1e-12)]
    return labels[:, order], k[order]


def modes_in_order(lattice: Lattice) -> Array:
    """Return the flat FFT index of every mode: k = 0, and then in the order of `modes_below`."""
    axes = [np.fft.ifftshift(np.arange(n) - n // 2) for n in lattice.sites]
    labels = np.array([grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")])
    return np.lexsort((*labels[::-1], _wavenumbers(labels, lattice.lengths)))


def _wavenumbers(labels: Array, lengths: tuple[float, ...]) -> Reals:
    return np.asarray(2 * np.pi * np.sqrt(np.sum((labels / np.array(lengths)[:, None]) ** 2, 0)))


def spectrum_bins(lattice: Lattice, bins: int) -> tuple[Array, Array]:
    """Return the bin of each mode, in flat FFT order, and the number of modes in each bin.

    The bins are even in ln k up to the Nyquist wavenumber, less those that no mode falls in.
    Bin −1 holds k = 0 and the corners beyond that wavenumber.
    """
    k = np.sqrt(wavenumber_squared(lattice)).ravel()
    lowest = 2 * np.pi / max(lattice.lengths)
    edges = np.geomspace(lowest * (1 - 1e-9), lattice.nyquist * (1 + 1e-9), bins + 1)
    raw = np.digitize(k, edges)
    used, labels = np.unique(np.where(raw > bins, 0, raw), return_inverse=True)
    return labels - 1, np.bincount(labels, minlength=len(used))[1:]
