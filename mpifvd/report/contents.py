"""What a report holds, and in which order."""

from collections.abc import Iterator, Sequence
from typing import Any

from mpifvd.report import (
    bubbles,
    charges,
    fluctuations,
    instanton,
    mass,
    plane,
    scans,
    sensitivity,
    spacetime,
    spectra,
    survival,
    thermal,
    traces,
    traps,
)
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.feshbach import feshbach_plate
from mpifvd.report.members import Member, describe
from mpifvd.report.plate import Analysed, Plate
from mpifvd.results.pooling import varying

_FIGURES = (
    scans,
    spacetime,
    plane,
    traps,
    bubbles,
    spectra,
    charges,
    mass,
    thermal,
    survival,
    sensitivity,
    traces,
)
_PROVENANCE = ("version", "created", "finished", "libraries", "machine", "history")


def plates_of(data: Analysed) -> Iterator[Plate]:
    """Every figure that one file's data allow."""
    for module in _FIGURES:
        yield from module.plates(data)


def theory_plates(found: Sequence[Member]) -> Iterator[Plate]:
    yield from instanton.plates(found)
    yield from fluctuations.plates(found)
    yield feshbach_plate()


def rate_table(data: Analysed) -> dict[str, list[Any]]:
    scanned = varying([rate.settings for rate in data.table])
    keys = dict.fromkeys(["state", "temperature", "nbar", *scanned])
    return by_column(
        {
            "ensemble": describe(rate.settings, keys),
            "decayed": f"{rate.decayed} / {rate.trajectories}",
            "threshold": rate.threshold,
            "median time": rate.median_decay_time,
            "Γ": with_error(rate.gamma, rate.gamma_error),
            "Γ/V": with_error(rate.gamma_per_volume, rate.gamma_per_volume_error),
            "p of exponential": rate.exponential_p,
            "status": rate.status,
        }
        for rate in data.table
    )


def provenance(data: Analysed) -> dict[str, Any]:
    attributes = data.result.attributes
    done = [ensemble.done for ensemble in data.result.ensembles]
    return {
        "trajectories done": f"{sum(map(sum, done))} of {sum(map(len, done))}",
        **{key: attributes[key] for key in _PROVENANCE if key in attributes},
        **{key: value for key, value in attributes.items() if key.endswith("sha256")},
    }
