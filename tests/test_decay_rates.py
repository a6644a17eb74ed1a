"""The whole chain on the paper's system, against reference values.

They come from an unpublished prototype, written apart from mpifvd but from the same reading of the
paper.
"""

import numpy as np
import pytest

import mpifvd

FAST = {"lattice.sites": 1024, "ensemble.trajectories": 512}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("rates") / "rates.h5"
    scan = {"initial.nbar": [10, 20], "initial.state": ["vacuum", "white", "uncorrelated"]}
    mpifvd.run(FAST | scan, output=path, mpi=False)
    return path


def table(path, **analysis):
    rows = mpifvd.analyse(path, {"analysis": analysis})
    return {(row.state, row.nbar): row for row in rows}


@pytest.mark.slow
class TestThePapersSystem:
    @pytest.mark.parametrize(
        ("ensemble", "gamma", "error", "median"),
        [
            (("vacuum", 10), 0.067, 0.003, 30),
            (("vacuum", 20), 0.0219, 0.0012, 154),
            (("white", 10), 0.20, 0.03, 15),
        ],
    )
    def test_rates_match_the_reference(self, result, ensemble, gamma, error, median):
        row = table(result, threshold=-0.5)[ensemble]
        assert abs(row.gamma - gamma) < 3 * np.hypot(error, row.gamma_error)
        assert row.median_decay_time == pytest.approx(median, rel=0.1)

    def test_the_adaptive_threshold_is_the_reference_one(self, result):
        rows = table(result)
        assert rows["vacuum", 10].threshold == pytest.approx(-0.78, abs=0.03)
        assert rows["vacuum", 20].threshold == pytest.approx(-0.81, abs=0.03)

    def test_white_noise_that_rises_at_once_still_gets_its_rate(self, result):
        row = table(result)["white", 10]
        assert abs(row.gamma - 0.20) < 3 * np.hypot(0.03, row.gamma_error)

    def test_white_noise_decays_before_the_vacuum_and_uncorrelated_noise_before_both(self, result):
        rows = table(result, threshold=-0.5)
        vacuum, white, wrong = (
            rows[state, 20].median_decay_time for state in ("vacuum", "white", "uncorrelated")
        )
        assert vacuum > 2 * white > 4 * wrong

    def test_the_rate_does_not_depend_on_the_crossing_fraction(self, result):
        rows = [table(result, crossing_fraction=f)["vacuum", 20] for f in (0.005, 0.01, 0.02)]
        assert np.ptp([row.gamma for row in rows]) < rows[1].gamma_error
        assert rows[0].threshold > rows[2].threshold
