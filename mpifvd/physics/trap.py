"""The background in an external potential, and its Bogoliubov-de Gennes modes."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import Lattice, System, Trap
from mpifvd.physics.bogoliubov import (
    TO_SPECIES,
    Modes,
    background_fields,
    free_phases,
    is_ferromagnet,
    local_stiffness,
    ring_background,
    total_mode_frequency,
)
from mpifvd.physics.hamiltonian import averaged_hamiltonian
from mpifvd.physics.lattice import laplacian, middle, wavenumber_squared
from mpifvd.physics.potential import cross_section, trap_potential
from mpifvd.physics.stiffness import NotPositiveError, convolve, solve, stiffnesses
from mpifvd.physics.trap_faults import TRENCH_HINT, naming_the_cause

_SLOWEST_PHONON = 0.02
"""A total phonon's frequency must exceed this times π/L, where L is the lattice's longest side. The
vacuum of a slower one spreads the phase by 2/√n̄, which is not small."""
_SETTLED = 0.01
"""Newton's method takes over once the cloud changes more slowly than this in imaginary time."""


@dataclass(frozen=True)
class Cloud:
    """A stationary state ψ = (f₁, −f₂) of the averaged model in the potential V.

    `background` is the real f, shaped (2, *sites). With μ the chemical potential, it solves
    (−½∇² + V + Σⱼ Gᵢⱼfⱼ² ± Δ/2 − μ) fᵢ + ε f₃₋ᵢ = 0 for i = 1, 2.
    """

    potential: Reals
    background: Reals
    chemical_potential: float

    @property
    def offset(self) -> Reals:
        """This is V − μ."""
        return self.potential - self.chemical_potential


@dataclass(frozen=True, eq=False)
class LowModes:
    """A cloud's lowest modes, and bounds on the rest, in the symbols of `bogoliubov`."""

    frequency: Reals
    """These rise from 0, which is that of each of the `free_phases`."""
    shapes: Reals
    """Each mode's density quadrature x is shaped (2, *sites), and has xᵀPx = 1."""
    floor: float
    """No other mode has a lower frequency than this."""
    softest: float
    """P has no lower eigenvalue than this."""
    in_phase: bool = False

    @property
    def is_relative(self) -> Array:
        """This says of each mode whether its species move against each other, on the whole."""
        return np.array([(np.vdot(*shape) < 0) != self.in_phase for shape in self.shapes])


def find_cloud(trap: Trap, lattice: Lattice, system: System) -> Cloud:
    """Find the background whose two densities average 1 at the trap's reference point.

    Under transverse confinement it is the densities along x that do, in units of `cross_section`.
    """
    potential = trap_potential(trap, lattice)
    f, mu = _relax(potential, trap, lattice, system)
    with naming_the_cause(potential, f, mu, lattice):
        cloud = _polish(Cloud(potential, f, mu), trap, lattice, system)
    if system.background in ("up", "down") and is_ferromagnet(system):
        first, second = _reference_weights(f, trap, lattice) * cloud.background**2
        if (first.sum() > second.sum()) != (system.background == "up"):
            raise unstable_cloud(system)
    return cloud


def _polish(guess: Cloud, trap: Trap, lattice: Lattice, system: System) -> Cloud:
    """Return the stationary cloud that Newton's method reaches from a guess."""
    potential, f, mu = guess.potential, guess.background, guess.chemical_potential
    hamiltonian = averaged_hamiltonian(system)
    newton_step = _dense_step if lattice.dimensions == 1 else _iterative_step
    with suppress(NotPositiveError):
        for _ in range(40):
            weights = _reference_weights(f, trap, lattice)
            own, mixing = background_fields(f, hamiltonian)
            local = potential + own - mu
            residual = -0.5 * laplacian(f, lattice).real + local * f + mixing * f[::-1]
            mismatch = np.append(residual.ravel(), np.sum(weights * f**2) - 2)
            # A constant in V is also in μ, whose rounding then limits the mismatch.
            tolerance = max(1e-13 * (10 + lattice.largest_wavenumber**2), 1e-15 * abs(mu))
            if np.abs(mismatch).max() < tolerance:
                return Cloud(potential, f, mu)
            change = newton_step(Cloud(potential, f, mu), weights, mismatch, lattice, system)
            f, mu = f - change[:-1].reshape(f.shape), mu - float(change[-1])
    if system.background in ("up", "down"):
        raise unstable_cloud(system)
    raise SettingError(
        "trap.shape",
        f'= "{trap.shape}" has no stationary false vacuum that could be found. Make the '
        "potential smoother on the scale of the lattice, and leave room for the atoms.",
    )


