"""Overriding loaded parameters gives what the same settings give from the start."""

import copy
import pickle
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, SMALL

import mpifvd
from mpifvd.parameters.reading import from_toml, to_toml

pytestmark = pytest.mark.filterwarnings("error::mpifvd.StudyWarning")

CHOICES = {
    "evolution.model": ["averaged", "stroboscopic", "driven"],
    "evolution.scheme": ["strang", "blanes-moan4", "yoshida8"],
    "evolution.precision": ["single", "double"],
    "lattice.length": [107, 500],
    "lattice.sites": [320, 1024, 2048],
    "physics.g11": [1, 9],
    "physics.g22": [1, 9],
    "trap.shape": ["none", "box", "harmonic"],
}
SETTINGS = st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in CHOICES.items()})
ROUTES = {
    "itself": lambda parameters: parameters,
    "copied": copy.deepcopy,
    "pickled": lambda parameters: pickle.loads(pickle.dumps(parameters)),
    "stored": lambda parameters: from_toml(to_toml(parameters)),
    "reloaded": mpifvd.load_parameters,
}


@pytest.mark.parametrize("route", ROUTES)
@given(first=SETTINGS, second=SETTINGS)
def test_defaults_are_worked_out_afresh_and_given_values_stay(route, first, second):
    loaded = mpifvd.load_parameters(first)
    passed = ROUTES[route](loaded)
    assert (passed, hash(passed)) == (loaded, hash(loaded))
    assert mpifvd.load_parameters(passed, second) == mpifvd.load_parameters(first | second)


@pytest.mark.parametrize("route", ROUTES)
def test_a_given_value_stays_although_it_equals_the_default(route):
    plain = mpifvd.load_parameters({"trap.shape": "box"})
    spelt_out = mpifvd.load_parameters(plain.settings())
    assert spelt_out == plain
    changes = {"lattice.length": 1000, "evolution.model": "stroboscopic"}
    changed = mpifvd.load_parameters(ROUTES[route](spelt_out), changes)
    assert (changed.evolution.scheme, changed.evolution.dt) == ("strang", 1 / 32)
    assert changed.trap.size == (450,)


def test_a_results_parameters_resume_it_and_can_be_overridden():
    settings = SMALL | {"evolution.duration": 5, "ensemble.trajectories": 2}
    mpifvd.run(settings, mpi=False)
    with mpifvd.open_result("result.h5") as result:
        parameters = result.parameters
    mpifvd.run(parameters, {"ensemble.trajectories": 3}, mpi=False)
    assert mpifvd.status("result.h5").done == [3, 3]
    change = {"evolution.model": "driven"}
    assert mpifvd.load_parameters(parameters, change) == mpifvd.load_parameters(settings, change)


def test_in_a_released_file_a_value_that_equals_the_default_counts_as_one():
    shutil.copy(ROOT / "tests/data/format-1.h5", "old.h5")
    with mpifvd.open_result("old.h5") as result:
        parameters = result.parameters
    evolution = mpifvd.load_parameters(parameters, {"evolution.model": "stroboscopic"}).evolution
    assert (evolution.scheme, evolution.precision) == ("blanes-moan4", "double")
    count = parameters.ensemble.trajectories + 1
    mpifvd.run(parameters, {"ensemble.trajectories": count}, output="old.h5", mpi=False)
    assert set(mpifvd.status("old.h5").done) == {count}
