"""A scheme's substeps, worked out into the tables that the compiled loop reads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Stepping, System
from mpifvd.physics.hamiltonian import Hamiltonian
from mpifvd.solver.rotations import Series, taylor_series
from mpifvd.solver.substeps import Linear, Local, Substep, inverse, substeps_of

_USUAL_DENSITY = 3.5
"""|ψ₁|² + |ψ₂|² seldom exceeds this, so the short series should hold up to it."""
_USUAL_S_Y = 1.5
"""|S_y| seldom exceeds this before a decay. The gradient step tests each angle, not its bound."""

Span = tuple[int, int]
"""The stages from the first number up to, but not including, the second."""


class LocalCoefficients(NamedTuple):
    """The numbers that a kernel needs for one local substep, whose density flow lasts τ.

    The density flow rotates species i through τ(μ − V ∓ Δ/2 − Σⱼ Gᵢⱼnⱼ), which in these fields is
    `mu_angle` − `trap_time` V ± `detuning_angle` + Σⱼ gᵢⱼnⱼ. G, κ and Δ are those of
    `physics.hamiltonian`.
    """

    g11: float
    """This is −τG₁₁, and the next two are −τG₂₂ and −τG₁₂."""
    g22: float
    g12: float
    kappa_before: float
    """This is κ times the length of the S_y² flow before the density flow."""
    kappa_after: float
    """This is κ times the length of the S_y² flow after it."""
    detuning_angle: float
    """This is −τΔ/2."""
    coupling_angle: float
    """This is τε. Only a bath's local flow has that term."""
    mu_angle: float
    """This is τμ, or 0 in a substep that leaves out V − μ."""
    trap_time: float
    """This is τ, or 0 in a substep that leaves out V − μ."""
    max_density: float
    """Both short series hold wherever n₁ + n₂ + `density_per_potential` |V| is below this."""
    density_per_potential: float
    gradient: float
    """This is τ times the weight γ of the gradient term, and 0 in a substep that has none."""
    max_density_angle: float
    """The density flow's short series holds up to this angle."""
    max_sy_angle: float
    """The S_y² flow's short series holds up to this angle."""


class FlowSeries(NamedTuple):
    """The short Taylor series for the rotations of the density flow and of the S_y² flow."""

    density: Series
    sy: Series


class Flows(NamedTuple):
    """The fields of `Local`, as arrays with an entry for each stage but the last."""

    hamiltonian: Hamiltonian
    before: Reals
    after: Reals
    trapped: Array
    gradient: Reals


@dataclass(frozen=True)
class Program:
    """A numbered list of stages, each of them a linear substep and then a local one.

    The last stage ends the closing, and has no local substep. `Substeps` says what the cycle, the
    impulse and the closing are.
    """

    kinetic_times: Reals
    """These are the distinct lengths of the linear substeps."""
    kinetic_index: Array
    """Each stage's linear substep has the length with this index."""
    mixing_angles: Reals
    """Each stage's linear substep mixes the species through this angle R = ∫ν dt."""
    flows: Flows
    """`local_records` turns these local substeps into what the kernels read."""
    series: FlowSeries
    max_angles: tuple[float, float]
    """Each of the two series holds up to its angle."""
    real_type: str
    cycle: Span
    impulse: Span
    cycles_per_impulse: int
    closing: Span
    opening: Span
    """These stages, and then `last_opening`, are the inverse of the closing."""
    last_opening: Linear


def build_program(systems: Sequence[System], stepping: Stepping) -> Program:
    """Work out the stages of a model and a scheme. They do not depend on the lattice.

    They are those of the first system, with series that are long enough for all the others.
    """
    substeps, *others = (substeps_of(system, stepping) for system in systems)
    stages: list[tuple[Linear, Local]] = []

    def append(part: Sequence[Substep]) -> tuple[Span, Linear]:
        paired, left_over = _pair_up(part)
        stages.extend(paired)
        return (len(stages) - len(paired), len(stages)), left_over

    opening, last_opening = append(inverse(substeps.closing))
    cycle, _ = append(substeps.cycle)
    impulse, _ = append(substeps.impulse)
    (closing_start, closing_end), last_closing = append(substeps.closing)

    linear = [*(flow for flow, _ in stages), last_closing]
    local = [flow for _, flow in stages]
    kinetic_times, kinetic_index = np.unique([flow.time for flow in linear], return_inverse=True)

    tolerance = 4e-8 if stepping.precision == "single" else 1e-16
    repeated = [flow for one in (substeps, *others) for _, flow in _pair_up(one.cycle)[0]]
    density_terms, sy_terms = _series_lengths(repeated, stepping, tolerance)
    density_angle = _max_angle(density_terms, tolerance)
    sy_angle = math.sqrt(2 * tolerance) if sy_terms == 1 else _max_angle(2, tolerance / 10)
    couplings = np.array([list(vars(flow.hamiltonian).values()) for flow in local])
    columns = (np.array([getattr(flow, name) for flow in local]) for name in Flows._fields[1:])
    return Program(
        kinetic_times=kinetic_times,
        kinetic_index=kinetic_index,
        mixing_angles=np.array([flow.angle for flow in linear]),
        flows=Flows(Hamiltonian(*couplings.T), *columns),
        series=FlowSeries(
            density=taylor_series(density_terms, np.dtype(stepping.real_type).type),
            sy=taylor_series(sy_terms, np.dtype(stepping.real_type).type),
        ),
        max_angles=(density_angle, sy_angle),
        real_type=stepping.real_type,
        cycle=cycle,
        impulse=impulse,
        cycles_per_impulse=substeps.cycles_per_impulse,
        closing=(closing_start, closing_end + 1),
        opening=opening,
        last_opening=last_opening,
    )


