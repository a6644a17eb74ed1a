"""The local energy of the models, and the scales that follow from it.

With S_x + iS_y = 2ψ₁*ψ₂, every model has the energy density

    ½ Σ|∇ψᵢ|² + V n + ½ Σ Gᵢⱼ nᵢ nⱼ + (κ/4) S_y² − ν S_x.

Driven: G is the matrix of couplings, κ = 0 and ν = ε + λω√(ε/2) cos ωt. Averaged over a period
of the drive, to all orders in its amplitude: ν = ε, and `averaged_interaction` gives G and κ. The
stroboscopic model is the averaged one, with the corrections that `kick_generator` makes.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import j0, struve

from mpifvd.arrays import Reals
from mpifvd.parameters.values import System


@dataclass(frozen=True)
class Interaction:
    """G and κ."""

    g11: float
    g22: float
    g12: float
    kappa: float

    @property
    def matrix(self) -> Reals:
        return np.array([[self.g11, self.g12], [self.g12, self.g22]])


def drive_amplitude(system: System) -> float:
    """The largest angle through which the modulation mixes the species: λ√(ε/2)."""
    return system.lambda_ * math.sqrt(system.epsilon / 2)


def drive_barrier(system: System) -> float:
    """δ = ½[1 − J₀(4λ√(ε/2))] ≈ ελ²: the share of S_z² that the drive turns into S_y²."""
    return 0.5 * (1 - float(j0(4 * drive_amplitude(system))))


def driven_interaction(system: System) -> Interaction:
    return Interaction(system.g11, system.g22, system.g12, 0.0)


def averaged_interaction(system: System) -> Interaction:
    """The drive turns S about its x axis, which leaves n² alone and mixes S_z with S_y."""
    mean = (system.g11 + system.g22) / 2
    delta = drive_barrier(system)
    total = (mean + system.g12) / 2
    spin = (mean - system.g12) / 2 * (1 - delta)
    tilt = (system.g11 - system.g22) / 2 * float(j0(2 * drive_amplitude(system)))
    return Interaction(
        total + spin + tilt, total + spin - tilt, total - spin, (mean - system.g12) * delta
    )


def kick_generator(system: System) -> tuple[float, float]:
    """(c, d) of F = c S_y S_z + d n S_y, whose flow for unit time is the drive's kick.

    In the frame that turns with the drive, F is the integral over time, with zero mean, of the
    energy that averaging drops. The kick takes the slow field to the driven one at a whole period.
    """
    amplitude, scale = drive_amplitude(system), math.pi / (8 * system.omega)
    spin = (system.g11 + system.g22) / 2 - system.g12
    return (
        scale * spin * float(struve(0, 4 * amplitude)),
        scale * (system.g11 - system.g22) * float(struve(0, 2 * amplitude)),
    )


def ring_chemical_potential(system: System) -> float:
    """The rate at which the phase of ψ = (1, −1) winds: 1 + ε for the ideal mixture."""
    return (system.g11 + system.g22) / 2 + system.g12 + system.epsilon


def false_vacuum_mass(system: System) -> float:
    """The frequency m_fv of the uniform relative phase, to leading order in ε.

    m_fv² = 4ε gₛ r (gₛλ² r − 1), where gₛ = (g₁₁ + g₂₂)/2 − g₁₂, and r = √(1 − z²) for the
    imbalance z = (g₂₂ − g₁₁)/2gₛ. The ideal mixture has the paper's 4ε(λ² − 1). Where there is no
    false vacuum the result is 0.
    """
    coupling = (system.g11 + system.g22) / 2 - system.g12
    mismatch = (system.g22 - system.g11) / 2
    if coupling <= abs(mismatch):
        return 0.0
    overlap = math.sqrt(coupling**2 - mismatch**2)  # gₛ r
    return math.sqrt(max(0.0, 4 * system.epsilon * overlap * (overlap * system.lambda_**2 - 1)))


def klein_gordon_potential(phase: Reals, system: System) -> Reals:
    """U/φ₀² = 4ε[1 − cos + ½λ² sin²] at the relative phase φ/φ₀."""
    barrier = 0.5 * system.lambda_**2 * np.sin(phase) ** 2
    return np.asarray(4 * system.epsilon * (1 - np.cos(phase) + barrier))


def floquet_wavenumber(system: System) -> float:
    """Where a Bogoliubov mode has half the drive's frequency: k² = √(4 + ω²) − 2."""
    return math.sqrt(math.hypot(2, system.omega) - 2)
