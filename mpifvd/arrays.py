"""Names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Reals: TypeAlias = NDArray[np.floating[Any]]
Field: TypeAlias = NDArray[np.complexfloating[Any, Any]]
"""ψ in units of √n, shaped (..., 2, *sites)."""
