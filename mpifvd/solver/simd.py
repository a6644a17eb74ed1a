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
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

VECTOR_BYTES = 64
"""A vector fills two AVX2 registers, whose independent work hides the arithmetic's latency."""

_SHUFFLE_BYTES = 16
"""Shuffles are cheap only within blocks of this size."""


class Lanes(types.Type):
    """The Numba type of one vector of reals."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = VECTOR_BYTES * 8 // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype} x {self.count})")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


register_model(Lanes)(_LanesModel)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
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
    return _shuffle(builder, vector, empty, [0] * lanes.count)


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


def _real_parts(lanes: Lanes) -> list[int]:
    """Return where each lane's real part lies among 2 × count interleaved reals.

    Pointwise work does not care about the order of sites, so this is the order that a single
    in-block shuffle of two neighbouring 32-byte registers gives.
    """
    block = _SHUFFLE_BYTES * 8 // lanes.dtype.bitwidth
    return [
        group + register + start + offset
        for group in range(0, 2 * lanes.count, 4 * block)
        for start in (0, block)
        for register in (0, 2 * block)
        for offset in range(0, block, 2)
    ]


def _pointers(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> list[Any]:
    """Emit pointers to the two vectors that follow element `start` of an array."""
    lanes = Lanes(array_type.dtype)
    data = context.make_array(array_type)(context, builder, array).data
    first = builder.bitcast(builder.gep(data, [start]), context.get_value_type(lanes).as_pointer())
    return [first, builder.gep(first, [ir.IntType(32)(1)])]


def _load(_: Any, array: Any, start: Any) -> Any:
    """Load interleaved complex numbers from element `start`, as vectors (real, imaginary)."""
    lanes = Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low, high = (
            builder.load(pointer, align=_SHUFFLE_BYTES)
            for pointer in _pointers(context, builder, array, *values)
        )
        real = _real_parts(lanes)
        parts = [_shuffle(builder, low, high, [i + part for i in real]) for part in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(lanes, 2)(array, types.intp), generate


def _store(_: Any, array: Any, start: Any, number: Any) -> Any:
    """Store vectors (real, imaginary) as interleaved complex numbers, which undoes `load`."""
    lanes = Lanes(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imaginary = cgutils.unpack_tuple(builder, values[2])
        places = [i + part for part in (0, 1) for i in _real_parts(lanes)]
        picks = [places.index(i) for i in range(2 * lanes.count)]
        for half, pointer in enumerate(_pointers(context, builder, array, *values[:2])):
            share = picks[half * lanes.count : (half + 1) * lanes.count]
            builder.store(_shuffle(builder, real, imaginary, share), pointer, align=_SHUFFLE_BYTES)
        return context.get_dummy_value()

    return types.none(array, types.intp, number), generate


def _read(_: Any, array: Any, start: Any) -> Any:
    """Read one vector of reals from element `start`, which need not be aligned."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointers(context, builder, array, *values)[0]
        return builder.load(pointer, align=array.dtype.bitwidth // 8)

    return Lanes(array.dtype)(array, types.intp), generate


def _write(_: Any, array: Any, start: Any, lanes: Lanes) -> Any:
    """Write one vector of reals from element `start`, which need not be aligned."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointers(context, builder, array, *values[:2])[0]
        builder.store(values[2], pointer, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, lanes), generate


def _reorder(_: Any, lanes: Lanes) -> Any:
    """Permute a vector from `load`'s order of sites to the lattice's, or back."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[0], [i // 2 for i in _real_parts(lanes)])

    return lanes(lanes), generate


def _reals_per_load(_: Any, array: Any) -> Any:
    """Return the number of reals that one `load` covers, as a compile-time constant."""
    count = 2 * Lanes(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


def _zeros(_: Any, array: Any) -> Any:
    """Return a vector of zeros in the array's precision."""
    lanes = Lanes(array.dtype)
    return lanes(array), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


def _all_below(_: Any, lanes: Lanes, limit: Any) -> Any:
    """Return whether every lane is below the limit. NaN is not."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bound = _broadcast(context, builder, values[1], limit, lanes)
        bits = ir.IntType(lanes.count)
        above = builder.bitcast(builder.fcmp_unordered(">=", values[0], bound), bits)
        return builder.icmp_unsigned("==", above, bits(0))

    return types.boolean(lanes, limit), generate


def _lane_sum(_: Any, lanes: Lanes) -> Any:
    """Return the sum over lanes, pairwise, as a double."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, count = values[0], lanes.count
        while count > 1:
            count //= 2
            low, high = (list(range(start, start + count)) for start in (0, count))
            vector = builder.fadd(*(_shuffle(builder, vector, vector, p) for p in (low, high)))
        total = builder.extract_element(vector, ir.IntType(32)(0))
        return context.cast(builder, total, lanes.dtype, types.float64)

    return types.float64(lanes), generate


load = intrinsic(_load)
store = intrinsic(_store)
read = intrinsic(_read)
write = intrinsic(_write)
reorder = intrinsic(_reorder)
reals_per_load = intrinsic(_reals_per_load)
zeros = intrinsic(_zeros)
all_below = intrinsic(_all_below)
lane_sum = intrinsic(_lane_sum)
