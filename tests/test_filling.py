"""A gas with f times the atoms has f times the gn, and so other code units of its own."""

import math
import warnings

import numpy as np
import pytest

import mpifvd
from mpifvd.study.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
APPARATUS = {
    "laboratory.atom": "K-39",
    "laboratory.scattering_lengths": ["100 a0", "10 a0", "90 a0"],
    "laboratory.trap_frequency": "5 kHz",
    "laboratory.density": "60 / um",
    "laboratory.rabi_frequency": "60 Hz",
    "laboratory.rabi_modulation": "60 kHz",
    "physics.omega": "300 kHz",
    "physics.detuning": "5 Hz",
    "lattice.length": "20 um",
    "lattice.sites": 128,
    "initial.temperature": "20 nK",
    "initial.cutoff": "6 / um",
    "evolution.precision": "double",
    "evolution.dt": "2 us",
    "evolution.sample_interval": "0.1 ms",
}
FILLED = APPARATUS | {"initial.filling": 0.8}
RESCALED = APPARATUS | {"laboratory.density": "48 / um"}
"""This is the same gas, in the code units of its own density."""
RAMP = {"protocol.time": [0, "1 ms"], "protocol.detuning": ["5 Hz", "20 Hz"]}


@pytest.mark.parametrize(
    "more", [{}, {"bath.damping": 0.05}, RAMP, {"evolution.model": "driven", "evolution.dt": None}]
)
def test_a_ring_moves_as_the_same_gas_in_rescaled_units(more):
    fields = []
    for settings in (FILLED, RESCALED, APPARATUS):
        simulation = mpifvd.Simulation(settings | more | {"ensemble.shared_noise": True})
        simulation.draw(1)
        simulation.advance(10 * simulation.case.schedule.sample_interval)
        fields.append(simulation.field[0] * simulation.field[1].conj())
    filled, rescaled, nominal = fields
    assert filled == pytest.approx(rescaled, abs=1e-6)
    assert np.abs(filled - nominal).max() > 0.01


def test_the_theory_is_that_of_the_same_gas_in_rescaled_units():
    plain = {"physics.detuning": 0, "bath.damping": 0.05, "initial.cutoff": "2 / um"}
    (filled,), (rescaled,) = (mpifvd.theory(one, plain).records() for one in (FILLED, RESCALED))
    for column in ("barrier_nK", "ln_gamma_classical_per_s", "ln_gamma_tunnelling_per_s"):
        assert filled[column] == pytest.approx(rescaled[column], rel=2e-3)


def test_a_harmonic_cloud_holds_the_atoms_with_thomas_and_fermis_peak():
    trap = {"trap.shape": "harmonic", "trap.radius": 20, "lattice.length": 64, "lattice.sites": 128}
    thin, nominal = prepare(trap | {"initial.filling": [0.7, 1]}).plan.cases
    assert thin.nbar * thin.volume == pytest.approx(0.7 * nominal.nbar * nominal.volume)
    assert thin.nbar / nominal.nbar == pytest.approx(0.7 ** (2 / 3), rel=3e-3)

    # In its own units the trap's radius is R√s / (ξ/√s), where s is the density's factor.
    s = thin.density_factor
    own = {"trap.radius": 20 * s, "lattice.length": 64 * math.sqrt(s)}
    physics = {"epsilon": 2.5e-3 / s, "omega": 680 / s, "lambda": math.sqrt(2 * s)}
    (rescaled,) = prepare(trap | own | {"physics": physics}).plan.cases
    assert thin.cloud.background == pytest.approx(rescaled.cloud.background, abs=1e-6)
    lowest = [np.sort(case.modes.frequency)[:10] for case in (thin, rescaled)]
    assert lowest[0] == pytest.approx(s * lowest[1], rel=1e-5)


def test_a_result_knows_each_clouds_density_and_grows_into_a_scan_of_it():
    box = {"trap.shape": "box", "lattice.length": 32, "lattice.sites": 64}
    box |= {"evolution.duration": 2, "ensemble.trajectories": 2}
    with mpifvd.open_result(mpifvd.run(box, mpi=False).path) as result:
        before = result.ensembles[0]["cos_phase"][...]
    scan = box | {"initial.filling": [1, 0.8]}
    with mpifvd.open_result(mpifvd.run(scan, mpi=False).path) as result:
        assert np.array_equal(result.ensembles[0]["cos_phase"][...], before)
        assert result.ensembles[1].settings["nbar"] == 35
        stored = result.ensembles[1].case
    simulation = mpifvd.Simulation(box | {"initial.filling": 0.8})
    assert (stored.nbar, stored.system) == (simulation.case.nbar, simulation.case.system)
    assert mpifvd.image(simulation.draw(), simulation).sum(1) == pytest.approx(
        simulation.atom_numbers
    )


def test_the_step_guard_knows_that_sound_is_faster_in_a_denser_gas():
    coarse = {
        "lattice.length": 128,
        "lattice.sites": 64,
        "initial.cutoff": 0.7,
        "evolution.dt": 1,
    }
    with warnings.catch_warnings(action="error"):
        prepare(coarse)
    with pytest.warns(mpifvd.StudyWarning, match="the step of 1 can make"):
        prepare(coarse | {"initial.filling": 10})
