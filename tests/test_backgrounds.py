"""Backgrounds in phase: a ground state, and the two states of a ferromagnet."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import mpifvd
from mpifvd.parameters.values import Lattice, System, Trap
from mpifvd.physics.bogoliubov import as_field, ring_background, ring_modes, spin_gap
from mpifvd.physics.hamiltonian import averaged_hamiltonian
from mpifvd.physics.initial import expected_spectra
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.physics.low_modes import low_modes
from mpifvd.physics.observables import power_spectra
from mpifvd.physics.trap import find_cloud, mostly_relative, trap_modes

UP = System(epsilon=0.05, lambda_=0.0, g12=1.2, detuning=0.13, background="up")
UNCOUPLED = System(0.0, 0.0, g11=0.247, g22=1.753, g12=-0.422, background="ground")
"""The ratios are those of potassium-39's scattering lengths: 31, 220 and −53."""
RING = {"lattice.length": 60, "lattice.sites": 96, "initial.cutoff": 1.2, "initial.nbar": 100}
BOX = {"trap.shape": "box", "trap.size": 12.0, "trap.wall_height": 10.0}
LINE = {"lattice.length": 20, "lattice.sites": 48}
PLANE = {"lattice.length": [20, 20], "lattice.sites": [32, 32]}
WATCHED = {"evolution.order_parameter": "magnetisation"}


def settings_of(system):
    physics = {f"physics.{key.rstrip('_')}": value for key, value in vars(system).items()}
    return RING | {"initial.background": physics.pop("physics.background")} | physics


FERROMAGNET = settings_of(UP) | WATCHED
BATH = {"bath.damping": 0.05, "initial.temperature": 2.0}


def imbalance(system):
    return ring_background(system)[0][0] ** 2 - 1


def test_the_ferromagnets_false_vacuum_has_the_reference_values():
    assert imbalance(UP) == pytest.approx(0.92251, abs=1e-5)
    assert ring_background(UP)[1] == pytest.approx(2.07046, abs=1e-5)
    assert imbalance(replace(UP, background="down", detuning=-0.13)) == pytest.approx(
        -imbalance(UP)
    )


@given(st.floats(0.01, 0.9), st.floats(0.05, 1), st.floats(0, 2))
def test_a_ferromagnet_has_two_states_inside_the_astroid(ratio, coupling, share):
    assume(abs(share - 1) > 1e-6)
    edge = 2 * coupling * (1 - ratio ** (2 / 3)) ** 1.5
    system = replace(UP, epsilon=ratio * coupling, g12=1 + coupling, detuning=share * edge)
    assert imbalance(replace(system, background="down")) < 0
    if share < 1:
        assert imbalance(system) > 0
    else:
        with pytest.raises(mpifvd.InputError, match=r'physics\.detuning.*"ground" or "down"'):
            ring_background(system)


@given(st.floats(0.01, 1), st.floats(0.5, 1.5), st.floats(-0.5, 2), st.floats(-1, 1))
def test_no_uniform_state_has_less_energy_than_the_ground_state(epsilon, g11, g12, detuning):
    system = System(epsilon, 0.0, g11=g11, g12=g12, detuning=detuning, background="ground")
    hamiltonian, angle = averaged_hamiltonian(system), np.linspace(0, np.pi, 2001)
    f, mu = ring_background(system)
    psi, others = as_field(f), np.sqrt(2) * np.array([np.cos(angle), np.sin(angle)])
    assert hamiltonian.energy_density(psi) <= hamiltonian.energy_density(others).min() + 1e-12
    assert hamiltonian.force(psi) == pytest.approx(mu * psi, abs=1e-10)


def test_a_coupled_ground_state_has_the_textbook_spin_wave():
    system, k = System(epsilon=0.1, lambda_=0.0, g12=0.4, background="ground"), np.array([0.3])
    free = k[0] ** 2 / 2 + 2 * system.epsilon
    assert ring_modes(k, system).frequency.max() == pytest.approx(np.sqrt(free * (free + 1.2)))


