"""Which draws a convergence test can afford, and their decay times at two resolutions."""

import math
from collections.abc import Sequence
from functools import partial

from mpifvd.arrays import Field
from mpifvd.convergence.refinement import Budget, Refinements, Run, seconds_per_sample
from mpifvd.convergence.verdict import TOLERANCE, Draw, EnsembleDraws, discrepancy, passage_time
from mpifvd.physics.order import order_of
from mpifvd.study.cost import fast_version
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Plan, Task

_SHORT_SCAN = 3
_PILOTS = 5
_PILOT_SHARE = 0.05
_SEARCHED = 300
_MOST_DRAWS = 24
_MOST_DRAWS_IN_BATH = 400


def most_draws(in_bath: bool) -> int:
    """Return the number of an ensemble's draws after which its comparison ends."""
    return _MOST_DRAWS_IN_BATH if in_bath else _MOST_DRAWS


def ensembles_to_test(plan: Plan) -> list[int]:
    """Choose all of a short scan, or a few that hold every state and every extreme value."""
    rows = [set(case.columns.items()) for case in plan.cases]
    if len(rows) <= _SHORT_SCAN:
        return list(range(len(rows)))
    wanted = set()
    for key in plan.cases[0].columns:
        values = sorted({case.columns[key] for case in plan.cases})
        wanted |= {
            (key, v) for v in (values if isinstance(values[0], str) else (values[0], values[-1]))
        }
    chosen = []
    while wanted:
        chosen.append(max(range(len(rows)), key=lambda index: len(rows[index] & wanted)))
        wanted -= rows[chosen[-1]]
    return sorted(chosen)


class DrawTests:
    """The study's own draws. Their lives are counted in samples: all, if they do not decay."""

    def __init__(self, plans: Refinements, level: float, budget: Budget) -> None:
        self._plans, self._level, self._budget = plans, level, budget
        self._fast = fast_version(plans.own)
        self._last = plans.own.schedule.samples - 1
        self._jobs = Jobs(plans.own)

    def field(self, task: Task) -> Field:
        return self._jobs.simulation(task.ensemble).initial_field(task.trajectory)

    def typical(self, ensembles: Sequence[int]) -> dict[Task, int]:
        """The median of each ensemble's first few draws on the fast path, and its life."""
        found = {}
        for ensemble in ensembles:
            allowance = _PILOT_SHARE * self._budget.total / len(ensembles)
            floor, lives = self._budget.left - allowance, []
            for index in range(min(_PILOTS, self._fast.jobs)):
                reach = int(2 * allowance / seconds_per_sample(self._fast))
                lives.append((self._pilot(Task(ensemble, index), reach), index))
                if self._budget.left < floor:
                    break
            life, index = sorted(lives)[(len(lives) - 1) // 2]
            found[Task(ensemble, index)] = life
        return found

    def earliest(self, task: Task, life: int) -> tuple[Task, int]:
        """The first to decay of the first few hundred draws in this one's ensemble."""
        allowance = _PILOT_SHARE * self._budget.total
        floor = self._budget.left - allowance
        for index in range(min(_SEARCHED, self._fast.jobs)):
            other = Task(task.ensemble, index)
            reach = min(life, int(allowance / seconds_per_sample(self._fast)))
            if (found := self._pilot(other, reach)) < life:
                task, life = other, found
            if self._budget.left < floor:
                break
        return task, life

    def seconds_per_draw(self, life: int) -> float:
        return life * seconds_per_sample(self._plans.own, self._plans.finest)

    def compare(self, typical: dict[Task, int]) -> list[EnsembleDraws]:
        """Compare each ensemble's first draws, in turn, for as long as the budget lasts."""
        plan = self._plans.own
        draws: dict[Task, list[Draw]] = {task: [] for task in typical}
        in_bath = {task: bool(plan.cases[task.ensemble].bath) for task in typical}
        most = min(most_draws(plan.has_bath), plan.jobs)
        for index in range(most):
            self._budget.stage = f"comparing decay times, draw {index + 1} of at most {most}"
            for task, life in typical.items():
                wanted = len(draws[task]) == index < most_draws(in_bath[task])
                if wanted and self.seconds_per_draw(life) < self._budget.left:
                    draws[task].append(self._compare(Task(task.ensemble, index)))
        return [
            EnsembleDraws(
                plan.cases[task.ensemble].columns,
                found,
                complete=len(found) == plan.jobs,
                in_bath=in_bath[task],
                duration=self._last * plan.schedule.sample_interval,
            )
            for task, found in draws.items()
        ]

    def _run(self, plan: Plan, task: Task, samples: int) -> Run:
        run = Run(plan, task, self.field(task), self._budget)
        return run.advance(samples, self._level)

    def _pilot(self, task: Task, samples: int) -> int:
        trace = self._run(self._fast, task, samples).trace
        return len(trace) - 1 if passage_time(trace, 1, self._level) < math.inf else self._last

    def _compare(self, task: Task) -> Draw:
        plans, level = self._plans, self._level
        own = self._run(plans.own, task, self._last).trace
        case = plans.own.cases[task.ensemble]
        differ = partial(discrepancy, level=level, resting=order_of(case).resting)
        if case.bath and own[0] > level:  # It starts decayed, and is never at risk.
            return Draw(task.trajectory, 0.0, 0.0, 0.0, None)
        # A draw that lives half as long again has disagreed, but a bath's rate needs its end.
        reach = self._last if case.bath else math.ceil(1.5 * len(own))
        finest = self._run(plans.finest, task, reach).trace
        times = [passage_time(t, plans.own.schedule.sample_interval, level) for t in (own, finest)]
        if (gap := differ(own, finest)) <= TOLERANCE:
            return Draw(task.trajectory, times[0], times[1], gap, None)
        shorter = self._run(plans.shorter, task, reach).trace
        step = differ(own, shorter) > differ(shorter, finest)
        return Draw(task.trajectory, times[0], times[1], gap, "step" if step else "lattice")
