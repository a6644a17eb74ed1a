"""Explicit SIMD vectors for Numba.

Left to itself, LLVM puts interleaved complex numbers back in site order with slow shuffles
across the register, cannot branch on a whole vector, and widens to float64 at the first Python
constant. A `Lanes` value is one LLVM vector, which compiles to whatever the processor has, and a
scalar that meets one takes its precision.

Each `_name` below is the definition of the Numba intrinsic `name`. It takes the types of the
arguments, and returns a signature and a function that emits the LLVM instructions. Its docstring
says what the intrinsic does when compiled code calls it.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
import pyfftw
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    typeof_impl,
)

from mpifvd.arrays import Array

VECTOR_BYTES = 64
"""A vector fills two AVX2 registers, whose independent work hides the arithmetic's latency."""

SHUFFLE_BYTES = 16
"""Shuffles are cheap only within blocks of this size."""


class Lanes(types.Type):
    """The Numba type of one vector of the reals in this type of array."""

    def __init__(self, array: Any) -> None:
        self.dtype = array.dtype
        self.count = getattr(array, "vector_bytes", VECTOR_BYTES) * 8 // self.dtype.bitwidth
        super().__init__(name=f"Lanes({self.dtype} x {self.count})")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


register_model(Lanes)(_LanesModel)


def target() -> tuple[str, str, str]:
    """Return the platform, the processor and the features for which Numba compiles."""
    platform, processor, features = cpu_target.target_context.codegen().magic_tuple()
    return platform, processor, features


@cache
def register_bytes() -> int:
    """Return the width of the fused engine's registers. Narrower ones are used in pairs."""
    return 64 if "+avx512f" in target()[2].split(",") else 32


def register_count() -> int:
    """Return the number of those registers that a kernel can rely on."""
    return 32 if register_bytes() == 64 else 16


def run_length(real_type: str) -> int:
    """Return the number of sites that fill half of a register."""
    return register_bytes() // (2 * np.dtype(real_type).itemsize)


class Split(np.ndarray[Any, Any]):
    """A flat real array that holds complex numbers as the fused engine does.

    For each run of `run_length` sites it has the real parts of each species in turn, and then their
    imaginary parts. A plain array holds interleaved complex numbers, as FFTW does, and all of one
    species before the next. Loads and stores go by the type, so the same kernels serve both.
    """


class _SplitType(types.Array):
    """The Numba type of a `Split` array."""

    def __init__(self, plain: Any, vector_bytes: int = VECTOR_BYTES) -> None:
        self.run, self.vector_bytes = run_length(str(plain.dtype)), vector_bytes
        name = f"Split({plain}, {self.run}, {vector_bytes})"
        super().__init__(plain.dtype, plain.ndim, plain.layout, name=name)

    def copy(self, *changes: Any, **named: Any) -> "_SplitType":
        """Return the type of a view, such as one row of a table, which keeps the layout."""
        return _SplitType(super().copy(*changes, **named))

    @property
    def key(self) -> Any:
        return super().key, self.run, self.vector_bytes


register_model(_SplitType)(models.ArrayModel)
typeof_impl.register(Split)(lambda array, _: _SplitType(numba.typeof(np.asarray(array))))


def aligned_zeros(shape: Any, real_type: Any) -> Array:
    return np.asarray(pyfftw.zeros_aligned(shape, real_type, n=VECTOR_BYTES))


def split(numbers: Array, flat: Array) -> Array:
    """Write complex numbers, shaped (species, ...), into `flat` in `Split`'s order."""
    runs = _runs(flat, len(numbers))
    parts = numbers.reshape(len(numbers), len(runs), -1).swapaxes(0, 1)
    runs[:, 0], runs[:, 1] = parts.real, parts.imag
    return flat


def join(field: Array) -> Array:
    """Return the two species of a `Split` array as complex numbers, shaped (2, sites)."""
    parts = _runs(field, species=2).transpose(1, 2, 0, 3)
    numbers = np.empty(parts.shape[1:], f"c{2 * field.itemsize}")
    numbers.real, numbers.imag = parts[0], parts[1]
    return numbers.reshape(2, -1)


