"""Cuts a long line's transform into short ones, by passes of radix 4.

Past a few thousand sites FFTW's estimated plans fall far behind its timed ones, whose bits are not
reproducible. A pass turns a piece into four pieces whose own transforms hold its modes 4j, 4j + 1,
4j + 2 and 4j + 3. The modes are left in that order, since the kinetic phase can be tabulated in
any.
"""

import numpy as np

from mpifvd.arrays import Array
from mpifvd.parameters.values import Lattice
from mpifvd.solver.simd import VECTOR_BYTES, load, reals_per_load, store
from mpifvd.solver.turns import Pair, inlined

_SHORTEST_CUT = 4096
_LONGEST_PIECE = 1024
_LANES = VECTOR_BYTES // 4


def count_passes(lattice: Lattice) -> int:
    """A piece must be a whole number of vectors."""
    passes, piece = 0, lattice.size
    if lattice.dimensions == 1 and piece >= _SHORTEST_CUT:
        while piece > _LONGEST_PIECE and piece % (4 * _LANES) == 0:
            passes, piece = passes + 1, piece // 4
    return passes


def mode_order(sites: int, passes: int) -> Array:
    """Which of the usual transform's modes stands in each place."""
    return np.arange(sites).reshape(-1, *[4] * passes).transpose().ravel()


def twiddles(sites: int, passes: int) -> Array:
    """For each pass in turn, exp(−2πi r j/m) for r = 1, 2, 3 and j < m/4."""
    lengths = (sites // 4**level for level in range(passes))
    turns = [np.outer((1, 2, 3), np.arange(m // 4) / m).ravel() for m in lengths]
    return np.asarray(np.exp(-2j * np.pi * np.concatenate(turns)))


@inlined
def _butterfly(a: Pair, b: Pair, c: Pair, d: Pair) -> tuple[Pair, Pair, Pair, Pair]:
    """The forward transform of length 4."""
    even, odd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
    u, v = (a[0] - c[0], a[1] - c[1]), (b[0] - d[0], b[1] - d[1])
    return (
        (even[0] + odd[0], even[1] + odd[1]),
        (u[0] + v[1], u[1] - v[0]),
        (even[0] - odd[0], even[1] - odd[1]),
        (u[0] - v[1], u[1] + v[0]),
    )


@inlined
def _times(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] - z[1] * w[1], z[1] * w[0] + z[0] * w[1]


@inlined
def _over(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] + z[1] * w[1], z[1] * w[0] - z[0] * w[1]


@inlined
def cut(psi: Array, table: Array) -> None:
    """Every pass, in place, before the pieces' forward transforms. `table` is of `twiddles`."""
    q, first = len(psi) // 8, 0
    while first < len(table):
        for start in range(0, len(psi), 4 * q):
            for j in range(0, q, reals_per_load(psi)):
                i, w = start + j, first + j
                a, b, c, d = _butterfly(
                    load(psi, i), load(psi, i + q), load(psi, i + 2 * q), load(psi, i + 3 * q)
                )
                store(psi, i, a)
                store(psi, i + q, _times(b, load(table, w)))
                store(psi, i + 2 * q, _times(c, load(table, w + q)))
                store(psi, i + 3 * q, _times(d, load(table, w + 2 * q)))
        q, first = q // 4, first + 3 * q


@inlined
def join(psi: Array, table: Array) -> None:
    """The adjoint of `cut`, after the pieces' backward transforms."""
    # The table falls short of a whole line by one piece, which is a quarter in the last pass.
    q, first = len(psi) // 2 - len(table), len(table)
    while first > 0:
        first -= 3 * q
        for start in range(0, len(psi), 4 * q):
            for j in range(0, q, reals_per_load(psi)):
                i, w = start + j, first + j
                a, d, c, b = _butterfly(
                    load(psi, i),
                    _over(load(psi, i + q), load(table, w)),
                    _over(load(psi, i + 2 * q), load(table, w + q)),
                    _over(load(psi, i + 3 * q), load(table, w + 2 * q)),
                )
                store(psi, i, a)
                store(psi, i + q, b)
                store(psi, i + 2 * q, c)
                store(psi, i + 3 * q, d)
        q *= 4
