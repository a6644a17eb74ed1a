"""The case of Braden et al. 2019 (arXiv:1904.07873), whose unstable band lies at k = 1.70."""

import warnings

import numpy as np
import pytest
from support import draw, driven

import mpifvd
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.hamiltonian import floquet_wavenumber
from mpifvd.physics.lattice import wavevectors
from mpifvd.solver.stepper import Stepper
from mpifvd.study.prepare import prepare

SYSTEM = System(epsilon=0.002, lambda_=1.4, omega=100 * 0.002**0.5)
SETTINGS = {
    "physics": {"epsilon": SYSTEM.epsilon, "lambda": SYSTEM.lambda_, "omega": SYSTEM.omega},
    "lattice.length": 559.02,
    "initial.cutoff": 0.8,
}


@pytest.mark.parametrize(("sites", "unstable"), [(295, False), (312, True)])
def test_the_warning_comes_exactly_where_ripples_grow(sites, unstable):
    lattice = Lattice((559.02,), (sites,))
    psi = draw(lattice, nbar=1e12, state="white", cutoff=0.999 * lattice.nyquist, system=SYSTEM)
    stepper = Stepper(lattice, SYSTEM, driven(SYSTEM))
    stepper.load(psi)
    before, after = (np.abs(np.fft.fft(f[0] + f[1]))[1:] for f in (psi, stepper.advance(100)))
    growth = after.max() / np.median(before)
    assert growth > 3e3 if unstable else growth < 100
    if unstable:
        fastest = abs(wavevectors(lattice)[0][1 + after.argmax()])
        assert fastest == pytest.approx(floquet_wavenumber(SYSTEM), abs=0.02)

    with warnings.catch_warnings(record=True, action="always") as caught:
        prepare(SETTINGS | {"lattice.sites": sites, "evolution.model": "driven"})
    assert any("Floquet band" in str(warning.message) for warning in caught) == unstable


@pytest.mark.parametrize("sites", [295, 312])
def test_a_drive_too_slow_to_average_is_refused(sites):
    with pytest.raises(mpifvd.InputError, match=r'physics\.omega.*Floquet.*"driven"'):
        prepare(SETTINGS | {"lattice.sites": sites})


@pytest.mark.filterwarnings("error::mpifvd.StudyWarning")
@pytest.mark.parametrize("model", ["averaged", "driven"])
def test_the_papers_band_lies_above_its_finest_lattice(model):
    plan = prepare({"lattice.sites": 4096, "evolution.model": model}).plan
    assert floquet_wavenumber(plan.cases[0].system) > plan.lattice.nyquist
