"""Studies in a thermal bath, from their settings to their rates."""

import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import cli, write_parameters

import mpifvd
from mpifvd.convergence.verdict import Draw, EnsembleDraws
from mpifvd.physics.initial import RingSampler
from mpifvd.report.figures import bath, thermal
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task
from mpifvd.study.prepare import prepare

BATH = {
    "lattice.length": 100.0,
    "lattice.sites": 64,
    "initial.nbar": 100,
    "initial.temperature": 2.0,
    "initial.cutoff": 0.6,
    "bath.damping": 0.03,
    "evolution.dt": 0.25,
    "evolution.duration": 200,
    "ensemble.trajectories": 6,
}
TRAP = {
    "trap.shape": "box",
    "lattice.length": 40.0,
    "lattice.sites": 96,
    "initial.cutoff": 3.5,
    "initial.temperature": 0.3,
    "evolution.dt": 1 / 32,
    "evolution.duration": 10,
}
PLANE = {"lattice.length": [30, 40], "lattice.sites": [12, 16], "evolution.duration": 20}
RARE = {"rare.repeats": 2, "analysis.threshold": -0.5, "ensemble.trajectories": 20}
BOX = {"lattice.length": [30, 20, 20], "lattice.sites": [12, 8, 8], "evolution.duration": 20}


def traces(path, ensemble=0):
    with h5py.File(path) as file:
        return file[f"ensembles/{ensemble:03}/cos_phase"][...]


def test_the_default_state_is_classical_only_in_a_bath():
    for damping, state in ((0, "vacuum"), (0.03, "classical"), ([0, 0.03], "classical")):
        assert mpifvd.load_parameters(BATH, {"bath.damping": damping}).initial.state == (state,)
    assert mpifvd.load_parameters(BATH, {"initial.state": "vacuum"}).initial.state == ("vacuum",)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"evolution.model": "stroboscopic"}, "evolution.model"),
        ({"evolution.scheme": "yoshida4"}, "evolution.scheme.*backward"),
        ({"evolution.scheme": "gradient"}, "evolution.scheme.*without damping"),
        ({"initial.cutoff": 1.1}, "initial.cutoff.*alias.*sites to 68"),
        (PLANE | {"lattice.sites": [12, 10]}, "initial.cutoff.*alias.*12 by 12"),
        (TRAP | {"initial.cutoff": 0.6}, "initial.cutoff.*too low"),
        ({"initial.temperature": 0}, "initial.temperature"),
        ({"bath.damping": -0.1}, "bath.damping"),
        ({"bath.damping": 5}, "evolution.dt.*bath.damping"),
        (TRAP | {"trap.wall_height": 60}, "evolution.dt.*in a bath.*Use 0.015625"),
        ({"output.charges": True}, "output.charges"),
        (RARE, r"bath.damping.*\[rare\]"),
    ],
)
def test_what_cannot_work_in_a_bath_is_refused_by_name(changes, name):
    with pytest.raises(mpifvd.InputError, match=name):
        prepare(BATH, changes)


def test_the_default_step_allows_for_strong_damping_and_weak_damping_is_warned_of():
    settings = {key: value for key, value in BATH.items() if key != "evolution.dt"}
    assert mpifvd.Simulation(settings, {"bath.damping": 10}).parameters.evolution.dt == 1 / 32
    with pytest.warns(mpifvd.StudyWarning, match="too weak"):
        mpifvd.Simulation(settings, {"bath.damping": 1e-4})


@pytest.mark.parametrize("changes", [{}, TRAP, PLANE, BOX], ids=["ring", "trap", "plane", "box"])
def test_a_simulation_takes_the_steps_of_a_run_and_a_paused_job_goes_on(changes):
    settings = BATH | changes | {"evolution.stop_above": False}
    mpifvd.run(settings, output="r.h5")
    stored = traces("r.h5")
    simulation = mpifvd.Simulation(settings)
    simulation.draw(3)
    for share in (0.13, 0.87):
        simulation.advance(share * settings["evolution.duration"])
    assert np.array_equal(simulation.trace, stored[3])

    jobs = Jobs(prepare(settings).plan)
    job = jobs.start(Task(0, 3))
    job.advance(13)
    saved = job.save()
    jobs.start(Task(0, 4)).advance(5)
    job = jobs.start(Task(0, 3), saved)
    job.advance(10**6)
    assert np.array_equal(job.take_pieces()[-1].values, stored[3])


