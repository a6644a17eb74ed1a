"""Spectra, charges and the mean phase, from the field to the result file, against theory."""

import numpy as np
import pytest
from support import frequency_of

import mpifvd
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.lattice import positions
from mpifvd.physics.observables import SPECTRA, klein_gordon_charges, mean_phase, power_spectra
from mpifvd.solver.stepper import Stepper

RING = Lattice((800.0,), (64,))
K = 2 * np.pi * 3 / 800
MIXTURES = [System(), System(lambda_=2.0, g12=0.4)]


def field(phase, imbalance=0.0):
    first, second = np.sqrt(1 + imbalance + 0 * phase), np.sqrt(1 - imbalance + 0 * phase)
    return np.array([first * np.exp(0.5j * phase), -second * np.exp(-0.5j * phase)])


def study(settings):
    base = {"lattice.length": 62.5, "lattice.sites": 128, "evolution.stop_above": False}
    mpifvd.run({}, base | settings, output="result.h5", mpi=False)
    return mpifvd.measure("result.h5")


def test_a_phase_wave_has_all_its_power_at_its_own_wavenumber():
    power = power_spectra(field(0.3 * np.cos(K * positions(RING)[0])), RING, nbar=20)
    expected = np.zeros((4, 64))
    expected[0, [3, -3]] = 20 / 2 * 800 * 0.3**2 / 4
    expected[3, 0] = 20 / 2 * 800  # the mean density
    assert power == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("system", MIXTURES, ids=["ideal", "mixture"])
def test_a_long_travelling_wave_has_the_klein_gordon_charges_and_keeps_them(system):
    coupling, amplitude, x = 1 - system.g12, 1e-3, positions(RING)[0]
    energy_per_mode = K**2 + 4 * system.epsilon * (coupling * system.lambda_**2 - 1)
    frequency = np.sqrt(coupling * energy_per_mode)
    # The phase winds at −2 gₛ times the imbalance.
    wave = field(amplitude * np.cos(K * x), -amplitude * frequency * np.sin(K * x) / 2 / coupling)
    stepper = Stepper(RING, system, Stepping(precision="double"))
    stepper.load(wave)
    for psi in (wave, stepper.advance(400).copy(), stepper.advance(400)):
        energy, momentum = klein_gordon_charges(psi, RING, system)
        # The limit holds to order ελ², which is 1% at most here.
        assert energy == pytest.approx(400 * amplitude**2 * energy_per_mode, rel=0.03)
        assert momentum == pytest.approx([400 * amplitude**2 * K * energy_per_mode**0.5], rel=0.03)


def test_the_true_vacuum_lies_eight_epsilon_below_the_false_one():
    energy, _ = klein_gordon_charges(np.ones((2, 64), complex), RING, System())
    assert energy == pytest.approx(-8 * 2.5e-3 * 800)


def test_a_uniform_offset_oscillates_at_the_mass():
    stepper = Stepper(RING, System(), Stepping(precision="double"))
    stepper.load(field(np.full(64, 0.01)))
    phases = np.array([mean_phase(stepper.advance(64)) for _ in range(60)])
    assert np.abs(phases).max() == pytest.approx(0.01, rel=0.01)
    assert frequency_of(phases, 2.0) == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(
    "lattice", [{}, {"lattice.length": [16, 12], "lattice.sites": [36, 28]}], ids=["ring", "plane"]
)
def test_stored_spectra_are_the_linear_theorys_at_high_density_and_stay_so(lattice):
    settings = {
        "initial.nbar": 1e6,
        "initial.temperature": [0, 0.5],
        "evolution.duration": 4,
        "evolution.precision": "double",
        "ensemble.trajectories": 100,
        "output.spectra": True,
        "output.spectrum_interval": 4,
        "output.spectrum_bins": 6,
    }
    cold, hot = study(settings | lattice)

    def worst_deviation(ensemble, theory_of):
        averages = [ensemble.spectrum(kind).average for kind in SPECTRA]
        theories = [theory_of.spectrum(kind).theory for kind in SPECTRA]
        pairs = zip(averages, theories, strict=True)
        return np.abs([(found.mean - theory) / found.error for found, theory in pairs]).max()

    assert worst_deviation(cold, cold) < 4.5
    assert worst_deviation(hot, hot) < 4.5
    assert worst_deviation(hot, cold) > 8
    ratio, band = hot.spectrum().initial_over_theory, hot.spectrum().band(0.3, 2)
    assert ratio.value == pytest.approx(1, abs=4 * ratio.error)
    assert band.mean == pytest.approx(1, abs=4 * band.error.max())
    assert max(ratio.error, band.error.max()) < 0.06


def test_violations_fall_as_the_order_of_the_terms_that_cause_them():
    """ΔH is quadratic in the noise, like H − H_fv. ΔP is cubic, and P quadratic."""
    settings = {
        "lattice.sites": 256,
        "initial.nbar": [1e5, 1e7],
        "evolution.duration": 20,
        "evolution.precision": "double",
        "ensemble.trajectories": 4,
        "ensemble.shared_noise": True,
        "output.charges": True,
    }
    exponents = mpifvd.charge_exponents(study(settings))
    powers = [exponents[kind].value for kind in ("energy", "excitation", "momentum")]
    assert powers == pytest.approx([-1, 0, -0.5], abs=0.02)


def test_short_waves_are_what_violates_the_energy_of_weak_fluctuations():
    settings = {
        "initial.nbar": 1e7,
        "initial.cutoff": [0.25, 3.0],
        "evolution.duration": 30,
        "evolution.precision": "double",
        "ensemble.trajectories": 4,
        "output.charges": True,
    }
    long, every = (ensemble.charges().excitation for ensemble in study(settings))
    # A mode's energy swings by about k²/8 of itself, which is under 1% below k = 0.25.
    assert long.overall < 0.01 < 0.05 < every.overall


@pytest.mark.parametrize("lambda_", [2**0.5, 2.0])
def test_the_mass_of_weak_fluctuations_is_the_bare_one(lambda_):
    settings = {
        "physics.lambda": lambda_,
        "initial.nbar": 1e5,
        "evolution.duration": 500,
        "evolution.sample_interval": 2,
        "evolution.precision": "double",
        "ensemble.trajectories": 8,
        "output.mean_phase": True,
    }
    mass = study(settings)[0].effective_mass()
    assert mass.bare == pytest.approx(0.1 * np.sqrt(lambda_**2 - 1), rel=0.02)
    assert mass.frequency == pytest.approx(mass.bare, 1e-3)


@pytest.mark.filterwarnings("ignore:.*single precision")
@pytest.mark.parametrize(("nbar", "lost"), [(300, False), (1e6, True)])
def test_a_mass_is_flagged_where_single_precision_rounds_the_oscillation_away(nbar, lost):
    settings = {"initial.nbar": nbar, "evolution.duration": 300, "ensemble.trajectories": 4}
    (ensemble,) = study(settings | {"output.mean_phase": True})
    assert ensemble.effective_mass().near_rounding == lost