@pytest.mark.parametrize("engine", ["fftw", "fused"])
@pytest.mark.parametrize("side", [1, -1])
def test_the_magnetisation_starts_negative_and_swings_at_the_gap(engine, side):
    system = replace(UP, background="up" if side > 0 else "down", detuning=side * 0.13)
    gas = mpifvd.Simulation(settings_of(system) | WATCHED | {"evolution.engine": engine})
    gas.load((as_field(ring_background(system)[0]) * np.exp([0.01j, 0]))[:, None] * np.ones(96))
    gas.advance(400)
    first, second = gas.atom_numbers
    assert gas.trace[-1] == pytest.approx(-side * (first - second) / (first + second), abs=1e-6)
    assert gas.trace[-1] == pytest.approx(gas.order_parameter, abs=1e-6)
    assert gas.trace.mean() == pytest.approx(-0.92251, abs=1e-3)
    peak = np.abs(np.fft.rfft(gas.trace - gas.trace.mean(), 2**16)).argmax()
    assert 2 * np.pi * peak / 2**16 == pytest.approx(spin_gap(system), rel=3e-3)


@pytest.mark.parametrize("system", [UP, UNCOUPLED])
def test_a_state_in_phase_keeps_the_spectra_of_its_linear_theory(system):
    gas = mpifvd.Simulation(settings_of(system) | WATCHED | {"initial.nbar": 5000})
    lattice, power = gas.case.lattice, []
    for index in range(60):
        gas.draw(index)
        gas.advance(7)
        power.append(power_spectra(gas.field, lattice, 5000, in_phase=True)[:, 1:12])
    k = np.sqrt(wavenumber_squared(lattice))[1:12]
    ratios = np.mean(power, axis=0) / expected_spectra(k, gas.case)
    assert ratios.mean(axis=1) == pytest.approx(1, abs=4 / np.sqrt(60 * 11))


@pytest.mark.parametrize("system", [replace(UP, detuning=0.02), UNCOUPLED])
@pytest.mark.parametrize("lattice", [LINE, PLANE], ids=["line", "plane"])
def test_a_cloud_in_phase_stands_still_with_its_noise(system, lattice):
    exact = {"initial.nbar": 1e8, "evolution.precision": "double", "evolution.dt": 1 / 128}
    gas = mpifvd.Simulation(
        settings_of(system) | WATCHED | lattice | BOX | exact, ["evolution.stop_above=false"]
    )
    cloud, start = gas.case.cloud.background, gas.draw(0)
    assert 1e-5 < np.abs(start - as_field(cloud)).max() < 1e-3
    gas.advance(5)
    assert np.abs(gas.field) == pytest.approx(np.abs(cloud), abs=2e-3)
    assert gas.mean_cos_phase > 0.999
    assert gas.trace == pytest.approx(-imbalance(system), abs=0.05)


@pytest.mark.parametrize("system", [replace(UP, detuning=0.02), UNCOUPLED])
def test_both_searches_find_the_same_modes_in_phase(system):
    lattice = Lattice((20.0,), (48,))
    cloud = find_cloud(
        Trap("box", size=12, wall_height=10, wall_width=1, trench_width=1), lattice, system
    )
    dense, low = trap_modes(cloud, lattice, system, 3.0), low_modes(cloud, lattice, system)
    moving, order = low.frequency > 0, np.argsort(dense.frequency)[:6]
    assert np.count_nonzero(~moving) == (1 if system.epsilon else 2)
    assert low.frequency[moving][:6] == pytest.approx(dense.frequency[order], rel=1e-5)
    relative = mostly_relative(dense.basis, in_phase=True)[order]
    assert relative[0] == (system is not UNCOUPLED)  # Attraction makes the total sound the slower.
    assert list(low.is_relative[moving][:2]) == list(relative[:2])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial.background": "antiphase"}, 'physics.g12.*"ground" or "up" or "down"'),
        ({"physics.detuning": 0.3}, 'physics.detuning.*"ground" or "down"'),
        ({"physics.g12": 0.5}, 'physics.detuning.*background = "ground"'),
        ({"physics.epsilon": 0}, "physics.epsilon"),
        ({"physics.lambda": 4}, "physics.lambda|physics.detuning"),
        ({"physics.g12": -1.5, "initial.background": "ground"}, "collapse"),
        ({"output.charges": True}, "output.charges.*Klein-Gordon"),
        ({"output.bubbles": True, "initial.background": "ground"}, "output.bubbles"),
        ({"evolution.stop_above": -0.95}, "evolution.stop_above"),
        ({"trap.shape": "harmonic", "trap.radius": 20.0}, "initial.background.*edge"),
    ],
)
def test_what_a_ferromagnet_cannot_do_is_refused_by_name(changes, words):
    with pytest.raises(mpifvd.InputError, match=re.compile(words)):
        mpifvd.Simulation(FERROMAGNET | changes)


