"""Whole fields of each ensemble's first trajectories."""

from mpifvd.physics.case import Case
from mpifvd.simulation import axes
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Output


def observer(case: Case) -> Observer:
    options = case.parameters.output
    stride = axes.stride(case, options.snapshot_interval, "snapshot_interval")
    field = (axes.species("snapshots"), *axes.space(case, "snapshots"))
    psi = Output(
        "snapshots/psi",
        rows=min(options.snapshots, case.jobs),
        axes=(axes.frames(case, "snapshots/frame_time", stride), *field),
        dtype=case.stepping.complex_type,
        unit="sqrt(n)",
        meaning="the two fields; the false vacuum is (1, -1); NaN after an early stop",
    )
    return Observer(stride, [psi], lambda simulation: [simulation.field])
