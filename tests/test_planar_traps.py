import pickle
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import j0
from support import assert_identical, cli, datasets, evolve, frequency_of, write_parameters

import mpifvd
from mpifvd.analysis.edges import distance_from_edge
from mpifvd.parameters.values import Lattice, Stepping, System, Trap
from mpifvd.physics.bogoliubov import total_mode_frequency
from mpifvd.physics.case import Case
from mpifvd.physics.initial import RingSampler
from mpifvd.physics.lattice import modes_below, positions, wavenumber_squared
from mpifvd.physics.long_waves import long_waves
from mpifvd.physics.low_modes import low_modes
from mpifvd.physics.potential import trap_potential
from mpifvd.physics.stiffness import NotPositiveError, solve, stiffnesses
from mpifvd.physics.trap import find_cloud
from mpifvd.report.figures import plane, traps
from mpifvd.simulation.series_sampler import TOLERANCE, SeriesSampler, window
from mpifvd.solver.series import OperatorSeries
from mpifvd.solver.stepper import Stepper

SMALL = Lattice((20.0, 14.0), (20, 15))
MIXTURE = System(epsilon=0.02, lambda_=1.7, g11=0.8, g22=1.3, g12=-0.2)
PRECISE = Stepping("averaged", "blanes-moan6", "double", 1 / 32)
DISC = {
    "physics.epsilon": 0.04,
    "physics.lambda": 1.3,
    "lattice.length": [24, 24],
    "lattice.sites": [24, 24],
    "trap.shape": "disc",
    "trap.wall_height": 8,
    "initial.cutoff": 1.5,
    "initial.nbar": 0.6,
    "evolution.duration": 30,
    "ensemble.trajectories": 6,
}


def on_grid(potential):
    return Trap("table", grid=potential.tobytes(), grid_sites=potential.shape)


def lopsided_potential(lattice):
    x, y = np.meshgrid(*positions(lattice), indexing="ij")
    outward = np.hypot(x - 0.5 + 0.3 * y, 1.4 * y + 0.02 * x**2) - 7.5
    return 4 * (1 + np.tanh(outward)) + 0.1 * np.sin(2 * np.pi * x / 20)


@cache
def solved(trap, lattice, system):
    cloud = find_cloud(trap, lattice, system)
    return cloud, low_modes(cloud, lattice, system)


def lopsided():
    return solved(on_grid(lopsided_potential(SMALL)), SMALL, MIXTURE)


@cache
def dense_modes():
    """The Hessian of the energy by hand, in the drive's own terms, and all of its modes."""
    cloud, s = lopsided()[0], MIXTURE
    amplitude = s.lambda_ * np.sqrt(s.epsilon / 2)
    delta, spin = (1 - j0(4 * amplitude)) / 2, (s.g11 + s.g22) / 2 - s.g12
    g = ((s.g11 + s.g22) / 2 + s.g12) / 2 + spin * (1 - delta) / 2 * np.array([[1, -1], [-1, 1]])
    g += (s.g11 - s.g22) / 2 * j0(2 * amplitude) * np.diag([1, -1])
    f, unit = cloud.background.reshape(2, -1), np.eye(SMALL.size)
    kinetic = np.fft.ifft2(np.fft.fft2(unit.reshape(-1, 20, 15)) * wavenumber_squared(SMALL) / 2)
    local = cloud.potential.ravel() - cloud.chemical_potential + g @ f**2
    shared = np.kron(np.eye(2), kinetic.real.reshape(SMALL.size, -1)) + np.diag(local.ravel())
    shared += s.epsilon * np.kron([[0, 1], [1, 0]], unit)
    turned = np.array([f[1], -f[0]])
    p = shared + np.block([[np.diag(2 * g[i, j] * f[i] * f[j]) for j in (0, 1)] for i in (0, 1)])
    q = shared + spin * delta * np.block([[np.diag(a * b) for b in turned] for a in turned])
    values, vectors = eigh(p)
    root = vectors * np.sqrt(values) @ vectors.T
    squared, basis = eigh(root @ q @ root)
    return np.sqrt(squared[1:]), basis[:, 1:], root


def test_the_lowest_frequencies_and_the_floor_are_those_of_a_dense_solution():
    found, (frequency, _, root) = lopsided()[1], dense_modes()
    count = len(found.frequency) - 1
    assert found.frequency[1:] == pytest.approx(frequency[:count], rel=1e-6)
    assert 0.95 * frequency[count] < found.floor <= frequency[count]
    assert 0.9 < found.softest / np.linalg.eigvalsh(root)[0] ** 2 <= 1


