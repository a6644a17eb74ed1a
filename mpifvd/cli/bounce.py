"""Find the instanton, in as many dimensions as lattice.length has entries.

On a line at a temperature, also find the critical bubble and Langer's rate.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

from mpifvd.cli.options import add_overrides
from mpifvd.errors import EXIT_DONE, StudyWarning
from mpifvd.parameters.schema import SCANNED
from mpifvd.parameters.values import System
from mpifvd.semiclassical.bounce import Bounce
from mpifvd.semiclassical.instanton import bounces, critical_bubbles
from mpifvd.semiclassical.langer import CriticalBubble
from mpifvd.tables.text import as_columns, columns_text

_PHYSICS = [setting for setting in SCANNED if setting.section == "physics"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parameters", type=Path, nargs="?", help="a parameter file; by default the paper's system"
    )
    add_overrides(parser, "physics.lambda=1.2")
    parser.add_argument("--json", action="store_true", help="print JSON, with the whole profile")


def execute(arguments: argparse.Namespace) -> int:
    found = bounces(arguments.parameters, arguments.overrides)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # The bounces have given the same ones.
        bubbles = critical_bubbles(arguments.parameters, arguments.overrides)
    thermal = [_thermal_summary(bubble) for bubble in bubbles]
    columns = as_columns([_summary(bounce) for bounce in found])
    if arguments.json:
        columns["radius"] = [bounce.radius.tolist() for bounce in found]
        columns["phase"] = [bounce.phase.tolist() for bounce in found]
        single = {key: values[0] for key, values in columns.items()}
        extra = {"critical_bubbles": thermal} if thermal else {}
        print(json.dumps((columns if len(found) > 1 else single) | extra))
        return EXIT_DONE
    for setting in _PHYSICS:  # All but ε and λ go without saying at their defaults.
        usual = set(columns[setting.column]) == {setting.typed_default}
        if usual and setting.key not in ("epsilon", "lambda"):
            del columns[setting.column]
    print(columns_text(columns), end="\n\n")
    if len(found) == 1:
        step = len(found[0].radius) // 12
        profile = {"radius": found[0].radius, "phase": found[0].phase}
        print(columns_text({k: v[::step].tolist() for k, v in profile.items()}), end="\n\n")
    print("Radii are in xi. The phase is phi/phi0: pi in the false vacuum, and 0 in the true one.")
    print("The instanton's slope of ln(gamma/V) against nbar is -action_per_nbar.")
    if thermal:
        table = as_columns(thermal)
        for setting in _PHYSICS:
            if len(set(table[setting.column])) == 1:
                del table[setting.column]
        print(f"\n{columns_text(table)}\n")
        print("The critical bubble's energy is in gn, and Langer's rate_per_length in c/xi^2.")
    return EXIT_DONE


def _physics(system: System) -> dict[str, Any]:
    return {setting.column: getattr(system, setting.attribute) for setting in _PHYSICS}


def _thermal_summary(bubble: CriticalBubble) -> dict[str, Any]:
    return _physics(bubble.system) | {k: v for k, v in vars(bubble).items() if k != "system"}


def _summary(bounce: Bounce) -> dict[str, Any]:
    return {
        "dimensions": bounce.dimensions,
        **_physics(bounce.system),
        "action_per_nbar": bounce.action_per_nbar,
        "central_phase": bounce.central_phase,
        "wall_radius": bounce.wall_radius,
    }
