"""Which changes of settings a resumed study allows."""

from dataclasses import replace
from typing import Any

from mpifvd.parameters.declaration import Setting, as_typed
from mpifvd.parameters.expansion import stepping_of
from mpifvd.parameters.lists import is_long, nearly_equal, spelt_out
from mpifvd.parameters.schema import SETTINGS, Parameters

_PART_OF_AN_ESTIMATE = ("ensemble.trajectories", "evolution.duration", "analysis.threshold")
"""Every level of a rare-event estimate depends on these, so such a study grows by its repeats."""


def conflicting_settings(stored: Parameters, wanted: Parameters) -> list[str]:
    """Return a line for each setting that keeps the `wanted` study from resuming the `stored` one.

    A setting that is newer than the stored file has its default there.
    """
    conflicts = []
    # The settings that the file has come first.
    for setting in sorted(SETTINGS.values(), key=lambda one: one.value_in(stored) is None):
        old, new = _value_in_use(setting, stored), _value_in_use(setting, wanted)
        if stored.rare.repeats and setting.name in _PART_OF_AN_ESTIMATE:
            setting = replace(setting, on_resuming="fixed")
        if not (_had_no_effect(setting, stored) or _may_change(setting, old, new)):
            line = f"{setting.name}: {_shown(old)} in the file, {_shown(new)} now"
            conflicts.append(line + _hidden_difference(setting, old, new))
    if conflicts and stored.rare.repeats:
        conflicts.append("(a [rare] study grows by rare.repeats, not by trajectories or duration)")
    return conflicts


def _value_in_use(setting: Setting, parameters: Parameters) -> Any:
    value = setting.value_in(parameters)
    return stepping_of(parameters).dt if value and setting.name == "evolution.dt" else value


def _had_no_effect(setting: Setting, stored: Parameters) -> bool:
    return bool(setting.only_with) and not SETTINGS[setting.only_with].value_in(stored)


def _may_change(setting: Setting, old: Any, new: Any) -> bool:
    if setting.on_resuming == "free":
        return True
    if old is None or new is None:
        return old is new
    if setting.on_resuming == "may move":
        return True
    if setting.on_resuming == "may grow":
        return set(old) <= set(new) if setting.scanned else bool(old <= new)
    if setting.section == "protocol":
        return len(old) == len(new) and all(map(nearly_equal, old, new))
    return bool(new == old and (new is False) == (old is False))  # In Python, 0.0 == False.


def _shown(value: Any) -> Any:
    if _is_summarised(value):
        return spelt_out(value)
    return "not set" if value is None else as_typed(value)


def _is_summarised(value: Any) -> bool:
    return isinstance(value, tuple) and is_long(value)


def _hidden_difference(setting: Setting, old: Any, new: Any) -> str:
    """Name the first entry at fault, where a summary hides it."""
    if not (old and new and (_is_summarised(old) or _is_summarised(new))):
        return ""
    if setting.scanned:
        return f"; {next(value for value in old if value not in new)} is missing"
    for number, pair in enumerate(zip(old, new, strict=False), 1):
        if not nearly_equal(*pair):
            return f"; entry {number} has gone from {pair[0]} to {pair[1]}"
    return ""
