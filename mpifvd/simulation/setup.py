"""All that defines the trajectories of one ensemble."""

from dataclasses import dataclass

from mpifvd.parameters.values import Ensemble, Lattice, Schedule, Stepping
from mpifvd.physics.bogoliubov import Modes
from mpifvd.physics.trap import Cloud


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
    modes: Modes | None = None
