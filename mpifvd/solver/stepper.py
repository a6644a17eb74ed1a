"""Evolves one field at a time on aligned buffers."""

import math
from collections.abc import Mapping

import numba
import numpy as np

from mpifvd.arrays import Array, Field, Reals
from mpifvd.parameters.values import Bath, Lattice, Protocol, Stepping, System
from mpifvd.physics.bath import bath_chemical_potential, project, projector
from mpifvd.physics.hamiltonian import ring_chemical_potential
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.physics.protocol import extremes
from mpifvd.solver.bath import bath_tables, kinetic_factor
from mpifvd.solver.cache import compiled_function
from mpifvd.solver.fftw_engine import FftwWorkspace
from mpifvd.solver.fused_engine import FusedWorkspace
from mpifvd.solver.loop import Request, Setup, Tables, evolve
from mpifvd.solver.schemes import SCHEMES
from mpifvd.solver.timetable import NEVER, Timetable
from mpifvd.solver.workspace import Workspace


def new_workspace(lattice: Lattice, stepping: Stepping) -> Workspace:
    return (FusedWorkspace if stepping.engine == "fused" else FftwWorkspace)(lattice, stepping)


class Stepper:
    """A split-step Fourier solver for any of the models, on either engine.

    `load` a field, then `advance` or `run` it. Time is counted in cycles of `stepping.cycle`. The
    bits of a trajectory do not depend on how its cycles are divided among calls.

    Args:
        lattice: The periodic line, rectangle or box.
        system: The constants of the Hamiltonian.
        stepping: The model, the scheme, the precision, the step and the engine.
        potential: A trap's V at each site, in units of gn. With one, ⟨cos⟩ is weighted by density.
        chemical_potential: The μ that is subtracted from the energy. By default it is the ring's.
            In a bath it goes on to follow the protocol.
        bath: A thermal bath, which needs the averaged model and Strang's scheme.
        protocol: The changes of ε, λ and the detuning in time.
        sign: Samples are of the magnetisation times this, or of ⟨cos⟩ if it is 0.

    Attributes:
        cycle: The number of cycles that the trajectory has taken.
    """

    def __init__(
        self,
        lattice: Lattice,
        system: System,
        stepping: Stepping,
        potential: Reals | None = None,
        chemical_potential: float | None = None,
        bath: Bath | None = None,
        protocol: Protocol | None = None,
        sign: float = 0.0,
    ) -> None:
        if bath and (stepping.model, stepping.scheme) != ("averaged", "strang"):
            raise ValueError("a bath needs the averaged model and Strang's scheme")
        self._lattice, self._systems, self._bath = lattice, extremes(system, protocol), bath
        self.cycle, self._field_is_current = 0, True
        self._loaded: Field | None = None
        self._stepping = stepping
        self._atoms = 0.0
        if chemical_potential is None:
            # Without a bath μ only turns the overall phase. With one it sets the density.
            chemical_potential = (
                bath_chemical_potential(system) if bath else ring_chemical_potential(system)
            )
        self._timetable = Timetable(
            system, protocol, stepping, chemical_potential, in_bath=bool(bath)
        )
        self._program = program = self._timetable.program
        self._piece = self._timetable.piece(-1)
        self._workspace = workspace = new_workspace(lattice, stepping)

        self._last_opening_k = self._kinetic_factor(program.last_opening.time)
        self._setup = Setup(
            buffers=workspace.buffers,
            transforms=workspace.transforms,
            copy_transforms=workspace.copy_transforms,
            tables=self._tabulate(potential),
            series=program.series,
            stencil=workspace.new_stencil() if SCHEMES[stepping.scheme].gradient else None,
            sites=lattice.size,
            impulse=program.impulse,
            closing=program.closing,
            bath=bath_tables(bath, lattice, stepping, workspace) if bath else None,
            sign=float(sign),
        )
        self._no_trace = np.empty(0, stepping.real_type)
        self._opening = Request(
            program.opening, first_cycle=0, last_cycle=1, trace=self._no_trace, opening=True
        )
        # The lock's heartbeat must go on through a long cycle. pyFFTW frees the GIL by itself.
        signature = numba.typeof(self._setup), numba.typeof(self._opening)
        self._evolve = compiled_function(evolve, signature, nogil=stepping.engine == "fused")

    def _kinetic_factor(self, time: float) -> Array:
        """Return what the kinetic flow for a time multiplies each mode by, in FFT order."""
        lattice = self._lattice
        if self._bath:
            whole = time == self._stepping.dt
            return kinetic_factor(self._bath, lattice, self._systems, time, between_steps=whole)
        return np.asarray(np.exp(-1j * time * (wavenumber_squared(lattice) / 2)))

    def _tabulate(self, potential: Reals | None) -> Tables:
        """Lay the program out on the lattice."""
        program, workspace = self._program, self._workspace
        kinetic_k = workspace.new_tables(len(program.kinetic_times))
        for phases, time in zip(kinetic_k, program.kinetic_times, strict=True):
            # The transforms are unnormalised, so the phase also divides by the number of sites.
            phases[:] = workspace.mode_table(self._kinetic_factor(time) / self._lattice.size)
        return Tables(
            kinetic_k=kinetic_k,
            kinetic_index=program.kinetic_index.astype(np.intp),
            mixing=self._piece.mixing,
            local=self._piece.local,
            potential=kinetic_k[0, :0] if potential is None else workspace.site_table(potential),
        )

    def _use_tables_of(self, cycle: int) -> int:
        """Put the tables of a cycle in the setup, and return its row in them."""
        piece = self._timetable.piece(cycle)
        if piece is not self._piece:
            tables = self._setup.tables._replace(mixing=piece.mixing, local=piece.local)
            self._piece, self._setup = piece, self._setup._replace(tables=tables)
        return cycle - piece.first

    @property
    def field(self) -> Field:
        """The field ψ at the present cycle. It is worked out on demand; a step overwrites it."""
        if self._loaded is not None:
            return self._loaded
        if not self._field_is_current:
            closing_only = Request(
                self._program.cycle,
                first_cycle=self.cycle,
                last_cycle=self.cycle,
                trace=self._no_trace,
                first_row=self._use_tables_of(self.cycle - 1),
                close=True,
            )
            self._evolve(self._setup, closing_only)
            self._field_is_current = True
        return self._workspace.field()

    def load(self, psi: Field, noise_key: Array | int = 0) -> None:
        """Start a trajectory at t = 0 from the field `psi`, shaped (2, *sites).

        A bath projects the field, and takes its noise from the 32-bit words of `noise_key`.
        """
        if self._setup.bath:
            self._setup.bath.key[:] = noise_key
        self.cycle = 0
        self._open(psi)

    def replace(self, psi: Field) -> None:
        """Go on from the field `psi`, at the present cycle and with the same noise."""
        old_k = self._workspace.modes()
        self._open(psi)
        if self._bath and np.isfinite(old_k).all():
            # To drop the modes past the cutoff at each step would drain the gas: see `solver.bath`.
            inside = projector(self._lattice, self._bath.cutoff)
            self._workspace.set_modes(np.where(inside, self._workspace.modes(), old_k))

    def _open(self, psi: Field) -> None:
        """Make `psi` the field at the present cycle."""
        start = np.array(psi)  # `psi` may be `field` itself.
        if self._bath:
            start = project(start, self._lattice, self._bath.cutoff)
        workspace = self._workspace
        workspace.clear()
        workspace.set_field(start)
        # Undo a closing, so that the next cycle is like any other.
        row = self._use_tables_of(self.cycle - 1)
        self._evolve(self._setup, self._opening._replace(first_row=row))
        angles = self._piece.last_opening_angles
        psi_k, angle = workspace.modes() * self._last_opening_k, angles[min(row, len(angles) - 1)]
        workspace.set_modes(math.cos(angle) * psi_k + 1j * math.sin(angle) * psi_k[::-1])
        self._loaded = start.astype(self._stepping.complex_type, "C", copy=False)
        # Rounding in single precision drains or adds atoms steadily, by 3e-3 in t = 1000.
        rescaled = self._stepping.precision == "single" and not self._bath
        self._atoms = float((np.abs(start) ** 2).sum(dtype=float)) if rescaled else 0.0

    def advance(self, cycles: int) -> Field:
        """Take so many cycles without sampling, and return a copy of the field."""
        self.run(self.cycle + cycles, cycles_per_sample=NEVER, trace=self._no_trace)
        return self.field.copy()

    def run(
        self, last_cycle: int, *, cycles_per_sample: int, trace: Reals, stop_above: float = math.inf
    ) -> None:
        """Run to `last_cycle`, sampling the order parameter on the way.

        Args:
            last_cycle: The cycle at which to stop, counted from t = 0.
            cycles_per_sample: Sample s is taken at s times this cycle.
            trace: Sample s is written to element s. Element 0 is left to the caller.
            stop_above: The run ends early at a sample above this, or at one that is not finite.

        Raises:
            ValueError: The trace is too short, not contiguous, or of another precision.
        """
        needed = last_cycle // cycles_per_sample
        fits = trace.dtype == self._no_trace.dtype and trace.flags.c_contiguous
        if not fits or (needed and needed >= len(trace)):
            raise ValueError("the trace must be contiguous, long enough and of the run's precision")
        while self.cycle < last_cycle:
            self._loaded = None
            row = self._use_tables_of(self.cycle)
            request = Request(
                stages=self._program.cycle,
                first_cycle=self.cycle,
                last_cycle=min(last_cycle, self._piece.stop),
                trace=trace,
                first_row=row,
                cycles_per_sample=cycles_per_sample,
                cycles_per_impulse=self._program.cycles_per_impulse,
                stop_above=stop_above,
                atoms=self._atoms,
            )
            self.cycle = self._evolve(self._setup, request)
            self._field_is_current = self.cycle % cycles_per_sample == 0
            # The loop compares in double precision too.
            if (
                self._field_is_current
                and not float(trace[self.cycle // cycles_per_sample]) <= stop_above
            ):
                break

    def save(self) -> dict[str, Array]:
        """Return all that `restore` needs to go on bit for bit. Result files hold these keys.

        "psi_k" has the modes, in FFT order and before the closing. "atoms" is the Σ|ψ|² that
        samples restore, or 0 in double precision and in a bath. Only a bath has a "noise_key".
        """
        return {
            "psi_k": self._workspace.modes(),
            "cycle": np.array(self.cycle),
            "atoms": np.array(self._atoms),
        } | ({"noise_key": self._setup.bath.key.copy()} if self._setup.bath else {})

    def restore(self, state: Mapping[str, Array], psi: Field | None = None) -> None:
        """Go on from a state that `save` returned. Without `psi`, `field` may round differently."""
        self._loaded, self._field_is_current = psi, False
        self._workspace.clear()
        self._workspace.set_modes(state["psi_k"])
        self.cycle, self._atoms = int(state["cycle"]), float(state["atoms"])
        if self._setup.bath:
            self._setup.bath.key[:] = state["noise_key"]
