"""An experiment's shots: their table, their likelihood, and the temperature that they show."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import SMALL

import mpifvd
from mpifvd.analysis.shots import Shots, judge
from mpifvd.cli.main import main
from mpifvd.inputs.shots import read_shots

pytestmark = pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
UNITS = mpifvd.Units(micrometres=1, milliseconds=0.5, nanokelvin=1, dimensions=1)


def read(text, units=UNITS):
    Path("shots.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_shots(Path("shots.csv"), units)


@pytest.mark.parametrize(
    "text",
    [
        "hold time (ms),shots,decays\n2.5,20,3\n10,30,12\n",
        "3 May\r\n\r\nDecayed;Hold Time [s];Total shots;Note\r\n12;0,01;30;\r\n3;0,0025;20;ok",
        "# t_hold/µs\tN\tsurvived\n2500\t20\t17\n1e4\t30\t18\n".encode("cp1252"),
        "# times in ms\n2.5 20 3\n10 10 5\n10 20 7\n30 0 0",
        "# hold time (ms) shots decays\n2.5 20 3\n10 30 12",
        "time,# shots,# decays,decayed fraction\nms,,,\n2.5,20,3,0.15\n10,30,12,0.4",
        ",holdTime,n_shots,n_decayed\n0,2.5 ms,20.0,3.0\n1,0.01s,30.0,12.0".encode("utf-16"),
        "t (ξ/c),shots,decays\n5,20,3\n20,30,12",
    ],
)
def test_a_table_means_the_same_however_it_is_saved(text):
    shots = read(text)
    assert [*shots.time, *shots.shots, *shots.decays] == [5, 20, 20, 30, 3, 12]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time (um),shots,decays\n1,2,1", "'um' is no unit of hold times"),
        ("time (10 ms),shots,decays\n1,2,1", "'10 ms' is no unit"),
        ("time,shots,decays\n1,2,3", "line 2: found 3 decays in 2 shots"),
        ("time,shots,decays\n1,20,0.5", "whole counts"),
        ("time,shots,decays\n-1,20,5", "a time from 0"),
        ("time,shots,decays\n1,20,5\n2,20,#N/A", "line 3: expected"),
        ("time,shots,decays\n1,1,000,5", "thousands"),
        ("time;shots;decays\n1;1,000;1", "thousands"),
        ("time;shots;decays\n1;2.000;1", "thousands"),
        ("time,shots,decayed (%)\n1,100,5", "no heading that names"),
        ("decays,frames,time\n1,100,5", "no heading that names"),
        ("ramp time,hold time,shots,decays\n1,2,100,5", "one column of time"),
        ("time,shots,decays\n", "0 hold times"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, complaint):
    with pytest.raises(mpifvd.InputError, match=complaint):
        read(text)


def test_bare_times_are_in_code_units_and_milliseconds_need_a_laboratory():
    assert read("time,shots,decays\n4,2,1", None).time == [4]
    with pytest.warns(mpifvd.StudyWarning, match="names no unit"):
        assert read("time,shots,decays\n4,2,1").time == [4]
    with pytest.raises(mpifvd.InputError, match=r"in ms, but the results have no \[laboratory\]"):
        read("time [ms],shots,decays\n4,2,1", None)


def judged(shots, decays, alive, total):
    counts = Shots(np.arange(len(alive)), np.broadcast_to(shots, len(alive)), np.array(decays))
    return judge(counts, np.array(alive) / total, np.array(alive), total)


def test_an_exact_prediction_gives_the_binomial_likelihood_and_pearsons_test():
    survival, decays = np.array([0.9, 0.6, 0.2]), np.array([25, 70, 165])
    likelihood, chi_squared, p = judged(200, decays, 10**8 * survival, 10**8)
    assert likelihood == pytest.approx(stats.binom.logpmf(decays, 200, 1 - survival).sum(), 1e-4)
    pearson = np.sum((200 - decays - 200 * survival) ** 2 / (200 * survival * (1 - survival)))
    assert chi_squared == pytest.approx(pearson, 1e-4)
    assert p == pytest.approx(stats.chi2.sf(pearson, 3), abs=0.03)


@pytest.mark.parametrize(("decays", "alive"), [(3, 50), (37, 0), (0, 50), (40, 0), (15, 20)])
def test_one_hold_time_is_the_test_of_two_proportions_even_at_a_prediction_of_0_or_1(decays, alive):
    likelihood, chi_squared, p = judged(40, [decays], [alive], 50)
    common, logpmf = (40 - decays + alive) / 90, stats.binom.logpmf
    loss = logpmf(alive, 50, alive / 50) - logpmf(alive, 50, common)
    assert likelihood == pytest.approx(logpmf(40 - decays, 40, common) - loss, abs=1e-5)
    if 0 < common < 1:
        table = [[decays, 40 - decays], [50 - alive, alive]]
        assert chi_squared == pytest.approx(stats.chi2_contingency(table, False)[0], 1e-4)
    else:
        assert p == 1


def test_the_likelihood_is_the_greatest_over_all_falling_curves():
    decays, alive = np.array([900, 300, 5000, 9990]), np.array([20, 12, 12, 0])
    lives = -np.diff([20, *alive, 0])

    def cost(logits):
        shares = special.softmax(logits)
        seen = stats.binom.logpmf(decays, 10**4, np.cumsum(shares)[:-1]).sum()
        return -seen - lives @ np.log(shares * 20 / np.maximum(lives, 1))

    best = optimize.minimize(cost, np.zeros(5), bounds=[(-15, 15)] * 5, tol=1e-14)
    assert judged(10**4, decays, alive, 20)[0] == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.parametrize(("shots", "total"), [(3, 200), (500, 40)])
def test_a_true_curve_is_rejected_as_often_as_p_says_and_a_wrong_one_mostly(shots, total):
    random, time = np.random.default_rng(0), np.linspace(0.05, 4, 10)

    def p_value(rate):
        alive = (random.exponential(size=(total, 1)) > time).sum(axis=0)
        return judged(shots, random.binomial(shots, -np.expm1(-rate * time)), alive, total)[2]

    assert 4 <= sum(p_value(1) < 0.1 for _ in range(120)) <= 22  # 12 ± 3.3 are expected.
    assert np.median([p_value(0.2) for _ in range(9)]) < 0.01


def test_shots_show_the_temperature_at_which_they_were_taken(capsys):
    laboratory = {"laboratory.atom": "K-39", "laboratory.healing_length": "0.5 um"}
    study = SMALL | laboratory | {"initial.nbar": 20, "initial.cutoff": 1.0, "lattice.sites": 64}
    study |= {"initial.state": "classical", "analysis.threshold": -0.2, "evolution.duration": 80}
    time, each = np.arange(1, 7) * 12.0, 30
    truth = {"initial.temperature": "25 nK", "ensemble.seed": 7, "ensemble.trajectories": 6 * each}
    (real,) = mpifvd.measure(mpifvd.run(study | truth, output="real.h5", mpi=False))
    decays = (real.decay_time.reshape(6, each) <= time[:, None]).sum(axis=1)
    scan = {"initial.temperature": ["15 nK", "25 nK", "40 nK"], "ensemble.trajectories": 100}
    units = mpifvd.run(study | scan, output="scan.h5", mpi=False).rates.units
    rows = [f"{t * units.milliseconds},{each},{k}" for t, k in zip(time, decays, strict=True)]
    Path("shots.csv").write_text("\n".join(["hold time (ms),shots,decays", *rows, "900,5,5"]))

    cold, right, hot = fits = mpifvd.compare_shots("scan.h5", "shots.csv")
    print(fits)
    assert fits.best is right
    assert max(cold.p_value, hot.p_value) < 0.01 < right.p_value
    assert "the shots from t = 900 ms are left out" in str(fits)
    axes = mpifvd.plot("scan.h5", "measured", measured="shots.csv").axes[0]
    points = np.transpose([time * units.milliseconds, 1 - decays / each])
    assert axes.containers[0][0].get_xydata() == pytest.approx(points)

    Path("shots.csv").write_text("hold time (s),shots,decays\n12,5,5")
    assert main(["report", "scan.h5", "--measured", "shots.csv"]) == 2
    assert "check the unit" in capsys.readouterr().err
    assert not Path("report").exists()