def test_a_ramped_ground_state_stays_on_its_branch_and_the_bath_holds_its_density():
    ramp = {"protocol.time": [0, 100], "protocol.final_detuning": 0.13}
    start = {"initial.background": "ground", "physics.detuning": -0.05, "initial.temperature": 0.01}
    gas = mpifvd.Simulation(FERROMAGNET | BATH | start | ramp)
    gas.draw(0)
    gas.advance(400)
    assert gas.system.detuning == 0.13
    assert gas.trace[0] == pytest.approx(-imbalance(replace(UP, detuning=-0.05)), abs=2e-3)
    assert gas.trace[200:].mean() == pytest.approx(-0.92251, abs=2e-3)
    assert gas.atom_numbers.sum() == pytest.approx(2 * 100 * 60, rel=5e-3)


@pytest.mark.parametrize(
    ("time", "final", "lost"), [(300, 0.17, False), (0, 0.17, True), (300, 0.2, True)]
)
def test_a_jump_or_a_ramp_past_the_spinodal_is_not_nucleation(time, final, lost, recwarn):
    ramp = {"protocol.time": [0, time], "protocol.final_detuning": final}
    mpifvd.Simulation(FERROMAGNET | ramp | {"physics.detuning": -0.8})
    assert any("removes the false vacuum" in str(one.message) for one in recwarn) == lost


def test_a_ferromagnets_bubbles_grow_and_come_before_its_decays():
    study = FERROMAGNET | BATH | {"initial.temperature": 3.0, "output.bubbles": True}
    mpifvd.run(study | {"ensemble.trajectories": 16}, output="up.h5", mpi=False)
    (found,) = mpifvd.measure("up.h5")
    bubbles, delay = found.bubbles(), found.decay_time - found.stored["bubbles/time"][...]
    assert len(bubbles.time) == found.rate.decayed == 16
    # Two walls must turn over enough of the ring to reach the threshold.
    turned = 60 * (found.rate.threshold + 0.92) / 1.9
    width = 2 * bubbles.radius[range(16), np.abs(bubbles.age - delay[:, None]).argmin(axis=1)]
    assert 0 < bubbles.median_wall_speed.value < 1
    assert np.nanmedian(width) == pytest.approx(turned, rel=0.5)
    centre, *_, outside = np.cos(bubbles.mean_profile().phase[bubbles.distance < 25])
    assert centre > 0
    assert outside == pytest.approx(-0.9, abs=0.1)


def test_different_backgrounds_are_never_pooled():
    study = FERROMAGNET | {"ensemble.trajectories": 2, "evolution.duration": 5}
    for name in ("up", "down"):
        mpifvd.run(study | {"initial.background": name}, output=f"{name}.h5", mpi=False)
    assert [r.settings["background"] for r in mpifvd.analyse(["up.h5", "down.h5"])] == [
        "up",
        "down",
    ]


