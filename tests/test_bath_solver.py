"""The bath's random numbers and its step, against plain NumPy and the exact equilibrium."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp
from support import draw

from mpifvd.parameters.values import Bath, Lattice, Stepping, System
from mpifvd.physics.bogoliubov import TO_SPECIES, ring_background, ring_stiffness
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import averaged_hamiltonian
from mpifvd.physics.initial import RingSampler
from mpifvd.physics.lattice import positions, space_axes, wavenumber_squared
from mpifvd.physics.observables import atom_number, energy
from mpifvd.physics.quasicondensate import QuasicondensateSampler
from mpifvd.solver.noise import draw_normals, philox
from mpifvd.solver.stepper import Stepper

MIXTURE = System(epsilon=0.02, lambda_=2.0, g11=1.2, g22=0.9, g12=0.2)
LINE = Lattice((20.0,), (24,))
PLANE = Lattice((9.0, 13.0), (10, 14))
KEY = np.array([11, 22, 33], np.uint32)


@numba.njit
def random_words(counter, key):
    return philox(counter, key)


@numba.njit
def normals(modes, key, cycle, halvings=0):
    out = np.zeros((2, 4, modes), np.float32)
    draw_normals(out, np.arange(modes), key, cycle, halvings)
    return out[0]


def kept(lattice, cutoff):
    return wavenumber_squared(lattice) <= cutoff**2


def force(psi, lattice, system, potential=0.0):
    """δ(H − μN)/δψ*, with space in the last axes and the species just before them."""
    axes, interaction = space_axes(lattice), averaged_hamiltonian(system)
    species = -1 - lattice.dimensions
    a, b = np.moveaxis(psi, species, 0)
    n1, n2, sy = abs(a) ** 2, abs(b) ** 2, interaction.kappa * (a.conj() * b).imag
    local = [
        (interaction.g11 * n1 + interaction.g12 * n2) * a - (system.epsilon + 1j * sy) * b,
        (interaction.g22 * n2 + interaction.g12 * n1) * b - (system.epsilon - 1j * sy) * a,
    ]
    kinetic = np.fft.ifftn(wavenumber_squared(lattice) / 2 * np.fft.fftn(psi, axes=axes), axes=axes)
    return kinetic + np.stack(local, species) + (potential - ring_background(system)[1]) * psi


def in_bath(lattice, system, bath, dt, psi, precision="single", halvings=0, potential=None):
    stepping = Stepping(precision=precision, dt=dt / 2**halvings, halvings=halvings)
    stepper = Stepper(lattice, system, stepping, potential, bath=bath)
    stepper.load(psi, KEY)
    return stepper


def false_vacuum(lattice, system):
    return np.multiply.outer(ring_background(system)[0] * [1, -1], np.ones(lattice.sites))


def well(lattice):
    return 3 * np.sin(np.pi * positions(lattice)[-1] / lattice.lengths[-1]) ** 4


def test_philox_gives_its_authors_known_answers():
    ones = 2**32 - 1
    assert random_words((0, 0, 0, 0), (0, 0)) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    expected = (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)
    assert random_words((ones,) * 4, (ones,) * 2) == expected


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    key=st.tuples(*[st.integers(0, 2**32 - 1)] * 3),
    cycle=st.integers(0, 10**13),
    modes=st.integers(1, 70),
)
def test_normals_are_the_box_muller_transform_of_each_modes_counter(key, cycle, modes):
    counters = [(mode, cycle % 2**32, cycle >> 32, key[2]) for mode in range(modes)]
    words = np.array([random_words(counter, key[:2]) for counter in counters]).T
    radius = np.sqrt(-2 * np.log(np.float32((words[0::2] // 2 + 0.5) / 2**31).astype(float)))
    z = radius * np.exp(2j * np.pi * words[1::2] / 2**32)
    expected = [z[0].real, z[0].imag, z[1].real, z[1].imag]
    np.testing.assert_allclose(normals(modes, np.array(key, np.uint32), cycle), expected, atol=1e-5)


def test_halved_steps_have_independent_unit_normals_that_add_up_to_the_whole_steps():
    modes, cycle = 50_000, 2**32 - 1
    quarters = np.array([normals(modes, KEY, 4 * cycle + part, 2) for part in range(8)])
    np.testing.assert_allclose(quarters[:4].sum(0) / 2, normals(modes, KEY, cycle), atol=1e-5)
    assert np.abs(np.cov(quarters.reshape(32, -1)) - np.eye(32)).max() < 5 / np.sqrt(modes)
    assert stats.kstest(quarters[0].ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(1.03 * quarters[0].ravel(), "norm").pvalue < 1e-3


@pytest.mark.parametrize(("lattice", "trapped"), [(LINE, False), (LINE, True), (PLANE, True)])
def test_without_noise_the_step_solves_the_projected_equation_to_second_order(lattice, trapped):
    bath, axes = Bath(0.05, 0.0, cutoff=1.5), space_axes(lattice)
    potential = well(lattice) * np.ones(lattice.sites) if trapped else None
    start = draw(lattice, nbar=2.0, cutoff=1.5, system=MIXTURE)

    def rate(_, flat):
        full = force(flat.reshape(start.shape), lattice, MIXTURE, potential if trapped else 0.0)
        projected = np.fft.ifftn(kept(lattice, 1.5) * np.fft.fftn(full, axes=axes), axes=axes)
        return -(1j + bath.damping) * projected.ravel()

    exact = solve_ivp(rate, (0, 2), start.ravel(), "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    errors = []
    for steps in (128, 256):
        stepper = in_bath(lattice, MIXTURE, bath, 2 / steps, start, "double", potential=potential)
        errors.append(np.abs(stepper.advance(steps).ravel() - exact).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    assert errors[1] < 2e-4


def test_the_projection_does_not_heat_a_hot_gas_at_a_long_step():
    """A bath of γ = 1e-3 takes back heat at the rate 2e-3. The step adds 1% of that at most."""
    lattice, system = Lattice((500.0,), (192,)), System()
    state = Case(nbar=100.0, state="classical", temperature=0.6, cutoff=0.6)
    start = QuasicondensateSampler(RingSampler(replace(state, lattice=lattice))).draw(
        np.random.default_rng(0)
    )
    stepper = in_bath(lattice, system, Bath(1e-12, 0.0, 0.6), 1 / 4, start, "double")

    def free_energy(psi):
        return energy(psi, lattice, system) - ring_background(system)[1] * atom_number(psi, lattice)

    thermal = free_energy(stepper.field) - free_energy(false_vacuum(lattice, system))
    assert abs(free_energy(stepper.field) - free_energy(stepper.advance(4000))) < 0.02 * thermal


def test_a_bath_fills_an_empty_ring_to_the_density_of_its_chemical_potential():
    """It cools into the true vacuum, where n = μ + ε. The modes past the cutoff must not grow."""
    start = 0.01 + 1e-3 * np.random.default_rng(0).normal(size=(2, *LINE.sites))
    field = in_bath(LINE, System(), Bath(0.3, 0.0, 1.5), 1 / 8, start).advance(8000)
    np.testing.assert_allclose(np.abs(field) ** 2, 1 + 2 * System().epsilon, rtol=1e-4)


def test_the_noise_belongs_to_the_mode_and_not_to_the_lattice():
    """The long line has its modes in another order, for the radix-4 passes."""
    bath, fields = Bath(0.1, 0.002, cutoff=0.6), []
    for sites in (1000, 4096):
        lattice = Lattice((2000.0,), (sites,))
        start = false_vacuum(lattice, System())
        stepper = in_bath(lattice, System(), bath, 1 / 16, start, "double")
        fields.append(np.fft.fft(stepper.advance(100))[:, kept(lattice, 0.6)] / sites)
    assert np.abs(fields[0][:, 1:]).mean() > 1e-3
    np.testing.assert_allclose(*fields, atol=1e-7)


def test_a_halved_step_follows_the_same_path():
    bath, start = Bath(0.1, 0.005, cutoff=1.5), false_vacuum(LINE, MIXTURE)
    *coarse, finest = (
        in_bath(LINE, MIXTURE, bath, 1 / 8, start, halvings=n).advance(80 * 2**n) for n in (0, 2, 5)
    )
    errors = [np.std(field - finest) / np.std(finest - start) for field in coarse]
    assert errors[0] < 0.1
    assert errors[1] < errors[0] / 2.5


def equilibrium(lattice, bath, potential=None, frames=6000, dt=1 / 8):
    start = false_vacuum(lattice, MIXTURE)
    stepper = in_bath(lattice, MIXTURE, bath, dt, start, potential=potential)
    stepper.advance(round(200 / dt))
    return np.array([stepper.advance(round(4 / dt)) for _ in range(frames)], complex)


def modes(fields, lattice):
    """ψ_k, normalised so that Σ|ψ_k|² = ∫|ψ|²."""
    return np.fft.fftn(fields, axes=space_axes(lattice)) * np.sqrt(lattice.volume) / lattice.size


def is_one(series):
    """Whether each column's mean is 1 within 5σ, and the mean of all, weighted by 1/σ², within 3σ.

    A column is a time series, whose error comes from the scatter of 30 batches.
    """
    batches = series.reshape(30, len(series) // 30, -1).mean(axis=1)
    errors = stats.sem(batches)
    pooled = np.average(batches, axis=1, weights=errors**-2)
    each = np.abs(batches.mean(axis=0) - 1) < 5 * errors
    return each.all() and abs(pooled.mean() - 1) < 3 * stats.sem(pooled)


@pytest.mark.parametrize("strength", [1.0, 1.05])
@pytest.mark.parametrize(("lattice", "trapped"), [(LINE, False), (LINE, True), (PLANE, False)])
def test_every_mode_obeys_equipartition_in_a_strongly_interacting_gas(lattice, trapped, strength):
    """⟨ψ_k* ∂(H − μN)/∂ψ_k*⟩ = T̄/n̄, unless the noise's variance is wrong by 5%."""
    heat, potential = 0.1, well(lattice) if trapped else None
    fields = equilibrium(lattice, Bath(0.3, strength * heat, cutoff=1.5), potential)
    forces = force(fields, lattice, MIXTURE, potential if trapped else 0.0)
    products = (modes(fields, lattice).conj() * modes(forces, lattice)).real / heat
    inside = kept(lattice, 1.5)
    assert is_one(products[..., inside]) == (strength == 1)
    assert np.abs(modes(fields, lattice)[..., ~inside]).max() < 1e-5


