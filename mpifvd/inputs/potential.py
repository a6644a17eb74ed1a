"""Reading `trap.file`, which is a table or a grid."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpifvd.errors import InputError, SettingError
from mpifvd.inputs.foreign_arrays import damage_named, open_npy
from mpifvd.inputs.potential_table import read_potential_table
from mpifvd.parameters.expansion import lattice_of
from mpifvd.parameters.laboratory import scales_in
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import Lattice


def read_potential(parameters: Parameters) -> tuple[dict[str, Any], list[str]]:
    """The fields of `Trap` that `trap.file` gives, and any cautions about it."""
    lattice, trap = lattice_of(parameters), parameters.trap
    if not trap.file:
        return {}, []
    path = Path(trap.file)
    if _is_grid(path):
        return {"grid": _read_grid(path, lattice), "grid_sites": lattice.sites}, []
    if lattice.dimensions > 1 and not trap.transverse_frequency and os.path.isfile(path):
        raise SettingError(
            "trap.file",
            f"must give V at every site of this lattice, and {path} is not in NumPy's .npy format. "
            f"Save an array of the shape {lattice.sites} with numpy.save.",
        )
    line = replace(lattice, lengths=lattice.lengths[:1], sites=lattice.sites[:1])
    table, cautions = read_potential_table(path, line, scales_in(parameters.laboratory))
    return {"table": table}, cautions


def _is_grid(path: Path) -> bool:
    """Return whether the file is in NumPy's format. Any other is taken for a table of x and V."""
    try:
        with path.open("rb") as stream:
            return stream.read(6) == b"\x93NUMPY"
    except OSError:
        return False


def _read_grid(path: Path, lattice: Lattice) -> bytes:
    """Return V as little-endian doubles in the lattice's order, as `Trap.grid` holds it."""
    with damage_named(path):
        array = open_npy(path)
        if array.dtype.kind not in "fiu":
            raise InputError(f"trap.file {path} must hold real numbers, not {array.dtype}.")
        if array.shape != lattice.sites:
            remedy = (
                'Its first axis must be x: use indexing="ij" in numpy.meshgrid.'
                if sorted(array.shape) == sorted(lattice.sites)
                else "Give V at every site, or change lattice.sites."
            )
            raise InputError(
                f"trap.file {path} has the shape {array.shape}, but lattice.sites needs "
                f"{lattice.sites}. {remedy}"
            )
        potential = array.read(0, 0, array.shape[0]).astype("<f8")
    if not np.isfinite(potential).all():
        site = tuple(map(int, np.argwhere(~np.isfinite(potential))[0]))
        raise InputError(
            f"trap.file {path} has V = {potential[site]} at the index {site}. Give a wall a finite "
            "height."
        )
    return potential.tobytes()
