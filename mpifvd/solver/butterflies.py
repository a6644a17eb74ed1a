"""The passes of the fused engine's transform, written out as straight-line vector code.

`solver.passes` says what a pass computes. The functions here run while Numba compiles: each
operation on a `_Complex` emits instructions, so Python's loops and lists leave no trace in the
machine code, and one short definition serves every radix and every width of register. As in `simd`,
`_name` defines the intrinsic `name`.

The field is a `simd.Split` array. A complex vector is one register of real parts and one of
imaginary parts, with a run of sites of ψ₁ in the lower half of each, and the same run of ψ₂ in the
upper half. Every place and length counts real numbers.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpifvd.solver.simd import SHUFFLE_BYTES, register_count, shuffle

RADICES = (1, 2, 3, 4, 8)
"""A pass cuts each block into one of these numbers of parts."""


def later_radices() -> tuple[int, ...]:
    """Return those that serve after an axis's first pass. Radix 8 then needs 32 registers."""
    return (3, 4, 8) if register_count() == 32 else (3, 4)


@dataclass(frozen=True)
class _Complex:
    """A vector of complex numbers, in code that is being emitted."""

    builder: Any
    real: Any
    imaginary: Any

    def __mul__(self, other: "_Complex") -> "_Complex":
        real, imaginary = (self.builder.fmul(x, other.real) for x in (self.real, self.imaginary))
        return _Complex(self.builder, real, imaginary).plus(self.times_i(), other.imaginary)

    def plus(self, other: "_Complex", factor: Any) -> "_Complex":
        """Add a real multiple of `other`, in one instruction a part. LLVM drops a factor of ±1."""
        builder, vector = self.builder, self.real.type
        if isinstance(factor, int | float):
            factor = ir.Constant(vector, [float(factor)] * vector.count)
        name = f"llvm.fmuladd.v{vector.count}{vector.element.intrinsic_name}"
        kind = ir.FunctionType(vector, [vector] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, name)
        return _Complex(
            builder,
            builder.call(multiply_add, [other.real, factor, self.real]),
            builder.call(multiply_add, [other.imaginary, factor, self.imaginary]),
        )

    def times_i(self) -> "_Complex":
        """Multiply by i. This costs nothing, since the sign folds into the next operation."""
        return _Complex(self.builder, self.builder.fneg(self.imaginary), self.real)

    def conjugate(self) -> "_Complex":
        return _Complex(self.builder, self.real, self.builder.fneg(self.imaginary))

    def pick(self, lanes: list[int], other: "_Complex | None" = None) -> "_Complex":
        """Return these lanes of this vector and another, laid end to end."""
        other = other or self
        real = shuffle(self.builder, self.real, other.real, lanes)
        imaginary = shuffle(self.builder, self.imaginary, other.imaginary, lanes)
        return _Complex(self.builder, real, imaginary)


_Sequence = Callable[[int], _Complex]
"""A call emits the code for one term. Asking for each as late as possible saves registers."""


