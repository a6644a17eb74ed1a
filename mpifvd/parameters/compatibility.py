"""How two studies' settings differ, and which differences a resumed study allows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mpifvd.parameters.declaration import Setting, as_typed
from mpifvd.parameters.expansion import stepping_of
from mpifvd.parameters.lists import is_long, nearly_equal, spelt_out
from mpifvd.parameters.schema import KINDS, SETTINGS, Parameters, job_setting, kind_name


def differences(first: Parameters, second: Parameters) -> Iterator[tuple[Setting, Any, Any]]:
    """Yield each setting that differs, with both values in use. Those that `first` has lead."""
    for setting in sorted(SETTINGS.values(), key=lambda one: one.value_in(first) is None):
        one, other = _value_in_use(setting, first), _value_in_use(setting, second)
        if one != other or (one is False) != (other is False):  # In Python, 0.0 == False.
            yield setting, one, other


def conflicting_settings(stored: Parameters, wanted: Parameters) -> list[str]:
    """Return a line for each setting that keeps the `wanted` study from resuming the `stored` one.

    A setting that is newer than the stored file has its default there.
    """
    conflicts, kind = [], KINDS.get(name := kind_name(stored))
    for setting, old, new in differences(stored, wanted):
        if kind and setting.name in kind.fixes:
            setting = replace(setting, on_resuming="fixed")
        if setting.name == "initial.sampling" and _keeps_samplings(stored, wanted):
            continue
        if not (_had_no_effect(setting, stored) or _may_change(setting, old, new)):
            line = f"{setting.name}: {shown(old)} in the file, {shown(new)} now"
            conflicts.append(line + _hidden_difference(setting, old, new))
    if conflicts:
        conflicts += [
            f"({setting.name}: {shown(old)} in the file, {shown(new)} now)"
            for setting, old, new in differences(stored, wanted)
            if setting.section == "laboratory"
        ]
    if conflicts and kind:
        grows_by = job_setting(stored).name
        conflicts.append(f"(a [{name}] study grows by {grows_by}, not by trajectories or duration)")
    return conflicts


def _value_in_use(setting: Setting, parameters: Parameters) -> Any:
    value = setting.value_in(parameters)
    shortened = value and setting.name == "evolution.dt" and parameters.evolution.scheme
    return stepping_of(parameters).dt if shortened and parameters.evolution.precision else value


def _had_no_effect(setting: Setting, stored: Parameters) -> bool:
    return bool(setting.only_with) and not SETTINGS[setting.only_with].value_in(stored)


def _keeps_samplings(stored: Parameters, wanted: Parameters) -> bool:
    """Whether every stored state is still sampled as it was. Each state has its own default."""
    old, new = stored.initial, wanted.initial
    return all(set(old.samplings_of(state)) <= set(new.samplings_of(state)) for state in old.state)


def _may_change(setting: Setting, old: Any, new: Any) -> bool:
    if setting.on_resuming == "free":
        return True
    if old is None or new is None:
        return False
    if setting.on_resuming == "may move":
        return True
    if setting.on_resuming == "may grow":
        return set(old) <= set(new) if setting.scanned else bool(old <= new)
    rounded = setting.section == "protocol" and len(old) == len(new)
    return rounded and all(map(nearly_equal, old, new))


def shown(value: Any) -> Any:
    if _is_summarised(value):
        return spelt_out(value)
    return "not set" if value is None else as_typed(value)


def _is_summarised(value: Any) -> bool:
    return isinstance(value, tuple) and not isinstance(value[0], str) and is_long(value)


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
