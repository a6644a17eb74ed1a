"""The fused engine against the pyFFTW one.

Each combination of precision, series lengths, stencil and bath is compiled apart, so the cases here
are chosen to share few of them.
"""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, execute

from mpifvd.parameters.engines import fused_serves, nearest_fused_sites
from mpifvd.parameters.values import Bath, Lattice, Stepping, System
from mpifvd.solver import simd
from mpifvd.solver.schemes import SCHEMES
from mpifvd.solver.stepper import Stepper

STRONG = System(epsilon=0.1, lambda_=2.0, omega=2 * np.pi, g11=1.1, g22=0.9, g12=0.2)
FAST_PATH = Stepping(dt=1 / 16, engine="fused")
SMOOTH = sorted(2**i * 3**j for i in range(14) for j in range(9) if 4 <= 2**i * 3**j <= 12288)


@st.composite
def served_sites(draw, most=20000):
    """One axis has a multiple of eight sites, and it may be any of them."""
    sites = [draw(st.sampled_from([n for n in SMOOTH if n % 8 == 0 and n <= most]))]
    for _ in range(draw(st.integers(0, 2))):
        if room := [n for n in SMOOTH if n * math.prod(sites) <= most]:
            sites.append(draw(st.sampled_from(room)))
    return tuple(draw(st.permutations(sites)))


def rough_case(sites, trapped=False):
    """A lattice with unequal spacings, a field with noise in every mode, and a potential."""
    lattice = Lattice(tuple(n * (1 + axis / 4) for axis, n in enumerate(sites)), sites)
    random = np.random.default_rng(sites)
    psi = 1 + 0.3 * random.standard_normal((2, *sites, 2)).view(complex)[..., 0]
    return lattice, psi, 2 * random.random(sites) if trapped else None


def assert_the_engines_agree(sites, stepping, trapped, system=STRONG, bath=None, cycles=3):
    lattice, psi, potential = rough_case(sites, trapped)
    results = []
    for engine in ("fftw", "fused"):
        stepper = Stepper(lattice, system, replace(stepping, engine=engine), potential, bath=bath)
        stepper.load(psi, noise_key=7)
        trace = np.zeros(cycles, stepping.real_type)
        stepper.run(cycles, cycles_per_sample=2, trace=trace)
        results.append((stepper.field, trace, stepper.save()["psi_k"] / lattice.size))
    stages = (cycles + 2) * stepping.steps_per_cycle * SCHEMES[stepping.scheme].stages
    stages *= 10 if stepping.model == "stroboscopic" else 1  # Its kicks and impulses.
    rounding = 20 * stages * np.finfo(stepping.real_type).eps
    assert np.abs(results[0][0] - psi).max() > 0.05 > 100 * rounding
    for reference, fused in zip(*results, strict=True):
        assert fused.dtype == reference.dtype
        assert np.abs(fused - reference).max() < rounding


@given(served_sites(), st.booleans())
def test_the_fast_path_equals_pyfftws_on_any_lattice(sites, trapped):
    assert_the_engines_agree(sites, FAST_PATH, trapped, System())


@pytest.mark.slow
@pytest.mark.parametrize("model", ["averaged", "stroboscopic", "driven"])
@given(served_sites(2000), st.sampled_from(list(SCHEMES)), st.booleans())
def test_every_model_and_scheme_equals_pyfftws(model, sites, scheme, trapped):
    stepping = Stepping(model, scheme, "double", 1 / 8, 8 if model == "driven" else 1)
    assert_the_engines_agree(sites, stepping, trapped)


@given(served_sites(4000), st.booleans())
def test_the_long_step_equals_pyfftws(sites, trapped):
    assert_the_engines_agree(sites, Stepping(scheme="gradient", dt=1 / 8), trapped, System())


@given(served_sites(4000), st.booleans())
def test_a_bath_gives_each_mode_the_same_noise_on_both_engines(sites, trapped):
    bath = Bath(damping=0.1, temperature_per_nbar=0.2, cutoff=1.0)
    assert_the_engines_agree(sites, FAST_PATH, trapped, System(), bath)


@pytest.mark.slow
@pytest.mark.parametrize("width", [32, 64])
def test_registers_of_either_width_give_the_same_answer(width, monkeypatch):
    """LLVM cuts a vector that is too wide for the processor, so any machine can run both."""
    monkeypatch.setattr(simd, "register_bytes", lambda: width)
    for sites in [(8,), (24,), (1024,), (12288,), (4, 8), (9, 16), (96, 128), (16, 6, 4)]:
        assert_the_engines_agree(sites, Stepping(scheme="gradient", dt=1 / 8), True, System())


@pytest.mark.slow
@pytest.mark.parametrize(("width", "precision"), [(32, "single"), (64, "double")])
def test_a_bath_gives_the_same_answer_in_other_registers(width, precision, monkeypatch):
    monkeypatch.setattr(simd, "register_bytes", lambda: width)
    stepping, bath = replace(FAST_PATH, precision=precision), Bath(0.1, 0.2, cutoff=1.0)
    for sites in [(8,), (24,), (1024,), (9, 16), (16, 6, 4)]:
        assert_the_engines_agree(sites, stepping, True, System(), bath)


@pytest.mark.slow
def test_code_for_a_processor_with_no_avx_equals_numpy():
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = execute(
        [sys.executable, ROOT / "tests/engine_check.py", "single"], env=generic, check=True
    )
    assert " generic\n" in done.stdout


@pytest.mark.parametrize("stepping", [FAST_PATH, replace(FAST_PATH, scheme="gradient", dt=1 / 8)])
@given(served_sites(3000), st.lists(st.integers(1, 23), max_size=4))
def test_pausing_looking_and_a_bad_field_leave_every_bit_as_it_was(stepping, sites, pauses):
    lattice, psi, _ = rough_case(sites)
    stepper = Stepper(lattice, System(), stepping)

    def finish(stops):
        trace = np.zeros(4, "f4")
        stepper.load(psi)
        for cycle in stops:
            stepper.run(cycle, cycles_per_sample=8, trace=trace)
            assert stepper.field.shape == psi.shape
            state = stepper.save()
            stepper.load(psi * np.nan)
            stepper.advance(1)
            stepper.restore(state)
        stepper.run(24, cycles_per_sample=8, trace=trace)
        return trace.tobytes(), stepper.field.tobytes()

    assert finish([]) == finish(sorted(pauses))


@given(st.lists(st.integers(4, 70), min_size=1, max_size=3))
def test_the_nearest_lattice_is_the_smallest_that_works(sites):
    nearest = nearest_fused_sites(sites)
    finer = np.stack(np.meshgrid(*([m for m in SMOOTH[:20] if m >= n] for n in sites)), -1)
    served = finer[(finer % 8 == 0).any(-1)]
    assert nearest in map(tuple, served)
    assert math.prod(nearest) == served.prod(-1).min()
    assert fused_serves(sites) == (nearest == tuple(sites))
