"""The fused engine's Fourier transform, which leaves the modes in whatever order suits it.

Along an axis of N sites, a *block* is a run of n numbers x[j] that stands for the modes
k = k₀, k₀ + B, k₀ + 2B, …, where B = N/n is the number of blocks:

    ψ_k = Σ_j x[j] exp(−2πi kj/N),    j < n.

The field itself is one block, with k₀ = 0. A *pass* of radix r cuts each block in place into r:

    y_q[j] = Σ_s exp(−2πi qs/r) t^s x[j + sn/r],    t = exp(−2πi k₀/rB),    j < n/r,    q, s < r,

and y_q is the block of k₀ + qB. Once n = 1, each number is a mode. The adjoint passes, in reverse
order, lead back to N times the field.

The twiddle factor t is the same throughout a block, and neither the later axes nor the species
change it. So a pass is plain arithmetic on whole vectors that lie in order in memory, and the
passes of all the axes form one list. Only the last, the lane pass, moves numbers within a vector.

Blocks are independent, so the schedule goes depth first. A block that fits the fastest cache takes
all of its remaining passes, the linear substep and the adjoint passes before the next is touched.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyfftw

from mpifvd.arrays import Array
from mpifvd.solver.butterflies import adjoint_lane_pass, lane_pass, later_radices, vector_pass
from mpifvd.solver.rotations import Pair, compiled
from mpifvd.solver.simd import VECTOR_BYTES, run_length, split

_CACHED_BYTES = 16384
"""A block of this size stays in the fastest cache, beside its tables."""
_REALS_PER_SITE = 4


class _Task(NamedTuple):
    """One pass, or its adjoint, on some neighbouring blocks. Places count real numbers."""

    forward: bool
    radix: int
    part: int
    start: int
    stop: int
    twiddles_start: int
    """The pass has its factors from here to `twiddles_stop`. They repeat along earlier axes."""
    twiddles_stop: int
    first_twiddle: int
    """The factors of the block at `start` lie this far past `twiddles_start`."""


class Passes(NamedTuple):
    """A lattice's transform, as tables for `sweep`."""

    schedule: Array
    """Each record has the fields of a `_Task`."""
    twiddles: Array


class _Pass(NamedTuple):
    """One pass over the whole field. Lengths count real numbers."""

    radix: int
    block: int
    part: int
    """This is the length of the blocks that the pass leaves, or 0 in the lane pass."""
    twiddles: Array
    """These are t, t², … for each block along the pass's axis, as `butterflies` reads them."""


def _radices(length: int) -> list[int]:
    """Factorise a length, with as many eights as the registers allow without leaving a two."""
    threes = 0
    while length % 3 == 0:
        threes, length = threes + 1, length // 3
    twos = length.bit_length() - 1
    most = twos // 3 if 8 in later_radices() else min(twos // 3, 1)
    eights = max(most - (twos - most) % 2, 0)
    fours, odd = divmod(twos - 3 * eights, 2)
    return [2] * odd + [8] * eights + [4] * fours + [3] * threes


def _cut(wavenumbers: Array, radix: int) -> tuple[Array, Array]:
    """Given each block's k₀, return t, t², … for each, and the k₀ of the blocks after a pass."""
    count, steps = len(wavenumbers), np.arange(radix)
    powers = np.exp(-2j * np.pi * np.outer(wavenumbers, steps[1:]) / (radix * count))
    return powers, np.add.outer(wavenumbers, count * steps).ravel()


def _list_passes(
    sites: Sequence[int], columns: int, real_type: str
) -> tuple[list[_Pass], list[Array]]:
    """Return the passes in order, and for each axis the k₀ of the blocks that it ends with."""
    run = run_length(real_type)
    passes: list[_Pass] = []
    orders = []
    for axis, length in enumerate(sites):
        last = axis == len(sites) - 1
        block = _REALS_PER_SITE * (length if last else math.prod(sites[axis:-1]) * columns)
        radices = _radices(length // run if last else length)
        if not passes and not radices:
            radices = [1]  # There is nothing to cut, but the first pass also mixes the species.
        wavenumbers = np.zeros(1, int)
        for radix in radices:
            powers, wavenumbers = _cut(wavenumbers, radix)
            passes.append(_Pass(radix, block, block // radix, powers.view(float).ravel()))
            block //= radix
        orders.append(wavenumbers)
    # The lane pass takes a square of `run` blocks at once, so each power of t is a vector.
    powers, orders[-1] = _cut(orders[-1], run)
    squares = np.resize(powers, (math.lcm(len(powers), run) // run, run, run - 1))
    factors = squares.transpose(0, 2, 1).reshape(1, -1)
    vectors = split(factors, np.empty(2 * factors.size, real_type))
    return [*passes, _Pass(run, _REALS_PER_SITE * run, 0, vectors)], orders


def plan_passes(sites: Sequence[int], columns: int, real_type: str) -> tuple[Passes, list[Array]]:
    """Plan the transform of a lattice whose rows are padded with whole blocks to `columns` sites.

    Returns:
        The passes, and for each axis the wavenumbers in the order in which they end. The lane pass
        transposes each square of `run_length` vectors, so it leaves those places transposed.
    """
    passes, orders = _list_passes(sites, columns, real_type)
    # The lane pass reads whole vectors of factors, so its table comes first, where it is aligned.
    tables = [one.twiddles for one in reversed(passes)]
    ends = list(itertools.accumulate(map(len, tables)))[::-1]
    square = _REALS_PER_SITE * run_length(real_type) ** 2
    cached = _CACHED_BYTES // np.dtype(real_type).itemsize

    def visit(level: int, start: int, stop: int) -> Iterator[_Task]:
        """Yield the tasks that take these blocks from a level to their modes, and back."""
        (radix, block, part, table), end = passes[level], ends[level]
        first = start // block * 2 * (radix - 1) % max(len(table), 1)
        task = _Task(True, radix, part, start, stop, end - len(table), end, first)
        yield task
        if part:
            step = part if stop - start > cached and part % square == 0 else stop - start
            for piece in range(start, stop, step):
                yield from visit(level + 1, piece, piece + step)
        yield task._replace(forward=False)

    size = _REALS_PER_SITE * math.prod(sites[:-1]) * columns
    schedule = np.array(list(visit(0, 0, size)), [(name, np.intp) for name in _Task._fields])
    twiddles = pyfftw.byte_align(np.concatenate(tables, dtype=real_type), n=VECTOR_BYTES)
    return Passes(schedule, twiddles), orders


@compiled
def sweep(
    psi: Array,
    psi_k: Array,
    passes: Passes,
    forward: bool,
    backward: bool,
    kinetic_k: Array,
    mixing: Pair,
) -> None:
    """Transform `psi` into `psi_k` if `forward`, and back again if `backward`.

    The way back includes `kernels.linear_step`, with no kinetic phase if `kinetic_k` is empty.
    `psi_k` may be `psi`, and is otherwise written only on the way there, which spoils `psi`.
    """
    last, zero = len(passes.schedule) - 1, psi.dtype.type(0)
    for index in range(last + 1):
        task = passes.schedule[index]
        if forward if task.forward else backward:
            span = (task.start, task.stop, task.first_twiddle)
            twiddles = passes.twiddles[task.twiddles_start : task.twiddles_stop]
            if task.part:
                rotation = mixing if index == last else (zero, zero)
                vector_pass(psi, span, task.radix, task.part, twiddles, task.forward, rotation)
            elif task.forward:
                lane_pass(psi, psi_k, span, twiddles)
            else:
                adjoint_lane_pass(psi_k, psi, span, twiddles, kinetic_k)
