"""Checks of the settings that need the physics."""

import math
from dataclasses import replace

from mpifvd.errors import SettingError, warn
from mpifvd.parameters.engines import ROW_MULTIPLE, fused_serves, nearest_fused_sites, sites_text
from mpifvd.parameters.states import listing
from mpifvd.parameters.step import StepLimit
from mpifvd.parameters.values import Lattice, Stepping, Trap
from mpifvd.physics.bogoliubov import require_false_vacuum, total_mode_frequency
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import floquet_wavenumber
from mpifvd.physics.order import order_of
from mpifvd.physics.potential import transverse_needs
from mpifvd.physics.protocol import strongest_drive
from mpifvd.study.plan import Plan

_LONGEST_STEP = 1.0
_FAR_SHORTER = 16
"""A default step draws a warning if it is this many times shorter than the lattice's own."""
_DENSEST_IN_SINGLE = 1e4
_SLOWEST_AVERAGED_DRIVE = 20.0
"""This ω is in units of gn. The first term that averaging drops is of order gn/ω."""


def check_ensembles(plan: Plan) -> None:
    """Refuse, or warn of, an ensemble that does not suit the lattice or the model."""
    _check_engine(plan.lattice, plan.stepping)
    for case in plan.cases:
        if case.is_sampled:
            _check_sampling(case)
        _check_order(case)
        cutoff = case.cutoff if case.is_sampled else 0.0
        _check_drive(case, cutoff)
        if case.trap:
            _check_room(case.trap, case.lattice, cutoff)


def _check_order(case: Case) -> None:
    """Check that the order parameter can show what becomes of the background."""
    order, name = order_of(case), case.system.background
    if order.resting > -1 and order.resting >= case.schedule.stop_above - 1e-9:
        raise SettingError(
            "evolution.stop_above",
            f'= {case.schedule.stop_above:g} would end every trajectory, since the state "{name}" '
            f"has an order parameter of {order.resting + 0:.3g}. Set it to false.",
        )
    if name in ("up", "down") and not order.decays:
        warn(
            f'the decay of the state "{name}" hardly moves the relative phase. To measure it, set '
            'evolution.order_parameter = "magnetisation".'
        )


def _check_room(trap: Trap, lattice: Lattice, cutoff: float) -> None:
    """Check that a trap fits on the lattice. Modes get noise up to the wavenumber `cutoff`."""
    length = lattice.lengths[0] if trap.transverse_frequency else min(lattice.lengths)
    if trap.shape in ("box", "disc") and trap.size + 4 * trap.wall_width > length:
        raise SettingError(
            "trap.size",
            f"= {trap.size:g} leaves no room for the walls in lattice.length = {length:g}. "
            "Lower it or trap.wall_width, or lengthen the lattice.",
        )
    if trap.shape == "harmonic" and 2 * trap.radius >= length:
        raise SettingError(
            "trap.radius",
            f"= {trap.radius:g} does not fit in lattice.length = {length:g}. Lower it, or "
            f"lengthen the lattice to {math.ceil(3 * trap.radius)}.",
        )
    if trap.transverse_frequency:
        side, spacing = transverse_needs(trap.transverse_frequency, cutoff)
        if min(lattice.lengths[1:]) < side or max(lattice.spacings[1:]) > spacing:
            side = math.ceil(10 * side) / 10
            warn(
                f"at trap.transverse_frequency = {trap.transverse_frequency:g} the lattice "
                "distorts the cloud or its noise, which moves decay times. Give each confined axis "
                f"a length of {side:g} and {math.ceil(side / spacing)} sites, or more of both."
            )


def _check_engine(lattice: Lattice, stepping: Stepping) -> None:
    if stepping.engine == "fused" and not fused_serves(lattice.sites):
        raise SettingError(
            "evolution.engine",
            f'= "fused" cannot take lattice.sites = {sites_text(lattice.sites)}. The sites along '
            f"each axis must be a product of twos and threes, and a multiple of {ROW_MULTIPLE} "
            f"along one. Set lattice.sites = {sites_text(nearest_fused_sites(lattice.sites))}, "
            'or evolution.engine = "fftw".',
        )


