"""The core's peak arithmetic rate, from multiply-adds that never leave the registers."""

import functools
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np

import mpifvd
from mpifvd.arrays import Array
from mpifvd.solver.simd import VECTOR_BYTES, read, register_bytes, write

_ROUNDS = 2_000_000


@numba.njit
def _multiply_adds(numbers: Array, lanes: int, factor: Any, wide: bool) -> None:
    """Advance chains that fill twelve registers, which is enough to hide each one's latency."""
    a, b, c = read(numbers, 0), read(numbers, lanes), read(numbers, 2 * lanes)
    d, e, f = read(numbers, 3 * lanes), read(numbers, 4 * lanes), read(numbers, 5 * lanes)
    g, h, i, j, k, m = a + f, b + f, c + f, d + f, e + f, f + f
    if wide:
        for _ in range(_ROUNDS):
            a, b, c, d = a * factor + a, b * factor + b, c * factor + c, d * factor + d
            e, f, g, h = e * factor + e, f * factor + f, g * factor + g, h * factor + h
            i, j, k, m = i * factor + i, j * factor + j, k * factor + k, m * factor + m
        a = a + g + h + i + j + k + m
    else:
        for _ in range(2 * _ROUNDS):
            a, b, c = a * factor + a, b * factor + b, c * factor + c
            d, e, f = d * factor + d, e * factor + e, f * factor + f
    write(numbers, 0, a + b + c + d + e + f)


def peak_rate(real_type: str) -> Callable[[], float]:
    """Return a function that measures operations per second. A multiply-add counts as two."""
    lanes = VECTOR_BYTES // np.dtype(real_type).itemsize
    numbers = np.zeros(6 * lanes, real_type)
    wide = register_bytes() == VECTOR_BYTES
    work = functools.partial(_multiply_adds, numbers, lanes, numbers[0], wide)
    work()

    def rate() -> float:
        began = time.process_time()
        work()
        return 2 * 12 * lanes * _ROUNDS / (time.process_time() - began)

    return rate


def operations_per_unit_time(settings: Mapping[str, Any]) -> float:
    """Count the real operations that Strang's scheme needs for the averaged model.

    A transform of N points counts as 4 N log₂N, as split radix takes for large N, and a step has
    four. The rest are counted from the kernels' short series, with two for a multiply-add.
    """
    sites = math.prod(mpifvd.load_parameters(settings).lattice.sites)
    transforms = 4 * 4 * math.log2(sites)
    linear, density_flow, sy_flow = 28, 6 + 8 + 2 * 11 + 2 * 8, 4 + 8
    per_step = sites * (transforms + linear + density_flow + 2 * sy_flow)
    return per_step / float(settings["evolution.dt"])
