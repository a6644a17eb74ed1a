"""What a thermal bath asks of the other settings."""

import math
import warnings

import numpy as np

from mpifvd.errors import SettingError, StudyWarning
from mpifvd.parameters.values import Ensemble, Lattice
from mpifvd.physics.bath import project
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.study.plan import Plan

_LARGEST_RIPPLE = 0.02
"""The cutoff may change a trapped cloud's field by this much, in units of √n."""
_WEAKEST_DAMPING_IN_SINGLE = 1e-4
"""Rounding changes the atom number by up to 2e-7 a step, and the bath restores 2γ dt of the change.
Below this γ dt, the density would be off by more than a thousandth."""


def check_bath(plan: Plan) -> None:
    """Refuse the settings that no bath can work with."""
    baths = [ensemble for ensemble in plan.ensembles if ensemble.bath]
    if not baths:
        return
    stepping = plan.stepping
    if plan.rare:
        raise SettingError(
            "bath.damping",
            "cannot be used with [rare], which searches the initial noise alone. Remove one of "
            "them. In a bath, the column hazard gives a rate even when few trajectories decay.",
        )
    if plan.options["charges"]:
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
    for ensemble in baths:
        _require_no_aliasing(ensemble.cutoff, plan.lattice)
        ring_background(ensemble.system)  # The bath has its μ, even if a file gives the fields.
        if ensemble.temperature == 0 and (plan.initial_file or ensemble.state != "classical"):
            _warn(
                "bath.damping at initial.temperature = 0 only drains the field: a bath has no "
                "vacuum noise. For a thermal rate, raise the temperature."
            )


def check_bath_numerics(plan: Plan) -> None:
    """Check a bath against the traps' clouds and the step, once those are known."""
    for ensemble in plan.ensembles:
        if not ensemble.bath:
            continue
        _require_whole_cloud(plan, ensemble)
        weak = ensemble.damping * plan.stepping.dt < _WEAKEST_DAMPING_IN_SINGLE
        if weak and plan.stepping.precision == "single":
            _warn(
                f"bath.damping = {ensemble.damping:g} is too weak to hold the density against the "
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


def _require_whole_cloud(plan: Plan, ensemble: Ensemble) -> None:
    if cloud := plan.cloud(ensemble):
        kept = project(cloud.background, plan.lattice, ensemble.cutoff)
        if (ripple := float(np.abs(kept - cloud.background).max())) > _LARGEST_RIPPLE:
            raise SettingError(
                "initial.cutoff",
                f"= {ensemble.cutoff:g} is too low for a bath in this trap. A bath keeps no "
                f"shorter waves, and without them the cloud's field changes by {ripple:.2g}, where "
                f"{_LARGEST_RIPPLE} is allowed. Raise it, or make the trap's walls gentler.",
            )


def _warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=2)
