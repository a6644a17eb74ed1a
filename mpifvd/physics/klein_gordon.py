"""The Klein-Gordon limit of any mixture, in terms of the ideal one's.

Let gₛ be the `relative_coupling`, and r = √(n₁n₂) in the false vacuum, which is 1 for equal
densities. To leading order in ε, the relative phase θ has the energy density

    (n̄r²/2) [θ̇²/2c² + ½(∇θ)² + (4ε/r)(1 − cos θ + ½gₛrλ² sin²θ)],    c² = gₛr².

That is r² times the ideal mixture's, with ε/r for ε, gₛrλ² for λ², and ct for the time. A detuning
also couples θ̇ to the total phonons, which this leaves out.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mpifvd.errors import SettingError
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.hamiltonian import driven_hamiltonian, relative_coupling

_STRONG_DETUNING = 0.1
"""Above this |Δ|/gₛ the total phonons matter. The limit omits its square."""


@lru_cache(64)
def overlap(system: System) -> float:
    """Return r, or 1 for fields whose system has no uniform false vacuum."""
    try:
        return 1.0 if system.is_symmetric else abs(float(np.prod(ring_background(system)[0])))
    except SettingError:
        return 1.0


def klein_gordon_speed(system: System) -> float:
    """Return c = r√gₛ, which extends the paper's Eq. (9). It is NaN where the species separate."""
    coupling = relative_coupling(system)
    return math.sqrt(coupling) * overlap(system) if coupling > 0 else math.nan


def light_speed(system: System) -> float:
    """Return the speed of relative sound, or NaN if there is no uniform false vacuum.

    With f the background, its square is the eigenvalue of fᵢgᵢⱼfⱼ whose eigenvector is nearer to
    (f₂, −f₁), which keeps the total density. With no detuning it is `klein_gordon_speed`.
    """
    if system.is_symmetric:
        return klein_gordon_speed(system)
    try:
        f, _ = ring_background(system)
    except SettingError:
        return math.nan
    squares, shapes = np.linalg.eigh(driven_hamiltonian(system).quadratic[:2, :2] * np.outer(f, f))
    square = squares[np.argmax(np.abs(np.array([f[1], -f[0]]) @ shapes))]
    return math.sqrt(square) if square > 0 else math.nan


def require_antiphase(system: System, setting: str) -> None:
    """Refuse a setting that has a meaning only in this limit."""
    if system.in_phase:
        raise SettingError(
            setting,
            "cannot serve here: the Klein-Gordon limit, with its bounce and charges, is that of "
            'the "antiphase" background alone. `mpifvd theory` has a ferromagnet\'s rates.',
        )


def mixes_with_total_sound(system: System) -> bool:
    """Return whether a detuning spoils what the limit says of motion, such as any rate."""
    return abs(system.detuning) > _STRONG_DETUNING * relative_coupling(system)


def ideal_twin(system: System) -> System:
    """Return the ideal mixture (g₁₁ = g₂₂ = 1, g₁₂ = 0) that has the same potential U(φ)."""
    r = overlap(system)
    return replace(
        system,
        epsilon=system.epsilon / r,
        lambda_=klein_gordon_speed(system) / math.sqrt(r) * system.lambda_,
        g11=1.0,
        g22=1.0,
        g12=0.0,
        detuning=0.0,
    )
