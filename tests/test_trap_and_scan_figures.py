from pathlib import Path

import numpy as np
import pytest
from support import SMALL

import mpifvd
from mpifvd.analysis.edges import distance_from_edge, edge_share
from mpifvd.report.figures import scans, traps

X = np.arange(-50, 50, 0.5)


def figures_of(module):
    return {drawn.name: drawn for drawn in module.figures(mpifvd.measure("result.h5"))}


def test_distances_from_the_edge_go_round_the_ring():
    cloud = 1.0 * ((X < -20) | (X > 40))
    places = np.array([-25.0, -45.0, 43.0, 0.0])
    assert distance_from_edge(places, [X], cloud).tolist() == [5, 15, 3, 0]
    assert np.isinf(distance_from_edge(places, [X], np.ones(200))).all()


def test_only_bubbles_that_crowd_the_edge_exceed_the_even_share():
    cloud, random = 1.0 * (np.abs(X) < 40), np.random.default_rng(0)
    even = edge_share(random.uniform(-40, 40, 500), [X], cloud, 10)
    crowded = edge_share(40 * np.sin(random.uniform(-np.pi, np.pi, 500)), [X], cloud, 10)
    assert even.if_even == pytest.approx(0.25, abs=0.005)
    assert even.share == pytest.approx(0.25, abs=3 * even.error)
    assert crowded.share == pytest.approx(2 / np.pi * np.arccos(0.75), abs=3 * crowded.error)
    assert crowded.share > 0.25 + 5 * crowded.error


def test_a_trap_is_drawn_after_its_table_is_gone():
    Path("v.txt").write_text("-32 9\n-24 0\n24 0\n32 9\n")
    trap = {"trap.shape": "table", "trap.file": "v.txt", "output.bubbles": True}
    (rate,) = mpifvd.run(SMALL | trap | {"initial.nbar": 6}, mpi=False).rates
    Path("v.txt").unlink()
    found = figures_of(traps)
    assert list(found) == ["trap", "trap-modes", "trap-bubbles"]
    x, potential = found["trap"].figure.axes[0].lines[0].get_data()
    assert potential == pytest.approx(9 / 8 * np.maximum(np.abs(x) - 24, 0))
    assert rate.decayed / 2 < found["trap-bubbles"].table["bubbles"][0] <= rate.trajectories
    assert not figures_of(scans)


@pytest.mark.parametrize("shared", [False, True])
def test_a_scan_is_drawn_from_the_rate_table(shared):
    scan = {"physics.lambda": [1.5, 1.2], "initial.nbar": 5, "ensemble.shared_noise": shared}
    longer = {"ensemble.trajectories": 60, "evolution.duration": 400}
    high, low = mpifvd.run(SMALL | scan | longer, mpi=False).rates
    (drawn,) = figures_of(scans).values()
    drawn = [panel.lines[0].get_ydata().tolist() for panel in drawn.figure.axes]
    assert drawn[0] == [low.gamma, high.gamma]
    assert len(drawn) == (3 if shared else 1)
    if shared:
        assert drawn[1] == pytest.approx([100 * (low.gamma / high.gamma - 1), 0])
    assert not figures_of(traps)