def _fourier(x: _Sequence, r: int, sign: int) -> Iterator[tuple[int, _Complex]]:
    """Yield each q with Σ_s x(s) exp(sign · 2πi qs/r), for r = 3 or a power of two terms."""
    if r == 1:
        yield 0, x(0)
    elif r == 3:
        a, b, c = x(0), x(1), x(2)
        total, turned = b.plus(c, 1), b.plus(c, -1).times_i()
        middle, sine = a.plus(total, -0.5), sign * math.sqrt(0.75)
        yield from enumerate([a.plus(total, 1), *(middle.plus(turned, s) for s in (sine, -sine))])
    else:
        odds = dict(_fourier(lambda s: x(2 * s + 1), r // 2, sign))
        for q, even in _fourier(lambda s: x(2 * s), r // 2, sign):
            # The root of unity is ±i or c(1 + it), whose factors each fold into an addition.
            root, odd = cmath.exp(sign * 2j * math.pi * q / r), odds[q]
            if 4 * q == r:
                odd, factor = odd.times_i(), root.imag
            else:
                tangent, factor = round(root.imag / root.real, 15), root.real
                odd = odd.plus(odd.times_i(), tangent) if q else odd
            yield q, even.plus(odd, factor)
            yield q + r // 2, even.plus(odd, -factor)


def _butterfly(
    x: _Sequence, r: int, twiddle: _Sequence | None, forward: bool
) -> Iterator[tuple[int, _Complex]]:
    """Multiply each x(s) past the first by `twiddle(s)` and transform, or take the adjoint."""
    if forward:
        yield from _fourier(lambda s: x(s) * twiddle(s) if s and twiddle else x(s), r, -1)
    else:
        for s, z in _fourier(x, r, +1):
            yield s, z * twiddle(s).conjugate() if s and twiddle else z


def _transpose(rows: list[_Complex], real: Any) -> list[_Complex]:
    """Transpose each species' square of sites, which has one or four tiles of `SHUFFLE_BYTES`.

    The tiles change places, and then each is transposed by interleaving its rows again and again.
    """
    run, lanes, tile = len(rows), range(2 * len(rows)), SHUFFLE_BYTES * 8 // real.bitwidth
    if tile < run:
        low = [j + (2 * run - tile) * (j // tile % 2) for j in lanes]
        picks = low, [lane + tile for lane in low]
        rows = [rows[i].pick(half, rows[i + tile]) for half in picks for i in range(tile)]
    low = [j - j % tile + j % tile // 2 + 2 * run * (j % 2) for j in lanes]
    picks = low, [lane + tile // 2 for lane in low]
    firsts = [i for i in range(run) if i % tile < tile // 2]
    for _ in range(tile.bit_length() - 1):
        rows = [rows[i].pick(half, rows[i + tile // 2]) for i in firsts for half in picks]
    return rows


class _Memory:
    """Emits loads and stores on an array that holds `count` real parts, then as many imaginary."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any, count: int) -> None:
        self._builder, self._bytes = builder, kind.dtype.bitwidth // 8
        self._vector = ir.VectorType(context.get_value_type(kind.dtype), count)
        fields = context.make_array(kind)(context, builder, array)
        self._data, self.length = fields.data, fields.nitems

    def load(self, place: Any, skip: int = 0) -> _Complex:
        """Load the complex vector that lies `skip` such vectors past a place."""
        parts = (self._builder.load(p, align=self._bytes) for p in self._pointers(place, skip))
        return _Complex(self._builder, *parts)

    def loader(self, places: list[Any]) -> _Sequence:
        return lambda s: self.load(places[s])

    def powers(self, place: Any, lanes: list[int]) -> _Sequence:
        """Return the twiddle factors t, t², … that follow a place, spread over these lanes."""
        return lambda s: self.load(place, s - 1).pick(lanes)

    def store(self, z: _Complex, place: Any, skip: int = 0) -> None:
        for part, pointer in zip((z.real, z.imaginary), self._pointers(place, skip), strict=True):
            self._builder.store(part, pointer, align=self._bytes)

    def _pointers(self, place: Any, skip: int) -> list[Any]:
        builder = self._builder
        first = builder.bitcast(builder.gep(self._data, [place]), self._vector.as_pointer())
        return [builder.gep(first, [place.type(2 * skip + part)]) for part in (0, 1)]


def _range(builder: Any, start: Any, stop: Any, step: Any) -> Iterator[Any]:
    """Yield the index of a loop at run time, whose body is what the caller then emits."""
    with cgutils.for_range_slice(builder, start, stop, step) as (index, _):
        yield index


def _branches(builder: Any, condition: Any) -> Iterator[bool]:
    """Yield True and then False, and put what the caller emits for each in that branch."""
    with builder.if_else(condition) as branches:
        for value, branch in zip((True, False), branches, strict=True):
            with branch:
                yield value


def _blocks(builder: Any, span: list[Any], size: Any, period: Any, stride: int) -> Iterator[Any]:
    """Loop over blocks, and yield where each starts and where its twiddle factors do.

    `span` holds the first block's start, the last one's end, and the first one's place among the
    factors. Each block has `stride` reals of them, and they repeat after `period`.
    """
    start, stop, first = span
    cursor = cgutils.alloca_once_value(builder, first)
    for block in _range(builder, start, stop, size):
        at = builder.load(cursor)
        yield block, at
        following = builder.add(at, at.type(stride))
        wraps = builder.icmp_signed("==", following, period)
        builder.store(builder.select(wraps, at.type(0), following), cursor)


_SPAN = types.UniTuple(types.intp, 3)


def _vector_pass(
    _: Any, psi: Any, span: Any, radix: Any, part: Any, twiddles: Any, forward: Any, mixing: Any
) -> Any:
    """Cut each block of the `span` into `radix` parts of length `part`, or take the adjoint.

    `twiddles` holds the complex numbers t, t², … for each block. If it has only one block's, t = 1.
    The adjoint then has multipliers to spare, so it also applies exp(iRσ_x), where `mixing` is the
    rotation through R. That commutes with every pass.
    """
    lanes = 2 * psi.run

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        span, radix, part = cgutils.unpack_tuple(builder, values[1]), values[2], values[3]
        field = _Memory(context, builder, psi, values[0], lanes)
        factors, whole = _Memory(context, builder, twiddles, values[4], 1), part.type
        cosine, sine = cgutils.unpack_tuple(builder, values[6])
        turns = builder.or_(*(cgutils.is_true(builder, x) for x in (cosine, sine)))
        cosine, sine = (_everywhere(builder, x, lanes) for x in (cosine, sine))

        def mixed(z: _Complex) -> _Complex:
            other_species = z.pick([*range(psi.run, lanes), *range(psi.run)])
            return z.plus(other_species.times_i(), sine).plus(z, cosine)

        def emit(r: int, twiddled: bool, forward: bool, mixes: bool = False) -> None:
            size = builder.mul(part, whole(r))
            for block, at in _blocks(builder, span, size, factors.length, 2 * (r - 1)):
                twiddle = cache(factors.powers(at, [0] * lanes)) if twiddled else None
                if twiddle:  # Loaded here, these stay in registers. There is no room for more.
                    for s in range(1, r)[: register_count() // 8]:
                        twiddle(s)
                for i in _range(builder, block, builder.add(block, part), whole(2 * lanes)):
                    places = [builder.add(i, builder.mul(part, whole(s))) for s in range(r)]
                    for q, z in _butterfly(field.loader(places), r, twiddle, forward):
                        field.store(mixed(z) if mixes else z, places[q])

        for r in RADICES:
            with builder.if_then(builder.icmp_signed("==", radix, whole(r))):
                several = builder.icmp_signed(">", factors.length, whole(2 * (r - 1)))
                for twiddled in _branches(builder, several) if r in later_radices() else [False]:
                    for is_forward in _branches(builder, values[5]):
                        if twiddled or is_forward:
                            emit(r, twiddled, is_forward)
                        else:
                            for mixes in _branches(builder, turns):
                                emit(r, twiddled, is_forward, mixes)
        return context.get_dummy_value()

    arguments = (psi, _SPAN, types.intp, types.intp, twiddles, types.boolean)
    return types.none(*arguments, types.UniTuple(psi.dtype, 2)), generate


def _everywhere(builder: Any, number: Any, lanes: int) -> Any:
    """Emit a vector with this number in every lane."""
    empty = ir.Constant(ir.VectorType(number.type, 1), ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * lanes)


def _squares(context: Any, builder: Any, signature: Any, values: Any) -> Iterator[Any]:
    """Loop over squares of vectors for a lane pass, whose first four arguments are alike.

    Yield the source, the target, the square's start and its twiddle factors.
    """
    run = signature.args[0].run
    source, target, factors = (
        _Memory(context, builder, signature.args[i], values[i], count)
        for i, count in ((0, 2 * run), (1, 2 * run), (3, run))
    )
    span = cgutils.unpack_tuple(builder, values[2])
    size, stride = span[0].type(4 * run**2), 2 * run * (run - 1)
    for start, at in _blocks(builder, span, size, factors.length, stride):
        yield source, target, start, factors.powers(at, [*range(run)] * 2)


def _lane_pass(_: Any, psi: Any, psi_k: Any, span: Any, twiddles: Any) -> Any:
    """Take the last pass, in which each vector is a block, from `psi` into `psi_k`.

    A square of vectors is transposed first, so that each lane holds a block and has its own t.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for source, target, start, twiddle in _squares(context, builder, signature, values):
            x = _transpose([source.load(start, i) for i in range(psi.run)], psi.dtype)
            for q, z in _butterfly(x.__getitem__, psi.run, twiddle, forward=True):
                target.store(z, start, q)
        return context.get_dummy_value()

    return types.none(psi, psi_k, _SPAN, twiddles), generate


def _adjoint_lane_pass(
    _: Any, psi_k: Any, psi: Any, span: Any, twiddles: Any, kinetic_k: Any
) -> Any:
    """Multiply the modes by `kinetic_k`, unless it is empty, and take `lane_pass`'s adjoint."""
    run = psi.run

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = _Memory(context, builder, kinetic_k, values[4], run)
        for multiplies in _branches(builder, cgutils.is_true(builder, table.length)):
            for source, target, start, twiddle in _squares(context, builder, signature, values):
                y = [source.load(start, q) for q in range(run)]
                if multiplies:
                    at = builder.lshr(start, start.type(1))  # The table has only one species.
                    y = [z * table.load(at, q).pick([*range(run)] * 2) for q, z in enumerate(y)]
                x = dict(_butterfly(y.__getitem__, run, twiddle, forward=False))
                for i, z in enumerate(_transpose([x[i] for i in range(run)], psi.dtype)):
                    target.store(z, start, i)
        return context.get_dummy_value()

    return types.none(psi_k, psi, _SPAN, twiddles, kinetic_k), generate


vector_pass = intrinsic(_vector_pass)
lane_pass = intrinsic(_lane_pass)
adjoint_lane_pass = intrinsic(_adjoint_lane_pass)
