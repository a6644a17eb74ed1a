"""The one way to drive a field. Runs, convergence tests, dry runs and notebooks all use it."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpifvd.arrays import Array, Field, Reals, unmasked
from mpifvd.errors import InputError
from mpifvd.parameters.values import System
from mpifvd.physics import observables
from mpifvd.physics.case import Case
from mpifvd.physics.initial import Sampler
from mpifvd.physics.lattice import positions
from mpifvd.physics.order import order_of
from mpifvd.physics.potential import trap_potential
from mpifvd.physics.protocol import system_at
from mpifvd.physics.streams import bath_stream, field_stream
from mpifvd.simulation.cost import seconds_per_cycle
from mpifvd.simulation.sampling import sampler_of
from mpifvd.solver.noise import KEY_WORDS
from mpifvd.solver.stepper import Stepper


def new_stepper(case: Case) -> Stepper:
    """A stepper for this Hamiltonian. The lattice may be finer than that of the case's cloud."""
    lattice, cloud = case.lattice, case.cloud
    return Stepper(
        lattice,
        case.system,
        case.stepping,
        potential=trap_potential(case.trap, lattice) if case.trap else None,
        chemical_potential=cloud.chemical_potential if cloud else None,
        bath=case.bath,
        protocol=case.protocol,
        sign=order_of(case).sign,
    )


def _checked_index(index: int) -> int:
    if not (isinstance(index, Integral) and 0 <= int(index) < 2**63):
        raise InputError(f"index = {index!r} must be a whole number, from 0.")
    return int(index)


