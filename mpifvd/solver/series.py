"""Chebyshev series in operators of the form −½∇² + M, where M is a real 2×2 matrix at each site.

A field's real part x and its imaginary part y are two separate problems, which share transforms.
With Tₙ the Chebyshev polynomial of the operator, the recurrence runs on the *pairs* Tₙ₊₁ + Tₙ,
which are small at the interval's lower end. Its usual form would round the slow modes'
eigenvalues away. The arithmetic is in single precision.
"""

from typing import Any

import numba
import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.parameters.engines import default_engine
from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.solver.cache import compiled_function
from mpifvd.solver.loop import transform
from mpifvd.solver.rotations import Pair, inlined
from mpifvd.solver.simd import (
    load,
    load_first,
    load_second,
    read,
    reals_per_load,
    store_first,
    store_second,
    write,
)
from mpifvd.solver.stepper import new_workspace


class OperatorSeries:
    """Sums series on one lattice. It takes the default engine, so no setting changes a draw."""

    def __init__(self, lattice: Lattice) -> None:
        engine = default_engine(lattice.sites)
        self._workspace = workspace = new_workspace(lattice, Stepping(engine=engine))
        self._kinetic_k = workspace.mode_table(wavenumber_squared(lattice) / (2 * lattice.size))
        self._nogil = engine == "fused"

    def __call__(
        self, field: Field, coefficients: Reals, interval: Pair, local: Array, is_product: bool
    ) -> Field:
        """Return the sum of a series applied to a field.

        Args:
            field: This is x + iy, shaped (2, *sites).
            coefficients: Each row has one term's coefficient for x, and its coefficient for y.
            interval: The series holds between these two eigenvalues.
            local: This is (M₁₁, M₂₂, M₁₂). Its real part gives the operator A, and its imaginary B.
            is_product: If so the operator is BA for x and AB for y, and otherwise B and A.
        """
        workspace, (low, high) = self._workspace, interval
        work, modes, _ = workspace.buffers
        term, pair, total, diagonal = workspace.new_tables(8).reshape(4, -1)
        for values, flat in ((local[:2], diagonal), (field, term)):
            workspace.set_field(values)
            flat[:] = work
        tables = self._kinetic_k, diagonal, workspace.site_table(local[2])
        fixed = workspace.transforms, (work, modes, modes), *tables, term, pair, total, is_product
        rows = np.empty((len(coefficients), 4), np.float32)
        rows[:, :2], rows[:, 2], rows[:, 3] = coefficients, low, 4 / (high - low)
        rows[0, 3] /= 2
        signature = numba.typeof(fixed), numba.typeof(rows[0])
        add_term = compiled_function(_add_term, signature, self._nogil)
        for row in rows:
            add_term(fixed, row)
        work[:] = total
        return workspace.field().copy()


@inlined
def _plus(z: Pair, other: Pair, factors: Pair) -> Pair:
    """Add a multiple of `other`, with one factor for x and another for y."""
    return z[0] + other[0] * factors[0], z[1] + other[1] * factors[1]


@inlined
def _add(field: Array, i: int, a: Pair, b: Pair, factors: Pair) -> tuple[Pair, Pair]:
    """Add a multiple of (a, b) to a vector of the two species' sites, and return the sum."""
    a, b = _plus(load_first(field, i), a, factors), _plus(load_second(field, i), b, factors)
    store_first(field, i, a)
    store_second(field, i, b)
    return a, b


@inlined
def _product(a: Pair, b: Pair, d1: Pair, d2: Pair, c: Pair) -> tuple[Pair, Pair]:
    """Return the matrix [[d₁, c], [c, d₂]] times (a, b)."""
    return _plus((a[0] * d1[0], a[1] * d1[1]), b, c), _plus((b[0] * d2[0], b[1] * d2[1]), a, c)


def _add_term(fixed: Any, row: Array) -> None:
    """Add the present term to the total, and work out the next. ψ's buffer has a copy of it."""
    transforms, buffers, kinetic_k, diagonal, coupling, term, pair, total, is_product = fixed
    work, weights, low, scale = buffers[0], (row[0], row[1]), row[2], row[3]
    unmixed = (np.float32(0), np.float32(0))
    if is_product:
        transform(transforms, buffers, True, True, kinetic_k, unmixed)
    for i in range(0, len(work) // 2, reals_per_load(work)):
        a, b = load_first(term, i), load_second(term, i)
        d1, d2, c = load_first(diagonal, i), load_second(diagonal, i), load(coupling, i)
        _add(total, i, a, b, weights)
        if is_product:
            a, b = _product(a, b, d1, d2, c)
            a, b = _add(work, i, a, b, (1, 1))
        a, b = _product(a, b, (d1[1], d1[0]), (d2[1], d2[0]), (c[1], c[0]))
        _add(pair, i, a, b, (-scale, -scale))
    transform(transforms, buffers, True, True, kinetic_k, unmixed)
    for i in range(0, len(work), reals_per_load(work) // 2):
        old = read(term, i)
        new_pair = (read(work, i) - old * low) * scale - read(pair, i)
        write(pair, i, new_pair)
        write(term, i, new_pair - old)
        write(work, i, new_pair - old)