def _dense_step(
    guess: Cloud, weights: Reals, mismatch: Reals, lattice: Lattice, system: System
) -> Reals:
    """Return Newton's change of (f, μ). The Jacobian is P, bordered by the density's condition."""
    f = guess.background
    jacobian = np.zeros((f.size + 1, f.size + 1))
    stiffness, _ = local_stiffness(f, averaged_hamiltonian(system))
    jacobian[:-1, :-1] = _operator(stiffness, guess.offset, lattice)
    jacobian[:-1, -1] = -f.ravel()
    jacobian[-1, :-1] = (2 * weights * f).ravel()
    return np.linalg.solve(jacobian, mismatch)


def _iterative_step(
    guess: Cloud, weights: Reals, mismatch: Reals, lattice: Lattice, system: System
) -> Reals:
    """Return the same change, from two solutions with P alone."""
    f = guess.background
    p, _ = stiffnesses(lattice, system, f, guess.offset)
    at_fixed_mu, per_mu = (
        solve(p, source, p.short_range_inverse(), tolerance=1e-6)
        for source in (mismatch[:-1].reshape(f.shape), f)
    )
    slope = 2 * weights * f
    mu = (mismatch[-1] - np.sum(slope * at_fixed_mu)) / np.sum(slope * per_mu)
    return np.append(at_fixed_mu + mu * per_mu, mu)


def trap_modes(cloud: Cloud, lattice: Lattice, system: System, cutoff: float) -> Modes:
    """Find a line's modes up to the energy of a ring's phonon at k = `cutoff`, by dense algebra.

    Rows run over the sites of the total field and then of the relative one. Only the
    `free_phases` are left out.
    """
    with naming_the_cause(cloud.potential, cloud.background, cloud.chemical_potential, lattice):
        modes = _dense_modes(cloud, lattice, system, cutoff)
    require_noise(modes.frequency, cutoff)
    return modes


def _dense_modes(cloud: Cloud, lattice: Lattice, system: System, cutoff: float) -> Modes:
    n = lattice.size
    local = local_stiffness(cloud.background, averaged_hamiltonian(system))
    p, q = (_operator(TO_SPECIES @ part @ TO_SPECIES, cloud.offset, lattice) for part in local)
    free = np.array([(TO_SPECIES @ f).ravel() for f in free_phases(cloud.background, system)])
    # Between like species total and relative modes decouple, which is 4 times cheaper.
    blocks = [slice(0, n), slice(n, 2 * n)] if system.is_symmetric else [slice(0, 2 * n)]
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
            overlaps = np.linalg.norm(free[:, block] @ inverse_root @ basis, axis=0)
            keep[np.argsort(overlaps)[-len(free) :]] = False
        squared, basis = squared[keep], basis[:, keep]
        shapes = np.zeros((3, 2 * n, len(squared)))
        shapes[0, block] = basis
        require_one_cloud(squared[~mostly_relative(shapes[0], system.in_phase)], lattice)
        _require_stable(squared.min(initial=1.0), system)
        frequency = np.sqrt(squared)
        scale = np.sqrt(frequency)
        shapes[1:, block] = inverse_root @ basis * scale, root @ basis / scale
        frequencies.append(frequency)
        columns.append(shapes)
    return Modes(np.concatenate(frequencies), *np.concatenate(columns, axis=-1))