@pytest.mark.parametrize("seed", range(6))
def test_the_lowest_frequencies_of_a_random_cloud_are_the_dense_ones(seed):
    random = np.random.default_rng(seed)
    lattice = Lattice(tuple(random.uniform(10, 18, 2)), tuple(random.integers(12, 20, 2).tolist()))
    couplings = random.uniform(0.8, 1.3, 2)
    system = System(random.uniform(0.002, 0.08), 2.6, g11=couplings[0], g22=couplings[1])
    x, y = np.meshgrid(*positions(lattice), indexing="ij")
    potential = (x**2 + random.uniform(0.5, 2) * y**2) / random.uniform(3, 5) ** 2
    cloud, found = solved(on_grid(potential), lattice, system)
    units = np.eye(2 * lattice.size).reshape(-1, 2, *lattice.sites)
    p, q = (
        np.array([stiffness(unit).ravel() for unit in units])
        for stiffness in stiffnesses(lattice, system, cloud.background, cloud.offset)
    )
    squared = eigh(q, p, type=2, eigvals_only=True)[1 : len(found.frequency)]
    assert found.frequency[1:] == pytest.approx(np.sqrt(squared), rel=1e-5)


def test_a_solution_that_the_rough_inverse_cannot_reach_is_refused():
    with pytest.raises(NotPositiveError):
        solve(lambda v: v, np.ones(2), lambda v: v * [1, 0], tolerance=1e-6)


def test_a_soft_mode_that_is_bound_to_one_spot_is_found_in_a_wide_plane():
    """A dip in the density binds a relative mode, whose frequency a small plane gives as well."""

    def dented(side):
        lattice = Lattice((float(side),) * 2, (side,) * 2)
        x, y = np.meshgrid(*positions(lattice), indexing="ij")
        trap = on_grid(1.2 * np.exp(-((x - 3) ** 2 + y**2) / 18))
        return lattice, *solved(trap, lattice, system)

    system = System(epsilon=0.1, lambda_=1.4)
    (*_, small), (lattice, cloud, wide) = dented(32), dented(128)
    p, q = stiffnesses(lattice, system, cloud.background, cloud.offset)
    assert all(np.vdot(*y) > 0 for y in islice(long_waves(p, q, cloud.background), 50))
    expected = small.frequency[small.is_relative][:1]
    assert wide.frequency[wide.is_relative] == pytest.approx(expected, rel=1e-3)


def test_long_waves_in_a_uniform_gas_are_its_phonons_from_the_lowest_up():
    lattice, system = Lattice((400.0, 300.0), (24, 20)), System(epsilon=0.1, lambda_=2.0)
    cloud = find_cloud(on_grid(np.zeros(lattice.sites)), lattice, system)
    p, q = stiffnesses(lattice, system, cloud.background, cloud.offset)
    guesses = islice(long_waves(p, q, cloud.background), 30)
    for y, squared in zip(guesses, np.sort(wavenumber_squared(lattice).ravel()), strict=False):
        assert np.abs(q(y) - squared / 2 * y).max() < 1e-8 * np.abs(y).max()


def test_a_tube_too_long_for_single_precision_has_the_phonons_of_a_line():
    """Its slowest waves have ω² near 1e-7, in pairs at whole multiples of one frequency."""
    lattice, trap = Lattice((2e4, 5.0), (16, 8)), Trap("none", transverse_frequency=2.0)
    frequency = solved(trap, lattice, System(lambda_=2.0))[1].frequency[1:9]
    assert frequency[0] < 3e-4
    assert frequency / frequency[0] == pytest.approx([1, 1, 2, 2, 3, 3, 4, 4], rel=1e-5)


STATES = {
    "vacuum": (Case(), np.ones_like),
    "thermal": (Case(temperature=0.3), lambda omega: 1 / np.tanh(omega / 0.6)),
    "classical": (Case(state="classical", temperature=0.3), lambda omega: 0.6 / omega),
    "white": (Case(state="white"), np.ones_like),
}


