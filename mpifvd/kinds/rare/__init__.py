"""The kind of study that [rare] asks for: each job estimates the chance of an early decay."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpifvd.kinds import Kind
from mpifvd.kinds.rare.job import RareEstimate, rare_outputs
from mpifvd.parameters.expansion import schedule_of
from mpifvd.parameters.schema import Parameters
from mpifvd.physics.case import Case
from mpifvd.simulation.outputs import Output

if TYPE_CHECKING:
    from mpifvd.analysis.ensemble import Analysis
    from mpifvd.store.sources import Source
    from mpifvd.store.stored_traces import Team

_ASSUMED_LEVELS = 10
"""No cheap pilot can find a rare event's chance, so it is costed as if that were 10⁻¹⁰."""


class Rare(Kind):
    job = RareEstimate
    figures = ("rare", "spacetime", "plane", "traps", "bubbles")
    unfair = (
        "a [rare] study keeps only decays. Use its rate.probability and rate.probability_error. To "
        "test its resolution, run it with rare.keep_fields = true, and save the fields of rare/psi "
        "as the initial.file of a study without [rare]."
    )
    cost_note = f" at a chance of 1e-{_ASSUMED_LEVELS}, and in proportion to its exponent"

    def analyse(self, sources: Sequence[Source], labels: Mapping[str, Any], team: Team) -> Analysis:
        from mpifvd.kinds.rare.analysis import analyse_repeats

        return analyse_repeats(sources, labels)

    def outputs(self, case: Case) -> list[Output]:
        return rare_outputs(case)

    def trajectories_per_job(self, case: Case) -> int:
        return _ASSUMED_LEVELS * case.parameters.ensemble.trajectories

    def extra_bytes(self, case: Case) -> int:
        """A fifth of the samples keep four normals a site, and a checkpoint copies them."""
        return 2 * (case.parameters.ensemble.trajectories // 5) * 16 * case.lattice.size

    def conditions(self, parameters: Parameters) -> dict[str, Any]:
        """An estimate is a chance within the duration, and no repeat can be cut short."""
        schedule = schedule_of(parameters)
        horizon = schedule.time_of(schedule.last_cycle)
        return {"horizon": horizon, "samples_per_level": parameters.ensemble.trajectories}


KIND = Rare()
