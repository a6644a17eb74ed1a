"""An ensemble's three one-loop rates, each with the reasons not to trust it.

What is dear depends on neither n̄ nor the temperature, and is solved once for a scan of them.
"""

import math
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from mpifvd.errors import SettingError
from mpifvd.findings import Amount, Finding
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import averaged_hamiltonian, false_vacuum_mass
from mpifvd.physics.klein_gordon import klein_gordon_speed, mixes_with_total_sound
from mpifvd.physics.lattice import modes_below
from mpifvd.semiclassical.landscape import FalseVacuum, NoEstimateError
from mpifvd.semiclassical.ripples import Ripples, ripples_to_cutoff, ripples_without_cutoff
from mpifvd.semiclassical.saddle import Saddle, find_saddle
from mpifvd.semiclassical.tunnelling import Tunnelling, find_tunnelling

_LEAST_EXPONENT = 5
_LARGEST_LOOP = 1 / 3
"""A one-loop term may be this share of the exponent."""
_WEAK_DAMPING = 1 / 12
"""Below this γ/κ, simulated baths fall short of Langer's rate."""
_NEAR_CROSSOVER = 1.25
_ROOM = 6
"""A system should be this many decay lengths 1/m wider than its bubble."""
_MOST_WAVES = {1: 1000, 2: 200}
"""A sum up to a cutoff with more round waves than this would take minutes."""

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Estimate(NamedTuple):
    """This is ln Γ of the whole system, or None, and why it is doubtful or missing."""

    ln_gamma: float | None
    findings: list[Finding]


def estimate(rate: Callable[[Case], Estimate], case: Case) -> Estimate:
    """Call one of this module's rates, and turn its refusal into a finding."""
    try:
        doubts = doubts_of_place(case)
        found = rate(case)
    except NoEstimateError as refusal:
        return Estimate(None, [refusal.finding])
    return Estimate(found.ln_gamma and float(found.ln_gamma), doubts + found.findings)


def classical_rate(case: Case) -> Estimate:
    """Return Langer's rate for the field of the case's cutoff and damping."""
    _require_heat(case)
    # A plane's thermal rate has the same sum.
    ripples = _ripples(*_space(case), _cutoff(case), quantum=case.lattice.dimensions > 1)
    kappa = growth_rate(saddle_of(case), case.damping)
    found = _over_the_barrier("classical", case, ripples, kappa)
    if case.damping < _WEAK_DAMPING * growth_rate(saddle_of(case), 0.0):
        text = "the damping is too weak to keep the barrier's top in equilibrium"
        found.findings.append(Finding("weak-damping", f"{text}, so a classical field decays later"))
    return found


def thermal_rate(case: Case) -> Estimate:
    """Return Affleck's rate for the quantum gas, which in a plane depends on the cutoff."""
    _require_heat(case)
    crossover, line = crossover_temperature(case), case.lattice.dimensions == 1
    where = "the crossover temperature, ", Amount(crossover, "gn", ".3g")
    if case.temperature <= crossover:
        raise NoEstimateError(
            "below-crossover", "the gas tunnels, at least as fast as at 0, being below ", *where
        )
    ripples = _ripples(*_space(case), math.inf if line else _cutoff(case), quantum=True)
    factor = ripples.log_quantum_factor(case.temperature)
    found = _over_the_barrier("thermal", case, ripples, 2 * math.pi * crossover, factor)
    if case.temperature < _NEAR_CROSSOVER * crossover:
        found.findings.append(
            Finding("near-crossover", "the thermal rate is too high near ", *where)
        )
    if not line:
        text = "in a plane the thermal rate depends on the cutoff, so quote it with cutoff = "
        found.findings.append(Finding("runs-with-cutoff", text, Amount(case.cutoff, "1/ξ")))
    return found


def tunnelling_rate(case: Case) -> Estimate:
    """Return the rate at T = 0 in the Klein-Gordon limit, whatever the case's temperature."""
    system, found = case.final_system, _tunnelling(case.final_system, case.lattice.dimensions)
    exponent, loop = case.nbar * found.action_per_nbar, found.determinant + found.matching
    findings = _doubts_of_size("tunnelling", exponent, loop)
    speed, mass = klein_gordon_speed(system), _saddle(*_space(case), math.inf).vacuum.mass
    if mass > 0.3 * speed or abs(false_vacuum_mass(system) / (speed * mass) - 1) > 0.03:
        text = "epsilon is too large for the Klein-Gordon limit, on which the tunnelling rate rests"
        findings.append(Finding("large-epsilon", text))
    if case.lattice.dimensions > 1:
        text = "a plane's tunnelling rate is not matched to the short waves, which renormalise it"
        findings.append(Finding("unmatched", text))
    return Estimate(found.log_rate(case.nbar) + math.log(case.volume), findings)


def gas_rate(case: Case) -> Estimate:
    """Return whichever of the quantum gas's two rates holds at the case's temperature."""
    if case.temperature > (crossover := crossover_temperature(case)):
        return thermal_rate(case)
    found = tunnelling_rate(case)
    if case.temperature > crossover / 2:
        found.findings.append(Finding("near-crossover", "heat hastens tunnelling past this rate"))
    return found


def saddle_of(case: Case) -> Saddle:
    """Return the critical bubble of the case's final constants, with the waves up to its cutoff."""
    free = _saddle(*_space(case), math.inf)
    return free if _cutoff(case) > free.box.cutoff else _saddle(*_space(case), _cutoff(case))


def crossover_temperature(case: Case) -> float:
    """Return κ/2π of the quantum gas, which on a line has no cutoff."""
    saddle = _saddle(*_space(case), math.inf) if case.lattice.dimensions == 1 else saddle_of(case)
    return growth_rate(saddle, 0.0) / (2 * math.pi)


