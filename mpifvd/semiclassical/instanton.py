"""The bounce of each Hamiltonian in a parameter file, and its critical bubble at a temperature."""

from mpifvd.errors import InputError, warn
from mpifvd.parameters.reading import (
    Overrides,
    Settings,
    locating_errors,
    parse_overrides,
    read_settings,
    takes_settings,
    validate,
)
from mpifvd.parameters.schema import Parameters
from mpifvd.parameters.values import System
from mpifvd.physics.case import Case, cases_of
from mpifvd.physics.klein_gordon import mixes_with_total_sound
from mpifvd.semiclassical.bounce import Bounce, find_bounce
from mpifvd.semiclassical.langer import CriticalBubble, critical_bubble

_HAMILTONIAN = ("physics.", "initial.background", "initial.filling")
_THERMAL = (*_HAMILTONIAN, "initial.nbar", "initial.temperature", "bath.damping")


@takes_settings
def bounces(settings: Settings | None = None, overrides: Overrides = ()) -> list[Bounce]:
    """Find the instanton for each combination of the scanned [physics] settings.

    It has as many dimensions as `lattice.length` has entries. Beyond that, only the background and
    the filling of [initial] matter, so the settings need not be runnable.

    Args:
        settings: A parameter file, a mapping or `Parameters`. The default is the paper's system.
        overrides: Changes to the settings, such as `{"physics.lambda": [1.2, 1.4]}`.

    Returns:
        The bounces, in the order of a run's ensembles. Their radii are in ξ.

    Raises:
        InputError: A setting is not valid, or there is no false vacuum.
    """
    settings, changes = {} if settings is None else settings, parse_overrides(overrides)
    with locating_errors(settings, changes):
        whole = validate(read_settings(settings) | changes)
        systems = [case.system for case in _cases(whole, _HAMILTONIAN)]
        found = [find_bounce(system, len(whole.lattice.length)) for system in systems]
    _warn_if_detuned(systems)
    return found


@takes_settings
def critical_bubbles(
    settings: Settings | None = None, overrides: Overrides = ()
) -> list[CriticalBubble]:
    """Find the critical bubble on a line, and Langer's rate, at each temperature above 0.

    Only the settings of `bounces`, `initial.nbar`, `initial.temperature` and `bath.damping` matter.

    Args:
        settings: A parameter file, a mapping or `Parameters`. The default is the paper's system.
        overrides: Changes to the settings, such as `{"initial.temperature": [0.9, 1.2]}`.

    Returns:
        One for each combination of those settings, in the order of a run's ensembles. There are
        none at zero temperature, or unless the lattice is a line.

    Raises:
        InputError: A setting is not valid, or there is no false vacuum.
    """
    settings, changes = {} if settings is None else settings, parse_overrides(overrides)
    with locating_errors(settings, changes):
        whole = validate(read_settings(settings) | changes)
        if len(whole.lattice.length) > 1 or not any(whole.initial.temperature):
            return []
        found = [critical_bubble(one) for one in _cases(whole, _THERMAL) if one.temperature]
    _warn_if_detuned([bubble.system for bubble in found])
    return found


def _cases(parameters: Parameters, names: tuple[str, ...]) -> list[Case]:
    """Return the cases of those settings alone whose names start with one of these."""
    return cases_of(
        validate({k: v for k, v in parameters.settings().items() if k.startswith(names)})
    )


def _warn_if_detuned(systems: list[System]) -> None:
    if any(map(mixes_with_total_sound, systems)):
        warn(
            "physics.detuning couples the relative phase to the total one, which the bounce and "
            "Langer's prefactor leave out. They allow only for the unequal densities."
        )


@takes_settings
def bounce(settings: Settings | None = None, overrides: Overrides = ()) -> Bounce:
    """Find the instanton, in as many dimensions as `lattice.length` has entries.

    Args:
        settings: A parameter file, a mapping or `Parameters`. The default is the paper's system.
        overrides: Changes to the settings, such as `{"physics.lambda": 1.2}`.

    Returns:
        The bounce, whose radii are in ξ.

    Raises:
        InputError: A setting is not valid, there is no false vacuum, or [physics] is scanned,
            for which there is `bounces`.
    """
    first, *others = bounces(settings, overrides)
    if others:
        raise InputError(
            f"[physics] is scanned, which gives {len(others) + 1} bounces. Call bounces() for all "
            "of them, or override the lists with single values."
        )
    return first
