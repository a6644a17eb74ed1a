"""Which sampler draws a case's initial fields."""

from mpifvd.physics.case import Case
from mpifvd.physics.initial import RingSampler, Sampler, TrapSampler
from mpifvd.physics.quasicondensate import QuasicondensateSampler


def sampler_of(case: Case) -> Sampler:
    """Return the sampler of a case whose trap, if it has one, has been solved."""
    linear: Sampler
    if not case.trap:
        linear = RingSampler(case)
    elif case.lattice.dimensions == 1:
        linear = TrapSampler(case)
    else:
        from mpifvd.simulation.series_sampler import SeriesSampler  # SciPy is slow to import.

        linear = SeriesSampler(case)
    return linear if case.sampling_in_use == "linear" else QuasicondensateSampler(linear)
