"""The bounce of each Hamiltonian in a parameter file."""

import warnings

from mpifvd.errors import InputError, StudyWarning
from mpifvd.parameters.expansion import ensembles_of
from mpifvd.parameters.reading import (
    Overrides,
    Source,
    locating_errors,
    parse_overrides,
    read_settings,
    validate,
)
from mpifvd.physics.bounce import Bounce, find_bounce
from mpifvd.physics.hamiltonian import relative_coupling

_UNEQUAL = 0.1
"""Warn where |g₁₁ − g₂₂| over the relative coupling exceeds this. The bounce omits its square."""


def bounces(source: Source | None = None, overrides: Overrides = ()) -> list[Bounce]:
    """Find the instanton for each combination of the scanned [physics] settings.

    It has as many dimensions as `lattice.length` has entries. Nothing else matters, so the
    settings need not be runnable.

    Args:
        source: A parameter file, a mapping or `Parameters`. The default is the paper's system.
        overrides: Changes to the settings, such as `{"physics.lambda": [1.2, 1.4]}`.

    Returns:
        The bounces, in the order of a run's ensembles. Their radii are in ξ.

    Raises:
        InputError: A setting is not valid, or there is no false vacuum.
    """
    source, changes = {} if source is None else source, parse_overrides(overrides)
    with locating_errors(source, changes):
        settings = read_settings(source) | changes
        dimensions = len(validate(settings).lattice.length)
        physics = {key: value for key, value in settings.items() if key.startswith("physics.")}
        systems = [ensemble.system for ensemble in ensembles_of(validate(physics))]
        found = [find_bounce(system, dimensions) for system in systems]
    if any(abs(s.g11 - s.g22) > _UNEQUAL * relative_coupling(s) for s in systems):
        warnings.warn(
            "the bounce uses the mean of g11 and g22. Their difference couples the relative "
            "phase to the total one, which it leaves out.",
            StudyWarning,
            stacklevel=2,
        )
    return found


def bounce(source: Source | None = None, overrides: Overrides = ()) -> Bounce:
    """Find the instanton, in as many dimensions as `lattice.length` has entries.

    Args:
        source: A parameter file, a mapping or `Parameters`. The default is the paper's system.
        overrides: Changes to the settings, such as `{"physics.lambda": 1.2}`.

    Returns:
        The bounce, whose radii are in ξ.

    Raises:
        InputError: A setting is not valid, there is no false vacuum, or [physics] is scanned,
            for which there is `bounces`.
    """
    first, *others = bounces(source, overrides)
    if others:
        raise InputError(
            f"[physics] is scanned, which gives {len(others) + 1} bounces. Call bounces() for all "
            "of them, or override the lists with single values."
        )
    return first