@pytest.mark.parametrize("state", STATES)
def test_both_quadratures_of_every_mode_are_those_of_a_dense_solution(state):
    ensemble, power = STATES[state]
    ensemble = Case(
        nbar=7.0, state=ensemble.state, temperature=ensemble.temperature, cutoff=1.5, system=MIXTURE
    )
    (cloud, modes), (omega, basis, root) = lopsided(), dense_modes()
    sampler = SeriesSampler(replace(ensemble, lattice=SMALL, cloud=cloud, modes=modes))
    z = sampler.normals(np.random.default_rng(1))
    change = (sampler.field_from(z) * [[[1]], [[-1]]] - cloud.background).ravel()
    change *= np.sqrt(7.0 * SMALL.volume / SMALL.size)

    labels = np.array(np.unravel_index(sampler._where, SMALL.sites))
    waves = np.exp(2j * np.pi * (np.indices(SMALL.sites).reshape(2, -1).T / SMALL.sites) @ labels)
    total, relative = (waves @ z.view(complex).reshape(-1, 2)).T / (2 * np.sqrt(SMALL.size))
    noise = basis.T @ np.append(total + relative, total - relative) / np.sqrt(2)
    if state == "white":
        found = basis.T @ change
    else:
        found = basis.T @ root @ change.real / np.sqrt(omega)
        found = found + 1j * basis.T @ np.linalg.solve(root, change.imag) * np.sqrt(omega)
    error = found / np.sqrt(power(omega)) - window(omega, 1.5) * noise
    for part in (np.real, np.imag):
        # The series for the roots of P mix the modes a little, hence the second term.
        assert np.all(np.abs(part(error)) < TOLERANCE * np.abs(part(noise)) + 1e-3)
        assert np.abs(part(found)[:20]).mean() > 0.2
    assert abs(np.vdot(cloud.background, change.real)) < 1e-3 or state == "white"


def test_the_rounded_cutoff_holds_as_much_as_a_sharp_one_and_falls_over_a_tenth():
    omega, highest = np.linspace(0, 4, 40001), total_mode_frequency(1.5)
    power = window(omega, 1.5) ** 2
    assert power.sum() * 1e-4 == pytest.approx(highest, rel=1e-4)
    assert np.sum((power > 0.1) & (power < 0.9)) * 1e-4 == pytest.approx(highest / 10, rel=0.02)


def test_with_no_potential_the_same_normals_give_the_rings_field():
    lattice, ensemble = Lattice((16.0, 12.0), (16, 12)), Case(cutoff=2.6, system=MIXTURE)
    cloud, modes = solved(on_grid(np.zeros((16, 12))), lattice, MIXTURE)
    sampler = SeriesSampler(replace(ensemble, lattice=lattice, cloud=cloud, modes=modes))
    ring, count = (
        RingSampler(replace(ensemble, lattice=lattice)),
        4 * len(modes_below(lattice.lengths, 1.8)[1]),
    )
    z = np.random.default_rng(0).standard_normal(count)
    expected = ring.field_from(np.pad(z, (0, len(ring.normals(np.random.default_rng())) - count)))
    found = sampler.field_from(np.pad(z, (4, 4 * lattice.size - 4 - count)))
    assert np.std(found - expected) < TOLERANCE * np.std(expected[0])


@pytest.mark.parametrize("sites", [(12, 8), (10, 7)], ids=["fused", "fftw"])
@pytest.mark.parametrize("is_product", [False, True])
def test_a_compiled_series_equals_numpys_in_dense_matrices(sites, is_product):
    lattice, random = Lattice((9.0, 7.0), sites), np.random.default_rng(2)
    field, local = (random.random((n, *sites, 2)).view(complex)[..., 0] for n in (2, 3))
    unit = np.eye(lattice.size).reshape(-1, *sites)
    kinetic = np.fft.ifft2(np.fft.fft2(unit) * wavenumber_squared(lattice) / 2).real
    a, b = (
        np.kron(np.eye(2), kinetic.reshape(lattice.size, -1))
        + np.block([[np.diag(m[i].ravel()) for i in row] for row in ((0, 2), (2, 1))])
        for m in (local.real, local.imag)
    )
    coefficients, (low, high) = random.random((7, 2)), (0.1, 400 if is_product else 20)
    found = OperatorSeries(lattice)(field, coefficients, (low, high), local, is_product)
    operators = (b @ a, a @ b) if is_product else (b, a)
    for part, operator, series in zip((np.real, np.imag), operators, coefficients.T, strict=True):
        values, vectors = np.linalg.eig(operator)
        factors = np.polynomial.Chebyshev(series, (low, high))(values)
        expected = vectors @ (factors * np.linalg.solve(vectors, part(field).ravel()))
        assert np.abs(part(found).ravel() - expected).max() < 1e-4 * np.std(expected)


def test_a_copy_of_a_simulation_draws_the_same_fields():
    simulation = mpifvd.Simulation(DISC | {"lattice.sites": [25, 24], "initial.nbar": 5})
    field = simulation.draw(1)
    copy = pickle.loads(pickle.dumps(simulation))
    del simulation
    assert np.array_equal(copy.draw(1), field)


