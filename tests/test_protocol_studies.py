"""A detuning and a protocol, from the settings through a study to its rates."""

import math
import re
import warnings

import dispersion
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SMALL, assert_identical, cli, frequency_of, write_parameters

import mpifvd
from mpifvd.analysis.rates import fit_rate
from mpifvd.analysis.survival import Lifetimes, survival_curve
from mpifvd.parameters.compatibility import conflicting_settings
from mpifvd.parameters.lists import spelt_out
from mpifvd.physics.bogoliubov import ring_modes
from mpifvd.physics.case import cases_of
from mpifvd.physics.protocol import Lines

RING = {"lattice.length": 32, "lattice.sites": 32, "initial.cutoff": 1.5}
PRECISE = {"evolution.precision": "double", "evolution.scheme": "blanes-moan4"}
RAMP = {"physics.lambda": 2.5, "protocol.time": [0, 20], "protocol.lambda": [2.5, 1.2]}
STUDY = SMALL | RAMP | {"initial.nbar": 20, "analysis.threshold": -0.5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol.time": [20, 0]}, "protocol.time goes back from 20 to 0"),
        ({"protocol.time": [0, 5, 20]}, "protocol.lambda and protocol.time .* unequal length"),
        ({"protocol.epsilon": 0.1}, "protocol.epsilon and protocol.time .* unequal length"),
        ({"protocol.time": None}, "protocol.lambda needs protocol.time"),
        ({"protocol.lambda": None}, "protocol.time has nothing to change"),
        ({"protocol.time": [-1, 0]}, "protocol.time = .* greater than or equal to 0"),
        ({"protocol.epsilon": [0.1, math.nan]}, "protocol.epsilon = .* finite"),
        ({"evolution.model": "stroboscopic"}, "evolution.model .* cannot follow"),
        ({"output.charges": True}, "output.charges"),
        ({"protocol.detuning": [0, -20], "evolution.dt": 1 / 16}, "evolution.dt .* detuning, 20"),
        ({"protocol.detuning": [0, 2], "evolution.dt": 1 / 3, "lattice.sites": 40}, "dt .* moment"),
        ({"physics.detuning": 2.1}, "physics.detuning = 2.1 leaves no false vacuum"),
    ],
)
def test_what_cannot_run_is_refused_by_name(changes, message):
    with pytest.raises(mpifvd.InputError, match=message):
        mpifvd.Simulation(RING | RAMP | changes)


def test_a_drive_that_the_protocol_turns_on_must_be_fast_enough_to_average(tmp_path):
    np.save(tmp_path / "start.npy", np.ones((1, 2, 32), complex))
    settings = {"lattice.length": 32, "lattice.sites": 32, "initial.file": tmp_path / "start.npy"}
    settings |= {"physics.lambda": 0, "physics.omega": 5}
    with pytest.raises(mpifvd.InputError, match=r"physics\.omega = 5 is too slow"):
        mpifvd.Simulation(settings | {"protocol.time": [0, 1, 2], "protocol.lambda": [0, 2, 0]})


def test_the_default_step_suits_every_moment_and_the_values_follow_the_knots():
    knots = {"protocol.time": [1, 2, 2, 3], "protocol.detuning": [4, 20, -2, 0]}
    simulation = mpifvd.Simulation(RING | knots | {"physics.detuning": 0.1})
    assert simulation.parameters.evolution.dt == 1 / 32
    simulation.draw()
    found = []
    for _ in range(8):
        found.append(simulation.system.detuning)
        simulation.advance(0.5)
    assert found == [0.1, 0.1, 4, 12, -2, -1, 0, 0]


def test_only_a_detuning_other_than_zero_changes_the_draws():
    def identities(settings):
        return [one.identity for one in cases_of(mpifvd.load_parameters(settings))]

    zero, detuned = identities({"physics.detuning": [0, 0.1], "physics.lambda": 2.5})
    assert [zero] == identities({"physics.lambda": 2.5}) == identities(RAMP)
    assert detuned != zero


