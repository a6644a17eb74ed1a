"""Rotations of complex vectors, from which the kernels are made.

A complex vector is a pair (real, imaginary). A turn through θ is the pair (cos θ − 1, sin θ),
applied as x + (small), because in single precision cos θ itself would round to 1.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from mpifvd.solver.simd import nearest_integer

Pair = tuple[Any, Any]
Series = tuple[tuple[float, ...], tuple[float, ...]]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def compiled(function: _Function) -> _Function:
    """For calls from compiled code only."""
    return cast(_Function, njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    return cast(_Function, njit(forceinline=True, **_OPTIONS)(function))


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


@inlined
def _small_turn(angle: Any, series: Series) -> Pair:
    cosines, sines = series
    square = angle * angle
    cosine, correction = square * cosines[0], square * sines[0]
    for n in range(1, len(cosines)):
        cosine = (cosine + cosines[n]) * square
    for n in range(1, len(sines) - 1):
        correction = (correction + sines[n]) * square
    return cosine, (angle + angle * correction if len(sines) > 1 else angle)


@inlined
def _any_turn(angle: Any) -> Pair:
    """Reduce to [−π, π], take an eighth of that, and double three times."""
    turns = nearest_integer(angle * (0.5 / math.pi))
    reduced = angle - turns * _TWO_PI_HEAD - turns * _TWO_PI_TAIL
    cosine, sine = _small_turn(reduced * 0.5**_DOUBLINGS, _WIDE_SERIES)
    for _ in range(_DOUBLINGS):
        cosine, sine = sine * sine * -2.0, (sine + sine * cosine) * 2.0
    return cosine, sine


@inlined
def turn_by(angle: Any, series: Series, small: bool) -> Pair:
    return _small_turn(angle, series) if small else _any_turn(angle)


@inlined
def density(z: Pair) -> Any:
    return z[0] * z[0] + z[1] * z[1]


@inlined
def rotate(x: Any, y: Any, turn: Pair) -> Pair:
    """(x + iy) e^(iθ)."""
    cosine, sine = turn
    return x + (x * cosine - y * sine), y + (y * cosine + x * sine)


@inlined
def twist_angle(a: Pair, b: Pair, strength: Any) -> Any:
    """θ = κτ Im(ψ₁*ψ₂), with `strength` = κτ."""
    return (a[0] * b[1] - a[1] * b[0]) * strength


@inlined
def twist(a: Pair, b: Pair, angle: Any, series: Series, small: bool) -> tuple[Pair, Pair]:
    """The flow of (κ/4)S_y²: exp(−iθσ_y), with θ from `twist_angle`."""
    if small and len(series[1]) == 1:
        # One term is chosen only where θ² is below rounding, so the cosine is 1.
        return (a[0] - b[0] * angle, a[1] - b[1] * angle), (
            b[0] + a[0] * angle,
            b[1] + a[1] * angle,
        )
    turn = turn_by(angle, series, small)
    real, imaginary = rotate(a[0], b[0], turn), rotate(a[1], b[1], turn)
    return (real[0], imaginary[0]), (real[1], imaginary[1])
