"""The two artefacts of truncated Wigner: heating by half quanta, and linear sampling's ripple."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

import mpifvd
from mpifvd.analysis.ensemble import Method, analyse_ensemble
from mpifvd.analysis.ripple import false_ripple, ripple
from mpifvd.analysis.traces import Traces
from mpifvd.physics.case import cases_of
from mpifvd.physics.observables import power_spectra

EPSILON, CUTOFF = 2.5e-3, 3.217
TOTAL, RELATIVE = (1, 1), (1 - 2 * EPSILON, j0(4 * np.sqrt(EPSILON)))
RING = {"lattice.sites": 1024, "evolution.scheme": "gradient", "evolution.dt": 0.125}


def wave(k, family):
    """The frequency and the Bogoliubov coefficients u and v."""
    a = k**2 / 2 + family[0]
    omega = np.sqrt(a**2 - family[1] ** 2)
    return omega, np.sqrt((a / omega + 1) / 2), np.sqrt((a / omega - 1) / 2)


def golden_rule(q):
    """n̄ dn/dt for the relative wave q, which short waves emit as they change family."""
    k, rate = np.linspace(-CUTOFF, CUTOFF - q, 20000), 0.0
    omega1, u1, v1 = wave(q, RELATIVE)
    for after, before in ((TOTAL, RELATIVE), (RELATIVE, TOTAL)):
        (omega2, u2, v2), (omega3, u3, v3) = wave(k, after), wave(k + q, before)
        mismatch = omega3 - omega2 - omega1
        m = u3 * (u1 * u2 - v1 * u2 - u1 * v2) + v3 * (v1 * u2 + u1 * v2 - v1 * v2)
        resonant = np.flatnonzero(np.diff(np.sign(mismatch)))
        rate += np.sum(2 * m[resonant] ** 2 / (4 * np.abs(np.gradient(mismatch, k)[resonant])))
    return rate


def heating(changes, nbar=400, duration=200, draws=64):
    """The solver's n̄ dn/dt and the golden rule's, as means over the waves with 0.05 < |q| < 0.2."""
    gas = mpifvd.Simulation(RING | {"initial.nbar": nbar, **changes})
    q = np.abs(2 * np.pi * np.fft.fftfreq(1024, 500 / 1024))
    band = (q > 0.05) & (q < 0.2)
    _, u, v = wave(q[band], RELATIVE)

    def quanta():
        phase, density = power_spectra(gas.field, gas.case.lattice, nbar)[:2, band]
        return np.mean(phase / (u + v) ** 2 + density / (u - v) ** 2)

    gained = 0.0
    for index in range(draws):
        gas.draw(index)
        gained -= quanta()
        gas.advance(duration)
        gained += quanta()
    return nbar * gained / (draws * duration), np.mean([golden_rule(one) for one in q[band]])


def test_half_quanta_heat_the_long_waves_by_the_golden_rule():
    measured, expected = heating({"initial.sampling": "density-phase"})
    assert measured == pytest.approx(expected, rel=0.15)


def test_a_field_in_classical_equilibrium_does_not_heat():
    measured, vacuums = heating({"initial.state": "classical", "initial.temperature": 0.08})
    assert abs(measured) < 0.15 * vacuums


TIME = np.arange(1201.0)


def analysed(growth, speed=0.02, threshold=-0.5, count=200, **method):
    """Fluctuations that grow by `growth` until t = 300, and then bubbles born from t = 400 on."""
    random = np.random.default_rng(0)
    power = 0.02 * (1 + growth * np.minimum(TIME / 300, 1))
    age = TIME - 400 - random.exponential(100, (count, 1))
    traces = power * random.gamma(4, 1 / 4, age.shape) + speed * np.maximum(age, 0)
    traces += method.get("resting", -1)
    traces[:, 1:][traces[:, :-1] > 0] = np.nan
    parts = [Traces(traces, TIME, np.ones(count, bool))]
    return analyse_ensemble(parts, Method(threshold, **method), {}, 1.0).rate


def codes(rate):
    return {finding.code for finding in rate.findings}


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    growth=st.floats(-0.5, 2),
    speed=st.floats(0.002, 0.05),
    threshold=st.floats(-0.6, -0.1),
    resting=st.floats(-1, -0.9),
)
def test_warming_is_the_fluctuations_growth_and_not_a_bubbles(growth, resting, **bubbles):
    warming = analysed(growth, **bubbles, resting=resting).warming
    assert 1 + warming == pytest.approx(1 + growth, rel=0.15)


@pytest.mark.parametrize(("growth", "found"), [(1, {"warmed"}), (0, set()), (-0.4, {"calmed"})])
def test_a_gas_that_warms_or_calms_is_sent_to_the_theory(growth, found):
    rate = analysed(growth)
    assert codes(rate) & {"warmed", "calmed"} == found
    assert ("mpifvd theory" in rate.status) == bool(found)


def test_a_few_trajectories_prove_no_warming():
    rate = analysed(1, count=10)
    assert rate.warming > 0.5
    assert "warmed" not in codes(rate)


def test_the_vacuum_warms_and_its_table_says_what_its_rates_are():
    study = {"initial.nbar": 20, "initial.sampling": ["linear", "density-phase"]}
    small = {"ensemble.trajectories": 48, "ensemble.shared_noise": True, "analysis.threshold": -0.5}
    table = mpifvd.run(RING | study | small, mpi=False).rates
    linear, density_phase = table
    assert linear.median_decay_time < 0.85 * density_phase.median_decay_time
    assert ["false-ripple" in codes(row) for row in table] == [True, False]
    assert density_phase.warming > 1
    assert "warmed" in codes(density_phase)
    assert "docs/primer.md" in table.text()


def test_a_steady_bath_does_not_warm():
    bath = {"initial.nbar": 100, "initial.temperature": 0.9, "initial.cutoff": 0.6}
    small = {"lattice.sites": 192, "evolution.dt": 0.25, "ensemble.trajectories": 64}
    study = bath | small | {"bath.damping": 0.03, "evolution.duration": 800}
    table = mpifvd.run(study | {"analysis.threshold": -0.5}, mpi=False).rates
    assert abs(table[0].warming) < 0.3
    assert not codes(table[0]) & {"warmed", "calmed", "false-ripple"}
    assert "primer" not in table.text()


PLANE = {
    "physics.epsilon": 0.04,
    "physics.lambda": 1.05,
    "lattice.length": [64, 64],
    "lattice.sites": [64, 64],
    "initial.cutoff": 1.57,
}


def case_of(changes):
    return cases_of(mpifvd.load_parameters(changes))[0]


def test_the_ripple_of_a_hot_ring_is_that_of_a_random_walk_of_its_phase():
    case = case_of({"initial.temperature": 5.0, "initial.nbar": 1000})
    assert ripple(case) == pytest.approx(5 * 500 / (24 * 1000) / wave(0, RELATIVE)[0], rel=0.01)


@pytest.mark.parametrize(
    ("changes", "quoted", "harmful"),
    [
        ({"initial.nbar": 20}, "gamma", True),
        ({"initial.nbar": 80}, "gamma", False),
        ({"initial.nbar": 80}, "probability", True),
        ({"initial.nbar": 80, "initial.temperature": 0.12}, "gamma", True),
        ({"initial.nbar": 45, "lattice.length": 8000, "lattice.sites": 16384}, "gamma", True),
        (PLANE | {"initial.nbar": 4.5}, "gamma", True),
        (PLANE | {"initial.nbar": 20}, "gamma", False),
        ({"initial.nbar": 20, "initial.sampling": "density-phase"}, "probability", False),
        ({"initial.nbar": 20, "initial.state": "white"}, "probability", False),
    ],
)
def test_the_status_names_the_setting_where_the_ripple_matters(changes, quoted, harmful):
    found = false_ripple(case_of(changes), quoted)
    assert ["initial.sampling" in finding.text() for finding in found] == [True] * harmful
