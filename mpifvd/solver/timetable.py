"""A program's mixing angles and local coefficients, cycle by cycle, under a protocol.

Time advances in the linear substeps alone. Each of those mixes the species through the change in
the angle R of `physics.protocol`, and each local substep has the couplings of its own moment. That
is a splitting of an autonomous system with time as a coordinate, so a scheme keeps its order.

The schemes of high order stray outside their step. They stay on the step's own straight line, so
a knot between two steps costs nothing. A step with a knot inside it has the mean of the couplings
over the step, which is of second order even at a jump.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpifvd.arrays import Array, Reals
from mpifvd.parameters.values import Protocol, Stepping, System
from mpifvd.physics.bath import chemical_potential_shifts
from mpifvd.physics.hamiltonian import Hamiltonian, hamiltonian_under
from mpifvd.physics.protocol import Lines, amplitudes, extremes
from mpifvd.solver.program import build_program, local_records
from mpifvd.solver.schemes import SCHEMES

NEVER = 2**62
"""This many cycles is an interval that no run reaches."""

_STAGES_PER_PIECE = 2**13
_KEPT_PIECES = 32
"""A process keeps this many, of up to 1 MB each, so that its next trajectory finds them ready."""
_ROUNDING = 1e-6
"""A knot within this share of a step from the step's end is at that end."""


class CycleTables(NamedTuple):
    """The tables for the cycles from `first` up to `stop`, one to a row. The last row repeats.

    A row's closing follows its cycle. So the row of cycle −1 has the opening of a trajectory.
    """

    first: int
    stop: int
    mixing: Array
    """Each stage has a pair (cos R − 1, sin R), where R is its mixing angle."""
    local: Array
    """Each stage but the last has a record with the fields of `LocalCoefficients`."""
    last_opening_angles: Reals
    """Each row's opening ends by mixing the species through this angle."""


