"""The types that settings have, with the spellings that each accepts and its complaints."""

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, WrapValidator

from mpifvd.parameters.declaration import Mark
from mpifvd.parameters.lists import rounded
from mpifvd.parameters.states import STATES

_T = TypeVar("_T")


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _plain_word(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    word = value.strip().lower().replace("_", "-").replace(" ", "-")
    return "centre" if word == "center" else word


def _as_list(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    if not values:
        raise ValueError("must hold at least one value")
    return values


def _refuse_repeats(values: tuple[_T, ...]) -> tuple[_T, ...]:
    if len(set(values)) < len(values):
        raise ValueError("holds a value twice; remove the repeat")
    return values


def _forgive_rounding(value: Any, check: Callable[[Any], Any]) -> Any:
    """Accept a computed number that only a rounding error has put out of range."""
    try:
        return check(value)
    except ValueError:
        return check(rounded(value) if isinstance(value, float) else value)


def _check_axes(values: tuple[_T, ...]) -> tuple[_T, ...]:
    if len(values) > 3:
        raise ValueError("must be one number, or a list of one for each of two or three axes")
    return values


def _file_name(value: Any) -> str:
    """Check a name here, since pydantic refuses the surrogates that stand for non-UTF-8 bytes."""
    if isinstance(value, bytes):
        value = os.fsdecode(value)
    if not isinstance(value, str):
        raise ValueError("must be a valid string")
    if not value.strip():
        raise ValueError("must name a file")
    if any(character < " " for character in value):
        raise ValueError("holds a control character; write paths with / and not with \\")
    return value


def _is_off(value: Any) -> bool:
    return value is False or _plain_word(value) == "false"


def _cosine_level(value: Any, otherwise: str) -> float:
    try:
        level = float(_refuse_boolean(value))
    except (TypeError, ValueError, OverflowError):
        level = math.nan
    if not -1 < level <= 1:
        raise ValueError(f"must be a number above -1 and at most 1, or {otherwise}")
    return level


def _stop_level(value: Any) -> Any:
    return False if _is_off(value) else _cosine_level(value, "false for never")


def _threshold(value: Any) -> Any:
    return "adaptive" if _plain_word(value) == "adaptive" else _cosine_level(value, '"adaptive"')


def _survival_window(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 2 or values[0] == values[1]:
        raise ValueError("must be two different survival probabilities, such as [0.5, 0.01]")
    return tuple(sorted(values, reverse=True))


def _time_window(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 2 or values[0] >= values[1]:
        raise ValueError("must be a time and then a later one, such as [300, 2000]")
    return values


Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_boolean)]
Count = Annotated[int, BeforeValidator(_refuse_boolean)]
Time = Annotated[Real, Field(ge=1e-9, le=1e9)]
Length = Annotated[Real, Field(ge=1e-3, le=1e8)]
Energy = Annotated[Real, Field(ge=0, le=1e4)]
Coupling = Annotated[Real, Field(gt=0, le=10)]
Epsilon = Annotated[Real, Field(ge=0, lt=1)]
Lambda = Annotated[Real, Field(ge=0, le=100)]
Detuning = Annotated[Real, Field(ge=-1e4, le=1e4)]
FileName = Annotated[str, PlainValidator(_file_name)]
Choice = Annotated[_T, BeforeValidator(_plain_word)]
Scan = Annotated[
    tuple[_T, ...], BeforeValidator(_as_list), AfterValidator(_refuse_repeats), Mark.SCAN
]
Several = Annotated[tuple[_T, ...], BeforeValidator(_as_list)]
Quantity = Annotated[str, BeforeValidator(str)]
"""A quantity stays text, such as "5 kHz", until `parameters.laboratory` reads it."""
PerAxis = Annotated[tuple[_T, ...], BeforeValidator(_as_list), AfterValidator(_check_axes)]
Knots = Annotated[
    tuple[Annotated[_T, WrapValidator(_forgive_rounding)], ...], BeforeValidator(_as_list)
]
Switch = Annotated[bool, Mark.SWITCH]
"""A switch turns an output on. A resumed study may turn it on, but not off."""
StopLevel = Annotated[bool | float, BeforeValidator(_stop_level)]
Threshold = Annotated[Literal["adaptive"] | float, BeforeValidator(_threshold)]
SurvivalWindow = Annotated[
    tuple[Annotated[Real, Field(gt=0, le=1)], ...],
    BeforeValidator(_as_list),
    AfterValidator(_survival_window),
]
TimeWindow = Annotated[
    tuple[Annotated[Real, Field(ge=0)], ...],
    BeforeValidator(_as_list),
    AfterValidator(_time_window),
]
if TYPE_CHECKING:
    StateName = str
else:
    StateName = Literal[tuple(STATES)]