def test_the_noise_depends_on_the_seed_the_ensemble_and_the_index():
    def evolved(index=0, **changes):
        simulation = mpifvd.Simulation(
            BATH, {k.replace("_", ".", 1): v for k, v in changes.items()}
        )
        simulation.load(np.outer([1, -1], np.ones(64)), index)
        simulation.advance(5)
        return np.fft.fft(simulation.field)[:, 1:10].view(simulation.field.real.dtype).ravel()

    def alike(first, second):
        return np.corrcoef(first, second)[0, 1] > 0.9

    assert np.array_equal(evolved(), evolved())
    for other in (evolved(1), evolved(ensemble_seed=1), evolved(bath_damping=0.031)):
        assert not alike(evolved(), other)
    assert alike(*(evolved(ensemble_shared_noise=True, bath_damping=g) for g in (0.03, 0.031)))


@pytest.mark.ranks
def test_a_scan_has_the_same_bits_on_any_ranks_and_as_it_grows():
    """Its ensembles have one Hamiltonian and different baths, so they must not share a stepper."""
    scan = {"bath.damping": [0, 0.03], "initial.temperature": [1.5, 2.0]}
    cli(write_parameters(Path("scan.toml"), BATH | scan), ranks=3)
    mpifvd.run(BATH, {"ensemble.trajectories": 2}, output="grown.h5")
    mpifvd.run(BATH, output="grown.h5")
    assert np.array_equal(traces("scan.h5", 3), traces("grown.h5"), equal_nan=True)
    mpifvd.run(BATH, {"bath.damping": 0, "initial.state": "classical"}, output="none.h5")
    assert np.array_equal(traces("scan.h5", 1), traces("none.h5"), equal_nan=True)
    assert [rate.settings["damping"] for rate in mpifvd.analyse("scan.h5")] == [0, 0, 0.03, 0.03]


def test_given_fields_are_projected_and_feel_the_baths_temperature_and_seed():
    fields = np.outer([1, -1], np.ones(64)) + 0.01 * np.exp(2j * np.pi * 12 * np.arange(64) / 64)
    np.save("start.npy", np.array([fields] * 6, complex))
    settings = BATH | {"initial.file": "start.npy", "ensemble.seed": 5}
    mpifvd.run(settings, output="r.h5")
    (rate,) = mpifvd.analyse("r.h5")
    assert (rate.state, rate.temperature) == ("file", 2.0)
    assert len(set(traces("r.h5")[:, 5])) == 6
    assert np.abs(np.abs(mpifvd.Simulation(settings).draw()) - 1).max() < 1e-6


@pytest.mark.parametrize("changes", [{"physics.g22": 1.2}, TRAP], ids=["mixture", "trap"])
def test_the_classical_state_is_the_baths_own_at_low_temperature(changes):
    """The relative phase's power in the longest waves, k = 0 among them, does not move."""
    settings = BATH | changes | {"initial.temperature": 0.01, "bath.damping": 0.2}
    simulation = mpifvd.Simulation(settings)
    powers = []
    for index in range(400):
        simulation.draw(index)
        for wait in (0, 40):
            simulation.advance(wait)
            first, second = simulation.field
            powers.append(np.abs(np.fft.fft((first.conj() * second).imag)[:4]) ** 2)
    before, after = np.mean(powers[0::2], axis=0), np.mean(powers[1::2], axis=0)
    assert np.all(np.abs(after / before - 1) < 4 * math.sqrt(2 / 400) * np.sqrt([2, 1, 1, 1]))


def test_a_hot_classical_state_has_no_burst_of_decays_though_its_phase_wanders():
    """The same noise, added to the background and not as a phase, sets off most trajectories."""
    settings = BATH | {"lattice.length": 500, "lattice.sites": 192, "initial.temperature": 0.9}
    simulation = mpifvd.Simulation(settings)
    linear = RingSampler(simulation.case)
    decayed = np.zeros(2)
    for index in range(40):
        fields = (simulation.draw(index), linear.draw(simulation.setup.noise(index)))
        for kind, field in enumerate(fields):
            simulation.load(field, index)
            simulation.advance(100)
            decayed[kind] += simulation.trace.max() > -0.5
    assert decayed[0] < 8 < 20 < decayed[1]  # The steady rate gives fewer than 3.


def test_the_dry_run_times_a_bath_and_follows_its_own_noise():
    found = mpifvd.estimate(BATH, {"bath.damping": [0, 0.03]})
    mpifvd.run(BATH, output="r.h5")
    lives = np.isfinite(traces("r.h5")).sum(axis=1) - 1
    assert found.ensembles[1].lifetime == pytest.approx(lives.mean())


def test_the_report_sets_the_hazard_beside_the_theorys_rate_across_files():
    scan = {"initial.temperature": [1.5, 2.0], "bath.damping": [0.03, 0.1]}
    settings = BATH | {"ensemble.trajectories": 30, "analysis.threshold": -0.5}
    mpifvd.run(settings, scan, output="a.h5")
    mpifvd.run(settings, {"lattice.length": 200, "lattice.sites": 128}, output="b.h5")
    found = mpifvd.measure(["a.h5", "b.h5"])
    (drawn,) = bath.figures(found)
    assert len(drawn.figure.axes) == 4
    (theory,) = mpifvd.theory(BATH, {"lattice.length": 200})
    shown = float(drawn.table["over the theory's"][-1].split()[0])
    assert shown == pytest.approx(
        found[-1].rate.hazard / np.exp(theory.ln_gamma_classical), rel=0.03
    )
    assert list(thermal.figures(found[:4])) == []  # Its theory is that of the quantum state.


