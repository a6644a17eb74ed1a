"""What a report holds, and in which order."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from itertools import chain, count
from pathlib import Path
from typing import Any

from mpifvd.kinds import kind_of
from mpifvd.parameters.paths import PathName
from mpifvd.parameters.schema import job_setting
from mpifvd.parameters.values import LEADING_COLUMNS
from mpifvd.report.cells import Rows, by_column
from mpifvd.report.ensembles import describe, differing
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import IN_USE, amount, rate_per_volume_unit, speaking
from mpifvd.results.measure import measure_results
from mpifvd.results.measurements import Measurements
from mpifvd.results.shots import fit_shots
from mpifvd.store.reader import Result
from mpifvd.units import Units

RATES = ("rates", "prompt_decays", "bath", "lifetime", "protocols")
"""These modules of `figures` open the page, and draw the pooled ensembles of all the files."""
THEORY = ("instanton", "fluctuations", "feshbach")
"""These close it. Between the two, each file is drawn by the modules in its `Kind.figures`."""

_PROVENANCE = ("version", "created", "finished", "libraries", "machine", "history")


@dataclass(frozen=True)
class Section:
    """A part of the page, in which these modules draw these ensembles."""

    modules: Sequence[str]
    ensembles: Sequence[Measurements]
    file: Path | None = None
    """If the ensembles are one file's, this is its path without the folders that all share."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """A module that is named here takes this as a second argument."""

    @property
    def units(self) -> Units | None:
        """The laboratory's units, if all the ensembles have the same."""
        units, *others = {ensemble.analysis.units for ensemble in self.ensembles}
        return None if others else units

    def full_name(self, name: str) -> str:
        """Return a figure's name after that of its file, in lower-case words and hyphens."""
        prefix = str(self.file.parent / self.file.stem) if self.file else ""
        return "-".join(re.findall("[a-z0-9]+", f"{prefix[-60:]} {name}".lower()))

    def figures(self, taken: set[str], wanted: str | None = None) -> Iterator[ReportFigure]:
        """Draw the figures under names that are not yet `taken`, and add those names to it.

        With `wanted`, a module is left out unless that name could be one of its figures'.
        """
        for module_name in self.modules:
            module = import_module(f"mpifvd.report.figures.{module_name}")
            starts = map(self.full_name, getattr(module, "NAMES", [module_name]))
            if wanted is None or wanted.startswith(tuple(starts)):
                given = [self.given[module_name]] if module_name in self.given else []
                with speaking(self.units):
                    found = list(module.figures(self.ensembles, *given))
                for drawn in found:
                    stem = self.full_name(drawn.name)
                    repeats = (f"{stem}-{number}" for number in count(2))
                    drawn.name = next(n for n in chain([stem], repeats) if n not in taken)
                    taken.add(drawn.name)
                    yield drawn

    def table(self, tabulate: Callable[[Sequence[Measurements]], Rows]) -> dict[str, list[Any]]:
        with speaking(self.units):
            return by_column(tabulate(self.ensembles))


def sections(results: Sequence[Result], measured: PathName | None = None) -> list[Section]:
    """Measure the results, and list the rates' section, each file's, and the theory's."""
    paths = [Path(os.path.abspath(result.path)) for result in results]
    shared = os.path.commonpath([path.parent for path in paths])
    files = [
        Section(kind_of(one.parameters).figures, measure_results([one]), path.relative_to(shared))
        for one, path in zip(results, paths, strict=True)
    ]
    # A pool shows only its first file's spectra, so the theory takes each file's own ensembles.
    separate = [ensemble for file in files for ensemble in file.ensembles]
    pooled = measure_results(results) if len(results) > 1 else separate
    given = {} if measured is None else {"measured": fit_shots(pooled, measured)}
    return [Section([*given, *RATES], pooled, given=given), *files, Section(THEORY, separate)]


def rate_table(ensembles: Sequence[Measurements]) -> Rows:
    keys = dict.fromkeys([*LEADING_COLUMNS, *differing(ensembles)])
    for ensemble in ensembles:
        status = ensemble.rate.record(IN_USE.get())["status"]
        yield {"ensemble": describe(ensemble.settings, keys), **_cells(ensemble), "status": status}


def _cells(ensemble: Measurements) -> dict[str, Any]:
    rate, unit = ensemble.rate, rate_per_volume_unit(ensemble.lattice.dimensions)
    if rate.quoted == "probability":
        return {
            "repeats": rate.repeats,
            "trajectories": rate.trajectories,
            "threshold": rate.threshold,
            "chance P": (rate.probability, rate.probability_error),
        }
    fit = {
        "Γ [c/ξ]": (rate.gamma, rate.gamma_error),
        f"Γ/V [{unit}]": (rate.gamma_per_volume, rate.gamma_per_volume_error),
        "p of exponential": rate.exponential_p,
    }
    window = (end for end in (rate.hazard_start, rate.hazard_end) if end is not None)
    return {
        "decayed": f"{rate.decayed} / {rate.trajectories}",
        "threshold": rate.threshold,
        "median time [ξ/c]": rate.median_decay_time,
        **(fit if rate.quoted == "gamma" else {}),
        "hazard [c/ξ]": (rate.hazard, rate.hazard_error),
        "its times": " to ".join(amount(end, "ξ/c") for end in window) or None,
    }


def progress(result: Result) -> tuple[str, str]:
    """Return how many jobs are done, such as "3 of 8", and what the jobs are called."""
    done = [ensemble.done for ensemble in result.ensembles]
    return f"{sum(map(sum, done))} of {sum(map(len, done))}", job_setting(result.parameters).key


def provenance(result: Result) -> dict[str, Any]:
    attributes, (done, jobs) = result.attributes, progress(result)
    return {
        f"{jobs} done": done,
        **{key: attributes[key] for key in _PROVENANCE if key in attributes},
        **{key: value for key, value in attributes.items() if key.endswith("sha256")},
    }
