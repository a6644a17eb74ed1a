"""The engine that takes a whole linear substep, there and back, in one sweep over the field.

`passes` explains its transform. The field is a `simd.Split` array, with the axis that best suits
the vectors last. The modes are in the order in which the passes leave them.
"""

import math
from typing import Any

import numpy as np

from mpifvd.arrays import Array, Field
from mpifvd.parameters.engines import ROW_MULTIPLE, fused_serves
from mpifvd.parameters.values import Lattice, Stepping
from mpifvd.solver.passes import plan_passes, sweep
from mpifvd.solver.rotations import Pair
from mpifvd.solver.simd import Split, aligned_zeros, join, run_length, split
from mpifvd.solver.workspace import Workspace


class FusedWorkspace(Workspace):
    """A `Workspace` that converts to and from the fused engine's layout."""

    def __init__(self, lattice: Lattice, stepping: Stepping) -> None:
        if not fused_serves(lattice.sites):
            raise ValueError(f"the fused engine does not serve {lattice.sites} sites")
        # Rows lie along the longest of the axes that need the least padding.
        merits = [(math.gcd(n, 2 * ROW_MULTIPLE), n, axis) for axis, n in enumerate(lattice.sites)]
        super().__init__(lattice, stepping, row_axis=max(merits)[-1])
        sites, real = self._in_memory.sites, stepping.real_type
        # The kernels take whole vectors of a row, and the lane pass takes whole squares of them.
        self.run, rows = run_length(real), math.prod(sites[:-1])
        columns = math.lcm(sites[-1], self.lanes, self.run**2 // math.gcd(self.run**2, rows))
        self._padded = (*sites[:-1], columns)
        psi, psi_k = (aligned_zeros(4 * rows * columns, real).view(Split) for _ in range(2))
        self.buffers = (psi, psi_k, psi_k)  # A sample needs no modes of its own.
        self.transforms, wavenumbers = plan_passes(sites, columns, real)
        self.copy_transforms, self.bath_buffers = self.transforms, (psi_k,) * 3

        # Each mode is where its block is, but for the lane pass, which transposes each square.
        place = np.ravel_multi_index(np.ix_(*map(np.argsort, wavenumbers)), self._padded)
        vector, lane = np.divmod(place, self.run)
        transposed = (vector - vector % self.run + lane) * self.run + vector % self.run
        self._mode_index = np.ascontiguousarray(transposed.transpose(np.argsort(self._axes)))

    def field(self) -> Field:
        padded = join(self.buffers[0]).reshape(2, *self._padded)
        return np.ascontiguousarray(self._unpadded(padded))

    def set_field(self, psi: Field) -> None:
        self._write_sites(psi, self.buffers[0])

    def modes(self) -> Field:
        return join(self.buffers[1]).take(self._mode_index, axis=1)

    def set_modes(self, psi_k: Field) -> None:
        self._write_modes(psi_k, self.buffers[1])

    def site_table(self, values: Array) -> Array:
        return self._write_sites(
            np.broadcast_to(values, (1, *self._lattice.sites)), *self.new_tables(1)
        )

    def mode_table(self, values: Array) -> Array:
        return self._write_modes(values[np.newaxis], *self.new_tables(1))

    def mode_places(self) -> Array:
        return self._mode_index

    def _write_sites(self, values: Array, flat: Array) -> Array:
        padded = np.zeros((len(values), *self._padded), self._complex)
        self._unpadded(padded)[...] = values
        return split(padded, flat)

    def _write_modes(self, values: Array, flat: Array) -> Array:
        padded = np.zeros((len(values), math.prod(self._padded)), self._complex)
        for row, species in zip(padded, values, strict=True):
            row[self._mode_index] = species
        return split(padded, flat)


def transform(
    transforms: Any, buffers: Any, forward: bool, backward: bool, kinetic_k: Array, mixing: Pair
) -> None:
    """This is `loop.transform` for `Passes`. There and back, the modes never leave ψ's memory."""
    psi, psi_k, _ = buffers
    modes = psi if forward and backward else psi_k
    sweep(psi, modes, transforms, forward, backward, kinetic_k, mixing)
