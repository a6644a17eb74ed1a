"""Parameter files in laboratory units. Expected values come from the textbook formulas in SI."""

import csv
import math
import pickle
import sys
import tomllib
from pathlib import Path

import numpy as np
import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import atomic_mass, h, hbar, k, value
from support import ROOT, assert_identical, execute, write_parameters

import mpifvd
from mpifvd.cli.main import main
from mpifvd.parameters.laboratory import units_of
from mpifvd.parameters.reading import from_toml, to_toml
from mpifvd.parameters.schema import SETTINGS
from mpifvd.study.prepare import outline

pytestmark = pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
load = mpifvd.load_parameters
MASS, BOHR = 38.963706 * atomic_mass, value("Bohr radius")
A, TRAP = 125.5 * BOHR, 2 * math.pi * 5e3
ATOM = {"laboratory.atom": "K-39", "laboratory.scattering_lengths": ["31 a0", "-53 a0", "220 a0"]}
LINE = ATOM | {
    "laboratory.trap_frequency": "5 kHz",
    "laboratory.density": "40 / um",
    "lattice.length": "60 um",
}
XI = 0.5e-6
TIME = MASS * XI**2 / hbar
SCALED = {"laboratory.atom": "K-39", "laboratory.healing_length": "0.5 um"}
STUDY = SCALED | {
    "lattice.length": "31.25 um",
    "lattice.sites": 128,
    "laboratory.density": "8 / um",
    "evolution.duration": "20 ms",
    "ensemble.trajectories": 32,
}


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(
    ("dimensions", "text", "density", "coupling"),
    [
        (1, "40 / um", 40e6, 2 * hbar * TRAP * A),
        (2, "90 µm⁻²", 90e12, (8 * math.pi * MASS * TRAP / hbar) ** 0.5 * hbar**2 * A / MASS),
        (3, "1e14 /cm^3", 1e20, 4 * math.pi * hbar**2 * A / MASS),
    ],
)
def test_the_gas_fixes_the_units_on_any_lattice(dimensions, text, density, coupling, counted):
    atoms = {"atom_number": density * 20e-6**dimensions} if counted else {"density": text}
    trap = {"trap_frequency": "5 kHz"} if dimensions < 3 else {}
    lattice = {"length": ["20 um"] * dimensions, "sites": [16] * dimensions}
    found = load(ATOM | {"laboratory": atoms | trap, "lattice": lattice})
    xi = hbar / math.sqrt(MASS * coupling * density)
    assert found.initial.nbar == pytest.approx([density * xi**dimensions])
    assert found.lattice.length == pytest.approx([20e-6 / xi] * dimensions)
    physics, units = found.physics, units_of(found)
    assert physics.g11 + physics.g12 + physics.g22 == pytest.approx(
        np.divide([31, -53, 220], 125.5)
    )
    assert units.nanokelvin == pytest.approx(1e9 * coupling * density / k)
    assert units.milliseconds == pytest.approx(1e3 * hbar / (coupling * density))
    assert load(found.settings()).settings() == found.settings()


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("lattice.length", "0.06 mm", 120),
        ("lattice.length", "120 ξ", 120),
        ("initial.cutoff", "4/um", 2),
        ("evolution.duration", "0.2 s", 0.2 / TIME),
        ("physics.omega", "1 MHz", 2e6 * math.pi * TIME),
        ("physics.omega", "2pi*1 MHz", 2e6 * math.pi * TIME),
        ("physics.omega", "1e6 rad/s", 1e6 * TIME),
        ("initial.temperature", "10 nK", 1e-8 * k * TIME / hbar),
        ("physics.detuning", "-50 Hz", -50 * h * TIME / hbar),
        ("physics.detuning", "50 rad/s", 50 * TIME),
        ("output.checkpoint_interval", "2 min", 120),
    ],
)
def test_a_quantity_means_the_same_however_it_is_given(name, text, expected):
    for override in ({name: text}, [f"{name}={text}"], [f'{name}="{text}"']):
        assert load(SCALED, override).settings()[name] == pytest.approx(expected)
    with pytest.raises(mpifvd.InputError, match=rf"{name} .* needs \[laboratory\]"):
        load({name: text})


def test_every_setting_with_a_unit_refuses_a_mass_by_name():
    for name in (name for name, setting in SETTINGS.items() if setting.unit):
        with pytest.raises(mpifvd.InputError, match=f"^{name} .*(of its kind|a ratio)"):
            load(SCALED | {name: "3 kg"})


