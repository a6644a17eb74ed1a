"""The Klein-Gordon energy and momentum of the relative phase at each sample."""

from mpifvd.physics.observables import klein_gordon_charges
from mpifvd.simulation.observer import Observer, Recording
from mpifvd.simulation.outputs import Axis, Output


def observer(recording: Recording) -> Observer:
    stride = recording.schedule.cycles_per_sample
    time = recording.frames("charges/time", stride)

    def charge(name: str, *axes: Axis, remark: str = "") -> Output:
        return Output(
            f"charges/{name}",
            rows=recording.trajectories,
            axes=(time, *axes),
            dtype="float64",
            unit="phi0^2 xi^(d-2)",
            meaning=f"Klein-Gordon {name} of the relative phase{remark}",
        )

    outputs = [
        charge("energy", remark=", above the false vacuum's"),
        charge("momentum", recording.directions("charges")),
    ]
    return Observer(
        stride,
        outputs,
        lambda simulation: klein_gordon_charges(
            simulation.field, recording.lattice, simulation.system
        ),
    )
