"""Radix-4 passes, which reduce a long line's Fourier transform to many short ones.

Past a few thousand sites FFTW's estimated plans fall far behind its timed ones, whose bits are not
reproducible. A pass is one step of decimation in frequency. It phases a block x of m sites into
four blocks, for r = 0, 1, 2, 3:

    y_r[j] = exp(−2πi rj/m) Σ_s (−i)^(rs) x[j + sm/4],    j < m/4,    s = 0, 1, 2, 3.

The transform of y_r holds the modes 4l + r of x. The modes are left in that order, since the
kinetic phase can be tabulated in any.
"""

import numpy as np

from mpifvd.arrays import Array
from mpifvd.parameters.values import Lattice
from mpifvd.solver.rotations import Pair, inlined
from mpifvd.solver.simd import VECTOR_BYTES, load, reals_per_load, store

_SHORTEST_LINE = 4096
"""A line with fewer sites is left whole to FFTW."""
_LONGEST_BLOCK = 1024
"""The passes end once a block has no more sites than this."""
_LANES = VECTOR_BYTES // 4


def count_passes(lattice: Lattice) -> int:
    """Return the number of passes for a lattice. Each block must be a whole number of vectors."""
    passes, block = 0, lattice.size
    if lattice.dimensions == 1 and block >= _SHORTEST_LINE:
        while block > _LONGEST_BLOCK and block % (4 * _LANES) == 0:
            passes, block = passes + 1, block // 4
    return passes


def mode_order(sites: int, passes: int) -> Array:
    """Return, for each place after the passes and transforms, its mode's index in FFT order."""
    return np.arange(sites).reshape(-1, *[4] * passes).transpose().ravel()


def twiddles(sites: int, passes: int) -> Array:
    """Tabulate the twiddle factors exp(−2πi rj/m), for r = 1, 2, 3 and j < m/4, pass by pass."""
    lengths = (sites // 4**level for level in range(passes))
    phases = [np.outer((1, 2, 3), np.arange(m // 4) / m).ravel() for m in lengths]
    return np.asarray(np.exp(-2j * np.pi * np.concatenate(phases)))


@inlined
def _butterfly(a: Pair, b: Pair, c: Pair, d: Pair) -> tuple[Pair, Pair, Pair, Pair]:
    """Return the forward Fourier transform of four numbers."""
    even, odd = (a[0] + c[0], a[1] + c[1]), (b[0] + d[0], b[1] + d[1])
    u, v = (a[0] - c[0], a[1] - c[1]), (b[0] - d[0], b[1] - d[1])
    return (
        (even[0] + odd[0], even[1] + odd[1]),
        (u[0] + v[1], u[1] - v[0]),
        (even[0] - odd[0], even[1] - odd[1]),
        (u[0] - v[1], u[1] + v[0]),
    )


@inlined
def _multiply(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] - z[1] * w[1], z[1] * w[0] + z[0] * w[1]


@inlined
def _multiply_conjugate(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] + z[1] * w[1], z[1] * w[0] - z[0] * w[1]


@inlined
def forward_passes(psi: Array, table: Array) -> None:
    """Take every pass in place, before the blocks' forward transforms.

    `table` is the result of `twiddles`, viewed as real numbers. `quarter` is the length of a
    quarter of a block, and `first` is where the pass starts in the table, both in real numbers.
    """
    quarter, first = len(psi) // 8, 0
    while first < len(table):
        for start in range(0, len(psi), 4 * quarter):
            for j in range(0, quarter, reals_per_load(psi)):
                i, w = start + j, first + j
                a, b, c, d = _butterfly(
                    load(psi, i),
                    load(psi, i + quarter),
                    load(psi, i + 2 * quarter),
                    load(psi, i + 3 * quarter),
                )
                store(psi, i, a)
                store(psi, i + quarter, _multiply(b, load(table, w)))
                store(psi, i + 2 * quarter, _multiply(c, load(table, w + quarter)))
                store(psi, i + 3 * quarter, _multiply(d, load(table, w + 2 * quarter)))
        quarter, first = quarter // 4, first + 3 * quarter


@inlined
def backward_passes(psi: Array, table: Array) -> None:
    """Take the adjoint of `forward_passes` in place, after the blocks' backward transforms."""
    # The table falls short of a whole line by one block, which is a quarter in the last pass.
    quarter, first = len(psi) // 2 - len(table), len(table)
    while first > 0:
        first -= 3 * quarter
        for start in range(0, len(psi), 4 * quarter):
            for j in range(0, quarter, reals_per_load(psi)):
                i, w = start + j, first + j
                # The backward transform of four numbers is the forward one with b and d swapped.
                a, d, c, b = _butterfly(
                    load(psi, i),
                    _multiply_conjugate(load(psi, i + quarter), load(table, w)),
                    _multiply_conjugate(load(psi, i + 2 * quarter), load(table, w + quarter)),
                    _multiply_conjugate(load(psi, i + 3 * quarter), load(table, w + 2 * quarter)),
                )
                store(psi, i, a)
                store(psi, i + quarter, b)
                store(psi, i + 2 * quarter, c)
                store(psi, i + 3 * quarter, d)
        quarter *= 4
