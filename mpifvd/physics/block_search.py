"""The lowest solutions of Px = ωy and Qy = ωx, by block preconditioned conjugate gradients.

With xᵀPx = yᵀQy = 1, the lowest mode has the largest overlap xᵀy, which is 1/ω. So within one space
for x and another for y, the best modes are the singular vectors of the overlaps. Each round keeps
those and the way that they have just moved, and adds rough inverses of their residuals.

Each quadrature has an index: 0 for x and P, and 1 for y and Q.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from mpifvd.arrays import Reals
from mpifvd.physics.stiffness import NotPositiveError, Stiffness, phase_inverse

_SPARE = 5
"""So many more modes are carried along, since the highest converge slowly."""
_BATCH = 13
"""A round improves so many modes. The memory holds twice as many besides the modes themselves."""
_TOLERANCE, _LAST_TOLERANCE = 5e-7, 1e-4
"""A mode is found once its residual has this share of its energy. The last serves as a bound."""
_INDEPENDENCE = 1e-4
"""A space loses any direction whose squared distance from the others is below this."""
_MOST_ROUNDS = 3000
"""A disc takes about 50 rounds, and a harmonic cloud of radius 60 about 170."""
_SITES_AT_ONCE = 2048


def lowest_modes(
    p: Stiffness, q: Stiffness, background: Reals, free: Reals, count: int
) -> tuple[Reals, Reals]:
    """Return the lowest frequencies, and each mode's x as a row. `free` has the zero modes' x.

    Raises:
        NotPositiveError: The lowest mode is too soft to be told from 0.
    """
    # Single precision takes under half the time, but cannot resolve the very softest modes.
    with suppress(NotPositiveError):
        return _Search(p, q, background, free, count, np.float32).run()
    return _Search(p, q, background, free, count, np.float64).run()


class _Search:
    def __init__(
        self, p: Stiffness, q: Stiffness, f: Reals, free: Reals, count: int, real: DTypeLike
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
        for _ in range(count + _SPARE):
            y = self._direction(1, random.standard_normal(f.size).astype(real))
            self._append(self._direction(0, y), y)

    def run(self) -> tuple[Reals, Reals]:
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
                    return np.sort(exact), self._rows[0, 0, np.argsort(exact)]
                break
        raise NotPositiveError(self._rows[1, 0, 0].reshape(self._shape).copy())

    def _direction(self, quadrature: int, residual: Reals) -> Reals:
        """Apply a rough inverse, and keep the zero modes out on both sides of it."""
        own, dual = (self._phases, self._free) if quadrature else (self._free, self._phases)
        source = residual - own @ residual @ dual
        step = self._rough[quadrature](source.reshape(self._shape)).ravel()
        return np.asarray(step - dual @ step @ own)

    def _append(self, *quadratures: Reals) -> None:
        for rows, stiffness, v in zip(self._rows, self._stiffness, quadratures, strict=True):
            rows[0, self._used], rows[1, self._used] = v, stiffness(v.reshape(self._shape)).ravel()
        # Q's zero modes are given a frequency of 1, so that rounding cannot grow along them.
        self._rows[1, 1, self._used] += self._free @ quadratures[1] @ self._free
        self._used += 1

    def _select(self, moving: list[int]) -> Reals:
        """Replace the rows with the best modes and the moves of these. Return the frequencies."""
        rows, size = self._rows[:, :, : self._used], self._count + _SPARE
        energies = [(vectors @ products.T).astype(float) for vectors, products in rows]
        bases = [_orthonormal(energy) for energy in energies]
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

    def _frequency(self, mode: int) -> float:
        """Return a mode's ω in double precision. Its error is of second order in the mode's."""
        x, y = self._rows[:, 0, mode].astype(float).reshape(2, *self._shape)
        p, q = self._exact
        return math.sqrt(abs(np.vdot(x, p(x)) * np.vdot(y, q(y)))) / float(np.vdot(x, y))


def _orthonormal(energy: Reals) -> Reals:
    """Return as columns the combinations of some vectors that are orthonormal in this energy."""
    scale = (np.abs(np.diag(energy)[:, np.newaxis]) + 1e-300) ** -0.5
    values, vectors = np.linalg.eigh(scale * (energy + energy.T) / 2 * scale.T)
    independent = values > _INDEPENDENCE
    return np.asarray(scale * vectors[:, independent] / np.sqrt(values[independent]))
