"""The pointwise parts of a step, compiled by Numba.

A field is a flat real array: the interleaved complex numbers of ψ₁ in its first half, of ψ₂ in
its second, padded with zeros to whole vectors. A complex vector is a pair (real, imaginary). A
turn through θ is the pair (cos θ − 1, sin θ), applied as x + (small), because in single
precision cos θ itself would round to 1.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from mpifvd.arrays import Array
from mpifvd.solver.simd import (
    all_below,
    lane_sum,
    load,
    magnitude,
    nearest_integer,
    reals_per_load,
    square_root,
    store,
    zeros,
)

Pair = tuple[Any, Any]
Series = tuple[tuple[float, ...], tuple[float, ...]]
_Function = TypeVar("_Function", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _inlined(function: _Function) -> _Function:
    return cast(_Function, njit(forceinline=True, **OPTIONS)(function))


def taylor_series(terms: int) -> Series:
    """The coefficients of (cos θ − 1)/θ² and of (sin θ)/θ in θ², highest power first."""
    powers = range(terms - 1, -1, -1)
    return (
        tuple(-((-1) ** n) / math.factorial(2 * n + 2) for n in powers),
        tuple((-1) ** n / math.factorial(2 * n + 1) for n in powers),
    )


_WIDE_SERIES = taylor_series(7)
_DOUBLINGS = 3
_TWO_PI_HEAD = 6.28125  # few enough bits that its multiples are exact
_TWO_PI_TAIL = 1.9353071795864769253e-3


@_inlined
def _small_turn(angle: Any, series: Series) -> Pair:
    cosines, sines = series
    square = angle * angle
    cosine, correction = square * cosines[0], square * sines[0]
    for n in range(1, len(cosines)):
        cosine = (cosine + cosines[n]) * square
    for n in range(1, len(sines) - 1):
        correction = (correction + sines[n]) * square
    return cosine, (angle + angle * correction if len(sines) > 1 else angle)


@_inlined
def _any_turn(angle: Any) -> Pair:
    """Reduce to [−π, π], take an eighth of that, and double three times."""
    turns = nearest_integer(angle * (0.5 / math.pi))
    reduced = angle - turns * _TWO_PI_HEAD - turns * _TWO_PI_TAIL
    cosine, sine = _small_turn(reduced * 0.5**_DOUBLINGS, _WIDE_SERIES)
    for _ in range(_DOUBLINGS):
        cosine, sine = sine * sine * -2.0, (sine + sine * cosine) * 2.0
    return cosine, sine


@_inlined
def _turn(angle: Any, series: Series, small: bool) -> Pair:
    return _small_turn(angle, series) if small else _any_turn(angle)


@_inlined
def _density(z: Pair) -> Any:
    return z[0] * z[0] + z[1] * z[1]


@_inlined
def _rotate(x: Any, y: Any, turn: Pair) -> Pair:
    """(x + iy) e^(iθ)."""
    cosine, sine = turn
    return x + (x * cosine - y * sine), y + (y * cosine + x * sine)


@_inlined
def _twist(a: Pair, b: Pair, strength: Any, series: Series, small: bool) -> tuple[Pair, Pair]:
    """The flow of (κ/4)S_y²: exp(−iθσ_y), with θ = κτ Im(ψ₁*ψ₂) and `strength` = κτ."""
    angle = (a[0] * b[1] - a[1] * b[0]) * strength
    if small and len(series[1]) == 1:
        # One term is chosen only where θ² is below rounding, so the cosine is 1.
        return (a[0] - b[0] * angle, a[1] - b[1] * angle), (
            b[0] + a[0] * angle,
            b[1] + a[1] * angle,
        )
    turn = _turn(angle, series, small)
    real, imaginary = _rotate(a[0], b[0], turn), _rotate(a[1], b[1], turn)
    return (real[0], imaginary[0]), (real[1], imaginary[1])


@_inlined
def _local_flow(
    a: Pair, b: Pair, shift: Any, stage: Any, series: tuple[Series, Series], small: bool
) -> tuple[Pair, Pair]:
    g11, g22, g12, twist_before, twist_after = stage
    twisted = twist_before != 0
    if twisted:
        a, b = _twist(a, b, twist_before, series[1], small)
    first, second = _density(a), _density(b)
    a = _rotate(a[0], a[1], _turn(shift + first * g11 + second * g12, series[0], small))
    b = _rotate(b[0], b[1], _turn(shift + second * g22 + first * g12, series[0], small))
    if twisted:
        a, b = _twist(a, b, twist_after, series[1], small)
    return a, b


@_inlined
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
        shift, size = zeros(psi) + mu, _density(a) + _density(b)
        if len(potential):
            height = load(potential, i)[0]
            shift, size = shift - height * time, size + magnitude(height) * potential_weight
        if all_below(size, dense):
            a, b = _local_flow(a, b, shift, stage, series, True)
        else:
            a, b = _local_flow(a, b, shift, stage, series, False)
        store(psi, i, a)
        store(psi, half + i, b)


@_inlined
def linear_step(source_k: Array, target_k: Array, kinetic_k: Array, mixing: Pair) -> None:
    """Multiply by exp(iRσ_x), where `mixing` is the turn through R, and by the kinetic phase."""
    half = len(source_k) // 2
    for i in range(0, half, reals_per_load(source_k)):
        a, b = load(source_k, i), load(source_k, half + i)
        real, imaginary = load(kinetic_k, i)
        ar, bi = _rotate(a[0], b[1], mixing)
        br, ai = _rotate(b[0], a[1], mixing)
        store(target_k, i, (ar * real - ai * imaginary, ai * real + ar * imaginary))
        store(target_k, half + i, (br * real - bi * imaginary, bi * real + br * imaginary))


@_inlined
def measure(psi: Array, sites: int, weighted: bool) -> tuple[float, float]:
    """⟨cos(φ/φ₀)⟩ and Σ|ψ|²."""
    half, stride = len(psi) // 2, reals_per_load(psi)
    cosine = weight = atoms = 0.0
    # Short runs in the field's precision, added up in double.
    for start in range(0, half, 16 * stride):
        cosines = weights = densities = zeros(psi)
        for i in range(start, min(half, start + 16 * stride), stride):
            a, b = load(psi, i), load(psi, half + i)
            first, second = _density(a), _density(b)
            overlap = a[0] * b[0] + a[1] * b[1]
            size = square_root(first * second + 1e-36)
            cosines = cosines + (overlap if weighted else overlap / size)
            weights, densities = weights + size, densities + first + second
        cosine += lane_sum(cosines)
        weight += lane_sum(weights)
        atoms += lane_sum(densities)
    return cosine / (weight if weighted else sites), atoms + 0 * weight


@_inlined
def rescale(psi: Array, excess: float) -> None:
    """Multiply by 1 + excess."""
    for i in range(0, len(psi), reals_per_load(psi)):
        real, imaginary = load(psi, i)
        store(psi, i, (real + real * excess, imaginary + imaginary * excess))
