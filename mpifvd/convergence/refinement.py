"""A plan's finer versions, and one field evolved under any of them."""

import logging
import math
import time
from dataclasses import dataclass, replace

from scipy.signal import resample
from scipy.special import jv

from mpifvd.arrays import Field, Reals
from mpifvd.parameters.step import MARGIN
from mpifvd.parameters.values import Lattice, Model, Stepping
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import drive_amplitude
from mpifvd.physics.protocol import strongest_drive
from mpifvd.simulation.base import BaseSimulation
from mpifvd.simulation.cost import seconds_per_cycle
from mpifvd.study.cost import fast_version
from mpifvd.study.plan import Plan, Task

_log = logging.getLogger("mpifvd")
_LONGEST_DRIVEN_STEP = 1 / 256
_COST_OF_BATH = 2


@dataclass(frozen=True)
class Refinements:
    """The user's own plan, and finer ones."""

    own: Plan
    shorter: Plan
    """This has at most half the step, in double precision."""
    finest: Plan
    """This has that shorter step, and twice the sites along each axis."""
    space_pair: tuple[Plan, Plan]
    """These two plans differ in their lattice alone."""


def refinements(plan: Plan) -> Refinements:
    lattice = Lattice(plan.lattice.lengths, tuple(2 * n for n in plan.lattice.sites))
    limits = [replace(limit, lattice=lattice) for limit in plan.step_limits()]
    needed = 1
    while not all(limit.is_stable(plan.stepping.dt / needed / MARGIN) for limit in limits):
        needed += 1
    shorter = _divided(plan, max(2, needed))
    base = plan if needed == 1 and plan.stepping.precision == "double" else shorter
    pair = (base, base.changed(lattice=lattice))
    return Refinements(plan, shorter, shorter.changed(lattice=lattice), pair)


def _divided(plan: Plan, parts: int) -> Plan:
    stepping, schedule = plan.stepping, plan.schedule
    if plan.has_bath:  # The noise's path can be refined only by halving.
        halvings = math.ceil(math.log2(parts))
        stepping, parts = replace(stepping, halvings=halvings), 2**halvings
    stepping = replace(stepping, precision="double", dt=stepping.dt / parts)
    if stepping.model == "driven":
        stepping = replace(stepping, steps_per_cycle=stepping.steps_per_cycle * parts)
    else:
        schedule = replace(schedule, cycles_per_sample=schedule.cycles_per_sample * parts)
    return plan.changed(stepping=stepping, schedule=schedule)


def model_pair(plan: Plan, case: Case) -> tuple[Plan, Plan]:
    """The driven model and the averaged or stroboscopic one, sampled at whole periods.

    Both are stepped finely enough that what is left is the error of averaging.
    """
    longest = min(plan.default_step(), fast_version(plan).stepping.dt)
    driven, period, engine = plan, case.system.period, plan.stepping.engine
    stroboscopic = plan.stepping.model == "stroboscopic"
    if plan.stepping.model != "driven":
        # An odd number of steps n first aliases the drive's harmonic 2n, an even one n itself.
        swing = 4 * drive_amplitude(strongest_drive(case.system, case.protocol))
        steps = max(3, math.ceil(swing), math.ceil(period / min(longest, _LONGEST_DRIVEN_STEP))) | 1
        while jv(steps, swing) > 1e-3:
            steps += 2
        stepping = Stepping("driven", "strang", "double", period / steps, steps)
        if stroboscopic:  # Strang's error would hide this model's.
            stepping = Stepping("driven", "blanes-moan4", "double", period / (steps + 2), steps + 2)
        periods = max(1, round(plan.schedule.sample_interval / period))
        driven = plan.changed(
            stepping=replace(stepping, engine=engine),
            schedule=replace(
                plan.schedule, cycles_per_sample=periods, sample_interval=periods * period
            ),
        )
    interval = driven.schedule.sample_interval
    steps = math.ceil(interval / longest - 1e-9)
    model: Model = "stroboscopic" if stroboscopic else "averaged"
    return driven, driven.changed(
        stepping=Stepping(model, "blanes-moan4", "double", interval / steps, engine=engine),
        schedule=replace(driven.schedule, cycles_per_sample=steps),
    )


def describe(plan: Plan) -> str:
    stepping = plan.stepping
    driven = stepping.model == "driven"
    step = f"{stepping.steps_per_cycle} steps per period" if driven else f"dt = {stepping.dt:.4g}"
    sites = " x ".join(map(str, plan.lattice.sites))
    return f"{stepping.model}, {stepping.scheme}, {stepping.precision}, {sites} sites, {step}"


def seconds_per_sample(*plans: Plan) -> float:
    """Estimate the cost with no clock, so that a test is the same on every machine."""
    return sum(
        plan.schedule.cycles_per_sample
        * seconds_per_cycle(plan.lattice, plan.stepping)
        * (_COST_OF_BATH if plan.has_bath else 1)
        + 2e-6
        for plan in plans
    )


def on_lattice(psi: Field, lattice: Lattice) -> Field:
    """The same Fourier series on other sites."""
    for axis, sites in enumerate(lattice.sites, 1):
        if psi.shape[axis] != sites:
            psi = resample(psi, sites, axis=axis)
    return psi


class Budget:
    """The work still allowed, in seconds of a typical core, as `seconds_per_sample` counts them."""

    def __init__(self, seconds: float) -> None:
        self.total = self.left = seconds
        self.stage = ""
        self._due = 0.0

    def begin(self, stage: str) -> None:
        self.stage, self._due = stage, 0.0
        self.spend(0.0)

    def spend(self, seconds: float) -> None:
        self.left -= seconds
        if time.monotonic() >= self._due:
            used = 100 * (1 - self.left / self.total)
            _log.info("%s (%d%% of the allowed work is spent)", self.stage, used)
            self._due = time.monotonic() + max(10.0, self.total / 30)


class Run:
    """A simulation of one field under a plan, whose work is charged to a budget."""

    def __init__(self, plan: Plan, task: Task, psi: Field, budget: Budget) -> None:
        self.plan = plan
        self._budget, self._pace = budget, seconds_per_sample(plan)
        self._simulation = BaseSimulation(plan.cases[task.ensemble])
        self._simulation.load(on_lattice(psi, plan.lattice), task.trajectory)
        self._first = self._simulation.latest
        budget.spend(2e-3 + 5e-7 * plan.lattice.size)

    @property
    def field(self) -> Field:
        return self._simulation.field

    @property
    def sample(self) -> int:
        return self._simulation.sample

    @property
    def trace(self) -> Reals:
        return self._simulation.trace.astype(float)

    def advance(self, sample: int, level: float = math.inf) -> "Run":
        """Go on to this sample, or to the first that has risen through the level or gone bad."""
        schedule = self.plan.schedule
        sample = min(sample, schedule.samples - 1)
        stop = level if self._first <= level else math.inf
        while self.sample < sample and self._simulation.latest <= stop:
            start = self.sample
            target = min(sample, start + math.ceil(0.5 / self._pace))
            self._simulation.run_to(target * schedule.cycles_per_sample, stop)
            self._budget.spend((self.sample - start) * self._pace)
        return self
