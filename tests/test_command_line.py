import csv
import os
import pty
import signal
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from support import SMALL, TIMEOUT, assert_identical, cli, command, execute, write_parameters

import mpifvd
from mpifvd.cli.main import main
from mpifvd.cli.progress import ProgressDisplay
from mpifvd.parameters.schema import KEYS

COLUMNS = (
    "state temperature nbar trajectories decayed threshold gamma gamma_error gamma_per_volume "
    "status"
)


def test_a_run_prints_and_writes_the_table_that_analyse_and_the_api_give(capsys):
    Path("in").mkdir()
    changes = {"ensemble.trajectories": 99, "analysis.threshold": -0.5}
    write_parameters(Path("in/my study.toml"), SMALL | changes)
    done = cli("in/my study.toml", "--set", "initial.nbar=[3, 4, 500]")
    assert sorted(os.listdir()) == ["in", "my study.h5", "my study.rates.csv"]
    assert done.stdout.split("\n")[0].split() == COLUMNS.split()
    assert "slope of ln(gamma/V)" in done.stdout
    assert "100%" in done.stderr
    assert not {"\r", "\x1b"} & set(done.stderr)

    before = Path("my study.h5").read_bytes()
    for spelling in ("analyse", "analyze"):
        assert main([spelling, "my study.h5", "--csv", "again.csv"]) == 0
        assert capsys.readouterr().out == done.stdout
    assert Path("again.csv").read_bytes() == Path("my study.rates.csv").read_bytes()
    assert main(["analyse", "my study.h5", "--set", "analysis.threshold=-0.25"]) == 0
    assert "-0.25" in capsys.readouterr().out
    assert Path("my study.h5").read_bytes() == before

    rows = list(csv.DictReader(Path("again.csv").read_text().splitlines()))
    assert set(COLUMNS.split()) <= set(rows[0])
    assert float(rows[0]["gamma"]) == mpifvd.analyse("my study.h5")[0].gamma
    assert (rows[2]["gamma"], rows[2]["gamma_error"], rows[2]["decayed"]) == ("", "", "0")
    mpifvd.run(
        "in/my study.toml", {"initial.nbar": np.array([3, 4, 500])}, output="api.h5", mpi=False
    )
    assert_identical("api.h5", "my study.h5")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("initial.n_bar=3", ["n_bar", 'Did you mean "nbar"']),
        ("initial.nbar=-3", ["initial.nbar", "greater than 0"]),
        ("initial.nbar=nan", ["initial.nbar", "finite"]),
        ("initial.nbar=true", ["initial.nbar", "number"]),
        ("initial.nbar=[]", ["initial.nbar", "at least one"]),
        ("initial.nbar=[3,3.0]", ["initial.nbar", "twice"]),
        ("initial.state=hot", ["initial.state", '"vacuum"']),
        ("ensemble.trajectories=2.5", ["ensemble.trajectories", "whole number"]),
        ("physics.lambda=0.9", ["physics.lambda", "Raise lambda"]),
        ("physics.lambda=1.0005", ["physics.lambda", "Raise lambda"]),
        ("physics.epsilon=0", ["physics.epsilon", "Raise"]),
        ("physics.g12=1.2", ["physics.g12", "separate"]),
        ("initial.cutoff=7", ["initial.cutoff", "lattice.sites"]),
        ("initial.cutoff=0.01", ["initial.cutoff", "Raise"]),
        ("evolution.dt=0.16", ["evolution.dt", "Use 0.0625"]),
        ("evolution.duration=0.5", ["evolution.duration", "sample_interval"]),
        ("evolution.stop_above=true", ["evolution.stop_above", "false"]),
        ("analysis.threshold=0.5", ["analysis.threshold", "stop_above"]),
        ("analysis.fit_window=0.5", ["analysis.fit_window", "two"]),
        ("lattice.sites=[64,64]", ["lattice.sites", "lattice.length"]),
        ("trap.radius=5", ["trap.radius", "shape"]),
        ("output.file=nowhere/x.h5", ["nowhere", "does not exist"]),
        ("nbar", ["section.key=value"]),
    ],
)
def test_bad_input_exits_2_with_the_key_and_the_remedy(setting, words, capsys):
    write_parameters(Path("p.toml"), SMALL)
    assert main(["p.toml", "--dry-run", "--set", setting]) == 2
    output = capsys.readouterr()
    assert all(word in output.err for word in words), output.err
    assert not output.out
    with pytest.raises(mpifvd.InputError):
        mpifvd.run("p.toml", [setting], mpi=False)
    assert os.listdir() == ["p.toml"]


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["missing.toml"], "missing.toml"),
        (["anlyse", "x.h5"], '"analyse"'),
        (["p.toml", "--walltime", "soon"], "HH:MM:SS"),
        (["p.toml", "--frobnicate"], "--frobnicate"),
        (["analyse", "p.toml"], "not an HDF5 file"),
        (["analyse", "p.h5", "--set", "initial.nbar=3"], "only [analysis]"),
        (["analyse", "p.h5", "--csv", "p.h5"], "overwrite"),
        (["p.h5", "--dry-run"], "mpifvd analyse"),
    ],
)
def test_a_wrong_command_line_exits_2(arguments, word, capsys):
    mpifvd.run(write_parameters(Path("p.toml"), SMALL), mpi=False)
    assert main(arguments) == 2
    assert word in capsys.readouterr().err


