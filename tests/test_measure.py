"""The report's numbers and the rate table, as someone in a notebook gets them."""

import gc
import math
import sys
from html.parser import HTMLParser

import h5py
import numpy as np
import psutil
import pytest
from support import SMALL

import mpifvd

DECAYS = SMALL | {
    "initial.nbar": [4, 5],
    "physics.lambda": [1.4, 1.3],
    "ensemble.trajectories": 64,
    "ensemble.shared_noise": True,
    "analysis.threshold": -0.2,
}
EXTRAS = SMALL | {
    f"output.{name}": True for name in ("bubbles", "charges", "spectra", "mean_phase")
}


def study(factory, settings):
    return mpifvd.run(settings, output=factory.mktemp("study") / "r.h5", mpi=False).path


@pytest.fixture(scope="module")
def decays(tmp_path_factory):
    return study(tmp_path_factory, DECAYS)


@pytest.fixture(scope="module")
def extras(tmp_path_factory):
    return study(tmp_path_factory, EXTRAS)


def stored(path, name, ensemble=0):
    with h5py.File(path) as file:
        return file[f"ensembles/{ensemble:03}/{name}"][...]


def test_survival_and_the_median_follow_from_the_stored_traces(decays):
    ensemble = mpifvd.measure(decays, {"analysis.threshold": -0.4})[0]
    above = stored(decays, "cos_phase") > -0.4
    lives = np.where(above.any(axis=1), ensemble.time[above.argmax(axis=1)], np.inf)
    assert np.array_equal(ensemble.decay_time, lives)
    assert ensemble.survival == pytest.approx((lives[:, None] > ensemble.time).mean(axis=0))
    # Of 64 lives, 32 ± 4 end before the true median.
    assert ensemble.median_decay_time == tuple(np.sort(lives)[[31, 27, 35]])


def test_the_rate_in_a_time_bin_is_its_decays_over_its_time_at_risk(decays):
    ensemble = mpifvd.measure(decays)[0]
    found, lives = ensemble.hazard(3), ensemble.decay_time[:, None]
    start, end = found.edges[:-1], found.edges[1:]
    count = ((lives > start) & (lives <= end)).sum(axis=0)
    assert len(count) == 3
    assert count.sum() == ensemble.rate.decayed
    assert found.rate == pytest.approx(count / (np.clip(lives, start, end) - start).sum(axis=0))
    assert found.error == pytest.approx(found.rate / np.sqrt(count))


def test_files_are_pooled_as_by_analyse(decays, tmp_path_factory):
    more = {"ensemble.seed": 1, "initial.nbar": 4, "physics.lambda": 1.4}
    paths = [decays, study(tmp_path_factory, DECAYS | more)]
    rates = [ensemble.rate for ensemble in mpifvd.measure(paths)]
    assert rates == list(mpifvd.analyse(paths))
    assert sorted(rate.trajectories for rate in rates) == [64, 64, 64, 128]


def test_a_comparison_pairs_the_trajectories_that_share_their_noise(decays):
    first, second, *_ = mpifvd.measure(decays)
    ratio = mpifvd.compare(second, first).gamma
    assert ratio.value == pytest.approx(second.rate.gamma / first.rate.gamma)
    assert 0 < ratio.error < ratio.value
    same = mpifvd.compare(first, mpifvd.measure(decays)[0])
    assert (same.gamma.value, same.gamma.error, same.median.error) == (1, 0, 0)


def test_bubbles_and_charges_follow_from_the_stored_rows(extras):
    ensemble = mpifvd.measure(extras)[0]
    bubbles, speed = ensemble.bubbles(), stored(extras, "bubbles/wall_speed")
    assert bubbles.median_time.value == pytest.approx(np.nanmedian(stored(extras, "bubbles/time")))
    assert bubbles.median_wall_speed.value == pytest.approx(np.nanmedian(speed), rel=0.01)
    assert bubbles.mean_profile().phase[0] < math.pi / 2  # A core is born on passing cos = 0.

    momentum = stored(extras, "charges/momentum")[..., 0]
    assert (ensemble.decay_time > ensemble.charges().time[2]).all()
    change = np.linalg.norm(momentum[:, 2] - momentum[:, 0]) / np.linalg.norm(momentum[:, 0])
    assert ensemble.charges().momentum.in_time[2] == pytest.approx(change, rel=1e-5)


