"""The lowest solutions of Px = ωy and Qy = ωx, by block preconditioned conjugate gradients.

With xᵀPx = yᵀQy = 1, the lowest mode has the largest overlap xᵀy, which is 1/ω. So within one space
for x and another for y, the best modes are the singular vectors of the overlaps. Each round keeps
those and the way that they have just moved, and adds rough inverses of their residuals.

Each quadrature has an index: 0 for x and P, and 1 for y and Q.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain, islice, repeat

import numpy as np
from numpy.typing import DTypeLike

from mpifvd.arrays import Reals
from mpifvd.physics.long_waves import long_waves, orthonormal
from mpifvd.physics.stiffness import NotPositiveError, Stiffness, phase_inverse, solve

_SPARE = 3
"""So many more modes are carried along, since the highest converge slowly."""
_BATCH = 8
"""A round improves so many modes. The memory holds twice as many besides the modes themselves."""
_TOLERANCE, _LAST_TOLERANCE = 5e-7, 1e-4
"""A mode is found once its residual has this share of its energy. The last serves as a bound."""
BOUND_ERROR = 0.02
"""A lower bound is estimated to this share of itself, and then lowered by as much."""
_LEAST_AMOUNT = 3e-3
"""Unit white noise has more than this of a given mode, in all but one case in 400."""
_MOST_ROUNDS = 3000
"""A disc takes a few dozen rounds, and a wide harmonic cloud a few hundred."""
_SITES_AT_ONCE = 2048


def lowest_modes(
    p: Stiffness, q: Stiffness, background: Reals, free: Reals, count: int
) -> tuple[Reals, Reals]:
    """Return the lowest frequencies, and each mode's x as a row. `free` has the zero modes' x.

    Raises:
        NotPositiveError: The lowest mode is too soft to be told from 0.
    """
    # Long waves halve the work, but can miss a mode that is bound to one spot. Noise does not.
    with suppress(NotPositiveError):
        guesses = islice(long_waves(p, q, background), len(free), None)
        return _Search(p, q, background, free, count, np.float32, guesses).run(prove=True)
    # Single precision takes under half the time, but cannot resolve the very softest modes.
    with suppress(NotPositiveError):
        return _Search(p, q, background, free, count, np.float32).run()
    return _Search(p, q, background, free, count, np.float64).run()


class _Search:
    def __init__(
        self,
        p: Stiffness,
        q: Stiffness,
        f: Reals,
        free: Reals,
        count: int,
        real: DTypeLike,
        guesses: Iterable[Reals] = (),
    ) -> None:
        self._exact, self._shape, self._count = (p, q), f.shape, count
        self._free = free.astype(real)
        self._phases = np.array([p(x.reshape(f.shape)).ravel() for x in free], real)
        self._stiffness = p, q = p.astype(real), q.astype(real)
        self._rough = p.short_range_inverse(), phase_inverse(q, f.astype(real))
        # The axes are the quadrature, a vector or its product with P or Q, the row and the site.
        self._rows = np.empty((2, 2, count + _SPARE + 2 * _BATCH, f.size), real)
        self._used = 0
        random = np.random.default_rng(0)
        noise = (self._direction(1, random.standard_normal(f.size).astype(real)) for _ in repeat(0))
        for start in islice(chain(guesses, noise), count + _SPARE):
            y = self._without_zero_modes(1, start.ravel().astype(real))
            self._append(self._direction(0, y), y)

    def run(self, prove: bool = False) -> tuple[Reals, Reals]:
        """Do `lowest_modes`' work. With `prove`, also test that no mode has been missed."""
        found, moving = np.zeros(self._count), list[int]()
        rounding = np.finfo(self._rows.dtype).eps * self._exact[1].ceiling
        for _ in range(_MOST_ROUNDS):
            frequency, moving = self._select(moving), []
            if frequency[0] ** 2 < rounding:
                break
            for mode, omega in enumerate(frequency.tolist()):
                wanted = mode < self._count
                if len(moving) == _BATCH or not (wanted or moving):
                    break
                # A lower mode that turns up late moves the others along, and they are tried again.
                if wanted and abs(found[mode] / omega - 1) < 1e-5:
                    continue
                (x, px), (y, qy) = self._rows[:, :, mode]
                residuals = px - omega * y, qy - omega * x
                steps = [self._direction(*pair) for pair in enumerate(residuals)]
                tolerance = _TOLERANCE if mode < self._count - 1 else _LAST_TOLERANCE
                if wanted and sum(map(np.dot, residuals, steps)) < tolerance:
                    found[mode] = omega
                else:
                    self._append(*steps)
                    moving.append(mode)
            if not moving:
                exact = np.array([self._frequency(mode) for mode in range(self._count)])
                if np.allclose(exact, found, rtol=1e-3, atol=0):
                    if prove:
                        self._require_no_other(exact)
                    return np.sort(exact), self._rows[0, 0, np.argsort(exact)]
                break
        raise NotPositiveError(self._rows[1, 0, 0].reshape(self._shape).copy())

    def _direction(self, quadrature: int, residual: Reals) -> Reals:
        """Apply a rough inverse, and keep the zero modes out on both sides of it."""
        source = self._without_zero_modes(1 - quadrature, residual)
        step = self._rough[quadrature](source.reshape(self._shape)).ravel()
        return self._without_zero_modes(quadrature, step)

    def _without_zero_modes(self, quadrature: int, v: Reals) -> Reals:
        """Take the zero modes out of an x or a y. Px is like a y in this, and Qy like an x."""
        own, dual = (self._phases, self._free) if quadrature else (self._free, self._phases)
        return np.asarray(v - dual @ v @ own)

    def _append(self, *quadratures: Reals) -> None:
        for quadrature, v in enumerate(quadratures):
            rows = self._rows[quadrature, :, self._used]
            rows[0], rows[1] = v, self._product(quadrature, v)
        self._used += 1

    def _product(self, quadrature: int, v: Reals) -> Reals:
        """Return Px or Qy. Q's zero modes get a frequency of 1, so that rounding cannot grow."""
        product = self._stiffness[quadrature](v.reshape(self._shape)).ravel()
        return product + self._free @ v @ self._free if quadrature else product

    def _select(self, moving: list[int]) -> Reals:
        """Replace the rows with the best modes and the moves of these. Return the frequencies."""
        rows, size = self._rows[:, :, : self._used], self._count + _SPARE
        energies = [(vectors @ products.T).astype(float) for vectors, products in rows]
        bases = [orthonormal(energy) for energy in energies]
        x, overlaps, y = np.linalg.svd(bases[0].T @ (rows[0, 0] @ rows[1, 0].T) @ bases[1])
        size = min(size, len(overlaps))
        self._used = min(size + len(moving), len(overlaps))
        for part, energy, basis, best in zip(rows, energies, bases, (x, y.T), strict=True):
            kept, _ = np.linalg.qr(np.c_[best[:, :size], basis.T @ energy[:, moving]])
            kept[:, :size] = best[:, :size]  # This undoes any change of sign.
            mixing = (basis @ kept[:, : self._used]).T.astype(rows.dtype)
            for start in range(0, rows.shape[-1], _SITES_AT_ONCE):
                piece = part[..., start : start + _SITES_AT_ONCE]
                piece[:, : self._used] = mixing @ piece
        return np.asarray(1 / overlaps[:size])

    def _require_no_other(self, frequency: Reals) -> None:
        """Raise `NotPositiveError` if the search has missed a mode below the floor w.

        There is none if xᵀPx + yᵀQy − 2w xᵀy is positive, with the known modes left out of xᵀy.
        """
        floor, rows = float(frequency.max()) * (1 - BOUND_ERROR), self._rows[:, :, : self._count]

        def energy(v: Reals) -> Reals:
            rest = [v[i] - rows[i, 1] @ v[i] @ rows[i, 0] for i in (0, 1)]
            products = [self._product(i, v[i]) - floor * rest[1 - i] for i in (0, 1)]
            return np.array([self._without_zero_modes(1 - i, products[i]) for i in (0, 1)])

        def rough_inverse(v: Reals) -> Reals:
            return np.array([self._direction(i, v[i]) for i in (0, 1)])

        noise = np.random.default_rng(0).standard_normal((2, rows.shape[-1])).astype(rows.dtype)
        source = np.array([self._without_zero_modes(1 - i, noise[i]) for i in (0, 1)])
        solve(energy, source, rough_inverse, _LEAST_AMOUNT / math.sqrt(source.size))

    def _frequency(self, mode: int) -> float:
        """Return a mode's ω in double precision. Its error is of second order in the mode's."""
        x, y = self._rows[:, 0, mode].astype(float).reshape(2, *self._shape)
        p, q = self._exact
        return math.sqrt(abs(np.vdot(x, p(x)) * np.vdot(y, q(y)))) / float(np.vdot(x, y))
