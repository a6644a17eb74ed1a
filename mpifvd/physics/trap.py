"""The false vacuum in an external potential, and its Bogoliubov-de Gennes modes."""

from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import Lattice, System, Trap
from mpifvd.physics.bogoliubov import (
    TO_SPECIES,
    Modes,
    local_stiffness,
    ring_background,
    total_mode_frequency,
)
from mpifvd.physics.hamiltonian import averaged_interaction
from mpifvd.physics.lattice import laplacian, positions, wavenumber_squared

_SLOWEST_PHONON = 0.02
"""A total phonon's frequency must exceed this times π/L, where L is the lattice's length. The
vacuum of a slower one spreads the phase by 2/√n̄, which is not small."""
_TRENCH_HINT = 'If a trench holds the peak density, set trap.reference = "centre".'


@dataclass(frozen=True)
class Cloud:
    """A stationary state ψ = (f₁, −f₂) of the averaged model in the potential V.

    `background` is the real f, shaped (2, sites). With μ the chemical potential, it solves
    (−½∇² + V + Σⱼ Gᵢⱼfⱼ² − μ) fᵢ + ε f₃₋ᵢ = 0 for i = 1, 2.
    """

    potential: Reals
    background: Reals
    chemical_potential: float


def trap_potential(trap: Trap, lattice: Lattice) -> Reals:
    """Return the potential V, in units of gn, on the lattice, whose middle is x = 0."""
    (x,) = positions(lattice)
    if trap.shape == "harmonic":
        return (x / trap.radius) ** 2
    if trap.shape == "table":
        where, value = np.array(trap.table).T
        potential = np.asarray(np.interp(x, where, value))
        # A site on a vertical wall takes the mean of its sides, so a symmetric box stays so.
        for row in np.flatnonzero(np.diff(where) == 0):
            potential[np.abs(x - where[row]) < 1e-12 * lattice.volume] = value[row : row + 2].mean()
        return potential
    outward = np.abs(x) - trap.size / 2
    wall = trap.wall_height * (1 + np.tanh(outward / trap.wall_width)) / 2
    # The trench lies just inside the foot of the wall, so the wall does not fill it.
    inside = outward + 2 * trap.wall_width + trap.trench_width / 2
    return np.asarray(wall - trap.trench_depth * np.exp(-((inside / trap.trench_width) ** 2)))


def find_cloud(trap: Trap, lattice: Lattice, system: System) -> Cloud:
    """Find the antiphase state whose two densities average 1 at the trap's reference point."""
    potential = trap_potential(trap, lattice)
    f, mu = _relax(potential, trap, lattice, system)
    n = lattice.size
    interaction = averaged_interaction(system)
    for _ in range(40):
        site = _reference_site(f, trap)
        local = potential + interaction.matrix @ f**2 - mu
        residual = -0.5 * laplacian(f, lattice).real + local * f + system.epsilon * f[::-1]
        mismatch = np.append(residual.ravel(), np.sum(f[:, site] ** 2) - 2)
        if np.abs(mismatch).max() < 1e-13 * (10 + lattice.largest_wavenumber**2):
            return Cloud(potential, f, mu)
        # Newton's method on (f, μ): the Jacobian is P, bordered by the density condition.
        jacobian = np.zeros((2 * n + 1, 2 * n + 1))
        stiffness, _ = local_stiffness(f.T, interaction, system.epsilon)
        jacobian[:-1, :-1] = _operator(stiffness, potential - mu, lattice)
        jacobian[:-1, -1] = -f.ravel()
        jacobian[-1, [site, n + site]] = 2 * f[:, site]
        change = np.linalg.solve(jacobian, mismatch)
        f, mu = f - change[:-1].reshape(2, n), mu - float(change[-1])
    raise SettingError(
        "trap.shape",
        f'= "{trap.shape}" has no stationary false vacuum that could be found. Make the '
        "potential smoother on the scale of the lattice, and leave room for the atoms.",
    )


