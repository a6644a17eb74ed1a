"""The local substep of the gradient schemes, which needs each site's neighbours.

For a density flow of length τ, the energy loses γτ² Σᵢ nᵢ|∇Uᵢ|², where U = Gn + V ± Δ/2 is the
energy that an atom feels and γ is `Scheme.gradient`. On the lattice, nᵢ|∇Uᵢ|² is

    ½ Σ_d c_d nᵢ(x) [Uᵢ(x + d) − Uᵢ(x)]²,

where d runs over the neighbours, and c_d are the weights of the fourth-order Laplacian. It depends
on the densities alone, so its flow is an exact rotation of each phase, and the step stays
symplectic. Write u = τ(μ − U), g = −τG and Δu = u(x + d) − u(x). The derivative of that energy by
nⱼ(x) then gives the angle through which species j rotates:

    uⱼ + γτ Σ_d c_d [½ (Δuⱼ)² − Σᵢ gᵢⱼ (nᵢ(x) + nᵢ(x + d)) Δuᵢ].

A first pass over the lattice tabulates n and u, and a second applies the rotation.
"""

from typing import Any, NamedTuple

from mpifvd.arrays import Array
from mpifvd.solver.program import FlowSeries, LocalCoefficients
from mpifvd.solver.rotations import (
    Pair,
    Series,
    density,
    inlined,
    rotate,
    rotation_by,
    sy_angle,
    sy_flow,
)
from mpifvd.solver.simd import (
    all_below,
    load,
    load_first,
    load_second,
    magnitude,
    read,
    reals_per_load,
    reorder,
    store_first,
    store_second,
    write,
    zeros,
)

NEAR, FAR = 4 / 3, -1 / 12
"""These are c_d times the squared spacing, for a neighbour one site away and for one two away."""


class Stencil(NamedTuple):
    """The memory and the weights of the finite differences.

    A row runs along the last axis, and a layer holds the rows of the last two. So a plane is a
    lattice of one layer, and a line has one row in it.
    """

    scratch: Array
    """It holds four planes, n₁, u₁, n₂ and u₂, in the lattice's order. Each row has a spare vector
    before it, and on each side a copy of the two sites from its other end."""
    layers: int
    rows: int
    """Each layer has this many rows."""
    columns: int
    weights: tuple[Pair, Pair, Pair]
    """These are c_d for the near and far neighbours along a row, across rows and across layers."""


class _Row(NamedTuple):
    """Where one row of the lattice lies in memory. All four count real numbers."""

    start: int
    """The row of ψ₁ runs from here to `stop`."""
    stop: int
    scratch_start: int
    """The row of n₁ starts here in the scratch array."""
    plane: int
    """Each plane of the scratch array lies this far past the one before."""


def scratch_size(rows: int, padded_columns: int, lanes: int) -> int:
    """Return the length of `Stencil.scratch`, for `rows` in all and `lanes` reals a vector."""
    return 4 * rows * (padded_columns + lanes) + lanes


@inlined
def _checked_rotation(angle: Any, series: Series, max_angle: Any) -> Pair:
    """Return `rotation_by` the angle, from the short series if that holds in every lane."""
    if all_below(magnitude(angle), max_angle):
        return rotation_by(angle, series, small=True)
    return rotation_by(angle, series, small=False)


@inlined
def _checked_sy_flow(
    a: Pair, b: Pair, kappa_tau: Any, series: Series, max_angle: Any
) -> tuple[Pair, Pair]:
    """Take the S_y² flow of (ψ₁, ψ₂) = (a, b), by the short series if that holds in every lane."""
    angle = sy_angle(a, b, kappa_tau)
    if all_below(magnitude(angle), max_angle):
        return sy_flow(a, b, angle, series, small=True)
    return sy_flow(a, b, angle, series, small=False)


@inlined
def _tabulate_row(
    psi: Array,
    potential: Array,
    local: LocalCoefficients,
    series: Series,
    scratch: Array,
    row: _Row,
) -> None:
    """Take the first S_y² flow on one row, and write the row's n and u in the scratch array."""
    start, stop, at, plane = row
    g11, g22, g12, kappa_tau = local.g11, local.g22, local.g12, local.kappa_before
    mu_angle, trap_time, max_sy_angle = local.mu_angle, local.trap_time, local.max_sy_angle
    detuning, lanes = local.detuning_angle, reals_per_load(psi) // 2
    for i in range(start, stop, 2 * lanes):
        a, b = _checked_sy_flow(
            load_first(psi, i), load_second(psi, i), kappa_tau, series, max_sy_angle
        )
        store_first(psi, i, a)
        store_second(psi, i, b)
        n1, n2, offset = reorder(psi, density(a)), reorder(psi, density(b)), zeros(psi) + mu_angle
        if len(potential):
            offset = offset - reorder(psi, load(potential, i)[0]) * trap_time
        write(scratch, at, n1)
        write(scratch, at + plane, offset + detuning + n1 * g11 + n2 * g12)
        write(scratch, at + 2 * plane, n2)
        write(scratch, at + 3 * plane, offset - detuning + n2 * g22 + n1 * g12)
        at += lanes


