"""Lists of numbers that a script may have computed: compared up to rounding, and summarised."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

_LONGEST_TEXT = 48


def nearly_equal(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-12, abs_tol=1e-12)


def rounded(value: float) -> float:
    """Return the number that a computed value stands for, such as 3.3 for 1.1 + 2.2."""
    return float(f"{round(value, 12):.12g}") + 0.0  # -0.0 is 0.0


def spelt_out(values: Sequence[Any]) -> str:
    """Write the values with spaces between them. A long list gets its ends, length and digest."""
    words = [
        repr(rounded(value)).removesuffix(".0") if isinstance(value, float) else str(value)
        for value in values
    ]
    if len(text := " ".join(words)) <= _LONGEST_TEXT:
        return text
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    return f"{float(words[0]):.4g} ... {float(words[-1]):.4g} ({len(words)} values {digest})"


def is_long(values: Sequence[Any]) -> bool:
    return " ... " in spelt_out(values)
