"""The text of `--dry-run`."""

from mpifvd.parameters.engines import sites_text
from mpifvd.parameters.schema import job_setting
from mpifvd.study.cost import Estimate
from mpifvd.study.resources import size_text
from mpifvd.tables.text import columns_text, setting_columns

_WORTHWHILE = 1.1
"""A smaller gain is within the scatter of so short a timing."""


def _engine_text(estimate: Estimate) -> str:
    offer = estimate.fused
    if not offer:
        return "fused"
    sites = f"lattice.sites = {sites_text(offer.sites)}"
    if offer.speed_up is None:
        return f'fftw; evolution.engine = "fused" is usually faster, but needs {sites}'
    where = "" if offer.sites == estimate.study.plan.lattice.sites else f" with {sites}"
    gain = f"{offer.speed_up:.1f} times as fast" if offer.speed_up > _WORTHWHILE else "no faster"
    return f'fftw; evolution.engine = "fused"{where} would be {gain}'


def estimate_text(estimate: Estimate) -> str:
    plan, costs, memory = estimate.study.plan, estimate.ensembles, estimate.memory
    stepping, lattice, schedule = plan.stepping, plan.lattice, plan.schedule
    ensembles = setting_columns([case.columns for case in plan.cases])
    ensembles |= {
        job_setting(plan.parameters).key: [plan.jobs] * len(costs),
        "to run": [cost.remaining for cost in costs],
        "mean life": [float(f"{cost.lifetime:.3g}") for cost in costs],
        "pilots": [cost.pilots for cost in costs],
        "core-hours": [float(f"{cost.core_hours:.3g}") for cost in costs],
    }
    bound = (
        "" if all(cost.pilots for cost in costs) else " (an ensemble with no pilots counts in full)"
    )
    facts = {
        "model": f"{stepping.model}, {stepping.scheme}, {stepping.precision} precision",
        "lattice": f"{' x '.join(map(str, lattice.sites))} sites, length "
        + " x ".join(f"{length:g}" for length in lattice.lengths),
        "step": f"dt = {stepping.dt:.6g}, with {schedule.samples} samples "
        f"{schedule.sample_interval:.6g} apart",
        "speed": f"{estimate.seconds_per_unit_time:.3g} s per unit of simulated time on this core",
        "engine": _engine_text(estimate),
        "cost": f"{estimate.core_hours:.3g} core-hours{plan.kind.cost_note or bound}",
        "disk": f"{size_text(estimate.file_bytes)} for {estimate.study.output}, and as much "
        "again to resume or grow it",
        "memory": f"{size_text(memory.each_rank)} per rank, and "
        f"{size_text(memory.each_rank + memory.analysis)} on rank 0",
    }
    return "\n".join([columns_text(ensembles), "", *(f"{k:<8}{v}" for k, v in facts.items())])
