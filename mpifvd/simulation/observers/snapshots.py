"""Whole fields of each ensemble's first trajectories."""

from mpifvd.simulation.observer import Observer, Recording
from mpifvd.simulation.outputs import Output


def observer(recording: Recording) -> Observer:
    options = recording.options
    stride = recording.stride(options["snapshot_interval"], "snapshot_interval")
    field = (recording.species("snapshots"), *recording.space("snapshots"))
    psi = Output(
        "snapshots/psi",
        rows=min(options["snapshots"], recording.trajectories),
        axes=(recording.frames("snapshots/frame_time", stride), *field),
        dtype=recording.stepping.complex_type,
        unit="sqrt(n)",
        meaning="the two fields; the false vacuum is (1, -1); NaN after an early stop",
    )
    return Observer(stride, [psi], lambda simulation: [simulation.field])
