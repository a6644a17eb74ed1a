"""Samples a trap in two or three dimensions, where its modes are too many to list.

`initial.TrapSampler` projects two white noises ζ and η on the eigenvectors of M = P^½ Q P^½, whose
eigenvalues are ω². That makes the density and the phase quadrature

    x = P^(−½) a(M) ζ = a(QP) P^(−½) ζ,    y = P^½ b(M) η = b(PQ) P^½ η,

with a = w √(Nω) and b = w √(N/ω). Here N is `initial.mode_power`, and the window w cuts the modes
off. Chebyshev series apply these functions of operators, by Fourier transforms alone.

A series' length is the highest frequency over the narrowest feature of its function. So the
window's edge is rounded, and the lowest modes, where a and b are singular, are treated apart.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import ndtr

from mpifvd.arrays import Field, Reals
from mpifvd.physics.bogoliubov import TO_SPECIES, total_mode_frequency
from mpifvd.physics.case import Case
from mpifvd.physics.initial import Sampler, mode_power, vacuum_noise
from mpifvd.physics.lattice import modes_in_order, space_axes
from mpifvd.physics.stiffness import Operator, Stiffness, stiffnesses
from mpifvd.physics.trap import LowModes

TOLERANCE = 3e-3
"""Each mode's amplitude is right to this share of what it would be with no cutoff."""
_ROOT_TOLERANCE = 1e-4
_EDGE = 0.047
"""The window is a normal distribution's tail, with this width over the cutoff's energy. The power
then falls from 90% to 10% over a tenth of that energy."""


def window(frequency: Reals, cutoff: float) -> Reals:
    """Return w. It is placed so that ∫w² dω is the energy of a ring's phonon at k = `cutoff`."""
    highest = total_mode_frequency(cutoff)
    return np.asarray(ndtr((1 - frequency / highest) / _EDGE + 1 / math.sqrt(math.pi)))


class ChebyshevSeries:
    """Chebyshev series for a pair of functions on an interval, one for each quadrature.

    Args:
        functions: It gives both functions at some points, shaped (2, points).
        allowed: It gives the error that each may have there.
        low: The interval starts here.
        high: It ends here.
    """

    def __init__(
        self,
        functions: Callable[[Reals], Reals],
        allowed: Callable[[Reals], Reals],
        low: float,
        high: float,
    ) -> None:
        self._low, self._high = low, high
        count = fft.next_fast_len(64 + int(40 * math.sqrt(high / low)))
        points = low + (high - low) * np.cos(np.pi * (np.arange(count) + 0.5) / count / 2) ** 2
        values, errors = functions(points), allowed(points)
        spectrum = fft.dct(values)
        length = 2
        while np.any(np.abs(fft.idct(spectrum[:, :length], n=count) - values) > errors):
            length += 1 + length // 50
            if length > count:
                raise ArithmeticError("the Chebyshev series does not converge")
        spectrum[:, 0] /= 2
        self.coefficients = (spectrum[:, :length].T / count).astype(np.float32)

    def __call__(self, operator: Operator, v: Reals) -> Reals:
        """Apply the functions of an operator to v, which is shaped (quadratures, 2, *sites)."""
        scale = 4 / (self._high - self._low)
        terms = self.coefficients.reshape(-1, 2, *[1] * (v.ndim - 1))
        # The recurrence runs on the sums Tₙ₊₁ + Tₙ, which are small at the interval's lower end.
        # Its usual form would round the slow modes' eigenvalues away.
        total, term = terms[0] * v, v.copy()
        pair = (operator(v) - self._low * v) * (scale / 2)
        for index, coefficient in enumerate(terms[1:]):
            if index:
                change = operator(term)
                change -= self._low * term
                change *= scale
                np.subtract(change, pair, out=pair)
            np.subtract(pair, term, out=term)
            total += coefficient * term
        return np.asarray(total)


