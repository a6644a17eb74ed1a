"""The engine that calls FFTW's plans, on interleaved complex numbers. It serves every lattice."""

from typing import Any, NamedTuple

import numpy as np
import pyfftw
from numba import types
from numba.extending import intrinsic

from mpifvd.arrays import Array, Field
from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.solver.kernels import linear_step
from mpifvd.solver.radix4 import backward_passes, count_passes, forward_passes, mode_order, twiddles
from mpifvd.solver.rotations import Pair, inlined
from mpifvd.solver.simd import VECTOR_BYTES, aligned_zeros
from mpifvd.solver.workspace import Workspace


class Plans(NamedTuple):
    """Two pyFFTW plans, known by the addresses of their `execute` methods."""

    forward: int
    backward: int
    twiddles: Array | None
    """Only a line that takes radix-4 passes has these."""


class FftwWorkspace(Workspace):
    """A `Workspace` with a complex view of each buffer, on which FFTW has made its plans."""

    def __init__(self, lattice: Lattice, stepping: Stepping) -> None:
        # FFTW's estimated plans for a box are up to seven times slower if its rows are short.
        _, longest = max((n, axis) for axis, n in enumerate(lattice.sites))
        row_axis = longest if lattice.dimensions == 3 else lattice.dimensions - 1
        super().__init__(lattice, stepping, row_axis)
        flat, self._psi = self._allocate(2)
        flat_k, self._psi_k = self._allocate(2)
        flat_copy_k, copy_k = self._allocate(2)
        self.buffers, self.bath_buffers = (flat, flat_k, flat_copy_k), (flat, flat_k, flat_k)
        passes = count_passes(lattice)
        # This index along the last axis takes modes from FFT order to that of the buffers.
        self._order: Any = mode_order(lattice.size, passes) if passes else slice(None)
        table = None
        if passes:
            table = twiddles(lattice.size, passes).astype(stepping.complex_type)
            table = pyfftw.byte_align(table, n=VECTOR_BYTES).view(stepping.real_type)

        def blocks(view: Array) -> Array:
            view = view.transpose(0, *(1 + axis for axis in self._axes))
            return view.reshape(2 * 4**passes, -1) if passes else view

        psi = blocks(self._psi)
        self._plans = [
            (_plan(psi, modes, "FFTW_FORWARD"), _plan(modes, psi, "FFTW_BACKWARD"))
            for modes in map(blocks, (self._psi_k, copy_k))
        ]
        # The loop knows the plans by their addresses, so `_plans` must keep them alive.
        self.transforms, self.copy_transforms = (
            Plans(forward=id(forward), backward=id(backward), twiddles=table)
            for forward, backward in self._plans
        )

    def field(self) -> Field:
        return self._psi

    def set_field(self, psi: Field) -> None:
        self._psi[...] = psi

    def modes(self) -> Field:
        psi_k = np.empty(self._psi_k.shape, self._psi_k.dtype)
        psi_k[..., self._order] = self._psi_k
        return psi_k

    def set_modes(self, psi_k: Field) -> None:
        self._psi_k[...] = psi_k[..., self._order]

    def site_table(self, values: Array) -> Array:
        flat, view = self._allocate(1)
        view[0] = values
        return flat

    def mode_table(self, values: Array) -> Array:
        return self.site_table(values[..., self._order])

    def mode_places(self) -> Array:
        strides = np.array(self._psi_k.strides[1:]) // self._psi_k.itemsize
        places = np.empty(self._lattice.sites, np.intp)
        places[..., self._order] = sum(
            map(np.multiply, np.indices(places.shape, sparse=True), strides)
        )
        return places

    def _allocate(self, count: int) -> tuple[Array, Array]:
        """Return zeros for `count` lattices, as a flat real array and an unpadded complex view."""
        *rows, columns = self._in_memory.sites
        vectors = -(-columns // self.lanes)
        if rows:
            # Rows a power of two apart share cache sets, which slows column transforms fivefold.
            vectors |= 1
        shape = (count, *rows, vectors * self.lanes)
        padded = aligned_zeros(shape, self._complex)
        return padded.reshape(-1).view(self._stepping.real_type), self._unpadded(padded)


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


def _call(_: Any, address: Any) -> Any:
    """Call the Python object at `address`, here a pyFFTW plan's `execute`, with no arguments.

    pyFFTW exports no C entry point, and Numba's object mode costs more than a transform. The
    caller holds the GIL and keeps the object alive.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        function = builder.inttoptr(values[0], python.pyobj)
        result = python.call_function_objargs(function, [])
        with builder.if_then(builder.icmp_unsigned("==", result, result.type(None)), likely=False):
            context.call_conv.return_exc(builder)
        python.decref(result)
        return context.get_dummy_value()

    return types.none(types.intp), generate


call = intrinsic(_call)


@inlined
def _forward(psi: Array, plan: int, table: Array | None) -> None:
    if table is not None:  # Numba leaves out the branch of an argument that is None.
        forward_passes(psi, table)
    call(plan)


@inlined
def _backward(psi: Array, plan: int, table: Array | None) -> None:
    call(plan)
    if table is not None:
        backward_passes(psi, table)


def transform(
    transforms: Any, buffers: Any, forward: bool, backward: bool, kinetic_k: Array, mixing: Pair
) -> None:
    """This is `loop.transform` for `Plans`."""
    psi, source_k, target_k = buffers
    if forward:
        _forward(psi, transforms.forward, transforms.twiddles)
    if backward:
        if len(kinetic_k):
            linear_step(target_k if forward else source_k, target_k, kinetic_k, mixing)
        _backward(psi, transforms.backward, transforms.twiddles)
