"""A detuning, and constants that change in time, against other methods and closed forms."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import j0
from support import driven, evolve

import mpifvd
from mpifvd.parameters.values import Bath, Lattice, Protocol, Stepping, System
from mpifvd.physics.bath import chemical_potential_shifts
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.lattice import wavenumber_squared
from mpifvd.solver import timetable
from mpifvd.solver.schemes import SCHEMES
from mpifvd.solver.stepper import Stepper

RING = Lattice((32.0,), (16,))
MIXTURE = System(0.03, 1.5, 2 * math.pi * 8, g11=0.9, g22=1.2, g12=-0.1, detuning=0.2)
RAMPS = Protocol(
    time=(0, 0.5, 1, 1, 2),
    epsilon=(0.05, 0.1, 0.06, 0.02, 0.04),
    lambda_=(1.0, 2.0, 1.6, 0.5, 1.2),
    detuning=(-0.3, 0.4, 0.1, 0.6, 0.0),
)
OFF_THE_STEPS = replace(RAMPS, time=(0, 0.47, 1 + 1 / 48, 1 + 1 / 48, 1.9))
DURATION = 2.5
ENGINES = ["fftw", "fused"]


def rough_field(lattice=RING):
    random = np.random.default_rng(5)
    noise = random.normal(size=(2, *lattice.sites, 2)) @ [1, 1j]
    return np.array([[1.0], [-0.8 + 0.3j]]) + 0.15 * noise


def by_ode_solver(psi, system, protocol, model, damping=0.0, mu=0.0, kept=1.0):
    """Integrate from knot to knot, with the equations written out from the Hamiltonian."""
    kinetic = wavenumber_squared(RING) / 2
    spin = (system.g11 + system.g22) / 2 - system.g12
    total, tilt = (system.g11 + system.g22) / 2 + system.g12, system.g11 - system.g22
    values = np.array([protocol.epsilon, protocol.lambda_, protocol.detuning]).T
    knots = [*zip(protocol.time, values, strict=True), (DURATION, values[-1])]

    def rate(t, flat, start, first, slope):
        psi = flat.reshape(2, -1)
        epsilon, lambda_, detuning = first + slope * (t - start)
        amplitude, nu = lambda_ * math.sqrt(epsilon / 2), epsilon
        delta, shrink = (1 - j0(4 * amplitude)) / 2, j0(2 * amplitude)
        if model == "driven":
            growth = slope[1] * math.sqrt(epsilon / 2) + amplitude * slope[0] / (2 * epsilon)
            phase, delta, shrink = system.omega * t, 0, 1
            nu += amplitude * system.omega * math.cos(phase) + growth * math.sin(phase)
        now = replace(system, epsilon=epsilon, lambda_=lambda_, detuning=detuning)
        shift = ring_background(now)[1] - ring_background(system)[1] if damping else 0
        n1, n2 = np.abs(psi) ** 2
        n, s_z, s_y = n1 + n2, n1 - n2, 2 * (psi[0].conj() * psi[1]).imag
        common = total * n / 2 + shrink * tilt * s_z / 4 - mu - shift
        h_z = spin * (1 - delta) * s_z / 2 + shrink * (tilt * n / 4 + detuning / 2)
        force = (common + h_z * np.array([[1], [-1]])) * psi - nu * psi[::-1]
        force += spin * delta * s_y / 2 * np.array([-1j * psi[1], 1j * psi[0]])
        force_k = kept * (np.fft.fft(force) + kinetic * np.fft.fft(psi))
        return -(1j + damping) * np.fft.ifft(force_k).ravel()

    for (start, first), (end, last) in pairwise(knots):
        if end > start:
            line = (start, first, (last - first) / (end - start))
            found = solve_ivp(
                rate, (start, end), psi.ravel(), "DOP853", args=line, rtol=1e-13, atol=1e-13
            )
            psi = found.y[:, -1].reshape(2, -1)
        elif model == "driven":
            before, after = (knot[1] * math.sqrt(knot[0] / 2) for knot in (first, last))
            angle = (after - before) * math.sin(system.omega * start)
            psi = math.cos(angle) * psi + 1j * math.sin(angle) * psi[::-1]
    return psi


def error_of(stepping, protocol, expected, system=MIXTURE, psi=None, mu=0.0, **options):
    cycles, psi = round(DURATION / stepping.cycle), rough_field() if psi is None else psi
    options |= {"chemical_potential": mu, "protocol": protocol}
    return np.abs(evolve(psi, RING, system, stepping, cycles, **options) - expected).max()


@pytest.fixture(scope="module")
def averaged():
    return by_ode_solver(rough_field(), MIXTURE, RAMPS, "averaged")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_keeps_its_order_through_ramps_and_a_jump(scheme, averaged):
    order = SCHEMES[scheme].order
    dt = 1 / 8 if order > 4 else 1 / 16
    long, short = (
        error_of(Stepping("averaged", scheme, "double", step), RAMPS, averaged)
        for step in (dt, dt / 2)
    )
    assert math.log2(long / short) > order - 0.5
    assert short < (1e-2 if order == 2 else 1e-4)


def test_a_jump_inside_a_step_is_of_second_order():
    expected = by_ode_solver(rough_field(), MIXTURE, OFF_THE_STEPS, "averaged")
    # The jump is a third of the way through a step at both lengths.
    long, short = (
        error_of(Stepping("averaged", "blanes-moan4", "double", dt), OFF_THE_STEPS, expected)
        for dt in (1 / 16, 1 / 256)
    )
    assert short < long / 16**1.8
    assert long < 1e-3


def test_the_driven_model_keeps_its_order_and_turns_at_a_jump_between_periods():
    protocol = replace(RAMPS, time=(0, 0.5, 1 + 1 / 32, 1 + 1 / 32, 2))
    expected = by_ode_solver(rough_field(), MIXTURE, protocol, "driven")
    long, short = (
        error_of(driven(MIXTURE, "blanes-moan4", n), protocol, expected) for n in (8, 16)
    )
    assert math.log2(long / short) > 3.5
    assert short < 1e-6


def test_the_models_agree_ever_better_as_the_drive_quickens(averaged):
    errors = []
    for frequency in (32, 128):
        system = replace(MIXTURE, omega=2 * math.pi * frequency)
        errors.append(error_of(driven(system, "blanes-moan4", 7), RAMPS, averaged, system))
    assert errors[1] < errors[0] / 3.5
    assert errors[1] < 1e-3


def test_the_stroboscopic_model_corrects_for_a_detuning():
    system = System(0.03, 1.5, 2 * math.pi * 32, detuning=0.8)
    steady = Protocol((0,), (0.03,), (1.5,), (0.8,))
    expected = by_ode_solver(rough_field(), system, steady, "driven")
    plain, corrected = (
        error_of(Stepping(model, "blanes-moan4", "double", 1 / 32), None, expected, system)
        for model in ("averaged", "stroboscopic")
    )
    assert corrected < plain / 30


@pytest.mark.slow
def test_a_cold_bath_damps_the_field_under_the_protocol_at_second_order():
    kept = np.sqrt(wavenumber_squared(RING)) <= 0.6
    psi = np.fft.ifft(kept * np.fft.fft(rough_field()))
    expected = by_ode_solver(psi, MIXTURE, RAMPS, "averaged", damping=0.2, mu=1.0, kept=kept)
    long, short = (
        error_of(
            Stepping(precision="double", dt=dt),
            RAMPS,
            expected,
            psi=psi,
            mu=1.0,
            bath=Bath(0.2, 0, 0.6),
        )
        for dt in (1 / 32, 1 / 64)
    )
    assert 3.5 < long / short < 4.5
    assert short < 1e-3


@pytest.mark.parametrize(
    "changes",
    [{}, {"trap.shape": "box", "trap.size": 20, "trap.wall_height": 3, "trap.wall_width": 2}],
)
def test_a_bath_ends_a_ramp_with_the_densities_of_the_final_constants(changes):
    settings = {"physics.g11": 0.8, "physics.g22": 1.3, "physics.lambda": 2, "bath.damping": 0.3}
    settings |= {"physics.epsilon": 0.02, "lattice.length": 32, "lattice.sites": 64}
    settings |= {"initial.cutoff": 3, "initial.temperature": 1e-6, **changes}
    ramped = mpifvd.Simulation(settings, {"protocol.time": [0, 50], "protocol.detuning": [0, 0.5]})
    steady = mpifvd.Simulation(settings, {"physics.detuning": 0.5})
    for simulation in (ramped, steady):
        simulation.draw()
        simulation.advance(100)
    assert np.abs(ramped.field[:, 32]) ** 2 == pytest.approx([1, 1], abs=0.01)
    assert ramped.atom_numbers == pytest.approx(steady.atom_numbers, rel=0.01)


def test_a_bath_holds_its_chemical_potential_where_there_is_no_mixture():
    protocol = Protocol((0, 4), (0.0, 0.0), (0.0, 0.0), (0.0, 4.0))
    times, shifts = chemical_potential_shifts(System(0, 0, g11=0.8, g22=1.2), protocol)
    # With n₁ + n₂ = 2, μ = 0.96 + Δ/10 until species 1 runs out at Δ = 2.4.
    assert shifts == pytest.approx(np.minimum(times, 2.4) / 10, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "bath"), [("yoshida4", None), ("strang", Bath(0.2, 0.05, 0.6))])
def test_the_fused_engine_follows_a_protocol_as_the_other_does(scheme, bath):
    lattice = Lattice((128.0,), (64,))
    fields = [
        evolve(
            rough_field(lattice),
            lattice,
            MIXTURE,
            Stepping("averaged", scheme, "double", 1 / 16, engine=engine),
            40,
            bath=bath,
            protocol=OFF_THE_STEPS,
        )
        for engine in ENGINES
    ]
    assert np.abs(fields[0] - fields[1]).max() < 1e-12


@pytest.mark.parametrize("scheme", ["strang", "gradient-processed"])
def test_no_bit_depends_on_the_pieces_the_calls_or_a_restart(scheme, monkeypatch):
    stepping, random = Stepping("averaged", scheme, "double", 1 / 16), np.random.default_rng(1)
    whole, trace = Stepper(RING, MIXTURE, stepping, protocol=OFF_THE_STEPS), np.zeros((2, 11))
    whole.load(rough_field())
    whole.run(40, cycles_per_sample=4, trace=trace[0])
    monkeypatch.setattr(timetable, "_STAGES_PER_PIECE", 14)
    stepper = Stepper(RING, MIXTURE, stepping, protocol=OFF_THE_STEPS)
    stepper.load(rough_field())
    for cycle in [0, *sorted(random.integers(40, size=8).tolist()), 40]:
        stepper.run(cycle, cycles_per_sample=4, trace=trace[1])
        state, field = stepper.save(), stepper.field.copy()
        stepper = Stepper(RING, MIXTURE, stepping, protocol=OFF_THE_STEPS)
        stepper.restore(state)
        assert np.abs(stepper.field - field).max() < 1e-14
    assert stepper.field.tobytes() == whole.field.tobytes()
    assert trace[0].tobytes() == trace[1].tobytes()


def test_a_trajectory_stops_at_a_sample_that_ends_a_piece(monkeypatch):
    monkeypatch.setattr(timetable, "_STAGES_PER_PIECE", 2)
    stepper = Stepper(RING, MIXTURE, Stepping(precision="double", dt=1 / 16), protocol=RAMPS)
    stepper.load(rough_field())
    stepper.run(40, cycles_per_sample=4, trace=np.zeros(11), stop_above=-1.0)
    assert stepper.cycle == 4


@pytest.mark.parametrize("after", [1.05, 2.5])
def test_a_sudden_quench_makes_the_particles_of_the_closed_form(after):
    """A mode whose vacuum has ⟨x²⟩/⟨y²⟩ = r₀ and then r₁ gains (r₀/r₁ + r₁/r₀ − 2)/4 quanta."""
    epsilon, nbar, length = 0.01, 1e8, 64.0
    settings = {"physics.epsilon": epsilon, "physics.lambda": 1.5, "initial.nbar": nbar}
    settings |= {"lattice.length": length, "lattice.sites": 32, "initial.cutoff": 0.2}
    settings |= {"evolution.precision": "double", "evolution.scheme": "blanes-moan4"}
    simulation = mpifvd.Simulation(settings | {"protocol.time": 3, "protocol.lambda": after})
    kinetic = (2 * np.pi / length * np.array([1, 2])) ** 2 / 2

    def ratio(lambda_):
        delta = (1 - j0(4 * lambda_ * math.sqrt(epsilon / 2))) / 2
        return np.sqrt(
            (kinetic + 2 * delta - 2 * epsilon) / (kinetic + 2 - 2 * delta - 2 * epsilon)
        )

    # The field is linear in the unit normals, so a sum over unit vectors is the exact mean.
    quanta = np.full(2, -0.5)
    for z in np.eye(len(simulation.sampler.normals(np.random.default_rng(0)))):
        simulation.load(simulation.sampler.field_from(z))
        simulation.advance(10.0)
        first, second = simulation.field
        relative = (first + second) / np.sqrt(2) * np.exp(-1j * np.angle(np.sum(first - second)))
        x, y = (np.abs(np.fft.fft(part)[1:3] / 32) ** 2 for part in (relative.real, relative.imag))
        quanta += nbar * length * (x / ratio(after) + y * ratio(after))
    change = ratio(1.5) / ratio(after)
    assert quanta == pytest.approx((change + 1 / change - 2) / 4, rel=1e-3)
    assert quanta[0] > 0.05