def test_init_prints_a_runnable_file_that_names_every_setting(capsys):
    assert main(["init"]) == 0
    text = capsys.readouterr().out
    assert all(key in text for keys in KEYS.values() for key in keys)
    outcome = mpifvd.run(tomllib.loads(text), {"ensemble.trajectories": 2}, mpi=False)
    assert [row.decayed for row in outcome.rates] == [2, 2, 2]


def test_a_terminal_gets_a_bar_with_the_time_left():
    write_parameters(Path("p.toml"), SMALL)
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(command("p.toml"), stderr=theirs, env=environment, timeout=TIMEOUT, check=True)
    shown = os.read(ours, 2**16).decode()
    assert "━" in shown
    assert "24/24" in shown
    assert "left" in shown


def test_a_days_log_gets_few_lines_and_the_right_time_left(monkeypatch, caplog):
    caplog.set_level("INFO", "mpifvd")
    display, second = ProgressDisplay(), 0
    monkeypatch.setattr("mpifvd.cli.progress.time", SimpleNamespace(monotonic=lambda: second))
    for second in range(86401):
        display(1000 + second, 87400)
    assert 10 < len(caplog.messages) < 200
    assert "0:00:05 elapsed, 23:59:55 left" in caplog.messages[0]


def test_reading_a_result_loads_neither_mpi_nor_the_solver():
    mpifvd.run(SMALL, mpi=False)
    script = "import sys, mpifvd; mpifvd.analyse('result.h5'); print(*sys.modules)"
    loaded = set(execute([sys.executable, "-c", script], check=True).stdout.split())
    assert "h5py" in loaded
    assert not loaded & {"numba", "pyfftw", "matplotlib"}
    assert h5py.get_config().mpi or "mpi4py" not in loaded


def test_ctrl_c_raises_only_on_request_and_after_saving():
    def press(done, _):
        if done > before:
            signal.raise_signal(signal.SIGINT)

    before = 0
    assert not mpifvd.run(SMALL, progress=press, mpi=False).finished
    before = sum(mpifvd.status("result.h5").done)
    with pytest.raises(KeyboardInterrupt):
        mpifvd.run(SMALL, progress=press, mpi=False, raise_on_interrupt=True)
    assert before < sum(mpifvd.status("result.h5").done) < 24
    assert mpifvd.run(SMALL, mpi=False, raise_on_interrupt=True).finished
    assert_identical("result.h5", mpifvd.run(SMALL, output="whole.h5", mpi=False).path)


@pytest.mark.parametrize(
    ("line", "made"),
    [
        ("$PLACE/p.toml --no-mpi --output=~/r.h5", "r.rates.csv"),
        ("~/p.toml --dry-run --output=$PLACE/p.h5", "p.h5"),
        ("status ~/p.h5", "p.h5"),
        ("analyse $PLACE/p.h5 --csv=~/a.csv", "a.csv"),
        ("analyse ~/p.h5 --lab --csv=${PLACE}/a.csv", "a.csv"),
        ("bounce ~/p.toml", "p.toml"),
        ("lab --output=~/figures", "figures/feshbach.png"),
        pytest.param("report ~/p.h5 --output=$PLACE/r", "r/index.html", marks=pytest.mark.slow),
        pytest.param("converge ~/p.toml --minutes=0.02 --output=~/c", "c", marks=pytest.mark.slow),
    ],
)
def test_every_path_is_expanded_even_to_a_name_that_is_not_utf_8(line, made, tmp_path, monkeypatch):
    home = tmp_path / os.fsdecode(b"caf\xe9")
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("PLACE", str(home))
    mpifvd.run(write_parameters(home / "p.toml", SMALL), output=home / "p.h5", mpi=False)
    assert main(line.split()) == 0
    assert (home / made).exists()
    assert os.listdir() == [home.name]


def test_analyse_pools_seeds_and_shows_what_tells_other_files_apart(capsys):
    files = {"a.h5": {}, "b.h5": {"ensemble.seed": 7}, "c.h5": {"lattice.sites": 160}}
    for name, changes in files.items():
        mpifvd.run(SMALL | {"initial.nbar": 4}, changes, output=name, mpi=False)
    for units in ([], ["--lab"]):
        assert main(["analyse", *files, "--csv", "all.csv", *units]) == 0
        rates, *_ = capsys.readouterr().out.split("\n\n")
        heading, *rows = map(str.split, rates.splitlines())
        shown = [[row[heading.index(key)] for key in ("sites", "trajectories")] for row in rows]
        assert shown == [["128", "24"], ["160", "12"]]
        written = csv.DictReader(Path("all.csv").read_text().splitlines())
        assert [[row["sites"], row["trajectories"]] for row in written] == shown
    before = Path("b.h5").read_bytes()
    assert main(["analyse", *files, "--csv", "b.h5"]) == 2
    assert Path("b.h5").read_bytes() == before
