"""Which stored ensembles sample one distribution, and what tells the others apart."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from mpifvd.kinds import kind_of
from mpifvd.parameters.laboratory import units_of
from mpifvd.parameters.lists import spelt_out
from mpifvd.parameters.schema import SCANNED, SETTINGS
from mpifvd.store.sources import Source
from mpifvd.tables.settings import varying


class Pool(NamedTuple):
    """Ensembles that differ only in their seed, size, duration or extra outputs."""

    sources: list[Source]
    labels: dict[str, Any]
    """The settings that can be scanned, and whatever else differs from another pool's."""


def pools_of(sources: Iterable[Source]) -> list[Pool]:
    """Sort ensembles into pools, in order of appearance. All pools' labels have the same keys."""
    groups: dict[tuple[Any, ...], list[Source]] = defaultdict(list)
    # A file has no column for a setting that all of its ensembles leave at its default.
    defaults = {s.column: s.typed_default for s in SCANNED if not s.always_in_draws}
    sources = list(sources)
    names_sampling = any("sampling" in source.ensemble.settings for source in sources)
    for source in sources:
        sampling = {"sampling": source.case.sampling_in_use} if names_sampling else {}
        row = defaults | sampling | source.ensemble.settings | _conditions(source)
        groups[tuple(row.items())].append(source)
    rows = [dict(key) for key in groups]
    scanned = [key for first, *_ in groups.values() for key in first.ensemble.settings]
    keys = dict.fromkeys([*scanned, *varying(rows)])
    return [
        Pool(group, {key: row.get(key) for key in keys})
        for row, group in zip(rows, groups.values(), strict=True)
    ]


def _conditions(source: Source) -> dict[str, Any]:
    """Return the unscanned settings that can change a rate, as plain numbers and text."""
    attributes, parameters = source.result.attributes, source.parameters
    evolution, analysis = parameters.evolution, parameters.analysis
    units = units_of(parameters)
    adaptive = analysis.threshold == "adaptive"
    conditions = {
        setting.column: setting.value_in(parameters)
        for setting in SETTINGS.values()
        if setting.splits_pools and not setting.scanned
    }
    # These are compared as they took effect, and not as they were typed.
    conditions |= {
        "omega": None if evolution.model == "averaged" else parameters.physics.omega,
        "healing_length_um": units and units.micrometres,
        "time_unit_ms": units and units.milliseconds,
        "dt": attributes["step"],
        "sample_interval": float(source.result.time[1]),
        "stop_above": "false" if evolution.stop_above is False else evolution.stop_above,
        "crossing_fraction": analysis.crossing_fraction if adaptive else None,
        "crossing_window": analysis.crossing_window if adaptive else None,
        "fit_window": analysis.fit_window and "{} to {}".format(*analysis.fit_window),
        "time_window": analysis.time_window and "{} to {}".format(*analysis.time_window),
        **{
            setting.column: spelt_out(setting.value_in(parameters) or ()) or None
            for setting in SETTINGS.values()
            if setting.section == "protocol" and not setting.scanned
        },
        **kind_of(parameters).conditions(parameters),
        **{key: value[:12] for key, value in attributes.items() if key.endswith("_file_sha256")},
    }
    return {key: _plain(value) for key, value in conditions.items()}


def _plain(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    return value[0] if len(value) == 1 else " x ".join(map(str, value))
