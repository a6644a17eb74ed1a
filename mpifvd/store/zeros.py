"""Telling the zeros of a bad copy from those of the physics.

A file records how many zeros each finished row and each other dataset holds, and any more are
damage. Unlike a checksum, a count lets a row be padded with NaN or edited, and it is nearly always
0, so a run need not write it. Format 1 and unfinished rows have no count, and only their values
can tell.
"""

import numpy as np

from mpifvd.arrays import Array

COUNT_ATTRIBUTE = "zero_count"
COUNT_GROUP = "zero_counts"
CURVES = ("decay_time", "survival")
CURVE_COUNTS = "zeros_in_curves"
"""This attribute of a finished file's root has a count for each ensemble and each of `CURVES`."""

_RUN = 4
"""Noise never gives this many zeros in a row."""
_JUMP = 0.1
"""A given field may rest at ⟨cos⟩ = 0, but not within one sample of a value this far from it."""


def count_path(output: str) -> str:
    """The dataset, in an ensemble's group, that counts the zeros in each row of an output."""
    return f"{COUNT_GROUP}/{output.replace('/', '.')}"


def zeros_in_rows(values: Array) -> Array:
    """How many numbers in each row are zero, or have lost their leading bits to zeros."""
    if values.dtype.names:
        return np.asarray(sum(zeros_in_rows(values[name]) for name in values.dtype.names))
    return np.asarray(np.count_nonzero(_zeroed(values), axis=1))


def zeros_in(values: Array) -> int:
    return int(zeros_in_rows(np.asarray(values)[None])[0])


def impossible_traces(traces: Array, stop_above: float, noisy: bool) -> Array:
    """Which rows of ⟨cos⟩ have a zero that no run gives. `noisy` fields were drawn at random.

    A trace may pass through exactly 0. It may also be half written, with NaN anywhere.
    """
    zero = _zeroed(traces)
    if not zero.any():
        return np.zeros(len(traces), bool)
    wrong = zero & (traces != 0)
    before, after = traces[:, :-1].astype(float), traces[:, 1:]
    wrong[:, 1:] |= zero[:, 1:] & ~(before <= stop_above)
    wrong[:, :-1] |= zero[:, :-1] & ~np.isnan(after) & (stop_above < 0)
    pair = zero[:, :-1] & zero[:, 1:]
    if noisy:
        wrong[:, 0] |= zero[:, 0]
        wrong[:, 1:] |= pair
        wrong[:, 1:-1] |= zero[:, 1:-1] & (before[:, :-1] < -0.5) & (after[:, 1:] < -0.5)
    else:
        far = np.abs(traces) > _JUMP
        wrong[:, 2:] |= (pair[:, 1:] & far[:, :-2]) | (pair[:, :-1] & far[:, 2:])
    return np.asarray(wrong.any(axis=1))


def has_zero_after_nan(values: Array) -> bool:
    """A row of frames has only NaN after its first NaN."""
    zero = _zeroed(values)
    missing = np.isnan(np.ascontiguousarray(values).view(values.real.dtype)).reshape(zero.shape)
    return bool(np.any(missing[:, :-1] & zero[:, 1:]))


def has_run_of_zeros(values: Array) -> bool:
    places = np.flatnonzero(_zeroed(values))
    return bool(np.any(places[_RUN - 1 :] - places[: 1 - _RUN] == _RUN - 1))


def _zeroed(values: Array) -> Array:
    """A flag for each real number, or each byte of text, with the shape (rows, all the rest)."""
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    rows = native.reshape(len(values), native[:1].size)
    if rows.dtype.kind not in "fc":
        return np.asarray((rows.view("u1") if rows.dtype.kind == "S" else rows) == 0)
    reals = rows.view(rows.real.dtype)
    leading = reals.view("u1")[:, reals.itemsize - 1 :: reals.itemsize]
    # A NaN that loses its second byte becomes a huge number.
    return np.asarray((leading == 0) | ((leading == 0x7F) & np.isfinite(reals)))
