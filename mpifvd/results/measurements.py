"""What can be measured on each ensemble of an open result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpifvd.analysis.ensemble import EnsembleAnalysis
from mpifvd.analysis.table import Rate
from mpifvd.analysis.undecayed import undecayed
from mpifvd.arrays import Array, Reals
from mpifvd.errors import InputError
from mpifvd.parameters.expansion import lattice_of, system_of
from mpifvd.parameters.values import Ensemble, Lattice, System
from mpifvd.physics.bogoliubov import require_false_vacuum
from mpifvd.results.analyse import analyse_stored
from mpifvd.store.reader import Result, StoredEnsemble


@dataclass(frozen=True, eq=False)
class Measurements:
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
        return system_of(self.result.parameters, self.settings)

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


def measure(result: Result) -> list[Measurements]:
    """Analyse each ensemble of an open result."""
    try:
        return [Measurements(result, e, analyse_stored(result, e)) for e in result.ensembles]
    except (KeyError, OSError) as error:
        raise InputError(f"{result.path} is damaged: {error}") from None
