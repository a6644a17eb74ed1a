"""A scheme's substeps, worked out into the tables that the compiled loop reads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Stepping, System
from mpifvd.solver.substeps import Linear, Local, Substep, inverse, substeps_of
from mpifvd.solver.turns import Series, taylor_series

_USUAL_DENSITY = 3.5
"""|ψ₁|² + |ψ₂|² seldom exceeds this, so the short series should reach that far."""
_USUAL_S_Y = 1.5
"""The same for |S_y| before a decay. The gradient step tests each angle, not its bound."""

Span = tuple[int, int]


@dataclass(frozen=True)
class Program:
    """Stage s is a linear substep and then a local one. A span is a range of stages.

    Stage −1 starts the opening with a bare transform. The last one ends the closing, and has no
    local substep.
    """

    kinetic_times: Reals
    """The distinct lengths of the linear substeps."""
    kinetic_index: Array
    """Which of them each linear substep has."""
    mixing_angles: Reals
    """R = ∫ν dt over each linear substep."""
    local: Reals
    """Per stage, for a density flow of length τ: −τG₁₁, −τG₂₂, −τG₁₂, κτ of the S_y² flows
    before and after, τμ, τ, the density up to which the short series hold, the density that a
    unit of potential counts as, τ times the scheme's gradient weight, and the angles up to which
    the density flow's series and the S_y² flow's hold."""
    series: tuple[Series, Series]
    """For the density flow and for the S_y² flow."""
    cycle: Span
    impulse: Span
    cycles_per_impulse: int
    closing: Span
    opening: Span
    """With `last_opening` after it, the inverse of the closing."""
    last_opening: Linear


def build_program(system: System, stepping: Stepping, chemical_potential: float) -> Program:
    substeps = substeps_of(system, stepping)
    parts = (inverse(substeps.closing), substeps.cycle, substeps.impulse, substeps.closing)
    stages: list[tuple[Linear, Local]] = []
    spans, left_over = [], []
    for part in parts:
        paired, last = _pair_up(part)
        spans.append((len(stages), len(stages) + len(paired)))
        stages += paired
        left_over.append(last)
    opening, cycle, impulse, closing = spans

    linear = [*(stage[0] for stage in stages), left_over[3]]
    kinetic_times, kinetic_index = np.unique([flow.time for flow in linear], return_inverse=True)
    tolerance = 4e-8 if stepping.precision == "single" else 1e-16
    terms = _series_lengths([flow for _, flow in stages[slice(*cycle)]], stepping, tolerance)
    reaches = (
        _reach(terms[0], tolerance),
        math.sqrt(2 * tolerance) if terms[1] == 1 else _reach(2, tolerance / 10),
    )
    return Program(
        kinetic_times,
        kinetic_index,
        np.array([flow.angle for flow in linear]),
        np.array([_row(flow, chemical_potential, *reaches) for _, flow in stages]),
        (taylor_series(terms[0]), taylor_series(terms[1])),
        cycle,
        impulse,
        substeps.cycles_per_impulse,
        (closing[0], closing[1] + 1),
        (-1, opening[1]),
        left_over[0],
    )


def _pair_up(substeps: Sequence[Substep]) -> tuple[list[tuple[Linear, Local]], Linear]:
    """Merge neighbouring linear substeps: the stages, and the linear substep left at the end."""
    stages, pending = [], Linear(0.0, 0.0)
    for substep in substeps:
        if isinstance(substep, Linear):
            pending = Linear(pending.time + substep.time, pending.angle + substep.angle)
        else:
            stages.append((pending, substep))
            pending = Linear(0.0, 0.0)
    return stages, pending


def _series_lengths(flows: list[Local], stepping: Stepping, tolerance: float) -> tuple[int, int]:
    angle = max(abs(flow.before + flow.after) * _coupling(flow) for flow in flows) * _USUAL_DENSITY
    short = stepping.precision == "single" or angle < _reach(3, tolerance)
    # The S_y² flow's one-term form drops θ²/2, which is a quarter of the kernel's time.
    usual = _USUAL_S_Y if flows[0].gradient else _USUAL_DENSITY
    twist = max(map(_twist_per_density, flows)) * usual
    return 3 if short else 6, 2 if twist > math.sqrt(2 * tolerance) else 1


def _coupling(flow: Local) -> float:
    return float(np.abs(flow.interaction.matrix).max())


def _twist_per_density(flow: Local) -> float:
    """|Im ψ₁*ψ₂| ≤ n/2."""
    return abs(flow.interaction.kappa) * max(abs(flow.before), abs(flow.after)) / 2


def _row(flow: Local, mu: float, reach: float, twist_reach: float) -> list[float]:
    interaction, tau, coupling = flow.interaction, flow.before + flow.after, _coupling(flow)
    mu, time = (mu, tau) if flow.trapped else (0.0, 0.0)
    # θ = τ(μ − V − Gn), so |θ|/|τ| stays within `room` if |V| + G n is below `ceiling`. Where
    # μ and G n have one sign they partly cancel, and that leaves more room.
    room = reach / abs(tau)
    ceiling, potential_weight = room - abs(mu), flow.trapped / coupling
    if interaction.matrix.min() >= 0 and mu >= 0 and ceiling > 0:
        potential_weight *= (room + mu) / ceiling
        ceiling = room + mu
    twist_dense = twist_reach / max(_twist_per_density(flow), 1e-30)
    return [
        *(-tau * g for g in (interaction.g11, interaction.g22, interaction.g12)),
        interaction.kappa * flow.before,
        interaction.kappa * flow.after,
        time * mu,
        time,
        min(ceiling / coupling, twist_dense),
        potential_weight,
        tau * flow.gradient,
        reach,
        twist_reach,
    ]


def _reach(terms: int, tolerance: float) -> float:
    """The angle at which the first term left out of the sine's series equals the tolerance."""
    power = 2 * terms + 1
    return float((tolerance * math.factorial(power)) ** (1 / power))
