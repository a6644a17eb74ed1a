"""What the result file keeps of a trap, so that it can be understood without its inputs."""

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.physics.case import Case
from mpifvd.physics.lattice import positions
from mpifvd.physics.trap import LowModes, mostly_relative
from mpifvd.simulation.outputs import Axis
from mpifvd.store.layout import Constant

_SHAPES_KEPT = 3
_INDEX = "index of the mode, from the lowest"


def trap_record(case: Case) -> list[Constant]:
    """The potential, the cloud and its modes; nothing on a ring."""
    cloud, lattice, modes = case.cloud, case.lattice, case.modes
    if cloud is None:
        return []
    space = [
        Axis(f"trap/{name}", x, "xi", "position")
        for name, x in zip("xyz", positions(lattice), strict=False)
    ]
    species = Axis.of_indices("trap/species", 2, "species", first=1)
    meaning = "f of the stationary background psi = (f_1, -f_2); the densities are f^2"
    record = [
        Constant("trap/potential", cloud.potential, tuple(space), "gn", "external potential"),
        Constant("trap/background", cloud.background, (species, *space), "sqrt(n)", meaning),
    ]
    if modes is None:
        return record
    if isinstance(modes, LowModes):
        moving = modes.frequency > 0
        frequency, relative = modes.frequency[moving], modes.is_relative[moving]
        return record + [
            _frequencies(kind, frequency[chosen], f"{kind} mode among the trap's lowest")
            for kind, chosen in (("total", ~relative), ("relative", relative))
            if chosen.any()
        ]
    relative = mostly_relative(modes.basis, case.system.in_phase)
    parts = np.split(modes.u_plus_v / np.sqrt(lattice.spacings[0]), 2)
    total_part, relative_part = parts[::-1] if case.system.in_phase else parts
    for kind, chosen, part in (
        ("total", ~relative, total_part),
        ("relative", relative, relative_part),
    ):
        if chosen.any():
            record += _family(kind, modes.frequency[chosen], part[:, chosen].T, *space)
    return record


def _frequencies(kind: str, frequency: Reals, which: str) -> Constant:
    axis = Axis.of_indices(f"trap/{kind}/mode", len(frequency), _INDEX)
    meaning = f"angular frequency of each {which}"
    return Constant(f"trap/{kind}/frequency", frequency, (axis,), "c/xi", meaning)


def _family(kind: str, frequency: Reals, shapes: Reals, x: Axis) -> list[Constant]:
    """The record of the total or the relative modes, which come in order of frequency."""
    lowest = shapes[:_SHAPES_KEPT]
    peaks = lowest[np.arange(len(lowest)), np.argmax(np.abs(lowest), axis=1)]
    kept = Axis.of_indices(f"trap/{kind}/lowest", len(lowest), _INDEX)
    return [
        _frequencies(kind, frequency, f"{kind} mode below the cutoff"),
        Constant(
            f"trap/{kind}/shape", lowest * np.sign(peaks)[:, None], (kept, x), "xi^(-1/2)",
            f"u + v of the lowest {kind} modes: their phase times the background",
        ),
    ]  # fmt: skip
