"""The steppers and samplers of one rank, made when first needed."""

from functools import lru_cache

import numpy as np

from mpifvd.arrays import Field
from mpifvd.parameters.values import System, Trap
from mpifvd.physics.initial import RingSampler, TrapSampler, noise_source
from mpifvd.solver.schemes import SCHEMES
from mpifvd.solver.stepper import Stepper
from mpifvd.store.inputs.initial_file import CheckedFields
from mpifvd.study.plan import Plan, Task
from mpifvd.study.probes import bubble_outputs, probes_of

KEPT_BYTES = 80e6
"""Ensembles take turns, so a rank keeps up to this much of their tables ready."""


def solver_bytes(plan: Plan) -> int:
    """A stepper's three pairs of fields, its tables and scratch, and a sampler's amplitudes."""
    scheme = SCHEMES[plan.stepping.scheme]
    tables = scheme.stages // 2 + 2 + 2 * bool(scheme.gradient) + 4 * bool(scheme.processor)
    tables += 4 * (plan.stepping.model == "stroboscopic")
    return plan.lattice.size * ((6 + tables) * np.dtype(plan.stepping.complex_type).itemsize + 56)


class Simulator:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.probes, self.bubble_outputs = probes_of(plan), bubble_outputs(plan)
        kept = lru_cache(max(1, int(KEPT_BYTES / solver_bytes(plan))))
        self._steppers, self._samplers = kept(self._new_stepper), kept(self._new_sampler)
        self._given = CheckedFields(plan.given_fields) if plan.given_fields else None

    def stepper(self, ensemble: int) -> Stepper:
        """Ensembles of one Hamiltonian share a stepper, which holds one trajectory at a time."""
        settings = self.plan.ensembles[ensemble]
        return self._steppers(settings.trap, settings.system)

    def initial_field(self, task: Task) -> Field:
        plan = self.plan
        if self._given:
            return self._given.field(task.trajectory)
        owner = None if plan.shared_noise else plan.ensembles[task.ensemble]
        return self._samplers(task.ensemble).draw(noise_source(plan.seed, owner, task.trajectory))

    def _new_stepper(self, trap: Trap | None, system: System) -> Stepper:
        plan = self.plan
        if trap is None:
            return Stepper(plan.lattice, system, plan.stepping)
        cloud = plan.clouds[trap, system]
        return Stepper(
            plan.lattice, system, plan.stepping, cloud.potential, cloud.chemical_potential
        )

    def _new_sampler(self, index: int) -> RingSampler | TrapSampler:
        plan, ensemble = self.plan, self.plan.ensembles[index]
        if ensemble.trap is None:
            return RingSampler(plan.lattice, ensemble)
        key = (ensemble.trap, ensemble.system)
        modes = plan.modes[*key, ensemble.cutoff]
        return TrapSampler(plan.lattice, ensemble, plan.clouds[key], modes)
