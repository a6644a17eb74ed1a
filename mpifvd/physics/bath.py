"""A thermal bath: the stochastic projected Gross-Pitaevskii equation of the averaged model.

With H the energy of `hamiltonian`, N = ∫n, and μ the false vacuum's chemical potential,

    dψ = P[−(i + γ) δ(H − μN)/δψ* dt + √(2γT̄/n̄) dW],    ⟨dW*(x) dW(x′)⟩ = δ(x − x′) dt.

Here γ is the damping, T̄ is the temperature, each species has a noise dW of its own, and P projects
on the plane waves with |k| ≤ cutoff, k = 0 included. The field tends to the distribution
exp[−n̄(H − μN)/T̄] over those waves, whatever γ is.
"""

import numpy as np

from mpifvd.arrays import Array, Field
from mpifvd.parameters.values import Lattice
from mpifvd.physics.lattice import modes_below, space_axes


def bath_modes(lattice: Lattice, cutoff: float) -> Array:
    """Return the flat FFT index of k = 0 and then of `modes_below`: one order on any lattice."""
    labels, _ = modes_below(lattice.lengths, cutoff)
    return np.append(0, np.ravel_multi_index(tuple(labels), lattice.sites, mode="wrap"))


def projector(lattice: Lattice, cutoff: float) -> Array:
    """Return whether P keeps each mode, in FFT order."""
    kept = np.zeros(lattice.sites, bool)
    kept.flat[bath_modes(lattice, cutoff)] = True
    return kept


def project(psi: Array, lattice: Lattice, cutoff: float) -> Field:
    """Return Pψ, in double precision."""
    axes = space_axes(lattice)
    psi_k = np.fft.fftn(np.asarray(psi, complex), axes=axes)
    return np.fft.ifftn(projector(lattice, cutoff) * psi_k, axes=axes)
