"""Starting a plan's jobs on one rank."""

from collections.abc import Mapping
from functools import lru_cache

from mpifvd.arrays import Array
from mpifvd.inputs.initial_file import CheckedFields
from mpifvd.simulation.base import BaseSimulation, new_stepper
from mpifvd.simulation.cost import seconds_per_cycle, solver_bytes
from mpifvd.simulation.functions import Functions
from mpifvd.simulation.job import Job
from mpifvd.solver.stepper import Stepper
from mpifvd.study.plan import Plan, Task

CACHE_BYTES = 80e6
"""Ensembles take turns, so a rank keeps up to this much of their tables ready."""


class Jobs:
    """Makes each ensemble's simulation when it is first needed. One job may run at a time."""

    def __init__(self, plan: Plan, functions: Functions | None = None) -> None:
        self.plan, self._kind = plan, plan.kind
        self.observers = list(plan.observers(functions or {}).values())
        self.outputs = plan.outputs()
        self._given = CheckedFields(plan.given_fields).field if plan.given_fields else None
        cached = lru_cache(max(1, int(CACHE_BYTES / solver_bytes(plan.lattice, plan.stepping))))
        self.simulation = cached(self._new_simulation)
        self._stepper = cached(self._new_stepper)
        self._hamiltonians = [(one.trap, one.system, one.protocol, one.bath) for one in plan.cases]

    def start(self, task: Task, saved: Mapping[str, Array] | None = None) -> Job:
        """The job of this task, from its beginning or from a saved state."""
        simulation = self.simulation(task.ensemble)
        return self._kind.job(simulation, task.trajectory, self.observers, saved)

    def cycles_in(self, seconds: float) -> int:
        """Roughly how many cycles take this long."""
        return max(1, int(seconds / seconds_per_cycle(self.plan.lattice, self.plan.stepping)))

    def _new_simulation(self, ensemble: int) -> BaseSimulation:
        # Ensembles of one Hamiltonian and bath share the stepper of the first of them.
        stepper = self._stepper(self._hamiltonians.index(self._hamiltonians[ensemble]))
        return BaseSimulation(self.plan.cases[ensemble], stepper=stepper, given_fields=self._given)

    def _new_stepper(self, ensemble: int) -> Stepper:
        return new_stepper(self.plan.cases[ensemble])
