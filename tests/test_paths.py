"""Every path of the Python interface takes ~, variables and names that are not UTF-8."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write_parameters

import mpifvd
from mpifvd.cli.main import main
from mpifvd.parameters.paths import user_path
from mpifvd.parameters.reading import from_toml, to_toml, validate

LATIN = os.fsdecode(b"donn\xe9es")
TINY = {
    "lattice.length": 32,
    "lattice.sites": 32,
    "initial.cutoff": 1.5,
    "evolution.duration": 4,
    "ensemble.trajectories": 2,
}
FILES = {"trap.shape": "table", "trap.file": "v.csv", "initial.file": "psi.h5"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A home and scratch folder whose name is Latin-1, with a study's input files."""
    path = tmp_path / LATIN
    path.mkdir()
    for name in ("HOME", "SCRATCH"):
        monkeypatch.setenv(name, str(path))
    (path / "v.csv").write_text("-16,9\n-14,9\n-12,0\n12,0\n14,9\n16,9\n")
    with h5py.File(path / "psi.h5", "w") as file:
        file["psi"] = np.array([1, -1], complex)[:, None] * np.ones((2, 2, 32))
    write_parameters(path / "p.toml", TINY | FILES)
    return path


@pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
@pytest.mark.parametrize("prefix", ["~", "$SCRATCH", "${SCRATCH}", LATIN])
def test_a_study_runs_resumes_and_is_read_through(prefix, folder):
    source, output = f"{prefix}/p.toml", f"{prefix}/out.h5"
    mpifvd.run(source, output=output, mpi=False)
    named = {key: f"{prefix}/{FILES[key]}" for key in ("trap.file", "initial.file")}
    named |= {"output.file": output, "evolution.duration": 6}
    mpifvd.run(TINY | FILES | named, mpi=False)
    with mpifvd.open_result(output) as result:
        assert result.time[-1] == 6
        parameters = result.parameters
    assert parameters.trap.file == str(folder / "v.csv")
    assert parameters.initial.file == str(folder / "psi.h5")
    mpifvd.run(parameters, {"evolution.duration": 8}, mpi=False)
    assert mpifvd.status(output).done == [2]
    assert len(mpifvd.analyse(Path(output)).records()) == 1
    assert os.listdir() == [LATIN]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
def test_the_other_commands_expand_their_paths(folder):
    mpifvd.run("~/p.toml", output=f"~/{LATIN}.h5", mpi=False)
    assert mpifvd.make_report(f"~/{LATIN}.h5", "$SCRATCH/report") == folder / "report/index.html"
    assert mpifvd.bounce("~/p.toml").system == mpifvd.bounce().system
    assert mpifvd.converge("$SCRATCH/p.toml", minutes=0.01).verdict
    assert mpifvd.estimate("~/p.toml", output="~/new.h5").study.output == folder / "new.h5"


@pytest.mark.filterwarnings("always::mpifvd.StudyWarning")
def test_progress_warnings_and_errors_can_be_logged_as_utf_8(folder, caplog, monkeypatch):
    monkeypatch.delenv("NOWHERE", raising=False)
    write_parameters(folder / "q.toml", TINY)
    assert main(["~/q.toml", "--no-mpi", "--output", f"{LATIN}/$NOWHERE.h5"]) == 0
    assert main(["analyse", "~/missing.h5"]) == 2
    levels = {each.levelname for each in caplog.records if r"donn\udce9es" in each.getMessage()}
    assert levels == {"INFO", "WARNING", "ERROR"}
    assert LATIN not in caplog.text


@given(st.binary(min_size=1).map(lambda name: b"/x" + bytes(max(byte, 32) for byte in name)))
def test_any_name_survives_being_stored(name):
    parameters = validate({"initial.file": os.fsdecode(name)})
    stored = to_toml(parameters).encode()
    assert os.fsencode(from_toml(stored.decode()).initial.file) == name


def test_a_dollar_sign_in_a_real_name_is_left_alone(folder):
    Path("$SCRATCH").mkdir()
    assert user_path("$SCRATCH/new.h5") == Path("$SCRATCH/new.h5")


def test_a_variable_that_is_not_set_is_named(monkeypatch):
    monkeypatch.delenv("NOWHERE", raising=False)
    with pytest.raises(mpifvd.InputError, match=r"\$NOWHERE is not set"):
        mpifvd.run(TINY, output="$NOWHERE/out.h5", mpi=False)
    assert not os.listdir()
