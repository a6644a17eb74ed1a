"""Truncated-Wigner samples of the initial state.

Each normal mode gets a complex Gaussian amplitude a with ⟨|a|²⟩ = ½ coth(ω/2T), and
ψ_k = u a_k − v a*₋ₖ, as in the paper's Appendix A. Here ω is the mode's frequency, T is the
temperature, and u and v are those of `bogoliubov.Modes`. The "classical" state has ⟨|a|²⟩ = T/ω,
with no half quantum.

The amplitudes are projections of one white noise on the modes, so the field does not depend on the
sign, order or degeneracy of numerical eigenvectors.
"""

from abc import ABC, abstractmethod

import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.physics.bogoliubov import (
    TO_SPECIES,
    Modes,
    ring_background,
    ring_modes,
    ring_stiffness,
    symmetric_function,
)
from mpifvd.physics.case import Case
from mpifvd.physics.lattice import modes_below, space_axes

_ZERO_STIFFNESS = 1e-13
"""A stiffness below this, in units of gn, is rounding."""


def mode_power(frequency: Reals, case: Case) -> Reals:
    """Return 2⟨|a|²⟩ for modes of these frequencies, which is 1 in the vacuum."""
    return case.initial_state.power(frequency, case.temperature)


def ring_amplitudes(k: Reals, case: Case) -> tuple[Reals, Reals]:
    """Return, at each k, the 2×2 maps from vacuum noise to Re δψ and to Im δψ.

    Those are the density and the phase quadrature, with components (total, relative). The "white"
    state has u = 1 and v = 0. The "uncorrelated" one shares the vacuum's power equally between the
    quadratures, which drops the correlation between k and −k. The "classical" one gives each
    quadrature T/2 of energy, which also holds at k = 0 for all but the free total phase.
    """
    if case.initial_state.classical:
        density, phase = (
            np.sqrt(2 * case.temperature) * symmetric_function(stiffness, _inverse_root)
            for stiffness in ring_stiffness(k, case.system)
        )
        return density, phase
    modes = ring_modes(k, case.system)
    heat = np.sqrt(mode_power(modes.frequency, case))
    project = heat[..., None] * np.swapaxes(modes.basis, -1, -2)
    if not case.initial_state.squeezed:
        return modes.basis @ project, modes.basis @ project
    density, phase = modes.u_minus_v @ project, modes.u_plus_v @ project
    if not case.initial_state.correlated:
        power = (density @ np.swapaxes(density, -1, -2) + phase @ np.swapaxes(phase, -1, -2)) / 2
        root = symmetric_function(power, np.sqrt)
        return root, root
    return density, phase


def _inverse_root(stiffness: Reals) -> Reals:
    """Return 1/√stiffness, or 0 for a zero mode."""
    return np.asarray(np.where(stiffness > _ZERO_STIFFNESS, stiffness, np.inf) ** -0.5)


def expected_spectra(k: Reals, case: Case) -> Reals:
    """Return the mean of `observables.power_spectra` in the linear theory, shaped (4, len(k)).

    On the background f, a species' ripple x + iy is a density 2fx and a phase y/f.
    """
    f, _ = ring_background(case.system)
    # These multiply each species by its own factor, in the basis (total, relative).
    weights = (np.array([[a + b, a - b], [a - b, a + b]]) / 2 for a, b in (f, 1 / f))
    density, phase = (
        np.sum((weight @ part) ** 2, axis=-1).T / 2
        for weight, part in zip(weights, ring_amplitudes(k, case), strict=True)
    )
    return np.array([phase[1] / 2, density[1] / 2, phase[0] / 2, density[0] / 2])


class Sampler(ABC):
    """An initial field as a function of a flat vector z of independent real unit normals.

    z has four numbers for each plane wave, in the order of `modes_below`: the real and imaginary
    parts of the total field's noise, and then of the relative field's.
    """

    _where: Array
    """The flat index of each of those plane waves in the lattice's Fourier transform."""

    def normals(self, generator: np.random.Generator) -> Reals:
        """Draw the vector z of one trajectory."""
        return generator.standard_normal(4 * len(self._where))

    @abstractmethod
    def field_from(self, z: Reals) -> Field:
        """Return the field ψ, shaped (2, *sites), that the normals z stand for."""

    def draw(self, generator: np.random.Generator) -> Field:
        """Draw the initial field of one trajectory."""
        return self.field_from(self.normals(generator))


