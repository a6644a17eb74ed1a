"""One ensemble, fully resolved. Jobs, observers, checks and the analysis all take its `Case`."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.parameters.declaration import Setting
from mpifvd.parameters.expansion import lattice_of, scans_of, schedule_of, stepping_of
from mpifvd.parameters.protocol import protocol_of
from mpifvd.parameters.schema import SETTINGS, Parameters, job_setting, unused_settings
from mpifvd.parameters.states import FILE, State, state_named
from mpifvd.parameters.values import (
    LEADING_COLUMNS,
    Bath,
    Lattice,
    Protocol,
    Sampling,
    Schedule,
    Stepping,
    System,
    Trap,
)
from mpifvd.physics.bogoliubov import Modes, ground_branch, is_ferromagnet
from mpifvd.physics.trap import Cloud, LowModes, find_cloud

_STATE, _SAMPLING = SETTINGS["initial.state"], SETTINGS["initial.sampling"]


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """One combination of the scanned settings, which the schema defines, and all that follows."""

    lattice: Lattice = field(default_factory=Lattice)
    system: System = field(default_factory=System)
    trap: Trap | None = None
    protocol: Protocol | None = None
    nbar: float = 35.0
    filling: float = 1.0
    density_factor: float = 1.0
    """The reference density over its nominal value, which `filling` sets. Fields are in units of
    the actual √n, so `nbar` and the couplings of `system` include this factor.
    """
    state: str = "vacuum"
    sampling: Sampling | None = None
    """None stands for the state's default."""
    temperature: float = 0.0
    cutoff: float = 3.217
    damping: float = 0.0
    stepping: Stepping = field(default_factory=Stepping)
    schedule: Schedule = field(default_factory=Schedule)
    parameters: Parameters = field(default_factory=Parameters)
    """These are the whole study's, for the settings that cannot be scanned."""
    columns: Mapping[str, float | str] = field(default_factory=dict)
    """These are the settings that can be scanned, under their names in the rate table."""
    identity: str = "0"
    """This digest of the physical settings names the ensemble and seeds its noise."""
    cloud: Cloud | None = None
    """A trap has a cloud and its modes, once it has been solved."""
    modes: Modes | LowModes | None = None
    given_density: float | None = None
    """This is the peak of |ψ₁|² + |ψ₂|² in the fields of `initial.file`, without their noise."""

    @property
    def initial_state(self) -> State:
        return state_named(self.state)

    @property
    def is_sampled(self) -> bool:
        """Whether the initial fields are drawn, and not given."""
        return self.state != FILE

    @property
    def sampling_in_use(self) -> Sampling:
        return self.sampling or self.initial_state.default_sampling

    @property
    def bath(self) -> Bath | None:
        if not self.damping:
            return None
        return Bath(self.damping, self.temperature / self.nbar, self.cutoff)

    @property
    def final_system(self) -> System:
        """These constants hold after any protocol, so they describe its bubbles and its rate."""
        return self.protocol.applied_to(self.system) if self.protocol else self.system

    @property
    def jobs(self) -> int:
        """The number of jobs, each of which fills a row: trajectories, or another kind's own."""
        return int(job_setting(self.parameters).value_in(self.parameters))

    @property
    def volume(self) -> float:
        """The lattice's volume or, in a trap, what the atoms fill at the reference density."""
        filled = float(np.mean(self.cloud.background**2)) if self.cloud else 1.0
        return self.lattice.volume * filled

    @property
    def density(self) -> Reals | None:
        """The density of one species at each site of a trap, in units of n."""
        return np.asarray(np.mean(self.cloud.background**2, axis=0)) if self.cloud else None


