"""The adaptive threshold on real trajectories."""

from support import SMALL

import mpifvd


def test_a_low_stop_on_a_small_ring_is_named_and_leaves_the_slope():
    study = SMALL | {"initial.nbar": [8, 9], "evolution.duration": 500}
    study |= {"ensemble.trajectories": 128}
    free = mpifvd.run(study, output="free.h5", mpi=False).rates
    capped = mpifvd.run(study, {"evolution.stop_above": -0.7}, mpi=False).rates
    for row, other in zip(capped, free, strict=True):
        assert row.threshold < other.threshold - 0.1
        assert "stop_above" in row.status
        assert "stop_above" not in other.status
    assert (len(free.slopes), len(capped.slopes)) == (1, 0)
