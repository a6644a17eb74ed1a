import csv
import json
import math
from pathlib import Path

import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import electron_volt, hbar
from support import SMALL, cli, write_parameters

import mpifvd
from mpifvd.cli.main import main
from mpifvd.laboratory.feshbach import BOHR, GAUSS, field_tolerance, interspecies_length

pytestmark = pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
PEV = 1e-12 * electron_volt


def test_the_default_is_the_papers_table(capsys):
    assert main(["lab", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    table = {
        "mass": 6.802e-26,
        "scattering_length": 3.188e-9,
        "healing_length": 0.2550e-6,
        "box_length": 127.5e-6,
        "energy_scale": 15.69 * PEV,
        "temperature_scale": 182.1e-9,
        "sound_speed": 6.079e-3,
        "sound_crossing_time": 20.98e-3,
        "mean_coupling": 59.59,
        "modulation_frequency": 2.58e6,
        "false_vacuum_mass": 6.802e-27,
    }
    assert {key: found[key] for key in table} == pytest.approx(table, rel=4e-4, abs=0)
    keys = ("atom_number", "density", "trap_frequency", "interaction_strength")
    low, high = ([found["scan"][i][key] for key in keys] for i in (0, -1))
    assert low == pytest.approx([5000, 39.21e6, 15.2e3, 0.4e-6 * PEV], rel=2e-3, abs=0)
    assert high == pytest.approx([25000, 196.1e6, 3.04e3, 0.08e-6 * PEV], rel=2e-3, abs=0)


@given(st.floats(1e2, 1e5), st.floats(1e2, 1e6), st.sampled_from(["80 um", "300 xi"]))
def test_a_users_trap_obeys_the_definitions_of_g_and_xi(hertz, atoms, box):
    found = mpifvd.lab(
        atom="87Rb",
        scattering_length="100 a0",
        trap_frequency=f"{hertz} Hz",
        atom_number=atoms,
        box_length=box,
        nbar=[7],
    )
    own, scanned = found.scan
    gn = 2 * hbar * (2 * math.pi * hertz) * 100 * BOHR * atoms / found.box_length
    assert found.energy_scale / gn == pytest.approx(1)
    assert found.healing_length * math.sqrt(found.mass * gn) / hbar == pytest.approx(1)
    assert (own.trap_frequency, own.atom_number) == pytest.approx((hertz, atoms))
    assert scanned.trap_frequency * scanned.atom_number == pytest.approx(hertz * atoms)


@pytest.mark.parametrize(
    "frequency",
    ["5kHz", "5e3 hertz", "2pi*5 kHz", "2π × 5 kHz", "31415.9265 rad/s", 31415.9265, "pint"],
)
def test_hertz_count_cycles_however_they_are_written(frequency):
    frequency = pint.Quantity(5, "kHz") if frequency == "pint" else frequency
    found = mpifvd.lab(trap_frequency=frequency, atom_number=1e4)
    assert found.scan[0].trap_frequency == pytest.approx(5000)


def test_one_quantity_in_other_units_is_the_same_experiment():
    for length in ("0.3 µm", "300nm", "3e-7 m", 3e-7):
        assert mpifvd.lab(healing_length=length).healing_length * 1e7 == pytest.approx(3)
    for noise in ("1.350512 mG", "2 ppm", "135.0512 nT", "1.350512 milligauss"):
        assert mpifvd.lab(field_noise=noise).feshbach.field_noise * 1e7 == pytest.approx(1.350512)


def test_it_warns_just_where_the_gas_is_thick_or_hot():
    assert mpifvd.lab(nbar=39.9, temperature="14.4 nK").warnings == ()
    with pytest.warns(mpifvd.StudyWarning, match="omega_perp is not above gn at nbar = 40 "):
        mpifvd.lab(nbar=[39, 40])
    # n̄/L = 0.06 at n̄ = 30, which is 10.9 nK.
    with pytest.warns(mpifvd.StudyWarning, match="coherence at nbar = 30,.* 10.9 nK"):
        mpifvd.lab(nbar=[30, 31], temperature="11 nK")
    with pytest.warns(mpifvd.StudyWarning, match="hold the field"):
        mpifvd.lab(nbar=10, field_noise="3 ppm")


def test_the_resonance_has_the_papers_zero_and_sensitivity():
    zero = 675.256 * GAUSS
    assert interspecies_length(zero) == 0
    assert mpifvd.lab().feshbach.largest_a12 / BOHR == pytest.approx(0.53, abs=0.005)
    tolerance = field_tolerance(BOHR)
    sides = [abs(interspecies_length(zero + sign * tolerance)) / BOHR for sign in (-1, 1)]
    assert max(sides) == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--healing-length", "0.3"], "needs a unit"),
        (["--healing-length", "3 kg"], "needs a unit"),
        (["--healing-length", "3 blorp"], "needs a unit"),
        (["--healing-length", "9**9**9 m"], "a number and a unit"),
        (["--healing-length", "1e999 m"], "positive"),
        (["--scattering-length", "100 au"], "scattering length"),
        (["--scattering-length", "100 fm"], "realistic"),
        (["--healing-length", "0.3 Mm"], "realistic"),
        (["--box-length", "100 mil"], "needs a unit"),
        (["--box-length", "100 pi um"], "needs a unit"),
        (["--mass", "87 g"], "realistic"),
        (["--temperature", "10 K"], "realistic"),
        (["--mass", "87 mu"], "needs a unit"),
        (["--trap-frequency", "5 rad kHz", "--atom-number", "1e4"], "needs a unit"),
        (["--temperature=-1 nK"], "positive"),
        (["--nbar", "nan"], "nbar"),
        (["--epsilon", "2"], "epsilon"),
        (["--atom", "Rb-87"], "scattering length"),
        (["--atom", "K-40"], "not one of"),
        (["--trap-frequency", "5 kHz"], "atom number"),
        (["--trap-frequency", "5000 /s", "--atom-number", "1e4"], "cycles or radians"),
        (["--field-noise", "1 G"], "pole"),
        (["--output", __file__], "not a folder"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, cause, capsys):
    assert main(["lab", *options]) == 2
    out, err = capsys.readouterr()
    assert cause in err
    assert not out


def test_the_resonance_is_labelled_as_a_model_and_drawn(capsys):
    assert main(["lab", "--output", "new/figures"]) == 0
    assert "one-pole model" in capsys.readouterr().out
    assert Path("new/figures/feshbach.pdf").read_bytes().startswith(b"%PDF")


def test_rates_convert_with_the_papers_scales():
    changes = {"initial.nbar": 4, "initial.temperature": 0.1, "ensemble.trajectories": 64}
    cli(write_parameters(Path("p.toml"), SMALL | changes))
    (code,) = mpifvd.analyse("p.h5")
    printed = cli("analyse", "p.h5", "--lab", "--csv", "lab.csv")
    assert "gamma_per_s" in printed.stdout
    assert "xi = 0.255 um" in printed.stdout
    assert "no healing length was given" in printed.stderr
    (row,) = csv.DictReader(Path("lab.csv").read_text().splitlines())
    milliseconds = 20.98 / 500
    expected = {
        "temperature_nK": 18.21,
        "gamma_per_s": code.gamma / milliseconds * 1e3,
        "gamma_per_volume_per_s_um": code.gamma / milliseconds * 1e3 / (62.5 * 0.2550),
        "median_decay_time_ms": code.median_decay_time * milliseconds,
    }
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected, rel=5e-4)
    with pytest.warns(mpifvd.StudyWarning, match="coherence"):
        (slower,) = mpifvd.lab_rates("p.h5", healing_length="160 a")
    assert slower["gamma_per_s"] == pytest.approx(float(row["gamma_per_s"]) / 4)
