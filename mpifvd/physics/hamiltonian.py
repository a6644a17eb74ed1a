"""The local energy of the models, and the scales that follow from it.

With nᵢ = |ψᵢ|², n = n₁ + n₂, S_z = n₁ − n₂, S_x + iS_y = 2ψ₁*ψ₂ and a trap V, every model has the
energy density

    ½ Σ|∇ψᵢ|² + V n + ½ Σ Gᵢⱼ nᵢ nⱼ + (κ/4) S_y² − ν S_x + ½ Δ S_z.

The driven model is the paper's Eqs. (2), (4) and (5): G is the matrix of couplings gᵢⱼ, κ = 0 and
ν = ε + λω√(ε/2) cos ωt, with the detuning Δ added. The averaged model has ν = ε, and
`averaged_hamiltonian` gives G, κ and Δ. It extends Eq. (6) to all orders in the drive's amplitude,
and keeps the sign that ε has in Eq. (4).
The stroboscopic model is the averaged one, with the corrections that `kick_generator` makes.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import j0, struve

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import System

_SPIN_MATRICES = np.array(
    [[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0, -1j], [1j, 0]], [[0, 1], [1, 0]]]
)
"""These are the M for which ψ†Mψ is n₁, n₂, S_y and S_x."""
_REAL_SPIN_MATRICES = np.array(
    [np.block([[m.real, -m.imag], [m.imag, m.real]]) for m in _SPIN_MATRICES]
)
"""These act in the same way on the real vector (Re ψ₁, Re ψ₂, Im ψ₁, Im ψ₂)."""


def spins(psi: Array) -> Reals:
    """Return s = (n₁, n₂, S_y, S_x) along the first axis, for ψ shaped (2, ...)."""
    z = psi[0] * psi[1].conj()
    return np.array([*np.abs(psi) ** 2, -2 * z.imag, 2 * z.real])


@dataclass(frozen=True)
class Hamiltonian:
    """The local energy is ½ sᵀCs + hᵀs in the `spins` s. All else follows from C and h.

    Each coefficient is a number, or in the solver's tables an array with an entry for each substep.
    """

    g11: Any
    g22: Any
    g12: Any
    kappa: Any
    detuning: Any = 0.0
    epsilon: Any = 0.0

    @property
    def quadratic(self) -> Reals:
        """The symmetric matrix C. It has two blocks on its diagonal, of which the first is G."""
        c = np.diag([self.g11, self.g22, self.kappa / 2, 0.0])
        c[0, 1] = c[1, 0] = self.g12
        return c

    @property
    def linear(self) -> Reals:
        """The vector h."""
        return np.array([self.detuning / 2, -self.detuning / 2, 0.0, -self.epsilon])

    def energy_density(self, psi: Array) -> Reals:
        """Return the energy at each site, without the gradients and the trap."""
        s = spins(psi)
        return np.asarray(np.sum(s * (self.mean_fields(s).T + self.linear).T, axis=0) / 2)

    def mean_fields(self, s: Reals) -> Reals:
        """Return Cs + h, which is the derivative of that energy by each of the `spins`."""
        c = self.quadratic
        blocks = np.tensordot(c[:2, :2], s[:2], 1), np.tensordot(c[2:, 2:], s[2:], 1)
        return np.asarray((np.concatenate(blocks).T + self.linear).T)

    def force(self, psi: Array, kinetic: Array | float = 0.0) -> Array:
        """Return the derivative of that energy by ψ*, added to any `kinetic` part."""
        terms = zip(self.mean_fields(spins(psi)), _SPIN_MATRICES, strict=True)
        return np.asarray(sum((h * np.tensordot(m, psi, 1) for h, m in terms), kinetic))

    def hessian(self, psi: Array, part: slice = slice(None)) -> Reals:
        """Return half that energy's second derivatives by (Re ψ₁, Re ψ₂, Im ψ₁, Im ψ₂).

        It is shaped (*sites, 4, 4), or has only a `part` of those rows and columns.
        """
        # These are the `mean_fields`, in the order of products that gives users' draws their bits.
        fields = np.tensordot(spins(psi), self.quadratic, (0, 0)) + self.linear
        shifts = np.tensordot(fields, _REAL_SPIN_MATRICES[:, part, part], 1)
        return np.asarray(shifts + self.response(psi, part))

    def response(self, psi: Array, part: slice = slice(None)) -> Reals:
        """Return the part of `hessian` that comes from the change in the mean fields."""
        z = np.concatenate([psi.real, psi.imag])
        slopes = [np.tensordot(z, m[part], (0, 1)) for m in _REAL_SPIN_MATRICES]
        terms = (
            2 * c * slopes[a][..., :, None] * slopes[b][..., None, :]
            for (a, b), c in np.ndenumerate(self.quadratic)
            if c
        )
        return np.asarray(sum(terms))


def relative_coupling(system: System) -> float:
    """Return gₛ = (g₁₁ + g₂₂)/2 − g₁₂, the coupling that relative phonons feel.

    It is the coefficient of S_z²/4 in the energy, and 1 in the paper's ideal mixture.
    """
    return (system.g11 + system.g22) / 2 - system.g12


def drive_amplitude(system: System) -> float:
    """Return A = λ√(ε/2), the largest angle through which the modulation mixes the species."""
    return system.lambda_ * math.sqrt(system.epsilon / 2)


def drive_barrier(system: System) -> float:
    """Return δ = ½[1 − J₀(4A)] ≈ ελ², the share of S_z² that the drive turns into S_y².

    The drive rotates S about its x axis through θ = 2A sin ωt, where A is `drive_amplitude`, and δ
    is the mean of sin²θ over a period.
    """
    return float(_barrier(drive_amplitude(system)))


def _barrier(amplitude: Reals | float) -> Any:
    return 0.5 * (1 - j0(4 * amplitude))


def driven_hamiltonian(system: System) -> Hamiltonian:
    """Return the bare couplings, which have no S_y² term."""
    return Hamiltonian(system.g11, system.g22, system.g12, 0.0, system.detuning, system.epsilon)


def averaged_hamiltonian(system: System) -> Hamiltonian:
    """Return the Hamiltonian averaged over a period of the system's own drive."""
    averaged = hamiltonian_under(system, system.epsilon, drive_amplitude(system), system.detuning)
    return Hamiltonian(*map(float, vars(averaged).values()))