@pytest.mark.slow
def test_a_ferromagnet_in_a_bath_decays_at_the_reference_rate():
    """The reference, (1.19 ± 0.11)e-5 for each length, is from an earlier prototype's bath."""
    window = {"analysis.threshold": 0.0, "analysis.time_window": [250, 3000]}
    study = FERROMAGNET | BATH | window | {"lattice.sites": 64, "ensemble.trajectories": 400}
    (rate,) = mpifvd.run(study, output="up.h5", mpi=False).rates
    error = np.hypot(rate.hazard_error / 60, 0.11e-5)
    assert rate.hazard / 60 == pytest.approx(1.19e-5, abs=3 * error)
    assert rate.hazard_error < 0.07 * rate.hazard


@pytest.mark.parametrize("watched", ["cos", "magnetisation"])
def test_a_ground_state_runs_to_the_end_and_has_no_rate(watched):
    study = {"evolution.order_parameter": watched, "evolution.duration": 20}
    study |= settings_of(UNCOUPLED) | {"ensemble.trajectories": 3}
    (rate,) = mpifvd.run(study, output="ground.h5", mpi=False).rates
    assert (rate.trajectories, rate.decayed, rate.threshold) == (3, 0, None)
    assert "no decay" in rate.status
    (found,) = mpifvd.measure("ground.h5")
    traces = found.stored["cos_phase"][...]
    assert traces == pytest.approx(1 if watched == "cos" else -189 / 357, abs=0.1)


def test_the_adaptive_threshold_clears_a_false_vacuum_that_a_ramp_has_raised():
    """A weak ferromagnet starts at −0.99, and rests at −0.63 when the ramp has ended."""
    ramp = {"protocol.time": [0, 600], "protocol.final_detuning": 0.025, "physics.detuning": -1.0}
    study = FERROMAGNET | ramp | {"physics.epsilon": 0.14, "initial.nbar": 5000}
    study |= {"ensemble.trajectories": 3, "evolution.duration": 900, "bath.damping": 0.05}
    (rate,) = mpifvd.run(study | {"initial.temperature": 0.1}, output="weak.h5", mpi=False).rates
    assert rate.decayed == 0
    assert -imbalance(replace(UP, epsilon=0.14, detuning=0.025)) < rate.threshold < 0


def test_each_ensemble_of_a_scan_follows_its_own_ramp():
    ends = [0.0, 0.13]
    study = FERROMAGNET | BATH | {"initial.temperature": 0.01, "ensemble.trajectories": 1}
    study |= {"protocol.time": [0, 50], "protocol.final_detuning": ends, "evolution.duration": 300}
    mpifvd.run(study | {"physics.detuning": 0.05}, output="ramps.h5", mpi=False)
    for found, end in zip(mpifvd.measure("ramps.h5"), ends, strict=True):
        expected = -imbalance(replace(UP, detuning=end))
        assert found.stored["cos_phase"][0, 150:].mean() == pytest.approx(expected, abs=2e-3)


def test_the_default_step_suits_every_ramp_of_a_scan():
    ramps = {"protocol.time": [0, 50], "protocol.final_detuning": [-20, 0.13]}
    study = FERROMAGNET | ramps | {"ensemble.trajectories": 1, "evolution.duration": 1}
    mpifvd.run(study, output="ramps.h5", mpi=False)
    with mpifvd.open_result("ramps.h5") as result:
        assert 20 * result.attributes["step"] < np.pi / 4


@pytest.mark.parametrize("call", [mpifvd.bounce, mpifvd.critical_bubbles])
def test_a_ground_state_has_no_bounce_though_its_mixture_has_one(call):
    with pytest.raises(mpifvd.InputError, match=r"initial\.background"):
        call({"initial.background": "ground", "initial.temperature": 1.0})


def test_a_ferromagnet_overflows_a_trap_that_holds_the_ideal_mixture():
    trap = {"trap.shape": "harmonic", "trap.radius": 24.0, "physics.detuning": -0.1}
    with pytest.warns(mpifvd.StudyWarning, match="shallower"):
        mpifvd.Simulation(FERROMAGNET | trap)
