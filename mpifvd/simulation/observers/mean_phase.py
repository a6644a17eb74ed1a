"""The uniform part of the relative phase at each sample."""

from mpifvd.physics.case import Case
from mpifvd.physics.observables import mean_phase
from mpifvd.simulation import axes
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Output


def observer(case: Case) -> Observer:
    stride, in_phase = case.schedule.cycles_per_sample, case.system.in_phase
    phase = Output(
        "mean_phase/phase",
        rows=case.jobs,
        axes=(axes.frames(case, "mean_phase/time", stride),),
        dtype="float32",
        unit="rad",
        meaning=f"argument of the volume average of {'' if in_phase else '-'}psi1 psi2*, "
        "which oscillates at the field's mass",
    )
    return Observer(stride, [phase], lambda gas: [mean_phase(gas.field, in_phase)])
