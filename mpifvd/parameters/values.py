"""Resolved settings as plain frozen values, which are the parts of a `physics.case.Case`."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

from mpifvd.parameters.lists import nearly_equal

MAX_SAMPLES = 10**7

Model = Literal["averaged", "driven", "stroboscopic"]
SchemeName = Literal[
    "strang",
    "gradient",
    "gradient-processed",
    "yoshida4",
    "yoshida6",
    "yoshida8",
    "blanes-moan4",
    "blanes-moan6",
]
Background = Literal["antiphase", "ground", "up", "down"]
Precision = Literal["single", "double"]
Engine = Literal["fftw", "fused"]
Sampling = Literal["linear", "density-phase"]
TrapShape = Literal["none", "box", "disc", "harmonic", "table"]
TrapReference = Literal["peak", "centre"]


@dataclass(frozen=True)
class Lattice:
    """A lattice is a periodic line or rectangle, with its lengths in healing lengths ξ."""

    lengths: tuple[float, ...] = (500.0,)
    sites: tuple[int, ...] = (2048,)

    @property
    def dimensions(self) -> int:
        return len(self.sites)

    @property
    def volume(self) -> float:
        return math.prod(self.lengths)

    @property
    def size(self) -> int:
        return math.prod(self.sites)

    @property
    def spacings(self) -> tuple[float, ...]:
        return tuple(length / n for length, n in zip(self.lengths, self.sites, strict=True))

    @property
    def nyquist(self) -> float:
        """This is the largest wavenumber that every axis holds."""
        return math.pi / max(self.spacings)

    @property
    def largest_wavenumber(self) -> float:
        """This is the largest |k|, which lies at the corner of the lattice's wavenumbers."""
        return math.hypot(*(math.pi / spacing for spacing in self.spacings))


@dataclass(frozen=True)
class System:
    """A system holds the constants of the Hamiltonian, which `schema.PhysicsSection` defines."""

    epsilon: float = 2.5e-3
    lambda_: float = math.sqrt(2)
    omega: float = 680.0
    g11: float = 1.0
    g22: float = 1.0
    g12: float = 0.0
    detuning: float = 0.0
    background: Background = "antiphase"
    """This names the stationary state that is meant, among those that the constants allow."""

    @property
    def in_phase(self) -> bool:
        return self.background != "antiphase"

    @property
    def period(self) -> float:
        return 2 * math.pi / self.omega

    @property
    def is_symmetric(self) -> bool:
        """Whether exchanging the two species leaves the energy and the antiphase state alone."""
        return self.g11 == self.g22 and not self.detuning and not self.in_phase


@dataclass(frozen=True)
class Protocol:
    """These knots, the first at t = 0, replace three constants of a `System` once it evolves."""

    time: tuple[float, ...]
    epsilon: tuple[float, ...]
    lambda_: tuple[float, ...]
    detuning: tuple[float, ...]

    @property
    def end(self) -> float:
        """The last change ends at this time. Any later knots only hold the values."""
        lists = (self.epsilon, self.lambda_, self.detuning)
        for knot in range(len(self.time) - 1, 0, -1):
            if not all(nearly_equal(values[knot - 1], values[-1]) for values in lists):
                return self.time[knot]
        return 0.0

    def applied_to(self, system: System) -> System:
        """Return the constants that the protocol leaves at its end."""
        last = (self.epsilon[-1], self.lambda_[-1], self.detuning[-1])
        return replace(system, epsilon=last[0], lambda_=last[1], detuning=last[2])


@dataclass(frozen=True)
class Trap:
    """A trap is an external potential, whose fields `schema.TrapSection` defines.

    Each shape reads only its own fields. `table` holds rows of a position x and the potential V,
    or else `grid` holds V at each of `grid_sites`, as little-endian doubles.
    """

    shape: TrapShape
    reference: TrapReference = "peak"
    size: float = 0.0
    wall_height: float = 0.0
    wall_width: float = 0.0
    trench_depth: float = 0.0
    trench_width: float = 0.0
    radius: float = 0.0
    table: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    grid: bytes = field(default=b"", repr=False)
    grid_sites: tuple[int, ...] = ()
    transverse_frequency: float = 0.0


@dataclass(frozen=True)
class Bath:
    """A bath damps the modes up to its cutoff, and heats them. `physics.bath` has its equation."""

    damping: float
    temperature_per_nbar: float
    cutoff: float


LEADING_COLUMNS = ("state", "temperature", "nbar")
"""Every table starts with these columns, and they vary fastest in a scan."""


@dataclass(frozen=True)
class Stepping:
    """Time advances in cycles: one period of the drive in the driven model, or else one step."""

    model: Model = "averaged"
    scheme: SchemeName = "strang"
    precision: Precision = "single"
    dt: float = 1 / 32
    steps_per_cycle: int = 1
    halvings: int = 0
    """A bath's noise follows the same path as with a step that is 2 to this power times longer."""
    engine: Engine = "fftw"

    @property
    def cycle(self) -> float:
        return self.dt * self.steps_per_cycle

    @property
    def real_type(self) -> str:
        return "float32" if self.precision == "single" else "float64"

    @property
    def complex_type(self) -> str:
        return "complex64" if self.precision == "single" else "complex128"


@dataclass(frozen=True)
class Schedule:
    """A schedule says when a trajectory is sampled, and when it ends."""

    cycles_per_sample: int = 32
    samples: int = 3001
    sample_interval: float = 1.0
    stop_above: float = 0.0
    """A trajectory ends once its order parameter is above this, which may be infinite."""

    @property
    def last_cycle(self) -> int:
        return (self.samples - 1) * self.cycles_per_sample

    def time_of(self, cycles: int) -> float:
        return cycles / self.cycles_per_sample * self.sample_interval
