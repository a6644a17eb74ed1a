"""The background, and small fluctuations about it.

Write ψ₁ = f₁ + δψ₁ and ψ₂ = −(f₂ + δψ₂), with f real, and δψ = x + iy. So f₂ is positive in
antiphase, and negative in phase. To second order the energy is xᵀPx + yᵀQy, so ẋ = Qy and ẏ = −Px.
P and Q are called the stiffnesses. The squared frequencies are the eigenvalues of P^½ Q P^½.

For the ideal mixture on a ring, P = A + B and Q = A − B are diagonal in the total and relative
modes (δψ₁ ± δψ₂)/√2, so ω² = A² − B². Total modes have A = k²/2 + 1 and B = 1. Relative ones have
A = k²/2 + 1 − 2ε and B = 1 − 2δ. That is the paper's Eq. (16), with `drive_barrier`'s δ for ελ².
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import Background, System
from mpifvd.physics.hamiltonian import Hamiltonian, averaged_hamiltonian, drive_barrier, spins

TO_SPECIES = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)
"""This matrix turns (total, relative) into (species 1, species 2), and back. In phase, where f₂
is negative, the first component is the relative one and the second the total."""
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


def spin_energy(system: System) -> tuple[float, float]:
    """Return a and b of a uniform gas's energy ½az² + bz ∓ 2ε√(1 − z²), in phase or in antiphase.

    Here z = (f₁² − f₂²)/2 is the imbalance, at f₁² + f₂² = 2. It is a ferromagnet if a < −2ε.
    """
    h = averaged_hamiltonian(system)
    return h.g11 + h.g22 - 2 * h.g12, h.g11 - h.g22 + h.detuning


def is_ferromagnet(system: System) -> bool:
    return spin_energy(system)[0] < -2 * system.epsilon


def ground_branch(system: System) -> Background:
    """Return which species the ground state has more of. At a tie it is species 1."""
    return "up" if spin_energy(system)[1] <= 0 else "down"


def ring_background(system: System) -> tuple[Reals, float]:
    """Return the uniform background (f₁, f₂), with f₁² + f₂² = 2, and its chemical potential.

    It is a minimum of `spin_energy`, where both species have the same chemical potential,
    μ₁ = (Gf²)₁ + Δ/2 + εf₂/f₁ and μ₂ = (Gf²)₂ − Δ/2 + εf₁/f₂.
    """
    if (f := _stationary(system)) is None:
        raise _refusal(system, *_why_none(system))
    return f, float(_potentials(f, averaged_hamiltonian(system)).mean())


def _potentials(f: Reals, hamiltonian: Hamiltonian) -> Reals:
    own, mixing = background_fields(f, hamiltonian)
    return np.asarray(own + mixing * f[::-1] / f)


def _stationary(system: System) -> Reals | None:
    return _antiphase(system) if system.background == "antiphase" else _in_phase(system)


def _antiphase(system: System) -> Reals | None:
    """Find f by Newton's method, which cannot overshoot from z = 0."""
    hamiltonian, (a, _), imbalance = averaged_hamiltonian(system), spin_energy(system), 0.0
    for _ in range(50):
        slope = a - 2 * system.epsilon / (1 - imbalance**2) ** 1.5
        if slope <= 0:
            break
        f = np.sqrt([1 + imbalance, 1 - imbalance])
        change = np.subtract(*_potentials(f, hamiltonian)) / slope
        if abs(change) < 1e-14 / min(slope, 1):
            return f
        imbalance -= change
        if abs(imbalance) >= 1:
            break
    return None


def _in_phase(system: System) -> Reals | None:
    """Find f by bisection in the angle θ from the branch's own pole, with |z| = cos θ."""
    (a, b), epsilon = spin_energy(system), system.epsilon
    up = (ground_branch(system) if system.background == "ground" else system.background) == "up"

    def falls(angle: float) -> bool:
        field = a * math.cos(angle) + (b if up else -b)
        return field * math.sin(angle) + 2 * epsilon * math.cos(angle) > 0

    # The energy is convex in z up to the inflection, or else up to the equator.
    low, high = 0.0, math.asin(min(1.0, 2 * epsilon / -a) ** (1 / 3) if a < 0 else 1.0)
    if falls(high + 1e-12):
        return None
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (middle, high) if falls(middle) else (low, middle)
    most, least = math.sqrt(2) * math.cos(low / 2), math.sqrt(2) * math.sin(low / 2)
    return np.array([most, -least] if up else [least, -most]) if least else None


