"""Whether a parameter file's lattice, step and model are good enough for its decay rates."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from mpifvd.convergence.draws import DrawTests, ensembles_to_test, most_draws
from mpifvd.convergence.pointwise import PAST_DECAY, RESOLUTION_SHARE, follow, resolution_plans
from mpifvd.convergence.refinement import (
    Budget,
    Refinements,
    describe,
    refinements,
    seconds_per_sample,
)
from mpifvd.convergence.verdict import (
    FEWEST_DRAWS,
    RATE_TOLERANCE,
    TOLERANCE,
    Convergence,
    EnsembleDraws,
    Pointwise,
    judge,
)
from mpifvd.errors import InputError
from mpifvd.parameters.reading import Overrides, Settings, takes_settings
from mpifvd.physics.hamiltonian import floquet_wavenumber
from mpifvd.physics.order import order_of
from mpifvd.simulation.cost import solver_bytes
from mpifvd.study.plan import Plan
from mpifvd.study.prepare import prepare
from mpifvd.study.resources import free_memory, free_under_ulimit, size_text

_TYPICAL_SHARE = 0.3
"""A typical draw is followed site by site if it takes no more of the budget than this."""


@takes_settings
def converge(settings: Settings, overrides: Overrides = (), *, minutes: float = 1.0) -> Convergence:
    """Rerun a study's own draws on a finer lattice, with a shorter step and in a second model.

    Nothing is written.

    Args:
        settings: A parameter file's path, a mapping of settings, or loaded `Parameters`.
        overrides: Changes to them, such as `{"lattice.sites": 2048}`.
        minutes: A rough bound on the work, on a typical core.

    Returns:
        The verdict, with its reasons and the measurements behind it.

    Raises:
        InputError: The study cannot be run, or its finer lattice does not fit in memory.
    """
    if not 0 < minutes < 1e6:
        raise InputError(f"minutes = {minutes:g} must be above 0, and below a million.")
    with threadpool_limits(1), np.errstate(all="ignore"):  # A field that overflows shows as NaN.
        study = prepare(settings, overrides)
        plan, threshold = study.plan, study.parameters.analysis.threshold
        if plan.kind.unfair:
            raise InputError(f"converge compares plain draws, but {plan.kind.unfair}")
        level = _stand_in(plan) if threshold == "adaptive" else threshold
        plans, budget = refinements(plan), Budget(60 * minutes)
        _require_memory(plans)
        draws = DrawTests(plans, level, budget)

        budget.begin("finding how long the draws live")
        typical = draws.typical(ensembles_to_test(plan))
        cheap = [t for t, n in typical.items() if _cost(plans, n) <= _TYPICAL_SHARE * budget.total]
        if cheap:
            task = max(cheap, key=typical.__getitem__)
            life = typical[task]
        else:
            task, life = draws.earliest(*min(typical.items(), key=lambda item: item[1]))

        budget.begin(f"following trajectory {task.trajectory} site by site")
        pointwise = follow(plans, task, draws.field(task), life, level, budget)
        budget.begin("comparing decay times")
        ensembles = draws.compare(typical)

    verdict = judge(pointwise, ensembles, plan.stepping.model != "driven")
    reasons = list(_findings(plans, pointwise, ensembles))
    if not cheap and math.isfinite(pointwise.step.decay_time):
        reasons.append("To save time, the draw followed site by site is one that decays early.")
    short = any(e.verdict == "inconclusive" and not _exhausted(e) for e in ensembles)
    if verdict == "inconclusive" and short:
        seconds = _cost(plans, life) / RESOLUTION_SHARE
        if pointwise.complete or not pointwise.negligible:
            rounds = max(FEWEST_DRAWS + 1, 2 * min(len(e.draws) for e in ensembles))
            seconds += rounds * sum(map(draws.seconds_per_draw, typical.values()))
        enough = math.ceil(max(1.1 * seconds / 60, 2 * minutes))
        reasons.append(f"That is too little to decide on. Try --minutes {enough}.")
    return Convergence(
        describe(plan), describe(plans.finest), level, pointwise, ensembles, verdict, reasons
    )


def _stand_in(plan: Plan) -> float:
    """Return a level halfway to 0, in place of the adaptive one, which needs a whole ensemble."""
    halfway = [order.resting / 2 for order in map(order_of, plan.cases) if order.decays]
    return min(max(halfway, default=math.inf), plan.schedule.stop_above)


def _exhausted(ensemble: EnsembleDraws) -> bool:
    """Whether more time would bring no more draws."""
    all_used = ensemble.in_bath and ensemble.complete
    return all_used or len(ensemble.draws) == most_draws(ensemble.in_bath)


def _cost(plans: Refinements, life: int) -> float:
    """The seconds that it takes to follow a draw of so many samples site by site."""
    schedule = plans.own.schedule
    samples = min(life + PAST_DECAY / schedule.sample_interval, schedule.samples)
    return samples * seconds_per_sample(*resolution_plans(plans))


def _require_memory(plans: Refinements) -> None:
    finest, shorter = (solver_bytes(p.lattice, p.stepping) for p in (plans.finest, plans.shorter))
    needed = finest + 4 * shorter
    needed += 160 * plans.finest.lattice.size
    if needed > (free := min(free_memory(), free_under_ulimit())):
        raise InputError(
            f"the finer lattice needs {size_text(needed)} of memory, and {size_text(free)} is "
            "free. Test a smaller box with the same spacing: lower lattice.length and "
            "lattice.sites together."
        )


def _findings(
    plans: Refinements, pointwise: Pointwise, ensembles: Sequence[EnsembleDraws]
) -> Iterator[str]:
    plan = plans.own
    driven = plan.stepping.model == "driven"
    draws = [draw for ensemble in ensembles for draw in ensemble.draws]
    if not np.isfinite(pointwise.cos_phase).all():
        yield "The field overflowed. Shorten the step, or check the initial fields."
    if draws:
        agreeing = sum(draw.agrees for draw in draws)
        yield f"{agreeing} of {len(draws)} draws agree with their refined runs to {TOLERANCE:.0%}."
        if all(math.isinf(draw.decay_time) for draw in draws):
            yield "None of them decays, so they were compared by their traces."
    if not pointwise.complete:
        yield f"One draw was followed only to t = {pointwise.step.time[-1]:.4g}, short of decay."
    if pointwise.negligible:
        error = max(pointwise.space.before_decay, pointwise.step.before_decay)
        yield f"The pointwise error, {error:.1e}, is negligible."
    undecided = [e for e in ensembles if e.verdict == "inconclusive" and _exhausted(e)]
    marginal = [e for e in undecided if not e.few_decays]
    if any(e.in_bath for e in ensembles):
        yield (
            "In a bath the refined runs feel the same noise, and the rate must be within "
            f"{RATE_TOLERANCE:.0%} of theirs by two standard errors."
        )
    if len(marginal) < len(undecided):
        yield (
            "Too few draws decay to compare the rates. Raise ensemble.trajectories or "
            "evolution.duration, or test at a higher initial.temperature."
        )
    if marginal:
        yield "The settings are marginal: too many draws disagree to pass, and too few to fail."
    failed = marginal + [e for e in ensembles if e.verdict == "not converged"]
    blamed = Counter(draw.blame for ensemble in failed for draw in ensemble.draws if draw.blame)
    if 4 * blamed["lattice"] > blamed.total():
        sites = " by ".join(map(str, plans.finest.lattice.sites))
        yield f"The lattice is too coarse: raise lattice.sites toward {sites}, and test again."
    if 4 * blamed["step"] > blamed.total():
        remedy = "double evolution.steps_per_period" if driven else "halve evolution.dt"
        yield f"The step is too long: {remedy}, and test again."
    band = floquet_wavenumber(plan.cases[0].system)
    if driven and band <= plans.finest.lattice.largest_wavenumber:
        yield (
            f"The finer lattice holds the Floquet band at k = {band:.3g}, whose modes can grow. "
            "Raise physics.omega to test the lattice without them."
        )
    if pointwise.averaging_fails:
        remedy = "Keep the driven one." if driven else 'Raise physics.omega, or use "driven".'
        model = "averaged" if driven else plan.stepping.model
        yield f"The {model} model does not follow the driven one at this frequency. {remedy}"