class Timetable:
    """Hands out the `CycleTables` of any cycle. Without a protocol, one row serves them all.

    Args:
        system: The constants of the Hamiltonian, of which a protocol replaces ε, λ and Δ.
        protocol: How those change in time, if they do.
        stepping: The model, the scheme, the precision and the step.
        chemical_potential: The μ that is subtracted from the energy.
        in_bath: Whether ε belongs to the local substeps, and μ follows the protocol.
    """

    def __init__(
        self,
        system: System,
        protocol: Protocol | None,
        stepping: Stepping,
        chemical_potential: float,
        *,
        in_bath: bool,
    ) -> None:
        if protocol and stepping.model == "stroboscopic":
            raise ValueError("the stroboscopic model cannot follow a protocol")
        self.program = program = build_program(extremes(system, protocol), stepping)
        self._system, self._stepping = system, stepping
        self._mu, self._in_bath = chemical_potential, in_bath
        if not protocol:
            local = local_records(program, program.flows.hamiltonian, self._mu)
            angles, last = program.mixing_angles[None], np.array([program.last_opening.angle])
            self._steady = self._tabulate(-1, NEVER, angles, local[None], last)
            return
        self._lines = Lines(protocol)
        self._shifts = chemical_potential_shifts(system, protocol) if in_bath else ([0.0], [0.0])
        self._rows = max(1, _STAGES_PER_PIECE // len(program.kinetic_index))
        self._set_clock()
        # A cycle's first linear substep begins in the cycle before.
        settled = min(math.ceil(protocol.time[-1] / stepping.cycle) + 1, NEVER // 2**13)
        self._latest = self._steady = self._work_out(settled, settled + 1)._replace(stop=NEVER)

    def piece(self, cycle: int) -> CycleTables:
        """Return the piece that holds a cycle, from −1. Its bounds are the same for every call."""
        if cycle >= self._steady.first:
            return self._steady
        if not self._latest.first <= cycle < self._latest.stop:
            index = (cycle + 1) // self._rows
            # A longer protocol would push each piece out of the cache before it was used again.
            keep = index < _KEPT_PIECES and self._rows > 1
            self._latest = (kept_piece if keep else Timetable._numbered)(self, index)
        return self._latest

    def _numbered(self, index: int) -> CycleTables:
        first = index * self._rows - 1
        return self._work_out(first, min(first + self._rows, self._steady.first))

    def _set_clock(self) -> None:
        """Find when each stage's linear substep ends, from its cycle's start, and in which step."""
        program, stepping = self.program, self._stepping
        lengths = program.kinetic_times[program.kinetic_index]
        opening, cycle = slice(*program.opening), slice(*program.cycle)
        onward = slice(cycle.start, None)
        self._clock = np.empty(len(lengths))
        self._clock[opening] = stepping.cycle + np.cumsum(lengths[opening])
        self._clock[onward] = np.cumsum(lengths[onward]) - lengths[cycle.stop :].sum()
        self._step = np.full(len(lengths), stepping.steps_per_cycle - 1)
        self._step[cycle] = np.arange(cycle.stop - cycle.start) // SCHEMES[stepping.scheme].stages

    def _work_out(self, first: int, stop: int) -> CycleTables:
        """Tabulate these cycles. The arrays have a row for the cycle before, where R starts."""
        program, stepping, lines = self.program, self._stepping, self._lines
        dt, per_cycle = stepping.dt, stepping.steps_per_cycle
        edges = np.arange((first - 1) * per_cycle, stop * per_cycle + 1) * dt
        early = lines.line_at(edges[:-1] + _ROUNDING * dt)
        has_knot = early != lines.line_at(edges[1:] - _ROUNDING * dt)
        step = np.arange(0, len(early), per_cycle)[:, None] + self._step
        time, line, broken = edges[:-1:per_cycle, None] + self._clock, early[step], has_knot[step]
        line[broken] = lines.line_at(time[broken])

        epsilon, lambda_, detuning = lines.values(time, line)
        amplitude, turned = amplitudes(epsilon, lambda_), lines.area(time, line)
        if stepping.model == "driven":
            turned += amplitude * np.sin(self._system.omega * self._clock)
        # The opening starts where the closing ends.
        before = np.roll(turned[1:], 1, axis=1)
        before[:, program.cycle[0]] = turned[:-1, program.cycle[1] - 1]
        angles = turned[1:] - before

        local = np.s_[1:, :-1]
        couplings = self._couplings(time[local], epsilon[local], amplitude[local], detuning[local])
        if (inside := broken[local]).any():
            means = (mean[step[local]] for mean in self._mean_couplings(edges))
            couplings = [np.where(inside, *pair) for pair in zip(means, couplings, strict=True)]
        mu = self._mu + couplings[0]
        records = local_records(program, Hamiltonian(*couplings[1:]), mu)
        return self._tabulate(first, stop, angles, records, -angles[:, program.closing[0]])

    def _couplings(
        self, time: Reals, epsilon: Reals, amplitude: Reals, detuning: Reals
    ) -> list[Reals]:
        """Return μ's shift and the fields of `Hamiltonian`. The energy is linear in them."""
        averaged_over = 0.0 if self._stepping.model == "driven" else amplitude
        hamiltonian = hamiltonian_under(self._system, epsilon, averaged_over, detuning)
        return [np.interp(time, *self._shifts), *vars(hamiltonian).values()]

    def _mean_couplings(self, edges: Reals) -> list[Reals]:
        """Average `_couplings` from each edge to the next, by the midpoints between the knots."""
        lines = self._lines
        cuts = np.union1d(edges, np.clip(lines.knots, edges[0], edges[-1]))
        middles, shares = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
        step = np.searchsorted(edges, cuts[:-1], side="right") - 1
        shares /= np.diff(edges)[step]
        epsilon, lambda_, detuning = lines.values(middles, lines.line_at(middles))
        couplings = self._couplings(middles, epsilon, amplitudes(epsilon, lambda_), detuning)
        return [np.bincount(step, shares * coupling).astype(float) for coupling in couplings]

    def _tabulate(
        self, first: int, stop: int, angles: Reals, local: Array, last: Reals
    ) -> CycleTables:
        if self._in_bath:
            angles, last = 0 * angles, np.zeros_like(last)
        mixing = np.stack([-2 * np.sin(angles / 2) ** 2, np.sin(angles)], axis=-1)
        return CycleTables(first, stop, mixing.astype(self._stepping.real_type), local, last)


kept_piece = lru_cache(_KEPT_PIECES)(Timetable._numbered)