def test_a_noiseless_cloud_stands_still():
    cloud = lopsided()[0]
    psi = cloud.background * np.array([[[1 + 0j]], [[-1]]])
    trap = {"potential": cloud.potential, "chemical_potential": cloud.chemical_potential}
    assert np.abs(evolve(psi, SMALL, MIXTURE, PRECISE, 320, **trap) - psi).max() < 1e-8
    assert np.sum(cloud.background**2, axis=0).max() == pytest.approx(2)


def test_a_harmonic_cloud_sloshes_at_the_traps_frequency_and_breathes_at_twice_that():
    """Both hold at any interaction in a plane: Kohn's theorem, and Pitaevskii and Rosch's."""
    lattice, system, omega = Lattice((24.0, 24.0), (32, 32)), System(0.04, 1.8), np.sqrt(2) / 6
    cloud, modes = solved(Trap("harmonic", radius=6), lattice, system)
    total = modes.frequency[~modes.is_relative]
    assert total[1:3] == pytest.approx([omega] * 2, rel=1e-5)
    assert np.abs(total / (2 * omega) - 1).min() < 1e-5
    stepper = Stepper(lattice, system, PRECISE, cloud.potential, cloud.chemical_potential)
    stepper.load(cloud.background * [[[1]], [[-1]]] * np.exp(0.01j * cloud.potential))
    sizes = np.array(
        [np.sum(np.abs(stepper.advance(32)) ** 2 * cloud.potential) for _ in range(20)]
    )
    assert frequency_of(np.diff(sizes), 1.0) == pytest.approx(2 * omega, rel=1e-4)


@pytest.mark.parametrize("shape", ["box", "disc"])
def test_a_planar_trap_has_the_lines_walls_and_trench_along_an_axis(shape):
    walls = {"size": 60, "wall_height": 9, "wall_width": 1, "trench_depth": 1, "trench_width": 3}
    line = trap_potential(Trap("box", **walls), Lattice((80.0,), (100,)))
    found = trap_potential(Trap(shape, **walls), Lattice((80.0, 80.0), (100, 100)))
    assert found[:, 50] == pytest.approx(line, abs=1e-12)
    assert found[50] == pytest.approx(line, abs=1e-12)
    assert (found[81, 81] > 8) == (shape == "disc")


def test_a_given_potential_is_interpolated_on_a_finer_lattice():
    finer = Lattice(SMALL.lengths, (40, 30))
    x, y = np.meshgrid(*positions(finer), indexing="ij")
    smooth = np.cos(2 * np.pi * x / 20) * np.cos(2 * np.pi * (y + 7) / 14) ** 2
    assert trap_potential(on_grid(smooth[::2, ::2]), finer) == pytest.approx(smooth, abs=2e-3)


def test_distances_from_a_discs_edge_are_along_its_radii():
    axes = positions(Lattice((50.0, 60.0), (200, 240)))
    disc = 1.0 * (np.hypot(*np.meshgrid(*axes, indexing="ij")) < 20)
    places = np.array([[3.0, 4.0], [-12.0, 9.0], [0.0, -19.0]])
    beyond = distance_from_edge(places, axes, disc) - [15, 5, 1]
    assert np.all((beyond > -1e-12) & (beyond < 0.25))  # An empty site is within a spacing.


def two_wells():
    x, y = np.meshgrid(*positions(Lattice((24.0, 24.0), (24, 24))), indexing="ij")
    return 12 * (1 + np.tanh(np.hypot(np.abs(x) - 6, y) - 3.5))


TABLE = {"trap.shape": "table", "trap.wall_height": None, "trap.file": "v.npy"}


@pytest.mark.parametrize(
    ("changes", "potential", "message"),
    [
        ({"physics.lambda": 1.06}, None, r"physics\.lambda.*unstable mode"),
        ({"lattice.length": 24, "lattice.sites": 24}, None, r"trap\.shape.*needs a plane"),
        ({"lattice.length": [40, 24], "trap.size": 22, "initial.cutoff": 0.9}, None, r"trap\.size"),
        ({"trap.transverse_frequency": 1}, None, "transverse_frequency does not apply"),
        (TABLE | {"physics.lambda": 2.5}, two_wells(), "separate clouds"),
        (TABLE, np.zeros((24, 25)), r"shape \(24, 25\).*needs \(24, 24\)"),
        (TABLE | {"lattice.sites": [24, 25]}, np.zeros((25, 24)), "first axis must be x"),
        (TABLE, np.full((24, 24), np.inf), "finite height"),
        (TABLE, np.zeros((24, 24), complex), "real numbers"),
        (TABLE | {"trap.file": "v.csv"}, None, r"trap\.file.*numpy\.save"),
    ],
)
def test_a_trap_that_cannot_be_sampled_is_refused_by_name(changes, potential, message):
    np.savetxt("v.csv", [[-12, 5], [0, 0], [12, 5]])
    if potential is not None:
        np.save("v.npy", potential)
    settings = {key: value for key, value in (DISC | changes).items() if value is not None}
    with pytest.raises(mpifvd.InputError, match=message):
        mpifvd.Simulation(settings)


