"""xarray opens a result as a tree, with a name for every axis."""

import numpy as np
import pytest
import xarray
from support import EVERY_OUTPUT, SMALL, datasets

import mpifvd

STUDIES = {
    "slopes": {"initial.nbar": [3, 4], "ensemble.trajectories": 40, "analysis.threshold": -0.2},
    "all kept": {"initial.nbar": 4, "ensemble.trajectories": 2},
    "trap": {"initial.nbar": 4, "ensemble.trajectories": 3, "trap.shape": "harmonic"},
    "plane": {"lattice.length": [8, 4], "lattice.sites": [32, 16], "ensemble.trajectories": 3},
}


def assert_opens(path):
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        assert not [name for node in tree.subtree for name in node.dims if "phony" in name]
        for name, values in datasets(path).items():
            group, _, leaf = name.rpartition("/")
            variables = tree[group or "/"].to_dataset(inherit=False)
            if leaf not in variables:  # An axis that equals one above it is inherited.
                variables = tree[group]
            assert variables[leaf].values.tobytes() == values.tobytes(), name
        return tree.load()


@pytest.mark.parametrize("study", STUDIES)
def test_every_dataset_loads_with_named_axes(study):
    settings = SMALL | EVERY_OUTPUT | STUDIES[study]
    if study == "trap":
        settings |= {"output.spectra": False, "output.charges": False}
    tree = assert_opens(mpifvd.run(settings, output="result.h5", mpi=False).path)
    assert tree["rates"].dims == ("ensemble",)
    assert study != "slopes" or tree["slopes"].dims == ("series",)
    ensemble, data = tree["ensembles/000"], datasets("result.h5")
    assert ensemble["cos_phase"].dims == ("trajectory", "time")
    frames = ensemble["snapshots/psi"]["frame_time"]
    assert np.array_equal(frames, data["ensembles/000/snapshots/time"])
    births = ensemble["bubbles/birth_time"]
    assert np.array_equal(births, data["ensembles/000/bubbles/time"], equal_nan=True)


def test_an_unfinished_file_of_the_driven_model_opens():
    def interrupt(*_):
        raise ZeroDivisionError

    settings = {"evolution.model": "driven", "evolution.duration": 3}
    with pytest.raises(ZeroDivisionError):
        mpifvd.run(SMALL | EVERY_OUTPUT | settings, output="r.h5", mpi=False, progress=interrupt)
    assert "finished" not in assert_opens("r.h5").attrs
