"""What is wrong with a potential V: walls too high, a stray well, or detail between the sites."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import Lattice, Trap
from mpifvd.physics.lattice import middle, positions
from mpifvd.physics.potential import trap_potential

TRENCH_HINT = 'If a trench holds the peak density, set trap.reference = "centre".'
_NARROW = 4
"""A peak or a dip is narrow if it spans fewer than this many spacings."""
_FINE = 32
"""A potential is looked at on this many cells for each site."""
_OUT_OF_REACH = 10.0
"""No atoms are where V is this far above its floor."""


@contextmanager
def naming_the_cause(potential: Reals, f: Reals, mu: float, lattice: Lattice) -> Iterator[None]:
    """Blame the potential, if it is at fault, when the cloud f or its modes are refused.

    A well is a region where V is below the chemical potential μ. Two are separate if neither a low
    saddle nor the atoms join them.
    """
    try:
        yield
    except SettingError:
        from mpifvd.physics.bubbles import periodic_regions

        labels, _ = periodic_regions((potential < mu + 0.25) | (np.sum(f**2, axis=0) > 0.02))
        wells = np.where(potential < mu, labels, 0)
        main = wells[middle(lattice)] or np.bincount(wells[wells > 0], minlength=1).argmax()
        if not len(stray := np.argwhere((wells > 0) & (wells != main))):
            raise
        place = ", ".join(
            f"{name} = {x[site]:.4g}"
            for name, x, site in zip("xyz", positions(lattice), stray[0], strict=False)
        )
        raise SettingError(
            "trap.shape",
            f"has a second well, at {place}, which splits the atoms into separate clouds. Fill "
            "every well but one to the height of the walls, as an image's dark border must be, or "
            f"lower the barrier between them. {TRENCH_HINT}",
        ) from None


def doubts(trap: Trap, lattice: Lattice) -> list[str]:
    """Return a caution for each way in which the atoms will not see the potential that is meant."""
    potential = trap_potential(trap, lattice)
    _require_height(float(np.ptp(potential)), lattice)
    origin, found = middle(lattice), []
    line = np.moveaxis(potential, 0, -1)[origin[1:]]
    centre, border = potential[origin], potential[0].min()
    wall = min(line[: origin[0] + 1].max(), line[origin[0] :].max())
    if border < centre + 1 and wall > centre + 2:
        found.append(
            "the potential falls again at the lattice's border, so atoms gather outside the walls: "
            "unless that is meant, raise V there to the height of the walls"
        )
    if not trap.grid:
        found += _lost_features(trap, Lattice(lattice.lengths[:1], lattice.sites[:1]))[:1]
    return found


def _require_height(height: float, lattice: Lattice) -> None:
    """Refuse walls at which the modes are lost to rounding.

    On a line of length L their squares are rounded to 1e-16 V², beside a lowest one of (π/L)².
    """
    highest = max(2e4, 5e7 / lattice.lengths[0]) if lattice.dimensions == 1 else 2e6
    if height > highest:
        raise SettingError(
            "trap.shape",
            f"gives the potential a height of {height:.4g}, and the cloud's modes cannot be found "
            f"above {highest:.2g}. Walls of 20 to 100 hold the atoms as well: cap a file's V that "
            "far above its floor, or make a harmonic trap wider.",
        )


def _lost_features(trap: Trap, line: Lattice) -> list[str]:
    """Return a caution for each narrow peak or dip whose area the sites get wrong by over a fifth.

    A morphological opening cuts off the narrow peaks, and leaves a wall as it is, however steep.
    """
    from scipy import ndimage

    trap = replace(trap, shape="box") if trap.shape == "disc" else trap
    (spacing,), fine = line.spacings, replace(line, sites=(line.size * _FINE,))
    x, cell = positions(line)[0][0] + np.arange(fine.size) * spacing / _FINE, spacing / _FINE
    on_sites = trap_potential(trap, line)
    if trap.table:
        given = np.diff(_integral(trap, np.append(x, x[-1] + cell) - cell / 2)) / cell
    else:
        given = np.interp(x, positions(fine)[0], trap_potential(trap, fine))
    found = []
    for sign, kind in ((1, "peak"), (-1, "dip")):
        base = sign * ndimage.grey_opening(sign * given, (_NARROW * _FINE + 1,), mode="wrap")
        excess, seen = sign * (given - base), np.zeros(fine.size)
        seen[::_FINE] = sign * (on_sites - base[::_FINE]) * spacing
        felt = (excess > 1e-6) & (np.minimum(given, base) < on_sites.min() + _OUT_OF_REACH)
        # The cells start from one outside any feature, so that the seam cuts none in two.
        order = np.roll(np.arange(fine.size), -int(np.argmin(felt)))
        for (span,) in ndimage.find_objects(ndimage.label(felt[order])[0]):
            cells = order[span]
            area, kept = excess[cells].sum() * cell, seen[cells].sum()
            if abs(kept - area) > max(area / 5, 0.02):
                found.append(
                    f"the potential's {kind} at x = {x[cells[excess[cells].argmax()]]:.4g} is too "
                    f"narrow for the spacing of {spacing:.3g}, which gives it an area of "
                    f"{abs(kept):.2f} for {area:.2f}: raise lattice.sites, or widen it to "
                    f"{_NARROW} spacings"
                )
    return found


def _integral(trap: Trap, x: Reals) -> Reals:
    """Return the exact integral of a table's V, from its first row to each x."""
    where, value = np.array(trap.table).T
    to_row = np.append(0, np.cumsum(np.diff(where) * (value[1:] + value[:-1]) / 2))
    row = np.maximum(np.searchsorted(where, x, side="right") - 1, 0)
    return np.asarray(
        to_row[row] + (x - where[row]) * (value[row] + np.interp(x, where, value)) / 2
    )