@pytest.mark.parametrize(
    "trap", [{}, {"trap.shape": "box", "trap.size": 20, "trap.wall_height": 5}]
)
def test_a_detuned_background_stands_still_and_its_modes_have_their_frequencies(trap):
    settings = {"physics.detuning": 0.6, "physics.lambda": 2, "physics.epsilon": 0.01}
    simulation = mpifvd.Simulation(RING | PRECISE | settings | trap | {"evolution.dt": 1 / 32})
    sampler, setup = simulation.sampler, simulation.case
    still = sampler.field_from(0 * sampler.normals(np.random.default_rng(0)))
    first, second = np.abs(still[:, 16]) ** 2
    assert (first - second) / 2 == pytest.approx(-0.3, abs=0.02)
    simulation.load(still)
    simulation.advance(20)
    assert np.abs(np.abs(simulation.field) - np.abs(still)).max() < 1e-6

    if trap:
        frequency, shape = setup.modes.frequency[2], setup.modes.u_minus_v[:, 2].reshape(2, -1)
    else:
        modes = ring_modes(np.array([2 * np.pi / 32]), setup.system)
        frequency = modes.frequency[0, 0]
        shape = np.outer(modes.u_minus_v[0, :, 0], np.cos(2 * np.pi * np.arange(32) / 32))
    ripple = np.array([shape[0] + shape[1], shape[1] - shape[0]])
    simulation.load(still + 1e-5 * ripple)
    signal = []
    for _ in range(20):
        simulation.advance(2)
        signal.append(np.abs(simulation.field) ** 2 - np.abs(still) ** 2)
    assert frequency_of(np.array(signal), 2) == pytest.approx(frequency, rel=1e-3)


def test_the_energy_is_conserved_with_a_detuning_once_the_protocol_has_ended():
    knots = {"protocol.time": [0, 2], "protocol.detuning": [0, 0.5], "protocol.epsilon": [0.1, 0.2]}
    simulation = mpifvd.Simulation(RING | PRECISE | knots | {"initial.nbar": 3})
    simulation.draw()
    energies = []
    for _ in range(3):
        energies.append(simulation.energy)
        simulation.advance(2)
    assert energies[2] == pytest.approx(energies[1], rel=1e-6)
    assert energies[0] != pytest.approx(energies[1], rel=1e-3)


def test_a_fit_leaves_out_the_samples_before_the_last_knot():
    time, random = np.arange(400.0), np.random.default_rng(2)
    fast = random.exponential(10, 20000)
    lives = Lifetimes.watched_until(np.ceil(np.where(fast < 15, fast, 15 + 5 * (fast - 15))), 399.0)
    survival = survival_curve(lives, time)
    inside = (time >= 15) & (survival >= 0.01)
    gamma, error = fit_rate(lives, time, (0.5, 0.01), first=15)
    assert gamma == pytest.approx(-np.polyfit(time[inside], np.log(survival[inside]), 1)[0])
    assert gamma == pytest.approx(0.02, abs=3 * error)


@pytest.mark.slow
def test_rates_start_after_the_last_knot_or_say_why_not(tmp_path):
    settings = STUDY | {"ensemble.trajectories": 100, "evolution.duration": 400}
    settings |= {"physics.lambda": 1.3, "protocol.lambda": [1.3, 1.299], "initial.nbar": 4}
    knots = {"short": 1, "late": 30, "after all": 380, "past the end": 500}
    paths = [tmp_path / f"{name}.h5" for name in knots]
    for path, knot in zip(paths, knots.values(), strict=True):
        mpifvd.run(settings | {"protocol.time": [0, knot], "output.file": path})
    short, late, after_all, past_the_end = mpifvd.analyse(paths)
    assert short.fit_start < 30 == late.fit_start == late.hazard_start
    assert late.settings["protocol_time"] == "0 30"
    assert after_all.gamma is past_the_end.gamma is past_the_end.hazard is None
    assert "no fit after the protocol's last knot, at t = 380, when" in after_all.status
    assert "last knot, at t = 500: raise evolution.duration" in past_the_end.status
    (during,) = mpifvd.analyse(paths[-1], {"analysis.time_window": [0, 100]})
    assert during.hazard > 0
    (ensemble,) = mpifvd.measure(paths[0])
    share = np.mean(ensemble.decay_time <= 60)
    assert ensemble.decayed_by(60.5) == pytest.approx((share, math.sqrt(share * (1 - share) / 100)))
    assert ensemble.decayed_by(401).value == 1  # All have decayed.


