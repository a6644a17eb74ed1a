"""Whether small ripples on an ensemble's noiseless state grow, through the step, drive or protocol.

Here K = k²/2 is the kinetic energy of the lattice's shortest wave, c is the squared speed of the
faster sound at a site, and f is the background of `bogoliubov`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.special import j0, j1

from mpifvd.arrays import Reals
from mpifvd.errors import SettingError
from mpifvd.findings import Finding
from mpifvd.parameters.step import StepLimit
from mpifvd.parameters.values import Stepping, System
from mpifvd.physics.bogoliubov import DENSITY, PHASE, as_field, ring_background, spin_gap
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import (
    averaged_hamiltonian,
    drive_amplitude,
    kick_generator,
    relative_coupling,
)
from mpifvd.physics.order import order_of
from mpifvd.physics.protocol import extremes
from mpifvd.physics.winding import loses_false_vacuum

_THINNEST_TAIL = 1e-3
"""Where c is below this, the gas is too thin to feed a resonance. It was found by trial."""
_STRONGEST_IMPULSE = 1e-3
"""The stroboscopic impulses make ripples grow at a rate of up to about F²(K + 2c), with F the
kick's largest coefficient. A rate below this is let pass."""


def step_limit(case: Case) -> StepLimit:
    """Return the limit on the step for ripples on the false vacuum, at any moment of a protocol.

    A background that is thinner than a user's own fields is scaled up to their peak.
    """
    moments = extremes(case.system, case.protocol)
    if case.cloud:
        potential, f = case.cloud.potential, case.cloud.background
    else:
        potential = np.zeros(len(moments))
        f = np.transpose([_uniform_background(moment) for moment in moments])
    potential, f = potential.ravel(), f.reshape(2, -1)
    f = f * math.sqrt(max(1.0, (case.given_density or 0.0) / np.sum(f**2, axis=0).max()))
    c = np.max([_sound_speed_squared(f, moment) for moment in moments], axis=0)
    # At the peak, V + c stands for the chemical potential, which a result file does not hold.
    reached = potential[c >= min(_THINNEST_TAIL, c.max())].max() - potential[c.argmax()] - c.max()
    height = float(np.ptp(potential))
    detuning = max(map(_splitting, moments))
    scheme, peak = case.stepping.scheme, float(c.max())
    return StepLimit(case.lattice, scheme, peak, height, float(reached), case.damping, detuning)


def instabilities(case: Case) -> Iterator[Finding]:
    """Yield each reason why the noiseless state would seem to decay."""
    limit, stepping, system, protocol = step_limit(case), case.stepping, case.system, case.protocol
    driven = stepping.model == "driven"
    if not limit.is_stable(stepping.dt):
        if driven:
            steps = round(stepping.cycle / limit.stable_step(stepping.dt))
            remedy = f"evolution.steps_per_period = {steps} or more"
        else:
            power_of_two = 2.0 ** math.floor(math.log2(stepping.dt))
            remedy = f"evolution.dt = {limit.stable_step(power_of_two)} or less"
        yield Finding(
            "unstable-step",
            f"the step of {stepping.dt:.4g} can make the shortest waves unstable, and their "
            f"growth passes for decay: use {remedy}",
        )
    if driven and any(_reaches_floquet_band(limit, one) for one in extremes(system, protocol)):
        yield Finding(
            "floquet-band",
            "the drive's Floquet band lies on the lattice, and its growth can pass for decay: "
            "raise physics.omega or lower lattice.sites",
        )
    if _has_strong_impulses(limit, stepping, system):
        yield Finding(
            "slow-drive",
            "the drive is too slow for the stroboscopic model at these couplings, so ripples can "
            'grow and pass for decay: raise physics.omega or set evolution.model = "driven"',
        )
    imbalance = _uniform_background(system)[0] ** 2 - 1
    if protocol and order_of(case).decays and loses_false_vacuum(system, protocol, imbalance):
        yield Finding(
            "no-barrier",
            "the protocol removes the false vacuum or throws the whole field out of it, so a phase "
            "that only rolls or winds passes for decay and bubbles: for nucleation, keep a barrier "
            "and change the values more gently",
        )


def _splitting(system: System) -> float:
    """Return |Δ| or, for a ferromagnet, the gap: its mean field acts as a detuning too."""
    with suppress(SettingError):
        if system.in_phase and relative_coupling(system) < 0:
            return max(abs(system.detuning), spin_gap(system))
    return abs(system.detuning)


def _uniform_background(system: System) -> Reals:
    """Return the ring's f, or equal species if a user's own fields have no false vacuum."""
    with suppress(SettingError):
        return ring_background(system)[0]
    return np.ones(2)


def _sound_speed_squared(f: Reals, system: System) -> Reals:
    """Return c at each site, for f shaped (2, sites).

    It is the larger eigenvalue of the interaction's part of (P + Q)/2, the mean of the stiffnesses
    in `bogoliubov.local_stiffness`.
    """
    hamiltonian, psi = averaged_hamiltonian(system), as_field(f)
    stiffness = (hamiltonian.response(psi, DENSITY) + hamiltonian.response(psi, PHASE)) / 2
    return np.asarray(np.linalg.eigvalsh(stiffness)[:, -1])


def _has_strong_impulses(limit: StepLimit, stepping: Stepping, system: System) -> bool:
    """Return whether the stroboscopic model's impulses can make ripples grow.

    They come at a fixed interval, so no shorter step cures their resonance.
    """
    second_order = stepping.scheme in ("strang", "gradient", "gradient-processed")
    if stepping.model != "stroboscopic" or second_order or stepping.precision == "single":
        return False
    kick = max(map(abs, kick_generator(system)))
    return kick**2 * (limit.kinetic_energy + 2 * limit.sound_speed_squared) > _STRONGEST_IMPULSE


def _reaches_floquet_band(limit: StepLimit, system: System) -> bool:
    """Return whether the shortest relative wave reaches the Floquet band at half of ω.

    With s its squared sound speed and A the drive's amplitude, the wave has the squared frequency
    (K + s ∓ 2ε)² − (s J₀(4A))², and the band has the half-width s J₁(4A).
    """
    swing, mean = 4 * drive_amplitude(system), (system.g11 + system.g22) / 2
    s = limit.sound_speed_squared
    if system.is_symmetric:  # Otherwise both sounds have a relative part.
        s *= abs(relative_coupling(system)) / (mean + abs(system.g12))
    lower_edge = max(0.0, system.omega / 2 - s * abs(j1(swing)))
    coupling = 2 * system.epsilon if system.in_phase else -2 * system.epsilon
    energy = limit.kinetic_energy + s + coupling + _splitting(system)
    return bool(swing and energy >= math.hypot(lower_edge, s * j0(swing)))
