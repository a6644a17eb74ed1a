"""What follows from a setting's declaration, above all for one that is added after a release."""

import csv
import dataclasses
import re
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies
from support import SMALL, assert_identical, cli, write_parameters

import mpifvd
from mpifvd.parameters.compatibility import conflicting_settings
from mpifvd.parameters.reading import from_toml, to_toml
from mpifvd.parameters.reference import settings_table
from mpifvd.parameters.schema import KEYS, SETTINGS
from mpifvd.physics.case import Case, cases_of
from mpifvd.physics.hamiltonian import Hamiltonian

BRIEF = SMALL | {"initial.nbar": 8, "evolution.duration": 10, "ensemble.trajectories": 2}
BOTH = ["linear", "density-phase"]


def ensembles(settings):
    return cases_of(mpifvd.load_parameters(settings))


@pytest.mark.parametrize(
    ("settings", "identity"),
    [
        ({}, "eb7f309d95077d8b1ad03ee784e6ca74"),
        ({"trap.shape": "box"}, "68e5b18c86af66b2349f89b15e62b5e3"),
        ({"trap.shape": "harmonic"}, "8e4a955fd1e9a1829347db5c94abbaf6"),
    ],
)
def test_an_ensemble_has_the_identity_that_the_first_release_gave_it(settings, identity):
    assert [ensemble.identity for ensemble in ensembles(settings)] == [identity]


def test_the_plain_values_have_the_defaults_of_the_schema():
    (case,), bare = ensembles({}), Case()
    differ = {name for name, value in vars(case).items() if value != getattr(bare, name)}
    assert differ == {"parameters", "columns", "identity"}


def test_a_new_setting_enters_the_identity_only_off_its_default():
    (unset,) = ensembles({})
    default, other, third = ensembles({"physics.detuning": [-0.0, 0.001, 0.002]})
    assert "detuning" not in unset.columns
    assert default.columns == unset.columns | {"detuning": 0}
    assert default.identity == unset.identity
    assert len({default.identity, other.identity, third.identity}) == 3


def test_a_study_without_a_new_setting_grows_into_a_scan_of_it():
    def run(settings):
        mpifvd.run(BRIEF | settings, output="result.h5", mpi=False)
        with h5py.File("result.h5") as file, open("result.rates.csv") as table:
            groups = list(file["ensembles"].values())
            return (
                [group.attrs.get("detuning") for group in groups],
                [row.get("detuning") for row in csv.DictReader(table)],
                groups[0]["cos_phase"][...].tobytes(),
            )

    *labels, traces = run({})
    assert labels == [[None], [None]]
    assert run({"physics.detuning": [0, 0.001]}) == ([0, 0.001], ["0.0", "0.001"], traces)


def test_sampling_is_a_column_and_enters_the_identity_only_off_its_states_default():
    mixed = {"initial.state": ["vacuum", "classical"], "initial.temperature": 0.1}
    unset = ensembles(mixed)
    assert [case.sampling_in_use for case in unset] == ["linear", "density-phase"]
    for case in unset:
        spelt = {"initial.state": case.state, "initial.sampling": case.sampling_in_use}
        (same,) = ensembles(mixed | spelt)
        assert "sampling" not in case.columns
        assert (same.columns, same.identity) == (case.columns, case.identity)
    both = ensembles(mixed | {"initial.sampling": ["linear", "density-phase"]})
    assert [both[0].identity, both[3].identity] == [case.identity for case in unset]
    assert len({case.identity for case in both}) == 4


@pytest.mark.parametrize(
    ("old", "new", "allowed"),
    [
        ((["vacuum"], None), (["vacuum"], "linear"), True),
        ((["vacuum"], "linear"), (["vacuum", "classical"], None), True),
        ((["vacuum", "classical"], None), (["vacuum", "classical"], BOTH), True),
        ((["vacuum"], None), (["vacuum"], "density-phase"), False),
        ((["vacuum"], "density-phase"), (["vacuum", "classical"], None), False),
        ((["vacuum", "classical"], BOTH), (["vacuum", "classical"], None), False),
    ],
)
def test_resuming_keeps_every_state_sampled_as_it_was(old, new, allowed):
    old, new = (
        mpifvd.load_parameters({}, {"initial.state": state, "initial.sampling": sampling})
        for state, sampling in (old, new)
    )
    assert (conflicting_settings(from_toml(to_toml(old)), new) == []) == allowed


def test_a_file_without_sampling_pools_with_its_states_default():
    mixed = BRIEF | {"initial.state": ["vacuum", "classical"], "initial.temperature": 0.1}
    mpifvd.run(mixed, output="old.h5", mpi=False)
    mpifvd.run(mixed | {"initial.sampling": BOTH, "ensemble.seed": 9}, output="new.h5", mpi=False)
    assert not any("sampling" in row.settings for row in mpifvd.analyse("old.h5"))
    rows = mpifvd.analyse(["old.h5", "new.h5"])
    assert {(row.state, row.settings["sampling"]): row.trajectories for row in rows} == {
        ("vacuum", "linear"): 4,
        ("vacuum", "density-phase"): 2,
        ("classical", "linear"): 2,
        ("classical", "density-phase"): 4,
    }


