"""One draw, followed site by site at several resolutions and in two models."""

import math

import numpy as np

from mpifvd.arrays import Array, Field
from mpifvd.convergence.refinement import (
    Budget,
    Refinements,
    Run,
    describe,
    model_pair,
    seconds_per_sample,
)
from mpifvd.convergence.verdict import Comparison, Pointwise, discrepancy, passage_time
from mpifvd.physics.case import Case
from mpifvd.physics.observables import atom_number, momentum, occupied_sites
from mpifvd.physics.order import order_of
from mpifvd.study.plan import Plan, Task

PAST_DECAY = 60.0
"""A draw is followed for this long after its decay, in ξ/c."""
RESOLUTION_SHARE = 0.7
_MODEL_SHARE = 0.2
_FRAMES = 200


def resolution_plans(plans: Refinements) -> list[Plan]:
    return [plans.own, plans.shorter, plans.space_pair[1]]


def follow(
    plans: Refinements, task: Task, psi: Field, life: float, level: float, budget: Budget
) -> Pointwise:
    """Compare one draw's runs. `life`, the samples that it should take, spaces the frames."""
    own, case = plans.own, plans.own.cases[task.ensemble]
    interval, last = own.schedule.sample_interval, own.schedule.samples - 1
    models = () if case.bath else model_pair(own, case)  # A bath has only one model.
    extra = [plan for plan in models if plan is not own]
    runs = {id(p): Run(p, task, psi, budget) for p in (*resolution_plans(plans), *extra)}
    main = runs[id(own)]
    space, step = (
        _Pair(runs[id(first)], runs[id(second)], case)
        for first, second in (plans.space_pair, (own, plans.shorter))
    )
    model = _Pair(runs[id(models[0])], runs[id(models[1])], case) if models else None
    affordable = RESOLUTION_SHARE * budget.total / seconds_per_sample(*resolution_plans(plans))
    end = max(1, min(last, int(affordable)))
    model_end = max(1, int(_MODEL_SHARE * budget.total / seconds_per_sample(*extra or [own])))
    stride = max(1, int(min(life, end) / _FRAMES))
    sample, numbers, momenta = 0, [], []
    while True:
        for pair in (space, step):
            pair.compare(sample)
        if model and (len(model.samples) < 2 or model.samples[-1] < model_end):
            model.compare(sample if own.stepping.model == "driven" else min(sample, model_end))
        numbers.append(atom_number(main.field, own.lattice))
        momenta.append(momentum(main.field, own.lattice))
        decay = passage_time(main.trace, interval, level)
        if sample >= min(end, (decay + PAST_DECAY) / interval) or math.isnan(numbers[-1]):
            break
        sample = min(sample + stride, end)
    atoms = numbers[0] or 1.0
    drift = np.linalg.norm(np.array(momenta) - momenta[0], axis=1) / atoms
    return Pointwise(
        settings=case.columns,
        trajectory=task.trajectory,
        complete=math.isfinite(decay) or sample == last,
        cos_phase=main.trace[np.minimum(space.samples, main.sample)],
        space=space.result(level),
        step=step.result(level),
        model=model.result(level) if model else None,
        atom_number_drift=None if case.bath else np.abs(np.array(numbers) - numbers[0]) / atoms,
        momentum_drift=None if case.trap or case.bath else drift,
        initial_momentum=float(np.linalg.norm(momenta[0])) / atoms,
    )


def _occupied(case: Case) -> Array:
    """The phase means nothing where a trap leaves few atoms."""
    if (density := case.density) is None:
        return np.ones(case.lattice.sites, bool)
    return occupied_sites(density, share=0.5, typical=min(1.0, density.max()))


class _Pair:
    """Two runs of one draw. The second may have twice the sites."""

    def __init__(self, first: Run, second: Run, case: Case) -> None:
        self.samples: list[int] = []
        self._runs, self._sites, self._order = (first, second), _occupied(case), order_of(case)
        self._errors: list[tuple[float, float]] = []

    def compare(self, sample: int) -> None:
        first, second = (run.advance(sample).field for run in self._runs)
        shared = [slice(None, None, n // m) for m, n in zip(first.shape, second.shape, strict=True)]
        local = self._order.local
        error = np.abs(local(first) - local(second[tuple(shared)]))[self._sites]
        self.samples.append(sample)
        self._errors.append((error.max(), np.sqrt(np.mean(error**2))))

    def result(self, level: float) -> Comparison:
        first, second = (run.plan for run in self._runs)
        ours, theirs = (describe(plan).split(", ") for plan in (first, second))
        changes = [(a, b) for a, b in zip(ours, theirs, strict=True) if a != b]
        traces = [run.trace[: self.samples[-1] + 1] for run in self._runs]
        interval = first.schedule.sample_interval
        largest, rms = np.array(self._errors).T
        return Comparison(
            f"{second.stepping.model} against driven"
            if first.stepping.model != second.stepping.model
            else " against ".join(", ".join(side) for side in zip(*changes, strict=True)),
            np.array(self.samples) * interval,
            largest,
            rms,
            passage_time(traces[0], interval, level),
            discrepancy(traces[0], traces[1], level, self._order.resting),
        )
