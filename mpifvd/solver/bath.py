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
    narrowed,
    read,
    reals_per_load,
    reorder,
    store_first,
    store_second,
    widened,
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
    """The `narrowed` vectors of ψ_k that hold any of the bath's modes start at these indices."""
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
    run, real, layout = workspace.run, stepping.real_type, type(workspace.buffers[0])
    vectors, ranks = np.unique(places // run, return_inverse=True)
    slots, size = ranks * run + places % run, len(vectors) * run
    size += -size % workspace.lanes  # The normals are drawn in whole vectors.
    modes, inside = np.zeros(size, np.uint32), aligned_zeros(size, real).view(layout)
    modes[slots], inside[slots] = np.arange(len(places)), 1
    variance = bath.damping * bath.temperature_per_nbar * stepping.dt / lattice.volume
    return BathTables(
        damping=bath.damping,
        half_noise=math.sqrt(variance) / 2,
        halvings=stepping.halvings,
        key=np.zeros(KEY_WORDS, np.uint32),
        buffers=workspace.bath_buffers,
        starts=2 * run * vectors,
        modes=modes,
        inside=inside,
        normals=aligned_zeros((2 if stepping.halvings else 1, 4, size), real).view(layout),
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
    size, field, normals = bath.half_noise * scale, narrowed(psi_k), bath.normals[0]
    for vector, i in enumerate(bath.starts):
        at = vector * (reals_per_load(field) // 2)
        inside = reorder(field, read(narrowed(bath.inside), at))
        a, b = load_first(field, i), load_second(field, i)
        kick_a = _kick(field, normals[0], at, size), _kick(field, normals[1], at, size)
        kick_b = _kick(field, normals[2], at, size), _kick(field, normals[3], at, size)
        store_first(field, i, _moved(a, kick_a, inside))
        store_second(field, i, _moved(b, kick_b, inside))


@inlined
def _kick(field: Array, normals: Array, at: int, size: float) -> Any:
    return reorder(field, read(narrowed(normals), at) * size)


@inlined
def _change(a: Pair, b: Pair, offset: Any, constants: Any) -> tuple[Pair, Pair, Any]:
    """Return dt times the rates of change of χ₁, χ₂ and θ, which `damped_flow` defines."""
    mean, half_difference, kappa, detuning, mixing, damping = constants
    n1, n2 = density(a), density(b)
    common = offset + n1 * mean[0] + n2 * mean[1]
    z = detuning + n1 * half_difference[0] + n2 * half_difference[1]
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
    g11, g22, g12 = local.g11, local.g22, local.g12
    mean, half_difference = ((g11 + g12) / 2, (g12 + g22) / 2), ((g11 - g12) / 2, (g12 - g22) / 2)
    detuning, mixing = local.detuning_angle, local.coupling_angle
    couplings = mean, half_difference, kappa, detuning, mixing, bath.damping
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
    field, heights = widened(psi), widened(potential)
    for i in range(0, len(field) // 2, reals_per_load(field)):
        offset = zeros(field) + mu_angle
        if len(heights):
            offset = offset - load(heights, i)[0] * trap_time
        a, b = damped_flow(load_first(field, i), load_second(field, i), offset, constants, series)
        store_first(field, i, a)
        store_second(field, i, b)
