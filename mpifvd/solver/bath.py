"""One step of the stochastic projected Gross-Pitaevskii equation, which `physics.bath` states.

It is Strang's splitting, with one pair of transforms:

    kinetic(dt/2), half of the noise, local(dt), the same half again, kinetic(dt/2).

Every flow runs for the complex time (1 − iγ) dt, where γ is the damping. The coupling ε belongs to
the local flow here, so the kinetic flow is a table. An engine needs three things to carry a bath:
the table of `kinetic_factor`, `damped_flow` as its local flow, and `add_noise` on both sides of it.

The local flow sends a little of the field past the cutoff. To drop that at each step would drain
atoms and energy, an error of first order in dt. The kinetic flow reverses its sign instead, so the
next local flow starts as far on one side of the projected space as it ends on the other, and is
in that space at its midpoint. Those modes are no part of the true field. They all get one kinetic
energy Δ, above any that the local flow can take from them, so that they do not grow. They lose
nothing but by the bath's own damping, so the step heats the gas no more as γ tends to 0.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Bath, Lattice, Stepping, System
from mpifvd.physics.bath import bath_modes, projector
from mpifvd.physics.hamiltonian import averaged_hamiltonian
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.solver.noise import KEY_WORDS
from mpifvd.solver.program import FlowSeries, LocalCoefficients
from mpifvd.solver.rotations import Pair, density, inlined, rotate, rotation_by, sy_angle
from mpifvd.solver.simd import (
    aligned_zeros,
    all_below,
    load,
    load_first,
    load_second,
    magnitude,
    read,
    reals_per_load,
    reorder,
    store_first,
    store_second,
    zeros,
)
from mpifvd.solver.workspace import Workspace


class BathTables(NamedTuple):
    """What the compiled loop needs of a bath, on one lattice and in one layout of the modes."""

    damping: float
    half_noise: float
    """Half of a step's noise is this times `normals`, in the coefficients of exp(ik·x)."""
    halvings: int
    """This is `Stepping.halvings`."""
    key: Array
    """The present trajectory's noise comes from these words."""
    buffers: tuple[Array, Array, Array]
    """These are `Workspace.bath_buffers`."""
    starts: Array
    """The vectors of ψ_k that hold any of the bath's modes start at these indices."""
    modes: Array
    """Each lane of those vectors has this number in `bath_modes`, in the order of the memory."""
    inside: Array
    """This is 1 for a lane that is one of the bath's modes, and otherwise 0."""
    normals: Array
    """`noise.draw_normals` fills this, with a column for each lane."""


