"""Check the fused engine against plain NumPy, on whatever processor runs this script.

It needs only NumPy, SciPy, Numba and pyFFTW, so that it can run under an emulator.
"""

import sys

import numpy as np
from reference import averaged_strang

from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.solver.simd import target
from mpifvd.solver.stepper import Stepper

STEPS, DT = 4, 1 / 8


def largest_error(sites, axis, precision):
    """Lay a line's field and trap along one axis, and return the error in units of rounding."""
    random, count = np.random.default_rng(sites), sites[axis]
    line = 1 + 0.3 * random.standard_normal((2, 2 * count)).view(complex)
    potential = random.random(count)
    options = {"potential": potential, "gradient": True}
    expected = averaged_strang(line, count, DT, STEPS, **options)

    def laid_out(values):
        others = [i - len(sites) for i in range(len(sites)) if i != axis]
        return np.expand_dims(values, others) * np.ones(sites)

    stepping = Stepping("averaged", "gradient", precision, DT, engine="fused")
    stepper = Stepper(Lattice(sites, sites), System(), stepping, laid_out(potential))
    stepper.load(laid_out(line))
    error = np.abs(stepper.advance(STEPS) - laid_out(expected)).max()
    return error / np.finfo(stepping.real_type).eps


if __name__ == "__main__":
    print(*target()[:2])
    for precision in sys.argv[1:]:
        for sites in [(8,), (1024,), (6144,), (96, 128), (16, 6, 32)]:
            for axis in range(len(sites)):
                error = largest_error(sites, axis, precision)
                print(precision, sites, axis, f"{error:.0f}", flush=True)
                assert error < 20 * STEPS
