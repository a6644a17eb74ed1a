"""Starting a plan's jobs on one rank."""

from collections.abc import Mapping
from functools import lru_cache

from mpifvd.arrays import Array
from mpifvd.simulation.base import BaseSimulation, new_stepper
from mpifvd.simulation.cost import seconds_per_cycle, solver_bytes
from mpifvd.simulation.functions import Functions
from mpifvd.simulation.job import Job
from mpifvd.simulation.rare import RareEstimate
from mpifvd.simulation.trajectory import Trajectory
from mpifvd.solver.stepper import Stepper
from mpifvd.store.inputs.initial_file import CheckedFields
from mpifvd.study.plan import Plan, Task

CACHE_BYTES = 80e6
"""Ensembles take turns, so a rank keeps up to this much of their tables ready."""


class Jobs:
    """Makes each ensemble's simulation when it is first needed. One job may run at a time."""

    def __init__(self, plan: Plan, functions: Functions | None = None) -> None:
        self.plan = plan
        self._observers = list(plan.observers(functions or {}).values())
        self._given = CheckedFields(plan.given_fields).field if plan.given_fields else None
        cached = lru_cache(max(1, int(CACHE_BYTES / solver_bytes(plan.lattice, plan.stepping))))
        self.simulation = cached(self._new_simulation)
        self._stepper = cached(self._new_stepper)
        self._hamiltonians = [(one.trap, one.system, one.bath) for one in plan.ensembles]

    def start(self, task: Task, saved: Mapping[str, Array] | None = None) -> Job:
        """The job of this task, from its beginning or from a saved state."""
        simulation, index, plan = self.simulation(task.ensemble), task.trajectory, self.plan
        if plan.rare:
            observers = self._observers
            return RareEstimate(simulation, index, plan.rare, plan.recording, observers, saved)
        return Trajectory(simulation, index, self._observers, saved)

    def cycles_in(self, seconds: float) -> int:
        """Roughly how many cycles take this long."""
        return max(1, int(seconds / seconds_per_cycle(self.plan.lattice, self.plan.stepping)))

    def _new_simulation(self, ensemble: int) -> BaseSimulation:
        # Ensembles of one Hamiltonian and bath share the stepper of the first of them.
        stepper = self._stepper(self._hamiltonians.index(self._hamiltonians[ensemble]))
        setup = self.plan.setup(self.plan.ensembles[ensemble])
        return BaseSimulation(setup, stepper=stepper, given_fields=self._given)

    def _new_stepper(self, ensemble: int) -> Stepper:
        return new_stepper(self.plan.setup(self.plan.ensembles[ensemble]))
