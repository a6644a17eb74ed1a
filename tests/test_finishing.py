"""The final analysis reads the traces in pieces, and fills its tables without copying the file."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, assert_identical

import mpifvd
from mpifvd.analysis.threshold import fluctuations
from mpifvd.analysis.traces import Summary
from mpifvd.results.analyse import analyse_stored
from mpifvd.store import stored_traces
from mpifvd.store.files import GuardedFile, set_attributes

STUDY = SMALL | {"ensemble.trajectories": 60, "initial.nbar": [3, 6], "output.snapshots": 60}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return mpifvd.run(STUDY, output=tmp_path_factory.mktemp("whole") / "whole.h5", mpi=False).path


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("mpifvd.store.rows.PIECE_BYTES", 7 * 121 * 4)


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
        del file["ensembles/001/checksums"]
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
                file["ensembles/000/cos_phase"][:, 0] *= -1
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


@pytest.mark.parametrize("notes", [0, 60])
def test_until_one_last_write_the_file_and_its_readers_keep_the_old_attributes(
    finished, notes, monkeypatch
):
    """So many notes that they push ours out of the first page make it work on a copy."""
    shutil.copy(finished, "r.h5")
    with h5py.File("r.h5", "r+") as file:
        file.attrs.update({f"note {index}": "mine" for index in range(notes)})
    os.link("r.h5", "same.h5")
    before, seen = Path("r.h5").read_bytes(), []

    def watched(write):
        return lambda *a: seen.append(Path("r.h5").read_bytes()) or write(*a)

    monkeypatch.setattr(os, "pwrite", watched(os.pwrite))
    monkeypatch.setattr(GuardedFile, "write", watched(GuardedFile.write))
    changes = {"history": "long" * 5000, "finished": None, "another": "new"}
    with mpifvd.open_result("r.h5", verify=False) as result:
        set_attributes(Path("r.h5"), changes)
        result.verify()
        assert "finished" in result.file.attrs
    assert os.path.samefile("r.h5", "same.h5") == (not notes)
    assert all(state.startswith(before) for state in seen)
    Path("killed.h5").write_bytes(seen[-1])
    set_attributes(Path("killed.h5"), changes)
    for path in ("r.h5", "killed.h5"):
        assert_identical(path, finished)
        with mpifvd.open_result(path) as result:
            assert {name: result.attributes.get(name) for name in changes} == changes
            assert sum(name.startswith("note") for name in result.attributes) == notes
