"""What a stepper needs of an engine: aligned memory, and the ways into and out of its layout."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mpifvd.arrays import Array, Field
from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.solver.gradient import FAR, NEAR, Stencil, scratch_size
from mpifvd.solver.simd import VECTOR_BYTES, aligned_zeros


class Workspace(ABC):
    """The memory of one stepper, and the Fourier transforms on it.

    Fields go in and out shaped (2, *sites) and tables shaped as the lattice, with modes in FFT
    order. The kernels see flat real arrays, whose rows are padded with zeros to whole vectors.

    Args:
        lattice: The periodic line, rectangle or box.
        stepping: The method, for its precision.
        row_axis: In memory this axis comes last, and the others keep their order.

    Attributes:
        buffers: The field ψ, its modes ψ_k, and room for the modes of a sample.
        bath_buffers: Those for a bath's step, from ψ_k to ψ_k. They are all ψ_k, if they can be.
        lanes: The number of sites in a vector.
        run: The number in a vector of a `simd.narrowed` buffer.
        transforms: What the engine's `transform` needs to go between ψ and ψ_k.
        copy_transforms: What it needs to go between ψ and the modes of a sample.
    """

    buffers: tuple[Array, Array, Array]
    bath_buffers: tuple[Array, Array, Array]
    transforms: Any
    copy_transforms: Any

    def __init__(self, lattice: Lattice, stepping: Stepping, row_axis: int) -> None:
        axes = sorted(range(lattice.dimensions), key=lambda axis: axis == row_axis)
        self._lattice, self._stepping, self._axes = lattice, stepping, axes
        self._in_memory = Lattice(
            tuple(lattice.lengths[axis] for axis in axes),
            tuple(lattice.sites[axis] for axis in axes),
        )
        self._to_lattice = [1 + axes.index(axis) for axis in range(len(axes))]
        self._complex = stepping.complex_type
        self.lanes = self.run = VECTOR_BYTES // np.dtype(stepping.real_type).itemsize

    @abstractmethod
    def field(self) -> Field:
        """Return ψ. A step may overwrite it."""

    @abstractmethod
    def set_field(self, psi: Field) -> None:
        """Write ψ."""

    @abstractmethod
    def modes(self) -> Field:
        """Return a copy of ψ_k."""

    @abstractmethod
    def set_modes(self, psi_k: Field) -> None:
        """Write ψ_k."""

    @abstractmethod
    def site_table(self, values: Array) -> Array:
        """Lay out a number for each site, as `simd.load` reads it."""

    @abstractmethod
    def mode_table(self, values: Array) -> Array:
        """Lay out a number for each mode likewise."""

    @abstractmethod
    def mode_places(self) -> Array:
        """Return each mode's place in the memory of a `mode_table`, counted in complex numbers."""

    def new_tables(self, count: int) -> Array:
        """Return aligned room for so many results of `mode_table`, one in each row."""
        psi = self.buffers[0]
        return aligned_zeros((count, len(psi) // 2), psi.dtype).view(type(psi))

    def clear(self) -> None:
        """Zero the buffers, since a bad field can leave NaN in their padding."""
        for buffer in self.buffers:
            buffer.fill(0)

    def _unpadded(self, padded: Array) -> Array:
        """Return the view, shaped (species, *sites), of an array with the axes of the memory."""
        return padded[..., : self._in_memory.sites[-1]].transpose(0, *self._to_lattice)

    def new_stencil(self) -> Stencil:
        """Return the scratch memory and the weights that a gradient scheme needs."""
        lattice, real = self._in_memory, self._stepping.real_type
        layers, rows, columns = (1, 1, *lattice.sites)[-3:]
        padded_columns = len(self.buffers[0]) // (4 * layers * rows)  # A site has four reals.
        size = scratch_size(layers * rows, padded_columns, self.lanes)
        along, across_rows, across_layers = (
            tuple(np.array([NEAR / spacing**2, FAR / spacing**2], real))
            for spacing in (*lattice.spacings[::-1], 1.0, 1.0)[:3]
        )
        scratch = aligned_zeros(size, real)
        return Stencil(scratch, layers, rows, columns, (along, across_rows, across_layers))
