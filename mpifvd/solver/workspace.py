"""A stepper's aligned memory, and FFTW's plans on it."""

from typing import Any

import numpy as np
import pyfftw

from mpifvd.arrays import Array
from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.solver.gradient import FAR, NEAR, Stencil, scratch_size
from mpifvd.solver.quarters import count_passes, mode_order, twiddles
from mpifvd.solver.simd import VECTOR_BYTES


class Workspace:
    """The field, its modes and a copy of them: as complex views, and flat in `buffers`."""

    def __init__(self, lattice: Lattice, stepping: Stepping) -> None:
        self._lattice, self._stepping = lattice, stepping
        self._lanes = VECTOR_BYTES // np.dtype(stepping.real_type).itemsize
        self.buffers, (self.psi, self.psi_k, copy_k) = zip(
            *(self.allocate(2) for _ in range(3)), strict=True
        )
        passes = count_passes(lattice)
        self.order: Any = mode_order(lattice.size, passes) if passes else slice(None)
        """Along the last axis, the index of NumPy's modes that puts them in the order of ours."""
        self.twiddles: Array | None = None
        if passes:
            table = twiddles(lattice.size, passes).astype(stepping.complex_type)
            self.twiddles = pyfftw.byte_align(table, n=VECTOR_BYTES).view(stepping.real_type)

        def pieces(view: Array) -> Array:
            return view.reshape(2 * 4**passes, -1) if passes else view

        psi = pieces(self.psi)
        self._plans = [
            (_plan(psi, modes, "FFTW_FORWARD"), _plan(modes, psi, "FFTW_BACKWARD"))
            for modes in map(pieces, (self.psi_k, copy_k))
        ]
        self.transforms = tuple(tuple(map(id, pair)) for pair in self._plans)
        """The addresses of the forward and backward plans, for the modes and for their copy."""

    def allocate(self, count: int) -> tuple[Array, Array]:
        """Zeroed room for `count` lattices: flat and real for the kernels, and a complex view."""
        *rows, columns = self._lattice.sites
        vectors = -(-columns // self._lanes)
        if rows:
            # Rows a power of two apart share cache sets, which slows column transforms fivefold.
            vectors |= 1
        shape = (count, *rows, vectors * self._lanes)
        padded = pyfftw.zeros_aligned(shape, self._stepping.complex_type, n=VECTOR_BYTES)
        return padded.reshape(-1).view(self._stepping.real_type), padded[..., :columns]

    def clear(self) -> None:
        """No transform writes the padding, where a field that went bad may have left NaN."""
        for buffer in self.buffers:
            buffer.fill(0)

    def new_stencil(self) -> Stencil:
        lattice, real = self._lattice, self._stepping.real_type
        columns = lattice.sites[-1]
        rows = lattice.size // columns
        size = scratch_size(rows, len(self.buffers[0]) // (4 * rows), self._lanes)
        spacings = (lattice.spacings[-1], lattice.spacings[0])
        weights = np.array([c / spacing**2 for spacing in spacings for c in (NEAR, FAR)], real)
        return pyfftw.zeros_aligned(size, real, n=VECTOR_BYTES), rows, columns, weights


def _plan(source: Array, target: Array, direction: str) -> Any:
    """The `execute` of an estimated plan. Timed plans differ between runs, and so do their bits."""
    # An estimate would reuse timed wisdom that the calling program has gathered.
    wisdom = pyfftw.export_wisdom()
    pyfftw.forget_wisdom()
    try:
        axes = tuple(range(1, source.ndim))
        return pyfftw.FFTW(source, target, axes, direction, ("FFTW_ESTIMATE",), threads=1).execute
    finally:
        pyfftw.import_wisdom(wisdom)
