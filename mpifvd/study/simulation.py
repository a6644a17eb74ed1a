"""`mpifvd.Simulation`: a simulation that is made from a user's settings."""

from functools import partial
from types import SimpleNamespace
from typing import Any

from threadpoolctl import threadpool_limits

from mpifvd.arrays import Field
from mpifvd.errors import InputError
from mpifvd.inputs.initial_file import CheckedFields
from mpifvd.parameters.reading import Overrides, Settings
from mpifvd.physics.streams import field_stream
from mpifvd.simulation.base import BaseSimulation
from mpifvd.study.prepare import prepare


class Simulation(BaseSimulation):
    """One field of one ensemble, to draw, step and measure. It writes no file, and needs no MPI.

    The steps are those of `run`, bit for bit, however the time is divided among calls. A copy or
    a pickle is an independent branch, which goes on bit for bit.

    Args:
        settings: A parameter file's path, a mapping of settings, or loaded `Parameters`. No
            setting may be a list of several values. By default it is the paper's system.
        overrides: Changes to them, such as `{"initial.nbar": 20}`.

    Raises:
        InputError: The settings cannot be run, or describe more than one ensemble.

    Example:
        ```python
        simulation = mpifvd.Simulation({"lattice.sites": 1024, "initial.nbar": 20})
        simulation.draw(3)
        simulation.advance(20.0)
        print(simulation.time, simulation.mean_cos_phase, simulation.field.shape)
        ```
    """

    def __init__(self, settings: Settings | None = None, overrides: Overrides = ()) -> None:
        # A trap's modes have the bits that a run gives them only on one thread.
        with threadpool_limits(1):
            study = prepare({} if settings is None else settings, overrides)
        plan, (first, *others) = study.plan, study.plan.cases
        if others:
            key = next(k for k, v in first.columns.items() if v != others[0].columns[k])
            raise InputError(
                f"a Simulation is one ensemble, but these settings scan {key}, and make "
                f"{len(plan.cases)}. Override each list with a single value."
            )
        self.parameters = study.parameters
        """The settings, with every default filled in."""
        given = CheckedFields(plan.given_fields).field if plan.given_fields else None
        super().__init__(first, given_fields=given)

    @property
    def setup(self) -> Any:
        """The resolved `lattice`, `stepping`, `schedule`, `cloud`, `modes` and `ensemble`."""
        case, draws = self.case, self.parameters.ensemble
        noise = {"seed": draws.seed, "shared_noise": draws.shared_noise}
        return SimpleNamespace(
            **vars(case), **noise, ensemble=case, noise=partial(field_stream, case)
        )

    def initial_field(self, index: int) -> Field:
        if not self.case.is_sampled and index >= (count := self.case.jobs):
            raise InputError(f"index = {index} is past the {count} fields of initial.file.")
        return super().initial_field(index)
