"""A stepper's aligned memory, and FFTW's plans on it."""

from typing import Any

import numpy as np
import pyfftw

from mpifvd.arrays import Array
from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.solver.gradient import FAR, NEAR, Stencil, scratch_size
from mpifvd.solver.loop import Transforms
from mpifvd.solver.radix4 import count_passes, mode_order, twiddles
from mpifvd.solver.simd import VECTOR_BYTES


class Workspace:
    """The memory of one stepper, and the Fourier transforms on it.

    Attributes:
        psi: The field, as a complex view shaped (2, *sites).
        psi_k: Its modes, likewise.
        buffers: The field, its modes and a copy of the modes, flat and real for the kernels.
        order: The index along the last axis that takes modes from FFT order to that of `psi_k`.
        twiddles: The table for the radix-4 passes, or None if the lattice takes none.
        transforms: The plans between the field and its modes.
        copy_transforms: The plans between the field and the copy.
    """

    def __init__(self, lattice: Lattice, stepping: Stepping) -> None:
        self._lattice, self._stepping = lattice, stepping
        self._lanes = VECTOR_BYTES // np.dtype(stepping.real_type).itemsize
        flat, self.psi = self.allocate(2)
        flat_k, self.psi_k = self.allocate(2)
        flat_copy_k, copy_k = self.allocate(2)
        self.buffers = (flat, flat_k, flat_copy_k)
        passes = count_passes(lattice)
        self.order: Any = mode_order(lattice.size, passes) if passes else slice(None)
        self.twiddles: Array | None = None
        if passes:
            table = twiddles(lattice.size, passes).astype(stepping.complex_type)
            self.twiddles = pyfftw.byte_align(table, n=VECTOR_BYTES).view(stepping.real_type)

        def blocks(view: Array) -> Array:
            return view.reshape(2 * 4**passes, -1) if passes else view

        psi = blocks(self.psi)
        self._plans = [
            (_plan(psi, modes, "FFTW_FORWARD"), _plan(modes, psi, "FFTW_BACKWARD"))
            for modes in map(blocks, (self.psi_k, copy_k))
        ]
        # The loop knows the plans by their addresses, so `_plans` must keep them alive.
        self.transforms, self.copy_transforms = (
            Transforms(forward=id(forward), backward=id(backward))
            for forward, backward in self._plans
        )

    def allocate(self, count: int) -> tuple[Array, Array]:
        """Return zeros for `count` lattices, as a flat real array and an unpadded complex view."""
        *rows, columns = self._lattice.sites
        vectors = -(-columns // self._lanes)
        if rows:
            # Rows a power of two apart share cache sets, which slows column transforms fivefold.
            vectors |= 1
        shape = (count, *rows, vectors * self._lanes)
        padded = pyfftw.zeros_aligned(shape, self._stepping.complex_type, n=VECTOR_BYTES)
        return padded.reshape(-1).view(self._stepping.real_type), padded[..., :columns]

    def clear(self) -> None:
        """Zero the buffers. No transform writes their padding, where a bad field can leave NaN."""
        for buffer in self.buffers:
            buffer.fill(0)

    def new_stencil(self) -> Stencil:
        """Return the scratch memory and the weights that a gradient scheme needs."""
        lattice, real = self._lattice, self._stepping.real_type
        layers, rows, columns = (1, 1, *lattice.sites)[-3:]
        padded_columns = len(self.buffers[0]) // (4 * layers * rows)  # A site has four reals.
        size = scratch_size(layers * rows, padded_columns, self._lanes)
        along, across_rows, across_layers = (
            tuple(np.array([NEAR / spacing**2, FAR / spacing**2], real))
            for spacing in (*lattice.spacings[::-1], 1.0, 1.0)[:3]
        )
        scratch = pyfftw.zeros_aligned(size, real, n=VECTOR_BYTES)
        return Stencil(scratch, layers, rows, columns, (along, across_rows, across_layers))


def _plan(source: Array, target: Array, direction: str) -> Any:
    """Return the `execute` of an estimated plan. Timed plans, and their bits, vary between runs."""
    # An estimate would reuse timed wisdom that the calling program has gathered.
    wisdom = pyfftw.export_wisdom()
    pyfftw.forget_wisdom()
    try:
        axes = tuple(range(1, source.ndim))
        return pyfftw.FFTW(source, target, axes, direction, ("FFTW_ESTIMATE",), threads=1).execute
    finally:
        pyfftw.import_wisdom(wisdom)