def _pair_up(substeps: Sequence[Substep]) -> tuple[list[tuple[Linear, Local]], Linear]:
    """Merge neighbouring linear substeps. Return the stages and the linear substep left over."""
    stages, pending = [], Linear(time=0.0, angle=0.0)
    for substep in substeps:
        if isinstance(substep, Linear):
            pending = Linear(pending.time + substep.time, pending.angle + substep.angle)
        else:
            stages.append((pending, substep))
            pending = Linear(time=0.0, angle=0.0)
    return stages, pending


def _series_lengths(flows: list[Local], stepping: Stepping, tolerance: float) -> tuple[int, int]:
    """Choose the number of terms in the density flow's series and in the S_y² flow's."""
    density_angle = max(
        abs(flow.before + flow.after)
        * (
            _largest_coupling(flow.hamiltonian) * _USUAL_DENSITY
            + abs(flow.hamiltonian.detuning) / 2
        )
        for flow in flows
    )
    short = stepping.precision == "single" or density_angle < _max_angle(3, tolerance)
    # The S_y² flow's one-term form drops θ²/2, which is a quarter of the kernel's time.
    usual = _USUAL_S_Y if flows[0].gradient else _USUAL_DENSITY
    sy_angle = max(map(_sy_angle_per_density, flows)) * usual
    return 3 if short else 6, 2 if sy_angle > math.sqrt(2 * tolerance) else 1


def _largest_coupling(hamiltonian: Hamiltonian) -> Any:
    return np.maximum(np.maximum(abs(hamiltonian.g11), abs(hamiltonian.g22)), abs(hamiltonian.g12))


def _sy_angle_per_density(flow: Local | Flows) -> Any:
    """Bound the S_y² flow's angle over n = n₁ + n₂, by |Im ψ₁*ψ₂| ≤ n/2."""
    return abs(flow.hamiltonian.kappa) * np.maximum(np.abs(flow.before), np.abs(flow.after)) / 2


def local_records(
    program: Program,
    hamiltonian: Hamiltonian,
    chemical_potential: Reals | float,
) -> Array:
    """Return the `LocalCoefficients` of the program's stages, as records in the run's precision.

    The last axis of `hamiltonian` runs over the stages, and any other is kept.
    """
    flows = program.flows._replace(hamiltonian=hamiltonian)
    max_density_angle, max_sy_angle = program.max_angles
    tau, coupling = flows.before + flows.after, _largest_coupling(hamiltonian)
    mu, trap_time = chemical_potential * flows.trapped, tau * flows.trapped
    # The angle is τ(μ − V − Gn ∓ Δ/2), so the series holds while |μ − V − Gn| is below
    # `max_energy`, and that is certain if |V| + |G|n is below `ceiling`.
    max_energy = max_density_angle / abs(tau) - abs(hamiltonian.detuning) / 2
    ceiling = max_energy - abs(mu)
    # Where μ and Gn partly cancel, that allows a higher density but no higher |V|.
    repulsive = (hamiltonian.g11 >= 0) & (hamiltonian.g22 >= 0) & (hamiltonian.g12 >= 0)
    cancel = repulsive & (mu >= 0) & (ceiling > 0)
    raised = np.where(cancel, max_energy + mu, ceiling)
    gain = np.divide(raised, ceiling, out=np.ones_like(raised), where=cancel)
    with np.errstate(divide="ignore"):  # A kick may consist of a detuning alone.
        max_density = np.minimum(
            raised / coupling, max_sy_angle / np.maximum(_sy_angle_per_density(flows), 1e-30)
        )
    columns = {
        "g11": -tau * hamiltonian.g11,
        "g22": -tau * hamiltonian.g22,
        "g12": -tau * hamiltonian.g12,
        "kappa_before": hamiltonian.kappa * flows.before,
        "kappa_after": hamiltonian.kappa * flows.after,
        "detuning_angle": -tau / 2 * hamiltonian.detuning,
        "coupling_angle": tau * hamiltonian.epsilon,
        "mu_angle": trap_time * mu,
        "trap_time": trap_time,
        "max_density": max_density,
        "density_per_potential": flows.trapped / np.maximum(coupling, 1e-30) * gain,
        "gradient": tau * flows.gradient,
        "max_density_angle": max_density_angle,
        "max_sy_angle": max_sy_angle,
    }
    fields = [(name, program.real_type) for name in LocalCoefficients._fields]
    records = np.empty(max_density.shape, np.dtype(fields, align=True))
    for name in LocalCoefficients._fields:
        records[name] = columns[name]
    return records


def _max_angle(terms: int, tolerance: float) -> float:
    """Return the angle at which the first term left out of the sine's series is the tolerance."""
    power = 2 * terms + 1
    return float((tolerance * math.factorial(power)) ** (1 / power))
