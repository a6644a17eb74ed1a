"""The uniform part of the relative phase at each sample."""

from mpifvd.physics.case import Case
from mpifvd.physics.observables import mean_phase
from mpifvd.simulation import axes
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Output


def observer(case: Case) -> Observer:
    stride = case.schedule.cycles_per_sample
    phase = Output(
        "mean_phase/phase",
        rows=case.jobs,
        axes=(axes.frames(case, "mean_phase/time", stride),),
        dtype="float32",
        unit="rad",
        meaning="argument of the volume average of -psi1 psi2*, "
        "which oscillates at the field's mass",
    )
    return Observer(stride, [phase], lambda simulation: [mean_phase(simulation.field)])
