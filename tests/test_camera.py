import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, SMALL, execute

import mpifvd

RING = mpifvd.load_parameters({"lattice.length": 32, "lattice.sites": 64, "initial.nbar": 10})
X = np.arange(64) / 2


def test_a_quarter_turn_shows_the_cosine_or_the_sine_of_the_relative_phase():
    psi = [np.exp(1j * X), np.ones(64)]
    for azimuth, expected in ((np.pi / 2, -np.cos(X)), (0, -np.sin(X))):
        first, second = mpifvd.image(psi, RING, pulse=np.pi / 2, pulse_phase=azimuth)
        assert (first - second) / 10 == pytest.approx(expected)


def test_the_optics_damp_a_ripple_by_the_gaussians_transform():
    k = 2 * np.pi * 5 / 32
    psi = np.sqrt([1 + 0.5 * np.cos(k * X), np.ones(64)])
    expected = [5 + 2.5 * np.exp(-((0.8 * k) ** 2) / 2) * np.cos(k * X), np.full(64, 5)]
    assert mpifvd.image(psi, RING, resolution=0.8) == pytest.approx(np.array(expected))


@given(st.integers(1, 3), st.integers(1, 11), st.floats(0, 7), st.floats(0, 2))
def test_pixels_that_tile_the_lattice_hold_every_atom(dimensions, pixels, pulse, blur):
    gas = {"lattice": {"length": [8] * dimensions, "sites": [8] * dimensions}, "initial.nbar": 3}
    psi = np.random.default_rng(0).uniform(1, 1.5, (2, *[8] * dimensions, 2)) @ [1, 0.1j]
    atoms = mpifvd.image(psi, gas, pulse=pulse, resolution=blur, pixel=8 / pixels)
    assert atoms.shape == (2, *[pixels] * min(dimensions, 2))
    assert atoms.sum() == pytest.approx(3 * np.sum(np.abs(psi) ** 2))


def test_shot_noise_is_poissons_in_the_counts_and_new_for_each_field():
    def picture(phase, seed=0):
        psi = np.full((2, 64), np.exp(1j * phase))
        return mpifvd.image(psi, RING, pixel=1, counts_per_atom=4, seed=seed)

    pictures = np.array([picture(phase) for phase in np.linspace(0, 1, 100)])
    assert pictures.mean() == pytest.approx(10, abs=0.08)
    assert pictures.var(axis=0, ddof=1).mean() == pytest.approx(10 / 4, rel=0.07)
    assert np.array_equal(picture(0), pictures[0])
    assert not np.array_equal(picture(0, seed=1), pictures[0])


def test_a_noisy_image_serves_as_an_observable_that_resumes():
    laboratory = {"laboratory": {"atom": "K-41", "healing_length": "0.4 um"}, "initial.nbar": 20}
    gas = mpifvd.load_parameters(SMALL | laboratory | {"evolution.duration": 2})
    camera = {"picture": lambda psi: mpifvd.image(psi, gas, pixel="5 um", counts_per_atom=1)}
    camera["atoms"] = lambda psi: 20 * 5 / 0.4 * np.mean(np.abs(psi) ** 2)
    for count in (1, 2):
        outcome = mpifvd.run(gas, {"ensemble.trajectories": count}, observables=camera, mpi=False)
    pictures, atoms = map(mpifvd.measure(outcome)[0].observable, camera)
    assert pictures.shape[2:] == (2, 5)
    assert pictures.mean() == pytest.approx(atoms.mean(), abs=4 * np.sqrt(250 / pictures.size))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pixel": "1 um"}, "needs .laboratory"),
        ({"pixel": 0}, "pixel"),
        ({"resolution": -1}, "resolution"),
        ({"counts_per_atom": 0}, "counts_per_atom"),
        ({"settings": {}}, "shape"),
        ({"settings": RING.settings() | {"initial.nbar": [1, 2]}}, "nbar"),
    ],
)
def test_a_camera_that_cannot_be_is_refused(options, cause):
    with pytest.raises(mpifvd.InputError, match=cause):
        mpifvd.image(np.ones((2, 64)), **{"settings": RING} | options)


@pytest.mark.slow
def test_the_examples_photograph_counts_the_bubble_that_the_phase_has():
    printed = execute([sys.executable, ROOT / "examples/photograph.py"], check=True).stdout
    seen, there = (float(line.split()[-1]) for line in printed.splitlines())
    assert 0.1 < there < 0.5
    assert seen == pytest.approx(there, abs=0.03)
    assert Path("photograph.png").exists()


@pytest.mark.slow
def test_the_examples_atoms_decay_exponentially():
    printed = execute([sys.executable, ROOT / "examples/atom_loss.py"], check=True).stdout
    _, atoms, expected, _ = np.loadtxt(printed.splitlines()[1:]).T
    kept = expected / 10_000
    assert (np.abs(atoms - expected) < 4 * np.sqrt(10_000 * kept * (1 - kept))).all()
