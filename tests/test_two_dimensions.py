import io

import h5py
import numpy as np
import pytest
from PIL import Image
from support import datasets, draw, driven, evolve

import mpifvd
from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.lattice import positions, wavenumber_squared
from mpifvd.physics.observables import mean_cos_phase
from mpifvd.report.figures import bubbles, plane
from mpifvd.study.prepare import prepare

SYSTEM, LINE = System(), Lattice((24.0,), (30,))
ROUNDING = 4 * np.finfo("f4").eps
"""Of one step in single precision, as in test_solver.py. Both fields of a pair gather it."""
METHODS = {
    "averaged": (Stepping(precision="double", dt=1 / 16), 80, 1e-12),
    "single": (Stepping(dt=1 / 16), 80, 2 * 80 * ROUNDING),
    "driven": (driven(SYSTEM, "blanes-moan4", 5), 60, 1e-11),
}
RECTANGLE = {"lattice.length": [32, 24], "lattice.sites": [32, 24], "initial.cutoff": 1.5}
DECAYING = RECTANGLE | {"physics.epsilon": 0.04, "physics.lambda": 1.1, "initial.nbar": 1.2}


def along_the_diagonal(psi):
    i, j = np.indices((30, 30))
    return psi[:, (i + j) % 30]


# A wave with the labels (m, m) has k = 2 pi m / 24 whenever 1/Lx^2 + 1/Ly^2 = 1/24^2.
LAYINGS = {
    "x": (Lattice((24.0, 7.0), (30, 9)), lambda psi: np.repeat(psi[:, :, None], 9, 2)),
    "y": (Lattice((11.0, 24.0), (12, 30)), lambda psi: np.repeat(psi[:, None], 12, 1)),
    "diagonal": (Lattice((24 * 2**0.5,) * 2, (30, 30)), along_the_diagonal),
    "rectangle's diagonal": (Lattice((40.0, 30.0), (30, 30)), along_the_diagonal),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("laying", LAYINGS)
def test_a_line_laid_across_the_plane_evolves_as_in_one_dimension(method, laying):
    (stepping, cycles, tolerance), (lattice, lay) = METHODS[method], LAYINGS[laying]
    psi = draw(LINE, nbar=3, cutoff=1.9)
    expected = evolve(psi, LINE, SYSTEM, stepping, cycles)
    assert np.abs(expected - psi).max() > 0.1
    assert (
        np.abs(evolve(lay(psi), lattice, SYSTEM, stepping, cycles) - lay(expected)).max()
        < tolerance
    )


@pytest.mark.parametrize("method", METHODS)
def test_exchanging_the_axes_only_transposes_the_field(method):
    stepping, cycles, tolerance = METHODS[method]
    wide, tall = Lattice((20.0, 9.0), (21, 12)), Lattice((9.0, 20.0), (12, 21))
    psi = draw(wide, nbar=3, cutoff=1.5)
    turned = evolve(psi.swapaxes(1, 2), tall, SYSTEM, stepping, cycles).swapaxes(1, 2)
    assert np.abs(evolve(psi, wide, SYSTEM, stepping, cycles) - turned).max() < tolerance


@pytest.mark.parametrize("state", ["vacuum", "white", "uncorrelated"])
def test_the_cutoff_is_round_on_an_uneven_lattice(state):
    lattice = Lattice((40.0, 25.0), (48, 40))
    filled = np.abs(np.fft.fft2(draw(lattice, cutoff=1.7, state=state))) > 1e-9
    assert np.array_equal(filled, [wavenumber_squared(lattice) <= 1.7**2] * 2)


def test_the_step_is_limited_by_the_corners_wavenumber():
    # With unit spacing, dt k^2/2 reaches pi at dt = 0.64 along an axis and 0.32 in the corner.
    step = {"evolution.dt": 1 / 3, "initial.cutoff": 1.5}
    assert prepare(step | {"lattice.length": 32, "lattice.sites": 32}).plan.stepping.dt == 1 / 3
    with pytest.raises(mpifvd.InputError, match=r"evolution\.dt.*4\.443"):
        prepare(RECTANGLE | step)
    fine = prepare(RECTANGLE | {"lattice.sites": [128, 96]}).plan
    assert np.pi / 4 < fine.stepping.dt * (4 * np.pi) ** 2 < np.pi


@pytest.mark.parametrize("model", ["averaged", "driven"])
def test_fields_from_a_file_keep_their_axes(model):
    lattice, lay = LAYINGS["y"]
    line = draw(LINE, nbar=3, cutoff=1.9)
    settings = {
        "initial.file": "start.h5",
        "evolution.model": model,
        "evolution.precision": "double",
        "evolution.duration": 0.5,
        "evolution.sample_interval": 0.25,
        "output.snapshots": 1,
        "output.snapshot_interval": 0.25,
    }

    def run(psi, grid, name):
        with h5py.File("start.h5", "w") as file:
            file["psi"] = [psi]
        shape = {"lattice.length": list(grid.lengths), "lattice.sites": list(grid.sites)}
        return datasets(mpifvd.run(settings | shape, output=name, mpi=False).path)

    one, two = run(line, LINE, "one.h5"), run(lay(line), lattice, "two.h5")
    assert two["ensembles/000/cos_phase"] == pytest.approx(
        one["ensembles/000/cos_phase"], abs=1e-11
    )
    last = two["ensembles/000/snapshots/psi"][0, -1]
    assert last == pytest.approx(lay(one["ensembles/000/snapshots/psi"][0, -1]), abs=1e-10)
    assert two["ensembles/000/cos_phase"][0, -1] == pytest.approx(mean_cos_phase(last), abs=1e-12)
    for name, x in zip("xy", positions(lattice), strict=True):
        assert two[f"ensembles/000/snapshots/{name}"] == pytest.approx(x)
    with pytest.raises(mpifvd.InputError, match=r"\(trajectories, 2, 12, 30\)"):
        run(lay(line).swapaxes(1, 2), lattice, "wrong.h5")


def test_the_rate_per_volume_is_per_area():
    settings = DECAYING | {"ensemble.trajectories": 48, "evolution.duration": 80}
    (rate,) = mpifvd.analyse(mpifvd.run(settings, output="r.h5", mpi=False).path)
    assert rate.gamma > 0
    assert rate.gamma_per_volume == pytest.approx(rate.gamma / (32 * 24))
    assert rate.gamma_per_volume_error == pytest.approx(rate.gamma_error / (32 * 24))


def figures_of(module, path):
    return list(module.figures(mpifvd.measure(path)))


def test_the_report_shows_a_bubble_grow_in_the_middle_of_its_frames():
    x, y = np.meshgrid(*positions(Lattice((64.0, 48.0), (64, 48))), indexing="ij")
    turn = np.pi / 2 * (1 - np.tanh((np.hypot(x - 12, y + 6) - 9) / 2))
    with h5py.File("start.h5", "w") as file:
        file["psi"] = [[np.exp(0.5j * turn), -np.exp(-0.5j * turn)]] * 2
    settings = DECAYING | {"lattice.length": [64, 48], "lattice.sites": [64, 48]}
    settings |= {"initial.file": "start.h5", "evolution.duration": 60, "output.bubbles": True}
    settings |= {"output.snapshots": 1, "output.snapshot_interval": 2}
    path = mpifvd.run(settings, output="r.h5", mpi=False).path
    (drawn,) = figures_of(plane, path)
    true = [image.get_array() > 0 for axes in drawn.figure.axes for image in axes.images]
    assert len(true) == 6
    assert np.all(np.diff([area.sum() for area in true]) > 0)
    assert np.argwhere(true[2]).mean(axis=0) == pytest.approx([24, 32], abs=0.1)
    with Image.open(io.BytesIO(drawn.animation)) as film:
        first = np.asarray(film.convert("RGB"), int)
        film.seek(film.n_frames - 1)
        last = np.asarray(film.convert("RGB"), int)
        assert film.n_frames >= 6
    first_red, last_red = (np.sum(still[..., 0] > still[..., 2] + 30) for still in (first, last))
    assert last_red > 2 * first_red
    assert len(figures_of(bubbles, path)) == 3


def test_a_result_without_fields_or_bubbles_has_no_such_figures():
    settings = RECTANGLE | {"ensemble.trajectories": 2, "evolution.duration": 4}
    path = mpifvd.run(settings | {"output.bubbles": True}, output="r.h5", mpi=False).path
    assert figures_of(plane, path) == figures_of(bubbles, path) == []