def _check_sampling(case: Case) -> None:
    lattice, stepping, state = case.lattice, case.stepping, case.initial_state
    require_false_vacuum(case.system)
    if state.classical and case.temperature == 0:
        raise SettingError(
            "initial.temperature",
            '= 0 leaves no noise in the "classical" state, which is the default in a bath. Raise '
            'it, or set initial.state = "vacuum".',
        )
    if stepping.precision == "single" and case.nbar > _DENSEST_IN_SINGLE:
        warn(
            f"above initial.nbar = {_DENSEST_IN_SINGLE:g} the slowest fluctuations are close to "
            'the rounding of single precision. Set evolution.precision = "double".'
        )
    cutoff = case.cutoff
    if cutoff >= lattice.nyquist * (1 - 1e-9):
        sites = [2 * math.ceil(cutoff * length / math.pi - 0.01) for length in lattice.lengths]
        raise SettingError(
            "initial.cutoff",
            f"= {cutoff:g} does not fit on the lattice, whose Nyquist wavenumber is "
            f"{lattice.nyquist:.4g}. Lower it, or raise lattice.sites (to "
            f"{' by '.join(map(str, sites))} for accurate decay times).",
        )
    lowest = 2 * math.pi / max(lattice.lengths)
    if cutoff < lowest * (1 - 1e-12):
        raise SettingError(
            "initial.cutoff",
            f"= {cutoff:g} is below the lowest mode, {lowest:.4g}, and would leave no noise. "
            "Raise it, or raise lattice.length.",
        )
    if cutoff > 0.51 * lattice.nyquist:
        warn(
            f"initial.cutoff = {cutoff:g} is over half the Nyquist wavenumber "
            f"({lattice.nyquist:.4g}), so aliasing will move decay times. Raise lattice.sites."
        )
    if case.trap and not state.correlated:
        raise SettingError(
            "initial.state",
            f'= "{case.state}" needs plane waves. In a trap use '
            f"{listing(lambda other: other.correlated)}.",
        )


def check_step(plan: Plan, limits: list[StepLimit]) -> None:
    """Refuse a step that cannot be meant. Without a protocol, an unstable one gets a caution."""
    parameters, stepping, lattice = plan.parameters, plan.stepping, plan.lattice
    asked = parameters.evolution.dt or stepping.dt
    height = max(limit.trap_height for limit in limits)
    if asked * lattice.largest_wavenumber**2 / 2 >= math.pi:
        reason = (
            "dt k^2/2 must stay below pi up to the largest wavenumber, "
            f"{lattice.largest_wavenumber:.4g}"
        )
        raise _unstable(stepping, asked, limits, reason)
    if asked > _LONGEST_STEP:
        raise _unstable(stepping, asked, limits, "it is longer than hbar/gn")
    if stepping.dt * height >= math.pi:
        reason = f"dt times the trap's height, {height:.4g}, must stay below pi"
        raise _unstable(stepping, stepping.dt, limits, reason)
    for limit in limits:
        if stepping.dt * limit.detuning >= math.pi / 4:
            reason = (
                f"dt times the largest gap or detuning, {limit.detuning:.4g}, must stay below pi/4"
            )
            raise _unstable(stepping, stepping.dt, limits, reason)
        if reason := limit.bath_objection(stepping.dt):
            raise _unstable(stepping, stepping.dt, limits, reason)
        if parameters.protocol.time and not limit.is_stable(stepping.dt):
            reason = "the shortest waves would grow at some moment of the protocol"
            raise _unstable(stepping, stepping.dt, limits, reason)
    if stepping.model == "driven" and stepping.steps_per_cycle < 3:
        raise SettingError(
            "evolution.steps_per_period",
            f"= {stepping.steps_per_cycle} cannot resolve the drive. Use at least 3.",
        )
    # A stroboscopic step divides a whole number of periods, which no round dt does.
    given = "evolution.dt" in parameters.given()
    shortened = not math.isclose(asked, stepping.dt, rel_tol=1e-6)
    if given and shortened and stepping.model == "averaged":
        warn(
            f"evolution.dt = {asked:g} does not divide evolution.sample_interval, so the step is "
            f"{stepping.dt:.6g}."
        )
    if stepping.model != "driven" and not given:
        _check_default_step(plan, limits)
    clouds = (case.cloud for case in plan.cases if case.cloud)
    if any(cloud.potential.max() < cloud.chemical_potential for cloud in clouds):
        warn("the trap is shallower than the chemical potential, so atoms fill the whole ring.")