def test_lists_take_quantities_from_a_shell_and_from_pint():
    expected = load(SCALED | {"initial.temperature": [0, "10 nK", "0.02 uK"]}).initial.temperature
    assert expected == pytest.approx(np.array([0, 1e-8, 2e-8]) * k * TIME / hbar)
    nanokelvin = pint.UnitRegistry().nK
    for override in (
        ["initial.temperature=[0, 10nK,20 nK]"],
        {"initial.temperature": np.array([0, 10, 20]) * nanokelvin},
        {"initial.temperature": (0, 10 * nanokelvin, 20 * nanokelvin)},
    ):
        assert load(SCALED, override).initial.temperature == expected
    from_pint = {"density": pint.Quantity(40, "1/um"), "trap_frequency": pint.Quantity(5, "kHz")}
    assert units_of(load(LINE, {"laboratory": from_pint})) == units_of(load(LINE))
    ramp = load(SCALED, ["protocol.time=[0,2 ms]", "protocol.detuning=[0 Hz,-1 Hz]"]).protocol
    assert ramp.time + ramp.detuning == pytest.approx([0, 2e-3 / TIME, 0, -2 * math.pi * TIME])


def test_atoms_flop_between_the_species_at_the_rabi_frequency():
    flopping = {"laboratory.rabi_frequency": "50 Hz", "laboratory.rabi_modulation": "0 Hz"}
    flopping["initial.background"] = "ground"
    simulation = mpifvd.Simulation(STUDY | flopping)
    simulation.load(np.outer([0.01, 0], np.ones(128)))
    simulation.advance(10e-3 / TIME)
    first, second = simulation.atom_numbers
    assert first < 1e-4 * second


def test_the_modulation_of_the_rabi_frequency_is_twice_that_of_the_coupling():
    table = mpifvd.lab()
    rabi = {
        "atom": "K-41",
        "energy_scale": f"{table.energy_scale} J",
        "rabi_frequency": f"{2 * table.mean_coupling} rad/s",
        "rabi_modulation": f"{table.modulation_amplitude / math.pi} Hz",
    }
    physics = load({"laboratory": rabi}).physics
    assert physics.epsilon + physics.lambda_ == pytest.approx([2.5e-3, math.sqrt(2)])


def test_nbar_is_scanned_at_a_fixed_healing_length():
    traps = [f"{hbar / (2 * MASS * A * XI * nbar)} rad/s" for nbar in (10, 20)]
    for scan in (
        {"initial.nbar": [10, 20]},
        {"laboratory.density": ["20/um", "40/um"]},
        {"laboratory.atom_number": [5000, 10000]},
        ATOM | {"laboratory.trap_frequency": traps},
    ):
        assert load(SCALED | scan).initial.nbar == pytest.approx([10, 20])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"initial.nbar": 20}, "initial.nbar and laboratory.density fix the same"),
        ({"physics.g12": 0.1}, "physics.g12 and laboratory.scattering_lengths fix"),
        ({"laboratory.mass": "39 u"}, "laboratory.mass and laboratory.atom fix"),
        ({"laboratory.atom_number": 9}, "atom_number and laboratory.density fix"),
        ({"laboratory.healing_length": "1 um"}, "density and .*trap_frequency with .*healing_len"),
        ({"laboratory.energy_scale": "9 nK"}, "density and .*trap_frequency with .*energy_scale"),
        (SCALED | {"laboratory.energy_scale": "9 nK"}, "healing_length and .*energy_scale fix"),
        ({"laboratory.rabi_frequency": "9 Hz", "physics.epsilon": 0.1}, "epsilon and .*rabi_freq"),
        ({"laboratory.rabi_modulation": "9 Hz", "physics.lambda": 2}, "lambda and .*rabi_modul"),
        ({"laboratory.rabi_modulation": "9 Hz", "physics.epsilon": [0.1, 0.2]}, "needs one Rabi"),
        ({"laboratory.rabi_frequency": "1 MHz"}, r"epsilon .* less than 1. \[laboratory\] sets"),
        ({"laboratory.density": "40 / um^2"}, 'density .* of its kind, as in "40 / um"'),
        ({"laboratory.density": 40}, "density .* needs a unit"),
        ({"laboratory.density": ["40/um", "50/um"]}, "density cannot be scanned.*filling"),
        ({"laboratory.density": None}, "does not fix the units"),
        ({"laboratory.atom": None}, "needs an atom"),
        ({"laboratory.scattering_lengths": ["9 a0", "9 a0"]}, "a11, a12 and a22"),
        ({"laboratory.scattering_lengths": None}, "needs laboratory.scattering_lengths"),
        ({"lattice.length": [9] * 3, "lattice.sites": [8] * 3}, "a box lacks none"),
        ({"physics.detuning": "50 /s"}, "cycles or radians"),
        ({"physics.epsilon": "30 Hz"}, "must be a pure number"),
        ({"evolution.duration": "-3 ms"}, "It was given as -3 ms"),
        ({"evolution.duration": "3 kHz"}, "of its kind"),
        (
            {"laboratory.density": None, "laboratory.atom_number": 9e3, "trap.shape": "box"},
            "atom_number needs a uniform gas",
        ),
        (
            {"laboratory.density": None, "laboratory.atom_number": 9e3, "lattice.length": [9, 9]},
            "lattice.length needs a unit",
        ),
    ],
)
def test_a_contradiction_or_a_wrong_unit_is_refused_by_name(change, cause):
    with pytest.raises(mpifvd.InputError, match=cause):
        load(LINE | change)


