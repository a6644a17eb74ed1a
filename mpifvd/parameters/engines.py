"""Which engine suits a lattice. The pyFFTW engine serves every one."""

import itertools
import math
from collections.abc import Sequence

from mpifvd.parameters.values import Engine

ROW_MULTIPLE = 8
"""Vectors lie along one axis, and on the widest processors each holds this many of its sites."""


def fused_serves(sites: Sequence[int]) -> bool:
    """Return whether every axis is a product of twos and threes, and one can hold the vectors."""
    return _divides_a_power(int(math.prod(sites)), 6) and any(n % ROW_MULTIPLE == 0 for n in sites)


def nearest_fused_sites(sites: Sequence[int]) -> tuple[int, ...]:
    """Return the smallest lattice that the fused engine serves, with no fewer sites on any axis.

    A coarser lattice might not hold the cutoff or a trap's wall.
    """
    choices = (
        sorted({_next_smooth(n), ROW_MULTIPLE * _next_smooth(-(-n // ROW_MULTIPLE))}) for n in sites
    )
    return min(filter(fused_serves, itertools.product(*choices)), key=math.prod)


def default_engine(sites: Sequence[int]) -> Engine:
    return "fused" if len(sites) > 1 and fused_serves(sites) else "fftw"


def speed_hint(sites: Sequence[int], engine: Engine) -> str:
    """Name the settings with which steps would be about twice as fast or more, if there are any.

    FFTW comes closer than that only on a short line whose length has small factors.
    """
    nearest = nearest_fused_sites(sites)
    keeps_up = (
        len(sites) == 1 and sites[0] < 4096 and _divides_a_power(sites[0], 2 * 3 * 5 * 7 * 11 * 13)
    )
    if engine == "fused" or keeps_up or math.prod(nearest) > 1.5 * math.prod(sites):
        return ""
    where = "" if nearest == tuple(sites) else f" and lattice.sites = {sites_text(nearest)}"
    return f'A new study would run much faster with evolution.engine = "fused"{where}.'


def sites_text(sites: Sequence[int]) -> str:
    """Return the sites as a parameter file gives them."""
    return str(list(sites) if len(sites) > 1 else sites[0])


def _divides_a_power(n: int, base: int) -> bool:
    return pow(base, n.bit_length(), n) == 0


def _next_smooth(n: int) -> int:
    """Return the first product of twos and threes from n on."""
    threes: list[int] = [3**k for k in range(n.bit_length())]
    return min(three << ((n - 1) // three).bit_length() for three in threes)
