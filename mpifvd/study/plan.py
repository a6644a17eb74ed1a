"""A checked study, as every rank holds it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from mpifvd.inputs.initial_file import FieldChecksums
from mpifvd.kinds import Kind, kind_of
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.step import StepLimit
from mpifvd.parameters.values import Lattice, Schedule, Stepping
from mpifvd.physics.case import Case
from mpifvd.physics.stability import step_limit
from mpifvd.simulation.functions import Functions, Observable, function_observer
from mpifvd.simulation.observer import Observer, built_in_observers
from mpifvd.simulation.outputs import Output
from mpifvd.simulation.trajectory import trace_output


class Task(NamedTuple):
    """One job: its case's place in the plan, and its own place in the ensemble."""

    ensemble: int
    trajectory: int


@dataclass(frozen=True)
class Plan:
    """A study's cases, which share their parameters, lattice, step, schedule and outputs."""

    cases: tuple[Case, ...]
    observables: tuple[Observable, ...] = ()
    given_fields: FieldChecksums | None = None

    @property
    def parameters(self) -> Parameters:
        return self.cases[0].parameters

    @property
    def lattice(self) -> Lattice:
        return self.cases[0].lattice

    @property
    def stepping(self) -> Stepping:
        return self.cases[0].stepping

    @property
    def schedule(self) -> Schedule:
        return self.cases[0].schedule

    @property
    def jobs(self) -> int:
        """The number of jobs that each case has."""
        return self.cases[0].jobs

    @property
    def kind(self) -> Kind:
        return kind_of(self.parameters)

    @property
    def has_bath(self) -> bool:
        """Whether any of the cases is in a bath."""
        return any(case.bath for case in self.cases)

    def changed(self, **changes: Any) -> Self:
        """Return the plan with these fields of every case replaced."""
        return replace(self, cases=tuple(replace(case, **changes) for case in self.cases))

    def observers(self, functions: Functions) -> dict[str, Observer]:
        """New observers, by their settings or paths. `functions` is read only as they observe."""
        return built_in_observers(self.cases[0]) | {
            f"observables/{one.name}": function_observer(one, functions, self.cases[0])
            for one in self.observables
        }

    def outputs(self) -> list[Output]:
        """The datasets in which each job has a row."""
        extra = [output for observer in self.observers({}).values() for output in observer.outputs]
        return [trace_output(self.cases[0]), *extra, *self.kind.outputs(self.cases[0])]

    def step_limits(self) -> list[StepLimit]:
        """The limit of each distinct Hamiltonian and damping."""
        distinct = {(one.trap, one.system, one.protocol, one.damping): one for one in self.cases}
        return [step_limit(case) for case in distinct.values()]

    def default_step(self) -> float:
        """The default step that suits all the cases."""
        return min(limit.default_step() for limit in self.step_limits())
