"""What a thermal bath asks of the other settings."""

import math

import numpy as np

from mpifvd.errors import SettingError, warn
from mpifvd.parameters.values import Lattice
from mpifvd.physics.bath import project
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.case import Case
from mpifvd.study.plan import Plan

_LARGEST_RIPPLE = 0.02
"""The cutoff may change a trapped cloud's field by this much, in units of √n."""
_WEAKEST_DAMPING_IN_SINGLE = 1e-4
"""Rounding changes the atom number by up to 2e-7 a step, and the bath restores 2γ dt of the change.
Below this γ dt, the density would be off by more than a thousandth."""


def check_bath(plan: Plan) -> None:
    """Refuse the settings that no bath can work with."""
    baths = [case for case in plan.cases if case.bath]
    if not baths:
        return
    stepping = plan.stepping
    if plan.parameters.output.charges:
        raise SettingError(
            "output.charges",
            "tests the conservation of energy and momentum, which a bath exchanges. Remove it.",
        )
    if stepping.model != "averaged":
        raise SettingError(
            "evolution.model",
            f'= "{stepping.model}" cannot be used in a bath, whose equilibrium is that of the '
            'averaged energy. Use "averaged", or remove bath.damping.',
        )
    if stepping.scheme != "strang":
        reason = (
            "its correction holds only without damping"
            if stepping.scheme == "gradient"
            else "it takes substeps backward in time, and damping cannot be undone"
        )
        raise SettingError(
            "evolution.scheme",
            f'= "{stepping.scheme}" cannot be used in a bath: {reason}. Use "strang".',
        )
    for case in baths:
        _require_no_aliasing(case.cutoff, plan.lattice)
        ring_background(case.system)  # The bath has its μ, even if a file gives the fields.
        if case.temperature == 0 and not case.initial_state.classical:
            warn(
                "bath.damping at initial.temperature = 0 only drains the field: a bath has no "
                "vacuum noise. For a thermal rate, raise the temperature."
            )


def check_bath_numerics(plan: Plan) -> None:
    """Check a bath against the traps' clouds and the step, once those are known."""
    for case in plan.cases:
        if not case.bath:
            continue
        _require_whole_cloud(case)
        weak = case.damping * plan.stepping.dt < _WEAKEST_DAMPING_IN_SINGLE
        if weak and plan.stepping.precision == "single":
            warn(
                f"bath.damping = {case.damping:g} is too weak to hold the density against the "
                'rounding of single precision. Set evolution.precision = "double".'
            )


def _require_no_aliasing(cutoff: float, lattice: Lattice) -> None:
    """Refuse a lattice on which a product of three kept waves can pass for a kept wave."""
    needed = [4 * math.floor(cutoff * n / (2 * math.pi) * (1 + 1e-12)) for n in lattice.lengths]
    if any(have < need for have, need in zip(lattice.sites, needed, strict=True)):
        sites = " by ".join(map(str, map(max, lattice.sites, needed)))
        raise SettingError(
            "initial.cutoff",
            f"= {cutoff:g} is over half the Nyquist wavenumber ({lattice.nyquist:.4g}), so a "
            f"bath's modes would alias. Lower it, or raise lattice.sites to {sites}.",
        )


def _require_whole_cloud(case: Case) -> None:
    if cloud := case.cloud:
        kept = project(cloud.background, case.lattice, case.cutoff)
        if (ripple := float(np.abs(kept - cloud.background).max())) > _LARGEST_RIPPLE:
            raise SettingError(
                "initial.cutoff",
                f"= {case.cutoff:g} is too low for a bath in this trap. A bath keeps no "
                f"shorter waves, and without them the cloud's field changes by {ripple:.2g}, where "
                f"{_LARGEST_RIPPLE} is allowed. Raise it, or make the trap's walls gentler.",
            )
