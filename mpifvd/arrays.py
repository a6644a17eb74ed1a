"""Names for the array types in signatures, and the reading of masked arrays."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[np.floating[Any]]
Field: TypeAlias = NDArray[np.complexfloating[Any, Any]]
"""ψ in units of √n, shaped (..., 2, *sites)."""


def unmasked(given: Any) -> Any:
    """Put NaN for a user's masked values, in lists too. NumPy would use what lies under them."""
    if isinstance(given, Sequence) and not isinstance(given, str | bytes):
        return [unmasked(item) for item in given]
    return np.where(given.mask, np.nan, np.asarray(given)) if np.ma.is_masked(given) else given