@pytest.mark.slow
def test_a_potential_from_a_file_is_stored_and_may_not_change_on_resuming():
    potential = lopsided_potential(SMALL)
    np.save("v.npy", np.asfortranarray(potential))
    settings = {key: value for key, value in (DISC | TABLE).items() if value is not None}
    settings |= {"lattice.length": [20, 14], "lattice.sites": [20, 15], "physics.lambda": 1.7}
    stored = datasets(mpifvd.run(settings, output="r.h5", mpi=False).path)
    assert np.array_equal(stored["ensembles/000/trap/potential"], potential)
    assert stored["ensembles/000/trap/y"] == pytest.approx(positions(SMALL)[1])
    np.save("v.npy", 1.01 * potential)
    with pytest.raises(mpifvd.InputError, match=r"trap\.file"):
        mpifvd.run(settings, output="r.h5", mpi=False)


@pytest.mark.slow
def test_a_disc_gives_the_same_file_on_ranks_and_is_drawn(tmp_path):
    settings = DISC | {"output.bubbles": True, "output.snapshots": 2}
    mpifvd.run(settings, {"ensemble.trajectories": 3}, output="one.h5", mpi=False)
    mpifvd.run(settings, output="one.h5", mpi=False)
    cli(write_parameters(tmp_path / "two.toml", settings), "--output", "two.h5", ranks=2)
    assert_identical("two.h5", "one.h5")
    (found,) = mpifvd.measure("one.h5")
    radii = np.hypot(*found.bubbles().position.T)
    assert len(radii) > 2
    assert np.ptp(found.edges().distance + radii) < 1
    assert [figure.name for figure in traps.figures([found])] == ["trap", "trap-bubbles"]
    (frames,) = plane.figures([found])
    assert frames.figure.axes[0].images[0].get_array().mask[0, 0]


TUBE = {"lattice.length": [16, 4.4, 4.4], "lattice.sites": [16, 8, 8], "trap.shape": "none"}
TUBE |= {"trap.wall_height": None, "trap.transverse_frequency": 2.5}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, TUBE], ids=["disc", "tube"])
def test_both_engines_evolve_a_trapped_draw_alike(changes):
    settings = {key: value for key, value in (DISC | changes).items() if value is not None}
    settings |= {"initial.nbar": 5, "evolution.precision": "double"}
    fields = []
    for engine in ("fftw", "fused"):
        simulation = mpifvd.Simulation(settings | {"evolution.engine": engine})
        start = simulation.draw(2)
        simulation.advance(4.0)
        fields.append(simulation.field)
    assert np.abs(fields[0] - start).max() > 0.1
    assert np.abs(fields[0] - fields[1]).max() < 1e-10


@pytest.mark.slow
def test_a_disc_in_a_bath_comes_to_equipartition():
    """Each of the bath's plane waves holds T̄ for each species, less ½T̄ for the free phase."""
    settings = DISC | {"trap.wall_height": 4, "trap.wall_width": 2, "trap.size": 15}
    settings |= {"lattice.sites": [32, 32], "initial.cutoff": 2.09, "bath.damping": 0.3}
    simulation = mpifvd.Simulation(settings | {"initial.nbar": 1000, "initial.temperature": 1})
    cloud = simulation.case.cloud

    def grand_energy():
        return simulation.energy - cloud.chemical_potential * simulation.atom_numbers.sum()

    simulation.load(cloud.background * [[[1]], [[-1]]])
    ground, energies = grand_energy(), []
    simulation.draw(0)
    simulation.advance(20.0)
    for _ in range(100):
        simulation.advance(2.0)
        energies.append(grand_energy() - ground)
    waves = 1 + len(modes_below((24.0, 24.0), 2.09)[1])
    assert np.mean(energies) == pytest.approx(2 * waves - 0.5, rel=0.03)
