"""ε, λ and the detuning Δ as functions of time.

Under a protocol the drive mixes the species through the accumulated angle

    R(t) = ∫ε dt + A(t) sin ωt,    A = λ√(ε/2),

so that a ramp or a jump leaves no stray rotation, and the driven model agrees with the averaged
one at whole periods. The averaged model has R = ∫ε dt, and the interaction of the present A.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Protocol, System

_SHARES = np.linspace(0, 1, 17)
"""`extremes` looks this far along each line."""


class Lines:
    """A protocol's straight lines, numbered in order of time.

    The first holds the values of t = 0 at all earlier times, and the last holds for ever.

    Attributes:
        knots: The distinct times of the knots. Line i ends at knot i, where line i + 1 begins.
    """

    def __init__(self, protocol: Protocol) -> None:
        time = np.array(protocol.time)
        values = np.array([protocol.epsilon, protocol.lambda_, protocol.detuning])
        first = np.append(np.flatnonzero(np.diff(time)), len(time) - 1)
        self.knots: Reals = time[first]
        lengths = np.diff(self.knots)
        starts, ends = values[:, first[:-1]], values[:, first[:-1] + 1]
        self._origin = np.append(0.0, self.knots)
        self._value = values[:, np.append(first[0], first)]
        self._slope = np.pad((ends - starts) / lengths, [(0, 0), (1, 1)])
        self._area = np.append([0.0, 0.0], np.cumsum((starts[0] + ends[0]) / 2 * lengths))

    def line_at(self, time: Reals | float) -> Array:
        """Return the line that holds at each time. At a jump it is the later one."""
        return np.asarray(np.searchsorted(self.knots, time, side="right"))

    def values(self, time: Reals | float, line: Array) -> tuple[Reals, Reals, Reals]:
        """Return ε, λ and Δ at each time, on the given lines, which go on past their ends."""
        elapsed = time - self._origin[line]
        epsilon, lambda_, detuning = (
            value[line] + slope[line] * elapsed
            for value, slope in zip(self._value, self._slope, strict=True)
        )
        return epsilon, lambda_, detuning

    def area(self, time: Reals, line: Array) -> Reals:
        """Return ∫ε dt from 0 to each time, in the same way."""
        elapsed = time - self._origin[line]
        mean = self._value[0][line] + self._slope[0][line] * elapsed / 2
        return np.asarray(self._area[line] + mean * elapsed)


def amplitudes(epsilon: Reals, lambda_: Reals) -> Reals:
    """Return the drive's amplitude A. It is 0 where a line has been followed to a negative ε."""
    return np.asarray(lambda_ * np.sqrt(np.maximum(epsilon, 0) / 2))


def system_at(system: System, protocol: Protocol | None, time: float) -> System:
    """Return the constants that hold at a time. At a jump they are the later ones."""
    if not protocol:
        return system
    lines = Lines(protocol)
    return _with_values(system, np.array(lines.values(time, lines.line_at(time))))


def extremes(system: System, protocol: Protocol | None) -> list[System]:
    """Return `system`, and the constants at the moments when ε, Δ and A are least and greatest."""
    if not protocol:
        return [system]
    knots = np.array([protocol.epsilon, protocol.lambda_, protocol.detuning])
    ramps = np.flatnonzero(np.diff(protocol.time))
    between = knots[:, ramps, None] * (1 - _SHARES) + knots[:, ramps + 1, None] * _SHARES
    values = np.hstack([between.reshape(3, -1), knots[:, -1:]])
    measures = (values[0], values[2], amplitudes(values[0], values[1]))
    moments = (pick(measure) for measure in measures for pick in (np.argmin, np.argmax))
    return list(dict.fromkeys([system, *(_with_values(system, values[:, i]) for i in moments)]))


def strongest_drive(system: System, protocol: Protocol | None) -> System:
    """Return the constants at the moment when the drive's amplitude A is greatest."""
    return max(extremes(system, protocol), key=lambda one: one.lambda_**2 * one.epsilon)


def waypoints(system: System, protocol: Protocol, count: int) -> tuple[Reals, list[System]]:
    """Return the times and the constants of the knots, and of moments between them.

    From one to the next, no value ramps through more than its whole range over `count`.
    """
    knots = np.transpose([protocol.time, protocol.epsilon, protocol.lambda_, protocol.detuning])
    ranges = np.maximum(np.ptp(knots[:, 1:], axis=0), 1e-12)
    rows = [knots[0]]
    for first, last in pairwise(knots):
        share = np.max(abs(last - first)[1:] / ranges) if last[0] > first[0] else 0
        rows += list(np.linspace(first, last, 2 + int(count * share))[1:])
    return np.array([row[0] for row in rows]), [_with_values(system, row[1:]) for row in rows]


def _with_values(system: System, values: Reals) -> System:
    epsilon, lambda_, detuning = values.tolist()
    return replace(system, epsilon=max(epsilon, 0.0), lambda_=lambda_, detuning=detuning)