def mostly_relative(basis: Reals, in_phase: bool = False) -> Array:
    """Return which of a trap's modes are relative. Where g₁₁ ≠ g₂₂ each is a little of both."""
    return np.asarray((np.sum(basis[len(basis) // 2 :] ** 2, axis=0) > 0.5) != in_phase)


def require_noise(frequencies: Reals, cutoff: float) -> None:
    """Refuse a cutoff that lies below all of a trap's modes."""
    if not np.any(frequencies[frequencies > 0] <= total_mode_frequency(cutoff) * (1 + 2e-9)):
        raise SettingError(
            "initial.cutoff",
            f"= {cutoff:g} is below the trap's lowest mode, and would leave no noise. Raise it.",
        )


def require_one_cloud(squared_total_frequencies: Reals, lattice: Lattice) -> None:
    """Refuse separate clouds. Each has a zero mode of its own, whose vacuum cannot be sampled."""
    slowest = _SLOWEST_PHONON * np.pi / max(lattice.lengths)
    if np.any(np.abs(squared_total_frequencies) < slowest**2):
        raise separate_clouds()


def _require_stable(eigenvalue: float, system: System) -> None:
    if eigenvalue <= 0:
        raise unstable_cloud(system)


def separate_clouds() -> SettingError:
    return SettingError(
        "trap.shape",
        "splits the atoms into separate clouds, with no definite phase between them. Lower "
        "the barrier, or study one well at a time. " + TRENCH_HINT,
    )


def unstable_cloud(system: System) -> SettingError:
    if system.in_phase:
        return SettingError(
            "initial.background",
            f'has no stable cloud "{system.background}" in this trap, whose thin edge turns over '
            "first. Move physics.detuning in favour of the state, or make the walls steeper. "
            "[protocol] can ramp the detuning from there.",
        )
    return SettingError(
        "physics.lambda",
        f"= {system.lambda_:g} leaves the trapped false vacuum with an unstable mode. It is "
        "stable only where lambda^2 times the relative density exceeds 1, so a wide, thin "
        "edge falls at once. Raise lambda, or make the trap smaller or its walls steeper. "
        + TRENCH_HINT,
    )


def _reference_weights(f: Reals, trap: Trap, lattice: Lattice) -> Reals:
    """Return each site's weight in the reference density: one site's, or one cross-section's."""
    density, weight = np.sum(f**2, axis=0), 1.0
    if trap.transverse_frequency:
        density = density.reshape(len(density), -1).sum(axis=1)
        area = cross_section(trap.transverse_frequency, lattice.dimensions)
        weight = math.prod(lattice.spacings[1:]) / area
    peak = np.unravel_index(np.argmax(density), density.shape)
    weights = np.zeros(lattice.sites)
    weights[peak if trap.reference == "peak" else middle(lattice)[: density.ndim]] = weight
    return weights


def _relax(potential: Reals, trap: Trap, lattice: Lattice, system: System) -> tuple[Reals, float]:
    """Guess f and μ for Newton's method, by imaginary time from the Thomas-Fermi profile."""
    uniform, mu = ring_background(system)
    floor = potential.min() if trap.reference == "peak" else potential[middle(lattice)]
    f = np.multiply.outer(uniform, np.sqrt(np.maximum(1 + floor - potential, 1e-6)))
    mu += float(floor) + trap.transverse_frequency * (lattice.dimensions - 1) / 2
    hamiltonian = averaged_hamiltonian(system)
    g = hamiltonian.quadratic[:2, :2]
    step = 0.05 / max(1.0, 1 + floor - potential.min(), g.max(), trap.transverse_frequency / 4)
    if system.in_phase:
        step = min(step, 0.2 / (system.epsilon + abs(system.detuning) + 1))
    kinetic = np.exp(-step * wavenumber_squared(lattice) / 2)
    rough_kinetic = kinetic[..., : lattice.sites[-1] // 2 + 1].astype(np.float32)
    for _ in range(1500 if lattice.dimensions == 1 else 400):
        before, (own, mixing) = f, background_fields(f, hamiltonian)
        f = (f - step * mixing * f[::-1]) * np.exp(-step * (potential + own - mu))
        if lattice.dimensions == 1:
            f = np.fft.ifft(kinetic * np.fft.fft(f)).real
        else:  # Single precision is enough for a guess.
            f = convolve(rough_kinetic, f.astype(np.float32), lattice).astype(float)
        deficit = 1 - float(np.sum(_reference_weights(f, trap, lattice) * f**2)) / 2
        mu += 0.3 * step * deficit
        if lattice.dimensions > 1 and max(np.abs(f - before).max() / step, abs(deficit)) < _SETTLED:
            break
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
