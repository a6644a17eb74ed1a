"""A checked study, as every rank holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpifvd.parameters.step import StepLimit
from mpifvd.parameters.values import Ensemble, Lattice, Rare, Schedule, Stepping, System, Trap
from mpifvd.physics.bogoliubov import Modes
from mpifvd.physics.stability import step_limit
from mpifvd.physics.trap import Cloud, LowModes
from mpifvd.simulation.functions import Functions, Observable, function_observer
from mpifvd.simulation.observer import Observer, Recording, built_in_observers
from mpifvd.simulation.outputs import Output
from mpifvd.simulation.rare import rare_outputs
from mpifvd.simulation.setup import Setup
from mpifvd.simulation.trajectory import trace_output
from mpifvd.store.inputs.initial_file import Receipt


class Task(NamedTuple):
    """One job: its ensemble's place in the plan, and its own place in the ensemble."""

    ensemble: int
    trajectory: int


@dataclass(frozen=True)
class Plan:
    """All that a rank needs to run any of a study's jobs, as plain values."""

    lattice: Lattice
    stepping: Stepping
    schedule: Schedule
    ensembles: tuple[Ensemble, ...]
    trajectories: int
    """Each ensemble has this many jobs: trajectories, or with `rare` the estimate's repeats."""
    seed: int
    shared_noise: bool
    nominal_interval: float
    """This is `evolution.sample_interval` before it is rounded to whole periods."""
    options: Mapping[str, Any]
    """These are the settings under [output]."""
    observables: tuple[Observable, ...] = ()
    initial_file: Path | None = None
    clouds: Mapping[tuple[Trap, System], Cloud] = field(default_factory=dict)
    modes: Mapping[tuple[Trap, System, float], Modes | LowModes] = field(default_factory=dict)
    given_density: float | None = None
    """The peak of |ψ₁|² + |ψ₂|² in the fields of `initial_file`, without their noise."""
    given_fields: Receipt | None = None
    rare: Rare | None = None

    @property
    def recording(self) -> Recording:
        return Recording(
            self.lattice,
            self.stepping,
            self.schedule,
            self.trajectories,
            self.options,
            self.nominal_interval,
        )

    @property
    def has_bath(self) -> bool:
        """Whether any of the ensembles is in a bath."""
        return any(ensemble.bath for ensemble in self.ensembles)

    def observers(self, functions: Functions) -> dict[str, Observer]:
        """New observers, by their settings or paths. `functions` is read only as they observe."""
        return built_in_observers(self.recording) | {
            f"observables/{observable.name}": function_observer(
                observable, functions, self.recording
            )
            for observable in self.observables
        }

    def outputs(self) -> list[Output]:
        """The datasets in which each job has a row."""
        extra = [output for observer in self.observers({}).values() for output in observer.outputs]
        extra += rare_outputs(self.recording, self.rare) if self.rare else []
        return [trace_output(self.recording, trapped=bool(self.ensembles[0].trap)), *extra]

    def setup(self, ensemble: Ensemble) -> Setup:
        trap, system = ensemble.trap, ensemble.system
        return Setup(
            self.lattice,
            self.stepping,
            self.schedule,
            ensemble,
            seed=self.seed,
            shared_noise=self.shared_noise,
            cloud=self.cloud(ensemble),
            modes=self.modes.get((trap, system, ensemble.cutoff)) if trap else None,
        )

    def cloud(self, ensemble: Ensemble) -> Cloud | None:
        return self.clouds[ensemble.trap, ensemble.system] if ensemble.trap else None

    def volume(self, ensemble: Ensemble) -> float:
        """The lattice's volume or, in a trap, what the atoms fill at the reference density."""
        cloud = self.cloud(ensemble)
        return self.lattice.volume * (float(np.mean(cloud.background**2)) if cloud else 1.0)

    def step_limit(self, ensemble: Ensemble) -> StepLimit:
        found = self.cloud(ensemble)
        cloud = (found.potential, found.background) if found else None
        limit = step_limit(
            self.lattice,
            self.stepping,
            ensemble.system,
            cloud,
            self.given_density,
            ensemble.protocol,
        )
        return replace(limit, damping=ensemble.damping)

    def step_limits(self) -> list[StepLimit]:
        """The limit of each distinct Hamiltonian and damping."""
        distinct = {(one.trap, one.system, one.damping): one for one in self.ensembles}
        return [self.step_limit(ensemble) for ensemble in distinct.values()]

    def default_step(self) -> float:
        """The default step that suits all the ensembles."""
        return min(limit.default_step() for limit in self.step_limits())