@pytest.mark.parametrize("strength", [1.0, 1.05])
def test_each_bogoliubov_mode_holds_the_temperature(strength):
    """Each quadrature of each mode has the energy T̄/2, so the mode holds T̄/ω quanta."""
    bath = Bath(0.3, 1e-5, cutoff=1.5)
    fields = equilibrium(LINE, replace(bath, temperature_per_nbar=strength * 1e-5))
    fields[:, 1] *= -1
    fields *= np.exp(-1j * np.angle(fields.sum(axis=(1, 2))))[:, None, None]
    waves = np.arange(1, 5)
    energies = []
    stiffnesses = ring_stiffness(2 * np.pi * waves / LINE.volume, MIXTURE)
    for part, stiffness in zip((fields.real, fields.imag), stiffnesses, strict=True):
        values, vectors = np.linalg.eigh(stiffness)
        amplitudes = np.einsum("kij,tik->tkj", vectors, modes(TO_SPECIES @ part, LINE)[..., waves])
        energies.append(values * np.abs(amplitudes) ** 2 / (bath.temperature_per_nbar / 2))
    assert is_one(np.stack(energies, axis=1)) == (strength == 1)


def test_a_step_in_a_bath_does_not_depend_on_pauses_or_samples():
    bath, start = Bath(0.1, 0.01, cutoff=1.5), false_vacuum(LINE, MIXTURE)
    whole, first, second = (in_bath(LINE, MIXTURE, bath, 1 / 8, start) for _ in range(3))
    first.run(37, cycles_per_sample=5, trace=np.zeros(8, np.float32))
    second.load(2 * start, 5)
    second.restore(first.save())
    assert np.array_equal(second.advance(63), whole.advance(100))