class BaseSimulation:
    """One field of one ensemble. `mpifvd.Simulation` adds only the reading of a user's settings.

    Args:
        case: The ensemble and its numerical method.
        stepper: A stepper of the same Hamiltonian, if simulations that take turns are to share one.
        given_fields: A function from a trajectory's index to its field, in place of sampling.
    """

    def __init__(
        self,
        case: Case,
        *,
        stepper: Stepper | None = None,
        given_fields: Callable[[int], Field] | None = None,
    ) -> None:
        self.case, self._order = case, order_of(case)
        self._stepper = stepper or new_stepper(case)
        self._given_fields = given_fields
        self._trace: Reals = np.empty(0, case.stepping.real_type)
        self._time_asked = 0.0

    def draw(self, index: int = 0) -> Field:
        """Start at t = 0 from the field that `run` gives the trajectory of this index.

        Args:
            index: The trajectory's place in its ensemble, from 0.

        Returns:
            A copy of the initial field, which you may change.
        """
        index = _checked_index(index)
        self._start(self.initial_field(index), index)
        return self.field.copy()

    def load(self, psi: ArrayLike, index: int = 0) -> None:
        """Start at t = 0 from a field of your own. To change a field part-way, set `field`.

        Args:
            psi: The two condensates, shaped (2, *sites), in units of √n. The false vacuum of the
                ideal mixture is (1, −1). A bath drops the modes past its cutoff.
            index: In a bath, the field feels the noise that `run` gives this trajectory.
        """
        self._start(self._checked_field(psi), _checked_index(index))

    def advance(self, time: float) -> None:
        """Evolve the field for a time. Neither `duration` nor `stop_above` ends it.

        The field moves by whole steps, or whole periods in the driven model, so `time` may end up
        to half of one away from the sum of the times asked for.

        Args:
            time: How much longer to evolve, in ξ/c.
        """
        if not (isinstance(time, Real) and 0 <= float(time) <= 1e9):
            raise InputError(f"time = {time!r} must be a number from 0 to 1e9.")
        cycle, case = self.case.stepping.cycle, self.case
        if round(self._time_asked / cycle) != self.cycle:
            self._time_asked = self.time
        self._time_asked += float(time)
        last = round(self._time_asked / cycle)
        # Ctrl-C is noticed only between calls of the compiled loop.
        longest = max(1, int(0.1 / seconds_per_cycle(case.lattice, case.stepping)))
        while self.cycle < last:
            self.run_to(min(last, self.cycle + longest))
            if math.isnan(self._trace[self.sample]):
                raise FloatingPointError(
                    f"the field went to NaN by t = {self.time:g}. Check the initial field, and "
                    "try a shorter step or double precision."
                )

    @property
    def time(self) -> float:
        """The time since the field was drawn or loaded, in ξ/c."""
        return self.case.schedule.time_of(self.cycle)

    @property
    def field(self) -> Field:
        """A read-only copy of ψ in units of √n, shaped (2, *sites), in the evolution's precision.

        Assign to it, as you would call `load`, to go on from another field. The clock, the protocol
        and the bath's noise carry on.
        """
        self._require_field()
        psi = self._stepper.field.copy()
        psi.flags.writeable = False  # Writing into a copy would silently change nothing.
        return psi

    @field.setter
    def field(self, psi: ArrayLike) -> None:
        new = self._checked_field(psi)
        if not len(self._trace):
            self._start(new, 0)
        elif not np.array_equal(new, self.field):  # Chaos would magnify even the rounding.
            with np.errstate(all="ignore"):
                self._stepper.replace(new)
                if self.cycle % self.case.schedule.cycles_per_sample == 0:
                    self._trace[self.sample] = self.order_parameter

    @property
    def positions(self) -> tuple[Reals, ...]:
        """The sites' coordinates in ξ, as one array for each axis, from −L/2."""
        return tuple(positions(self.case.lattice))

    @property
    def mean_cos_phase(self) -> float:
        """⟨cos⟩ of the relative phase: −1 in the false vacuum, and +1 in the true one."""
        return observables.mean_cos_phase(self.field, weighted=self.case.cloud is not None)

    @property
    def order_parameter(self) -> float:
        """The present value of `evolution.order_parameter`: ⟨cos⟩, or the signed magnetisation."""
        return self._order.mean(self.field, trapped=self.case.cloud is not None)

    @property
    def atom_numbers(self) -> Reals:
        """The number of atoms of each species, n̄ ∫|ψᵢ|²."""
        lattice, nbar = self.case.lattice, self.case.nbar
        return np.array([nbar * observables.atom_number(psi, lattice) for psi in self.field])

    @property
    def energy(self) -> float:
        """The total energy in gn, by the present `system` averaged over the drive, in any model."""
        lattice, case = self.case.lattice, self.case
        potential = trap_potential(case.trap, lattice) if case.trap else 0.0
        return case.nbar * observables.energy(self.field, lattice, self.system, potential)

    @property
    def system(self) -> System:
        """The constants of [physics] that hold now, such as `epsilon`, `lambda_` and `detuning`."""
        return system_at(self.case.system, self.case.protocol, self.time)

    @property
    def trace(self) -> Reals:
        """The order parameter at every `sample_interval` so far, as a result's `cos_phase`."""
        return self._trace[: self.sample + 1].copy()

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold the stepper's numbers, since its plans know memory by address."""
        state = vars(self) | {"_trace": self._trace.copy()}
        state.pop("sampler", None)  # It may have plans too.
        state["_stepper"] = (self._stepper.save(), self.field) if len(self._trace) else None
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _stepper=new_stepper(state["case"]))
        if state["_stepper"]:
            self._stepper.restore(*state["_stepper"])

    # What follows is for the package's own drivers, which count in cycles of the stepper.

    @property
    def cycle(self) -> int:
        self._require_field()
        return self._stepper.cycle

    @property
    def sample(self) -> int:
        """The index of the latest sample."""
        return self.cycle // self.case.schedule.cycles_per_sample

    @property
    def latest(self) -> float:
        """The order parameter at the latest sample, which is NaN if the field has gone bad."""
        return float(self._trace[self.sample])

    @cached_property
    def sampler(self) -> Sampler:
        return sampler_of(self.case)

    def initial_field(self, index: int) -> Field:
        """The field of `draw`, in double precision. The simulation is left as it is."""
        if self._given_fields:
            return self._given_fields(index)
        return self.sampler.draw(field_stream(self.case, index))

    def run_to(self, cycle: int, stop_above: float = math.inf) -> None:
        """Step to this cycle, or to the first sample that is above `stop_above` or is NaN."""
        cycles_per_sample = self.case.schedule.cycles_per_sample
        self._make_room(cycle // cycles_per_sample + 1)
        self._stepper.run(
            cycle, cycles_per_sample=cycles_per_sample, trace=self._trace, stop_above=stop_above
        )

    def save(self) -> dict[str, Array]:
        """All that `restore` needs to go on bit for bit."""
        return self._stepper.save() | {"trace": self.trace}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._stepper.restore(state)
        self._trace = np.array(state["trace"], self._trace.dtype)

    def _checked_field(self, psi: ArrayLike) -> Array:
        shape = (2, *self.case.lattice.sites)
        try:
            field = np.asarray(unmasked(psi))
        except ValueError:  # Its rows have different lengths.
            field = np.asarray(psi, object)
        if field.shape != shape or field.dtype.kind not in "iufc":
            raise InputError(
                f"psi must be numbers of the shape {shape}, which is (species, *lattice.sites), "
                f"but it holds {field.dtype} of the shape {field.shape}."
            )
        if not np.isfinite(field).all():
            raise InputError("psi holds NaN, infinity or masked values. Mend the field.")
        return field

    def _start(self, psi: Array, index: int) -> None:
        self._make_room(1)
        self._time_asked = 0.0
        with np.errstate(all="ignore"):  # A field that overflows shows as NaN in the trace.
            self._stepper.load(psi, self._noise_key(index) if self.case.bath else 0)
            self._trace[0] = self.order_parameter

    def _noise_key(self, index: int) -> Array:
        """The key of a bath's noise."""
        return bath_stream(self.case, index).integers(2**32, size=KEY_WORDS, dtype=np.uint32)

    def _make_room(self, samples: int) -> None:
        if samples > len(self._trace):
            self._trace = np.append(self._trace, np.empty(samples, self._trace.dtype))

    def _require_field(self) -> None:
        if not len(self._trace):
            raise InputError("the simulation has no field yet. Call draw() or load() first.")
