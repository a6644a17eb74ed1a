"""Find the instanton, in as many dimensions as lattice.length has entries."""

import argparse
import json
from pathlib import Path
from typing import Any

from mpifvd.analysis.text import columns_text
from mpifvd.cli.options import add_overrides
from mpifvd.errors import EXIT_DONE
from mpifvd.physics.bounce import Bounce
from mpifvd.results.instanton import bounces


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parameters", type=Path, nargs="?", help="a parameter file; by default the paper's system"
    )
    add_overrides(parser, "physics.lambda=1.2")
    parser.add_argument("--json", action="store_true", help="print JSON, with the whole profile")


def execute(arguments: argparse.Namespace) -> int:
    found = bounces(arguments.parameters, arguments.overrides)
    rows = [_summary(bounce) for bounce in found]
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    if arguments.json:
        columns["radius"] = [bounce.radius.tolist() for bounce in found]
        columns["phase"] = [bounce.phase.tolist() for bounce in found]
        single = {key: values[0] for key, values in columns.items()}
        print(json.dumps(columns if len(found) > 1 else single))
        return EXIT_DONE
    for key, ideal in (("g11", 1), ("g22", 1), ("g12", 0)):
        if set(columns[key]) == {ideal}:
            del columns[key]
    print(columns_text(columns), end="\n\n")
    if len(found) == 1:
        step = len(found[0].radius) // 12
        profile = {"radius": found[0].radius, "phase": found[0].phase}
        print(columns_text({k: v[::step].tolist() for k, v in profile.items()}), end="\n\n")
    print("Radii are in xi. The phase is phi/phi0: pi in the false vacuum, and 0 in the true one.")
    print("The instanton's slope of ln(gamma/V) against nbar is -action_per_nbar.")
    return EXIT_DONE


def _summary(bounce: Bounce) -> dict[str, Any]:
    system = bounce.system
    return {
        "dimensions": bounce.dimensions,
        "epsilon": system.epsilon,
        "lambda": system.lambda_,
        "g11": system.g11,
        "g22": system.g22,
        "g12": system.g12,
        "action_per_nbar": bounce.action_per_nbar,
        "central_phase": bounce.central_phase,
        "wall_radius": bounce.wall_radius,
    }
