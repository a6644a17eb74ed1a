"""The local step of the gradient schemes, which needs each site's neighbours.

The density flow's energy loses γτ² Σᵢ nᵢ|∇Uᵢ|², where U = Gn + V. On the lattice that is
½ Σ_d c_d nᵢ(x) [Uᵢ(x + d) − Uᵢ(x)]², with the weights c of the fourth-order Laplacian. It depends
on the densities alone, so its flow is an exact turn of each phase, and the step stays symplectic.
With u = τ(μ − U) and g = −τG, species j turns through

    u_j + γτ Σ_d c_d [½ (Δu_j)² − Σᵢ gᵢⱼ (nᵢ(x) + nᵢ(x + d)) Δuᵢ].

The scratch array holds four planes: n₁, u₁, n₂ and u₂, in the lattice's order. Each row has a spare
vector before it, and a copy of the two sites from its other end on each side.
"""

from typing import Any

from mpifvd.arrays import Array
from mpifvd.solver.simd import (
    all_below,
    load,
    magnitude,
    read,
    reals_per_load,
    reorder,
    store,
    write,
    zeros,
)
from mpifvd.solver.turns import Pair, Series, density, inlined, rotate, turn_by, twist, twist_angle

NEAR, FAR = 4 / 3, -1 / 12
"""c_d, in units of the spacing, for one site away and for two."""

Stencil = tuple[Array, int, int, Array]
"""The scratch array, the lattice's rows and columns, and c_d along a row and along a column."""


def scratch_size(rows: int, padded_columns: int, lanes: int) -> int:
    return 4 * rows * (padded_columns + lanes) + lanes


@inlined
def _turn(angle: Any, series: Series, reach: Any) -> Pair:
    if all_below(magnitude(angle), reach):
        return turn_by(angle, series, True)
    return turn_by(angle, series, False)


@inlined
def _twist(a: Pair, b: Pair, strength: Any, series: Series, reach: Any) -> tuple[Pair, Pair]:
    angle = twist_angle(a, b, strength)
    if all_below(magnitude(angle), reach):
        return twist(a, b, angle, series, True)
    return twist(a, b, angle, series, False)


@inlined
def _spread(
    psi: Array, potential: Array, row: Array, series: Series, scratch: Array, place: Any
) -> None:
    """Twist one row of sites, and fill its part of the planes. ψ is left with its parts apart."""
    start, stop, at, plane = place
    g11, g22, g12, strength = row[0], row[1], row[2], row[3]
    mu, time, twist_reach = row[5], row[6], row[11]
    half, lanes = len(psi) // 2, reals_per_load(psi) // 2
    for i in range(start, stop, 2 * lanes):
        a, b = _twist(load(psi, i), load(psi, half + i), strength, series, twist_reach)
        write(psi, i, a[0])
        write(psi, i + lanes, a[1])
        write(psi, half + i, b[0])
        write(psi, half + i + lanes, b[1])
        first, second, shift = reorder(density(a)), reorder(density(b)), zeros(psi) + mu
        if len(potential):
            shift = shift - reorder(load(potential, i)[0]) * time
        write(scratch, at, first)
        write(scratch, at + plane, shift + first * g11 + second * g12)
        write(scratch, at + 2 * plane, second)
        write(scratch, at + 3 * plane, shift + second * g22 + first * g12)
        at += lanes


@inlined
def _sums(scratch: Array, at: int, plane: int, offset: Pair, weight: Any, sums: Pair) -> Pair:
    """Add the two neighbours at these offsets to one species' Σ c (Δu)² and Σ c (n + n′) Δu."""
    n, u = read(scratch, at), read(scratch, at + plane)
    left, right = at + offset[0], at + offset[1]
    back, ahead = read(scratch, left + plane) - u, read(scratch, right + plane) - u
    squares = back * back + ahead * ahead
    flux = (n + read(scratch, left)) * back + (n + read(scratch, right)) * ahead
    return sums[0] + squares * weight, sums[1] + flux * weight


@inlined
def _stencil_sums(scratch: Array, at: int, plane: int, across: Any, weights: Any) -> Pair:
    sums = _sums(scratch, at, plane, (-1, 1), weights[0], (zeros(scratch), zeros(scratch)))
    sums = _sums(scratch, at, plane, (-2, 2), weights[1], sums)
    if across[0]:
        sums = _sums(scratch, at, plane, (across[0], across[1]), weights[2], sums)
        sums = _sums(scratch, at, plane, (across[2], across[3]), weights[3], sums)
    return sums


@inlined
def _gather(
    psi: Array, row: Array, series: tuple[Series, Series], stencil: Stencil, place: Any, across: Any
) -> None:
    """Turn one row of sites through the corrected angles, and twist it again."""
    start, stop, at, plane = place
    scratch, c = stencil[0], stencil[3]
    g11, g22, g12, strength, reach, twist_reach = row[0], row[1], row[2], row[4], row[10], row[11]
    weights = (c[0] * row[9], c[1] * row[9], c[2] * row[9], c[3] * row[9])
    half, lanes = len(psi) // 2, reals_per_load(psi) // 2
    for i in range(start, stop, 2 * lanes):
        other = at + 2 * plane
        squares_a, flux_a = _stencil_sums(scratch, at, plane, across, weights)
        squares_b, flux_b = _stencil_sums(scratch, other, plane, across, weights)
        first = read(scratch, at + plane) + squares_a * 0.5 - flux_a * g11 - flux_b * g12
        second = read(scratch, other + plane) + squares_b * 0.5 - flux_b * g22 - flux_a * g12
        turns = _turn(reorder(first), series[0], reach), _turn(reorder(second), series[0], reach)
        a = rotate(read(psi, i), read(psi, i + lanes), turns[0])
        b = rotate(read(psi, half + i), read(psi, half + i + lanes), turns[1])
        a, b = _twist(a, b, strength, series[1], twist_reach)
        store(psi, i, a)
        store(psi, half + i, b)
        at += lanes


@inlined
def gradient_step(
    psi: Array, potential: Array, row: Array, series: tuple[Series, Series], stencil: Stencil
) -> None:
    """`local_step` with the gradient term, in place."""
    scratch, rows, columns, _ = stencil
    lanes, reals = reals_per_load(psi) // 2, len(psi) // (2 * rows)
    width = reals // 2 + lanes
    plane = rows * width
    for r in range(rows):
        at = lanes + r * width
        _spread(psi, potential, row, series[1], scratch, (r * reals, (r + 1) * reals, at, plane))
        for first in range(at, at + 4 * plane, plane):
            for d in range(2):
                scratch[first - 1 - d] = scratch[first + columns - 1 - d]
                scratch[first + columns + d] = scratch[first + d]
    for r in range(rows):
        across = (
            ((r - 1) % rows - r) * width,
            ((r + 1) % rows - r) * width,
            ((r - 2) % rows - r) * width,
            ((r + 2) % rows - r) * width,
        )
        place = (r * reals, (r + 1) * reals, lanes + r * width, plane)
        _gather(psi, row, series, stencil, place, across)