def _runs(flat: Array, species: int) -> Array:
    """View an array in `Split`'s order with the axes (run, part, species, site in the run)."""
    return np.asarray(flat).reshape(-1, 2, species, register_bytes() // (2 * flat.itemsize))


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """Emit the vector of the elements `picks` of two vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(first, second, mask)


def _broadcast(context: Any, builder: Any, value: Any, source: Any, lanes: Lanes) -> Any:
    """Emit a vector with the scalar `value` in every lane. A vector is passed through."""
    if isinstance(source, Lanes):
        return value
    empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
    scalar = context.cast(builder, value, source, lanes.dtype)
    vector = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, vector, empty, [0] * lanes.count)


def _define_arithmetic(function: Callable[..., Any], instruction: str) -> None:
    """Define an operator on vectors and scalars. LLVM may fuse a product with a sum."""

    def result_type(left: Any, right: Any) -> Lanes | None:
        return next((side for side in (left, right) if isinstance(side, Lanes)), None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = [
            _broadcast(context, builder, value, source, signature.return_type)
            for value, source in zip(values, signature.args, strict=True)
        ]
        return getattr(builder, instruction)(*sides, flags=("contract",))

    type_callable(function)(lambda _: result_type)
    for pair in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *pair)(generate)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


def _elementwise(name: str) -> Any:
    """Return an intrinsic that applies the LLVM function of this name to each lane."""

    def define(_: Any, lanes: Lanes) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = values[0].type
            full_name = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
            kind = ir.FunctionType(vector, [vector])
            return builder.call(
                cgutils.get_or_insert_function(builder.module, kind, full_name), values
            )

        return lanes(lanes), generate

    return intrinsic(define)


square_root = _elementwise("sqrt")
magnitude = _elementwise("fabs")
nearest_integer = _elementwise("rint")


def _sites(array: Any) -> list[int]:
    """Return the site that each lane gets when this type of array is loaded.

    Pointwise work does not care about the order of sites. So interleaved numbers are left in the
    order that a single in-block shuffle of two neighbouring 32-byte registers gives.
    """
    count, pairs = Lanes(array).count, SHUFFLE_BYTES * 4 // array.dtype.bitwidth
    if isinstance(array, _SplitType):
        return list(range(count))
    return [
        group + register + start + offset
        for group in range(0, count, 4 * pairs)
        for start in (0, pairs)
        for register in (0, 2 * pairs)
        for offset in range(pairs)
    ]


def _pointer(
    context: Any, builder: Any, array_type: Any, array: Any, start: Any, count: int
) -> Any:
    """Emit a pointer to a vector of `count` reals, from element `start` of an array."""
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(array_type.dtype), count)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _pieces(context: Any, builder: Any, array_type: Any, values: Any, species: int | None) -> Any:
    """Emit pointers to the memory that holds a vector of sites, from its first piece to its last.

    `values` are the array and the start. `species` is None for an array that holds only one.
    """
    array, start = values[:2]
    count, whole = Lanes(array_type).count, start.type
    if isinstance(array_type, _SplitType):
        size, steps = array_type.run, range(2 * count // array_type.run)
        if species is not None:
            start, steps = builder.shl(start, whole(1)), range(species, 2 * len(steps), 2)
    else:
        size, steps = count, range(2)
        if species:
            length = context.make_array(array_type)(context, builder, array).nitems
            start = builder.add(start, builder.lshr(length, whole(1)))
    first = _pointer(context, builder, array_type, array, start, size)
    return [builder.gep(first, [whole(step)]) for step in steps]


def _parts(array: Any) -> list[list[int]]:
    """Return where the lanes' real parts and their imaginary parts lie in the joined `_pieces`."""
    run = array.run if isinstance(array, _SplitType) else 1
    return [[site + (site // run + part) * run for site in _sites(array)] for part in (0, 1)]


def _define_load(species: int | None) -> Any:
    def define(_: Any, array: Any, start: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = _pieces(context, builder, array, values, species)
            pieces = [builder.load(pointer, align=SHUFFLE_BYTES) for pointer in pointers]
            while len(pieces) > 2:
                both = list(range(2 * pieces[0].type.count))
                pieces = [
                    shuffle(builder, pieces[i], pieces[i + 1], both)
                    for i in range(0, len(pieces), 2)
                ]
            parts = [shuffle(builder, pieces[0], pieces[1], picks) for picks in _parts(array)]
            return context.make_tuple(builder, signature.return_type, parts)

        return types.UniTuple(Lanes(array), 2)(array, types.intp), generate

    return intrinsic(define)


def _define_store(species: int | None) -> Any:
    def define(_: Any, array: Any, start: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            real, imaginary = cgutils.unpack_tuple(builder, values[2])
            places = [place for part in _parts(array) for place in part]
            picks = [places.index(i) for i in range(len(places))]
            pointers = _pieces(context, builder, array, values, species)
            size = len(picks) // len(pointers)
            for i, pointer in enumerate(pointers):
                piece = shuffle(builder, real, imaginary, picks[i * size : (i + 1) * size])
                builder.store(piece, pointer, align=SHUFFLE_BYTES)
            return context.get_dummy_value()

        return types.none(array, types.intp, number), generate

    return intrinsic(define)


load, load_first, load_second = map(_define_load, (None, 0, 1))
"""`load(array, start)` returns the vectors (real, imaginary) of the sites from `start`/2. The other
two do that for ψ₁ and for ψ₂ of a field, in either layout."""
store, store_first, store_second = map(_define_store, (None, 0, 1))
"""`store(array, start, (real, imaginary))` undoes `load`, and the other two likewise."""


def _read(_: Any, array: Any, start: Any) -> Any:
    """Read one vector of reals from element `start`, which need not be aligned."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], values[1], Lanes(array).count)
        return builder.load(pointer, align=array.dtype.bitwidth // 8)

    return Lanes(array)(array, types.intp), generate


def _write(_: Any, array: Any, start: Any, lanes: Lanes) -> Any:
    """Write one vector of reals from element `start`, which need not be aligned."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], values[1], lanes.count)
        builder.store(values[2], pointer, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


def _reorder(_: Any, array: Any, lanes: Lanes) -> Any:
    """Permute a vector from the order in which `array` loads to the lattice's, or back."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return shuffle(builder, values[1], values[1], _sites(array))

    return lanes(array, lanes), generate


def _reals_per_load(_: Any, array: Any) -> Any:
    """Return the number of reals that one `load` covers, as a compile-time constant."""
    count = 2 * Lanes(array).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


def _define_view(runs: int) -> Any:
    def define(_: Any, array: Any) -> Any:
        is_split = isinstance(array, _SplitType)
        view = _SplitType(array, runs * register_bytes() // 2) if is_split else array
        return view(array), lambda context, builder, signature, values: values[0]

    return intrinsic(define)


narrowed, widened = _define_view(runs=1), _define_view(runs=4)
"""These return a `Split` array with vectors of one run, or of two whole registers, and leave any
other as it is. A wide vector can reach from one row into the next, so it is for pointwise work."""


def _zeros(_: Any, array: Any) -> Any:
    """Return a vector of zeros in the array's precision."""
    lanes = Lanes(array)
    return lanes(array), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


def _all_below(_: Any, lanes: Lanes, limit: Any) -> Any:
    """Return whether every lane is below the limit. NaN is not. LLVM is told to expect so."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bound = _broadcast(context, builder, values[1], limit, lanes)
        bits = ir.IntType(lanes.count)
        above = builder.bitcast(builder.fcmp_unordered(">=", values[0], bound), bits)
        below = builder.icmp_unsigned("==", above, bits(0))
        kind = ir.FunctionType(below.type, [below.type] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [below, cgutils.true_bit])

    return types.boolean(lanes, limit), generate


def _lane_sum(_: Any, lanes: Lanes) -> Any:
    """Return the sum over lanes, pairwise, as a double."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, count = values[0], lanes.count
        while count > 1:
            count //= 2
            low, high = (list(range(start, start + count)) for start in (0, count))
            vector = builder.fadd(*(shuffle(builder, vector, vector, p) for p in (low, high)))
        total = builder.extract_element(vector, ir.IntType(32)(0))
        return context.cast(builder, total, lanes.dtype, types.float64)

    return types.float64(lanes), generate


read = intrinsic(_read)
write = intrinsic(_write)
reorder = intrinsic(_reorder)
reals_per_load = intrinsic(_reals_per_load)
zeros = intrinsic(_zeros)
all_below = intrinsic(_all_below)
lane_sum = intrinsic(_lane_sum)
