"""What is measured on one field, shaped (2, *sites). Equation numbers are the paper's."""

from dataclasses import replace

import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.hamiltonian import averaged_hamiltonian, klein_gordon_potential
from mpifvd.physics.klein_gordon import ideal_twin, klein_gordon_speed, overlap
from mpifvd.physics.lattice import gradient, laplacian, space_axes

SPECTRA = ("relative_phase", "relative_density", "total_phase", "total_density")


def coherence(psi: Field) -> Array:
    """Return ψ₁ψ₂* in double precision. Its angle is the relative phase φ/φ₀ of Eq. (7)."""
    return np.asarray(psi[0].astype(complex) * psi[1].conj())


def cos_phase(psi: Field) -> Reals:
    """Return cos(φ/φ₀) at each site, or 0 where a species has no atoms."""
    z = coherence(psi)
    return np.asarray(z.real / (np.abs(z) + 1e-300))


def mean_cos_phase(psi: Field, weighted: bool = False) -> float:
    """Return the mean ⟨cos(φ/φ₀)⟩ over space. In a trap it is `weighted` by √(n₁n₂)."""
    if not weighted:
        return float(cos_phase(psi).mean())
    z = coherence(psi)
    return float(z.real.sum() / (np.abs(z).sum() + 1e-300))


def mean_phase(psi: Field, in_phase: bool = False) -> float:
    """Return the angle of ∓Σψ₁ψ₂*: the uniform relative phase, measured from the background's."""
    total = coherence(psi).sum()
    return float(np.angle(total if in_phase else -total))


def occupied_sites(density: Reals, *, share: float = 0.1, typical: float | None = None) -> Array:
    """Return which sites belong to a cloud. The others are too thin to have a meaningful phase.

    A site is occupied if its density n exceeds `share` times the `typical` density. By default
    that is Σn²/Σn, the density that the average atom sees.
    """
    if typical is None:
        typical = float(np.sum(density**2) / np.sum(density))
    return np.asarray(density > share * typical)


def atom_number(psi: Field, lattice: Lattice) -> float:
    """Return the number of atoms of both species over n̄, from Eq. (B6)."""
    return float(np.sum(np.abs(psi.astype(complex)) ** 2)) * lattice.volume / lattice.size


def momentum(psi: Field, lattice: Lattice) -> Reals:
    """Return the total momentum over n̄ along each axis, from Eq. (B6)."""
    psi = psi.astype(complex)
    currents = [np.sum((psi.conj() * slope).imag) for slope in gradient(psi, lattice)]
    return np.array(currents) * (lattice.volume / lattice.size)


def energy(psi: Field, lattice: Lattice, system: System, potential: Reals | float = 0.0) -> float:
    """Return the energy of the averaged Hamiltonian over n̄, which the averaged model conserves.

    `potential` is a trap's V, as one number or one for each site.
    """
    psi = psi.astype(complex)
    free = psi.conj() * (potential * psi - laplacian(psi, lattice) / 2)
    density = free.real.sum(axis=0) + averaged_hamiltonian(system).energy_density(psi)
    return float(np.mean(density)) * lattice.volume


def power_spectra(psi: Field, lattice: Lattice, nbar: float, in_phase: bool = False) -> Reals:
    """Return |f_k|² for the four fields f of `SPECTRA`, shaped (4, *sites), as in Eq. (12).

    Here f_k = V^(−½)∫f e^(−ikx) dx over the volume V. With φᵢ the phase of species i, the fields
    are √(n̄/2)(φ₁ ∓ φ₂), whose first is the paper's φ, and √(n̄/8)(n₁ ∓ n₂). With these factors
    white noise gives ¼ in all four. The relative phase is measured from π or, `in_phase`, from its
    mean, which is free where there is no coupling.
    """
    psi = psi.astype(complex)
    density = np.abs(psi) ** 2
    product, z = psi[0] * psi[1], coherence(psi)
    total = np.angle(product * product.sum().conj())
    if lattice.dimensions == 1:
        # Long total phonons can carry the phase past ±π.
        total = np.unwrap(total)
    elif lattice.dimensions == 3:
        # So they can along a thin tube, whose cross-sections each have a phase.
        across = tuple(np.argsort(lattice.lengths)[:2])
        slow = np.angle(np.exp(1j * total).sum(axis=across, keepdims=True))
        slow = np.unwrap(slow.ravel()).reshape(slow.shape)
        total = slow + np.angle(np.exp(1j * (total - slow)))
    fields = np.array(
        [
            np.angle(z * z.sum().conj() if in_phase else -z),
            (density[0] - density[1]) / 2,
            total,
            (density[0] + density[1]) / 2,
        ]
    )
    power = np.abs(np.fft.fftn(fields, axes=space_axes(lattice))) ** 2
    return np.asarray(power * (nbar / 2 * lattice.volume / lattice.size**2))


def klein_gordon_charges(psi: Field, lattice: Lattice, system: System) -> tuple[float, Reals]:
    """Return φ's energy above the false vacuum and its momentum, both over φ₀²: Eq. (25).

    φ̇ comes from the averaged equation of motion. The driven one would add the drive's fast
    wiggle, which is no part of the relativistic field.
    """
    psi = psi.astype(complex)
    hamiltonian, z = averaged_hamiltonian(system), coherence(psi)
    h_psi = replace(hamiltonian, detuning=0.0).force(psi, -0.5 * laplacian(psi, lattice))
    rates = -(h_psi / psi).real
    velocity = (rates[0] - rates[1] - hamiltonian.detuning) / klein_gordon_speed(system)
    slopes = [np.subtract(*(slope / psi).imag) for slope in gradient(psi, lattice)]
    twin, weight = ideal_twin(system), lattice.volume * overlap(system) ** 2
    potential = klein_gordon_potential(np.angle(z), twin) - 8 * twin.epsilon
    density = np.mean(velocity**2 / 2 + sum(slope**2 for slope in slopes) / 2 + potential)
    flow = np.array([-np.mean(velocity * slope) for slope in slopes])
    return float(density) * weight, flow * weight