def bath_tables(
    bath: Bath, lattice: Lattice, stepping: Stepping, workspace: Workspace
) -> BathTables:
    """Tabulate a bath."""
    places = workspace.mode_places().ravel()[bath_modes(lattice, bath.cutoff)]
    lanes, real = workspace.lanes, stepping.real_type
    vectors, ranks = np.unique(places // lanes, return_inverse=True)
    slots, size = ranks * lanes + places % lanes, len(vectors) * lanes
    modes, inside = np.zeros(size, np.uint32), aligned_zeros(size, real)
    modes[slots], inside[slots] = np.arange(len(places)), 1
    variance = bath.damping * bath.temperature_per_nbar * stepping.dt / lattice.volume
    return BathTables(
        damping=bath.damping,
        half_noise=math.sqrt(variance) / 2,
        halvings=stepping.halvings,
        key=np.zeros(KEY_WORDS, np.uint32),
        buffers=workspace.bath_buffers,
        starts=2 * lanes * vectors,
        modes=modes,
        inside=inside,
        normals=aligned_zeros((4, size), real),
    )


def kinetic_factor(
    bath: Bath, lattice: Lattice, systems: Sequence[System], time: float, *, between_steps: bool
) -> Array:
    """Return what the kinetic flow for a time multiplies each mode by, in FFT order.

    Past the cutoff it reverses the modes `between_steps`, and otherwise removes them. The `systems`
    are the extremes that a protocol passes through.
    """
    inside = projector(lattice, bath.cutoff)
    delta = max(
        np.abs(averaged_hamiltonian(one).quadratic[:2, :2]).sum(axis=1).max()
        + 2 * one.epsilon
        + abs(one.detuning)
        for one in systems
    )
    energy: Reals = np.where(inside, wavenumber_squared(lattice) / 2, delta)
    sign = np.where(inside, 1, -1 if between_steps else 0)
    return np.asarray(sign * np.exp(-(1j + bath.damping) * time * energy))


@inlined
def add_noise(psi_k: Array, bath: BathTables, scale: float) -> None:
    """Add half of the step's noise to modes that are `scale` times the Fourier coefficients."""
    size, normals, lanes = bath.half_noise * scale, bath.normals, reals_per_load(psi_k) // 2
    for vector, i in enumerate(bath.starts):
        at = vector * lanes
        inside = reorder(psi_k, read(bath.inside, at))
        a, b = load_first(psi_k, i), load_second(psi_k, i)
        kick_a = (
            reorder(psi_k, read(normals[0], at) * size),
            reorder(psi_k, read(normals[1], at) * size),
        )
        kick_b = (
            reorder(psi_k, read(normals[2], at) * size),
            reorder(psi_k, read(normals[3], at) * size),
        )
        store_first(psi_k, i, _moved(a, kick_a, inside))
        store_second(psi_k, i, _moved(b, kick_b, inside))


@inlined
def _change(a: Pair, b: Pair, offset: Any, constants: Any) -> tuple[Pair, Pair, Any]:
    """Return dt times the rates of change of χ₁, χ₂ and θ, which `damped_flow` defines."""
    g11, g22, g12, kappa, detuning, mixing, damping = constants
    n1, n2 = density(a), density(b)
    first, second = n1 * g11 + n2 * g12, n2 * g22 + n1 * g12
    common, z = offset + (first + second) * 0.5, (first - second) * 0.5 + detuning
    y = sy_angle(a, b, kappa)
    # These are −dt h·σ χ, where −dt h = (mixing, −y, z).
    p = (a[0] * z + b[0] * mixing - b[1] * y, a[1] * z + b[1] * mixing + b[0] * y)
    q = (a[0] * mixing + a[1] * y - b[0] * z, a[1] * mixing - a[0] * y - b[1] * z)
    return (
        ((p[0] + a[0] * common) * damping - p[1], (p[1] + a[1] * common) * damping + p[0]),
        ((q[0] + b[0] * common) * damping - q[1], (q[1] + b[1] * common) * damping + q[0]),
        common,
    )


@inlined
def _moved(z: Pair, change: Pair, share: Any) -> Pair:
    return z[0] + change[0] * share, z[1] + change[1] * share


@inlined
def flow_constants(local: LocalCoefficients, bath: BathTables) -> Any:
    """Gather what `damped_flow` needs. Read in a loop, it would be loaded after every store."""
    kappa = local.kappa_before + local.kappa_after
    couplings = (
        local.g11,
        local.g22,
        local.g12,
        kappa,
        local.detuning_angle,
        local.coupling_angle,
        bath.damping,
    )
    return couplings, local.max_density_angle


@inlined
def damped_flow(
    a: Pair, b: Pair, offset: Any, constants: Any, series: FlowSeries
) -> tuple[Pair, Pair]:
    """Take the local flow on one vector of sites, where `offset` is the angle dt (μ − V).

    The flow is dψ/dt = −(i + γ)(u + h·σ)ψ. Here u is V − μ plus the mean of the two species'
    mean fields Σⱼ Gᵢⱼnⱼ, h_z is half of their difference and of the detuning, h_x = −ε and
    h_y = κS_y/2. Only u is large, at a trap's wall, and its rotation is split off exactly. With
    ψ = exp(iθ) χ,

        dθ/dt = −u,    dχ/dt = −[γu + (i + γ) h·σ] χ,

    which the explicit midpoint rule integrates.
    """
    couplings, max_angle = constants
    change_a, change_b, _ = _change(a, b, offset, couplings)
    middle_a, middle_b = _moved(a, change_a, 0.5), _moved(b, change_b, 0.5)
    change_a, change_b, angle = _change(middle_a, middle_b, offset, couplings)
    a, b = _moved(a, change_a, 1.0), _moved(b, change_b, 1.0)
    rotation = rotation_by(angle, series.density, all_below(magnitude(angle), max_angle))
    return rotate(a[0], a[1], rotation), rotate(b[0], b[1], rotation)


@inlined
def damped_step(
    psi: Array, potential: Array, local: LocalCoefficients, series: FlowSeries, bath: BathTables
) -> None:
    """Take `damped_flow` in place, on a field that is laid out as in `kernels`."""
    constants, mu_angle, trap_time = flow_constants(local, bath), local.mu_angle, local.trap_time
    for i in range(0, len(psi) // 2, reals_per_load(psi)):
        offset = zeros(psi) + mu_angle
        if len(potential):
            offset = offset - load(potential, i)[0] * trap_time
        a, b = damped_flow(load_first(psi, i), load_second(psi, i), offset, constants, series)
        store_first(psi, i, a)
        store_second(psi, i, b)
