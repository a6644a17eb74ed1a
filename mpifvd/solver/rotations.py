"""Rotations of complex vectors, from which the kernels are made.

A complex vector is a pair (real, imaginary). A rotation through θ is the pair (cos θ − 1, sin θ).
It is applied as x + (a small change), because in single precision cos θ itself would round to 1.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from mpifvd.solver.simd import nearest_integer

Pair = tuple[Any, Any]
Series = tuple[tuple[float, ...], tuple[float, ...]]
_Function = TypeVar("_Function", bound=Callable[..., Any])

OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def compiled(function: _Function) -> _Function:
    """Compile a function that only other compiled code calls."""
    return cast(_Function, njit(**OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a function into each of its compiled callers."""
    return cast(_Function, njit(forceinline=True, **OPTIONS)(function))


def taylor_series(terms: int, real: Callable[[float], Any] = float) -> Series:
    """Return the coefficients of (cos θ − 1)/θ² and of (sin θ)/θ in θ², highest power first.

    Each has `terms` coefficients, of the type `real`.
    """
    powers = range(terms - 1, -1, -1)
    return (
        tuple(real(-((-1) ** n) / math.factorial(2 * n + 2)) for n in powers),
        tuple(real((-1) ** n / math.factorial(2 * n + 1)) for n in powers),
    )


_WIDE_SERIES = taylor_series(7)
_DOUBLINGS = 3
_TWO_PI_HEAD = 6.28125  # It has so few bits that its multiples are exact.
_TWO_PI_TAIL = 1.9353071795864769253e-3


@inlined
def _small_rotation(angle: Any, series: Series) -> Pair:
    """Sum the series by Horner's rule."""
    cosines, sines = series
    square = angle * angle
    cosine, correction = square * cosines[0], square * sines[0]
    for n in range(1, len(cosines)):
        cosine = (cosine + cosines[n]) * square
    for n in range(1, len(sines) - 1):
        correction = (correction + sines[n]) * square
    return cosine, (angle + angle * correction if len(sines) > 1 else angle)


@inlined
def _any_rotation(angle: Any) -> Pair:
    """Reduce the angle to [−π, π], sum the series at an eighth of it, and double three times."""
    turns = nearest_integer(angle * (0.5 / math.pi))
    reduced = angle - turns * _TWO_PI_HEAD - turns * _TWO_PI_TAIL
    cosine, sine = _small_rotation(reduced * 0.5**_DOUBLINGS, _WIDE_SERIES)
    for _ in range(_DOUBLINGS):
        cosine, sine = sine * sine * -2.0, (sine + sine * cosine) * 2.0
    return cosine, sine


@inlined
def rotation_by(angle: Any, series: Series, small: bool) -> Pair:
    """Return the rotation through `angle`. `small` promises that the short `series` holds."""
    return _small_rotation(angle, series) if small else _any_rotation(angle)


@inlined
def density(z: Pair) -> Any:
    """Return |z|²."""
    return z[0] * z[0] + z[1] * z[1]


@inlined
def rotate(x: Any, y: Any, rotation: Pair) -> Pair:
    """Return (x + iy) e^(iθ), given the rotation through θ."""
    cosine, sine = rotation
    return x + (x * cosine - y * sine), y + (y * cosine + x * sine)


@inlined
def sy_angle(a: Pair, b: Pair, kappa_tau: Any) -> Any:
    """Return the angle θ = κτ Im(ψ₁*ψ₂) of an S_y² flow of length τ, where (ψ₁, ψ₂) = (a, b)."""
    return (a[0] * b[1] - a[1] * b[0]) * kappa_tau


@inlined
def sy_flow(a: Pair, b: Pair, angle: Any, series: Series, small: bool) -> tuple[Pair, Pair]:
    """Take the flow of the energy (κ/4)S_y², with the angle θ from `sy_angle`.

    Its equation of motion is i dψ/dt = (κ/2) S_y σ_y ψ. That conserves S_y = 2 Im(ψ₁*ψ₂), so the
    exact solution is exp(−iθσ_y) ψ.
    """
    if small and len(series[1]) == 1:
        # One term is chosen only where θ² is below rounding, so the cosine is 1.
        return (a[0] - b[0] * angle, a[1] - b[1] * angle), (
            b[0] + a[0] * angle,
            b[1] + a[1] * angle,
        )
    rotation = rotation_by(angle, series, small)
    real, imaginary = rotate(a[0], b[0], rotation), rotate(a[1], b[1], rotation)
    return (real[0], imaginary[0]), (real[1], imaginary[1])