@pytest.mark.parametrize("line", ["length = 60 um", "cutoff = [2 / um]", "x = 5kHz  # a remark"])
def test_a_quantity_without_quotes_is_told_to_have_them(line):
    Path("p.toml").write_text(f"[lattice]\n{line}\n")
    with pytest.raises(mpifvd.InputError, match=r"line 2.*straight quotes"):
        load("p.toml")


@given(st.integers(10, 200), st.integers(1, 30))
def test_overriding_loaded_or_stored_parameters_is_like_overriding_their_file(density, hertz):
    settings = LINE | {"laboratory.rabi_frequency": "30 Hz", "initial.temperature": ["5 nK", 0.7]}
    change = [f"laboratory.density={density}/um", f"laboratory.rabi_frequency={hertz}Hz"]
    first, expected = load(settings), load(settings, change)
    for loaded in (first, from_toml(to_toml(first)), pickle.loads(pickle.dumps(first))):
        assert load(loaded, change) == expected


def test_a_study_without_the_section_does_not_load_pint():
    script = """if True:
        import sys, mpifvd
        small = {"lattice.sites": 1024, "evolution.duration": 2, "ensemble.trajectories": 1}
        mpifvd.analyse(mpifvd.run(small, ["initial.state=white"], mpi=False).path)
        assert "pint" not in sys.modules
    """
    execute([sys.executable, "-c", script], check=True)


def test_a_result_keeps_its_units_and_is_the_study_in_code_units(capsys):
    rates = mpifvd.run(write_parameters(Path("p.toml"), STUDY), mpi=False).rates
    bare = {k: v for k, v in load(STUDY).settings().items() if not k.startswith("laboratory")}
    plain = mpifvd.run(bare, output="plain.h5", mpi=False).rates
    with mpifvd.open_result("p.h5") as result, mpifvd.open_result("plain.h5") as other:
        assert (result.units.micrometres, other.units) == (0.5, None)
    assert rates[0] == plain[0]
    (row,) = csv.DictReader(Path("p.rates.csv").read_text().splitlines())
    assert list(row)[: len(plain.records()[0])] == list(plain.records()[0])
    assert float(row["gamma_per_s"]) == pytest.approx(plain[0].gamma / TIME)
    for command in ("analyse", "status"):
        main([command, "p.h5"])
        assert "median_decay_time_ms" in capsys.readouterr().out
    (windowed,) = mpifvd.analyse("p.h5", ["analysis.time_window=[1 ms, 9 ms]"]).records()
    assert windowed["hazard_end_ms"] == pytest.approx(9, abs=1e3 * TIME)
    both = mpifvd.analyse(["p.h5", "plain.h5"])
    assert [row.settings["healing_length_um"] for row in both] == [0.5, None]
    assert both.units is None

    assert mpifvd.lab_rates("p.h5")[0]["gamma_per_s"] == float(row["gamma_per_s"])
    assert mpifvd.lab_rates("p.h5", atom="39K", healing_length="500 nm") == mpifvd.lab_rates("p.h5")
    for option in ({"atom": "K-41"}, {"healing_length": "1 um"}, {"mass": "87 u"}):
        with pytest.raises(mpifvd.InputError, match="contradicts"):
            mpifvd.lab_rates("p.h5", **option)


