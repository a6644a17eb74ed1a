"""A checked study, as every rank holds it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpifvd.parameters.step import StepLimit
from mpifvd.parameters.values import Ensemble, Extras, Lattice, Schedule, Stepping, System, Trap
from mpifvd.physics.bogoliubov import Modes
from mpifvd.physics.stability import step_limit
from mpifvd.physics.trap import Cloud
from mpifvd.store.inputs.initial_file import Receipt


class Task(NamedTuple):
    """One trajectory: its ensemble's place in the plan, and its own place in the ensemble."""

    ensemble: int
    trajectory: int


@dataclass(frozen=True)
class Plan:
    lattice: Lattice
    stepping: Stepping
    schedule: Schedule
    extras: Extras
    ensembles: tuple[Ensemble, ...]
    trajectories: int
    seed: int
    shared_noise: bool
    initial_file: Path | None = None
    clouds: Mapping[tuple[Trap, System], Cloud] = field(default_factory=dict)
    modes: Mapping[tuple[Trap, System, float], Modes] = field(default_factory=dict)
    given_density: float | None = None
    """The peak of |ψ₁|² + |ψ₂|² in the fields of `initial_file`, without their noise."""
    given_fields: Receipt | None = None

    def cloud(self, ensemble: Ensemble) -> Cloud | None:
        return self.clouds[ensemble.trap, ensemble.system] if ensemble.trap else None

    def volume(self, ensemble: Ensemble) -> float:
        """In a trap, the length that the atoms would fill at the reference density."""
        cloud = self.cloud(ensemble)
        return self.lattice.volume * (float(np.mean(cloud.background**2)) if cloud else 1.0)

    def step_limit(self, ensemble: Ensemble) -> StepLimit:
        found = self.cloud(ensemble)
        cloud = (found.potential, found.background) if found else None
        return step_limit(self.lattice, self.stepping, ensemble.system, cloud, self.given_density)

    def step_limits(self) -> list[StepLimit]:
        """The limit of each distinct Hamiltonian."""
        distinct = {(ensemble.trap, ensemble.system): ensemble for ensemble in self.ensembles}
        return [self.step_limit(ensemble) for ensemble in distinct.values()]

    def default_step(self) -> float:
        """The default step that suits all the ensembles."""
        return min(limit.default_step() for limit in self.step_limits())