def test_a_file_without_a_new_setting_pools_with_one_that_has_its_default():
    mpifvd.run(BRIEF, output="old.h5", mpi=False)
    mpifvd.run(
        BRIEF | {"physics.detuning": [0, 0.001], "ensemble.seed": 99}, output="new.h5", mpi=False
    )
    rows = [(r.settings["detuning"], r.trajectories) for r in mpifvd.analyse(["old.h5", "new.h5"])]
    assert rows == [(0, 4), (0.001, 2)]


@pytest.mark.parametrize(
    ("name", "allowed", "refused"),
    [
        ("physics.g12", [0, 0.1], 0.1),
        ("ensemble.shared_noise", False, True),
        ("output.charges", True, None),
        ("analysis.crossing_fraction", 0.1, None),
    ],
)
def test_stored_settings_that_lack_one_have_it_at_its_default(name, allowed, refused):
    text, key = to_toml(mpifvd.load_parameters({})), SETTINGS[name].key
    text, removed = re.subn(f"(?m)^{key} = .*\n", "", text)
    assert removed == 1

    def conflicts(value):
        return conflicting_settings(from_toml(text), mpifvd.load_parameters({name: value}))

    assert conflicts(None) == conflicts(allowed) == []
    if refused:
        assert [line.partition(":")[0] for line in conflicts(refused)] == [name]


def test_the_example_holds_only_defaults_but_for_its_size_and_its_sampling():
    example = mpifvd.load_parameters(tomllib.loads(mpifvd.example_parameters())).settings()
    changed = [
        key for key, value in example.items() if SETTINGS[key].typed_default not in (None, value)
    ]
    assert changed == ["lattice.sites", "initial.nbar", "ensemble.trajectories"]
    assert example["initial.sampling"] == "density-phase"


def test_the_examples_trap_can_be_switched_on_as_it_stands():
    before, trap, after = re.split(r"(?s)(# \[trap\].*?\n\n)", mpifvd.example_parameters())
    text = before + re.sub("(?m)^# ", "", trap) + after
    assert mpifvd.load_parameters(tomllib.loads(text)).trap.size == (450,)


def test_the_example_starts_from_equilibrium_once_it_has_a_bath():
    example = tomllib.loads(mpifvd.example_parameters())
    bath = {"bath.damping": 0.03, "initial.temperature": 0.9}
    assert mpifvd.load_parameters(example, bath).initial.state == ("classical",)


@pytest.mark.parametrize("section", KEYS)
def test_a_sections_table_has_a_whole_row_for_each_setting(section):
    header, _, *rows = (line.split(" | ") for line in settings_table(section).splitlines())
    assert [row[0].split("`")[1] for row in rows] == list(KEYS[section])
    assert {len(row) for row in rows} == {len(header)}


def test_the_example_spells_every_symbol_in_ascii(monkeypatch):
    meaning = "ξ³ g₁₂ n̄ ω⊥ Δλ ≤ é"
    setting = dataclasses.replace(SETTINGS["initial.nbar"], meaning=meaning)
    monkeypatch.setitem(SETTINGS, "initial.nbar", setting)
    text = mpifvd.example_parameters()
    assert "xi^3 g12 nbar omega_perp Deltalambda (less-than or equal to) e" in text
    assert text.isascii()
    assert "\\" not in text


@given(seed=strategies.integers(0, 2**32))
def test_the_force_and_the_hessian_are_the_derivatives_of_the_energy(seed):
    random = np.random.default_rng(seed)
    hamiltonian = Hamiltonian(*random.normal(size=6))
    z, nudges = random.normal(size=(4, 1)), 1e-5 * np.eye(4)

    def slope(function):
        ahead, behind = (function(w[:2] + 1j * w[2:]) for w in (z + nudges, z - nudges))
        return (ahead - behind) / 2e-5

    psi = z[:2, 0] + 1j * z[2:, 0]
    force, change = hamiltonian.force(psi), slope(hamiltonian.force)
    assert slope(hamiltonian.energy_density) / 2 == pytest.approx(
        [*force.real, *force.imag], abs=1e-6
    )
    assert np.vstack([change.real, change.imag]) == pytest.approx(
        hamiltonian.hessian(psi), abs=1e-6
    )


@pytest.mark.parametrize(
    ("call", "former"),
    [(mpifvd.load_parameters, "source"), (mpifvd.bounce, "source"), (mpifvd.run, "parameters")],
)
def test_the_settings_argument_keeps_its_former_names(call, former):
    for name in ("settings", former):
        with pytest.raises(mpifvd.InputError, match=r"physics\.epsilon = -1"):
            call(**{name: {"physics.epsilon": -1}})


def test_overwriting_replaces_a_result_and_nothing_else():
    mpifvd.run(BRIEF, mpi=False)
    changed = BRIEF | {"physics.lambda": 1.6}
    with pytest.raises(mpifvd.InputError, match="overwrite=True"):
        mpifvd.run(changed, mpi=False)
    with pytest.raises(mpifvd.InputError, match="cutoff"):
        mpifvd.run(changed | {"initial.cutoff": 99}, mpi=False, overwrite=True)
    assert mpifvd.analyse("result.h5")[0].settings["lambda"] != 1.6
    cli(write_parameters(Path("result.toml"), changed), "--overwrite", "--no-mpi")
    assert_identical("result.h5", mpifvd.run(changed, output="fresh.h5", mpi=False).path)
    with pytest.raises(mpifvd.InputError, match="left as it is"):
        mpifvd.run(changed, output="result.toml", mpi=False, overwrite=True)
