"""What a model and a scheme do to the field, as lists of exact flows.

The flow of an energy is the solution of the equations of motion that it gives on its own. The
symbols are those of `physics.hamiltonian`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpifvd.parameters.values import Stepping, System
from mpifvd.physics.hamiltonian import (
    Hamiltonian,
    averaged_hamiltonian,
    drive_amplitude,
    driven_hamiltonian,
    kick_generator,
)
from mpifvd.solver.schemes import SCHEMES

_WEAKEST_KICK = 1e-16
"""A kick whose coefficients are below this is lost in rounding, and is left out."""
_IMPULSE_INTERVAL = 0.25
"""One impulse stands for about this much time."""
_PROBE_ANGLE = 0.02
"""`_impulse` takes differences over kicks of this size. Its square is their relative error."""


@dataclass(frozen=True)
class Linear:
    """A linear substep is the kinetic flow for `time`, and exp(iRσ_x) with R = `angle`."""

    time: float
    angle: float

    def inverse(self) -> "Linear":
        return Linear(-self.time, -self.angle)


@dataclass(frozen=True)
class Local:
    """A local substep is three flows, each of which acts on every site alone.

    They are that of (κ/4)S_y² for the time `before`, the density flow of
    ½ Σ Gᵢⱼnᵢnⱼ + ½ Δ S_z + (V − μ)n for `before` + `after`, and that of (κ/4)S_y² for `after`.
    """

    hamiltonian: Hamiltonian
    before: float
    after: float
    trapped: bool = True
    """Whether the density flow includes V − μ."""
    gradient: float = 0.0
    """This is the weight γ of the term that `solver.gradient` adds to the density flow."""

    def inverse(self) -> "Local":
        return replace(self, before=-self.after, after=-self.before)


Substep = Linear | Local


@dataclass(frozen=True)
class Substeps:
    """All the substeps that a trajectory takes."""

    cycle: list[Substep]
    """These repeat. The last linear substep is left out, and merged with the next cycle's first."""
    closing: list[Substep]
    """These lead from where a cycle ends to the true field."""
    impulse: list[Substep]
    """These correct the stroboscopic model at order 1/ω², once in `cycles_per_impulse` cycles."""
    cycles_per_impulse: int
    """It is 0 if there is no impulse."""


def inverse(substeps: Sequence[Substep]) -> list[Substep]:
    """Return the substeps that undo these."""
    return [substep.inverse() for substep in reversed(substeps)]


def substeps_of(system: System, stepping: Stepping) -> Substeps:
    """List the substeps of the model and the scheme that `stepping` names."""
    driven, scheme = stepping.model == "driven", SCHEMES[stepping.scheme]
    hamiltonian = driven_hamiltonian(system) if driven else averaged_hamiltonian(system)

    def linear(length: float, end: float) -> Linear:
        """Return the linear substep that ends at the time `end`, with R of the paper's Eq. (B4).

        Time advances in the linear substeps only.
        """
        swing = np.sin(system.omega * end) - np.sin(system.omega * (end - length)) if driven else 0
        return Linear(length, system.epsilon * length + drive_amplitude(system) * swing)

    weights = np.tile(scheme.weights, stepping.steps_per_cycle) * stepping.dt
    before, after = weights[0::2], weights[1::2]
    lengths = before + np.roll(after, 1)
    cycle: list[Substep] = []
    for i, end in enumerate(np.cumsum(lengths) - after[-1]):
        local = Local(hamiltonian, before[i], after[i], gradient=scheme.gradient)
        cycle += [linear(lengths[i], end), local]

    closing: list[Substep] = [linear(after[-1], stepping.cycle)]
    if scheme.processor:
        half = stepping.dt / 2
        flow = Local(hamiltonian, scheme.processor * half, scheme.processor * half)
        # The two local flows fail to commute by a gradient term, which the second takes back.
        second = replace(flow, gradient=1 / (2 * scheme.processor))
        closing += [linear(-half, end=-half), flow.inverse(), linear(2 * half, end=half), second]
        closing += [linear(-half, end=0.0)]
    if stepping.model != "stroboscopic" or max(map(abs, kick_generator(system))) < _WEAKEST_KICK:
        return Substeps(cycle, closing, impulse=[], cycles_per_impulse=0)
    closing += _kick(system, time=1.0)
    if scheme.order == 2 or stepping.precision == "single":
        # Their own errors would hide the impulse.
        return Substeps(cycle, closing, impulse=[], cycles_per_impulse=0)
    cycles = max(1, round(_IMPULSE_INTERVAL / stepping.dt))
    return Substeps(cycle, closing, _impulse(system, cycles * stepping.dt), cycles)


def _kick(system: System, time: float) -> list[Substep]:
    """Return the flow of F = c S_y S_z + (d n + e) S_y, which `kick_generator` derives, for a time.

    Each term becomes a local substep once the species are mixed: through π/8, 2 S_y S_z turns into
    S_y² − S_z², and through π/4, S_y turns into −S_z. The two terms do not commute, and an uneven
    splitting would leave an error of order 1/ω².
    """
    c, d, e = kick_generator(system)

    def mixed(angle: float, hamiltonian: Hamiltonian, length: float) -> list[Substep]:
        flow = Local(hamiltonian, before=length / 2, after=length / 2, trapped=False)
        return [Linear(time=0.0, angle=angle), flow, Linear(time=0.0, angle=-angle)]

    c_term = Hamiltonian(g11=-c, g22=-c, g12=c, kappa=2 * c)
    d_term = Hamiltonian(g11=-2 * d, g22=2 * d, g12=0.0, kappa=0.0, detuning=-2 * e)
    c_flow = mixed(math.pi / 8, c_term, time) if c else []
    half_d_flow = mixed(math.pi / 4, d_term, time / 2) if d or e else []
    return [*half_d_flow, *c_flow, *half_d_flow]


def _impulse(system: System, time: float) -> list[Substep]:
    """Return the flow, for a time, of the slow field's energy at order 1/ω², ¼{F, {F, H}}.

    Here H is the averaged energy, F is the kick's generator, and { , } is the Poisson bracket. The
    driven field is the slow one moved along the flow Φ of F for a time s that oscillates with the
    drive: to leading order in the drive's amplitude, s = cos ωt. The slow field thus feels

        H∘Φ_s = H + s {H, F} + ½ s² {F, {F, H}} + …,

    and over a period s averages to 0 and s² to ½. The same series gives the bracket as a second
    difference, whose three terms are flows that the solver has:

        s² {F, {F, H}} = H∘Φ_s + H∘Φ₋ₛ − 2H + O(s⁴).

    The term is so weak that one impulse can stand for many steps.
    """
    s = _PROBE_ANGLE / max(map(abs, kick_generator(system)))
    hamiltonian, tau = averaged_hamiltonian(system), time / (4 * s**2)

    def flow(length: float) -> list[Substep]:
        return [Local(hamiltonian, length / 2, length / 2), Linear(length, system.epsilon * length)]

    kick = _kick(system, s)
    undo = inverse(kick)
    return [*kick, *flow(tau), *undo, *undo, *flow(tau), *kick, *inverse(flow(2 * tau))]
