"""A user's own observables: functions of the field, which are checked and then observe."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpifvd.arrays import Array, Field, unmasked
from mpifvd.errors import InputError, ObservableError
from mpifvd.physics.case import Case
from mpifvd.simulation import axes
from mpifvd.simulation.fingerprint import Fingerprint, fingerprint
from mpifvd.simulation.observer import Observer
from mpifvd.simulation.outputs import Axis, Output

if TYPE_CHECKING:
    from mpifvd.simulation.base import BaseSimulation

Function: TypeAlias = Callable[..., ArrayLike]
Functions: TypeAlias = Mapping[str, Function]
"""Functions of ψ, shaped (2, *sites), or of ψ and t, that give a number or an array, by name."""

_NAME = re.compile(r"\w[\w .+^-]*(?<! )")
_AXIS_NAMES = ("time", "trajectory")


@dataclass(frozen=True)
class Observable:
    """What is known of a user's function. The function itself is never sent or stored."""

    name: str
    shape: tuple[int, ...]
    dtype: str
    unit: str
    """This is the unit of a quantity from a library such as Pint, and empty for plain numbers."""
    fingerprint: Fingerprint


def require_functions(functions: Functions) -> None:
    """Refuse anything but functions under names that a result file can hold."""
    if not isinstance(functions, Mapping):
        raise InputError('observables must map names to functions, as in {"imbalance": f}.')
    for name, function in functions.items():
        if not (isinstance(name, str) and _NAME.fullmatch(name)) or name in _AXIS_NAMES:
            raise InputError(
                f"{name!r} cannot name an observable. Use letters, digits and underscores, and "
                'neither "time" nor "trajectory".'
            )
        if not callable(function):
            raise InputError(f'observable "{name}" must be a function of psi, not {function!r}.')


def examine(name: str, function: Function, fields: Sequence[Field]) -> Observable:
    """Try a function on some of a study's initial fields, or raise `ObservableError`."""
    function = _with_time(function)
    found = [_evaluate(name, function, psi, 0.0, "an initial field") for psi in fields]
    first, unit = found[0]
    dtype = "complex128" if any(value.dtype.kind == "c" for value, _ in found) else "float64"
    marks = fingerprint(lambda psi, t: _split_unit(function(psi, t))[0], fields[0], first.size)
    observable = Observable(name, first.shape, dtype, unit, marks)
    for value, unit in found:
        _require_fit(observable, value, unit, "another initial field")
    return observable


def function_observer(observable: Observable, functions: Functions, case: Case) -> Observer:
    """The observer that stores a function's value at every sample."""
    name, shape = observable.name, observable.shape
    along = [
        Axis.of_indices(f"{name}_axis_{number}", count, f"index along an axis of {name}")
        for number, count in enumerate(shape)
    ]
    output = Output(
        f"observables/{name}",
        rows=case.jobs,
        axes=(axes.samples(case), *along),
        dtype=observable.dtype,
        unit=observable.unit or "as the function gives it",
        meaning="a user's function of the field at each sample; NaN after an early stop",
    )

    timed = cache(lambda: _with_time(functions[name]))

    def measure(simulation: BaseSimulation) -> list[Array]:
        if np.isnan(simulation.latest):  # The function is not to blame for a field gone bad.
            return []
        where = f"the field at t = {simulation.time:g}"
        value, unit = _evaluate(name, timed(), simulation.field, simulation.time, where)
        _require_fit(observable, value, unit, where)
        return [value]

    return Observer(case.schedule.cycles_per_sample, [output], measure)


def _with_time(function: Function) -> Function:
    """Return it as a function of ψ and t. It gets t only if it requires a second argument."""
    required: list[inspect.Parameter] = []
    with suppress(TypeError, ValueError):  # Some compiled functions do not tell.
        for unwrap in (False, True):  # A decorator's own arguments come first, if it names any.
            given = inspect.signature(function, follow_wrapped=unwrap).parameters.values()
            positional = (p for p in given if p.kind <= p.POSITIONAL_OR_KEYWORD)
            required = required or [p for p in positional if p.default is p.empty]
    return function if len(required) == 2 else lambda psi, _: function(psi)


def _split_unit(given: Any) -> tuple[Any, str]:
    """Return the numbers and the unit of a quantity from Pint, unyt or Astropy."""
    unit = getattr(given, "units", getattr(given, "unit", ""))
    return getattr(given, "magnitude", given), str(unit)


def _evaluate(
    name: str, function: Function, psi: Field, time: float, where: str
) -> tuple[Array, str]:
    try:
        given = function(psi.copy(), time)
    except Exception as error:
        kind, text = type(error).__name__, str(error).rstrip(".")
        raise ObservableError(f'observable "{name}" raised {kind} on {where}: {text}.') from error
    with suppress(ValueError, TypeError):
        numbers, unit = _split_unit(given)
        value = np.array(unmasked(numbers))
        if value.dtype.kind in "biufc" and value.size:
            return value, unit
    raise ObservableError(
        f'observable "{name}" gave {given!r:.60} on {where}. It must give a number, or an array '
        "of numbers that is not empty and always has the same shape."
    )


def _require_fit(observable: Observable, value: Array, unit: str, where: str) -> None:
    name, shape, dtype = observable.name, observable.shape, observable.dtype
    if unit and observable.unit not in (unit, ""):
        raise ObservableError(
            f'observable "{name}" gave the unit "{unit}" on {where}, and "{observable.unit}" at '
            "first. Convert it to one unit."
        )
    if value.shape != shape:
        raise ObservableError(
            f'observable "{name}" gave the shape {value.shape} on {where}, and {shape} at first. '
            "It must always give the same shape: pad it with NaN."
        )
    if value.dtype.kind == "c" and dtype != "complex128":
        raise ObservableError(
            f'observable "{name}" gave complex numbers on {where}, and real ones at first. Make '
            "it always give complex ones."
        )
