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

import numpy as np
from scipy import fft
from scipy.special import ndtr

from mpifvd.arrays import Field, Reals
from mpifvd.physics.bogoliubov import TO_SPECIES, total_mode_frequency
from mpifvd.physics.case import Case
from mpifvd.physics.initial import Sampler, mode_power, vacuum_noise
from mpifvd.physics.lattice import modes_in_order, space_axes
from mpifvd.physics.stiffness import stiffnesses
from mpifvd.physics.trap import LowModes
from mpifvd.solver.series import OperatorSeries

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


def chebyshev_series(
    functions: Callable[[Reals], Reals], allowed: Callable[[Reals], Reals], low: float, high: float
) -> tuple[Reals, tuple[float, float]]:
    """Fit a pair of functions, one for each quadrature. Return the coefficients and the interval.

    Args:
        functions: It gives both functions at some points, shaped (2, points).
        allowed: It gives the error that each may have there.
        low: The interval starts here.
        high: It ends here.
    """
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
    return spectrum[:, :length].T / count, (low, high)


class SeriesSampler(Sampler):
    """Samples a trap in two or three dimensions. z holds every plane wave of the lattice.

    The noise is filtered in single precision, whose rounding is far below the series' tolerance.
    """

    def __init__(self, case: Case) -> None:
        lattice, cloud, modes = case.lattice, case.cloud, case.modes
        assert cloud
        assert isinstance(modes, LowModes)
        self._lattice, self._case = lattice, case
        self._background = cloud.background
        self._shapes = modes.shapes.reshape(len(modes.shapes), -1)
        self._where = modes_in_order(lattice)
        p, q = stiffnesses(lattice, case.system, cloud.background, cloud.offset)
        self._p, self._series = p.astype(np.float32), OperatorSeries(lattice)
        local_p, local_q = (np.concatenate([one.diagonal, one.coupling]) for one in (p, q))
        self._local = (local_p + 1j * local_q).astype(np.complex64)

        def roots(stiffness: Reals) -> Reals:
            return np.array([stiffness**-0.5, stiffness**0.5])

        self._roots = chebyshev_series(
            roots, lambda s: _ROOT_TOLERANCE * roots(s), modes.softest, p.ceiling
        )
        # Below its interval a series grows, the faster the further from 0 the interval starts.
        floor = min(modes.floor, 2 * _EDGE * float(total_mode_frequency(case.cutoff)))
        self._filter = chebyshev_series(
            lambda squared: self._amplitudes(np.sqrt(squared)),
            lambda squared: TOLERANCE * self._uncut_amplitudes(np.sqrt(squared)),
            low=floor**2,
            high=p.ceiling * q.ceiling,
        )
        # The first modes are the free phases, which get no noise.
        free = int(np.sum(modes.frequency == 0))
        self._low_amplitudes = np.pad(self._amplitudes(modes.frequency[free:]), [(0, 0), (free, 0)])

    def field_from(self, z: Reals) -> Field:
        lattice = self._lattice
        noise_k = np.zeros((2, lattice.size), complex)
        noise_k[:, self._where] = np.einsum("ij,jk", TO_SPECIES, vacuum_noise(z))
        noise = np.fft.ifftn(
            noise_k.reshape(2, *lattice.sites), axes=space_axes(lattice), norm="ortho"
        )
        v = self._apply_roots(noise)
        # einsum keeps to one thread and one order of summation, which BLAS does not promise.
        duals = np.array([self._p(v.real), v.imag], float).reshape(2, -1)
        shares = np.einsum("ms,qs->qm", self._shapes, duals)
        rest = self._series(v - self._low_part(shares), *self._filter, self._local, is_product=True)
        v = rest + self._low_part(shares * self._low_amplitudes)
        if not self._case.initial_state.squeezed:
            v = 1j * self._apply_roots(1j * v.conj()).conj()  # This swaps x and y, and back.
        scale = math.sqrt(lattice.size / (self._case.nbar * lattice.volume))
        psi: Field = self._background + v.astype(complex) * scale
        psi[1] *= -1
        return psi

    def _apply_roots(self, v: Field) -> Field:
        """Return P^(−½) x + i P^½ y, where v = x + iy."""
        return self._series(v, *self._roots, self._local.real * (1 + 1j), is_product=False)

    def _low_part(self, amounts: Reals) -> Field:
        """Return x + iy for so much of each low mode in each quadrature. A mode has y = Px."""
        sums = np.einsum("qm,ms->qs", amounts.astype(np.float32), self._shapes)
        x, y = sums.reshape(2, *self._background.shape)
        return np.asarray(x + 1j * self._p(y))

    def _uncut_amplitudes(self, frequency: Reals) -> Reals:
        """Return a/w and b/w. The "white" state has no factor of √ω, nor in the end of P^½."""
        squeeze = frequency if self._case.initial_state.squeezed else np.ones_like(frequency)
        return np.sqrt(mode_power(frequency, self._case) * np.array([squeeze, 1 / squeeze]))

    def _amplitudes(self, frequency: Reals) -> Reals:
        return self._uncut_amplitudes(frequency) * window(frequency, self._case.cutoff)
