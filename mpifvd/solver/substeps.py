"""What a model and a scheme do to the field, as lists of exact flows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpifvd.parameters.values import Stepping, System
from mpifvd.physics.hamiltonian import (
    Interaction,
    averaged_interaction,
    drive_amplitude,
    driven_interaction,
    kick_generator,
)
from mpifvd.solver.schemes import SCHEMES

_WEAKEST_KICK = 1e-16
_IMPULSE_INTERVAL = 0.25
_PROBE_ANGLE = 0.02
"""The kick that probes {F, {F, H}}: its square is the relative error of that small term."""


@dataclass(frozen=True)
class Linear:
    """The kinetic flow for a time, and the mixing exp(iRσ_x) through an angle."""

    time: float
    angle: float

    def inverse(self) -> "Linear":
        return Linear(-self.time, -self.angle)


@dataclass(frozen=True)
class Local:
    """The S_y² flow for the time `before`, the density flow for both times, then S_y² again."""

    interaction: Interaction
    before: float
    after: float
    trapped: bool = True
    """Whether the density flow includes V − μ."""
    gradient: float = 0.0

    def inverse(self) -> "Local":
        return replace(self, before=-self.after, after=-self.before)


Substep = Linear | Local


@dataclass(frozen=True)
class Substeps:
    cycle: list[Substep]
    """It leaves out the last linear substep, which merges with the next cycle's first."""
    closing: list[Substep]
    """From where a cycle ends to the true field."""
    impulse: list[Substep]
    cycles_per_impulse: int
    """0 if there is none."""


def inverse(substeps: Sequence[Substep]) -> list[Substep]:
    return [substep.inverse() for substep in reversed(substeps)]


def substeps_of(system: System, stepping: Stepping) -> Substeps:
    driven, scheme = stepping.model == "driven", SCHEMES[stepping.scheme]
    interaction = driven_interaction(system) if driven else averaged_interaction(system)

    def linear(length: float, end: float) -> Linear:
        """Time advances in the linear substeps only."""
        swing = np.sin(system.omega * end) - np.sin(system.omega * (end - length)) if driven else 0
        return Linear(length, system.epsilon * length + drive_amplitude(system) * swing)

    weights = np.tile(scheme.weights, stepping.steps_per_cycle) * stepping.dt
    before, after = weights[0::2], weights[1::2]
    lengths = before + np.roll(after, 1)
    cycle: list[Substep] = []
    for i, end in enumerate(np.cumsum(lengths) - after[-1]):
        local = Local(interaction, before[i], after[i], gradient=scheme.gradient)
        cycle += [linear(lengths[i], end), local]

    closing: list[Substep] = [linear(after[-1], stepping.cycle)]
    if scheme.processor:
        half = stepping.dt / 2
        nudge = Local(interaction, scheme.processor * half, scheme.processor * half)
        # The two nudges fail to commute by a gradient term, which the second takes back.
        second = replace(nudge, gradient=1 / (2 * scheme.processor))
        closing += [linear(-half, -half), nudge.inverse(), linear(2 * half, half), second]
        closing += [linear(-half, 0.0)]
    if stepping.model != "stroboscopic" or max(map(abs, kick_generator(system))) < _WEAKEST_KICK:
        return Substeps(cycle, closing, [], 0)
    closing += _kick(system, 1.0)
    if scheme.order == 2 or stepping.precision == "single":  # Their own errors would hide it.
        return Substeps(cycle, closing, [], 0)
    cycles = max(1, round(_IMPULSE_INTERVAL / stepping.dt))
    return Substeps(cycle, closing, _impulse(system, cycles * stepping.dt), cycles)


def _kick(system: System, time: float) -> list[Substep]:
    """The flow of F = c S_y S_z + d n S_y.

    After mixing through π/8, 2 S_y S_z is S_y² − S_z². After π/4, S_y is −S_z. The two
    terms do not commute, and an uneven splitting would leave an error of order 1/ω².
    """
    c, d = kick_generator(system)
    spin = (c, math.pi / 8, Interaction(-c, -c, c, 2 * c), time / 2)
    tilt = (d, math.pi / 4, Interaction(-2 * d, 2 * d, 0.0, 0.0), time / 4)
    substeps: list[Substep] = []
    for size, angle, interaction, half in (tilt, spin, tilt):
        if size:
            flow = Local(interaction, half, half, trapped=False)
            substeps += [Linear(0.0, angle), flow, Linear(0.0, -angle)]
    return substeps


def _impulse(system: System, time: float) -> list[Substep]:
    """The flow of ¼{F, {F, H}}, the slow energy's term in 1/ω², as a second difference of H.

    It is so weak that one impulse can stand for many steps.
    """
    size = _PROBE_ANGLE / max(map(abs, kick_generator(system)))
    interaction, tau = averaged_interaction(system), time / (4 * size**2)

    def flow(length: float) -> list[Substep]:
        return [Local(interaction, length / 2, length / 2), Linear(length, system.epsilon * length)]

    there = _kick(system, size)
    back = inverse(there)
    return [*there, *flow(tau), *back, *back, *flow(tau), *there, *inverse(flow(2 * tau))]
