"""`mpifvd.Simulation`, as a notebook uses it."""

import copy
import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import datasets, execute

import mpifvd

RING = {"lattice.length": 32, "lattice.sites": 64, "initial.nbar": 6, "evolution.duration": 4}
KINDS = {
    "fast": {},
    "long step": {"evolution.scheme": "gradient"},
    "driven": {"evolution.model": "driven"},
    "stroboscopic": {"evolution.model": "stroboscopic"},
    "trap": {"trap.shape": "box", "trap.size": 20},
    "plane": {"lattice.length": [12, 8], "lattice.sites": [24, 16]},
}

pytestmark = pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")


@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_trajectory_of_a_run_bit_for_bit(kind):
    kept = {"ensemble.trajectories": 4, "output.snapshots": 4, "output.snapshot_interval": 1}
    stored = datasets(mpifvd.run(RING | KINDS[kind] | kept, mpi=False).path)
    fields, times = stored["ensembles/000/snapshots/psi"][3], stored["time"]
    simulation = mpifvd.Simulation(RING, KINDS[kind])
    assert np.array_equal(simulation.draw(3), fields[0])
    simulation.advance(times[-1])
    assert simulation.time == times[-1]
    assert np.array_equal(simulation.field, fields[-1])
    assert np.array_equal(simulation.trace, stored["ensembles/000/cos_phase"][3])
    assert simulation.mean_cos_phase == pytest.approx(simulation.trace[-1], abs=1e-5)


@settings(max_examples=15)
@given(st.lists(st.floats(0, 1), max_size=6))
def test_how_the_time_is_divided_and_putting_the_field_back_change_nothing(times):
    whole, parts = mpifvd.Simulation(RING), mpifvd.Simulation(RING)
    whole.draw(1), parts.draw(1)
    for time in [*times, 7 - sum(times)]:
        parts.advance(time)
        parts.field = parts.field
    whole.advance(7)
    assert parts.time == whole.time == 7
    assert np.array_equal(parts.field, whole.field)


RAMP = {"protocol.time": [0, 2], "protocol.lambda": [1.5, 1.2], "protocol.epsilon": [0.02, 0.005]}
BATH = {"bath.damping": 0.05, "initial.temperature": 0.3, "initial.cutoff": 2}
HISTORIES = KINDS | {
    "ramp": RAMP,
    "long step on a ramp": RAMP | KINDS["long step"],
    "driven on a ramp": RAMP | KINDS["driven"],
    "bath on a ramp": RAMP | BATH,
    "fused bath": BATH | {"evolution.engine": "fused"},
}


@pytest.mark.parametrize("kind", HISTORIES)
def test_an_assigned_field_keeps_the_clock_the_protocol_and_the_noise(kind):
    plain, changed = (mpifvd.Simulation(RING, HISTORIES[kind]) for _ in range(2))
    plain.draw(2), changed.draw(2)
    for _ in range(12):
        plain.advance(0.3), changed.advance(0.3)
        psi = changed.field
        changed.field = psi[::-1] / 2
        assert np.abs(changed.field - psi[::-1] / 2).max() < 1e-5
        changed.field = psi
    assert changed.time == plain.time
    assert np.abs(changed.field - plain.field).max() < 1e-4
    assert changed.trace == pytest.approx(plain.trace, abs=1e-5)


@pytest.mark.parametrize("kind", ["fast", "long step", "driven", "trap"])
def test_an_assigned_field_evolves_as_a_loaded_one_if_nothing_depends_on_the_time(kind):
    loaded, assigned = (mpifvd.Simulation(RING, KINDS[kind]) for _ in range(2))
    psi = loaded.draw(1)
    psi *= 0.9
    loaded.load(psi)
    assigned.draw(0)
    assigned.advance(2)
    assigned.field, time = psi, assigned.time
    loaded.advance(time), assigned.advance(time)
    assert np.array_equal(assigned.field, loaded.field)
    assert np.array_equal(assigned.trace[2:], loaded.trace)


def test_writing_into_the_field_is_an_error():
    simulation = mpifvd.Simulation(RING)
    simulation.field = np.ones((2, 64))
    with pytest.raises(ValueError, match="read-only"):
        simulation.field[0] *= -1
    assert (simulation.time, simulation.mean_cos_phase) == (0, 1)


