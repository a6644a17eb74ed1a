"""What a report holds, and in which order."""

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

from mpifvd.analysis.table import Rate
from mpifvd.kinds import kind_of
from mpifvd.parameters.schema import job_setting
from mpifvd.parameters.values import LEADING_COLUMNS
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.ensembles import describe
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures import (
    fluctuations,
    instanton,
)
from mpifvd.report.figures.feshbach import feshbach_figure
from mpifvd.results.measurements import Measurements
from mpifvd.tables.settings import varying

_PROVENANCE = ("version", "created", "finished", "libraries", "machine", "history")


def figures_of(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    """Draw every figure that one file's data allow."""
    for name in kind_of(ensembles[0].result.parameters).figures:
        yield from import_module(f"mpifvd.report.figures.{name}").figures(ensembles)


def theory_figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    yield from instanton.figures(found)
    yield from fluctuations.figures(found)
    yield feshbach_figure()


def rate_table(ensembles: Sequence[Measurements]) -> dict[str, list[Any]]:
    scanned = varying([ensemble.settings for ensemble in ensembles])
    keys = dict.fromkeys([*LEADING_COLUMNS, *scanned])
    return by_column(
        {"ensemble": describe(rate.settings, keys), **_measured(rate), "status": rate.status}
        for rate in (ensemble.rate for ensemble in ensembles)
    )


def _measured(rate: Rate) -> dict[str, Any]:
    if rate.quoted == "probability":
        return {
            "repeats": rate.repeats,
            "trajectories": rate.trajectories,
            "threshold": rate.threshold,
            "chance P": with_error(rate.probability, rate.probability_error),
        }
    fit = {
        "Γ": with_error(rate.gamma, rate.gamma_error),
        "Γ/V": with_error(rate.gamma_per_volume, rate.gamma_per_volume_error),
        "p of exponential": rate.exponential_p,
    }
    return {
        "decayed": f"{rate.decayed} / {rate.trajectories}",
        "threshold": rate.threshold,
        "median time": rate.median_decay_time,
        **(fit if rate.quoted == "gamma" else {}),
        "hazard": with_error(rate.hazard, rate.hazard_error),
        "its times": rate.hazard_end and f"{rate.hazard_start:.4g} to {rate.hazard_end:.4g}",
    }


def provenance(ensembles: Sequence[Measurements]) -> dict[str, Any]:
    attributes = ensembles[0].result.attributes
    done = [ensemble.done for ensemble in ensembles[0].result.ensembles]
    jobs = job_setting(ensembles[0].result.parameters).key
    return {
        f"{jobs} done": f"{sum(map(sum, done))} of {sum(map(len, done))}",
        **{key: attributes[key] for key in _PROVENANCE if key in attributes},
        **{key: value for key, value in attributes.items() if key.endswith("sha256")},
    }
