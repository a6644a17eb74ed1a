"""A result's ensembles as the figures want them: named, grouped, and with their physics."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpifvd.analysis.ensemble import EnsembleAnalysis
from mpifvd.analysis.table import Rate
from mpifvd.analysis.undecayed import undecayed
from mpifvd.arrays import Array, Reals
from mpifvd.errors import InputError
from mpifvd.parameters.expansion import lattice_of
from mpifvd.parameters.values import Ensemble, Lattice, System
from mpifvd.physics.bogoliubov import require_false_vacuum
from mpifvd.report.plate import Analysed
from mpifvd.results.pooling import varying
from mpifvd.store.reader import Result, StoredEnsemble

MOST_CURVES = 9
MOST_FIGURES = 6
"""Of one kind from one file, which may hold a thousand ensembles."""

_SYMBOLS = {"nbar": "n̄", "temperature": "T̄", "epsilon": "ε", "lambda": "λ", "omega": "ω"}
_STATES = {"white": "white noise", "file": "fields from a file"}


@dataclass(frozen=True, eq=False)
class Member:
    """One ensemble of a result."""

    result: Result
    stored: StoredEnsemble
    analysis: EnsembleAnalysis

    @property
    def rate(self) -> Rate:
        return self.analysis.rate

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.rate.settings

    @property
    def lattice(self) -> Lattice:
        return lattice_of(self.result.parameters)

    @property
    def system(self) -> System:
        s, omega = self.settings, self.result.parameters.physics.omega
        return System(s["epsilon"], s["lambda"], omega, s["g11"], s["g22"], s["g12"])

    @property
    def trapped(self) -> bool:
        return self.result.parameters.trap.shape != "none"

    @property
    def has_false_vacuum(self) -> bool:
        try:
            require_false_vacuum(self.system)
        except InputError:
            return False
        return True

    @property
    def on_ring(self) -> Ensemble | None:
        """The ensemble, if it was sampled from plane waves, whose linear theory is known."""
        s = self.settings
        if self.trapped or s["state"] == "file":
            return None
        return Ensemble(s["nbar"], s["state"], s["temperature"], s["cutoff"], self.system)

    def rows(self, name: str) -> Reals:
        """An output, for the trajectories before the first unfinished one."""
        rows: Reals = self.stored.read(name, slice(self.stored.usable))
        return rows

    def alive(self, time: Reals, with_margin: bool = True) -> Array:
        """Which `rows` are undecayed at each time, by default for one more swing of ⟨cos⟩."""
        margin = self.analysis.method.oscillation * with_margin
        return undecayed(self.analysis.decay_time[: self.stored.usable], time, margin)


def members(data: Analysed) -> list[Member]:
    pairs = zip(data.result.ensembles, data.analyses, strict=True)
    return [Member(data.result, stored, analysis) for stored, analysis in pairs]


def scans_of(key: str, found: Iterable[Member]) -> list[list[Member]]:
    """Groups of ensembles that differ in this setting alone, each in its rising order."""
    groups = defaultdict(list)
    for member in sorted(found, key=lambda member: member.settings[key]):
        groups[tuple(item for item in member.settings.items() if item[0] != key)].append(member)
    return list(groups.values())


def spread_out(found: Sequence[Member], most: int = MOST_CURVES) -> list[Member]:
    """At most so many, evenly spaced, with the first and the last."""
    if len(found) <= most:
        return list(found)
    return [found[round(i * (len(found) - 1) / (most - 1))] for i in range(most)]


def describe(settings: Mapping[str, Any], keys: Iterable[str]) -> str:
    """Such as "white noise, n̄ = 20"."""
    idle = ("temperature", "cutoff") if settings.get("state") == "file" else ()
    shown = [key for key in keys if settings.get(key) is not None and key not in idle]
    return ", ".join(_phrase(key, settings[key]) for key in shown)


def names(found: Sequence[Member]) -> list[str]:
    """What tells each ensemble from the others."""
    keys = varying([member.settings for member in found]) or ["nbar"]
    return [describe(member.settings, keys) for member in found]


def constants(member: Member) -> list[str]:
    """The keys of ε, λ and any coupling that is not the ideal mixture's."""
    ideal = Ensemble().columns()
    unusual = [key for key in ("g11", "g22", "g12") if member.settings[key] != ideal[key]]
    return ["epsilon", "lambda", *unusual]


def in_common(found: Sequence[Member]) -> str:
    """What these share, and does not go without saying in their file."""
    settings, differ = found[0].settings, varying([member.settings for member in found])
    scanned = varying([stored.settings for stored in found[0].result.ensembles])
    told = {"state", "nbar", *scanned, *(["temperature"] if settings["temperature"] else [])}
    return describe(settings, [key for key in settings if key in told and key not in differ])


def titled(title: str, found: Sequence[Member]) -> str:
    shared = in_common(found)
    return f"{title} ({shared})" if shared else title


def _phrase(key: str, value: Any) -> str:
    if key == "state":
        return _STATES.get(value, str(value))
    parts = value if isinstance(value, tuple) else (value,)
    text = "×".join(_number(part) if isinstance(part, float) else str(part) for part in parts)
    return f"{_SYMBOLS.get(key, key.replace('_', ' '))} = {text}"


def _number(value: float) -> str:
    if value >= 1e4 and math.log10(value).is_integer():
        power = str(round(math.log10(value)))
        return "10" + power.translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{value:g}"


def snapshot_rows(data: Analysed, dimensions: int) -> list[tuple[Member, int]]:
    """The usable trajectories that kept whole fields and did not go bad."""
    return [
        (member, row)
        for member in members(data)
        if member.lattice.dimensions == dimensions and "snapshots" in member.stored
        for row in range(min(member.stored.usable, len(member.stored["snapshots/psi"])))
        if not math.isnan(member.analysis.decay_time[row])
    ]