def test_the_theory_and_the_bounce_take_quantities():
    warm = STUDY | {"initial.temperature": "5 nK", "physics.detuning": "0 Hz"}
    (row,) = mpifvd.theory(warm).records()
    assert row["temperature_nK"] == pytest.approx(5)
    assert row["barrier_nK"] == pytest.approx(row["barrier"] * 1e9 * hbar / TIME / k)
    (bubble,) = mpifvd.critical_bubbles(warm)
    assert (bubble.nbar, bubble.temperature) == pytest.approx((4, row["temperature"]))
    assert mpifvd.bounce(warm).action_per_nbar == mpifvd.bounce().action_per_nbar


def test_the_shipped_ring_is_the_papers_table():
    ring = load(ROOT / "parameters/experiments/potassium-41-ring.toml")
    physics, units = ring.physics, units_of(ring)
    assert ring.lattice.length == (500,)
    assert ring.initial.nbar == (10, 20, 30, 40, 50)
    assert physics.g11 + physics.g12 + physics.g22 + physics.lambda_ == (1, 0, 1, math.sqrt(2))
    found = (*physics.epsilon, physics.omega, units.micrometres, units.nanokelvin)
    assert found == pytest.approx((2.5e-3, 680, 0.2550, 182.1), rel=4e-4)
    assert 500 * units.milliseconds == pytest.approx(20.98, rel=4e-4)


def test_a_study_grows_in_other_words_but_not_into_another_gas():
    grown = {"laboratory.density": ["8000/mm", "9/um"], "lattice.length": "31250 nm"}
    small = STUDY | {"ensemble.trajectories": 2}
    mpifvd.run(small, mpi=False)
    mpifvd.run(small | grown, mpi=False)
    assert_identical("result.h5", mpifvd.run(small | grown, output="fresh.h5", mpi=False).path)
    with pytest.raises(mpifvd.InputError, match=r"healing_length: 0.5 um in the file, 0.6 um now"):
        mpifvd.run(small | grown | {"laboratory.healing_length": "0.6 um"}, mpi=False)


def potential(heading, x=1.0, v=1.0):
    rows = [(-32, 9), (-26, 9), (-25, 0), (25, 0), (26, 9), (32, 9)]
    Path("v.csv").write_text(heading + "".join(f"\n{a * x},{b * v}" for a, b in rows))
    study = outline(STUDY | {"trap.shape": "table", "trap.file": "v.csv"})
    assert not study.cautions
    return np.array(study.plan.cases[0].trap.table)


@pytest.mark.parametrize(
    ("heading", "x", "v"),
    [
        ("x (µm),V (nK)", 0.5, 1e9 * hbar / TIME / k),
        ("x [100 nm],V/h [kHz]", 5, 1e-3 / (2 * math.pi * TIME)),
        ("# x in microns, V in gn\nx,V", 0.5, 1),
    ],
)
def test_a_potentials_table_is_converted_by_its_headings(heading, x, v):
    assert potential(heading, x, v) == pytest.approx(potential("x,V"))


@pytest.mark.parametrize("heading", ["x (px),V", "# x in nm\nx (um),V", "x,V (1/s)", "x,V (Er)"])
def test_a_table_in_doubtful_units_is_refused(heading):
    with pytest.raises(mpifvd.InputError, match="cannot be converted"):
        potential(heading)


def test_lab_writes_its_experiment_on_a_lattice_that_resolves_it(capsys):
    options = {"mass": "174 u", "scattering_length": "105 a0", "box_length": "70 um"}
    options |= {"trap_frequency": "9 kHz", "temperature": "1 nK"}
    words = [f"--{key.replace('_', '-')}={text}" for key, text in options.items()]
    assert main(["lab", *words, "--atom-number=4000", "--toml"]) == 0
    (case,) = outline(tomllib.loads(capsys.readouterr().out)).plan.cases
    experiment = mpifvd.lab(**options, atom_number=4000)
    assert case.nbar == pytest.approx(experiment.scan[0].nbar)
    assert case.temperature == pytest.approx(1e-9 / experiment.temperature_scale)
    assert (case.system.epsilon, case.system.omega) == pytest.approx((2.5e-3, 680))
    assert 2 <= case.lattice.nyquist / case.cutoff < 4
