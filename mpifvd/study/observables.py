"""Checking a user's observables before a run, and against those of the file that it resumes."""

import json
from dataclasses import asdict, replace

from mpifvd.errors import warn
from mpifvd.simulation.fingerprint import Fingerprint
from mpifvd.simulation.functions import Functions, Observable, examine
from mpifvd.store.reader import Result
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Plan

ATTRIBUTE = "observables"


def with_observables(plan: Plan, functions: Functions) -> Plan:
    """The plan with the functions' shapes, found on the first and the last initial field."""
    if not functions:
        return plan
    jobs = Jobs(plan)
    fields = [jobs.simulation(0).draw(0)]
    fields.append(jobs.simulation(len(plan.cases) - 1).draw(plan.jobs - 1))
    found = (examine(name, functions[name], fields) for name in sorted(functions))
    return replace(plan, observables=tuple(found))


def record_of(plan: Plan) -> str:
    """The JSON text that a result file keeps of the observables."""
    records = [asdict(observable) for observable in plan.observables]
    return json.dumps([r.pop("fingerprint")._asdict() | r for r in records])


def observable_conflicts(old: Result, plan: Plan) -> list[str]:
    """A line for each of the file's observables that is now missing or is another function."""
    given, conflicts = {observable.name: observable for observable in plan.observables}, []
    for stored in _stored(old):
        if not (new := given.get(stored.name)):
            problem = "is in the file, and must be passed to mpifvd.run(observables=...) again"
        elif new.shape != stored.shape:
            problem = f"has the shape {stored.shape} in the file, and {new.shape} now"
        elif stored.fingerprint.details and new.unit != stored.unit:
            problem = f'has the unit "{stored.unit}" in the file, and "{new.unit}" now'
        elif new.dtype != stored.dtype or not new.fingerprint.matches(stored.fingerprint):
            problem = "gives other values than the function that filled the file"
        else:
            continue
        conflicts.append(f'observable "{stored.name}" {problem}')
    return conflicts


def warn_of_new_observables(old: Result, plan: Plan) -> None:
    known = {observable.name for observable in _stored(old)}
    if names := [f'"{new.name}"' for new in plan.observables if new.name not in known]:
        warn(f"{old.path} has no observable {' or '.join(names)}, so its trajectories run again.")


def _stored(result: Result) -> list[Observable]:
    records = (
        json.loads(result.attributes[ATTRIBUTE]) if result.attributes["format_version"] > 1 else []
    )
    return [
        Observable(
            r["name"],
            tuple(r["shape"]),
            r["dtype"],
            r.get("unit", ""),
            Fingerprint(*(tuple(r.get(part, ())) for part in Fingerprint._fields)),
        )
        for r in records
    ]
