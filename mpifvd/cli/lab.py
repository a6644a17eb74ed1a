"""Show the experiment in laboratory units, by default the paper's Table I.

Quantities carry their units, as in --healing-length "0.3 um".
"""

import argparse
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w
from scipy.constants import atomic_mass, electron_volt

from mpifvd.cli.options import add_scales, figure_folder, given
from mpifvd.errors import EXIT_DONE, InputError
from mpifvd.laboratory.experiment import Experiment, lab
from mpifvd.laboratory.feshbach import BOHR, GAUSS, TOLERATED_SHARE, FieldBudget
from mpifvd.parameters.reading import load_parameters
from mpifvd.parameters.schema import SETTINGS
from mpifvd.physics.case import Case
from mpifvd.physics.potential import transverse_lattice
from mpifvd.tables.text import columns_text

_PEV = 1e-12 * electron_volt
_MILLIGAUSS = 1e-3 * GAUSS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scales(parser)
    add = parser.add_argument
    add("--box-length", metavar="L", help='such as "100 um"; by default "500 xi"')
    add("--trap-frequency", metavar="F", help='transverse, such as "5 kHz"; needs --atom-number')
    add("--atom-number", type=float, metavar="N", help="of each species")
    add("--nbar", type=float, nargs="+", help="the densities to scan; by default 10 to 50")
    add("--temperature", metavar="T", help='such as "10 nK"')
    add("--field-noise", metavar="B", help='such as "1 mG"; by default "2 ppm"')
    add("--epsilon", type=float, help="as in a parameter file")
    add("--lambda", type=float, dest="lambda_", metavar="LAMBDA", help="as in a parameter file")
    add("--omega", type=float, help="as in a parameter file")
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", action="store_true", help="print JSON, in SI")
    form("--toml", action="store_true", help="print a parameter file in laboratory units")
    add("--output", type=Path, metavar="DIR", help="save the figure of the Feshbach resonance")


def execute(arguments: argparse.Namespace) -> int:
    found = lab(**given(arguments, set(vars(arguments)) - {"json", "toml", "output"}))
    if arguments.output:
        _save_figure(found, arguments.output)
    if arguments.json:
        print(json.dumps({key.rstrip("_"): v for key, v in asdict(found).items()}, indent=2))
    elif arguments.toml:
        print(_parameter_file(found), end="")
    else:
        parts = [_table(found), _protocol(found), _settings(found), _tube(found)]
        print("\n\n".join([*parts, _resonance(found.feshbach)] if found.feshbach else parts))
    return EXIT_DONE


def _save_figure(found: Experiment, folder: Path) -> None:
    from mpifvd.report.figures.feshbach import feshbach_figure
    from mpifvd.report.saving import save_figure

    if not found.feshbach:
        raise InputError("--output draws the resonance of K-41, and of no other atom. Remove it.")
    save_figure(feshbach_figure(found.feshbach.field_noise), figure_folder(folder))


def _table(e: Experiment) -> str:
    a, xi = e.scattering_length, e.healing_length
    rows = {
        "atom": e.atom,
        "mass": f"m = {e.mass / atomic_mass:.4g} u = {e.mass:.4g} kg",
        "scattering length": f"a = {a / BOHR:.4g} a0 = {a * 1e9:.4g} nm",
        "healing length": f"xi = {xi / a:.4g} a = {xi * 1e6:#.4g} um",
        "box length": f"L = {e.box_length / xi:.5g} xi = {e.box_length * 1e6:.4g} um",
        "energy scale": f"gn = {e.energy_scale / _PEV:.4g} peV",
        "temperature scale": f"gn/kB = {e.temperature_scale * 1e9:.4g} nK",
        "time scale": f"xi/c = {e.time_scale * 1e6:.4g} us",
        "sound speed": f"c = {e.sound_speed * 1e3:.4g} mm/s",
        "sound-crossing time": f"L/c = {e.sound_crossing_time * 1e3:.4g} ms",
        "mean rf coupling": f"nu0 = {e.mean_coupling:.4g} rad/s (epsilon = {e.epsilon:g})",
        "modulation amplitude": f"{e.modulation_amplitude:.4g} rad/s (lambda = {e.lambda_:.5g})",
        "modulation frequency": f"omega/2pi = {e.modulation_frequency / 1e6:.3g} MHz",
        "false vacuum mass": f"m_fv = {e.false_vacuum_mass / e.mass:.4g} m",
    }
    if e.temperature:
        rows["temperature"] = f"T = {e.temperature * 1e9:.4g} nK"
    return "\n".join(f"{name:<22}{value}" for name, value in rows.items())


