"""The Klein-Gordon energy and momentum of the relative phase at each sample."""

from mpifvd.physics.case import Case
from mpifvd.physics.klein_gordon import require_antiphase
from mpifvd.physics.observables import klein_gordon_charges
from mpifvd.simulation import axes
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Axis, Output


def observer(case: Case) -> Observer:
    require_antiphase(case.system, "output.charges")
    stride = case.schedule.cycles_per_sample
    time = axes.frames(case, "charges/time", stride)

    def charge(name: str, *along: Axis, remark: str = "") -> Output:
        return Output(
            f"charges/{name}",
            rows=case.jobs,
            axes=(time, *along),
            dtype="float64",
            unit="phi0^2 xi^(d-2)",
            meaning=f"Klein-Gordon {name} of the relative phase{remark}",
        )

    outputs = [
        charge("energy", remark=", above the false vacuum's"),
        charge("momentum", axes.directions(case, "charges")),
    ]
    return Observer(
        stride,
        outputs,
        lambda simulation: klein_gordon_charges(simulation.field, case.lattice, simulation.system),
    )
