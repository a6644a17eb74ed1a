from dataclasses import replace
from functools import cache

import numpy as np
import pyfftw
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from reference import appendix_method, averaged_strang, integrate
from support import draw, driven, evolve, frequency_of

from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.bogoliubov import relative_mode_frequency, total_mode_frequency
from mpifvd.physics.lattice import positions
from mpifvd.physics.observables import atom_number, cos_phase, energy, mean_cos_phase, momentum
from mpifvd.solver.radix4 import count_passes
from mpifvd.solver.schemes import SCHEMES
from mpifvd.solver.stepper import Stepper

PAPER, SYSTEM = Lattice(), System()
RING = Lattice((62.5,), (128,))
ORDERS = {
    "strang": 2,
    "gradient": 2,
    "gradient-processed": 2,
    "yoshida4": 4,
    "yoshida6": 6,
    "yoshida8": 8,
    "blanes-moan4": 4,
    "blanes-moan6": 6,
}


def test_the_driven_solver_is_the_papers_appendix():
    psi = draw(PAPER, nbar=30)
    expected = appendix_method(psi, 500.0, periods=20)
    assert np.abs(expected - psi).max() > 0.1
    assert np.abs(evolve(psi, PAPER, SYSTEM, driven(SYSTEM), 20) - expected).max() < 1e-10


# A strong drive, so that the two local flows are far from commuting.
STRONG, TINY = System(epsilon=0.1, lambda_=2.0, omega=2 * np.pi), Lattice((16.0,), (16,))


@cache
def exact_solution(model):
    psi = draw(TINY, nbar=2, cutoff=1.5, system=STRONG)
    return psi, integrate(psi, 16.0, 4.0, model, 0.1, 2.0, 2 * np.pi)


def error_with(model, scheme, steps, precision="double"):
    psi, expected = exact_solution(model)
    per_cycle, cycles = (steps, 4) if model == "driven" else (1, 4 * steps)
    stepping = Stepping(model, scheme, precision, 1 / steps, per_cycle)
    return np.abs(evolve(psi, TINY, STRONG, stepping, cycles) - expected).max()