growth_rate = lru_cache(64)(Saddle.growth_rate)


def _over_the_barrier(
    name: str, case: Case, ripples: Ripples, kappa: float, factor: float = 0.0
) -> Estimate:
    tau, saddle = case.temperature / case.nbar, ripples.saddle
    attempts = saddle.copies(case.final_system.is_symmetric) * case.volume * kappa / (2 * math.pi)
    ln_gamma = math.log(attempts) + ripples.log_density(tau) + factor - saddle.energy / tau
    return Estimate(ln_gamma, _doubts_of_size(name, saddle.energy / tau, ripples.one_loop + factor))


def _require_heat(case: Case) -> None:
    if not case.temperature:
        raise NoEstimateError("no-temperature", "at a temperature of 0 there is only tunnelling")


def _doubts_of_size(name: str, exponent: float, loop: float) -> list[Finding]:
    if exponent < _LEAST_EXPONENT:
        what = "action" if name == "tunnelling" else "barrier over the temperature"
        text = f"the {what} is only {exponent:.2g}, and the theory needs {_LEAST_EXPONENT} or more"
        return [Finding("low-barrier", text)]
    if abs(loop) > _LARGEST_LOOP * exponent:
        text = f"the {name} rate's one-loop term, {abs(loop):.3g}, rivals its exponent"
        return [Finding("large-loop", f"{text}, {exponent:.3g}")]
    return []


def doubts_of_place(case: Case) -> list[Finding]:
    """Return the doubts that all the rates share. None of them is given without a bubble."""
    saddle, findings = _saddle(*_space(case), math.inf), []
    if case.trap:
        if case.trap.transverse_frequency or not case.cloud:
            raise NoEstimateError("no-bulk", "this trap holds no cloud with a uniform bulk")
        text = "these are the bulk's rates, which leave out the bubbles that a trap's walls seed"
        findings.append(Finding("trap", text))
    width = min(*case.lattice.lengths, case.volume ** (1 / case.lattice.dimensions))
    bubble = "the critical bubble, of radius ", Amount(saddle.radius, "ξ", ".3g")
    if width < 2 * saddle.radius:
        raise NoEstimateError("no-saddle", *bubble, ", does not fit the system")
    if width < 2 * saddle.radius + _ROOM / saddle.vacuum.mass:
        findings.append(Finding("tight-fit", *bubble, ", hardly fits the system"))
    return findings


def _space(case: Case) -> tuple[System, int, float]:
    """Return the constants, the dimensions, and the length of a ring or else infinity."""
    d = case.lattice.dimensions
    if d > 2:
        raise NoEstimateError("three-dimensions", "there is no theory in three dimensions")
    return case.final_system, d, case.lattice.volume if d == 1 and not case.trap else math.inf


def _cutoff(case: Case) -> float:
    return _effective_cutoff(case.lattice.lengths, case.cutoff)


@lru_cache(16)
def _effective_cutoff(lengths: tuple[float, ...], cutoff: float) -> float:
    """Return the cutoff below which an unbounded space has as many waves per volume."""
    if math.prod(3 + cutoff * length for length in lengths) > 1e6:
        return cutoff
    density = (len(modes_below(lengths, cutoff)[1]) + 1) / math.prod(lengths)
    return math.pi * density if len(lengths) == 1 else math.sqrt(4 * math.pi * density)


def _solved_once(solve: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Remember a solver's results, and its failures too."""

    def outcome(*arguments: Any, **keywords: Any) -> _Result | Finding:
        try:
            return solve(*arguments, **keywords)
        except NoEstimateError as refusal:
            return refusal.finding
        except (ValueError, ArithmeticError) as error:  # SciPy's failures are of these kinds.
            return Finding("unconverged", f"the theory's solver failed ({error})")

    cached: Callable[..., _Result | Finding] = lru_cache(16)(outcome)

    @wraps(solve)
    def remembered(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if isinstance(found := cached(*arguments, **keywords), Finding):
            raise NoEstimateError(found.code, found.text())
        return found

    return remembered


@_solved_once
def _saddle(system: System, dimensions: int, ring: float, cutoff: float) -> Saddle:
    if cutoff == math.inf:
        try:
            f, mu = ring_background(system)
        except SettingError as error:
            raise NoEstimateError(
                "no-false-vacuum", f"there is no false vacuum: {error}"[:-1]
            ) from None
        vacuum = FalseVacuum(averaged_hamiltonian(system), f * np.array([1, -1]), mu)
        return find_saddle(vacuum, dimensions, ring)
    free = _saddle(system, dimensions, ring, math.inf)
    if (box := free.box_for(cutoff, ring)).size > _MOST_WAVES[dimensions]:
        text = "initial.cutoff is too high for a sum over all the waves around so large a bubble"
        raise NoEstimateError("too-many-waves", text)
    return free.in_box(box)


@_solved_once
def _ripples(system: System, dimensions: int, ring: float, cutoff: float, quantum: bool) -> Ripples:
    saddle = _saddle(system, dimensions, ring, cutoff)
    if cutoff == math.inf:
        return ripples_without_cutoff(saddle)
    return ripples_to_cutoff(saddle, quantum=quantum)


@_solved_once
def _tunnelling(system: System, dimensions: int) -> Tunnelling:
    if not false_vacuum_mass(system) or mixes_with_total_sound(system):
        text = "there is no tunnelling rate, since this state has no Klein-Gordon limit"
        raise NoEstimateError("no-klein-gordon", text)
    try:
        return find_tunnelling(system, dimensions)
    except SettingError as error:
        raise NoEstimateError("no-klein-gordon", f"in the Klein-Gordon limit, {error}") from None