@pytest.mark.slow
def test_a_study_that_removes_the_barrier_grows_on_ranks_pools_and_is_reported(tmp_path):
    settings = STUDY | {"protocol.lambda": [2.5, 0.5], "physics.detuning": [0, 0.2]}
    settings |= {f"output.{key}": True for key in ("spectra", "mean_phase", "bubbles")}
    settings |= {"output.snapshots": 1}
    whole, grown, other = (tmp_path / f"{name}.h5" for name in ("whole", "grown", "other"))
    mpifvd.run(settings | {"output.file": whole})
    mpifvd.run(settings | {"output.file": grown, "evolution.duration": 11})
    cli(write_parameters(tmp_path / "grown.toml", settings), "--output", grown, ranks=2)
    assert_identical(grown, whole)
    with pytest.raises(mpifvd.InputError, match=r"protocol\.time"):
        mpifvd.run(settings | {"output.file": whole, "protocol.time": [0, 21]})
    mpifvd.run(settings | {"output.file": other, "ensemble.seed": 1})
    assert [rate.decayed for rate in mpifvd.analyse([whole, other])] == [24, 24]
    cli("report", whole, "--output", tmp_path / "report")
    assert (tmp_path / "report/figures/protocols.png").exists()


@pytest.mark.slow
def test_a_rare_estimate_of_a_likely_decay_sees_the_barrier_removed(tmp_path):
    settings = STUDY | {"protocol.lambda": [2.5, 0.0], "evolution.duration": 80, "rare.repeats": 2}
    mpifvd.run(settings | {"ensemble.trajectories": 20, "output.file": tmp_path / "rare.h5"})
    (rate,) = mpifvd.analyse(tmp_path / "rare.h5")
    assert rate.probability > 0.9


@pytest.mark.slow
def test_the_potassium_box_has_its_imbalance_and_bogoliubovs_dispersion():
    settings = {"ensemble.trajectories": 3, "evolution.duration": "50 ms"}
    simulation = mpifvd.Simulation(dispersion.PARAMETERS, settings)
    _, omega, _, branches = dispersion.measure(simulation)
    first, second = simulation.atom_numbers
    assert (first - second) / (first + second) == pytest.approx(0.53, abs=0.01)
    assert omega == pytest.approx(branches[:, 1], rel=0.04)
    assert (omega > 1.3 * branches[:, 0]).all()


@pytest.mark.slow
def test_converge_follows_the_protocol_in_every_refinement_and_in_both_models():
    settings = RING | {"protocol.time": [0, 3], "protocol.lambda": [1.4, 0], "physics.omega": 200}
    settings |= {"physics.epsilon": 0.04, "lattice.sites": 64, "evolution.duration": 40}
    found = mpifvd.converge(settings | {"initial.nbar": 1000}, minutes=0.05)
    # With the barrier left in place, so dense a gas would never decay.
    assert found.pointwise.step.decay_time < 40
    assert found.verdict == "converged"
    assert not found.pointwise.averaging_fails


def ensemble_of(settings):
    (ensemble,) = cases_of(mpifvd.load_parameters(settings))
    return ensemble


@pytest.mark.parametrize(
    ("time", "values", "end"),
    [
        ([0, 2, 300], [1.5, 1.3, 1.3], 2),
        ([0, 2, 9, 300], [1.5, 3.3, 1.1 + 2.2, 3.3], 2),
        ([0, 5, 5, 9], [1.5, 1.5, 1.3, 1.3], 5),
        ([0, 2, 4, 6], [1.3, 1.3, 1.4, 1.3], 6),
        ([7, 9], [1.3, 1.3], 7),
        ([7, 9], [1.5, 1.5], 0),
        ([0, 9], [1.3, 1.3], 0),
    ],
)
def test_a_protocol_ends_at_its_last_change(time, values, end):
    settings = {"physics.lambda": 1.5, "protocol.time": time, "protocol.lambda": values}
    assert ensemble_of(settings).protocol.end == end
    if not end:
        assert mpifvd.load_parameters(settings | {"output.charges": True}).output.charges


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.lists(st.integers(-3, 3), min_size=12, max_size=12))
def test_knots_with_rounding_errors_are_the_knots_that_were_meant(errors):
    meant = np.array([[0, 1.1, 3.3, 3.3, 3.3, 5], [0.01, 0.02, 0, 0, 0.03, 0.01]])
    computed = meant + 4e-16 * np.reshape(errors, (2, 6))
    typed, scripted = (
        mpifvd.load_parameters({"protocol.time": time, "protocol.epsilon": epsilon})
        for time, epsilon in (meant, computed)
    )
    (ensemble,) = cases_of(scripted)
    lines = Lines(ensemble.protocol)
    assert lines.knots == pytest.approx([0, 1.1, 3.3, 5])
    assert lines.area(5.0, lines.line_at(5.0)) == pytest.approx(0.0165 + 0.022 + 0.034)
    assert min(ensemble.protocol.epsilon) >= 0
    assert conflicting_settings(typed, scripted) == []
    assert spelt_out(scripted.protocol.time) == "0 1.1 3.3 3.3 3.3 5"


