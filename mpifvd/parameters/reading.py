"""From a file, overrides or a mapping to checked `Parameters`, and back to TOML."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeAlias, TypeVar

import tomli_w
from pydantic import ValidationError

from mpifvd.errors import InputError, SettingError
from mpifvd.parameters.defaults import resolve, usual_defaults
from mpifvd.parameters.paths import user_path
from mpifvd.parameters.quantities import as_text, has_unit
from mpifvd.parameters.schema import KEYS, KINDS, SETTINGS, Parameters
from mpifvd.parameters.text import (
    NESTING_RULE,
    expression_cause,
    find_line,
    load_toml,
    parse_toml,
    plain_characters,
    plain_key,
    read_text,
    syntax_cause,
)

Overrides: TypeAlias = Mapping[str, Any] | Iterable[str]
"""Overrides are `{"initial.nbar": 20}`, or `["initial.nbar=20"]` as on the command line."""

Settings: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Parameters
"""Settings are a parameter file's path, its tables as a mapping, or parameters already loaded."""

_INPUT_FILES = [name for name, setting in SETTINGS.items() if setting.on_resuming == "may move"]
_LONGEST_FILE = 2**20
_LONGEST_LIST = 2**20
_LONGEST_WORD = 4096
_NOT_TEXT = "Give a parameter file in UTF-8. For a result, use `mpifvd analyse`."
_BARE_WORDS = re.compile(r"\[\s*(?:[A-Za-z][\w-]*(?![\w-])\s*(?:,\s*)?)+\]")
"""The lookahead keeps each word whole. Trying every way to cut them would take for ever."""
_DEFAULTS_NOTE = "# Left to their defaults:"
_TYPED_NOTE = "# As given, or null if set by the laboratory section: "
_BYTE_MARK = "\x1a"
"""TOML is UTF-8, so any other byte of a path is stored as this and two hexadecimal digits."""


