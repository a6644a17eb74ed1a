"""Small fluctuations about the false vacuum.

Write ψ₁ = f₁ + δψ₁ and ψ₂ = −(f₂ + δψ₂), with f real, and δψ = x + iy. To second order the
energy is xᵀPx + yᵀQy, so ẋ = Qy and ẏ = −Px. P and Q are called the stiffnesses. The squared
frequencies are the eigenvalues of P^½ Q P^½.

For the ideal mixture on a ring, P = A + B and Q = A − B are diagonal in the total and relative
modes (δψ₁ ± δψ₂)/√2, so ω² = A² − B². Total modes have A = k²/2 + 1 and B = 1. Relative ones have
A = k²/2 + 1 − 2ε and B = 1 − 2δ. That is the paper's Eq. (16), with `drive_barrier`'s δ for ελ².
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import System
from mpifvd.physics.hamiltonian import Hamiltonian, averaged_hamiltonian, drive_barrier, spins

TO_SPECIES = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)
"""This matrix turns (total, relative) into (species 1, species 2), and back."""
DENSITY, PHASE = slice(0, 2), slice(2, 4)
"""These parts of the Hessian belong to x and to y."""


def total_mode_frequency(k: Array | float) -> Reals:
    """Return the frequency ω(k) of the ideal mixture's total phonons."""
    kinetic = np.asarray(k) ** 2 / 2
    return np.asarray(np.sqrt(kinetic * (kinetic + 2)))


def relative_mode_frequency(k: Array | float, system: System) -> Reals:
    """Return the frequency ω(k) of the ideal mixture's relative phonons: the paper's Eq. (20)."""
    a = np.asarray(k) ** 2 / 2 + 1 - 2 * system.epsilon
    return np.asarray(np.sqrt(a**2 - (1 - 2 * drive_barrier(system)) ** 2))


def as_field(background: Reals) -> Reals:
    """Return ψ = (f₁, −f₂), for a background f shaped (2, ...)."""
    return np.array([background[0], -background[1]])


def background_fields(background: Reals, hamiltonian: Hamiltonian) -> tuple[Reals, Reals]:
    """Return a and b, with which the local energy's part of (δH/δf)ᵢ is aᵢfᵢ + b f₃₋ᵢ."""
    fields = hamiltonian.mean_fields(spins(as_field(background)))
    return fields[:2], -fields[3]


def local_stiffness(background: Reals, hamiltonian: Hamiltonian) -> tuple[Reals, Reals]:
    """Return P and Q less their term −½∇² + V − μ, in the basis of the species.

    Each is shaped (*sites, 2, 2), for a background f shaped (2, *sites).
    """
    psi, signs = as_field(background), np.array([[1, -1], [-1, 1]])
    return signs * hamiltonian.hessian(psi, DENSITY), signs * hamiltonian.hessian(psi, PHASE)


def ring_background(system: System) -> tuple[Reals, float]:
    """Return the uniform false vacuum (f₁, f₂), with f₁² + f₂² = 2, and its chemical potential.

    Newton's method finds the imbalance (f₁² − f₂²)/2 at which both species have the same chemical
    potential, μ₁ = (Gf²)₁ + Δ/2 + εf₂/f₁ and μ₂ = (Gf²)₂ − Δ/2 + εf₁/f₂.
    """
    hamiltonian = averaged_hamiltonian(system)
    g = hamiltonian.quadratic
    stiffness = g[0, 0] + g[1, 1] - 2 * g[0, 1]
    imbalance = 0.0
    for _ in range(50):
        f = np.sqrt([1 + imbalance, 1 - imbalance])
        own, mixing = background_fields(f, hamiltonian)
        mu = own + mixing * f[::-1] / f
        slope = stiffness - 2 * system.epsilon / (1 - imbalance**2) ** 1.5
        if slope <= 0:
            break
        change = (mu[0] - mu[1]) / slope
        if abs(change) < 1e-14 / min(slope, 1):
            return f, float(mu.mean())
        imbalance -= change
        if abs(imbalance) >= 1:
            break
    balance = system.g22 - system.g11
    if system.detuning and system.detuning != balance and stiffness > 2 * system.epsilon:
        raise SettingError(
            "physics.detuning",
            f"= {system.detuning:g} leaves no false vacuum with both species in it. Bring it "
            f"nearer to g22 - g11 = {balance:g}, where their densities are equal.",
        )
    raise SettingError(
        "physics.g12",
        f"= {system.g12:g}, with g11 = {system.g11:g}, g22 = {system.g22:g} and epsilon = "
        f"{system.epsilon:g}, leaves no uniform mixture: the species separate. Lower g12 or "
        "epsilon, or bring g11 and g22 closer together.",
    )


