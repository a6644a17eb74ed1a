import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EVERY_OUTPUT, datasets, draw, driven, evolve

import mpifvd
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.lattice import positions, wavenumber_squared
from mpifvd.physics.observables import power_spectra
from mpifvd.report.figures import bubbles, plane, spacetime
from mpifvd.solver.schemes import SCHEMES

SYSTEM, LINE = System(), Lattice((12.0,), (14,))
SOFT = {"physics.epsilon": 0.04, "physics.lambda": 1.1}


def laid_along(axis, psi, sites):
    shape = [1, 1, 1]
    shape[axis] = -1
    return np.broadcast_to(psi.reshape(2, *shape), (2, *sites))


# A wave with the labels (m, m, m) has k = 2 pi m / 12, since 1/18^2 + 1/18^2 + 1/36^2 = 1/12^2.
LAYINGS = {
    "x": (Lattice((12.0, 5.0, 7.0), (14, 4, 5)), lambda psi: laid_along(0, psi, (14, 4, 5))),
    "y": (Lattice((5.0, 12.0, 7.0), (5, 14, 4)), lambda psi: laid_along(1, psi, (5, 14, 4))),
    "z": (Lattice((5.0, 7.0, 12.0), (4, 5, 14)), lambda psi: laid_along(2, psi, (4, 5, 14))),
    "diagonal": (
        Lattice((18.0, 36.0, 18.0), (14, 14, 14)),
        lambda psi: psi[:, np.indices((14, 14, 14)).sum(axis=0) % 14],
    ),
}
METHODS = {scheme: Stepping("averaged", scheme, "double", 1 / 16) for scheme in SCHEMES} | {
    "single": Stepping(scheme="gradient", dt=1 / 16),
    "driven": driven(System(omega=100.0), "blanes-moan4", 5),
    "stroboscopic": Stepping("stroboscopic", "blanes-moan4", "double", 1 / 16),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("laying", LAYINGS)
def test_a_line_laid_across_a_box_evolves_as_in_one_dimension(method, laying):
    stepping, (lattice, lay), system = METHODS[method], LAYINGS[laying], System(omega=100.0)
    psi = draw(LINE, nbar=3, cutoff=1.9)
    expected = evolve(psi, LINE, system, stepping, 16)
    assert np.abs(expected - psi).max() > 0.1
    rounding = 2 * 16 * 4 * np.finfo("f4").eps if method == "single" else 1e-11
    assert np.abs(evolve(lay(psi), lattice, system, stepping, 16) - lay(expected)).max() < rounding


@given(st.tuples(*[st.integers(4, 10)] * 3), st.permutations([0, 1, 2]), st.integers(0, 9))
def test_the_stencil_has_no_edge_and_no_favourite_axis(sites, order, shift):
    lengths = np.array([1.0, 0.8, 1.3]) * sites
    lattice = Lattice(tuple(lengths), sites)
    turned = Lattice(tuple(lengths[order]), tuple(sites[axis] for axis in order))
    psi = 1 + 0.3 * np.random.default_rng(0).standard_normal((2, *sites, 2)).view(complex)[..., 0]

    def moved(field):
        return np.roll(field, shift, (1, 2, 3)).transpose(0, *(axis + 1 for axis in order))

    method = METHODS["gradient"]
    expected = moved(evolve(psi, lattice, SYSTEM, method, 3))
    assert np.abs(evolve(moved(psi), turned, SYSTEM, method, 3) - expected).max() < 1e-13


def test_white_noise_fills_a_ball_of_modes_with_half_an_atom_each():
    lattice = Lattice((30.0, 20.0, 25.0), (24, 20, 18))
    modes = np.fft.fftn(draw(lattice, cutoff=1.7, state="white", nbar=5), axes=(1, 2, 3))
    inside = wavenumber_squared(lattice) <= 1.7**2
    assert np.array_equal(np.abs(modes) > 1e-9, [inside] * 2)
    atoms = 5 * lattice.volume * np.abs(modes[:, inside][:, 1:] / lattice.size) ** 2
    assert atoms.mean() == pytest.approx(0.5, rel=4 / np.sqrt(atoms.size))


def test_a_tubes_total_phase_may_wander_past_pi():
    lattice, lay = LAYINGS["y"]
    line = np.array([[1], [-1]]) * np.exp(2j * np.sin(2 * np.pi * positions(LINE)[0] / 12))
    tube = power_spectra(lay(line), lattice, nbar=1 / 35)[2, 0, 1:, 0]
    assert tube == pytest.approx(power_spectra(line, LINE, nbar=1)[2, 1:], abs=1e-12)


def test_the_step_is_limited_by_the_corner_of_the_cube():
    # With unit spacing, dt k^2/2 reaches pi at dt = 0.32 in a square's corner and 0.21 in a cube's.
    settings = {"lattice.length": [8] * 3, "lattice.sites": [8] * 3, "initial.cutoff": 1.5}
    with pytest.raises(mpifvd.InputError, match=r"evolution\.dt.*5\.441"):
        mpifvd.Simulation(settings | {"evolution.dt": 0.25})


def run_from(psi, lattice, name, settings):
    with h5py.File("start.h5", "w") as file:
        file["psi"] = [psi] * 2
    shape = {"lattice.length": list(lattice.lengths), "lattice.sites": list(lattice.sites)}
    given = SOFT | shape | {"initial.file": "start.h5", "output.bubbles": True}
    given |= {"output.snapshots": 1, "output.snapshot_interval": 2}
    return mpifvd.run(given | settings, output=name, mpi=False).path


def bubble(distance, radius):
    turn = np.pi / 2 * (1 - np.tanh((distance - radius) / 2))
    return np.array([np.exp(0.5j * turn), -np.exp(-0.5j * turn)])


def test_a_bubble_in_a_thin_tube_is_that_of_a_line():
    line, tube = Lattice((96.0,), (96,)), Lattice((4.0, 96.0, 5.0), (4, 96, 5))
    psi = bubble(np.abs(positions(line)[0] - 20), 5)
    settings = {"evolution.duration": 30, "evolution.precision": "double", "evolution.dt": 1 / 16}
    laid = laid_along(1, psi, tube.sites)
    paths = run_from(psi, line, "one.h5", settings), run_from(laid, tube, "three.h5", settings)
    one, three = (mpifvd.measure(path)[0] for path in paths)
    assert three.wide_axes == [1]
    assert three.bounce is None
    assert three.bubbles().position == pytest.approx(np.array([[0, 20, 0]] * 2))
    assert three.bubbles().wall_speed == pytest.approx(one.bubbles().wall_speed)
    assert three.bubbles().radius == pytest.approx(one.bubbles().radius, nan_ok=True)
    pictures = [next(spacetime.figures([e])).figure.axes[0].images[0] for e in (one, three)]
    assert np.allclose(*(picture.get_array() for picture in pictures))
    for name, x in zip("xyz", positions(tube), strict=True):
        assert datasets(paths[1])[f"ensembles/000/snapshots/{name}"] == pytest.approx(x)
    with pytest.raises(mpifvd.InputError, match=r"\(trajectories, 2, 4, 96, 5\).*swapped"):
        run_from(laid.swapaxes(2, 3), tube, "wrong.h5", settings)


@pytest.mark.slow
def test_a_round_bubble_is_found_where_it_is_and_drawn_through_its_middle():
    lattice, place = Lattice((48.0,) * 3, (32,) * 3), np.array([6.0, -3.0, 4.5])
    x = np.stack(np.meshgrid(*positions(lattice), indexing="ij"), axis=-1)
    psi = bubble(np.linalg.norm(x - place, axis=-1), 14)
    (found,) = mpifvd.measure(run_from(psi, lattice, "r.h5", {"evolution.duration": 12}))
    assert found.bubbles().position[0] == pytest.approx(place, abs=0.05)
    assert found.bubbles().radius[0, 0] == pytest.approx(14, abs=0.2)
    (drawn,) = plane.figures([found])
    first = drawn.figure.axes[0].images[0].get_array() > 0
    assert np.argwhere(first).mean(axis=0) == pytest.approx([16, 16], abs=0.1)
    assert first.sum() * 1.5**2 == pytest.approx(np.pi * 14**2, rel=0.03)
    assert len(list(bubbles.figures([found]))) == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
def test_a_tubes_rate_is_per_volume_and_its_bubbles_form_anywhere_along_it():
    settings = SOFT | EVERY_OUTPUT | {"initial.nbar": 0.25, "initial.cutoff": 1.5}
    settings |= {"lattice.length": [32, 5, 4], "lattice.sites": [32, 6, 4]}
    settings |= {"ensemble.trajectories": 48, "evolution.duration": 60}
    path = mpifvd.run(settings, output="r.h5", mpi=False).path
    (rate,) = mpifvd.analyse(path)
    assert rate.gamma_per_volume == pytest.approx(rate.gamma / (32 * 5 * 4))
    assert "gamma_per_volume_per_s_um3" in mpifvd.lab_rates(path)[0]
    assert mpifvd.measure(path)[0].bubbles().uniformity_p > 1e-3