@pytest.mark.parametrize(
    "branch", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
@pytest.mark.parametrize("kind", ["fast", "trap", "bath on a ramp", "fused bath", "file"])
def test_a_copy_is_a_branch_that_goes_on_bit_for_bit(kind, branch):
    with h5py.File("start.h5", "w") as file:
        file["psi"] = [mpifvd.Simulation(RING).draw(index) for index in (5, 6)]
    original = mpifvd.Simulation(RING, HISTORIES.get(kind, {"initial.file": "start.h5"}))
    assert np.array_equal(branch(original).draw(1), original.draw(1))
    for time in (0, 1, 0.31):
        original.advance(time)
        twin, field, trace = branch(original), original.field, original.trace
        assert np.array_equal(twin.field, field)
        twin.advance(1)
        future = twin.time, twin.field.tobytes(), twin.trace.tobytes()
        twin.draw(0)
        assert np.array_equal(original.field, field)
        assert np.array_equal(original.trace, trace)
        original.advance(1)
        assert (original.time, original.field.tobytes(), original.trace.tobytes()) == future


def test_times_shorter_than_a_step_add_up():
    simulation = mpifvd.Simulation(RING)
    simulation.draw()
    for _ in range(1000):
        simulation.advance(1e-3)
    assert simulation.time == 1


def test_a_plane_wave_has_its_energy_and_atom_numbers_and_keeps_them():
    simulation = mpifvd.Simulation(RING, {"evolution.precision": "double"})
    ((x,), k) = simulation.positions, 2 * np.pi / 32
    assert x == pytest.approx(np.arange(-16, 16, 0.5))
    simulation.load([np.ones(64), -np.ones(64)])
    at_rest = simulation.energy
    simulation.load(np.outer([1, -1], np.exp(1j * k * x)))
    for _ in range(2):
        assert simulation.atom_numbers == pytest.approx([6 * 32, 6 * 32])
        assert simulation.energy - at_rest == pytest.approx(2 * 6 * 32 * k**2 / 2)
        assert simulation.mean_cos_phase == pytest.approx(-1)
        simulation.advance(5)


@pytest.mark.parametrize("kind", ["fast", "trap", "plane"])
def test_the_energy_is_what_the_evolution_conserves(kind):
    fine = {
        "evolution.precision": "double",
        "evolution.scheme": "yoshida4",
        "evolution.dt": 1 / 128,
    }
    simulation = mpifvd.Simulation(RING | KINDS[kind] | fine)
    start, before = simulation.draw(0), simulation.energy
    simulation.advance(3)
    assert abs(simulation.field - start).max() > 0.5
    assert simulation.energy == pytest.approx(before, rel=1e-6)


def test_it_draws_the_fields_of_a_file():
    fields = np.array([mpifvd.Simulation(RING).draw(index) for index in (5, 6)])
    np.save("start.npy", fields)
    simulation = mpifvd.Simulation(RING, {"initial.file": "start.npy"})
    assert np.array_equal(simulation.draw(1), fields[1])
    with pytest.raises(mpifvd.InputError, match="past the 2 fields"):
        simulation.draw(2)


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda s: s.advance(1), r"Call draw\(\) or load\(\)"),
        (lambda s: s.field, r"Call draw\(\) or load\(\)"),
        (lambda s: s.draw(-1), "whole number"),
        (lambda s: s.draw(1.5), "whole number"),
        (lambda s: s.load(np.ones((64, 2))), r"shape \(2, 64\)"),
        (lambda s: s.load([[1, 2], [3]]), r"shape \(2, 64\)"),
        (lambda s: s.load(np.full((2, 64), np.nan)), "NaN"),
        (lambda s: s.load(np.ma.masked_equal(np.eye(2, 64), 1)), "masked"),
        (lambda s: setattr(s, "field", np.ones(64)), r"shape \(2, 64\)"),
        (lambda s: setattr(s, "field", np.full((2, 64), np.inf)), "infinity"),
        (lambda s: s.advance(-1), "from 0"),
        (lambda s: s.advance(np.nan), "from 0"),
        (lambda _: mpifvd.Simulation(RING, {"initial.nbar": [4, 8]}), "scan nbar"),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(mpifvd.InputError, match=message):
        misuse(mpifvd.Simulation(RING))


def test_a_field_that_goes_bad_is_an_error_and_the_next_one_runs():
    simulation = mpifvd.Simulation(RING)
    simulation.load(np.full((2, 64), 1e30))
    with pytest.raises(FloatingPointError, match="NaN"):
        simulation.advance(3)
    simulation.draw(0)
    simulation.advance(3)
    assert np.isfinite(simulation.trace).all()


def test_it_needs_no_mpi_and_writes_no_file():
    script = f"import sys, mpifvd; s = mpifvd.Simulation({RING}); s.draw(); s.advance(1)"
    execute([sys.executable, "-c", f"{script}; assert 'mpi4py' not in sys.modules"], check=True)
    assert not list(Path().iterdir())