def _why_none(system: System) -> tuple[str, str]:
    """Return the setting to blame where there is no such background, and what to say of it."""
    name, balance = system.background, system.g22 - system.g11
    stiff = spin_energy(system)[0] > 2 * system.epsilon
    if name == "antiphase" and not (stiff and system.detuning and system.detuning != balance):
        return "physics.g12", (
            f"= {system.g12:g}, with g11 = {system.g11:g}, g22 = {system.g22:g} and epsilon = "
            f"{system.epsilon:g}, leaves no false vacuum in antiphase, where the species would "
            "separate. Lower g12 or epsilon, or bring g11 and g22 closer together."
        )
    if name != "antiphase" and not system.epsilon:
        return "physics.epsilon", f'= 0 leaves no "{name}" state with both species in it. Raise it.'
    return "physics.detuning", (
        f'= {system.detuning:g} leaves no false vacuum "{name}" with both species in it. Bring it '
        f"nearer to g22 - g11 = {balance:g}, where neither species is favoured"
        + ("." if name == "antiphase" or is_ferromagnet(system) else ", and past it.")
    )


def _refusal(system: System, setting: str, words: str) -> SettingError:
    """Add the backgrounds that these constants do have to a refusal of the system's own."""
    names = get_args(Background)[: None if is_ferromagnet(system) else 2]
    others = (replace(system, background=name) for name in names)
    if stable := [o.background for o in others if _stationary(o) is not None and not _fault(o)]:
        listed = " or ".join(f'"{name}"' for name in stable)
        words += f" These constants are stable with initial.background = {listed}."
    return SettingError(setting, words)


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


def spin_gap(system: System) -> float:
    """Return the frequency of the uniform relative mode. The other mode of k = 0 has none."""
    p, q = ring_stiffness(np.zeros(1), system)
    return math.sqrt(abs(np.trace(p[0] @ q[0])))


def require_false_vacuum(system: System) -> None:
    """Refuse a system whose uniform background is not a local minimum of the energy."""
    if fault := _fault(system):
        raise _refusal(system, *fault)


def _fault(system: System) -> tuple[str, str] | None:
    antiphase = system.background == "antiphase"
    if antiphase and system.epsilon == 0:
        words = "= 0 leaves no false vacuum to sample. Raise it, or start from initial.file."
        return "physics.epsilon", words
    p, q = ring_stiffness(np.zeros(1), system)
    # The total phase is a zero mode of Q, so the trace is the other eigenvalue.
    if system.epsilon and np.trace(q[0]) <= 0:
        barrier = averaged_hamiltonian(system).kappa * np.prod(ring_background(system)[0])
        return "physics.lambda", (
            f"= {system.lambda_:g} leaves no false vacuum to sample: the drive's barrier "
            f"({barrier:.4g}), which grows as lambda^2, must exceed epsilon ({system.epsilon:g}). "
            "Raise lambda, or start from initial.file."
            if antiphase
            else f"= {system.lambda_:g} makes the state in phase unstable. Lower it, or give 0."
        )
    if np.linalg.eigvalsh(p[0])[0] > 0:
        return None
    if system.g12 > 0 and not antiphase:
        return "physics.detuning", (
            f'= {system.detuning:g} leaves the state "{system.background}" so soft that its '
            "species separate. Move it in favour of the species that the state has more of."
        )
    return "physics.g12", (
        f"= {system.g12:g} makes the mixture collapse or separate. Keep |g12| below "
        "sqrt(g11 g22), and epsilon small."
    )


def free_phases(background: Reals, system: System) -> list[Reals]:
    """Return Q's zero modes, which are orthogonal: the total phase, or with no coupling each's."""
    if system.epsilon:
        return [background]
    return [(background.T * species).T for species in np.eye(2)]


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
