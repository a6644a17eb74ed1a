"""Defaults that depend on other settings, and rules that tie settings together."""

import math
import warnings
from typing import Any

from mpifvd.errors import SettingError, StudyWarning
from mpifvd.parameters.schema import (
    KEYS,
    MAX_SITES,
    MAX_TRAP_SITES,
    AnalysisSection,
    EvolutionSection,
    LatticeSection,
    Parameters,
    TrapSection,
)
from mpifvd.parameters.values import TRAP_SETTINGS, Lattice

_LONGEST_DEFAULT_STEP = 1 / 16
"""Longer steps move decay times even where they are stable."""

_METHODS = {
    "averaged": ("strang", "single"),
    "driven": ("yoshida8", "double"),
    "stroboscopic": ("blanes-moan4", "double"),
}


def resolve(parameters: Parameters) -> Parameters:
    """The parameters with those defaults filled in. Resolving twice changes nothing."""
    lattice = _resolve_lattice(parameters.lattice)
    grid = Lattice(lattice.length, lattice.sites)
    check_threshold(parameters.analysis, parameters.evolution)
    trap = _resolve_trap(parameters.trap, grid)
    evolution = _resolve_evolution(parameters.evolution, safe_step(grid, _height(trap, grid)))
    return parameters.model_copy(update={"lattice": lattice, "trap": trap, "evolution": evolution})


def safe_step(lattice: Lattice, trap_height: float = 0.0) -> float:
    """The longest power of two that is accurate, and well clear of the split-step resonance."""
    stable = 0.9 * math.pi / max(lattice.largest_wavenumber**2 / 2, trap_height)
    return min(_LONGEST_DEFAULT_STEP, 2.0 ** math.floor(math.log2(stable)))


def check_threshold(analysis: AnalysisSection, evolution: EvolutionSection) -> None:
    level, stop = analysis.threshold, evolution.stop_above
    if level != "adaptive" and stop is not False and level > stop:
        raise SettingError(
            "analysis.threshold",
            f"= {level:g} is above evolution.stop_above = {stop:g}, where trajectories end. "
            "Lower the threshold, or run with a higher stop_above.",
        )


def _resolve_lattice(lattice: LatticeSection) -> LatticeSection:
    if len(lattice.length) != len(lattice.sites):
        raise SettingError(
            "lattice.sites",
            "and lattice.length need the same number of entries: one each on a line, or "
            "[Nx, Ny] and [Lx, Ly] in two dimensions.",
        )
    if math.prod(lattice.sites) > MAX_SITES:
        raise SettingError(
            "lattice.sites", f"= {list(lattice.sites)} is past the limit of {MAX_SITES} in all."
        )
    return lattice


def _resolve_trap(trap: TrapSection, lattice: Lattice) -> TrapSection:
    length = lattice.lengths[0]
    inside_walls = length - 6 * max(trap.wall_width or (1.0,))
    defaults: dict[str, Any] = {
        "reference": "peak",
        "size": (min(0.9 * length, max(inside_walls, 0.5 * length)),),
        "wall_height": (20.0,),
        "wall_width": (1.0,),
        "trench_depth": (0.0,),
        "trench_width": (4.0,),
        "radius": (min(50.0, 0.3 * length),),
        "file": None,
    }
    used = {"shape", *TRAP_SETTINGS[trap.shape]}
    used |= {"none": set(), "table": {"reference", "file"}}.get(trap.shape, {"reference"})
    for key in KEYS["trap"]:
        if key not in used and getattr(trap, key) is not None:
            raise SettingError(
                f"trap.{key}", f'does not apply to shape = "{trap.shape}". Remove it, or set shape.'
            )
    if trap.shape == "none":
        return trap
    if trap.shape == "table" and trap.file is None:
        raise SettingError("trap.shape", '= "table" needs trap.file, a table of x and V.')
    if lattice.dimensions > 1:
        raise SettingError("trap.shape", "needs a one-dimensional lattice. Remove the trap.")
    if lattice.size > MAX_TRAP_SITES:
        raise SettingError(
            "lattice.sites", f"= {lattice.size} is past the limit of {MAX_TRAP_SITES} in a trap."
        )
    return trap.model_copy(
        update={key: defaults[key] for key in used if getattr(trap, key) is None}
    )


def _height(trap: TrapSection, lattice: Lattice) -> float:
    """The largest range of V among the traps. A table's is known only once it is read."""
    if trap.radius:
        return (lattice.lengths[0] / 2 / min(trap.radius)) ** 2
    return max(trap.wall_height or (0.0,)) + max(trap.trench_depth or (0.0,))


def _resolve_evolution(evolution: EvolutionSection, default_dt: float) -> EvolutionSection:
    interval = evolution.sample_interval
    if evolution.duration < interval * (1 - 1e-9):
        raise SettingError(
            "evolution.duration",
            f"= {evolution.duration:g} ends before the first sample. Raise it, or lower "
            f"evolution.sample_interval = {interval:g}.",
        )
    driven = evolution.model == "driven"
    unused = "dt" if driven else "steps_per_period"
    if getattr(evolution, unused) is not None:
        _warn(f"evolution.{unused} has no effect on the {evolution.model} model, and is ignored.")
    scheme, precision = _METHODS[evolution.model]
    update: dict[str, Any] = {
        "scheme": evolution.scheme or scheme,
        "precision": evolution.precision or precision,
        unused: None,
    }
    if driven:
        update["steps_per_period"] = evolution.steps_per_period or 16
    else:
        update["dt"] = evolution.dt or default_dt
    return evolution.model_copy(update=update)


def _warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=2)
