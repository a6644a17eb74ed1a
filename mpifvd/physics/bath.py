"""A thermal bath: the stochastic projected Gross-Pitaevskii equation of the averaged model.

With H the energy of `hamiltonian`, N = ∫n, and μ the present false vacuum's chemical potential,

    dψ = P[−(i + γ) δ(H − μN)/δψ* dt + √(2γT̄/n̄) dW],    ⟨dW*(x) dW(x′)⟩ = δ(x − x′) dt.

Here γ is the damping, T̄ is the temperature, each species has a noise dW of its own, and P projects
on the plane waves with |k| ≤ cutoff, k = 0 included. The field tends to the distribution
exp[−n̄(H − μN)/T̄] over those waves, whatever γ is.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import Lattice, Protocol, System
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.lattice import modes_below, space_axes
from mpifvd.physics.protocol import waypoints

_WAYPOINTS = 256
"""μ is found this often as a protocol crosses the range of a value, and interpolated between."""


def bath_chemical_potential(system: System) -> float:
    """Return the μ at which a bath holds the uniform false vacuum at a mean density of 1."""
    return ring_background(system)[1]


@lru_cache(8)
def chemical_potential_shifts(system: System, protocol: Protocol) -> tuple[Reals, Reals]:
    """Return times, and how far the bath's μ has moved by each from that of `system`.

    A trap's μ moves as far, which keeps the reference density in the local density approximation.
    Where the protocol's values allow no such state, μ stays as it last was.
    """
    times, systems = waypoints(system, protocol, _WAYPOINTS)
    mu = first = bath_chemical_potential(system)
    shifts = []
    for moment in systems:
        with suppress(SettingError):
            mu = bath_chemical_potential(moment)
        shifts.append(mu - first)
    return times, np.array(shifts)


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
