"""Declarations of what a job produces, from which the result file is laid out."""

import math
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array

TIME_UNIT = "xi/c"


@dataclass(frozen=True, eq=False)
class Axis:
    """A named dimension of an output. Its path is relative to the ensemble, or starts with /."""

    path: str
    values: Array
    unit: str
    meaning: str

    @classmethod
    def of_indices(cls, path: str, count: int, meaning: str, first: int = 0) -> "Axis":
        """An axis that only counts its entries."""
        return cls(path, first + np.arange(count), "1", meaning)

    @property
    def count(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class Output:
    """A dataset with a row for each of an ensemble's first `rows` jobs, and NaN where unwritten."""

    path: str
    rows: int
    axes: tuple[Axis, ...]
    """These are the dimensions of one row."""
    dtype: str
    unit: str
    meaning: str

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, *(axis.count for axis in self.axes))

    @property
    def size_in_bytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class Piece:
    """Part of one job's row of an output: `values`, from `start` along the row's first axis."""

    path: str
    start: int
    values: Array