class SeriesSampler(Sampler):
    """Samples a trap in two or three dimensions. z holds every plane wave of the lattice.

    The noise is filtered in single precision, whose rounding is far below the series' tolerance.
    """

    def __init__(self, case: Case) -> None:
        lattice, cloud, modes = case.lattice, case.cloud, case.modes
        assert cloud
        assert isinstance(modes, LowModes)
        self._lattice, self._case = lattice, case
        self._background, self._shapes = (
            cloud.background,
            modes.shapes.reshape(len(modes.shapes), -1),
        )
        self._where = modes_in_order(lattice)
        offset = cloud.potential - cloud.chemical_potential
        p, q = stiffnesses(lattice, case.system, cloud.background, offset)
        self._p, self._first, self._second = _stacked(p), _stacked(p, q), _stacked(q, p)

        def roots(stiffness: Reals) -> Reals:
            return np.array([stiffness**-0.5, stiffness**0.5])

        self._roots = ChebyshevSeries(
            roots, lambda s: _ROOT_TOLERANCE * roots(s), modes.softest, p.ceiling
        )
        # Below its interval a series grows, the faster the further from 0 the interval starts.
        floor = min(modes.floor, 2 * _EDGE * float(total_mode_frequency(case.cutoff)))
        self._filter = ChebyshevSeries(
            lambda squared: self._amplitudes(np.sqrt(squared)),
            lambda squared: TOLERANCE * self._uncut_amplitudes(np.sqrt(squared)),
            low=floor**2,
            high=p.ceiling * q.ceiling,
        )
        # The first modes are the free phases, which get no noise.
        free = int(np.sum(modes.frequency == 0))
        self._low_amplitudes = np.pad(self._amplitudes(modes.frequency[free:]), [(0, 0), (free, 0)])

    @property
    def terms(self) -> int:
        """The length of the series. Each term takes the transforms of two Strang steps."""
        return len(self._filter.coefficients)

    def field_from(self, z: Reals) -> Field:
        lattice = self._lattice
        noise_k = np.zeros((2, lattice.size), complex)
        noise_k[:, self._where] = np.einsum("ij,jk", TO_SPECIES, vacuum_noise(z))
        noise = np.fft.ifftn(
            noise_k.reshape(2, *lattice.sites), axes=space_axes(lattice), norm="ortho"
        )
        v = self._roots(self._p, np.array([noise.real, noise.imag], np.float32))
        # einsum keeps to one thread and one order of summation, which BLAS does not promise.
        duals = np.array([self._p(v[0]), v[1]], float).reshape(2, -1)
        shares = np.einsum("ms,qs->qm", self._shapes, duals)
        rest = self._filter(lambda u: self._second(self._first(u)), v - self._low_part(shares))
        v = rest + self._low_part(shares * self._low_amplitudes)
        if not self._case.initial_state.squeezed:
            v = self._roots(self._p, v[::-1])[::-1]
        x, y = v.astype(float) * math.sqrt(lattice.size / (self._case.nbar * lattice.volume))
        first, second = self._background + x + 1j * y
        return np.array([first, -second])

    def _low_part(self, amounts: Reals) -> Reals:
        """Return the quadratures (x, y) of so much of each low mode. A mode has y = Px."""
        sums = np.einsum("qm,ms->qs", amounts, self._shapes).astype(np.float32)
        x, y = sums.reshape(2, *self._background.shape)
        return np.array([x, self._p(y)])

    def _uncut_amplitudes(self, frequency: Reals) -> Reals:
        """Return a/w and b/w. The "white" state has no factor of √ω, nor in the end of P^½."""
        squeeze = frequency if self._case.initial_state.squeezed else np.ones_like(frequency)
        return np.sqrt(mode_power(frequency, self._case) * np.array([squeeze, 1 / squeeze]))

    def _amplitudes(self, frequency: Reals) -> Reals:
        return self._uncut_amplitudes(frequency) * window(frequency, self._case.cutoff)


def _stacked(*parts: Stiffness) -> Stiffness:
    """Return in single precision one stiffness, or a stack with one for each quadrature."""
    diagonal, coupling = (
        np.array(arrays if len(arrays) > 1 else arrays[0], np.float32)
        for arrays in ([part.diagonal for part in parts], [part.coupling for part in parts])
    )
    kinetic = parts[0].kinetic.astype(np.float32)
    return replace(parts[0], kinetic=kinetic, diagonal=diagonal, coupling=coupling)
