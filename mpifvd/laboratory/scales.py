"""This has moved to `parameters.scales`."""

from mpifvd.parameters.scales import cautions, find_atom, scales_of

__all__ = ["cautions", "find_atom", "scales_of"]
