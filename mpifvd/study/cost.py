"""What a study will cost, from timing its solver and from a few pilot trajectories."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len
from threadpoolctl import threadpool_limits

from mpifvd.parameters.engines import fused_serves, nearest_fused_sites
from mpifvd.parameters.paths import PathName
from mpifvd.parameters.reading import Overrides, Settings, takes_settings
from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.simulation.trajectory import Trajectory
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Plan
from mpifvd.study.prepare import Study, complete, outline
from mpifvd.study.resources import Memory, memory_needed, require_writable
from mpifvd.study.result_file import ResultFile, require_room

_PILOTS = 8
_PILOT_SECONDS = 8.0
_TIMING_SECONDS = 0.5
_WRITING_SECONDS = 1e-4


@dataclass(frozen=True)
class EnsembleCost:
    """What one ensemble will cost.

    Attributes:
        remaining: The number of trajectories still to run.
        lifetime: The mean simulated time before a trajectory stops, in ξ/c. In a [rare] study,
            which counts repeats, it is that of all the trajectories in one.
        pilots: The number of trajectories behind that mean. With none, it is the whole duration.
        core_hours: The time that the remaining ones would take on this core.
    """

    remaining: int
    lifetime: float
    pilots: int
    core_hours: float


@dataclass(frozen=True)
class FusedOffer:
    """What `evolution.engine = "fused"` would do for a study that does not set it.

    Attributes:
        sites: The study's own `lattice.sites`, or else the nearest that the engine serves.
        speed_up: How many times faster the first ensemble ran with it. It is None where other
            sites would need another trap, other initial fields or a shorter step.
    """

    sites: tuple[int, ...]
    speed_up: float | None


@dataclass(frozen=True)
class Estimate:
    """What a study will cost.

    Attributes:
        study: The checked study, with its `parameters` and its `output` path.
        seconds_per_unit_time: The seconds that this core takes to evolve one field by ξ/c.
        ensembles: The cost of each ensemble.
        file_bytes: The size of the result file.
        memory: The peak bytes of `each_rank`, and those that rank 0 adds for the `analysis`.
        fused: What the fused engine would gain, or None if the study uses it.
    """

    study: Study
    seconds_per_unit_time: float
    ensembles: list[EnsembleCost]
    file_bytes: int
    memory: Memory
    fused: FusedOffer | None

    @property
    def core_hours(self) -> float:
        """The hours that the whole study would take on this core."""
        return sum(ensemble.core_hours for ensemble in self.ensembles)


@takes_settings
def estimate(
    settings: Settings,
    overrides: Overrides = (),
    *,
    output: PathName | None = None,
    overwrite: bool = False,
) -> Estimate:
    """Check a study as `run` would, and measure what it costs on this core. Nothing is written.

    Args:
        settings: A parameter file's path, a mapping of settings, or loaded `Parameters`.
        overrides: Changes to them, such as `{"initial.nbar": 20}`.
        output: The result file, as for `run`. Work that it already holds is not counted.
        overwrite: Count all the work, as `run` would then do.

    Returns:
        The study's `core_hours`, `file_bytes` and `memory`, and the cost of each ensemble.

    Raises:
        InputError: The study cannot be run.
    """
    with threadpool_limits(1):
        study = outline(settings, overrides, output, overwrite=overwrite)
        require_writable(study.output)
        require_room(study)
        study = complete(study)
        file, plan = ResultFile(study), study.plan
        # A step costs more in a bath, and more still the higher its cutoff.
        kinds = [one.cutoff if one.bath else 0.0 for one in plan.cases]
        runs = plan.kind.trajectories_per_job(plan.cases[0])
        timings = {kind: _time_solver(plan, kinds.index(kind)) for kind in dict.fromkeys(kinds)}
        costs = []
        for done, lives, kind in zip(file.done, _pilot_lifetimes(plan), kinds, strict=True):
            start_up, pace = timings[kind]
            remaining = int(np.count_nonzero(~done))
            life = float(np.mean(lives)) if lives else study.parameters.evolution.duration
            hours = remaining * runs * (start_up + pace * life) / 3600
            costs.append(EnsembleCost(remaining, runs * life, len(lives), hours))
        offer = _fused_offer(plan, timings[kinds[0]], costs[0].lifetime / runs)
    memory = memory_needed(plan, plan.jobs)
    slowest = max(pace for _, pace in timings.values())
    return Estimate(study, slowest, costs, file.layout.size_in_bytes, memory, offer)


def _fused_offer(plan: Plan, timing: tuple[float, float], life: float) -> FusedOffer | None:
    """Time the fused engine, given `_time_solver`'s result and the first ensemble's mean life."""
    if plan.stepping.engine == "fused":
        return None
    lattice = Lattice(plan.lattice.lengths, nearest_fused_sites(plan.lattice.sites))
    fused = plan.changed(lattice=lattice, stepping=replace(plan.stepping, engine="fused"))
    if lattice != plan.lattice and (
        _is_tied_to_its_sites(plan)
        or not all(limit.is_stable(plan.stepping.dt) for limit in fused.step_limits())
    ):
        return FusedOffer(lattice.sites, None)
    now, then = (start_up + pace * life for start_up, pace in (timing, _time_solver(fused, 0)))
    return FusedOffer(lattice.sites, now / then)


def _is_tied_to_its_sites(plan: Plan) -> bool:
    return bool(plan.given_fields or plan.cases[0].cloud)


def _time_solver(plan: Plan, ensemble: int) -> tuple[float, float]:
    """Measure the core-seconds to start and store a trajectory, and per unit of simulated time."""
    jobs = Jobs(plan.changed(schedule=replace(plan.schedule, stop_above=math.inf)))
    # The last trajectory is the typical one: snapshots are kept for the first few only.
    typical = jobs.simulation(ensemble), plan.jobs - 1, jobs.observers
    Trajectory(*typical)
    start = time.process_time()
    job = Trajectory(*typical)
    started = time.process_time()
    while not job.finished and time.process_time() - started < _TIMING_SECONDS:
        job.advance(jobs.cycles_in(0.02))
        job.take_pieces()
    simulated = max(jobs.simulation(ensemble).cycle, 1) * plan.stepping.cycle
    return started - start + _WRITING_SECONDS, (time.process_time() - started) / simulated


def _pilot_lifetimes(plan: Plan) -> list[list[float]]:
    """Find the lives of each ensemble's first trajectories, on the fast path."""
    lives: list[list[float]] = [[] for _ in plan.cases]
    if math.isinf(plan.schedule.stop_above) or plan.kind.unfair:
        return lives
    jobs = Jobs(fast_version(plan))
    jobs.simulation(0)
    deadline = time.monotonic() + _PILOT_SECONDS
    for index in range(min(_PILOTS, plan.jobs)):
        for ensemble, found in enumerate(lives):
            job = Trajectory(jobs.simulation(ensemble), index)
            while not job.finished:
                if time.monotonic() > deadline + (0 if found else 2 * _PILOT_SECONDS):
                    return lives
                job.advance(jobs.cycles_in(0.02))
            found.append(jobs.simulation(ensemble).time)
    return lives


def fast_version(plan: Plan) -> Plan:
    """The same draws and sample times on the fast path: averaged, Strang, single precision."""
    lattice, schedule = plan.lattice, plan.schedule
    if plan.has_bath:  # Another step would have other noise.
        return plan
    if not _is_tied_to_its_sites(plan):
        cutoff = max(case.cutoff for case in plan.cases)
        sites = (
            min(n, next_fast_len(math.ceil(2 * cutoff * length / math.pi - 0.1)))
            for length, n in zip(lattice.lengths, lattice.sites, strict=True)
        )
        lattice = Lattice(lattice.lengths, tuple(sites))
    longest = plan.changed(lattice=lattice, stepping=Stepping()).default_step()
    steps = math.ceil(schedule.sample_interval / longest - 1e-9)
    engine = plan.stepping.engine if fused_serves(lattice.sites) else "fftw"
    return plan.changed(
        lattice=lattice,
        stepping=Stepping(dt=schedule.sample_interval / steps, engine=engine),
        schedule=replace(schedule, cycles_per_sample=steps),
    )
