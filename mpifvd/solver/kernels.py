"""The pointwise parts of a step, compiled by Numba.

A field is a flat real array, padded with zeros to whole vectors, in either of the layouts that
`simd.Split` describes. `a` and `b` are ψ₁ and ψ₂ on one vector of sites, and n₁ and n₂ are their
densities. An index counts the reals of one species, two for each site.
"""

from typing import Any

from mpifvd.arrays import Array
from mpifvd.solver.program import FlowSeries, LocalCoefficients
from mpifvd.solver.rotations import Pair, density, inlined, rotate, rotation_by, sy_angle, sy_flow
from mpifvd.solver.simd import (
    all_below,
    lane_sum,
    load,
    load_first,
    load_second,
    magnitude,
    reals_per_load,
    square_root,
    store,
    store_first,
    store_second,
    widened,
    zeros,
)


@inlined
def _sy_flow(
    a: Pair, b: Pair, kappa_tau: Any, series: FlowSeries, small: bool
) -> tuple[Pair, Pair]:
    return sy_flow(a, b, sy_angle(a, b, kappa_tau), series.sy, small) if kappa_tau else (a, b)


@inlined
def _later_flows(
    a: Pair, b: Pair, offset: Any, couplings: Any, series: FlowSeries, small: bool
) -> tuple[Pair, Pair]:
    """Take the density flow and the second S_y² flow, where `offset` is the angle τ(μ − V)."""
    g11, g22, g12, kappa_after, detuning = couplings
    n1, n2 = density(a), density(b)
    first, second = offset + detuning, offset - detuning
    a = rotate(a[0], a[1], rotation_by(first + n1 * g11 + n2 * g12, series.density, small))
    b = rotate(b[0], b[1], rotation_by(second + n2 * g22 + n1 * g12, series.density, small))
    return _sy_flow(a, b, kappa_after, series, small)


@inlined
def local_step(psi: Array, potential: Array, local: LocalCoefficients, series: FlowSeries) -> None:
    """Take the S_y² flow, the density flow and the S_y² flow again, in place.

    The density flow is ψᵢ → exp[iτ(μ − V ∓ Δ/2 − Σⱼ Gᵢⱼnⱼ)] ψᵢ, which extends the paper's
    Eq. (B3). The short series serve wherever the density and the potential bound every angle. Any
    other vector takes the general path.
    """
    # Read in the loop, these would be loaded again after every store to ψ.
    couplings = local.g11, local.g22, local.g12, local.kappa_after, local.detuning_angle
    kappa, mu_angle, trap_time = local.kappa_before, local.mu_angle, local.trap_time
    max_density, density_per_potential = local.max_density, local.density_per_potential
    field, heights = widened(psi), widened(potential)
    for i in range(0, len(field) // 2, reals_per_load(field)):
        # The first flow keeps n₁ + n₂, so it is tried before the bound is known.
        a, b = _sy_flow(load_first(field, i), load_second(field, i), kappa, series, small=True)
        offset, bound = zeros(field) + mu_angle, density(a) + density(b)
        if len(potential):
            height = load(heights, i)[0]
            offset = offset - height * trap_time
            bound = bound + magnitude(height) * density_per_potential
        if all_below(bound, max_density):
            a, b = _later_flows(a, b, offset, couplings, series, small=True)
        else:
            a, b = _sy_flow(load_first(field, i), load_second(field, i), kappa, series, small=False)
            a, b = _later_flows(a, b, offset, couplings, series, small=False)
        store_first(field, i, a)
        store_second(field, i, b)


@inlined
def linear_step(source_k: Array, target_k: Array, kinetic_k: Array, mixing: Pair) -> None:
    """Take the linear substep, the paper's Eq. (B4), from one array of modes into another.

    It multiplies by exp(iRσ_x), where `mixing` is the rotation through R, and by the kinetic phase.
    """
    for i in range(0, len(source_k) // 2, reals_per_load(source_k)):
        a, b = load_first(source_k, i), load_second(source_k, i)
        real, imaginary = load(kinetic_k, i)
        ar, bi = rotate(a[0], b[1], mixing)
        br, ai = rotate(b[0], a[1], mixing)
        store_first(target_k, i, (ar * real - ai * imaginary, ai * real + ar * imaginary))
        store_second(target_k, i, (br * real - bi * imaginary, bi * real + br * imaginary))


@inlined
def measure(psi: Array, sites: int, weighted: bool, sign: float) -> tuple[float, float]:
    """Return the order parameter, as `order.Order.mean` defines it, and Σ|ψ|² over the sites."""
    half, stride = len(psi) // 2, reals_per_load(psi)
    total = weight = atoms = 0.0
    # Short runs are summed in the field's precision, and their totals in double.
    for start in range(0, half, 16 * stride):
        terms = weights = densities = zeros(psi)
        for i in range(start, min(half, start + 16 * stride), stride):
            a, b = load_first(psi, i), load_second(psi, i)
            n1, n2 = density(a), density(b)
            overlap = a[0] * b[0] + a[1] * b[1]
            size = square_root(n1 * n2 + 1e-36)
            terms = terms + (n1 - n2 if sign else overlap if weighted else overlap / size)
            weights, densities = weights + size, densities + n1 + n2
        total += lane_sum(terms)
        weight += lane_sum(weights)
        atoms += lane_sum(densities)
    mean = sign * total / (atoms + 1e-300) if sign else total / (weight if weighted else sites)
    # 0 * weight is NaN if n₁n₂ overflowed, which marks the sample as not finite.
    return mean, atoms + 0 * weight


@inlined
def rescale(psi: Array, excess: float) -> None:
    """Multiply the field by 1 + `excess`, in a form that does not round a small excess away."""
    for i in range(0, len(psi), reals_per_load(psi)):
        real, imaginary = load(psi, i)
        store(psi, i, (real + real * excess, imaginary + imaginary * excess))
