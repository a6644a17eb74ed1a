"""Telling a user's function from another by its values on three fixed fields."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mpifvd.arrays import Array, Field, Reals, unmasked

_PROBES = ((0.1, 0.7), (0.5, 13.0), (2.0, 250.0))
"""Each field, from a calm one to a scrambled one, has noise of this size and is at this time."""
_GROUPS = 64
"""An array's values are condensed in at most so many groups."""
_MERE_ROUNDING = 0.01
"""A detail that rounding moves by more than this tells nothing of the function."""


class Fingerprint(NamedTuple):
    """Numbers that condense a function's values, as a result file keeps them."""

    signature: tuple[float, ...]
    """This has a weighted sum of the values on each field. It is all that some files have."""
    details: tuple[float, ...] = ()
    """In these every value counts alike, whatever its size."""
    rounding: tuple[float, ...] = ()
    """Each of the numbers above moves by this much when the fields are rounded differently."""

    def matches(self, stored: "Fingerprint") -> bool:
        """Whether they agree as well as one function does on two machines."""
        sums = len(_PROBES)
        if not stored.details:
            slack = 10 * np.array(self.rounding[:sums])
            same = np.isclose(self.signature, stored.signature, 1e-5, slack, equal_nan=True)
            return bool(same.all())
        rounding = np.maximum(self.rounding, stored.rounding)[sums:]
        same = np.abs(np.subtract(self.details, stored.details)) <= 1e-5 + 10 * rounding
        return bool(same[rounding < _MERE_ROUNDING].all())


def fingerprint(function: Callable[[Field, float], Any], like: Field, size: int) -> Fingerprint:
    """Probe a function of ψ and t that gives `size` numbers, on fields of the type of `like`."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        exact, nudged = (_probe(function, like, size, nudge) for nudge in (0, 4))
        numbers = [float(group.mean()) for group in exact]
        moves = [np.abs(a - b).mean() for a, b in zip(exact, nudged, strict=True)]
    sums, rounding = len(_PROBES), np.nan_to_num(moves, posinf=0.0).tolist()
    return Fingerprint(tuple(numbers[:sums]), tuple(numbers[sums:]), tuple(rounding))


def _probe(
    function: Callable[[Field, float], Any], like: Field, size: int, nudge: int
) -> list[Reals]:
    """Return the terms of each number, on fields that are off by `nudge` in the last place."""
    random, errors = np.random.default_rng(0), np.random.default_rng(2)
    sums, values = np.full(len(_PROBES), np.nan), np.zeros((len(_PROBES), size), complex)
    for probe, (noise, time) in enumerate(_PROBES):
        psi = noise * (random.normal(size=like.shape) + 1j * random.normal(size=like.shape))
        psi = (psi.T + np.array([1, -1])).T
        psi *= 1 + nudge * np.finfo(like.dtype).eps * errors.normal(size=(*like.shape, 2)) @ [1, 1j]
        with suppress(Exception):  # It need not make sense of a field that no study may meet.
            given = function(psi.astype(like.dtype), time)
            parts = np.asarray(given, complex).ravel().view(float)
            sums[probe] = np.nansum(np.random.default_rng(1).uniform(1, 2, len(parts)) * parts)
            values[probe] = np.asarray(unmasked(given), complex).ravel()
    values[~np.isfinite(values)] = 0
    scales = np.abs(values).max(axis=0)
    groups = np.array_split(_levelled(values, scales), min(size, _GROUPS))
    # A value that is mere rounding spoils its group, but does not spoil this.
    return [*sums[:, None], *groups, _levelled(values, scales.max())]


def _levelled(values: Array, scales: Reals) -> Reals:
    """Give each column a number that is ln(scale) plus a random sum of its values over that."""
    scales = np.where(scales > 0, scales, 1.0)
    real, imaginary = np.random.default_rng(1).uniform(1, 2, (2, *values.shape))
    shape = real * (values.real / scales) + imaginary * (values.imag / scales)
    return np.asarray(np.log(scales) + shape.sum(axis=0))