@pytest.mark.parametrize("model", ["averaged", "driven"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_error_falls_at_the_schemes_order(model, scheme):
    steps = np.array([16, 20, 24, 32])
    errors = [error_with(model, scheme, n) for n in steps]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(
        ORDERS[scheme], abs=0.3
    )


@pytest.mark.parametrize("model", ["averaged", "driven"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_single_precision_adds_only_rounding(model, scheme):
    stages = 4 * 16 * SCHEMES[scheme].stages
    difference = error_with(model, scheme, 16, "single") - error_with(model, scheme, 16)
    assert abs(difference) < 4 * stages * np.finfo("f4").eps


@pytest.mark.parametrize(("precision", "rounding"), [("single", 1.2e-7), ("double", 2.2e-16)])
@pytest.mark.parametrize("scheme", ["strang", "gradient"])
@given(
    sites=st.integers(4, 70),
    amplitude=st.sampled_from([0.01, 0.5, 1.0, 1.6, 3.0, 10.0]),
    dt=st.sampled_from([1e-3, 1 / 16, 0.1, 0.7]),
    wall=st.sampled_from([None, 1.0, 3.0, -20.0, 500.0]),
    lam=st.sampled_from([0.0, 2**0.5, 15.0]),
)
def test_the_kernels_equal_numpy_at_any_angle(
    scheme, precision, rounding, sites, amplitude, dt, wall, lam
):
    random = np.random.default_rng(sites)
    psi = amplitude * (1 + 0.3 * random.standard_normal((2, 2 * sites)).view(complex))
    potential = None if wall is None else wall * random.random(sites)
    stepping = Stepping("averaged", scheme, precision, dt)
    lattice = Lattice((2.0 * sites,), (sites,))
    actual = evolve(psi, lattice, System(lambda_=lam), stepping, 1, potential=potential)
    options = {"lam": lam, "potential": potential if wall else 0, "gradient": scheme == "gradient"}
    expected = averaged_strang(psi, 2.0 * sites, dt, 1, **options)
    size = np.abs(psi).max()
    angle = dt * (size**2 + abs(wall or 0))
    if scheme == "gradient":
        angle += dt / 24 * angle**2
    assert np.abs(actual - expected).max() < 20 * rounding * size * (1 + angle) ** 2


@pytest.mark.parametrize(("precision", "rounding"), [("single", 1.2e-7), ("double", 2.2e-16)])
@pytest.mark.parametrize(
    ("sites", "passes"), [(2304, 0), (4100, 0), (4160, 1), (10240, 2), (32768, 3)]
)
def test_a_long_line_evolves_the_same_with_radix_4_passes(sites, passes, precision, rounding):
    lattice = Lattice((sites / 2,), (sites,))
    assert count_passes(lattice) == passes
    psi = 1 + 0.3 * np.random.default_rng(0).standard_normal((2, 2 * sites)).view(complex)
    stepper = Stepper(lattice, SYSTEM, Stepping("averaged", "strang", precision, 1 / 16))
    stepper.load(psi)
    stepper.advance(1)
    state = stepper.save()
    expected = averaged_strang(psi, sites / 2, 1 / 16, 1)
    # A checkpoint has the modes in the usual order, however they are held.
    power, expected_power = (
        np.sum(np.abs(modes) ** 2, axis=0) for modes in (state["psi_k"], np.fft.fft(expected))
    )
    assert power == pytest.approx(expected_power, rel=1e-3)
    stepper.load(0 * psi + 1)
    stepper.restore(state)
    error = stepper.advance(1) - averaged_strang(expected, sites / 2, 1 / 16, 1)
    assert np.abs(error).max() < 40 * rounding * np.abs(psi).max()


@pytest.mark.slow
def test_atoms_and_momentum_are_conserved_at_the_papers_settings():
    psi = draw(PAPER, nbar=30)
    later = evolve(psi, PAPER, SYSTEM, driven(SYSTEM), 1082)
    assert atom_number(later, PAPER) == pytest.approx(atom_number(psi, PAPER), rel=3e-9, abs=0)
    assert momentum(later, PAPER) == pytest.approx(momentum(psi, PAPER), rel=3e-9, abs=0)


def test_a_plane_wave_has_the_energy_of_the_closed_form():
    lattice, system = Lattice((10.0, 4.0), (16, 8)), System(epsilon=0.1, lambda_=2.0)
    k, n, phase, height = 2 * np.pi * 3 / 10, 1.3, 0.7, 0.4
    wave = np.sqrt(n) * np.exp(1j * k * positions(lattice)[0])[:, None] * np.ones(8)
    psi = np.array([wave * np.exp(1j * phase), wave])
    barrier = (1 - scipy.special.j0(8 * np.sqrt(0.05))) / 2
    local = n**2 * (1 + barrier * np.sin(phase) ** 2) - 0.2 * n * np.cos(phase)
    expected = 40 * (n * k**2 + 2 * n * height + local)
    assert energy(psi, lattice, system, height) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("system", "potential"),
    [
        (System(epsilon=0.1, lambda_=2.0), np.zeros(32)),
        (System(0.1, 2.0, g11=1.2, g22=0.9, g12=0.3), np.linspace(-1, 1, 32) ** 2),
    ],
)
def test_the_averaged_model_conserves_its_energy(system, potential):
    lattice = Lattice((16.0,), (32,))
    psi = draw(lattice, nbar=2)
    stepping = Stepping("averaged", "yoshida8", "double", 1 / 64)
    later = evolve(psi, lattice, system, stepping, 256, potential=potential)

    def drift(system):
        start, end = (energy(field, lattice, system, potential) for field in (psi, later))
        return abs(end - start)

    assert drift(system) < 1e-9
    assert drift(replace(system, lambda_=1.9)) > 1e-3


def test_single_precision_keeps_its_atoms_over_a_long_run():
    psi = draw(RING, nbar=200)
    stepper = Stepper(RING, SYSTEM, Stepping(dt=1 / 16))
    stepper.load(psi)
    stepper.run(48000, cycles_per_sample=16, trace=np.empty(3001, "f4"), stop_above=np.inf)
    assert atom_number(stepper.field, RING) == pytest.approx(atom_number(psi, RING), rel=1e-5)


@pytest.mark.parametrize("model", ["averaged", "driven"])
@pytest.mark.parametrize("kind", ["total", "relative"])
@pytest.mark.parametrize("mode", [1, 4, 14])
def test_ripples_oscillate_at_the_bogoliubov_frequency(model, kind, mode):
    lattice = Lattice((100.0,), (32,))
    k, sign = 2 * np.pi * mode / 100, 1 if kind == "total" else -1
    wave = np.cos(k * positions(lattice)[0])
    stepping, cycles = driven(SYSTEM, "blanes-moan4", 7), 108
    if model == "averaged":
        stepping, cycles = Stepping(model, "blanes-moan4", "double", 1 / 16), 16
    stepper = Stepper(lattice, SYSTEM, stepping)
    stepper.load(np.array([1 + 1e-6 * wave, -(1 + sign * 1e-6 * wave)], complex))
    densities = [np.abs(stepper.advance(cycles)[0]) ** 2 @ wave for _ in range(60)]
    expected = total_mode_frequency(k) if sign > 0 else relative_mode_frequency(k, SYSTEM)
    measured = frequency_of(np.array(densities), cycles * stepping.cycle)
    assert measured == pytest.approx(expected, rel=1e-4)


def test_the_relative_dispersion_is_the_papers_to_first_order_in_epsilon():
    k = np.array([0.0, 0.1, 1.0])
    paper = 0.5 * np.sqrt(k**2 + 0.01) * np.sqrt(k**2 + 4 - 0.03)
    assert relative_mode_frequency(k, SYSTEM) == pytest.approx(paper, rel=3e-3)


def test_the_two_models_agree_at_whole_periods():
    psi = draw(RING, nbar=30)
    fast = Stepping("averaged", "blanes-moan4", "double", 4 * SYSTEM.period)
    slow = evolve(psi, RING, SYSTEM, driven(SYSTEM, "blanes-moan4", 5), 2164)
    assert np.abs(cos_phase(evolve(psi, RING, SYSTEM, fast, 541)) - cos_phase(slow)).max() < 1e-3


@pytest.mark.parametrize("potential", [None, np.linspace(0, 3, 100)])
def test_the_trace_is_the_mean_cosine_of_the_field(potential):
    lattice = Lattice((50.0,), (100,))
    stepper = Stepper(lattice, SYSTEM, Stepping(precision="double"), potential)
    stepper.load(draw(lattice, nbar=3))
    trace = np.empty(3)
    stepper.run(64, cycles_per_sample=32, trace=trace, stop_above=np.inf)
    expected = mean_cos_phase(stepper.field, weighted=potential is not None)
    assert trace[2] == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    "stepping",
    [
        Stepping(),
        Stepping("averaged", "gradient-processed"),
        Stepping("stroboscopic", "blanes-moan4", "double", 5 * SYSTEM.period),
    ],
    ids=lambda stepping: stepping.scheme,
)
@given(st.lists(st.integers(1, 63), max_size=5))
def test_pausing_and_looking_leave_every_bit_as_it_was(stepping, pauses):
    def finish(stops):
        stepper, trace = Stepper(RING, SYSTEM, stepping), np.zeros(9, stepping.real_type)
        stepper.load(draw(RING, nbar=5))
        for cycle in stops:
            stepper.run(cycle, cycles_per_sample=8, trace=trace, stop_above=np.inf)
            state, stepper = stepper.save(), Stepper(RING, SYSTEM, stepping)
            stepper.restore(state)
        stepper.run(64, cycles_per_sample=8, trace=trace, stop_above=np.inf)
        return trace.tobytes(), stepper.field.tobytes()

    assert finish(sorted(pauses)) == finish([])


@pytest.mark.parametrize("scheme", ["strang", "gradient", "gradient-processed"])
@pytest.mark.parametrize("lattice", [Lattice((50.0,), (101,)), Lattice((9.0, 16.0), (18, 32))])
@pytest.mark.parametrize("resumed", [False, True])
def test_a_field_that_went_bad_leaves_nothing_to_the_next_one(scheme, lattice, resumed):
    stepper, psi = Stepper(lattice, SYSTEM, Stepping(scheme=scheme)), draw(lattice)
    stepper.load(psi)
    state, first, second = stepper.save(), np.zeros(3, "f4"), np.zeros(3, "f4")
    stepper.run(8, cycles_per_sample=4, trace=first, stop_above=np.inf)
    stepper.load(psi * np.nan)
    stepper.run(8, cycles_per_sample=4, trace=second, stop_above=np.inf)
    assert np.isnan(second[1])
    if resumed:
        stepper.restore(state)
    else:
        stepper.load(psi)
    stepper.run(8, cycles_per_sample=4, trace=second, stop_above=np.inf)
    assert second.tobytes() == first.tobytes()


def test_a_callers_timed_fftw_plans_do_not_change_the_bits():
    lattice = Lattice((500.0,), (1024,))
    psi = draw(lattice)
    before = evolve(psi, lattice, SYSTEM, Stepping(), 8)
    a, b = (pyfftw.empty_aligned((2, 1024), "complex64", n=64) for _ in range(2))
    for direction in ("FFTW_FORWARD", "FFTW_BACKWARD"):
        pyfftw.FFTW(a, b, (1,), direction, ("FFTW_MEASURE",))
    assert evolve(psi, lattice, SYSTEM, Stepping(), 8).tobytes() == before.tobytes()
