import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL

import mpifvd
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_modes
from mpifvd.physics.hamiltonian import false_vacuum_mass
from mpifvd.results.analyse import analyse_stored


@given(st.floats(0.7, 1.5), st.floats(0.7, 1.5), st.floats(-0.4, 0.2), st.floats(2, 4))
def test_the_mass_is_the_gap_of_any_mixtures_modes_at_small_epsilon(g11, g22, g12, lambda_):
    system = System(1e-5, lambda_, 680.0, g11, g22, g12)
    gap = ring_modes(np.array([1e-5]), system).frequency.max()
    assert false_vacuum_mass(system) == pytest.approx(gap, rel=1e-3)


@pytest.mark.parametrize("system", [System(lambda_=1), System(g12=0.6), System(g11=9, g12=1.5)])
def test_without_a_false_vacuum_there_is_no_mass(system):
    assert false_vacuum_mass(system) == 0


def test_a_mixture_gets_its_own_crossing_window():
    mpifvd.run(SMALL, {"physics.g12": [0, 0.4], "initial.nbar": 4}, mpi=False)
    with mpifvd.open_result("result.h5") as result:
        windows = [analyse_stored(result, e).method.crossing_window for e in result.ensembles]
    assert windows == pytest.approx([31.4, 92], rel=0.02)