def hamiltonian_under(
    system: System, epsilon: Reals | float, amplitude: Reals | float, detuning: Reals | float
) -> Hamiltonian:
    """Average the system's couplings gᵢⱼ, ε and a detuning over a drive of the amplitude A.

    With gₜ = (g₁₁ + g₂₂)/2 + g₁₂, the bare energy is ¼[gₜn² + gₛS_z² + (g₁₁ − g₂₂) n S_z]. The
    rotation in `drive_barrier` leaves n alone. On average it takes S_z² to (1 − δ)S_z² + δS_y²,
    and S_z to J₀(2A)S_z.
    """
    delta, kept = _barrier(amplitude), j0(2 * amplitude)
    total = _total_coupling(system) / 2
    spin = relative_coupling(system) / 2 * (1 - delta)
    tilt = (system.g11 - system.g22) / 2 * kept
    return Hamiltonian(
        g11=total + spin + tilt,
        g22=total + spin - tilt,
        g12=total - spin,
        kappa=relative_coupling(system) * delta,
        detuning=detuning * kept,
        epsilon=epsilon,
    )


def kick_generator(system: System) -> tuple[float, float, float]:
    """Return (c, d, e) of F = c S_y S_z + (d n + e) S_y, whose flow for unit time is the kick.

    In the frame that turns with the drive, F is the integral over time, with zero mean, of the
    energy that averaging drops. The kick takes the slow field to the driven one at a whole period.

    The dropped energy's part that is odd in t is, up to its sign,

        ¼[gₛ sin(4A sin ωt) S_y S_z + ((g₁₁ − g₂₂) n + 2Δ) sin(2A sin ωt) S_y],

    and the even part's integral vanishes at a whole period. There sin(z sin ωt) integrates to
    −πH₀(z)/2ω, with H₀ the Struve function. So c = πgₛH₀(4A)/8ω, d = π(g₁₁ − g₂₂)H₀(2A)/8ω,
    and e = πΔH₀(2A)/4ω.
    """
    amplitude, scale = drive_amplitude(system), math.pi / (8 * system.omega)
    return (
        scale * relative_coupling(system) * float(struve(0, 4 * amplitude)),
        scale * (system.g11 - system.g22) * float(struve(0, 2 * amplitude)),
        scale * 2 * system.detuning * float(struve(0, 2 * amplitude)),
    )


def ring_chemical_potential(system: System) -> float:
    """Return μ, the rate at which the phase of ψ = (1, −1) winds: 1 + ε in the ideal mixture."""
    return _total_coupling(system) + system.epsilon


def false_vacuum_mass(system: System) -> float:
    """Return the frequency m_fv of the uniform relative phase, to leading order in ε.

    m_fv² = 4ε gₛ r (gₛλ² r − 1), where gₛ is `relative_coupling`, and r = √(1 − z²) for the
    imbalance z = (g₂₂ − g₁₁ − Δ)/2gₛ. The ideal mixture has 4ε(λ² − 1), the paper's Eq. (11).
    Where there is no false vacuum in antiphase the result is 0.
    """
    coupling = relative_coupling(system)
    mismatch = (system.g22 - system.g11 - system.detuning) / 2
    if system.in_phase or coupling <= abs(mismatch):
        return 0.0
    overlap = math.sqrt(coupling**2 - mismatch**2)  # gₛ r
    return math.sqrt(max(0.0, 4 * system.epsilon * overlap * (overlap * system.lambda_**2 - 1)))


def klein_gordon_potential(phase: Reals, system: System) -> Reals:
    """Return U/φ₀² = 4ε[1 − cos θ + ½λ² sin²θ] at the phase θ = φ/φ₀: the paper's Eq. (10)."""
    barrier = 0.5 * system.lambda_**2 * np.sin(phase) ** 2
    return np.asarray(4 * system.epsilon * (1 - np.cos(phase) + barrier))


def floquet_wavenumber(system: System) -> float:
    """Return the k at which a phonon has half the drive's frequency ω: k² = √(4 + ω²) − 2."""
    return math.sqrt(math.hypot(2, system.omega) - 2)


def _total_coupling(system: System) -> float:
    """Return gₜ = (g₁₁ + g₂₂)/2 + g₁₂, the coefficient of n²/4 in the energy."""
    return (system.g11 + system.g22) / 2 + system.g12