_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def takes_settings(call: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Let a public call's `settings` also be named `parameters` or `source`, as programs may."""

    @wraps(call)
    def renaming(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Returned:
        for name in ("parameters", "source"):
            if name in keywords and "settings" not in keywords:
                keywords["settings"] = keywords.pop(name)
        return call(*arguments, **keywords)

    return renaming


@takes_settings
def load_parameters(settings: Settings, overrides: Overrides = ()) -> Parameters:
    """Read and check the settings of a study, and fill in every default.

    Args:
        settings: A parameter file's path, a mapping of its tables or of `section.key` names, or
            `Parameters` that are already loaded. A number is in code units, and with [laboratory] a
            setting also takes a quantity, as text or from pint. A relative `initial.file` or
            `trap.file` starts from the parameter file's folder, if there is one.
        overrides: Settings that replace those, as `{"initial.nbar": 20}` or as
            `["initial.nbar=20"]`. Loaded `Parameters` keep the values that were given, and their
            defaults are worked out afresh.

    Returns:
        The frozen settings, which serve wherever a parameter file does.

    Raises:
        InputError: The file cannot be read, or a setting is unknown, out of range or at odds with
            another. The message names the setting, and its line if it has one.
    """
    changes = parse_overrides(overrides)
    with locating_errors(settings, changes):
        file = user_path(settings) if isinstance(settings, str | os.PathLike) else None
        return resolve(validate(anchored(read_settings(settings) | changes, file)))


def anchored(given: Mapping[str, Any], parameter_file: Path | None) -> dict[str, Any]:
    """Make the input files' names absolute, from the parameter file's folder if there is one."""
    found, folder = dict(given), parameter_file.parent if parameter_file else Path()
    for key in _INPUT_FILES:
        if isinstance(name := given.get(key), str) and name.strip():
            found[key] = os.path.abspath(user_path(name, folder))
    return found


def read_settings(source: Settings) -> dict[str, Any]:
    """Return the settings as given, by `section.key`. Only their names have been checked."""
    if isinstance(source, Parameters):
        return source.given()
    if not isinstance(source, Mapping):
        source = parse_toml(read_text(user_path(source), _LONGEST_FILE, _NOT_TEXT), str(source))
    return _flatten(source)


def validate(settings: Mapping[str, Any]) -> Parameters:
    """Check settings given by `section.key` against the schema, and bring them to code units."""
    if not any(name.startswith("laboratory.") for name in settings):
        return _checked(settings)
    from mpifvd.parameters.laboratory import holds_quantity, in_code_units  # It loads SciPy.

    quantities = {name: value for name, value in settings.items() if holds_quantity(name, value)}
    unitless = _checked({name: settings[name] for name in settings if name not in quantities})
    converted = in_code_units(settings, unitless)
    typed = dict.fromkeys(name for name in converted if name not in settings) | quantities
    try:
        parameters = _checked(converted)
    except SettingError as error:
        source = (
            f"It was given as {typed[error.key]}" if typed[error.key] else "[laboratory] sets it"
        )
        raise SettingError(error.key, f"{error.problem} {source}.") from None
    parameters._typed = typed
    return parameters


def _checked(settings: Mapping[str, Any]) -> Parameters:
    try:
        return Parameters.model_validate(_nest(settings))
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"][:2]))
        problem = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
        problem = problem.replace("a valid integer", "a whole number").replace("'", '"')
        problem = problem.replace("a valid number", "a number").split(", unable to")[0]
        problem = problem.replace("a valid boolean", "true or false")
        if not key.endswith("file") and (cause := expression_cause(settings[key])):
            problem = f"cannot be read: {cause}"
        if has_unit(first["input"]) and first["type"] == "float_parsing":
            unit = SETTINGS[key].unit
            problem = "has a unit, which needs [laboratory]" if unit else "must be a pure number"
        value = json.dumps(settings[key], default=str, ensure_ascii=False)[:80]
        raise SettingError(key, f"= {value} {problem}.") from None


def to_toml(parameters: Parameters) -> str:
    """Write every setting as TOML, with a comment that names the defaults if the values do not."""
    settings, usual = parameters.settings(), usual_defaults(parameters)
    defaults = (settings.keys() & usual.keys()) - parameters.given().keys()
    note = " ".join([_DEFAULTS_NOTE, *sorted(defaults)]) + "\n"
    note = "" if defaults == _likely_defaults(parameters) else note
    if parameters._typed:
        note += f"{_TYPED_NOTE}{json.dumps(parameters._typed, sort_keys=True, default=float)}\n"
    return note + tomli_w.dumps(_nest({key: _escape(value) for key, value in settings.items()}))


def from_toml(text: str) -> Parameters:
    """Read what `to_toml` wrote, without looking at any other file."""
    settings = _flatten(tomllib.loads(text))
    parameters = _checked({key: _unescape(value) for key, value in settings.items()})
    note = re.search(f"^{_DEFAULTS_NOTE}(.*)", text, re.MULTILINE)
    defaults = set(note[1].split()) if note else _likely_defaults(parameters)
    sections = {
        name: section.with_defaults(**{k: v for k, v in section if f"{name}.{k}" in defaults})
        for name, section in parameters
    }
    if typed := re.search(f"^{_TYPED_NOTE}(.*)", text, re.MULTILINE):
        parameters._typed = json.loads(typed[1])
    return parameters.model_copy(update=sections)


def _likely_defaults(parameters: Parameters) -> set[str]:
    settings = parameters.settings()
    return {key for key, value in usual_defaults(parameters).items() if settings.get(key) == value}


def _escape(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return re.sub("[\udc80-\udcff]", lambda m: f"{_BYTE_MARK}{ord(m[0]) - 0xDC00:x}", value)


def _unescape(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return re.sub(f"{_BYTE_MARK}([89a-f][0-9a-f])", lambda m: chr(0xDC00 + int(m[1], 16)), value)


def parse_overrides(overrides: Overrides) -> dict[str, Any]:
    """Return the overrides by `section.key`. Only their names have been checked."""
    if isinstance(overrides, Mapping):
        return _flatten(overrides)
    settings: dict[str, Any] = {}
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        shown = f"--set {override:.200}"
        if not equals:
            raise InputError(f"{shown}: write section.key=value, as in initial.nbar=20.")
        try:
            value, *others = load_toml(f"value = {plain_characters(text)}").values()
        except ValueError as error:
            # The shell strips the quotes from --set initial.state="white".
            listed = re.fullmatch(r"\[(.*?),? ?\]", text)
            entries = [entry.strip() for entry in listed[1].split(",")] if listed else [text]
            if _BARE_WORDS.fullmatch(text):
                value = re.findall(r"[\w-]+", text)
            elif key.lower().endswith("file") or re.fullmatch(r"[\w.+-]+", text):
                value = text
            elif any(map(has_unit, entries)):
                value = entries if listed else text
            elif text.count("[") > text.count("]"):
                raise InputError(f"{shown}: a bracket is not closed.") from None
            else:
                cause = syntax_cause(f"value = {text}", str(error))
                raise InputError(f"{shown}: {cause}.") from None
        else:
            if others:
                raise InputError(f"{shown}: give each setting a --set of its own.")
        settings |= _flatten({key: value})
    return settings


@contextmanager
def locating_errors(source: Settings, changes: Mapping[str, Any]) -> Iterator[None]:
    """Add to a `SettingError` the place where its setting was given."""
    try:
        yield
    except SettingError as error:
        if error.key in changes:
            raise InputError(f"--set: {error}") from None
        if not isinstance(source, str | os.PathLike):
            raise
        line = find_line(read_text(user_path(source), _LONGEST_FILE), error.key)
        raise InputError(f"{source}{f', line {line}' if line else ''}: {error}") from None


def _flatten(tables: Mapping[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for outer, content in tables.items():
        section = plain_key(outer)
        if isinstance(content, Mapping) and section not in SETTINGS:
            if section not in KEYS:
                hint = _suggest(section, list(KEYS)) or f"The sections are {', '.join(KEYS)}."
                raise SettingError(section, f"is not a section. {hint}")
            entries = [(f"{section}.{plain_key(key)}", value) for key, value in content.items()]
            if section in KINDS and not entries:  # Its heading alone asks for that kind of study.
                jobs = SETTINGS[f"{section}.{KINDS[section].jobs}"]
                entries = [(jobs.name, jobs.typed_default)]
        else:
            entries = [(section, content)]
        for name, value in entries:
            _require_known(name)
            if name in settings:
                raise SettingError(name, "is given twice, in different spellings. Keep one.")
            settings[name] = _plain_value(name, value)
    return {name: value for name, value in settings.items() if value is not None}


def _plain_value(name: str, value: Any) -> Any:
    """Return a value in Python's own types, if it is small and flat enough to check and to show."""
    # NumPy's arrays and scalars, pint's quantities, ranges and paths come from Python callers.
    if hasattr(value, "magnitude"):
        value = list(value) if getattr(value.magnitude, "ndim", 0) else as_text(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    value = list(value[: _LONGEST_LIST + 1]) if isinstance(value, range) else value
    if isinstance(value, list | tuple):
        value = [as_text(entry) if hasattr(entry, "magnitude") else entry for entry in value]
    entries = value if isinstance(value, list) else [value]
    if len(entries) > _LONGEST_LIST:
        raise SettingError(name, f"has more than the limit of {_LONGEST_LIST} values.")
    for entry in entries:
        if isinstance(entry, str | bytes):
            if len(entry) > _LONGEST_WORD:
                raise SettingError(name, f"is longer than the limit of {_LONGEST_WORD} characters.")
        elif isinstance(entry, Mapping | Sequence | Set):
            raise SettingError(name, f"is nested too deeply; {NESTING_RULE}.")
        elif isinstance(entry, int) and entry.bit_length() > 1000:
            raise SettingError(name, "is too large a number.")
    return value


def _require_known(name: str) -> None:
    section, _, key = name.rpartition(".")
    if key in KEYS.get(section, ()):
        return
    if name in KEYS:
        raise SettingError(name, f"is a section. Write [{name}] on a line of its own.")
    if homes := [home for home, keys in KEYS.items() if key in keys]:
        places = " or ".join(f"[{home}]" for home in homes)
        raise SettingError(name, f"is in the wrong section. It belongs in {places}.")
    everything = [f"{home}.{known}" for home, keys in KEYS.items() for known in keys]
    hint = _suggest(key, list(KEYS.get(section, ()))) or _suggest(name, everything)
    if not hint and section in KEYS:
        hint = f"[{section}] takes {', '.join(KEYS[section])}."
    raise SettingError(name, f"is not a setting. {hint or '`mpifvd init` lists the settings.'}")


def _suggest(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word, known, 1, 0.7)
    return f'Did you mean "{close[0]}"?' if close else ""


def _nest(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    for name, value in settings.items():
        section, key = name.split(".")
        tables.setdefault(section, {})[key] = value
    return tables
