"""The time loop, compiled whole, so that no Python bytecode runs between two samples."""

import math
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic

from mpifvd.arrays import Array
from mpifvd.solver.bath import BathTables, add_noise, damped_step
from mpifvd.solver.gradient import Stencil, gradient_step
from mpifvd.solver.kernels import linear_step, local_step, measure, rescale
from mpifvd.solver.noise import draw_normals
from mpifvd.solver.program import FlowSeries, Span
from mpifvd.solver.radix4 import backward_passes, forward_passes
from mpifvd.solver.rotations import compiled

NEVER = 2**62
"""This many cycles is an interval that no run reaches."""


class Transforms(NamedTuple):
    """The addresses of the `execute` methods of two pyFFTW plans."""

    forward: int
    backward: int


class Tables(NamedTuple):
    """A `Program` on one lattice, in the run's precision."""

    kinetic_k: Array
    """Each row is the kinetic phase exp(−ik²τ/2)/sites for one of the distinct lengths τ."""
    kinetic_index: Array
    """Each stage takes this row of `kinetic_k`."""
    mixing: Array
    """Each stage has a row (cos R − 1, sin R), where R is its mixing angle."""
    local: Array
    """Each stage has a record with the fields of `LocalCoefficients`."""
    potential: Array
    """The trap's V is laid out as the real part of one species. It is empty with no trap."""


class Setup(NamedTuple):
    """What stays the same from one call of `evolve` to the next."""

    buffers: tuple[Array, Array, Array]
    """These are ψ, its modes ψ_k, and a copy of the modes for samples, all flat and real."""
    transforms: Transforms
    """These go between ψ and ψ_k."""
    copy_transforms: Transforms
    """These go between ψ and the copy."""
    tables: Tables
    series: FlowSeries
    stencil: Stencil | None
    """Only the gradient schemes have one."""
    twiddles: Array | None
    """Only a line that takes radix-4 passes has these."""
    sites: int
    impulse: Span
    closing: Span
    bath: BathTables | None = None


class Request(NamedTuple):
    """What one call of `evolve` is to do."""

    stages: Span
    """Each cycle takes these stages."""
    first_cycle: int
    last_cycle: int
    trace: Array
    """Sample s puts its ⟨cos⟩ in element s."""
    cycles_per_sample: int = NEVER
    cycles_per_impulse: int = 0
    """With 0 there are no impulses."""
    stop_above: float = math.inf
    """The loop ends early at a sample above this, or at one that is not finite."""
    atoms: float = 0.0
    """Each sample restores Σ|ψ|² to this, unless it is 0."""
    close: bool = False
    """Whether to take the closing at the end, so that ψ is the true field."""


def _call(_: Any, address: Any) -> Any:
    """Call the Python object at `address`, here a pyFFTW plan's `execute`, with no arguments.

    pyFFTW exports no C entry point, and Numba's object mode costs more than a transform. The
    caller holds the GIL and keeps the object alive.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        function = builder.inttoptr(values[0], python.pyobj)
        result = python.call_function_objargs(function, [])
        with builder.if_then(builder.icmp_unsigned("==", result, result.type(None)), likely=False):
            context.call_conv.return_exc(builder)
        python.decref(result)
        return context.get_dummy_value()

    return types.none(types.intp), generate


call = intrinsic(_call)


@compiled
def _take_stages(
    span: Span,
    buffers: tuple[Array, Array, Array],
    transforms: Transforms,
    tables: Tables,
    series: FlowSeries,
    stencil: Stencil | None,
    twiddles: Array | None,
) -> None:
    """Take the stages of `span`, from the modes `source_k` into the modes `target_k`.

    Stage −1 starts from `psi` instead, and the program's last stage ends in `psi`. `stencil` and
    `twiddles` are arguments because Numba leaves out the branch of an argument that is None.
    """
    psi, source_k, target_k = buffers
    kinetic_k, kinetic_index, mixing, local, potential = tables
    start, stop = span
    for stage in range(start, stop):
        if stage >= 0:
            rotation = (mixing[stage, 0], mixing[stage, 1])
            linear_step(source_k, target_k, kinetic_k[kinetic_index[stage]], rotation)
            source_k = target_k
            call(transforms.backward)
            if twiddles is not None:
                backward_passes(psi, twiddles)
            if stage == len(local):
                break
            coefficients = local[stage]
            if stencil is not None and coefficients.gradient != 0:
                gradient_step(psi, potential, coefficients, series, stencil)
            else:
                local_step(psi, potential, coefficients, series)
        if twiddles is not None:
            forward_passes(psi, twiddles)
        call(transforms.forward)


@compiled
def _take_bath_step(
    cycle: int, stage: int, setup: Setup, bath: BathTables | None, twiddles: Array | None
) -> None:
    """Take the one stage of a cycle in a bath, in place. `solver.bath` explains it."""
    if bath is not None:
        (psi, psi_k, _), tables = setup.buffers, setup.tables
        draw_normals(bath.normals, bath.key, cycle, bath.halvings)
        linear_step(psi_k, psi_k, tables.kinetic_k[tables.kinetic_index[stage]], (0.0, 0.0))
        add_noise(psi_k, bath, 1.0)
        call(setup.transforms.backward)
        if twiddles is not None:
            backward_passes(psi, twiddles)
        damped_step(psi, tables.potential, tables.local[stage], setup.series, bath)
        if twiddles is not None:
            forward_passes(psi, twiddles)
        call(setup.transforms.forward)
        add_noise(psi_k, bath, float(setup.sites))


def evolve(setup: Setup, request: Request) -> int:
    """Run the cycles of the request, filling its trace, and return the cycle reached.

    Between cycles ψ_k lacks the program's closing, which for most schemes is one linear substep.
    A sample takes the closing on a copy, and so leaves the trajectory as it was. ψ is the true
    field after a sample, and at the end if `request.close` is set.
    """
    buffers, transforms, copy_transforms = setup.buffers, setup.transforms, setup.copy_transforms
    tables, series, stencil, twiddles = setup.tables, setup.series, setup.stencil, setup.twiddles
    psi, psi_k, _ = buffers
    in_place = (psi, psi_k, psi_k)
    cycle, trace = request.first_cycle, request.trace
    cycles_per_impulse = request.cycles_per_impulse
    while cycle < request.last_cycle:
        # An impulse falls in the middle of the cycles that it stands for.
        if cycles_per_impulse and cycle % cycles_per_impulse == cycles_per_impulse // 2:
            _take_stages(setup.impulse, in_place, transforms, tables, series, stencil, twiddles)
        if setup.bath is not None and request.stages[0] >= 0:  # The opening starts at stage −1.
            _take_bath_step(cycle, request.stages[0], setup, setup.bath, twiddles)
        else:
            _take_stages(request.stages, in_place, transforms, tables, series, stencil, twiddles)
        cycle += 1
        if cycle % request.cycles_per_sample == 0:
            _take_stages(setup.closing, buffers, copy_transforms, tables, series, stencil, twiddles)
            sample = cycle // request.cycles_per_sample
            trapped = len(tables.potential) > 0
            cosine, atoms = measure(psi, setup.sites, weighted=trapped)
            trace[sample] = cosine if math.isfinite(atoms) else math.nan
            if not trace[sample] <= request.stop_above:
                break
            if request.atoms > 0:
                rescale(psi_k, math.sqrt(request.atoms / atoms) - 1)
    if request.close:
        _take_stages(setup.closing, buffers, copy_transforms, tables, series, stencil, twiddles)
    return cycle