def test_a_bubbles_distance_from_the_edge_is_that_from_the_wall_of_a_box(tmp_path_factory):
    box = {"trap.shape": "box", "trap.size": 40, "initial.nbar": 5, "output.bubbles": True}
    (ensemble,) = mpifvd.measure(study(tmp_path_factory, SMALL | box))
    edges, to_wall = ensemble.edges(), 20 - np.abs(ensemble.bubbles().position[:, 0])
    assert edges.distance == pytest.approx(to_wall, abs=1.5)  # The density heals over about ξ.
    assert edges.share == np.mean(edges.distance <= edges.reach)
    assert ensemble.bounce is None


def test_a_file_stays_open_for_as_long_as_one_of_its_ensembles_is_kept(extras):
    def is_open():
        gc.collect()
        return str(extras) in [file.path for file in psutil.Process().open_files()]

    ensemble = mpifvd.measure(extras)[1]
    assert is_open()
    assert ensemble.spectrum().power.shape[0] == 12
    del ensemble
    assert not is_open()


@pytest.mark.parametrize(
    ("call", "output"),
    [
        ("spectrum", "spectra"),
        ("charges", "charges"),
        ("effective_mass", "mean_phase"),
        ("bubbles", "bubbles"),
    ],
)
def test_an_output_that_was_not_stored_is_named(decays, call, output):
    with pytest.raises(mpifvd.InputError, match=f"output.{output} = true"):
        getattr(mpifvd.measure(decays)[0], call)()


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda e: e.spectrum("phase"), "Choose from relative_phase"),
        (lambda e: e.spectrum().band(50, 60), "no bin from k = 50 to 60"),
        (lambda e: e.charges(13), "from 1 to 12"),
        (lambda e: e.hazard(0), "bins must be a whole number"),
        (lambda e: e.hazard(2.5), "bins must be a whole number"),
        (lambda e: e.edges(), "has no trap"),
        (lambda e: e.effective_mass(), "Raise evolution.duration"),
        (lambda e: mpifvd.charge_exponents([e]), "differ in nbar alone"),
    ],
)
def test_a_bad_call_says_what_is_wrong(extras, call, complaint):
    with pytest.raises(mpifvd.InputError, match=complaint):
        call(mpifvd.measure(extras)[0])


def test_a_wrong_row_or_argument_is_explained(decays):
    table = mpifvd.analyse(decays)
    with pytest.raises(IndexError, match="no row 4 in a table of 4"):
        table[4]
    with pytest.raises(TypeError, match="to_pandas"):
        table["gamma"]
    with pytest.raises(TypeError, match=r"measure\(path\)\[0\], not a Rate"):
        mpifvd.compare(table[0], table[1])


def test_the_share_decayed_takes_arrays_and_stays_at_one_once_all_have_decayed(decays):
    ensemble, times = mpifvd.measure(decays)[0], np.array([[0, 20.5], [40, 60]])
    share = np.mean(ensemble.decay_time <= times[..., None], axis=-1)
    found = ensemble.decayed_by(times)
    assert found.value == pytest.approx(share)
    assert found.error == pytest.approx(np.sqrt(share * (1 - share) / 64))
    with pytest.raises(mpifvd.InputError, match="must be a number from 0"):
        ensemble.decayed_by([1, -1])
    early = mpifvd.measure(decays, {"analysis.threshold": -0.8})[0]
    assert np.isfinite(early.decay_time).all()
    assert early.decayed_by(1e6) == early.decayed_by(math.inf) == (1, 0)


