"""The pointwise parts of a step, compiled by Numba.

A field is a flat real array: the interleaved complex numbers of ψ₁ in its first half, of ψ₂ in
its second, padded with zeros to whole vectors.
"""

from typing import Any

from mpifvd.arrays import Array
from mpifvd.solver.simd import (
    all_below,
    lane_sum,
    load,
    magnitude,
    reals_per_load,
    square_root,
    store,
    zeros,
)
from mpifvd.solver.turns import Pair, Series, density, inlined, rotate, turn_by, twist, twist_angle


@inlined
def _local_flow(
    a: Pair, b: Pair, shift: Any, stage: Any, series: tuple[Series, Series], small: bool
) -> tuple[Pair, Pair]:
    g11, g22, g12, twist_before, twist_after = stage
    twisted = twist_before != 0
    if twisted:
        a, b = twist(a, b, twist_angle(a, b, twist_before), series[1], small)
    first, second = density(a), density(b)
    a = rotate(a[0], a[1], turn_by(shift + first * g11 + second * g12, series[0], small))
    b = rotate(b[0], b[1], turn_by(shift + second * g22 + first * g12, series[0], small))
    if twisted:
        a, b = twist(a, b, twist_angle(a, b, twist_after), series[1], small)
    return a, b


@inlined
def local_step(psi: Array, potential: Array, row: Array, series: tuple[Series, Series]) -> None:
    """The S_y² flow, the density flow and the S_y² flow again, in place.

    `row` is a row of `Program.local`. The short series serve wherever the density and the
    potential bound every angle; any other vector takes the general path.
    """
    stage = (row[0], row[1], row[2], row[3], row[4])
    mu, time, dense, potential_weight = row[5], row[6], row[7], row[8]
    half = len(psi) // 2
    for i in range(0, half, reals_per_load(psi)):
        a, b = load(psi, i), load(psi, half + i)
        shift, size = zeros(psi) + mu, density(a) + density(b)
        if len(potential):
            height = load(potential, i)[0]
            shift, size = shift - height * time, size + magnitude(height) * potential_weight
        if all_below(size, dense):
            a, b = _local_flow(a, b, shift, stage, series, True)
        else:
            a, b = _local_flow(a, b, shift, stage, series, False)
        store(psi, i, a)
        store(psi, half + i, b)


@inlined
def linear_step(source_k: Array, target_k: Array, kinetic_k: Array, mixing: Pair) -> None:
    """Multiply by exp(iRσ_x), where `mixing` is the turn through R, and by the kinetic phase."""
    half = len(source_k) // 2
    for i in range(0, half, reals_per_load(source_k)):
        a, b = load(source_k, i), load(source_k, half + i)
        real, imaginary = load(kinetic_k, i)
        ar, bi = rotate(a[0], b[1], mixing)
        br, ai = rotate(b[0], a[1], mixing)
        store(target_k, i, (ar * real - ai * imaginary, ai * real + ar * imaginary))
        store(target_k, half + i, (br * real - bi * imaginary, bi * real + br * imaginary))


@inlined
def measure(psi: Array, sites: int, weighted: bool) -> tuple[float, float]:
    """⟨cos(φ/φ₀)⟩ and Σ|ψ|²."""
    half, stride = len(psi) // 2, reals_per_load(psi)
    cosine = weight = atoms = 0.0
    # Short runs in the field's precision, added up in double.
    for start in range(0, half, 16 * stride):
        cosines = weights = densities = zeros(psi)
        for i in range(start, min(half, start + 16 * stride), stride):
            a, b = load(psi, i), load(psi, half + i)
            first, second = density(a), density(b)
            overlap = a[0] * b[0] + a[1] * b[1]
            size = square_root(first * second + 1e-36)
            cosines = cosines + (overlap if weighted else overlap / size)
            weights, densities = weights + size, densities + first + second
        cosine += lane_sum(cosines)
        weight += lane_sum(weights)
        atoms += lane_sum(densities)
    return cosine / (weight if weighted else sites), atoms + 0 * weight


@inlined
def rescale(psi: Array, excess: float) -> None:
    """Multiply by 1 + excess."""
    for i in range(0, len(psi), reals_per_load(psi)):
        real, imaginary = load(psi, i)
        store(psi, i, (real + real * excess, imaginary + imaginary * excess))
