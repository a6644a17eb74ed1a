"""The time loop, compiled whole, so that no Python bytecode runs between two samples."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from mpifvd.arrays import Array
from mpifvd.solver.kernels import Series, linear_step, local_step, measure, rescale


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


def evolve(
    buffers: tuple[Array, Array, Array],
    transforms: tuple[int, int, int],
    program: tuple[Array, Array, Array, Array, Array],
    series: tuple[Series, Series],
    sites: int,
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
    cycles `psi_k` lacks the last linear substep, which merges with the next cycle's first. A
    sample takes that substep on a copy: it costs one inverse transform and leaves the
    trajectory as it was. `psi` is the true field after a sample, or at the end if `show`.
    If `atoms` is not 0, each sample restores Σ|ψ|² to it.
    """
    psi, psi_k, copy_k = buffers
    forward, backward, backward_copy = transforms
    kinetic_k, kinetic_index, mixing, local, potential = program
    closing = len(local)
    while cycle < last_cycle:
        for stage in range(closing):
            turn = (mixing[stage, 0], mixing[stage, 1])
            linear_step(psi_k, psi_k, kinetic_k[kinetic_index[stage]], turn)
            call(backward)
            local_step(psi, potential, local[stage], series)
            call(forward)
        cycle += 1
        sampled = cycle % cycles_per_sample == 0
        if sampled or (show and cycle == last_cycle):
            turn = (mixing[closing, 0], mixing[closing, 1])
            linear_step(psi_k, copy_k, kinetic_k[kinetic_index[closing]], turn)
            call(backward_copy)
        if sampled:
            sample = cycle // cycles_per_sample
            cosine, found = measure(psi, sites, len(potential) > 0)
            trace[sample] = cosine if math.isfinite(found) else math.nan
            if not trace[sample] <= stop_above:
                break
            if atoms > 0:
                rescale(psi_k, math.sqrt(atoms / found) - 1)
    return cycle
