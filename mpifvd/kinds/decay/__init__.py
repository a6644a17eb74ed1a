"""The usual kind of study: each job is one trajectory, and their lifetimes give a rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpifvd.arrays import Array
from mpifvd.kinds import Kind
from mpifvd.simulation.base import BaseSimulation
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from mpifvd.analysis.ensemble import Analysis
    from mpifvd.store.sources import Source
    from mpifvd.store.stored_traces import Team


class Decay(Kind):
    figures = (
        *("scans", "spacetime", "plane", "traps", "bubbles", "spectra", "charges", "mass"),
        *("thermal", "survival", "sensitivity", "traces"),
    )

    def job(
        self,
        simulation: BaseSimulation,
        index: int,
        observers: Sequence[Observer],
        saved: Mapping[str, Array] | None,
    ) -> Trajectory:
        return Trajectory(simulation, index, observers, saved)

    def analyse(self, sources: Sequence[Source], labels: Mapping[str, Any], team: Team) -> Analysis:
        from mpifvd.analysis.ensemble import Method, analyse_ensemble
        from mpifvd.store.stored_traces import traces_of

        first, traces = sources[0], [traces_of(source, team) for source in sources]
        volume = first.ensemble.attributes["volume"]
        return analyse_ensemble(traces, Method.of(first.case), labels, volume)


KIND = Decay()
