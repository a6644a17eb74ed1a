from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import integrate
from support import SMALL, cli, draw, driven, evolve, write_parameters

import mpifvd
from mpifvd.parameters.expansion import schedule_of, stepping_of
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.lattice import positions
from mpifvd.physics.observables import cos_phase
from mpifvd.solver.stepper import Stepper
from mpifvd.solver.substeps import substeps_of

SYSTEM, TINY = System(), Lattice((16.0,), (16,))
MIXTURE = System(g11=1.3, g22=0.8, g12=0.2)
STROBOSCOPIC = {"evolution.model": "stroboscopic"}


def at_frequency(system, periods_per_unit):
    return replace(system, omega=2 * np.pi * periods_per_unit)


def slow(model):
    return Stepping(model, "blanes-moan6", "double", 1 / 16)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "power"), [("averaged", 1), ("stroboscopic", 2)])
def test_the_distance_from_the_driven_equation_falls_as_a_power_of_the_frequency(model, power):
    psi, errors = draw(TINY, nbar=2, cutoff=1.5), []
    for periods in (40, 80):
        system = at_frequency(System(epsilon=0.1, lambda_=2.0), periods)
        exact = integrate(psi, 16.0, 1.0, "driven", 0.1, 2.0, system.omega)
        errors.append(np.abs(evolve(psi, TINY, system, slow(model), 16) - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(power, abs=0.3)


@pytest.mark.parametrize("system", [SYSTEM, MIXTURE], ids=["ideal", "mixture"])
@pytest.mark.parametrize("wall", [0.0, 1.0])
def test_it_follows_the_driven_model_and_needs_its_impulses_to_do_so(system, wall, monkeypatch):
    psi, system = draw(TINY, nbar=5, cutoff=1.5), at_frequency(system, 100)
    trap = {"potential": wall * np.cos(np.pi * positions(TINY)[0] / 8) if wall else None}
    exact = evolve(psi, TINY, system, driven(system, "blanes-moan6", 7), 2000, **trap)

    def error(model):
        return np.abs(evolve(psi, TINY, system, slow(model), 320, **trap) - exact).max()

    whole = error("stroboscopic")
    assert whole < error("averaged") / system.omega
    monkeypatch.setattr(
        "mpifvd.solver.program.substeps_of",
        lambda *arguments: replace(substeps_of(*arguments), cycles_per_impulse=0),
    )
    assert error("stroboscopic") > 5 * whole


@pytest.mark.parametrize(
    ("scheme", "steps", "bound"), [("gradient-processed", 18, 1e-4), ("blanes-moan4", 36, 1e-7)]
)
def test_it_reaches_the_accuracy_that_the_manual_gives_it(scheme, steps, bound):
    ring = Lattice((62.5,), (192,))
    psi = draw(ring, nbar=30)
    exact = evolve(psi, ring, SYSTEM, driven(SYSTEM, "blanes-moan6", 5), 2160)
    stepping = Stepping("stroboscopic", scheme, "double", 108 * SYSTEM.period / steps)
    found = evolve(psi, ring, SYSTEM, stepping, 20 * steps)
    assert np.abs(cos_phase(found) - cos_phase(exact)).max() < bound


@pytest.mark.parametrize("scheme", ["strang", "gradient-processed"])
def test_before_any_step_the_closing_gives_back_the_field_that_was_loaded(scheme):
    psi = draw(TINY, nbar=2, cutoff=1.5)
    stepper = Stepper(TINY, MIXTURE, Stepping("stroboscopic", scheme, "double", 1e-9))
    stepper.load(psi)
    assert np.array_equal(stepper.field, psi)
    assert np.abs(stepper.advance(1) - psi).max() < 1e-8


@pytest.mark.parametrize("strength", [0.0, 1e-200])
def test_without_a_drive_it_is_the_averaged_model(strength):
    psi, system = draw(TINY, nbar=2, cutoff=1.5), System(lambda_=strength)
    first, second = (evolve(psi, TINY, system, slow(m), 9) for m in ("averaged", "stroboscopic"))
    assert first.tobytes() == second.tobytes()


@pytest.mark.parametrize("interval", [0.001, 0.3, 1.0, 2.5])
def test_it_is_sampled_when_the_driven_model_is(interval):
    ours, theirs = (
        mpifvd.load_parameters({"evolution.model": model, "evolution.sample_interval": interval})
        for model in ("stroboscopic", "driven")
    )
    schedule, stepping = schedule_of(ours), stepping_of(ours)
    assert schedule.sample_interval == pytest.approx(schedule_of(theirs).sample_interval, rel=1e-15)
    assert schedule.cycles_per_sample * stepping.dt == pytest.approx(schedule.sample_interval)
    assert stepping.dt <= ours.evolution.dt


def test_a_run_stores_the_driven_models_traces_and_fields():
    study = SMALL | {"initial.nbar": 30, "ensemble.trajectories": 2, "evolution.duration": 4}
    study |= {"output.snapshots": 1, "output.snapshot_interval": 2}
    resolved = {"evolution.model": "driven", "evolution.scheme": "blanes-moan4"}
    mpifvd.run(study | resolved, output="driven.h5", mpi=False)
    done = cli(write_parameters(Path("ours.toml"), study | STROBOSCOPIC | {"evolution.dt": 0.03}))
    assert "divide" not in done.stderr
    with h5py.File("ours.h5") as ours, h5py.File("driven.h5") as theirs:
        for name in ("cos_phase", "snapshots/time", "snapshots/psi"):
            found, expected = (file["ensembles/000"][name][...] for file in (ours, theirs))
            assert found == pytest.approx(expected, abs=1e-7)


def test_a_drive_too_slow_to_average_over_is_refused():
    with pytest.raises(mpifvd.InputError, match="too slow to average over"):
        mpifvd.run(SMALL | STROBOSCOPIC | {"physics.omega": 10}, output="r.h5", mpi=False)


def test_converge_compares_it_with_the_driven_model():
    study = SMALL | {"initial.nbar": 30, "ensemble.trajectories": 1, "evolution.duration": 3}
    model = mpifvd.converge(study | STROBOSCOPIC).pointwise.model
    averaged = mpifvd.converge(study).pointwise.model
    assert model.description == "stroboscopic against driven"
    assert 0 < model.before_decay < averaged.before_decay / 100
