"""A bath's noise, as a pure function of a trajectory's key, the cycle and the mode.

Random bits come from Philox4x32-10 (J. K. Salmon and others, Proceedings of SC11, 2011), which
scrambles a counter of four 32-bit words under a key of two. It keeps no state, so nothing depends
on how a run is divided. One counter gives the four unit normals of one mode, by the Box-Muller
transform. They are in single precision whatever the run's, and reach 6.6 standard deviations.

The loops are scalar code with no calls and no branches, which LLVM turns into vector code.
"""

import math
from typing import Any

import numpy as np

from mpifvd.arrays import Array
from mpifvd.solver.rotations import compiled, inlined, taylor_series

Words = tuple[Any, Any, Any, Any]
"""Four 32-bit words, each held in 64 bits."""

KEY_WORDS = 3
"""A trajectory's key has this many 32-bit words: two for Philox's key, and one for its counter."""

_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_ROUNDS = 10
_WORD = 0xFFFFFFFF

_real = np.float32
_COSINES, _SINES = taylor_series(6, _real)
_LOGARITHM = tuple(_real(2 / power) for power in (9, 7, 5, 3, 1))
"""ln m = 2 artanh s, with s = (m − 1)/(m + 1), is s times this polynomial in s²."""
_ROOT_HALF_BITS = int(_real(math.sqrt(0.5)).view(np.int32))
_MANTISSA_BITS = 23


@inlined
def philox(counter: Words, key: tuple[Any, Any]) -> Words:
    """Return the four random words of this counter."""
    a, b, c, d = counter
    first_key, second_key = key
    for _ in range(_ROUNDS):
        first, second = (a & _WORD) * _MULTIPLIERS[0], (c & _WORD) * _MULTIPLIERS[1]
        a, b, c, d = (second >> 32) ^ b ^ first_key, second, (first >> 32) ^ d ^ second_key, first
        first_key, second_key = first_key + _KEY_STEPS[0], second_key + _KEY_STEPS[1]
    return a & _WORD, b & _WORD, c & _WORD, d & _WORD


@inlined
def _polynomial(x: np.float32, coefficients: tuple[Any, ...]) -> np.float32:
    """Sum a polynomial by Horner's rule, given its coefficients from the highest power down."""
    total = _real(coefficients[0])
    for n in range(1, len(coefficients)):
        total = total * x + _real(coefficients[n])
    return total


@inlined
def _logarithm(x: np.float32) -> np.float32:
    """Return ln x, by writing x as 2ᵉm with m between √½ and √2."""
    bits = _real(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
    m = np.int32(bits - (exponent << _MANTISSA_BITS)).view(_real)
    s = (m - _real(1)) / (m + _real(1))
    return _real(_real(exponent) * _real(math.log(2)) + s * _polynomial(s * s, _LOGARITHM))


@inlined
def _uniform_pair(first: int, second: int) -> tuple[np.float32, np.float32]:
    """Return u in (0, 1] and θ/2 in [−π/2, π/2], from two words."""
    u = (_real(np.int32(first >> 1)) + _real(0.5)) * _real(2.0**-31)
    return u, _real(np.int32(second)) * _real(math.pi * 2.0**-32)


@inlined
def _normal_pair(u: np.float32, half: np.float32) -> tuple[np.float32, np.float32]:
    """Return √(−2 ln u) (cos θ, sin θ), given half of θ."""
    radius = np.sqrt(_real(-2) * _logarithm(u))
    cosine = _real(1) + half * half * _polynomial(half * half, _COSINES)
    sine = half * _polynomial(half * half, _SINES)
    return radius * (cosine * cosine - sine * sine), radius * _real(2) * sine * cosine


@compiled
def _fill(normals: Array, modes: Array, key: Array, cycle: int, level: int) -> None:
    """Fill `normals` with those of this counter. In one loop, the constants would not fit."""
    philox_key, last_word = (np.int64(key[0]), np.int64(key[1])), np.int64(key[2])
    late = (cycle >> 32) | (level << 24)
    for i in range(len(modes)):
        a, b, c, d = philox((np.int64(modes[i]), cycle & _WORD, late, last_word), philox_key)
        normals[0, i], normals[1, i] = _uniform_pair(a, b)
        normals[2, i], normals[3, i] = _uniform_pair(c, d)
    for x, y in ((normals[0], normals[1]), (normals[2], normals[3])):
        for i in range(len(modes)):
            x[i], y[i] = _normal_pair(_real(x[i]), _real(y[i]))


@inlined
def draw_normals(normals: Array, modes: Array, key: Array, cycle: int, halvings: int) -> None:
    """Fill `normals[0]`, shaped (4, len(modes)), with this cycle's for the modes of these numbers.

    The rows are for Re ψ₁, Im ψ₁, Re ψ₂ and Im ψ₂. With `halvings`, the step is the trajectory's
    own halved so many times, and follows the same Brownian path: a step whose normal is ξ splits
    into two with (ξ + η)/√2 and (ξ − η)/√2, where η is a further normal, held in `normals[1]`.
    """
    for level in range(halvings + 1):
        step = cycle >> (halvings - level)
        _fill(normals[min(level, 1)], modes, key, step >> min(level, 1), level)
        if level:
            weight = _real(math.sqrt(0.5))
            signed = -weight if step & 1 else weight
            for row in range(4):
                for i in range(len(modes)):
                    normals[0, row, i] = weight * normals[0, row, i] + signed * normals[1, row, i]
