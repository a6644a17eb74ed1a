"""Reading a user's potential that is given at every site of the lattice."""

from pathlib import Path

import numpy as np

from mpifvd.errors import InputError
from mpifvd.inputs.foreign_arrays import damage_named, open_npy
from mpifvd.parameters.values import Lattice


def is_grid(path: Path) -> bool:
    """Return whether the file is in NumPy's format. Any other is taken for a table of x and V."""
    try:
        with path.open("rb") as stream:
            return stream.read(6) == b"\x93NUMPY"
    except OSError:
        return False


def read_potential_grid(path: Path, lattice: Lattice) -> bytes:
    """Return V as little-endian doubles in the lattice's order, as `Trap.grid` holds it."""
    with damage_named(path):
        array = open_npy(path)
        if array.dtype.kind not in "fiu":
            raise InputError(f"trap.file {path} must hold real numbers, not {array.dtype}.")
        if array.shape != lattice.sites:
            turned = sorted(array.shape) == sorted(lattice.sites)
            raise InputError(
                f"trap.file {path} has the shape {array.shape}, but lattice.sites needs "
                f"{lattice.sites}. "
                + (
                    'Its first axis must be x: use indexing="ij" in numpy.meshgrid.'
                    if turned
                    else "Give V at every site, or change lattice.sites."
                )
            )
        potential = array.read(0, 0, array.shape[0]).astype("<f8")
    if not np.isfinite(potential).all():
        site = tuple(map(int, np.argwhere(~np.isfinite(potential))[0]))
        raise InputError(
            f"trap.file {path} has V = {potential[site]} at the index {site}. Give a wall a finite "
            "height."
        )
    return potential.tobytes()
