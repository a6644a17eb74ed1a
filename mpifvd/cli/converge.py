"""Test a parameter file's lattice, step and model on its own draws, and give a verdict."""

import argparse
import json
import math
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpifvd.cli.options import add_overrides, figure_folder
from mpifvd.convergence.converge import converge
from mpifvd.convergence.verdict import TOLERANCE, Convergence, Pointwise
from mpifvd.errors import EXIT_DONE
from mpifvd.tables.text import columns_text, setting_columns


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parameters", type=Path, help="a parameter file")
    add_overrides(parser, "lattice.sites=1024")
    parser.add_argument(
        "--minutes", type=float, default=1.0, help="roughly the most time to take; by default 1"
    )
    parser.add_argument("--json", action="store_true", help="print JSON, with every curve")
    parser.add_argument("--output", type=Path, metavar="DIR", help="save the figure here")


def execute(arguments: argparse.Namespace) -> int:
    folder = arguments.output and figure_folder(arguments.output)
    found = converge(arguments.parameters, arguments.overrides, minutes=arguments.minutes)
    try:
        if folder:
            from mpifvd.report.figures.convergence import convergence_figure
            from mpifvd.report.saving import save_figure

            save_figure(convergence_figure(found), folder)
    finally:
        print(json.dumps(_plain(found)) if arguments.json else _text(found))
    return EXIT_DONE


def _text(found: Convergence) -> str:
    ensembles = found.ensembles
    draws = setting_columns([ensemble.settings for ensemble in ensembles])
    draws |= {
        "draws": [len(e.draws) for e in ensembles],
        "decayed": [sum(math.isfinite(d.decay_time) for d in e.draws) for e in ensembles],
        f"within {TOLERANCE:.0%}": [e.agreeing for e in ensembles],
        "median shift": [
            f"{np.median([d.discrepancy for d in e.draws]):.2%}" if e.draws else None
            for e in ensembles
        ],
    }
    if any(e.in_bath for e in ensembles):
        shifts = [e.rate_shift for e in ensembles]
        draws["rate shift"] = [shift and "{:+.1%} +- {:.1%}".format(*shift) for shift in shifts]
    draws["verdict"] = [e.verdict if e.draws else "not tested" for e in ensembles]
    names = setting_columns([found.pointwise.settings, *(e.settings for e in ensembles)])
    which = ", ".join(f"{name} {values[0]}" for name, values in names.items())
    return "\n\n".join(
        [
            f"tested   {found.method}\nrefined  {found.refined_method}",
            _pointwise_text(found.pointwise, which),
            f"Decay times (the order parameter passes {found.level:g}), tested against refined:\n"
            + columns_text(draws),
            "\n".join([*found.reasons, f"verdict: {found.verdict}"]),
        ]
    )


def _pointwise_text(draw: Pointwise, which: str) -> str:
    rows = {"space": draw.space, "time": draw.step, **({"model": draw.model} if draw.model else {})}
    table: dict[str, list[Any]] = {
        "test": list(rows),
        "to t": [float(f"{row.time[-1]:.4g}") for row in rows.values()],
        "before decay": [f"{row.before_decay:.1e}" for row in rows.values()],
        "after decay": [
            None if row.after_decay is None else f"{row.after_decay:.1e}" for row in rows.values()
        ],
        "shift": [f"{row.discrepancy:.2%}" for row in rows.values()],
        "runs": [row.description for row in rows.values()],
    }
    decay = draw.step.decay_time
    fate = f"decays at t = {decay:.4g}" if math.isfinite(decay) else "has not decayed"
    errors = (
        f"Trajectory {draw.trajectory} ({which}) {fate}.\n"
        f"The largest pointwise differences in the order parameter:\n{columns_text(table)}"
    )
    if draw.atom_number_drift is None:
        return errors
    momentum = "is not conserved in a trap"
    if draw.momentum_drift is not None:
        momentum = (
            f"drifts by {draw.momentum_drift.max():.1e} hbar/xi per atom, from "
            f"{draw.initial_momentum:.1e}"
        )
    atoms = f"drifts by {draw.atom_number_drift.max():.1e} of itself"
    return f"{errors}\natom number {atoms}\nmomentum {momentum}"


def _plain(value: Any) -> Any:
    """Convert fields and properties to JSON's types. What is not finite becomes null."""
    if is_dataclass(value):
        derived = [name for name, item in vars(type(value)).items() if isinstance(item, property)]
        names = [field.name for field in fields(value)] + derived
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, list | np.ndarray):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
