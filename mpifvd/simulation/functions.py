"""A user's own observables: functions of the field, which are checked and then observe."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpifvd.arrays import Array, Field
from mpifvd.errors import InputError, ObservableError
from mpifvd.simulation.observer import Observer, Recording
from mpifvd.simulation.outputs import Axis, Output

if TYPE_CHECKING:
    from mpifvd.simulation.base import BaseSimulation

Function: TypeAlias = Callable[[Field], ArrayLike]
Functions: TypeAlias = Mapping[str, Function]
"""Functions of ψ, shaped (2, *sites), that give a number or an array, by their names."""

_NAME = re.compile(r"\w[\w .+^-]*(?<! )")
_AXIS_NAMES = ("time", "trajectory")


@dataclass(frozen=True)
class Observable:
    """What is known of a user's function. The function itself is never sent or stored."""

    name: str
    shape: tuple[int, ...]
    dtype: str
    signature: tuple[float, ...]
    """These numbers condense its values on some fixed fields, and so tell it from another."""

    def is_same_function(self, other: Observable) -> bool:
        same = np.isclose(self.signature, other.signature, rtol=1e-5, atol=1e-9, equal_nan=True)
        return (self.shape, self.dtype) == (other.shape, other.dtype) and bool(same.all())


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
    values = [_evaluate(name, function, psi, "an initial field") for psi in fields]
    dtype = "complex128" if any(value.dtype.kind == "c" for value in values) else "float64"
    for value in values:
        _require_fit(name, value, values[0].shape, dtype, "another initial field")
    return Observable(name, values[0].shape, dtype, _signature(function, fields[0]))


def function_observer(
    observable: Observable, functions: Functions, recording: Recording
) -> Observer:
    """The observer that stores a function's value at every sample."""
    name, shape = observable.name, observable.shape
    axes = [
        Axis.of_indices(f"{name}_axis_{number}", count, f"index along an axis of {name}")
        for number, count in enumerate(shape)
    ]
    output = Output(
        f"observables/{name}",
        rows=recording.trajectories,
        axes=(recording.samples(), *axes),
        dtype=observable.dtype,
        unit="as the function gives it",
        meaning="a user's function of the field at each sample; NaN after an early stop",
    )

    def measure(simulation: BaseSimulation) -> list[Array]:
        if np.isnan(simulation.latest):  # The function is not to blame for a field gone bad.
            return []
        where = f"the field at t = {simulation.time:g}"
        value = _evaluate(name, functions[name], simulation.field, where)
        _require_fit(name, value, shape, observable.dtype, where)
        return [value]

    return Observer(recording.schedule.cycles_per_sample, [output], measure)


def _evaluate(name: str, function: Function, psi: Field, where: str) -> Array:
    try:
        given = function(psi.copy())
    except Exception as error:
        kind, text = type(error).__name__, str(error).rstrip(".")
        raise ObservableError(f'observable "{name}" raised {kind} on {where}: {text}.') from error
    with suppress(ValueError, TypeError):
        value = np.array(given)
        if value.dtype.kind in "biufc" and value.size:
            return value
    raise ObservableError(
        f'observable "{name}" gave {given!r:.60} on {where}. It must give a number, or an array '
        "of numbers that is not empty and always has the same shape."
    )


def _require_fit(name: str, value: Array, shape: tuple[int, ...], dtype: str, where: str) -> None:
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


def _signature(function: Function, like: Field) -> tuple[float, ...]:
    """A random projection of the function's values, from a calm field to a scrambled one."""
    random, sums = np.random.default_rng(0), []
    for size in (0.1, 0.5, 2.0):
        noise = size * (random.normal(size=like.shape) + 1j * random.normal(size=like.shape))
        psi = (noise.T + np.array([1, -1])).T.astype(like.dtype)
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(function(psi), complex).ravel().view(float)
                weights = np.random.default_rng(1).uniform(1, 2, len(values))
                sums.append(float(np.nansum(weights * values)))
        except Exception:  # It need not make sense of a field that the study may never meet.
            sums.append(np.nan)
    return tuple(sums)
