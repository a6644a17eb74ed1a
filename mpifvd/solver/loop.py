"""The time loop, compiled whole, so that no Python bytecode runs between two samples."""

import math
from typing import Any, NamedTuple

from numba.extending import overload

from mpifvd.arrays import Array
from mpifvd.solver import fftw_engine, fused_engine
from mpifvd.solver.bath import BathTables, add_noise, damped_step
from mpifvd.solver.gradient import Stencil, gradient_step
from mpifvd.solver.kernels import linear_step, local_step, measure, rescale
from mpifvd.solver.noise import draw_normals
from mpifvd.solver.passes import Passes
from mpifvd.solver.program import FlowSeries, Span
from mpifvd.solver.rotations import OPTIONS, Pair, compiled, inlined
from mpifvd.solver.timetable import NEVER


class Tables(NamedTuple):
    """A `Program` on one lattice, in the run's precision."""

    kinetic_k: Array
    """Each row is the kinetic phase exp(−ik²τ/2)/sites for one of the distinct lengths τ."""
    kinetic_index: Array
    """Each stage takes this row of `kinetic_k`."""
    mixing: Array
    """This and `local` are those of a `timetable.Piece`, with a row for each cycle."""
    local: Array
    potential: Array
    """The trap's V is laid out as the real part of one species. It is empty with no trap."""


class Setup(NamedTuple):
    """What stays the same from one call of `evolve` to the next."""

    buffers: tuple[Array, Array, Array]
    """These are ψ, its modes ψ_k, and a copy of the modes for samples, all flat and real."""
    transforms: fftw_engine.Plans | Passes
    """These go between ψ and ψ_k."""
    copy_transforms: fftw_engine.Plans | Passes
    """These go between ψ and the copy."""
    tables: Tables
    series: FlowSeries
    stencil: Stencil | None
    """Only the gradient schemes have one."""
    sites: int
    impulse: Span
    closing: Span
    bath: BathTables | None = None
    sign: float = 0.0
    """Samples are of the magnetisation times this, or of ⟨cos⟩ if it is 0."""


class Request(NamedTuple):
    """What one call of `evolve` is to do."""

    stages: Span
    """Each cycle takes these stages."""
    first_cycle: int
    last_cycle: int
    trace: Array
    """Sample s puts its order parameter in element s."""
    first_row: int = 0
    """The first cycle takes this row of the tables, and each later one the next, if any."""
    cycles_per_sample: int = NEVER
    cycles_per_impulse: int = 0
    """With 0 there are no impulses."""
    stop_above: float = math.inf
    """The loop ends early at a sample above this, or at one that is not finite."""
    atoms: float = 0.0
    """Each sample restores Σ|ψ|² to this, unless it is 0."""
    opening: bool = False
    """Whether the stages are the program's opening, which starts from ψ."""
    close: bool = False
    """Whether to take the closing at the end, so that ψ is the true field."""


def transform(
    transforms: Any, buffers: Any, forward: bool, backward: bool, kinetic_k: Array, mixing: Pair
) -> None:
    """Go from ψ to its modes if `forward`, and from the modes to ψ if `backward`.

    This is all that differs between the engines, and a call goes to the one whose `transforms` it
    is given. The `buffers` are ψ, `source_k` and `target_k`. Going only forward fills `target_k`,
    and going only backward starts from `source_k`. ψ and `target_k` may otherwise be spoilt.

    Before they go backward the modes take `kernels.linear_step`, unless `kinetic_k` is empty.
    """
    raise NotImplementedError("only compiled code can call this")


def _engines_transform(
    transforms: Any, buffers: Any, forward: bool, backward: bool, kinetic_k: Array, mixing: Pair
) -> Any:
    return (fused_engine if transforms.instance_class is Passes else fftw_engine).transform


overload(transform, jit_options=OPTIONS)(_engines_transform)


@inlined
def _plain_transform(setup: Setup, buffers: Any, forward: bool) -> None:
    """Go from ψ to ψ_k, or else back."""
    tables = setup.tables
    unused = (tables.mixing[0, 0, 0], tables.mixing[0, 0, 1])
    transform(setup.transforms, buffers, forward, not forward, tables.kinetic_k[0][:0], unused)