def symmetric_function(matrix: Reals, function: Callable[[Reals], Reals]) -> Reals:
    """Apply a function to each symmetric matrix in a stack, through its eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * function(values)[..., None, :]) @ np.swapaxes(vectors, -1, -2))


@dataclass(frozen=True)
class Modes:
    """Normal modes, one to a column, with any leading axes.

    `basis` holds the orthonormal eigenvectors of P^½ Q P^½. With u and v the Bogoliubov
    coefficients, a mode of amplitude a gives δψ = (u − v) Re a + i (u + v) Im a.
    """

    frequency: Reals
    basis: Reals
    u_minus_v: Reals
    u_plus_v: Reals


def ring_stiffness(k: Reals, system: System) -> tuple[Reals, Reals]:
    """Return P and Q at each k, shaped (len(k), 2, 2), in the basis (total, relative)."""
    background, mu = ring_background(system)
    free = (k**2 / 2 - mu)[:, None, None] * np.eye(2)
    p, q = local_stiffness(background, averaged_hamiltonian(system))
    return free + TO_SPECIES @ p @ TO_SPECIES, free + TO_SPECIES @ q @ TO_SPECIES


def require_false_vacuum(system: System) -> None:
    """Refuse a system whose uniform antiphase state is not a local minimum of the energy."""
    if system.epsilon == 0:
        raise SettingError(
            "physics.epsilon",
            "= 0 leaves no false vacuum to sample. Raise it, or start from initial.file.",
        )
    p, q = ring_stiffness(np.zeros(1), system)
    # The total phase is a zero mode of Q, so the trace is the other eigenvalue.
    if np.trace(q[0]) <= 0:
        barrier = averaged_hamiltonian(system).kappa * np.prod(ring_background(system)[0])
        raise SettingError(
            "physics.lambda",
            f"= {system.lambda_:g} leaves no false vacuum to sample: the drive's barrier "
            f"({barrier:.4g}), which grows as lambda^2, must exceed epsilon ({system.epsilon:g}). "
            "Raise lambda, or start from initial.file.",
        )
    if np.linalg.eigvalsh(p[0])[0] <= 0:
        raise SettingError(
            "physics.g12",
            f"= {system.g12:g} makes the mixture collapse or separate. Keep |g12| below "
            "sqrt(g11 g22), and epsilon small.",
        )


def ring_modes(k: Reals, system: System) -> Modes:
    """Return the two modes at each k ≠ 0, with components (total, relative).

    For an eigenvector e, u − v = √ω P^(−½) e and u + v = P^½ e/√ω. In the ideal mixture that is
    u², v² = ½(A/ω ± 1), the paper's Eq. (A2).
    """
    p, q = ring_stiffness(k, system)
    root = symmetric_function(p, np.sqrt)
    squared, basis = np.linalg.eigh(root @ q @ root)
    frequency = np.sqrt(squared)
    scale = np.sqrt(frequency)[:, None, :]
    return Modes(frequency, basis, np.linalg.solve(root, basis) * scale, root @ basis / scale)
