from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, draw, driven, frequency_of

import mpifvd
from mpifvd.parameters.values import Lattice, Stepping, System, Trap
from mpifvd.physics.bogoliubov import TO_SPECIES, ring_background, ring_modes
from mpifvd.physics.case import Case
from mpifvd.physics.initial import RingSampler, TrapSampler, expected_spectra
from mpifvd.physics.klein_gordon import light_speed
from mpifvd.physics.lattice import positions
from mpifvd.physics.observables import cos_phase, energy, klein_gordon_charges, power_spectra
from mpifvd.physics.streams import field_stream
from mpifvd.physics.trap import find_cloud, trap_modes
from mpifvd.semiclassical.bounce import find_bounce
from mpifvd.semiclassical.langer import critical_bubble
from mpifvd.solver.stepper import Stepper

MIXTURE = System(g11=1.15, g22=0.9, g12=0.1)
STRONG = replace(MIXTURE, epsilon=0.03, lambda_=1.8)
"""Here the drive's Bessel functions are far from their first order."""
RING = Lattice((62.5,), (128,))
BOX = Trap("box", size=50, wall_height=20, wall_width=1, trench_width=4)
ANTIPHASE = np.array([[1.0 + 0j], [-1.0]])


def evolve(psi, system, model, periods, *trap):
    stepping, cycles = driven(system, "blanes-moan4", 5), periods
    if model == "averaged":
        stepping, cycles = Stepping(model, "blanes-moan4", "double", 4 * system.period), cycles // 4
    stepper = Stepper(RING, system, stepping, *trap)
    stepper.load(psi)
    return stepper.advance(cycles)


@given(st.floats(0.7, 1.4), st.floats(0.7, 1.4), st.floats(-0.3, 0.3), st.floats(0.05, 3))
def test_uncoupled_species_have_the_textbook_sound_speeds(g11, g22, g12, k):
    system = System(epsilon=0, g11=g11, g22=g22, g12=g12)
    n1, n2 = ring_background(system)[0] ** 2
    assert n1 + n2 == pytest.approx(2)
    assert n1 / n2 == pytest.approx((g22 - g12) / (g11 - g12))
    split = np.sqrt((g11 * n1 - g22 * n2) ** 2 + 4 * g12**2 * n1 * n2)
    speeds_squared = (g11 * n1 + g22 * n2 + np.array([-split, split])) / 2
    expected = np.sqrt(k**2 * speeds_squared + k**4 / 4)
    assert ring_modes(np.array([k]), system).frequency[0] == pytest.approx(expected)


@pytest.mark.parametrize("system", [MIXTURE, STRONG])
@pytest.mark.parametrize(("model", "bound"), [("averaged", 1e-9), ("driven", 1e-3)])
def test_the_unbalanced_background_stands_still_and_equal_densities_do_not(system, model, bound):
    def change(background):
        psi = background[:, None] * ANTIPHASE * np.ones(128)
        later = evolve(psi, system, model, 1000)
        return np.abs(later[1] / later[0] - psi[1] / psi[0]).max()

    assert change(ring_background(system)[0]) < bound
    assert change(np.ones(2)) > 0.1


@pytest.mark.parametrize("system", [MIXTURE, STRONG])
@pytest.mark.parametrize("branch", [0, 1])
@pytest.mark.parametrize("mode", [1, 12])
def test_ripples_in_the_driven_model_have_the_modes_frequency_and_shape(system, branch, mode):
    lattice, k = Lattice((100.0,), (32,)), 2 * np.pi * mode / 100
    wave = np.cos(k * positions(lattice)[0])
    modes = ring_modes(np.array([k]), system)
    shape = TO_SPECIES @ modes.u_minus_v[0, :, branch]
    stepper = Stepper(lattice, system, driven(system, "blanes-moan4", 7))
    stepper.load(ANTIPHASE * (ring_background(system)[0][:, None] + 1e-6 * np.outer(shape, wave)))
    ripples = np.array([np.abs(stepper.advance(108)) @ wave for _ in range(60)]) / 16e-6
    expected = modes.frequency[0, branch]
    measured = frequency_of(ripples @ shape, 108 * system.period)
    assert measured == pytest.approx(expected, rel=2e-4)
    time = 108 * system.period * np.arange(1, 61)
    assert np.abs(ripples - np.outer(np.cos(expected * time), shape)).max() < 5e-3 * max(abs(shape))
    ideal = ring_modes(np.array([k]), System(system.epsilon, system.lambda_)).frequency
    assert np.abs(measured / ideal - 1).min() > 2e-3


def start(system, trapped):
    """A vacuum sample, the weight of each site, and the stepper's arguments for the trap."""
    if not trapped:
        return draw(RING, nbar=30, system=system), 1, ()
    cloud = find_cloud(BOX, RING, system)
    modes = trap_modes(cloud, RING, system, 3.217)
    psi = TrapSampler(Case(RING, nbar=30, cloud=cloud, modes=modes)).draw(field_stream(Case(), 0))
    return psi, np.prod(cloud.background, axis=0), (cloud.potential, cloud.chemical_potential)


