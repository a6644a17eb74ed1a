from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import chi2
from support import draw

from mpifvd import InputError, load_parameters
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.case import Case, cases_of
from mpifvd.physics.initial import RingSampler, expected_spectra
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.physics.observables import power_spectra
from mpifvd.physics.streams import bath_stream, field_stream, proposal_stream
from mpifvd.simulation.sampling import sampler_of
from mpifvd.solver.stepper import Stepper

RING, PLANE = Lattice((125.0,), (256,)), Lattice((30.0, 20.0), (48, 32))
DRAWS, NBAR, CUTOFF = 400, 1e8, 3.217


def theory(k, state, temperature):
    """Relative phase and density, then total phase and density."""
    epsilon = 2.5e-3
    delta = (1 - j0(4 * np.sqrt(epsilon))) / 2
    spectra = []
    for a, b in ((k**2 / 2 + 1 - 2 * epsilon, 1 - 2 * delta), (k**2 / 2 + 1, 1)):
        omega = np.sqrt(a**2 - b**2)
        heat = 1 / np.tanh(omega / (2 * temperature)) if temperature else 1
        squeeze = {
            "vacuum": ((a + b) / omega, (a - b) / omega),
            "white": (k**0, k**0),
            "uncorrelated": (a / omega, a / omega),
        }[state]
        spectra += [heat * factor / 4 for factor in squeeze]
    return np.array(spectra)


def sampled(lattice, state, temperature, evolve=lambda psi: psi):
    settings = {"initial": {"nbar": NBAR, "state": state, "temperature": temperature}}
    (ensemble,) = cases_of(load_parameters(settings))
    sampler = RingSampler(replace(ensemble, lattice=lattice))
    fields = (evolve(sampler.draw(field_stream(ensemble, i))) for i in range(DRAWS))
    return np.mean([power_spectra(psi, lattice, NBAR) for psi in fields], axis=0)


def p_values(lattice, spectra, state, temperature):
    """For each spectrum, the lesser chance of its scatter and of its mean under the theory."""
    k = np.sqrt(wavenumber_squared(lattice))
    filled = (k > 0) & (k <= CUTOFF)
    pulls = (spectra[:, filled] / theory(k[filled], state, temperature) - 1) * np.sqrt(DRAWS)
    modes = filled.sum() // 2  # k and -k of a real field are one measurement.
    scatter = chi2.sf(np.sum(pulls**2, axis=1) / 2, modes)
    return np.minimum(scatter, chi2.sf(pulls.mean(axis=1) ** 2 * modes, 1))


@pytest.mark.parametrize("lattice", [RING, PLANE], ids=["ring", "plane"])
@pytest.mark.parametrize("temperature", [0.0, 0.3])
@pytest.mark.parametrize("state", ["vacuum", "white", "uncorrelated"])
def test_all_four_spectra_match_theory(lattice, state, temperature):
    spectra = sampled(lattice, state, temperature)
    assert p_values(lattice, spectra, state, temperature).min() > 1e-4
    beyond = wavenumber_squared(lattice) > CUTOFF**2
    assert spectra[:, beyond].max() < 1e-4


@pytest.mark.parametrize(
    ("state", "temperature"), [("uncorrelated", 0.0), ("white", 0.0), ("vacuum", 0.1)]
)
def test_another_state_is_not_taken_for_the_vacuum(state, temperature):
    assert p_values(RING, sampled(RING, state, temperature), "vacuum", 0.0).max() < 1e-12


@pytest.mark.parametrize("state", ["vacuum", "white", "uncorrelated"])
def test_the_products_own_theory_curves_are_right(state):
    k = np.geomspace(0.01, 3, 9)
    actual = expected_spectra(k, Case(state=state, temperature=0.2))
    assert actual == pytest.approx(theory(k, state, 0.2), rel=1e-9)


@pytest.mark.parametrize(("state", "stationary"), [("vacuum", True), ("uncorrelated", False)])
def test_only_the_correlated_state_is_stationary(state, stationary):
    stepper = Stepper(RING, System(), Stepping(precision="double"))

    def evolve(psi):
        stepper.load(psi)
        return stepper.advance(320)

    found = p_values(RING, sampled(RING, state, 0.0, evolve), state, 0.0)
    assert found.min() > 1e-4 if stationary else found.max() < 1e-12


@pytest.mark.parametrize("coarse", [RING, PLANE], ids=["ring", "plane"])
def test_a_draw_is_the_same_field_on_a_finer_lattice(coarse):
    fine = Lattice(coarse.lengths, tuple(2 * n for n in coarse.sites))
    every_other = (slice(None), *[slice(None, None, 2)] * coarse.dimensions)
    assert np.abs(draw(fine)[every_other] - draw(coarse)).max() < 1e-14


def test_a_higher_cutoff_only_adds_modes():
    low, high = (np.fft.fft(draw(RING, cutoff=cutoff)) for cutoff in (1.0, 3.0))
    shared = wavenumber_squared(RING) <= 1
    assert np.abs(low[:, shared] - high[:, shared]).max() < 1e-12


def test_seed_ensemble_and_index_each_change_the_noise():
    scan = {"initial.nbar": [35, 36], "initial.state": ["vacuum", "white"]}
    seeds = (scan | {"ensemble.seed": seed} for seed in (0, 1, 2**32))
    cases = [case for settings in seeds for case in cases_of(load_parameters(settings))]
    streams = [field_stream(case, index) for case in cases for index in (0, 1)]
    streams += [bath_stream(cases[0], 0), proposal_stream(cases[0], 1, 0)]
    assert len({stream.random() for stream in streams}) == len(streams) == 26


def test_every_normal_on_a_ring_moves_the_field_in_a_direction_of_its_own():
    sampler = RingSampler(
        Case(
            Lattice((20.0,), (32,)),
        )
    )
    z = sampler.normals(field_stream(Case(), 0))
    assert np.array_equal(sampler.field_from(z), sampler.draw(field_stream(Case(), 0)))
    moves = np.array([sampler.field_from(z + unit) for unit in np.eye(len(z))])
    moves = (moves - sampler.field_from(z)).reshape(len(z), -1).view(float)
    assert np.linalg.matrix_rank(moves, tol=1e-9) == len(z) == 4 * 20  # Modes ±1 to ±10.


def paired_fields(case, draws):
    """The same draws by linear and by density-phase sampling, shaped (2, draws, 2, *sites)."""
    samplers = (sampler_of(replace(case, sampling=way)) for way in ("linear", "density-phase"))
    return np.array([[one.draw(field_stream(case, i)) for i in range(draws)] for one in samplers])


def test_only_linear_sampling_ripples_a_long_rings_density_more_than_the_theory_allows():
    case = Case(Lattice((2000.0,), (2048,)), nbar=40.0, temperature=0.12, cutoff=1.0)
    k = np.sqrt(wavenumber_squared(case.lattice))
    long_waves = (k > 0) & (k < 0.1)
    linear, density_phase = (
        np.mean([power_spectra(psi, case.lattice, case.nbar)[3, long_waves] for psi in fields])
        / np.mean(theory(k[long_waves], "vacuum", 0.12)[3])
        for fields in paired_fields(case, 50)
    )
    assert density_phase == pytest.approx(1, abs=0.1)
    assert linear > 5


@pytest.mark.parametrize("state", ["white", "uncorrelated"])
def test_a_state_without_a_phase_refuses_density_phase_sampling(state):
    settings = {"initial.state": ["vacuum", state], "initial.sampling": "density-phase"}
    with pytest.raises(InputError, match=f'initial.sampling .* the "{state}" state'):
        load_parameters(settings)
