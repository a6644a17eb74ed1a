"""The rules that tie the lists of [protocol] together, and the values that they give."""

import itertools

from mpifvd.errors import SettingError
from mpifvd.parameters.lists import nearly_equal
from mpifvd.parameters.schema import SETTINGS, Parameters
from mpifvd.parameters.values import Protocol, System

_VALUES = [
    s for s in SETTINGS.values() if s.section == "protocol" and s.key != "time" and not s.scanned
]


def check_protocol(parameters: Parameters) -> None:
    """Refuse lists that do not make knots, and a model that cannot follow them."""
    time, finals = parameters.protocol.time, parameters.protocol.final_detuning
    given = {s.name: values for s in _VALUES if (values := s.value_in(parameters))}
    if not time:
        for name in given:
            raise SettingError(name, "needs protocol.time, with a time for each of its values.")
        if finals:
            raise SettingError("protocol.final_detuning", "needs protocol.time, such as [0, 100].")
        return
    if not (given or finals):
        raise SettingError(
            "protocol.time", "has nothing to change. Give protocol.epsilon, lambda or detuning."
        )
    for name, values in given.items():
        if len(values) != len(time):
            raise SettingError(
                name,
                f"and protocol.time have lists of unequal length, {len(values)} and {len(time)}. "
                "Give one value for each time.",
            )
    for earlier, later in itertools.pairwise(time):
        if later < earlier and not nearly_equal(later, earlier):
            raise SettingError(
                "protocol.time",
                f"goes back from {earlier:.14g} to {later:.14g}. Put the knots in order of time.",
            )
    physics = parameters.physics
    starts = itertools.product(physics.epsilon, physics.lambda_, physics.detuning, finals or [None])
    protocols = (protocol_of(parameters, System(e, la, detuning=d), f) for e, la, d, f in starts)
    if parameters.output.charges and any(protocol and protocol.end for protocol in protocols):
        raise SettingError(
            "output.charges",
            "tests the conservation of energy, which [protocol] changes. Remove one of them.",
        )
    if parameters.evolution.model == "stroboscopic":
        raise SettingError(
            "evolution.model",
            '= "stroboscopic" cannot follow [protocol], since its corrections hold for a steady '
            'drive alone. Use "averaged" or "driven".',
        )


def protocol_of(
    parameters: Parameters, system: System, final_detuning: float | None = None
) -> Protocol | None:
    """Return the protocol of an ensemble that starts with these constants, if there is one."""
    time = parameters.protocol.time
    if not time:
        return None
    time = tuple(itertools.accumulate(time, _next_time, initial=0.0))[1:]
    wait = (0.0, time[0]) if time[0] else ()
    values = {}
    for setting in _VALUES:
        constant = (getattr(system, setting.attribute),)
        knots = setting.value_in(parameters) or constant * len(time)
        values[setting.attribute] = constant * len(wait) + knots
    if final_detuning is not None:
        values["detuning"] = (*values["detuning"][:-1], final_detuning)
    return Protocol(time=wait + time, **values)


def _next_time(earlier: float, later: float) -> float:
    """Make one time of two that differ by a rounding error."""
    return later if later > earlier and not nearly_equal(later, earlier) else earlier