@pytest.mark.parametrize("trapped", [False, True])
def test_the_averaged_model_follows_the_driven_one(trapped):
    psi, weight, trap = start(MIXTURE, trapped)
    expected = cos_phase(evolve(psi, MIXTURE, "driven", 2164, *trap))

    def error(system):
        found = cos_phase(evolve(psi, system, "averaged", 2164, *trap))
        return np.abs(weight * (found - expected)).max()

    # The first term that averaging drops is of order gn/ω, as the next test shows.
    assert error(MIXTURE) < 1 / MIXTURE.omega
    assert error(replace(MIXTURE, g12=0.09)) > 1e-2
    assert error(replace(MIXTURE, g11=1.14)) > 1e-2


@pytest.mark.parametrize(("mixture", "trapped"), [(STRONG, False), (MIXTURE, True)])
def test_the_models_differ_by_the_inverse_of_the_drives_frequency(mixture, trapped):
    psi, _, trap = start(mixture, trapped)

    def difference(omega):
        system = replace(mixture, omega=omega)
        slow, fast = (evolve(psi, system, model, omega, *trap) for model in ("driven", "averaged"))
        return np.abs(slow - fast).max()

    assert difference(680) / difference(1360) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("temperature", [0.0, 0.3])
def test_a_mixtures_modes_hold_half_a_quantum_and_their_bose_occupation(temperature):
    sampler = RingSampler(Case(RING, nbar=40, temperature=temperature, system=MIXTURE))
    psi = np.array([sampler.draw(field_stream(Case(), index)) for index in range(1000)])
    noise = TO_SPECIES @ (psi * ANTIPHASE)
    x, y = (np.fft.fft(part)[..., 1:33] / 128 for part in (noise.real, noise.imag))

    def misfit(system):
        modes = ring_modes(2 * np.pi / 62.5 * np.arange(1, 33), system)
        quadratures = np.einsum("qtck,qkcm->tqkm", [x, y], [modes.u_plus_v, modes.u_minus_v])
        bose = 1 / np.expm1(modes.frequency / temperature) if temperature else 0
        quanta = 2 * np.mean(np.abs(quadratures) ** 2, axis=0) * 40 * 62.5
        return np.mean((quanta / (0.5 + bose) - 1) ** 2) * 1000

    assert misfit(MIXTURE) < 1 + 4 * np.sqrt(2 / 128)
    assert misfit(replace(MIXTURE, g12=-0.4)) > 3


def test_with_no_potential_a_mixtures_modes_are_the_rings():
    cloud = find_cloud(Trap("table", table=((-32.0, 0.0), (32.0, 0.0))), RING, MIXTURE)
    assert cloud.background[:, 0] == pytest.approx(ring_background(MIXTURE)[0])
    found = trap_modes(cloud, RING, MIXTURE, 3.217).frequency
    ring = ring_modes(2 * np.pi / 62.5 * np.arange(1, 30), MIXTURE).frequency.ravel()
    matches = np.isclose(found, ring[:, None], rtol=1e-8, atol=0)
    assert np.all(matches.sum(axis=1) == 2)
    assert np.count_nonzero(found <= ring.max() * (1 + 1e-8)) == 2 * len(ring) + 1


def test_a_trapped_mixture_stands_still_and_sloshes_at_the_traps_frequency():
    cloud = find_cloud(Trap("harmonic", radius=15), RING, MIXTURE)
    psi = ANTIPHASE * cloud.background
    later = evolve(psi, MIXTURE, "driven", 1000, cloud.potential, cloud.chemical_potential)
    assert np.abs(later - psi).max() < 1e-4
    assert cloud.background[1, 64] > 1.1 * cloud.background[0, 64]
    frequency = trap_modes(cloud, RING, MIXTURE, 3.217).frequency
    assert np.abs(frequency / (np.sqrt(2) / 15) - 1).min() < 1e-7


@pytest.mark.parametrize("trap", [{}, {"trap.shape": "box"}])
def test_a_mixture_without_noise_stays_in_its_false_vacuum_through_a_run(trap):
    couplings = {"physics.g11": 1.15, "physics.g22": 0.9, "physics.g12": 0.1}
    densities = {"initial.nbar": [4, 1e6], "evolution.precision": "double"}
    mpifvd.run(SMALL | couplings | trap | densities, mpi=False)
    with h5py.File("result.h5") as file:
        assert file["ensembles/001/cos_phase"][...] == pytest.approx(-1, abs=1e-4)
        assert file["rates"]["decayed"][0] > 6


