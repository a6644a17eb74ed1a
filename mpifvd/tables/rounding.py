"""The one rule by which a measured value is rounded for people to read."""

import math
from decimal import Decimal


def round_to_error(value: float, error: float, most_decimals: int = 300) -> tuple[Decimal, Decimal]:
    """Round both numbers at the second significant digit of the error.

    Both must be finite, and the error positive. A `Decimal` keeps the trailing zeros that count.
    """
    leading = Decimal(f"{error:.1e}").adjusted()  # After rounding, so that 0.0996 gives 0.10.
    decimals = min(1 - leading, most_decimals)

    def rounded(number: float) -> Decimal:
        # Adding zero turns -0.0 into 0.0.
        return Decimal(f"{round(float(number), decimals) + 0.0:.{max(decimals, 0)}f}")

    return rounded(value), rounded(error)


def has_error(value: float | None, error: float | None) -> bool:
    """Say whether a value was measured, with an error that it can be rounded to."""
    return value is not None and error is not None and error > 0 and math.isfinite(value + error)
