"""Whole fields of each ensemble's first trajectories."""

import numpy as np

from mpifvd.simulation.observer import Observer, Recording
from mpifvd.simulation.outputs import Axis, Output


def observer(recording: Recording) -> Observer:
    lattice, options = recording.lattice, recording.options
    stride = recording.stride(options["snapshot_interval"], "snapshot_interval")
    space = [
        Axis(f"snapshots/{name}", length / sites * np.arange(sites) - length / 2, "xi", "position")
        for name, length, sites in zip("xy", lattice.lengths, lattice.sites, strict=False)
    ]
    species = Axis.of_indices("snapshots/species", 2, "which condensate", first=1)
    psi = Output(
        "snapshots/psi",
        rows=min(options["snapshots"], recording.trajectories),
        axes=(recording.frames("snapshots/frame_time", stride), species, *space),
        dtype=recording.stepping.complex_type,
        unit="sqrt(n)",
        meaning="the two fields; the false vacuum is (1, -1); NaN after an early stop",
    )
    return Observer(stride, [psi], lambda simulation: [simulation.field])