def test_the_theorys_lines_against_nbar_allow_for_the_filling():
    settings = BATH | {"initial.nbar": [90, 100], "initial.filling": 0.95}
    mpifvd.run(settings, {"ensemble.trajectories": 12, "analysis.threshold": -0.5}, output="a.h5")
    expected = [row.ln_gamma_classical for row in mpifvd.theory(settings)]
    line = mpifvd.plot("a.h5", "bath").axes[0].lines[-1]
    assert line.get_xdata()[[0, -1]] == pytest.approx([90, 100])
    assert np.log(line.get_ydata()[[0, -1]] * BATH["lattice.length"]) == pytest.approx(expected)


def test_a_scan_of_density_in_a_bath_is_drawn_with_the_hazard_that_it_quotes():
    scan = {"initial.nbar": [90, 100], "physics.lambda": [1.28, 1.3], "analysis.threshold": -0.5}
    rates = mpifvd.run(BATH, scan | {"ensemble.trajectories": 30}, output="a.h5").rates
    assert any(rate.gamma for rate in rates)
    with pytest.raises(mpifvd.InputError, match="Choose from bath, "):
        mpifvd.plot("a.h5", "rates")
    for name, volume in ("bath", BATH["lattice.length"]), ("scan-lambda", 1):
        series = mpifvd.plot("a.h5", name).axes[0].containers
        drawn = sorted(y * volume for points in series for y in points[0].get_ydata())
        assert drawn == pytest.approx(sorted(rate.hazard for rate in rates))


def paired(count, shared, own, refined, seed=0):
    """Pairs that meet three kinds of event, at these rates: one that decays both, or one alone."""
    both, *alone = np.random.default_rng(seed).exponential(size=(3, count))
    times = np.minimum(both / shared, np.divide(alone, [[own], [refined]]))
    draws = [Draw(0, *pair, 0.0, None) for pair in np.where(times < 2, times, math.inf).T]
    return EnsembleDraws({}, draws, in_bath=True, duration=2.0)


def test_a_baths_verdict_rests_on_the_ratio_of_the_rates():
    assert paired(400, 1, 0.02, 0.02).verdict == "converged"
    assert paired(400, 1, 0.3, 1e-9).verdict == "not converged"  # Most pairs agree all the same.
    assert paired(400, 0.02, 1e-9, 1e-9).verdict == "inconclusive"
    assert paired(400, 1e-9, 1e-9, 1e-9).verdict == "inconclusive"
    shifts, errors = np.transpose([paired(200, 0.7, 0.2, 0.1, n).rate_shift for n in range(300)])
    assert shifts.mean() == pytest.approx(math.log(0.9 / 0.8), abs=0.01)
    assert errors.mean() == pytest.approx(shifts.std(), rel=0.15)


@pytest.mark.slow
def test_converge_follows_the_studys_own_noise_on_a_finer_step():
    settings = BATH | {"ensemble.trajectories": 100, "analysis.threshold": -0.5}
    found = mpifvd.converge(settings)
    assert found.converged
    assert found.pointwise.model is found.pointwise.atom_number_drift is None
    mpifvd.run(settings, output="r.h5")
    for draw, trace in zip(found.ensembles[0].draws, traces("r.h5"), strict=True):
        if math.isfinite(draw.decay_time) and trace[0] < -0.5:
            assert math.ceil(draw.decay_time) == np.argmax(trace > -0.5)
    printed = cli("converge", write_parameters(Path("p.toml"), BATH), "--output", "figures").stdout
    assert "rate shift" in printed
    assert "ensemble.trajectories" in printed
    assert "verdict: inconclusive" in printed


@pytest.mark.slow
@pytest.mark.parametrize(("heat", "rate", "error"), [(0.9, 7.2e-4, 0.4e-4), (1.2, 4.7e-3, 0.3e-3)])
def test_the_steady_rate_is_that_of_an_independent_prototype(heat, rate, error):
    settings = BATH | {"lattice.length": 500, "lattice.sites": 192, "initial.temperature": heat}
    settings |= {"ensemble.trajectories": 1000, "evolution.duration": 2000}
    settings |= {"analysis.threshold": -0.5, "analysis.time_window": [300, 2000]}
    mpifvd.run(settings, output="r.h5")
    (found,) = mpifvd.analyse("r.h5")
    assert found.hazard_error < 0.08 * found.hazard
    assert abs(found.hazard - rate) < 3 * math.hypot(found.hazard_error, error)