def trap_modes(cloud: Cloud, lattice: Lattice, system: System, cutoff: float) -> Modes:
    """Find the Bogoliubov-de Gennes modes up to the energy of a ring's phonon at k = `cutoff`.

    Rows run over the sites of the total field and then of the relative one. Only the total
    phase's zero mode is left out.
    """
    n = lattice.size
    local = local_stiffness(cloud.background.T, averaged_interaction(system), system.epsilon)
    offset = cloud.potential - cloud.chemical_potential
    p, q = (_operator(TO_SPECIES @ part @ TO_SPECIES, offset, lattice) for part in local)
    condensate = (TO_SPECIES @ cloud.background).ravel()
    # With g11 = g22 total and relative modes decouple, which makes the problem 4 times cheaper.
    blocks = [slice(0, n), slice(n, 2 * n)] if system.g11 == system.g22 else [slice(0, 2 * n)]
    highest = float(total_mode_frequency(cutoff)) * (1 + 1e-9)
    frequencies, columns = [], []
    for block in blocks:
        stiffness, vectors = np.linalg.eigh(p[block, block])
        _require_stable(stiffness[0], system)
        root = (vectors * np.sqrt(stiffness)) @ vectors.T
        inverse_root = (vectors / np.sqrt(stiffness)) @ vectors.T
        squared, basis = np.linalg.eigh(root @ q[block, block] @ root)
        keep = squared <= highest**2
        if block.start == 0:
            keep[np.argmax(np.abs((inverse_root @ condensate[block]) @ basis))] = False
        squared, basis = squared[keep], basis[:, keep]
        shapes = np.zeros((3, 2 * n, len(squared)))
        shapes[0, block] = basis
        _require_one_cloud(squared[~mostly_relative(shapes[0])], lattice)
        _require_stable(squared.min(initial=1.0), system)
        frequency = np.sqrt(squared)
        scale = np.sqrt(frequency)
        shapes[1:, block] = inverse_root @ basis * scale, root @ basis / scale
        frequencies.append(frequency)
        columns.append(shapes)
    if not any(map(len, frequencies)):
        raise SettingError(
            "initial.cutoff",
            f"= {cutoff:g} is below the trap's lowest mode, and would leave no noise. Raise it.",
        )
    return Modes(np.concatenate(frequencies), *np.concatenate(columns, axis=-1))


def mostly_relative(basis: Reals) -> Array:
    """Return which of a trap's modes are relative. Where g₁₁ ≠ g₂₂ each is a little of both."""
    return np.asarray(np.sum(basis[len(basis) // 2 :] ** 2, axis=0) > 0.5)


def _require_one_cloud(squared_total_frequencies: Reals, lattice: Lattice) -> None:
    """Refuse separate clouds. Each has a zero mode of its own, whose vacuum cannot be sampled."""
    slowest = _SLOWEST_PHONON * np.pi / lattice.volume
    if np.any(np.abs(squared_total_frequencies) < slowest**2):
        raise SettingError(
            "trap.shape",
            "splits the atoms into separate clouds, with no definite phase between them. Lower "
            "the barrier, or study one well at a time. " + _TRENCH_HINT,
        )


def _require_stable(eigenvalue: float, system: System) -> None:
    if eigenvalue <= 0:
        raise SettingError(
            "physics.lambda",
            f"= {system.lambda_:g} leaves the trapped false vacuum with an unstable mode. It is "
            "stable only where lambda^2 times the relative density exceeds 1, so a wide, thin "
            "edge falls at once. Raise lambda, or make the trap smaller or its walls steeper. "
            + _TRENCH_HINT,
        )


def _reference_site(f: Reals, trap: Trap) -> int:
    return int(np.argmax(np.sum(f**2, axis=0))) if trap.reference == "peak" else f.shape[1] // 2


def _relax(potential: Reals, trap: Trap, lattice: Lattice, system: System) -> tuple[Reals, float]:
    """Guess f and μ for Newton's method, by imaginary time from the Thomas-Fermi profile."""
    uniform, mu = ring_background(system)
    floor = potential.min() if trap.reference == "peak" else potential[lattice.size // 2]
    f = uniform[:, None] * np.sqrt(np.maximum(1 + floor - potential, 1e-6))
    mu += float(floor)
    g = averaged_interaction(system).matrix
    step = 0.05 / max(1.0, 1 + floor - potential.min(), g.max())
    kinetic = np.exp(-step * wavenumber_squared(lattice) / 2)
    for _ in range(1500):
        f = (f - step * system.epsilon * f[::-1]) * np.exp(-step * (potential + g @ f**2 - mu))
        f = np.fft.ifft(kinetic * np.fft.fft(f)).real
        mu += 0.3 * step * (1 - float(np.mean(f[:, _reference_site(f, trap)] ** 2)))
    return f, mu


def _operator(local: Reals, offset: Reals, lattice: Lattice) -> Reals:
    """Return −½∇² + offset + local as a dense matrix on (component, site)."""
    n = lattice.size
    site = np.arange(n)
    row = np.fft.ifft(wavenumber_squared(lattice) / 2).real
    matrix = np.zeros((2, n, 2, n))
    matrix[0, :, 0] = matrix[1, :, 1] = row[np.abs(site[:, None] - site)] + np.diag(offset)
    matrix[:, site, :, site] += local
    return matrix.reshape(2 * n, 2 * n)
