"""The time loop, compiled whole, so that no Python bytecode runs between two samples."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from mpifvd.arrays import Array
from mpifvd.solver.gradient import Stencil, gradient_step
from mpifvd.solver.kernels import linear_step, local_step, measure, rescale
from mpifvd.solver.program import Span
from mpifvd.solver.quarters import cut, join
from mpifvd.solver.turns import Series, compiled

Tables = tuple[Array, Array, Array, Array, Array]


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
def _sweep(
    span: Span,
    buffers: tuple[Array, Array, Array],
    transforms: tuple[int, int],
    tables: Tables,
    series: tuple[Series, Series],
    stencil: Stencil | None,
    twiddles: Array | None,
) -> None:
    """Take these stages from `source_k` into `target_k`. Stage −1 and the last use `psi` instead.

    Numba does not compile the branch of an argument that is None.
    """
    psi, source_k, target_k = buffers
    forward, backward = transforms
    kinetic_k, kinetic_index, mixing, local, potential = tables
    for stage in range(span[0], span[1]):
        if stage >= 0:
            turn = (mixing[stage, 0], mixing[stage, 1])
            linear_step(source_k, target_k, kinetic_k[kinetic_index[stage]], turn)
            source_k = target_k
            call(backward)
            if twiddles is not None:
                join(psi, twiddles)
            if stage == len(local):
                break
            if stencil is not None and local[stage, 9] != 0:
                gradient_step(psi, potential, local[stage], series, stencil)
            else:
                local_step(psi, potential, local[stage], series)
        if twiddles is not None:
            cut(psi, twiddles)
        call(forward)


def evolve(
    buffers: tuple[Array, Array, Array],
    transforms: tuple[tuple[int, int], tuple[int, int]],
    tables: Tables,
    series: tuple[Series, Series],
    stencil: Stencil | None,
    twiddles: Array | None,
    sites: int,
    spans: tuple[Span, Span, Span],
    cycles_per_impulse: int,
    cycle: int,
    last_cycle: int,
    cycles_per_sample: int,
    trace: Array,
    stop_above: float,
    atoms: float,
    show: bool,
) -> int:
    """Run from `cycle` to `last_cycle`, filling `trace`, and return the cycle reached.

    The loop ends early at a sample above `stop_above`, or one that is not finite. Between
    cycles `psi_k` lacks the program's closing, which for most schemes is one linear substep. A
    sample takes the closing on a copy, and so leaves the trajectory as it was. `psi` is the true
    field after a sample, or at the end if `show`. If `atoms` is not 0, each sample restores Σ|ψ|²
    to it.
    """
    psi, psi_k, _ = buffers
    stages, impulse, closing = spans
    in_place = (psi, psi_k, psi_k)
    while cycle < last_cycle:
        # An impulse falls in the middle of the cycles that it stands for.
        if cycles_per_impulse and cycle % cycles_per_impulse == cycles_per_impulse // 2:
            _sweep(impulse, in_place, transforms[0], tables, series, stencil, twiddles)
        _sweep(stages, in_place, transforms[0], tables, series, stencil, twiddles)
        cycle += 1
        sampled = cycle % cycles_per_sample == 0
        if sampled:
            _sweep(closing, buffers, transforms[1], tables, series, stencil, twiddles)
            sample = cycle // cycles_per_sample
            cosine, found = measure(psi, sites, len(tables[4]) > 0)
            trace[sample] = cosine if math.isfinite(found) else math.nan
            if not trace[sample] <= stop_above:
                break
            if atoms > 0:
                rescale(psi_k, math.sqrt(atoms / found) - 1)
    if show:
        _sweep(closing, buffers, transforms[1], tables, series, stencil, twiddles)
    return cycle
