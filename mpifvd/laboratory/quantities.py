"""This has moved to `parameters.quantities`."""

from mpifvd.parameters.quantities import Quantity

__all__ = ["Quantity"]