def _protocol(found: Experiment) -> str:
    columns = {
        "nbar": [p.nbar for p in found.scan],
        "n [1/um]": [p.density / 1e6 for p in found.scan],
        "omega_perp/2pi [kHz]": [p.trap_frequency / 1e3 for p in found.scan],
        "g [peV um]": [p.interaction_strength / _PEV * 1e6 for p in found.scan],
        "hbar omega_perp/gn": [p.confinement for p in found.scan],
        "T_coherence [nK]": [p.coherence_temperature * 1e9 for p in found.scan],
    }
    rounded = {name: [float(f"{v:.4g}") for v in values] for name, values in columns.items()}
    atoms: dict[str, list[Any]] = {
        "nbar": rounded["nbar"],
        "N": [round(p.atom_number) for p in found.scan],
    }
    return (
        "To scan nbar, raise the atom number N of each species and lower omega_perp in "
        f"proportion.\nThat holds gn, and everything above, fixed.\n{columns_text(atoms | rounded)}"
    )


def _settings(e: Experiment) -> str:
    nbar = ", ".join(dict.fromkeys(f"{point.nbar:.6g}" for point in e.scan))
    return (
        f"In a parameter file: lattice.length = {e.box_length / e.healing_length:.6g}, "
        f"initial.nbar = [{nbar}], initial.temperature = {e.temperature / e.temperature_scale:.4g}"
    )


def _parameter_file(e: Experiment) -> str:
    """Write the experiment's settings, on a lattice with twice the default cutoff's wavenumbers."""
    waves = 2 * Case.cutoff * e.box_length / e.healing_length / math.pi
    duration = SETTINGS["evolution.duration"].default * e.time_scale
    atom = {"mass": f"{e.mass / atomic_mass:.10g} u"} if e.atom == "custom" else {"atom": e.atom}
    tables: dict[str, dict[str, Any]] = {
        "laboratory": {
            **atom,
            "scattering_lengths": f"{e.scattering_length / BOHR:.10g} a0",
            "healing_length": f"{e.healing_length * 1e6:.10g} um",
            "atom_number": list(dict.fromkeys(float(f"{p.atom_number:.10g}") for p in e.scan)),
            "rabi_frequency": f"{e.mean_coupling / math.pi:.10g} Hz",
        },
        "physics": {"lambda": e.lambda_, "omega": f"{e.modulation_frequency / 1e3:.10g} kHz"},
        "lattice": {
            "length": f"{e.box_length * 1e6:.10g} um",
            "sites": 2 ** max(4, math.ceil(math.log2(waves) - 1e-3)),
        },
        "evolution": {"duration": f"{math.ceil(1e3 * duration)} ms"},
    }
    if e.temperature:
        tables["initial"] = {"temperature": f"{e.temperature * 1e9:.10g} nK"}
    load_parameters(tables)  # A box can be too long for any lattice.
    return tomli_w.dumps(tables)


def _tube(e: Experiment) -> str:
    """List the settings of the same gases in three dimensions, for the default cutoff."""
    lattices = [transverse_lattice(point.confinement, Case.cutoff) for point in e.scan]
    columns: dict[str, list[Any]] = {
        "line's nbar": [f"{p.nbar:.6g}" for p in e.scan],
        "trap.transverse_frequency": [f"{p.confinement:.6g}" for p in e.scan],
        "initial.nbar": [f"{p.nbar_in_three_dimensions:.6g}" for p in e.scan],
        "Ly, Lz": [f"{side:g}" for side, _ in lattices],
        "Ny, Nz": [sites for _, sites in lattices],
    }
    title = "In three dimensions, with the same units, length and temperature:"
    return f"{title}\n{columns_text(columns)}"


def _resonance(field: FieldBudget) -> str:
    def noise(tesla: float) -> str:
        return f"{tesla / _MILLIGAUSS:.3g} mG ({1e6 * tesla / field.zero_crossing:.2g} ppm)"

    curve: dict[str, list[Any]] = {
        "B [G]": [f"{tesla / GAUSS:.3f}" for tesla in field.fields],
        "a12 [a0]": [round(length / BOHR, 2) for length in field.a12],
    }
    return (
        f"Between |F, mF> = |1, 0> and |1, +1>, in a {field.model}:\n{columns_text(curve)}\n"
        f"Field noise of {noise(field.field_noise)} gives |a12| <= "
        f"{field.largest_a12 / BOHR:.2g} a0, or |physics.g12| <= {field.largest_g12:.2g}.\n"
        f"For |a12| within {TOLERATED_SHARE:.0%} of a, the field stability needed is "
        f"{noise(field.field_noise_allowed)}."
    )
