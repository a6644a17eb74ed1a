"""One cycle of a scheme, worked out into the tables that the compiled loop reads."""

import math
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Stepping, System
from mpifvd.physics.hamiltonian import averaged_interaction, drive_amplitude, driven_interaction
from mpifvd.solver.kernels import Series, taylor_series
from mpifvd.solver.schemes import SCHEMES

_USUAL_DENSITY = 3.5
"""|ψ₁|² + |ψ₂|² seldom exceeds this, so the short series should reach that far."""


@dataclass(frozen=True)
class Program:
    """Stage s is a linear substep and then a local one. A last linear substep closes the cycle.

    The first linear substep includes the closing one of the cycle before.
    """

    kinetic_times: Reals
    """The distinct lengths of the linear substeps."""
    kinetic_index: Array
    """Which of them each linear substep has."""
    mixing_angles: Reals
    """R = ∫ν dt over each linear substep."""
    local: Reals
    """Per stage, for a density flow of length τ: −τG₁₁, −τG₂₂, −τG₁₂, κτ of the S_y² flows
    before and after, τμ, τ, the density up to which the short series hold, and the density
    that a unit of potential counts as."""
    series: tuple[Series, Series]
    """For the density flow and for the S_y² flow."""


def build_program(system: System, stepping: Stepping, chemical_potential: float) -> Program:
    driven = stepping.model == "driven"
    interaction = driven_interaction(system) if driven else averaged_interaction(system)
    weights = np.tile(SCHEMES[stepping.scheme].weights, stepping.steps_per_cycle) * stepping.dt
    before, after = weights[0::2], weights[1::2]

    # Time advances in the linear substeps only.
    lengths = np.append(before + np.roll(after, 1), after[-1])
    ends = np.cumsum(lengths[:-1]) - after[-1]
    ends = np.append(ends, stepping.cycle)
    mixing = system.epsilon * lengths
    if driven:
        swing = np.sin(system.omega * ends) - np.sin(system.omega * (ends - lengths))
        mixing += drive_amplitude(system) * swing
    kinetic_times, kinetic_index = np.unique(lengths, return_inverse=True)

    tau = before + after
    coupling = float(np.abs(interaction.matrix).max())
    usual_angle = np.abs(tau).max() * coupling * _USUAL_DENSITY
    if stepping.precision == "single":
        tolerance, terms = 4e-8, 3
    else:
        tolerance = 1e-16
        terms = 3 if usual_angle < _reach(3, tolerance) else 6

    # θ = τ(μ − V − Gn), so |θ|/|τ| stays within `room` if |V| + G n is below `ceiling`. Where
    # μ and G n have one sign they partly cancel, and that leaves more room.
    room = _reach(terms, tolerance) / np.abs(tau)
    ceiling = room - abs(chemical_potential)
    potential_weight = np.full_like(tau, 1 / coupling)
    if interaction.matrix.min() >= 0 and chemical_potential >= 0:
        fits = ceiling > 0
        widened = room + chemical_potential
        potential_weight[fits] *= widened[fits] / ceiling[fits]
        ceiling[fits] = widened[fits]
    dense = ceiling / coupling
    twists = interaction.kappa * np.array([before, after])
    twist_terms = 1
    if interaction.kappa:
        # |Im ψ₁*ψ₂| ≤ n/2. The one-term form drops θ²/2, which is a quarter of the kernel's time.
        per_density = np.abs(twists).max(axis=0) / 2
        twist_reach = math.sqrt(2 * tolerance)
        if per_density.max() * _USUAL_DENSITY > twist_reach:
            twist_terms, twist_reach = 2, _reach(2, tolerance / 10)
        dense = np.minimum(dense, twist_reach / per_density)
    couplings = [-tau * g for g in (interaction.g11, interaction.g22, interaction.g12)]
    local = np.column_stack(
        [*couplings, *twists, tau * chemical_potential, tau, dense, potential_weight]
    )
    series = (taylor_series(terms), taylor_series(twist_terms))
    return Program(kinetic_times, kinetic_index, mixing, local, series)


def _reach(terms: int, tolerance: float) -> float:
    """The angle at which the first term left out of the sine's series equals the tolerance."""
    power = 2 * terms + 1
    return float((tolerance * math.factorial(power)) ** (1 / power))