def test_an_outcome_serves_as_its_path_and_a_wrong_type_is_named():
    outcome = mpifvd.run(SMALL, mpi=False)
    assert mpifvd.analyse(outcome) == mpifvd.analyse([outcome]) == mpifvd.status(outcome).rates
    assert mpifvd.measure(outcome)[0].rate == outcome.rates[0]
    assert mpifvd.lab_rates(outcome) == mpifvd.lab_rates(outcome.path)
    for call in (mpifvd.analyse, mpifvd.measure, mpifvd.status):
        with pytest.raises(mpifvd.InputError, match="string or a Path, not by a Rate"):
            call(outcome.rates)


def test_a_rare_study_is_refused_by_compare(decays):
    rare = {"rare.repeats": 1, "ensemble.trajectories": 100, "analysis.threshold": -0.6}
    brief = {"initial.nbar": 4, "evolution.duration": 10}
    found, plain = (
        mpifvd.measure(mpifvd.run(SMALL | rare | brief, mpi=False))[0],
        mpifvd.measure(decays)[0],
    )
    for pair in ((found, found), (plain, found)):
        with pytest.raises(mpifvd.InputError, match=r"\[rare\] study.*rate.probability"):
            mpifvd.compare(*pair)


def test_a_data_frame_is_the_csv(decays):
    import pandas

    frame = mpifvd.analyse(decays).to_pandas()
    csv = pandas.read_csv(decays.with_suffix(".rates.csv"))
    pandas.testing.assert_frame_equal(frame, csv, check_dtype=False)
    assert "c/xi" in frame.attrs["gamma"]


def test_the_scanned_settings_are_a_datasets_dimensions(decays):
    table = mpifvd.analyse(decays)
    rates = table.to_xarray()
    assert dict(rates.sizes) == {"nbar": 2, "lambda": 2}
    assert rates["lambda"].values.tolist() == [1.3, 1.4]
    assert rates.state == "vacuum"
    assert rates.decayed.dtype.kind == "i"
    for row in table:
        point = rates.sel({key: row.settings[key] for key in rates.dims})
        assert (point.median_decay_time, point.status) == (row.median_decay_time, row.status)
    assert mpifvd.RateTable(table.rows[:1]).to_xarray().decayed == table[0].decayed
    with pytest.raises(ValueError, match="two rows have the same settings"):
        mpifvd.RateTable([*table, table[0]]).to_xarray()


def row(nbar, state="vacuum", **measured):
    return mpifvd.Rate({"state": state, "temperature": 0.0, "nbar": nbar}, **measured)


def test_what_was_not_run_or_not_measured_is_nan():
    table = mpifvd.RateTable([row(4, gamma=0.5, decayed=9), row(5), row(5, "white", gamma=0.1)])
    rates = table.to_xarray()
    np.testing.assert_equal(rates.gamma.values, [[0.5, np.nan], [np.nan, 0.1]])
    np.testing.assert_equal(rates.decayed.values, [[9, 0], [np.nan, 0]])
    assert rates.status.values.tolist() == [["ok", "ok"], ["", "ok"]]
    assert table.to_pandas().fit_start.dtype == float


@pytest.mark.parametrize("extra", ["pandas", "xarray"])
def test_a_missing_extra_is_named(extra, monkeypatch):
    monkeypatch.setitem(sys.modules, extra, None)
    with pytest.raises(ImportError, match=rf"extra \[{extra}\]"):
        getattr(mpifvd.RateTable([row(4)]), f"to_{extra}")()


def test_a_notebook_shows_rounded_values_and_text_as_text():
    status = "<b>odd</b> & more"
    table = mpifvd.RateTable([row(4, gamma=0.0123456, gamma_error=0.00123, status=status)])
    cells, parser = [], HTMLParser()
    parser.handle_data = cells.append
    parser.feed(table._repr_html_())
    assert cells[-5:-1] == ["0.0123", "0.0012", "-", status]
    assert "not rates of tunnelling" in cells[-1]
    assert repr(table).splitlines()[1].split()[-6:-3] == ["0.0123", "0.0012", "-"]
