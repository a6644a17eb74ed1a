"""The row of the rate table that stored rare-event estimates give."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpifvd.analysis.ensemble import Analysis, Method
from mpifvd.analysis.table import Rate
from mpifvd.analysis.traces import first_passage
from mpifvd.arrays import Array
from mpifvd.errors import InputError
from mpifvd.findings import Finding
from mpifvd.kinds.rare.repeats import Fluctuation, Repeats, doubts
from mpifvd.kinds.rare.subset import COLUMNS
from mpifvd.store.sources import Source


@dataclass(frozen=True, eq=False)
class RareAnalysis(Analysis):
    """Its trajectories were chosen for decaying, so it has no lifetimes."""

    repeats: Repeats
    rows: Sequence[tuple[Source, Array]]
    """Each pooled ensemble gives the repeats of these indices."""

    def typical_fluctuation(self) -> Fluctuation:
        """Average the repeats' typical phases, as directions on the circle."""
        stored = self.rows[0][0].ensemble
        phases = [source.ensemble.read("rare/typical_phase", rows) for source, rows in self.rows]
        total = np.nansum(np.exp(1j * np.concatenate(phases)), axis=0)
        phase = np.where(total == 0, np.nan, np.angle(total))
        return Fluctuation(stored["rare/frame"][...], stored["rare/x"][...], phase)


def analyse_repeats(sources: Sequence[Source], settings: Mapping[str, Any]) -> RareAnalysis:
    """Analyse the repeats of one [rare] ensemble, in which none counts twice."""
    result, first, parameters = sources[0]
    method = Method.of(sources[0].case)
    threshold = float(result.parameters.analysis.threshold)
    if any(source.result.parameters.analysis.threshold != method.threshold for source in sources):
        raise InputError(
            f"analysis.threshold cannot change after a [rare] study, which estimated the chance "
            f"of passing {threshold:g}. Run it again with the new threshold and another --output."
        )
    planned: set[tuple[str, int]] = set()
    taken: set[tuple[str, int]] = set()
    rows = []
    for source in sources:
        noise = source.noise
        keys = [(noise, index) for index in range(len(source.ensemble.done))]
        new = source.ensemble.done & [key not in taken for key in keys]
        planned.update(keys)
        taken.update(keys[index] for index in np.flatnonzero(new))
        rows.append((source, np.flatnonzero(new)))
    parts = [_read(source, indices, threshold) for source, indices in rows]
    repeats, samples = Repeats.joined(parts), parameters.ensemble.trajectories
    levels = np.isfinite(repeats.fraction).sum(axis=1)
    last = repeats.fraction[np.arange(len(repeats)), levels - 1]
    value, error = (None if math.isnan(number) else number for number in repeats.estimate)
    findings = list(doubts(repeats, len(planned), period=2 * method.oscillation))
    failed = int(sum(source.ensemble.read("rare/failed", used).sum() for source, used in rows))
    if failed:
        words = (
            f"the field went to NaN in {failed} of the trajectories, which count as survivors: try "
            "a shorter step or double precision"
        )
        findings.append(Finding("went-to-nan", words))
    rate = Rate(
        settings,
        trajectories=int(levels.sum()) * samples,
        decayed=round(last.sum() * samples),
        threshold=threshold,
        failed=failed,
        repeats=len(repeats),
        probability=value,
        probability_error=error,
        quoted="probability",
    ).with_findings(findings)
    decay_time = np.full(len(first.done), np.nan)
    decay_time[first.done] = parts[0].decay_time
    return RareAnalysis(rate, method, result.time, decay_time, repeats, rows)


def _read(source: Source, rows: Array, threshold: float) -> Repeats:
    result, ensemble, _ = source
    stored = {name: ensemble.read(f"rare/{name}", rows) for name in ("probability", *COLUMNS)}
    decay_time = first_passage(ensemble.read("cos_phase", rows), result.time, threshold)
    return Repeats(**stored, decay_time=decay_time)
