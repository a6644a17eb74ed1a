"""mpifvd and XMDS2 behind one interface, started from the same fields."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import xmds
from benchmarks.agreement import LEVEL
from benchmarks.tools import processor_seconds
from benchmarks.xmds import LENGTH, SYSTEM
from mpifvd.arrays import Field
from mpifvd.parameters.values import Lattice, Model, Precision, SchemeName, Stepping
from mpifvd.physics.case import Case
from mpifvd.physics.initial import RingSampler
from mpifvd.physics.streams import field_stream
from mpifvd.solver.schemes import SCHEMES
from mpifvd.solver.stepper import Stepper

PERIODS = 108
"""Drive periods between two samples: one unit of time, to 0.2%."""
INTERVAL = {"driven": PERIODS * SYSTEM.period, "averaged": 1.0}
SAMPLES = {"driven": 20, "averaged": 1500}


def initial_field(sites: int, index: int) -> Field:
    """One draw gives the same physical field on every lattice."""
    sampler = RingSampler(Case(Lattice((LENGTH,), (sites,)), nbar=30))
    return sampler.draw(field_stream(Case(), index))


@dataclass(frozen=True)
class Splitting:
    """One way to ask mpifvd for an answer."""

    model: Model
    scheme: SchemeName
    steps: int
    """Per drive period in the driven model. Else between two samples, about one unit of time."""
    sites: int
    precision: Precision = "double"

    @property
    def problem(self) -> Model:
        """The equations by whose solution it is judged."""
        return "averaged" if self.model == "averaged" else "driven"

    @property
    def cycles(self) -> int:
        """Between two samples."""
        return PERIODS if self.model == "driven" else self.steps

    @property
    def stepping(self) -> Stepping:
        steps = self.steps if self.model == "driven" else 1
        dt = INTERVAL[self.problem] / (self.cycles * steps)
        return Stepping(self.model, self.scheme, self.precision, dt, steps)

    @property
    def transforms_per_unit(self) -> float:
        """Pairs of transforms that the steps of a unit of time need. Samples are not counted."""
        return self.stepping.steps_per_cycle * SCHEMES[self.scheme].stages / self.stepping.cycle

    def __str__(self) -> str:
        step = f"{self.steps} per period" if self.model == "driven" else f"dt = 1/{self.steps}"
        return f"{self.scheme}, {step}, {self.sites} sites, {self.precision}"


class Ours:
    def __init__(self, method: Splitting) -> None:
        self.model, self._sites, self._cycles = method.problem, method.sites, method.cycles
        self._stepper = Stepper(Lattice((LENGTH,), (method.sites,)), SYSTEM, method.stepping)
        self._trace = np.empty(SAMPLES[self.model] + 1, method.stepping.real_type)

    def run(self, index: int, samples: int) -> tuple[int, float]:
        """Evolve a field for so many samples, or until it decays: the samples and seconds taken."""
        stepper, cycles = self._stepper, self._cycles
        stepper.load(initial_field(self._sites, index))
        taken = processor_seconds(
            lambda: stepper.run(
                samples * cycles, cycles_per_sample=cycles, trace=self._trace, stop_above=LEVEL
            )
        )
        return stepper.cycle // cycles, taken

    def last_field(self) -> Field:
        """ψ after a run that reached the last sample."""
        return self._stepper.field.copy()


class Theirs:
    def __init__(self, method: xmds.Method, scratch: Path) -> None:
        self.model: Model = "averaged" if method.form == "averaged" else "driven"
        self._sites = method.sites
        self._program = xmds.Program(method, INTERVAL[self.model], SAMPLES[self.model], scratch)
        self.last_field = self._program.last_field

    def run(self, index: int, samples: int) -> tuple[int, float]:
        return self._program.run(initial_field(self._sites, index), samples, LEVEL)
