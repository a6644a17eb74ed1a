"""A number with its error."""

from typing import NamedTuple


class Measured(NamedTuple):
    """A value and its one-sigma error, in the same unit. What could not be measured is NaN."""

    value: float
    error: float
