"""The usual kind of study: each job is one trajectory, and their lifetimes give a rate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpifvd.kinds import Kind
from mpifvd.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from mpifvd.analysis.ensemble import Analysis
    from mpifvd.store.sources import Source
    from mpifvd.store.stored_traces import Team


class Decay(Kind):
    job = Trajectory
    figures = (
        *("scans", "spacetime", "plane", "traps", "bubbles", "spectra", "charges", "mass"),
        *("thermal", "survival", "sensitivity", "traces"),
    )

    def analyse(self, sources: Sequence[Source], labels: Mapping[str, Any], team: Team) -> Analysis:
        from mpifvd.analysis.ensemble import Method, analyse_ensemble
        from mpifvd.store.stored_traces import traces_of

        first, traces = sources[0], [traces_of(source, team) for source in sources]
        volume = first.ensemble.attributes["volume"]
        return analyse_ensemble(traces, Method.of(first.case), labels, volume)


KIND = Decay()