def _check_default_step(plan: Plan, limits: list[StepLimit]) -> None:
    """Warn of a default step far below the lattice's own, and name what shortens it most."""
    parameters, stepping = plan.parameters, plan.stepping
    limit = min(limits, key=StepLimit.default_step)
    bare = StepLimit(limit.lattice, limit.scheme, min(1.0, limit.sound_speed_squared))
    interval, own = parameters.evolution.sample_interval, bare.default_step()
    if min(interval, limit.default_step()) * _FAR_SHORTER > own:
        return
    trap = parameters.trap
    sources = ("file", "wall_height", "trench_depth", "radius", "transverse_frequency")
    shaping = " and ".join(
        f"trap.{key}" for key in sources if getattr(trap, key) not in (None, (0,))
    )
    causes = {
        "trap_height": f"the potential's height, from {shaping}, is {{:.4g}}. Walls of 20 to 100 "
        "hold the atoms as well",
        "sound_speed_squared": "physics.g11, g22 and g12, at the peak density, give a squared "
        "sound speed of {:.4g}",
        "detuning": "the detuning, or a ferromagnet's gap, reaches {:.4g}",
        "damping": "bath.damping is {:.4g}",
    }
    steps = {
        text.format(value := getattr(limit, key)): replace(bare, **{key: value}).default_step()
        for key, text in causes.items()
    } | {f"evolution.sample_interval is {interval:g}": interval}
    warn(
        f"the default step of {stepping.dt:.3g} is {own / stepping.dt:.0f} times shorter than this "
        f"lattice's own, and the run as much slower, because {min(steps, key=steps.__getitem__)}."
    )


def _check_drive(case: Case, cutoff: float) -> None:
    """`cutoff` is the largest wavenumber that starts with noise in it."""
    system = strongest_drive(case.system, case.protocol)
    lattice, stepping, band = case.lattice, case.stepping, floquet_wavenumber(system)
    if system.lambda_ == 0 or system.epsilon == 0:
        return
    needed = max(_SLOWEST_AVERAGED_DRIVE, 2 * float(total_mode_frequency(2 * cutoff)))
    if stepping.model != "driven" and system.omega < needed:
        raise SettingError(
            "physics.omega",
            f"= {system.omega:g} is too slow to average over: its Floquet band lies at k = "
            f"{band:.3g}. Raise it to {math.ceil(needed)} or more, or set "
            'evolution.model = "driven".',
        )
    if band <= lattice.largest_wavenumber:
        effect = "will grow" if stepping.model == "driven" else "would grow in the driven model"
        warn(
            f"the Floquet band at k = {band:.3g} lies on the lattice (up to "
            f"{lattice.largest_wavenumber:.3g}), and its modes {effect}. Raise physics.omega or "
            "lower lattice.sites."
        )


def _unstable(stepping: Stepping, dt: float, limits: list[StepLimit], reason: str) -> SettingError:
    if stepping.model == "driven":
        steps = stepping.steps_per_cycle
        while not all(
            limit.is_stable(step := stepping.cycle / steps) and step <= _LONGEST_STEP
            for limit in limits
        ):
            steps += 1 + steps // 1000
        return SettingError(
            "evolution.steps_per_period",
            f"= {stepping.steps_per_cycle} gives an unstable step of {dt:.4g}: {reason}. Use at "
            f"least {max(3, steps)}.",
        )
    safe = min(limit.default_step() for limit in limits)
    return SettingError("evolution.dt", f"= {dt:g} is unstable: {reason}. Use {safe:g} or less.")