class RingSampler(Sampler):
    """Samples a periodic lattice with no trap. z holds only the waves below the cutoff."""

    def __init__(self, case: Case) -> None:
        self._lattice = lattice = case.lattice
        labels, k = modes_below(lattice.lengths, case.cutoff)
        if case.initial_state.classical:
            labels, k = np.insert(labels, 0, 0, axis=1), np.append(0.0, k)
        self._where = np.ravel_multi_index(tuple(labels), lattice.sites, mode="wrap")
        opposite = np.ravel_multi_index(tuple(-labels), lattice.sites, mode="wrap")
        order = np.argsort(self._where)
        self._opposite = order[np.searchsorted(self._where, opposite, sorter=order)]
        density, phase = ring_amplitudes(k, case)
        scale = lattice.size / np.sqrt(case.nbar * lattice.volume)
        self._u = np.moveaxis(TO_SPECIES @ (phase + density) * (scale / 2), 0, -1).copy()
        self._v = np.moveaxis(TO_SPECIES @ (phase - density) * (scale / 2), 0, -1).copy()
        self._background = ring_background(case.system)[0]

    def field_from(self, z: Reals) -> Field:
        lattice = self._lattice
        a = np.ascontiguousarray(vacuum_noise(z))
        terms = self._u * a - self._v * a.take(self._opposite, axis=1).conj()
        psi_k = np.zeros((2, lattice.size), complex)
        for row, (total, relative), f in zip(psi_k, terms, self._background, strict=True):
            row[self._where] = total + relative
            row[0] += f * lattice.size
        psi_k[1] *= -1
        psi: Field = psi_k.reshape(2, *lattice.sites)
        for axis in reversed(space_axes(lattice)):
            psi = np.fft.ifft(psi, axis=axis)
        return psi


class TrapSampler(Sampler):
    """Samples a trap on a line, by projecting white noise on its Bogoliubov-de Gennes modes.

    A trap's mode overlaps every plane wave, so z holds all the waves below the Nyquist wavenumber.
    """

    def __init__(self, case: Case) -> None:
        lattice, cloud, modes = case.lattice, case.cloud, case.modes
        assert cloud
        assert isinstance(modes, Modes)
        self._background = cloud.background
        self._basis = modes.basis
        white = not case.initial_state.squeezed
        self._shapes = (modes.basis,) * 2 if white else (modes.u_minus_v, modes.u_plus_v)
        heat = mode_power(modes.frequency, case)
        self._scale = lattice.size * np.sqrt(heat / (case.nbar * lattice.volume))
        labels, _ = modes_below(lattice.lengths, lattice.nyquist * (1 - 1e-9))
        self._where = np.append(0, labels[0])

    def field_from(self, z: Reals) -> Field:
        noise_k = np.zeros(self._background.shape, complex)
        noise_k[:, self._where] = vacuum_noise(z)
        noise = np.fft.ifft(noise_k).ravel()
        # einsum keeps to one thread and one order of summation, which BLAS does not promise.
        x, y = (
            np.einsum("sm,m", shape, self._scale * np.einsum("sm,s", self._basis, part.copy()))
            for shape, part in zip(self._shapes, (noise.real, noise.imag), strict=True)
        )
        total, relative = (x + 1j * y).reshape(2, -1) / np.sqrt(2)
        first, second = self._background
        return np.array([first + total + relative, -(second + total - relative)])


def vacuum_noise(z: Reals) -> Array:
    """Turn unit normals into complex amplitudes a with ⟨|a|²⟩ = ½, shaped (2, waves)."""
    return np.asarray(0.5 * z, float).reshape(-1, 4).view(complex).T
