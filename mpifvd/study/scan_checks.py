"""The warning that a scanned setting acts on nothing."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from functools import cache

from mpifvd.errors import warn
from mpifvd.parameters.schema import SCANNED
from mpifvd.physics.case import Case
from mpifvd.physics.lattice import modes_below
from mpifvd.study.plan import Plan
from mpifvd.tables.settings import all_but, varying


def check_scans(plan: Plan) -> None:
    """Warn of each setting with values that give the same physics, whatever the others are."""
    rows = [case.columns for case in plan.cases]
    if not (scanned := varying(rows)):
        return
    effects = _effects(plan)
    for setting in (one for one in SCANNED if one.column in scanned):
        scans = defaultdict(list)
        for row, effect in zip(rows, effects, strict=True):
            scans[all_but(setting.column, row)].append(effect)
        if all(len(set(scan)) < len(scan) for scan in scans.values()):
            warn(
                f"{setting.name} is scanned over values that make no difference with these "
                "settings, so the same physics will run under different labels. Give it one value, "
                "or change the setting that hides it."
            )


def _effects(plan: Plan) -> list[Hashable]:
    """Return all that acts on each ensemble's fields: their sampling, energy, trap and bath."""
    waves = cache(lambda cutoff: len(modes_below(plan.lattice.lengths, cutoff)[1]))

    def effect(one: Case) -> Hashable:
        sampling = None
        if one.is_sampled:
            modes = one.cutoff if one.trap else waves(one.cutoff)
            noise = (one.state, one.sampling_in_use, one.temperature, one.nbar)
            sampling = (one.system, noise, modes)
        system = one.final_system  # Any earlier values are in the protocol.
        energy = (system if system.epsilon else replace(system, lambda_=0.0), one.protocol)
        bath = one.bath and replace(one.bath, cutoff=waves(one.cutoff))
        return sampling, energy, one.cloud and hash(one.cloud.potential.tobytes()), bath

    return [effect(case) for case in plan.cases]
