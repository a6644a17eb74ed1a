"""Reading `trap.file`, which is a table or a grid."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpifvd.errors import SettingError
from mpifvd.inputs.potential_grid import is_grid, read_potential_grid
from mpifvd.inputs.potential_table import read_potential_table
from mpifvd.parameters.expansion import lattice_of
from mpifvd.parameters.laboratory import scales_in
from mpifvd.parameters.schema import Parameters


def read_potential(parameters: Parameters) -> tuple[dict[str, Any], list[str]]:
    """The fields of `Trap` that `trap.file` gives, and any cautions about it."""
    lattice, trap = lattice_of(parameters), parameters.trap
    if not trap.file:
        return {}, []
    path = Path(trap.file)
    if is_grid(path):
        return {"grid": read_potential_grid(path, lattice), "grid_sites": lattice.sites}, []
    if lattice.dimensions > 1 and not trap.transverse_frequency and os.path.isfile(path):
        raise SettingError(
            "trap.file",
            f"must give V at every site of this lattice, and {path} is not in NumPy's .npy format. "
            f"Save an array of the shape {lattice.sites} with numpy.save.",
        )
    line = replace(lattice, lengths=lattice.lengths[:1], sites=lattice.sites[:1])
    table, cautions = read_potential_table(path, line, scales_in(parameters.laboratory))
    return {"table": table}, cautions
