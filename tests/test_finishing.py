"""The final analysis reads the traces in pieces, and adds its tables without copying the file."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, assert_identical, datasets

import mpifvd
from mpifvd.analysis.threshold import fluctuations
from mpifvd.analysis.traces import Summary
from mpifvd.results import stored_traces
from mpifvd.results.analyse import analyse_stored
from mpifvd.store import amending
from mpifvd.store.files import GuardedFile

STUDY = SMALL | {"ensemble.trajectories": 60, "initial.nbar": [3, 6], "output.snapshots": 60}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return mpifvd.run(STUDY, output=tmp_path_factory.mktemp("whole") / "whole.h5", mpi=False).path


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(stored_traces, "PIECE_BYTES", 7 * 121 * 4)


@given(st.lists(st.integers(0, 20), max_size=4), st.integers(1, 12))
def test_the_counts_of_pieces_add_up_to_those_of_the_whole(cuts, window):
    random = np.random.default_rng(0)
    traces = random.uniform(-1, 0, (20, 30)).astype("f4")
    traces[np.arange(30) > random.integers(0, 30, (20, 1))] = np.nan
    whole = fluctuations(traces, window, 3)
    joined = Summary.joined(fluctuations(p, window, 3) for p in np.split(traces, sorted(cuts)))
    assert np.array_equal(joined.counts, whole.counts)
    assert np.array_equal(joined.columns, whole.columns)


def test_small_pieces_give_the_same_table_of_unfinished_and_overlapping_files(finished, request):
    shutil.copy(finished, "part.h5")
    with h5py.File("part.h5", "r+") as file:
        file["ensembles/000/done"][[3, *range(13, 30), 58]] = 0
        file["ensembles/001/cos_phase"][9, 2:] = np.nan
    cases = [finished, "part.h5", ["part.h5", finished]]
    expected = list(map(mpifvd.analyse, cases))
    request.getfixturevalue("small_pieces")
    assert list(map(mpifvd.analyse, cases)) == expected
    assert expected[1][1].failed == 1


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("seen", ["the file", "nothing", "another run's", "a damaged copy"])
def test_rank_0_reads_a_share_that_another_node_cannot(finished, seen):
    if seen != "nothing":
        shutil.copy(finished, "theirs.h5")
        with h5py.File("theirs.h5", "r+") as file:
            if seen == "another run's":
                file.attrs["history"] = "earlier"
            if seen == "a damaged copy":
                file["ensembles/000/cos_phase"][:, -1] = 0
    sent, answers = [], []

    def delegate(shares):
        sent.extend(shares)
        found = [share._replace(path=Path("theirs.h5")).answer() for share in shares]
        answers.extend(found)
        return found

    def rows_read(team):
        """Return the rate, and the number of traces that rank 0 read for it."""
        counts, read = [], h5py.Dataset.__getitem__

        def counting(dataset, *where, **how):
            values = read(dataset, *where, **how)
            counts.append(len(values) if dataset == result.ensembles[0]["cos_phase"] else 0)
            return values

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(h5py.Dataset, "__getitem__", counting)
            return analyse_stored(result, result.ensembles[0], team=team).rate, sum(counts)

    with mpifvd.open_result(finished) as result:
        rate, alone = rows_read(stored_traces.ALONE)
        shared_rate, in_team = rows_read(stored_traces.Team(3, delegate))
    assert shared_rate == rate
    assert {answer is None for answer in answers} == {seen != "the file"}
    delegated = sum(len(rows) for share in sent for rows in share.pieces)
    assert alone - in_team == (delegated if seen == "the file" else 0)


def test_finishing_writes_only_the_tables_into_the_same_file(finished, monkeypatch):
    written, write, inodes = [], GuardedFile.write, set()

    def watch(done, total):
        inodes.add(os.stat("result.h5").st_ino)
        monkeypatch.setattr(
            GuardedFile, "write", lambda *a: written.append(write(*a)) or written[-1]
        )

    mpifvd.run(STUDY, progress=watch, mpi=False)
    assert inodes == {os.stat("result.h5").st_ino}
    assert 0 < sum(written) < 0.02 * os.path.getsize("result.h5")
    assert_identical("result.h5", finished)


def add_table(root):
    root["table"] = np.arange(3)
    root.attrs["text"] = "new"


def test_until_the_last_write_the_file_and_its_open_readers_see_the_old_root(finished, monkeypatch):
    shutil.copy(finished, "r.h5")
    before, pwrite, seen = finished.read_bytes(), os.pwrite, []
    monkeypatch.setattr(
        os, "pwrite", lambda *a: seen.append(Path("r.h5").read_bytes()) or pwrite(*a)
    )
    with mpifvd.open_result("r.h5", verify=False) as result:
        amending.amend(Path("r.h5"), add_table, editable=[])
        result.verify()
        assert "table" not in result.file
    Path("killed.h5").write_bytes(seen[-1])
    assert seen[-1].startswith(before)
    assert_identical("killed.h5", finished)
    amending.amend(Path("killed.h5"), add_table, editable=[])
    assert_identical("killed.h5", "r.h5")
    assert datasets("r.h5")["table"].tolist() == [0, 1, 2]
    assert datasets("r.h5").keys() == datasets(finished).keys() | {"table"}
    with mpifvd.open_result("r.h5") as result:
        assert result.attributes["text"] == "new"


def test_a_change_that_reaches_an_old_heap_is_made_on_a_copy(finished):
    shutil.copy(finished, "r.h5")
    inode = os.stat("r.h5").st_ino

    def change(root):
        for size in range(40):  # Text goes into any heap with room that HDF5 has read.
            root.attrs[f"text {size}"] = root.file["time"].attrs["meaning"] * size
        add_table(root)

    amending.amend(Path("r.h5"), change, editable=[])
    assert os.stat("r.h5").st_ino != inode
    with mpifvd.open_result("r.h5") as result:
        assert result.attributes["text 1"] == result.file["time"].attrs["meaning"]


def test_links_and_references_to_the_root_stay_true_and_a_user_may_delete_members(finished):
    for points_at_root in ("link", "reference", None):
        shutil.copy(finished, "r.h5")
        with h5py.File("r.h5", "r+") as file:
            file["mine"] = [1, 2]
            if points_at_root == "link":
                file["ensembles/top"] = file["/"]
            if points_at_root == "reference":
                file["time"].attrs["top"] = file["/"].ref
        mpifvd.run(STUDY, {"analysis.threshold": -0.2}, output="r.h5", mpi=False)
        with h5py.File("r.h5", "r+") as file:
            assert file.get("ensembles/top", file["/"]) == file["/"]
            assert file[file["time"].attrs.get("top", "/")] == file["/"]
            del file["mine"]
            file["other"] = np.ones(1000)
        assert mpifvd.analyse("r.h5")[0].threshold == -0.2