@compiled
def _take_stages(
    span: Span,
    rows: Span,
    at_sites: bool,
    buffers: tuple[Array, Array, Array],
    transforms: Any,
    tables: Tables,
    series: FlowSeries,
    stencil: Stencil | None,
) -> None:
    """Take the stages of `span` for each of the `rows`. Past the tables' end, the last row repeats.

    They end in ψ, and start from it if `at_sites`, or else from the modes. A call has so many
    arguments that it would slow a short line, so one call takes many cycles.
    `stencil` is an argument because Numba leaves out the branch of an argument that is None.
    """
    psi = buffers[0]
    kinetic_k, kinetic_index, potential = tables.kinetic_k, tables.kinetic_index, tables.potential
    for row in range(*rows):
        held = min(row, len(tables.local) - 1)
        mixing, local = tables.mixing[held], tables.local[held]
        for stage in range(*span):
            rotation = mixing[stage, 0], mixing[stage, 1]
            transform(
                transforms, buffers, at_sites, True, kinetic_k[kinetic_index[stage]], rotation
            )
            at_sites = True
            if stage == len(local):
                break
            coefficients = local[stage]
            if stencil is not None and coefficients.gradient != 0:
                gradient_step(psi, potential, coefficients, series, stencil)
            else:
                local_step(psi, potential, coefficients, series)


@compiled
def _take_bath_steps(
    cycle: int, rows: Span, stage: int, setup: Setup, bath: BathTables | None
) -> None:
    """Take a step in a bath for each of the `rows`, from ψ_k to ψ_k. `solver.bath` explains it."""
    if bath is not None:
        (psi, psi_k, _), tables = bath.buffers, setup.tables
        for row in range(*rows):
            local = tables.local[min(row, len(tables.local) - 1), stage]
            draw_normals(bath.normals, bath.modes, bath.key, cycle + row - rows[0], bath.halvings)
            linear_step(psi_k, psi_k, tables.kinetic_k[tables.kinetic_index[stage]], (0.0, 0.0))
            add_noise(psi_k, bath, 1.0)
            _plain_transform(setup, bath.buffers, forward=False)
            damped_step(psi, tables.potential, local, setup.series, bath)
            _plain_transform(setup, bath.buffers, forward=True)
            add_noise(psi_k, bath, float(setup.sites))


def evolve(setup: Setup, request: Request) -> int:
    """Run the cycles of the request, filling its trace, and return the cycle reached.

    Between calls the state is ψ_k, which lacks the program's closing. For most schemes that is one
    linear substep. Between cycles it stays `at_sites`, in ψ, so that an engine can take the two
    transforms of a linear substep together. Where it is held changes none of its bits.

    A sample takes the closing on a copy, and so leaves the trajectory as it was. ψ is the true
    field after a sample, and at the end if `request.close` is set.
    """
    buffers, transforms, copy_transforms = setup.buffers, setup.transforms, setup.copy_transforms
    tables, series, stencil = setup.tables, setup.series, setup.stencil
    psi, psi_k, _ = buffers
    in_place = (psi, psi_k, psi_k)
    cycle, trace, at_sites = request.first_cycle, request.trace, request.opening
    cycles_per_impulse = request.cycles_per_impulse
    rows = request.first_row, request.first_row + 1
    while cycle < request.last_cycle:
        to_sample = request.cycles_per_sample - cycle % request.cycles_per_sample
        count = 1 if cycles_per_impulse else min(to_sample, request.last_cycle - cycle)
        row = request.first_row + cycle - request.first_cycle
        rows = row, row + count
        # An impulse falls in the middle of the cycles that it stands for.
        if cycles_per_impulse and cycle % cycles_per_impulse == cycles_per_impulse // 2:
            _take_stages(
                setup.impulse, rows, at_sites, in_place, transforms, tables, series, stencil
            )
            at_sites = True
        if setup.bath is not None and not request.opening:
            _take_bath_steps(cycle, rows, request.stages[0], setup, setup.bath)
        else:
            _take_stages(
                request.stages, rows, at_sites, in_place, transforms, tables, series, stencil
            )
            at_sites = True
        cycle, rows = cycle + count, (rows[1] - 1, rows[1])
        sampling = cycle % request.cycles_per_sample == 0
        if at_sites and (sampling or cycle == request.last_cycle):
            _plain_transform(setup, in_place, forward=at_sites)
            at_sites = False
        if sampling:
            _take_stages(
                setup.closing, rows, at_sites, buffers, copy_transforms, tables, series, stencil
            )
            sample = cycle // request.cycles_per_sample
            trapped = len(tables.potential) > 0
            order, atoms = measure(psi, setup.sites, trapped, setup.sign)
            trace[sample] = order if math.isfinite(atoms) else math.nan
            if not trace[sample] <= request.stop_above:
                break
            if request.atoms > 0:
                rescale(psi_k, math.sqrt(request.atoms / atoms) - 1)
    if request.close:
        _take_stages(
            setup.closing, rows, at_sites, buffers, copy_transforms, tables, series, stencil
        )
    return cycle
