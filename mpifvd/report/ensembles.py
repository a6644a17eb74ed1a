"""A result's ensembles as the figures want them: named, grouped and thinned out."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpifvd.analysis.table import Rate, against_nbar
from mpifvd.findings import Finding
from mpifvd.parameters.reference import symbol_of
from mpifvd.parameters.schema import SCANNED, SETTINGS
from mpifvd.parameters.states import state_named
from mpifvd.physics.case import Case
from mpifvd.report.laboratory_units import amount, converted
from mpifvd.results.measurements import Measurements
from mpifvd.semiclassical.rates import Estimate, estimate
from mpifvd.tables.settings import all_but, unused_columns, varying

MOST_CURVES = 9
MOST_FIGURES = 6
"""One file gets at most this many figures of one kind, since it may hold a thousand ensembles."""
_UNITS = {setting.column: setting.unit for setting in SETTINGS.values()}
_NUMBER = re.compile(r"\(.*\)|(-?\d[\d.]*(?:e[-+]?\d+)?)")
"""It skips the length and the digest that follow a long list."""


def scans_of(key: str, found: Iterable[Measurements]) -> list[list[Measurements]]:
    """Group the ensembles that differ in this setting alone, each group in rising order."""
    groups = defaultdict(list)
    for ensemble in found:
        groups[all_but(key, ensemble.settings)].append(ensemble)
    return [sorted(group, key=lambda e: e.settings[key]) for group in groups.values()]


def density_scans(found: Iterable[Measurements], quoted: str) -> list[list[Measurements]]:
    """Group into scans of n̄ the ensembles that quote this column, and have a value in it."""
    usable = [e for e in found if e.rate.quoted == quoted and against_nbar(e.rate)]
    return scans_of("nbar", usable)


def telling(scans: Sequence[Sequence[Measurements]]) -> list[str]:
    """Return the state's key, and those of the other settings that tell scans of n̄ apart."""
    keys = differing(scan[0] for scan in scans)
    return ["state", *(key for key in keys if key not in ("state", "nbar"))]


def quoted(rate: Rate) -> tuple[float, float]:
    """Return the number that a row quotes and its error, or NaN for each if it has none."""
    value = getattr(rate, rate.quoted)
    return (value, getattr(rate, f"{rate.quoted}_error")) if value else (math.nan, math.nan)


def theory(
    rate: Callable[[Case], Estimate], case: Case, **settings: Any
) -> tuple[float, list[Finding]]:
    """Return a theory's ln Γ, or NaN, and its doubts, for the case with these `settings`."""
    if "nbar" in settings:  # The setting is the nominal density, and a case has the actual one.
        settings["nbar"] *= case.density_factor
    ln_gamma, findings = estimate(rate, replace(case, **settings))
    return math.nan if ln_gamma is None else ln_gamma, findings


def spread_out(found: Sequence[Measurements], most: int = MOST_CURVES) -> list[Measurements]:
    """Pick at most `most` evenly spaced ensembles, with the first and the last among them."""
    if len(found) <= most:
        return list(found)
    return [found[round(i * (len(found) - 1) / (most - 1))] for i in range(most)]


def describe(settings: Mapping[str, Any], keys: Iterable[str]) -> str:
    """Put these keys' settings into words, such as "white noise, n̄ = 20"."""
    shown = [
        key for key in keys if settings.get(key) is not None and key not in unused_columns(settings)
    ]
    return ", ".join(_phrase(key, settings[key]) for key in shown)


def differing(found: Iterable[Measurements]) -> list[str]:
    """Return the keys of the settings that are not the same in all these ensembles."""
    return varying([ensemble.settings for ensemble in found])


def names(found: Sequence[Measurements]) -> list[str]:
    """Name each ensemble by the settings that tell it from the others."""
    keys = differing(found) or ["nbar"]
    return [describe(ensemble.settings, keys) for ensemble in found]


def constants(ensemble: Measurements) -> list[str]:
    """Return the keys of ε, λ and any coupling that is not the ideal mixture's."""
    unusual = [
        s.column
        for s in SCANNED
        if s.section == "physics"
        and ensemble.settings.get(s.column, s.typed_default) != s.typed_default
    ]
    return list(dict.fromkeys(["epsilon", "lambda", *unusual]))


def titled(title: str, found: Sequence[Measurements]) -> str:
    """Add the state, n̄ and any of their file's scanned settings that the ensembles share."""
    settings, differ = found[0].settings, differing(found)
    scanned = varying([stored.settings for stored in found[0].result.ensembles])
    told = {"state", "nbar", *scanned, *(["temperature"] if settings["temperature"] else [])}
    shared = describe(settings, [key for key in settings if key in told and key not in differ])
    return f"{title} ({shared})" if shared else title


def _phrase(key: str, value: Any) -> str:
    if key == "state":
        return state_named(value).label
    if converted(unit := _UNITS.get(key, ""))[0] != unit:
        return f"{symbol_of(key)} = {_in_laboratory(value, unit)}"
    parts = value if isinstance(value, tuple) else (value,)
    text = "×".join(_number(part) if isinstance(part, float) else str(part) for part in parts)
    return f"{symbol_of(key)} = {text}"


def _in_laboratory(value: Any, unit: str) -> str:
    """Convert a setting's number, or those in its text, such as "100 to 300"."""
    text = "×".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return _NUMBER.sub(lambda found: amount(float(found[1]), unit) if found[1] else found[0], text)


def _number(value: float) -> str:
    if value >= 1e4 and math.log10(value).is_integer():
        power = str(round(math.log10(value)))
        return "10" + power.translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{value:g}"


def snapshot_rows(
    ensembles: Sequence[Measurements], dimensions: int
) -> list[tuple[Measurements, int]]:
    """List the ensemble and index of each finished trajectory that kept finite snapshots.

    `dimensions` counts the wide axes, so a thin tube has one.
    """
    return [
        (ensemble, row)
        for ensemble in ensembles
        if "snapshots" in ensemble.stored and len(ensemble.wide_axes) == dimensions
        for row in range(min(ensemble.stored.usable, len(ensemble.stored["snapshots/psi"])))
        if not math.isnan(ensemble.decay_time[row])
    ]


def frames_kept(ensemble: Measurements, row: int) -> int:
    """Count a trajectory's snapshots, which end at an early stop."""
    corner = ensemble.stored["snapshots/psi"][row, :, 0, *[0] * ensemble.lattice.dimensions]
    return int(np.isfinite(corner).sum())
