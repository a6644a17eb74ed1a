"""All that defines the trajectories of one ensemble."""

from dataclasses import dataclass

import numpy as np

from mpifvd.parameters.values import Ensemble, Lattice, Schedule, Stepping
from mpifvd.physics.bogoliubov import Modes
from mpifvd.physics.initial import noise_source
from mpifvd.physics.trap import Cloud, LowModes


@dataclass(frozen=True, eq=False)
class Setup:
    """Checked settings as plain values, with the trap, if there is one, already solved."""

    lattice: Lattice
    stepping: Stepping
    schedule: Schedule
    ensemble: Ensemble
    seed: int = 0
    shared_noise: bool = False
    cloud: Cloud | None = None
    modes: Modes | LowModes | None = None

    def noise(self, index: int) -> np.random.Generator:
        """Return the random generator behind the initial field of trajectory `index`."""
        return noise_source(self.seed, None if self.shared_noise else self.ensemble, index)