def test_long_lists_are_summarised_and_still_told_apart(tmp_path):
    time, paths = np.linspace(0, 5, 101), [tmp_path / "a.h5", tmp_path / "b.h5"]
    first = SMALL | {"evolution.duration": 6, "ensemble.trajectories": 2, "protocol.time": time}
    first |= {"protocol.lambda": 1.5 - time / 50, "initial.nbar": 8}
    second = first | {"protocol.lambda": first["protocol.lambda"] + 1e-9 * (time == 2.5)}
    for path, study in zip(paths, (first, second), strict=True):
        mpifvd.run(study, output=path, mpi=False)
    one, other = (rate.settings["protocol_lambda"] for rate in mpifvd.analyse(paths))
    assert one != other
    assert re.fullmatch(r"1\.5 \.\.\. 1\.4 \(101 values \w{12}\)", one)
    with pytest.raises(mpifvd.InputError, match=r"entry 51 has gone from 1\.45 to") as refusal:
        mpifvd.run(second, output=paths[0], mpi=False)
    assert len(str(refusal.value)) < 600
    scans = (mpifvd.load_parameters({"initial.nbar": range(low, 90)}) for low in (10, 11))
    (conflict,) = conflicting_settings(*scans)
    assert re.fullmatch(r"initial\.nbar: 10 \.\.\. 89 .{60,90}; 10\.0 is missing", conflict)


POTASSIUM = {"physics.g11": 0.1737, "physics.g12": -0.2969, "physics.g22": 1.2325}


@pytest.mark.parametrize(
    ("time", "key", "values", "mixture", "lost"),
    [
        ([0], "epsilon", [0], {}, True),
        ([0, 20], "lambda", [2, 0.9], {}, True),
        ([50], "detuning", [0.5], {}, True),
        ([0, 0, 10, 10], "detuning", [0, 0.5, 0.5, 0], {}, True),
        ([0, 300, 300], "lambda", [0.5, 0.5, 2], {}, True),
        ([0, 20], "detuning", [0, 1.0588], POTASSIUM, True),
        ([0, 2000], "detuning", [0, 1.0588], POTASSIUM, False),
        ([0, 1e9], "detuning", [0, 0.5], {}, False),
        ([50], "detuning", [0.05], {}, False),
        ([0], "lambda", [1.05], {}, False),
        ([0, 5, 10], "lambda", [2, 0.5, 2], {}, False),
        ([0, 40], "epsilon", [2.5e-3, 1e-4], {}, False),
    ],
)
def test_a_caution_names_a_protocol_that_loses_the_false_vacuum(time, key, values, mixture, lost):
    knots = {"protocol.time": time, f"protocol.{key}": values, "physics.lambda": 2}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        simulation = mpifvd.Simulation(RING | mixture | knots | {"initial.nbar": 1e4})
    assert any("the protocol removes" in str(one.message) for one in said) == lost
    if key == "detuning" and time[-1] < 100:  # The full field, nearly without noise, agrees.
        simulation.draw()
        trace = [(simulation.advance(2), simulation.mean_cos_phase)[1] for _ in range(100)]
        assert (max(trace) > 0) == lost


def test_the_status_of_a_winding_phase_names_the_protocol(tmp_path):
    settings = SMALL | {"protocol.time": 1, "protocol.detuning": 0.5, "evolution.duration": 20}
    with pytest.warns(mpifvd.StudyWarning, match="the protocol removes"):
        rate = mpifvd.run(settings, output=tmp_path / "wound.h5", mpi=False).rates[0]
    assert "the protocol removes the false vacuum" in rate.status
