"""Ranks whose arguments differ, in meaning or only in spelling, and Ctrl-C on one of them."""

import signal
from pathlib import Path

import numpy as np
import pytest
from support import SMALL, write_parameters

import mpifvd
from mpifvd.ranks.world import connect
from mpifvd.simulation.base import BaseSimulation

pytestmark = pytest.mark.mpi(min_size=2)

TINY = SMALL | {"ensemble.trajectories": 1}


@pytest.fixture
def folder(tmp_path):
    """The folder is rank 0's. Each rank's working folder is its own."""
    write_parameters(tmp_path / "p.toml", TINY)
    return connect().share(tmp_path)


def test_different_studies_are_refused_on_every_rank(folder, monkeypatch):
    last = int(connect().rank == connect().size - 1)
    monkeypatch.setenv("TASK", str(last))
    shared, output = folder / "p.toml", folder / "r.h5"
    write_parameters(Path("own.toml"), TINY | {"ensemble.seed": last})
    for cause, source, overrides, name in [
        ("initial.nbar", TINY | {"initial.nbar": 5 + last}, (), output),
        ("initial.nbar", shared, {"initial.nbar": np.array([4, 8 + last])}, output),
        ("ensemble.seed", shared, ["ensemble.seed=1"] * last, output),
        ("ensemble.seed", "own.toml", (), output),
        ("initial.file", TINY, {"initial.file": "fields.h5"}, output),
        ("parameter file", folder / "missing.toml" if last else shared, (), output),
        ("result file", shared, (), folder / f"{last}.h5"),
        ("result file", shared, (), folder / "$TASK.h5"),
        ("result file", shared, [f"output.file={folder}/$TASK.h5"], None),
        ("result file", shared, (), "r.h5"),
        ("result file", shared, (), None),
    ]:
        with pytest.raises(mpifvd.InputError, match=f"{cause} is .* on rank 0 .* mpi=False"):
            mpifvd.run(source, overrides, output=name)
    assert not [*folder.glob("*.h5"), *Path().glob("*.h5")]


def test_one_study_may_be_spelled_in_many_ways(folder):
    shared, output = folder / "p.toml", folder / "r.h5"
    changes = {"ensemble.seed": 3, "initial.nbar": [4, 5]}
    for source, overrides, name in [
        (str(shared), dict(reversed(changes.items())), str(output)),
        (
            "p.toml",
            {"initial": {"nbar": np.array([4.0, 5.0])}, "ensemble.seed": np.int8(3)},
            output,
        ),
        (TINY | changes, (), folder / ".." / folder.name / "r.h5"),
        (shared, iter(["initial.nbar = [4,5]", "ensemble.seed=3"]), None),
        (None, (), None),
        (None, None, output),
    ]:
        if connect().rank:
            outcome = mpifvd.run(source, overrides, output=name)
        else:
            outcome = mpifvd.run(
                shared, iter(["ensemble.seed=3", "initial.nbar=[4,5]"]), output=output
            )
        assert (outcome.path, [rate.nbar for rate in outcome.rates]) == (output, [4, 5])


def test_ctrl_c_on_one_worker_can_raise_on_every_rank(folder, monkeypatch):
    original = BaseSimulation.initial_field

    def press(self, task):
        if connect().rank == 1:
            signal.raise_signal(signal.SIGINT)
        return original(self, task)

    with monkeypatch.context() as patch:
        patch.setattr(BaseSimulation, "initial_field", press)
        with pytest.raises(KeyboardInterrupt):
            mpifvd.run(SMALL, output=folder / "r.h5", raise_on_interrupt=True)
    assert mpifvd.run(SMALL, output=folder / "r.h5", raise_on_interrupt=True).finished