@pytest.mark.parametrize(
    ("g12", "cause"), [(1.1, "separate"), (-1.1, "collapse"), (0.6, "no false vacuum")]
)
def test_a_mixture_with_no_false_vacuum_is_refused(g12, cause):
    with pytest.raises(mpifvd.InputError, match=cause):
        mpifvd.run(SMALL | {"physics.g12": g12}, mpi=False)


POTASSIUM = System(epsilon=1e-5, lambda_=2.0, g11=0.1737, g22=1.2325, g12=-0.2969)
DETUNED = System(epsilon=1e-5, detuning=0.8)


@pytest.mark.parametrize("system", [POTASSIUM, DETUNED])
@pytest.mark.parametrize("state", ["vacuum", "classical"])
def test_unequal_densities_have_the_spectra_of_the_linear_theory(system, state):
    ensemble = Case(nbar=1e12, state=state, temperature=0.1, cutoff=0.35, system=system)
    sampler, k = RingSampler(replace(ensemble, lattice=RING)), 2 * np.pi / 62.5 * np.arange(1, 4)
    # The mean of a quadratic form of unit normals is its sum over their directions.
    directions = np.eye(len(sampler.normals(np.random.default_rng(0))))
    power = sum(power_spectra(sampler.field_from(z), RING, 1e12) for z in directions)
    assert power[:, 1:4] == pytest.approx(expected_spectra(k, ensemble), rel=1e-4)


@pytest.mark.parametrize(("system", "speed"), [(POTASSIUM, 0.8485), (DETUNED, 0.6**0.5)])
def test_light_travels_at_the_speed_of_the_relative_sound(system, speed):
    assert light_speed(system) == pytest.approx(speed, rel=1e-3)
    k = 0.1
    sounds = np.sqrt(ring_modes(np.array([k]), system).frequency[0] ** 2 / k**2 - k**2 / 4)
    assert np.abs(sounds / speed - 1).min() < 0.01


def twisted(system, lattice, angle):
    """The false vacuum with its relative phase turned, and no net current."""
    f = ring_background(system)[0][:, None]
    return ANTIPHASE * f * np.exp(0.5j * ANTIPHASE * f[::-1] ** 2 * angle * np.ones(lattice.sites))


@pytest.mark.parametrize("system", [POTASSIUM, DETUNED])
def test_the_critical_bubble_of_unequal_densities_has_the_condensates_own_energy(system):
    lattice, r = Lattice((6000.0,), (256,)), np.prod(ring_background(system)[0])
    s = np.sqrt(system.lambda_**2 * r - 1)
    x = 2 * s * np.sqrt(system.epsilon / r) * positions(lattice)[0]
    bubble, vacuum = (twisted(system, lattice, u) for u in (2 * np.arctan(s / np.cosh(x)), 0))
    barrier = energy(bubble, lattice, system) - energy(vacuum, lattice, system)
    found = critical_bubble(Case(nbar=1, temperature=1, system=system))
    assert found.energy == pytest.approx(barrier, rel=1e-3)
    assert klein_gordon_charges(bubble, lattice, system)[0] / 2 == pytest.approx(barrier, rel=1e-3)


def test_unequal_densities_conserve_the_klein_gordon_energy():
    lattice = Lattice((3000.0,), (32,))
    stepper = Stepper(lattice, POTASSIUM, Stepping("averaged", "blanes-moan4", "double", 0.25))
    stepper.load(twisted(POTASSIUM, lattice, 0.1 * np.cos(np.pi * np.arange(32) / 16)))
    found = [klein_gordon_charges(stepper.advance(100), lattice, POTASSIUM)[0] for _ in range(12)]
    assert np.ptp(found) < 0.01 * np.mean(found)


def test_the_bounce_of_unequal_densities_has_the_action_of_its_own_profile():
    found, r = find_bounce(POTASSIUM, 1), np.prod(ring_background(POTASSIUM)[0])
    slope = np.gradient(found.phase, found.radius)
    # By Derrick's identity the action is the gradient's alone, with ct for the time and c = r.
    ring = np.pi * found.radius * r**2 * slope**2 / 2 / r
    area = np.sum(np.diff(found.radius) * (ring[1:] + ring[:-1]) / 2)
    assert found.action_per_nbar == pytest.approx(area, rel=2e-3)
    tail = -np.gradient(np.log((np.pi - found.phase) * np.sqrt(found.radius + 1e-9)), found.radius)
    gap = ring_modes(np.array([1e-5]), POTASSIUM).frequency.max()
    assert r * tail[-5] == pytest.approx(gap, rel=0.01)


def test_a_detuned_mixture_is_not_compared_with_the_instanton():
    brief = {"physics.detuning": [0.0, 0.8], "evolution.duration": 2, "ensemble.trajectories": 2}
    plain, detuned = mpifvd.measure(mpifvd.run(SMALL, brief | {"initial.nbar": 50}, mpi=False).path)
    assert plain.bounce.action_per_nbar == pytest.approx(4.719, rel=1e-3)
    assert detuned.bounce is None
