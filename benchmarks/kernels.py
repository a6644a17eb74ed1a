"""Where a fused step's time goes: each kernel alone, over a whole plain step with its samples.

The last rows give a step's share of the core's peak in slices of a few milliseconds. A virtual core
can be one thread of two, and then only the fastest slices have had the whole core.
"""

from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.engines import uniform_gas
from benchmarks.peak import operations_per_unit_time, peak_rate
from benchmarks.tools import header, processor_seconds, ratio, rounds, row
from mpifvd import Simulation
from mpifvd.solver.bath import add_noise, damped_step
from mpifvd.solver.kernels import linear_step, local_step, measure
from mpifvd.solver.noise import draw_normals
from mpifvd.solver.passes import sweep

KERNELS = (
    "Transforms, there and back",
    "Local substep",
    "Samples",
    "A bath's local substep",
    "A bath's normals",
    "Adding them, and its kinetic flow",
)
SLICES = {"Share of the peak, median slice": 50, "The same, 99th percentile": 99}
STEPS_PER_SAMPLE = 16


@numba.njit
def _repeat(kernel: int, steps: int, setup: Any, bath: Any) -> float:
    (psi, psi_k, _), tables, total = setup.buffers, setup.tables, 0.0
    kinetic_k, local = tables.kinetic_k[-1], tables.local[0, -1]
    mixing = tables.mixing[0, -1, 0], tables.mixing[0, -1, 1]
    for step in range(steps):
        if kernel == 0:
            sweep(psi, psi, setup.transforms, True, True, kinetic_k, mixing)
        elif kernel == 1:
            local_step(psi, tables.potential, local, setup.series)
        elif kernel == 2 and step % STEPS_PER_SAMPLE == 0:
            sweep(psi, psi_k, setup.transforms, False, True, kinetic_k, mixing)
            total += measure(psi, setup.sites, False, 0.0)[0]
        elif kernel == 3:
            damped_step(psi, tables.potential, local, setup.series, bath)
        elif kernel == 4:
            draw_normals(bath.normals, bath.modes, bath.key, step, 0)
        elif kernel == 5:
            linear_step(psi_k, psi_k, kinetic_k, (0.0, 0.0))
            add_noise(psi_k, bath, 1.0)
            add_noise(psi_k, bath, 1.0)
    return total


def shares(sites: list[int]) -> list[str]:
    settings = uniform_gas(sites, duration=1, dt=1 / 32 if len(sites) == 3 else 1 / 16)
    settings |= {"evolution.engine": "fused"}
    plain = Simulation(settings | {"initial.temperature": 0.3})
    bath = Simulation(plain.parameters, {"bath.damping": 0.03})._stepper._setup.bath
    start, steps = plain.draw(), 2**22 // plain.case.lattice.size

    def cost(kernel: int) -> float:
        plain.load(start)
        plain.run_to(STEPS_PER_SAMPLE)  # A sample leaves the field in the kernels' buffer.
        if kernel < 0:
            return processor_seconds(partial(plain.run_to, plain.cycle + steps))
        return processor_seconds(partial(_repeat, kernel, steps, plain._stepper._setup, bath))

    cost(0)
    timers = {name: partial(cost, kernel) for kernel, name in enumerate(("step", *KERNELS), -1)}
    costs = rounds(15, **timers)
    plain.load(start)
    rate, cycles, speeds, peaks = peak_rate("float32"), max(steps // 4, STEPS_PER_SAMPLE), [], []
    work = operations_per_unit_time(settings) * settings["evolution.dt"] * cycles
    for _ in range(1000):
        speeds.append(work / processor_seconds(partial(plain.run_to, plain.cycle + cycles)))
        peaks.append(rate())
    kernels = [ratio(costs[name], costs["step"]).value for name in KERNELS]
    of_peak = [np.percentile(speeds, q) / np.percentile(peaks, q) for q in SLICES.values()]
    return [f"{share:.2f}" for share in (*kernels, *of_peak)]


def main() -> None:
    header("kernel", "1024 sites", "256² sites", "1024 × 16 × 16")
    columns = map(shares, ([1024], [256, 256], [1024, 16, 16]))
    for cells in zip((*KERNELS, *SLICES), *columns, strict=True):
        row(*cells)


if __name__ == "__main__":
    main()
