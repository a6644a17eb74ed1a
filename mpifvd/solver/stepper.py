"""Evolves one field at a time on aligned buffers."""

import math
from collections.abc import Mapping

import numba
import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.hamiltonian import ring_chemical_potential
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.solver.cache import compiled_loop
from mpifvd.solver.program import build_program
from mpifvd.solver.schemes import SCHEMES
from mpifvd.solver.workspace import Workspace

_NEVER = 2**62


class Stepper:
    """A split-step Fourier solver for any of the models, in one or two dimensions.

    `load` a field, then `advance` it. The bits of a trajectory do not depend on how its cycles
    are divided among calls.
    """

    def __init__(
        self,
        lattice: Lattice,
        system: System,
        stepping: Stepping,
        potential: Reals | None = None,
        chemical_potential: float | None = None,
    ) -> None:
        self.cycle, self._field_is_current = 0, True
        self._stepping = stepping
        self._atoms = 0.0
        if chemical_potential is None:
            chemical_potential = ring_chemical_potential(system)
        program = build_program(system, stepping, chemical_potential)

        self._room = room = Workspace(lattice, stepping)
        self._psi: Field = room.psi
        self._psi_k: Field = room.psi_k
        energy_k = wavenumber_squared(lattice)[..., room.order] / 2
        kinetic_k, tables = room.allocate(len(program.kinetic_times))
        for table, time in zip(tables, program.kinetic_times, strict=True):
            # FFTW's transforms are unnormalised; the factor rides along here.
            table[...] = np.exp(-1j * time * energy_k) / lattice.size
        angles = program.mixing_angles
        mixing = np.column_stack([-2 * np.sin(angles / 2) ** 2, np.sin(angles)])
        last = program.last_opening
        self._last_opening = (np.exp(-1j * last.time * energy_k), last.angle)
        self._opening = (program.opening, program.impulse, program.closing)
        self._cycling = (program.cycle, program.impulse, program.closing)
        self._cycles_per_impulse = program.cycles_per_impulse

        heights, view = room.allocate(0 if potential is None else 1)
        if potential is not None:
            view[0] = potential
        real = np.dtype(stepping.real_type).type
        self._no_trace = np.empty(0, real)
        self._constants = (
            room.buffers,
            room.transforms,
            (
                kinetic_k.reshape(len(tables), -1),
                program.kinetic_index.astype(np.intp),
                mixing.astype(real),
                program.local.astype(real),
                heights,
            ),
            tuple(tuple(tuple(map(real, part)) for part in pair) for pair in program.series),
            room.new_stencil() if SCHEMES[stepping.scheme].gradient else None,
            room.twiddles,
            lattice.size,
        )
        example = (*self._constants, self._cycling, 0, 0, 0, 0, self._no_trace, 0.0, 0.0, False)
        self._loop = compiled_loop(tuple(numba.typeof(argument) for argument in example))

    @property
    def field(self) -> Field:
        """ψ at the present cycle. It is worked out when asked for, and a step overwrites it."""
        if not self._field_is_current:
            self._call_loop(self.cycle, _NEVER, self._no_trace, math.inf, show=True)
            self._field_is_current = True
        return self._psi

    def load(self, psi: Field) -> None:
        """Start a trajectory at t = 0."""
        start = np.array(psi)  # `psi` may be `field` itself.
        self._room.clear()
        self._psi[...] = start
        # Undo a closing, so that the first cycle is like any other.
        self._loop(
            *self._constants, self._opening, 0, 0, 1, _NEVER, self._no_trace, 0.0, 0.0, False
        )
        kinetic_k, angle = self._last_opening
        psi_k = self._psi_k * kinetic_k
        self._psi_k[...] = math.cos(angle) * psi_k + 1j * math.sin(angle) * psi_k[::-1]
        self._psi[...] = start
        self.cycle, self._field_is_current = 0, True
        # Rounding in single precision drains or adds atoms steadily, by 3e-3 in t = 1000.
        single = self._stepping.precision == "single"
        self._atoms = float(np.sum(np.abs(start) ** 2, dtype=float)) if single else 0.0

    def advance(self, cycles: int) -> Field:
        """Take so many cycles without sampling, and return a copy of the field."""
        self.run(self.cycle + cycles, cycles_per_sample=_NEVER, trace=self._no_trace)
        return self.field.copy()

    def run(
        self, last_cycle: int, *, cycles_per_sample: int, trace: Reals, stop_above: float = math.inf
    ) -> None:
        """Run to `last_cycle`, putting ⟨cos⟩ in `trace`, or to a sample above `stop_above`."""
        needed = last_cycle // cycles_per_sample
        fits = trace.dtype == self._no_trace.dtype and trace.flags.c_contiguous
        if not fits or (needed and needed >= len(trace)):
            raise ValueError("the trace must be contiguous, long enough and of the run's precision")
        if last_cycle > self.cycle:
            self._call_loop(last_cycle, cycles_per_sample, trace, stop_above, show=False)
            self._field_is_current = self.cycle % cycles_per_sample == 0

    def _call_loop(
        self, last_cycle: int, cycles_per_sample: int, trace: Reals, stop_above: float, show: bool
    ) -> None:
        self.cycle = self._loop(
            *self._constants,
            self._cycling,
            self._cycles_per_impulse,
            self.cycle,
            last_cycle,
            cycles_per_sample,
            trace,
            stop_above,
            self._atoms,
            show,
        )

    def save(self) -> dict[str, Array]:
        """All that `restore` needs to go on bit for bit."""
        psi_k = np.empty_like(self._psi_k)
        psi_k[..., self._room.order] = self._psi_k
        return {
            "psi_k": psi_k,
            "cycle": np.array(self.cycle),
            "atoms": np.array(self._atoms),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        self._field_is_current = False
        self._room.clear()
        self._psi_k[...] = state["psi_k"][..., self._room.order]
        self.cycle, self._atoms = int(state["cycle"]), float(state["atoms"])