def cases_of(parameters: Parameters, potential: Mapping[str, Any] | None = None) -> list[Case]:
    """Return a case for each combination of the scanned values, with n̄ varying fastest.

    `potential` holds the fields of `Trap` that come from `trap.file`, if there is one.
    """
    scans = scans_of(parameters)
    if parameters.initial.file:
        scans.pop(_SAMPLING, None)
    rows = [dict(zip(scans, row, strict=True)) for row in itertools.product(*scans.values())]
    # All the cases have the same columns, so that they make one table.
    shown = [s for s in scans if any(_enters_draws(s, values) for values in rows)]
    shown.sort(key=lambda s: (s.column not in LEADING_COLUMNS, s.section != "initial"))
    # The same given fields always have the same labels.
    unused = unused_settings(bool(parameters.initial.file), any(parameters.bath.damping))
    labels = {s.column: s.typed_default for s in unused if s.always_in_draws}
    labels |= {"state": FILE} if unused else {}
    cases = []
    for values in rows:
        columns = {s.column: values[s] for s in shown} | labels
        case = case_with(parameters, columns, _identity(values))
        cases.append(replace(case, trap=case.trap and replace(case.trap, **potential or {})))
    return cases


def case_with(
    parameters: Parameters,
    columns: Mapping[str, Any],
    identity: str,
    density_factor: float | None = None,
) -> Case:
    """Return the case that has these columns. A scanned setting that has none is at its default.

    Parameters that are only validated give a case with the default step and schedule. The
    `density_factor` is by default the filling, as in a uniform gas.
    """

    def part(name: str) -> dict[str, Any]:
        scans = (s for s in scans_of(parameters) if s.case_part == name)
        return {s.attribute: columns.get(s.column, s.typed_default) for s in scans}

    trap, background = parameters.trap, parameters.initial.background
    own, constants = part(""), part("system")
    factor = density_factor or own["filling"]
    own["nbar"] *= factor
    constants |= {name: factor * constants[name] for name in ("g11", "g22", "g12")}
    system = System(omega=parameters.physics.omega, background=background, **constants)
    protocol = protocol_of(parameters, system, **part("protocol"))
    if background == "ground" and protocol and is_ferromagnet(protocol.applied_to(system)):
        # The gas stays on its branch, though the protocol may make the other one the lower.
        system = replace(system, background=ground_branch(system))
    case = Case(
        lattice_of(parameters),
        system,
        Trap(trap.shape, trap.reference or "peak", **part("trap")) if trap.is_used else None,
        protocol,
        **own,
        density_factor=factor,
        parameters=parameters,
        columns=columns,
        identity=identity,
    )
    return timed(case, parameters) if parameters.evolution.scheme else case


def with_cloud(case: Case, find: Callable[[Trap, Lattice, System], Cloud] = find_cloud) -> Case:
    """Return a trapped case with its cloud, which has `filling` times the nominal cloud's atoms."""

    @cache
    def at(log_factor: float) -> Case:
        assert case.trap
        factor = math.exp(log_factor)
        gas = case_with(case.parameters, case.columns, case.identity, factor)
        cloud = find(case.trap, case.lattice, gas.system)
        return replace(case, system=gas.system, nbar=gas.nbar, density_factor=factor, cloud=cloud)

    if case.trap and case.filling == 1:
        return replace(case, cloud=find(case.trap, case.lattice, case.system))
    from scipy.optimize import newton

    def excess(log_factor: float) -> float:
        return log_factor + math.log(at(log_factor).volume / (case.filling * at(0.0).volume))

    # The atoms go nearly as a power of the density, so secants of the logarithms close in fast.
    return at(float(newton(excess, 0.0, x1=0.7 * math.log(case.filling), tol=1e-9)))


def timed(case: Case, parameters: Parameters) -> Case:
    """Return the case with these parameters, and with their step and schedule."""
    stepping, schedule = stepping_of(parameters), schedule_of(parameters)
    return replace(case, parameters=parameters, stepping=stepping, schedule=schedule)


def _enters_draws(setting: Setting, values: Mapping[Setting, Any]) -> bool:
    if setting is _SAMPLING:
        return bool(values[setting] != state_named(values[_STATE]).default_sampling)
    return setting.always_in_draws or values[setting] != setting.typed_default


def _identity(values: Mapping[Setting, Any]) -> str:
    """Changing what goes in here changes every user's random numbers.

    The model, the lattice, the step and a protocol are left out, so that they can be compared on
    the same draws.
    """
    columns = {
        setting.column: value if isinstance(value, str) else float(value) + 0.0  # -0.0 is 0.0
        for setting, value in values.items()
        if _enters_draws(setting, values)
    }
    return hashlib.sha256(json.dumps(columns, sort_keys=True).encode()).hexdigest()[:32]