@inlined
def _add_neighbours(
    sums: Pair, scratch: Array, at: int, plane: int, offsets: Pair, weight: Any
) -> Pair:
    """Add the two neighbours at these offsets, which share a weight, to `_stencil_sums`."""
    n, u = read(scratch, at), read(scratch, at + plane)
    left, right = at + offsets[0], at + offsets[1]
    back, ahead = read(scratch, left + plane) - u, read(scratch, right + plane) - u
    squares = back * back + ahead * ahead
    flux = (n + read(scratch, left)) * back + (n + read(scratch, right)) * ahead
    return sums[0] + squares * weight, sums[1] + flux * weight


@inlined
def _stencil_sums(scratch: Array, at: int, plane: int, other_rows: Any, weights: Any) -> Pair:
    """Return Σ_d c_d (Δu)² and Σ_d c_d (n(x) + n(x + d)) Δu for the species whose n is at `at`."""
    (near, far), (near_row, far_row), (near_layer, far_layer) = weights
    (near_rows, far_rows), (near_layers, far_layers) = other_rows
    sums = (zeros(scratch), zeros(scratch))
    sums = _add_neighbours(sums, scratch, at, plane, (-1, 1), near)
    sums = _add_neighbours(sums, scratch, at, plane, (-2, 2), far)
    if near_rows[0]:  # A line has no other row.
        sums = _add_neighbours(sums, scratch, at, plane, near_rows, near_row)
        sums = _add_neighbours(sums, scratch, at, plane, far_rows, far_row)
    if near_layers[0]:  # A plane has no other layer.
        sums = _add_neighbours(sums, scratch, at, plane, near_layers, near_layer)
        sums = _add_neighbours(sums, scratch, at, plane, far_layers, far_layer)
    return sums


@inlined
def _rotate_row(
    psi: Array,
    local: LocalCoefficients,
    series: FlowSeries,
    stencil: Stencil,
    row: _Row,
    other_rows: Any,
) -> None:
    """Rotate one row through the corrected angles, and take the second S_y² flow.

    `other_rows` holds the `_neighbours` of the row within its layer, and then in other layers.
    """
    start, stop, at, plane = row
    scratch, (along, across_rows, across_layers) = stencil.scratch, stencil.weights
    g11, g22, g12, kappa_tau = local.g11, local.g22, local.g12, local.kappa_after
    max_angle, max_sy_angle, gradient = local.max_density_angle, local.max_sy_angle, local.gradient
    weights = (
        (along[0] * gradient, along[1] * gradient),
        (across_rows[0] * gradient, across_rows[1] * gradient),
        (across_layers[0] * gradient, across_layers[1] * gradient),
    )
    lanes = reals_per_load(psi) // 2
    for i in range(start, stop, 2 * lanes):
        at2 = at + 2 * plane
        squares1, flux1 = _stencil_sums(scratch, at, plane, other_rows, weights)
        squares2, flux2 = _stencil_sums(scratch, at2, plane, other_rows, weights)
        angle1 = read(scratch, at + plane) + squares1 * 0.5 - flux1 * g11 - flux2 * g12
        angle2 = read(scratch, at2 + plane) + squares2 * 0.5 - flux2 * g22 - flux1 * g12
        rotation1 = _checked_rotation(reorder(psi, angle1), series.density, max_angle)
        rotation2 = _checked_rotation(reorder(psi, angle2), series.density, max_angle)
        a, b = load_first(psi, i), load_second(psi, i)
        a, b = rotate(a[0], a[1], rotation1), rotate(b[0], b[1], rotation2)
        a, b = _checked_sy_flow(a, b, kappa_tau, series.sy, max_sy_angle)
        store_first(psi, i, a)
        store_second(psi, i, b)
        at += lanes


@inlined
def _neighbours(index: int, count: int, stride: int) -> tuple[Pair, Pair]:
    """Return the offsets of the two near and the two far neighbours along a periodic axis."""
    return (
        (((index - 1) % count - index) * stride, ((index + 1) % count - index) * stride),
        (((index - 2) % count - index) * stride, ((index + 2) % count - index) * stride),
    )


@inlined
def gradient_step(
    psi: Array, potential: Array, local: LocalCoefficients, series: FlowSeries, stencil: Stencil
) -> None:
    """Do what `kernels.local_step` does, with the gradient term added to the density flow."""
    scratch, layers, rows_per_layer, columns, _ = stencil
    rows = layers * rows_per_layer
    lanes, reals = reals_per_load(psi) // 2, len(psi) // (2 * rows)
    width = reals // 2 + lanes
    plane = rows * width
    for r in range(rows):
        at = lanes + r * width
        row = _Row(start=r * reals, stop=(r + 1) * reals, scratch_start=at, plane=plane)
        _tabulate_row(psi, potential, local, series.sy, scratch, row)
        # The lattice is periodic, so each end of the row gets two sites from the other.
        for first in range(at, at + 4 * plane, plane):
            for d in range(2):
                scratch[first - 1 - d] = scratch[first + columns - 1 - d]
                scratch[first + columns + d] = scratch[first + d]
    for r in range(rows):
        other_rows = (
            _neighbours(r % rows_per_layer, rows_per_layer, width),
            _neighbours(r // rows_per_layer, layers, rows_per_layer * width),
        )
        at = lanes + r * width
        row = _Row(start=r * reals, stop=(r + 1) * reals, scratch_start=at, plane=plane)
        _rotate_row(psi, local, series, stencil, row, other_rows)
