"""The kinds of study. Each is a folder here, whose `KIND` owns all that is peculiar to it.

A study is of the kind that is named after its `KindSection`, or else of the kind `decay`. Every
rank imports a kind, so its analysis is imported only when it is called.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpifvd.parameters.schema import Parameters, kind_name

if TYPE_CHECKING:
    from mpifvd.analysis.ensemble import Analysis
    from mpifvd.arrays import Array
    from mpifvd.physics.case import Case
    from mpifvd.simulation.base import BaseSimulation
    from mpifvd.simulation.job import Job
    from mpifvd.simulation.observer import Observer
    from mpifvd.simulation.outputs import Output
    from mpifvd.store.sources import Source
    from mpifvd.store.stored_traces import Team


class Kind(ABC):
    """What a study's jobs are, and what is made of them."""

    job: Callable[[BaseSimulation, int, Sequence[Observer], Mapping[str, Array] | None], Job]
    """This class starts the job of an index, from its beginning or from a saved state."""
    figures: tuple[str, ...] = ()
    """The report draws a file with these modules of `report.figures`."""
    unfair = ""
    """Unless its rows are a fair sample of trajectories, this says why, and what to do instead."""
    cost_note = ""
    """This qualifies a dry run's cost."""

    @abstractmethod
    def analyse(self, sources: Sequence[Source], labels: Mapping[str, Any], team: Team) -> Analysis:
        """Turn stored ensembles of one distribution into a row, whose settings are `labels`."""

    def outputs(self, case: Case) -> list[Output]:
        """Declare the datasets that a job fills, beside its trajectory's trace and observers'."""
        return []

    def trajectories_per_job(self, case: Case) -> int:
        return 1

    def extra_bytes(self, case: Case) -> int:
        """Return the memory that a job takes beyond one trajectory's."""
        return 0

    def conditions(self, parameters: Parameters) -> dict[str, Any]:
        """Name what keeps two files from being pooled, beyond the settings that always do."""
        return {}


def kind_of(parameters: Parameters) -> Kind:
    kind: Kind = import_module(f"{__name__}.{kind_name(parameters)}").KIND
    return kind
