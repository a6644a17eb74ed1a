"""Which lattices the fused engine serves. The pyFFTW engine serves every one."""

import itertools
import math
from collections.abc import Sequence

ROW_MULTIPLE = 8
"""Vectors lie along one axis, and on the widest processors each holds this many of its sites."""


def fused_serves(sites: Sequence[int]) -> bool:
    """Return whether every axis is a product of twos and threes, and one can hold the vectors."""
    return all(map(_is_smooth, sites)) and any(n % ROW_MULTIPLE == 0 for n in sites)


def nearest_fused_sites(sites: Sequence[int]) -> tuple[int, ...]:
    """Return the smallest lattice that the fused engine serves, with no fewer sites on any axis.

    A coarser lattice might not hold the cutoff or a trap's wall.
    """
    choices = (
        sorted({_next_smooth(n), ROW_MULTIPLE * _next_smooth(-(-n // ROW_MULTIPLE))}) for n in sites
    )
    return min(filter(fused_serves, itertools.product(*choices)), key=math.prod)


def sites_text(sites: Sequence[int]) -> str:
    """Return the sites as a parameter file gives them."""
    return str(list(sites) if len(sites) > 1 else sites[0])


def _is_smooth(n: int) -> bool:
    return _next_smooth(n) == n


def _next_smooth(n: int) -> int:
    """Return the first product of twos and threes from n on."""
    threes: list[int] = [3**k for k in range(n.bit_length())]
    return min(three << ((n - 1) // three).bit_length() for three in threes)
