"""The one-loop theory, against other methods, other programs and the solver."""

import csv
import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import circulant
from support import SMALL

import mpifvd
from mpifvd.cli.main import main
from mpifvd.parameters.values import System
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.hamiltonian import averaged_hamiltonian, false_vacuum_mass
from mpifvd.physics.klein_gordon import ideal_twin, overlap
from mpifvd.semiclassical import rates
from mpifvd.semiclassical.landscape import FalseVacuum
from mpifvd.semiclassical.ripples import ripples_to_cutoff, ripples_without_cutoff
from mpifvd.semiclassical.saddle import find_saddle
from mpifvd.semiclassical.tunnelling import find_tunnelling, matching_factors
from mpifvd.semiclassical.waves import Box

RING = {
    "initial.nbar": 100,
    "initial.temperature": 0.9,
    "initial.cutoff": 0.6,
    "bath.damping": 0.03,
}
PLANE = {
    "physics.epsilon": 0.04,
    "physics.lambda": 1.2,
    "lattice.length": [64, 64],
    "lattice.sites": [64, 64],
    "initial.nbar": 10,
    "initial.temperature": 1.4,
    "initial.cutoff": 1.0,
    "bath.damping": 0.05,
}
FERROMAGNET = {
    "physics": {"epsilon": 0.05, "lambda": 0, "g12": 1.2, "detuning": 0.13},
    "lattice": {"length": 60, "sites": 64},
    "initial": {"background": "up", "nbar": 100, "temperature": 2, "cutoff": 1.2},
    "bath": {"damping": 0.05},
}
UNLIKE = {"g11": 0.6, "g22": 1.4, "g12": -0.3}


def vacuum_of(system):
    f, mu = ring_background(system)
    return FalseVacuum(averaged_hamiltonian(system), f * [1, -1], mu)


def codes(row):
    return {finding.code for finding in row.findings}


def test_a_rings_classical_rates_are_those_of_dense_matrices_on_the_whole_lattice():
    scan = {"initial.temperature": [0.65, 0.9, 1.2], "bath.damping": [0.03, 0.3]}
    rows = mpifvd.theory(RING, scan)
    found = {(row.settings["temperature"], row.settings["damping"]): row for row in rows}
    for key, rate in {
        (0.65, 0.03): 6.635e-8,
        (0.9, 0.03): 1.370e-6,
        (1.2, 0.03): 9.435e-6,
        (0.9, 0.3): 3.669e-7,
    }.items():
        assert math.exp(found[key].ln_gamma_classical) / 500 == pytest.approx(rate, rel=1e-3)
        assert found[key].status == "ok"
    assert rows[0].barrier == pytest.approx(7.4652, abs=1e-4)
    assert rows[0].unstable_frequency == pytest.approx(0.11796, abs=1e-5)


def test_a_planes_angular_momenta_give_the_rate_of_dense_matrices_on_the_square():
    cool, warm = mpifvd.theory(PLANE, {"initial.temperature": [1.4, 1.6]})
    assert cool.barrier == pytest.approx(20.227, abs=2e-3)
    assert cool.unstable_frequency == pytest.approx(0.3242, abs=1e-4)
    assert math.exp(cool.ln_gamma_classical) / 64**2 == pytest.approx(1.252e-7, rel=0.01)
    assert math.exp(warm.ln_gamma_classical) / 64**2 == pytest.approx(6.667e-7, rel=0.01)
    assert codes(cool) == {"runs-with-cutoff", "large-epsilon", "unmatched"}


def test_a_ferromagnet_has_one_real_bubble_and_the_rate_of_dense_matrices():
    (row,) = mpifvd.theory(FERROMAGNET)
    assert np.abs(row.field.imag).max() < 1e-9
    assert row.barrier == pytest.approx(17.697, abs=1e-3)
    assert math.exp(row.ln_gamma_classical) / 60 == pytest.approx(1.697e-5, rel=1e-3)
    assert codes(row) == {"no-klein-gordon"}
    (ground,) = mpifvd.theory(FERROMAGNET, {"initial.background": "down"})
    assert ground.status == "there is no false vacuum: no state lies lower"


@pytest.mark.slow
def test_the_quantum_sum_is_the_limit_of_plane_waves_up_to_a_growing_cutoff():
    saddle = find_saddle(vacuum_of(System()), 1)
    cutoffs, temperature = np.array([2, 4, 6, 9, 12]), 0.06
    sums = [
        ripples_to_cutoff(saddle.in_box(Box.holding(1, 100, cutoff, math.inf)), quantum=True)
        for cutoff in cutoffs
    ]
    shifts = [one.zero_point_shift for one in sums]
    # The ring's length moves these by about 1e-3.
    assert shifts[:3] == pytest.approx([-0.1955, -0.2429, -0.2549], abs=1e-3)
    # Both 1/cutoff and its square are there. The square alone would extrapolate to -0.2645.
    limit = ripples_without_cutoff(saddle)
    assert limit.zero_point_shift == pytest.approx(
        np.polyfit(1 / cutoffs[2:], shifts[2:], 2)[-1], abs=1e-3
    )
    logs = [one.log_density(1) + one.log_quantum_factor(temperature) for one in (*sums, limit)]
    assert logs[-1] == pytest.approx(np.polyfit(1 / cutoffs[2:], logs[2:-1], 2)[-1], abs=0.02)


def test_the_quantum_gass_rate_on_a_line_does_not_depend_on_the_cutoff():
    scan = {"initial.nbar": 20, "initial.temperature": [0.03, 0.06, 0.12]}
    for cutoff in (0.6, 1.5):
        rows = mpifvd.theory(scan, {"initial.cutoff": cutoff})
        found = [row.ln_gamma_thermal - math.log(500) for row in rows]
        assert found == pytest.approx([-47.216, -26.489, -15.756], abs=3e-3)
        assert rows[0].crossover_temperature == pytest.approx(0.11796 / (2 * math.pi), rel=1e-4)


def test_a_planes_quantum_rate_becomes_the_classical_one_when_every_wave_is_hot():
    hot = {"initial.nbar": 1e4, "initial.temperature": 1400, "bath.damping": 0}
    (row,) = mpifvd.theory(PLANE, hot)
    assert row.ln_gamma_thermal == pytest.approx(row.ln_gamma_classical, abs=2e-3)


@pytest.mark.parametrize(
    ("lambda_", "dimensions", "action", "determinant"),
    [
        (1.2, 1, 4.58638, 1.4573),
        (math.sqrt(2), 1, 9.43855, -0.7683),
        (1.6, 1, 13.7411, -2.3148),
        (1.2, 2, 38.4974, 2.5354),
        (math.sqrt(2), 2, 79.2369, 3.7187),
        (1.6, 2, 123.850, 6.2294),
    ],
)
def test_the_instantons_determinant_is_that_of_bubbledet(lambda_, dimensions, action, determinant):
    found = find_tunnelling(System(epsilon=0.25, lambda_=lambda_), dimensions)
    assert 2 * found.action_per_nbar == pytest.approx(action, rel=1e-5)
    assert found.determinant == pytest.approx(determinant, abs=5e-4)


def test_the_papers_gas_tunnels_at_the_matched_rate():
    a, b = (math.log(80) - 2) / (2 * math.pi), math.log(80) / (2 * math.pi)
    exact = 1 / math.pi, 1 / (2 * math.pi), 1 / math.pi - a, 2 * (1 / math.pi - a - b)
    assert matching_factors(System()) == pytest.approx(exact, abs=1e-6)
    (row,) = mpifvd.theory({"initial.nbar": 20})
    expected = math.log(500 * 0.02156 * 20) + 10.61 - 4.7193 * 20
    assert row.ln_gamma_tunnelling == pytest.approx(expected, abs=0.01)
    assert (row.ln_gamma_thermal, row.ln_gamma_classical) == (None, None)


def matched_shift(system):
    """The Klein-Gordon bubble's own zero-point energy, and the change that matching makes."""
    twin, c = ideal_twin(system), matching_factors(system)
    s = math.sqrt(twin.lambda_**2 - 1)
    x, dx = np.linspace(-16, 16, 512, endpoint=False, retstep=True)
    u, free = 2 * np.arctan(s / np.cosh(x)), 1 + (2 * np.pi * np.fft.fftfreq(512, dx)) ** 2
    well = (twin.lambda_**2 * np.cos(2 * u) - np.cos(u)) / s**2 - 1
    squares = np.linalg.eigvalsh(circulant(np.fft.ifft(free).real) + np.diag(well))[2:]
    own = np.sum(squares**0.5) - np.sum(free**0.5) - well.mean() / 2 * np.sum(free**-0.5)
    barrier, tilt = np.sum(twin.lambda_**2 / 2 * np.sin(u) ** 2), np.sum(np.cos(u) - 1)
    terms = c.space * (barrier + tilt) + c.barrier * barrier + c.tilt * tilt
    scale = overlap(system) ** 2 * math.sqrt(twin.epsilon) * dx / s
    return own * false_vacuum_mass(system) / 2 + scale * terms


@pytest.mark.parametrize("couplings", [{}, UNLIKE])
def test_the_matched_and_the_summed_zero_point_shifts_meet_as_epsilon_vanishes(couplings):
    def difference(epsilon):
        system = System(epsilon=epsilon, **couplings)
        summed = ripples_without_cutoff(find_saddle(vacuum_of(system), 1)).zero_point_shift
        return abs(summed / matched_shift(system) - 1)

    assert difference(1e-4) < 1e-3 < 0.01 < difference(1e-2) < 0.04


@pytest.mark.parametrize("couplings", [{}, UNLIKE])
def test_the_bubble_becomes_the_klein_gordon_one_as_epsilon_vanishes(couplings):
    light = RING | {f"physics.{key}": value for key, value in couplings.items()}
    light |= {"physics.epsilon": 1e-5, "lattice.length": 1e5, "initial.cutoff": 0.1}
    light |= {"initial.temperature": 0}
    warm = {"initial.temperature": 1}
    (row,), (limit,) = mpifvd.theory(light), mpifvd.critical_bubbles(light, warm)
    assert row.barrier == pytest.approx(limit.energy, rel=2e-4)
    assert row.unstable_frequency == pytest.approx(limit.unstable_frequency, rel=2e-4)
    assert row.growth_rate == pytest.approx(limit.growth_rate, rel=1e-3)


def test_the_classical_rate_becomes_the_klein_gordon_one_for_a_light_field_with_no_cutoff():
    system = {"physics.epsilon": 1e-5, "initial.nbar": 100, "initial.temperature": 0.05}
    (limit,) = mpifvd.critical_bubbles(system)
    saddle = find_saddle(vacuum_of(limit.system), 1)
    log = ripples_without_cutoff(saddle).log_density(5e-4) - saddle.energy / 5e-4
    rate = saddle.growth_rate(0) / math.pi * math.exp(log)
    assert rate == pytest.approx(limit.rate_per_length, rel=0.03)


@pytest.mark.filterwarnings("ignore:.*aliasing will move decay times")
@pytest.mark.parametrize(
    "system",
    [
        {},
        {f"physics.{key}": value for key, value in (UNLIKE | {"detuning": -0.4}).items()},
        {key: value for key, value in PLANE.items() if key.startswith(("physics", "lattice"))},
    ],
    ids=["paper", "unlike", "plane"],
)
def test_a_loaded_bubble_stands_still_and_when_nudged_grows_at_its_rate(system):
    exact = {"evolution.precision": "double", "evolution.scheme": "yoshida4"}
    steps = {"evolution.dt": 1 / 64, "evolution.sample_interval": 0.25, "initial.cutoff": 3}
    settings = {"lattice.sites": 512} | system | exact | steps
    (row,), simulation = mpifvd.theory(settings), mpifvd.Simulation(settings)
    time = round(2 / row.growth_rate)

    def history(psi):
        simulation.load(psi)
        simulation.advance(4 * time)
        return np.array(simulation.trace)[:: 4 * time]

    still = history(row.field)
    assert abs(still[1] - still[0]) < 1e-3 * (1 + still[0])
    nudge = np.multiply.outer([1e-5j, -1e-5j], np.angle(-row.field[0] / row.field[1]))
    moved = history(row.field * np.exp(nudge)) - still
    assert math.log(moved[4] / moved[3]) / time == pytest.approx(row.growth_rate, rel=0.02)


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.floats(-4, -1.3), st.floats(1.3, 3), st.floats(-0.3, 0.3), st.floats(-0.3, 0.3))
def test_any_mixtures_bubble_obeys_derricks_identity(log_epsilon, lambda_, unlike, detuning):
    system = System(10**log_epsilon, lambda_, g11=1 + unlike, g22=1 - unlike, detuning=detuning)
    for dimensions in (1, 2):
        saddle = find_saddle(vacuum_of(system), dimensions)
        assert saddle.energy == pytest.approx(saddle.gradient_squared / dimensions, rel=1e-4)
        assert saddle.copies(system.is_symmetric) == 2


@pytest.mark.parametrize(
    ("change", "code", "missing"),
    [
        ({"initial.temperature": 2}, "low-barrier", ""),
        ({"initial.nbar": 5, "initial.temperature": 0.03}, "large-loop", ""),
        ({"bath.damping": 0.003}, "weak-damping", ""),
        ({"initial.temperature": 0.02}, "near-crossover", ""),
        ({"initial.temperature": 0.01}, "below-crossover", "thermal"),
        ({"lattice.length": 70}, "tight-fit", ""),
        ({"physics.epsilon": 0.04, "bath.damping": 0.1}, "large-epsilon", ""),
        ({"physics.detuning": 0.3}, "no-klein-gordon", "tunnelling"),
        ({"initial.cutoff": 0.01}, "no-saddle", "classical"),
        ({"initial.cutoff": 100}, "too-many-waves", "classical"),
        ({"lattice.length": 40}, "no-saddle", "classical thermal tunnelling"),
        ({"physics.lambda": 0.9}, "no-false-vacuum", "classical thermal tunnelling"),
        ({"initial.background": "ground"}, "no-false-vacuum", "classical thermal tunnelling"),
        ({"physics.epsilon": 0}, "no-false-vacuum", "classical thermal tunnelling"),
        ({"physics.g12": 1.5}, "no-false-vacuum", "classical thermal tunnelling"),
        (
            {"lattice.length": [99] * 3, "lattice.sites": [8] * 3},
            "three-dimensions",
            "classical thermal tunnelling",
        ),
    ],
)
def test_the_status_says_why_a_rate_is_doubtful_or_missing(change, code, missing):
    (row,) = mpifvd.theory(RING, change)
    assert codes(row) == {code}
    for name in ("classical", "thermal", "tunnelling"):
        assert (getattr(row, f"ln_gamma_{name}") is None) == (name in missing)
    if "classical thermal" in missing:
        with pytest.raises(mpifvd.InputError, match="no critical bubble"):
            _ = row.field


def test_a_trap_has_the_rate_of_its_bulk_and_a_protocol_that_of_its_final_values():
    (ring,) = mpifvd.theory(RING)
    (box,) = mpifvd.theory(RING, {"trap.shape": "box", "trap.size": 250, "lattice.sites": 512})
    assert codes(box) == {"trap"}
    assert box.ln_gamma_thermal == pytest.approx(ring.ln_gamma_thermal - math.log(2), abs=0.03)
    ramp = {"physics.lambda": 2, "protocol.time": [0, 9], "protocol.lambda": [2, math.sqrt(2)]}
    assert mpifvd.theory(RING, ramp)[0].ln_gamma_classical == ring.ln_gamma_classical


def test_a_scan_of_density_and_temperature_solves_nothing_again(monkeypatch):
    mpifvd.theory(RING)
    for solver in ("find_saddle", "ripples_to_cutoff", "ripples_without_cutoff", "find_tunnelling"):
        monkeypatch.setattr(rates, solver, None)
    rows = mpifvd.theory(RING, {"initial.nbar": [80, 160], "initial.temperature": [0.5, 1]})
    assert rows[0].ln_gamma_classical == pytest.approx(rows[3].ln_gamma_classical)
    assert pickle.loads(pickle.dumps(rows))[0].field.shape == (2, 2048)


def test_the_command_gives_the_same_rows_as_text_json_and_csv_and_per_second(capsys, tmp_path):
    words = ["theory", *(f"--set={key}={value}" for key, value in RING.items())]
    assert main(words) == 0
    assert "ln_gamma_classical" in capsys.readouterr().out
    lab = ["--healing-length", "1 um", "--json", "--csv", str(tmp_path / "t.csv")]
    assert main([*words, *lab]) == 0
    (record,) = json.loads(capsys.readouterr().out)
    (written,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert (
        float(written["barrier"]) == record["barrier"] == mpifvd.theory(RING).to_pandas().barrier[0]
    )
    # For K-41, ξ/c = mξ²/ħ is 0.645 ms.
    per_second = math.exp(record["ln_gamma_classical"]) / 0.645e-3
    assert math.exp(record["ln_gamma_classical_per_s"]) == pytest.approx(per_second, rel=1e-3)


def test_the_report_draws_the_gass_lifetime_beside_the_simulated_one():
    small = SMALL | {"lattice.length": 125, "lattice.sites": 256}
    (low, _) = mpifvd.run(small, output="r.h5").rates
    by_density, by_heat = mpifvd.plot("r.h5", "lifetime").axes
    (theory, _), (curve, _, points, _) = mpifvd.theory(small), by_density.lines
    assert tuple(points.get_xydata()[0]) == (4, low.median_decay_time)
    drawn = np.interp(4, curve.get_xdata(), np.log(curve.get_ydata()))
    assert drawn == pytest.approx(-theory.ln_gamma_tunnelling, abs=1e-3)
    assert by_heat.lines[-1].get_xdata()[0] == theory.crossover_temperature


def test_a_solver_that_fails_costs_only_its_own_rate(monkeypatch):
    def fails(*_):
        raise np.linalg.LinAlgError("singular matrix")

    monkeypatch.setattr(rates, "find_tunnelling", fails)
    (row,) = mpifvd.theory(RING, {"physics.lambda": 1.4321})
    assert codes(row) == {"unconverged"}
    assert row.ln_gamma_tunnelling is None
    assert row.ln_gamma_classical < row.ln_gamma_thermal < 0


@pytest.mark.slow
def test_a_ferromagnets_quantum_sum_is_the_limit_of_plane_waves_too():
    saddle = find_saddle(vacuum_of(System(0.05, 0, g12=1.2, detuning=0.13, background="up")), 1)
    cutoffs = np.array([12, 18, 27])
    bubbles = (saddle.in_box(Box.holding(1, 27, cutoff, math.inf)) for cutoff in cutoffs)
    shifts = [ripples_to_cutoff(one, quantum=True).zero_point_shift for one in bubbles]
    limit = np.polyfit(1 / cutoffs, shifts, 2)[-1]
    assert ripples_without_cutoff(saddle).zero_point_shift == pytest.approx(limit, abs=1e-3)


def test_a_light_ferromagnet_has_a_quantum_rate_that_is_classical_when_hot():
    light = {"physics.epsilon": 1e-3, "physics.g12": 1.004, "physics.detuning": 2.6e-3}
    hot = {"lattice.length": 500, "initial.nbar": 1e5, "initial.temperature": 250}
    scan = {"bath.damping": 0, "initial.cutoff": [1, 2, 4]}
    rows = mpifvd.theory(FERROMAGNET, light | hot | scan)
    gaps = [abs(row.ln_gamma_thermal - row.ln_gamma_classical) for row in rows]
    assert gaps[2] < gaps[1] / 2 < gaps[0] / 4 < 0.1  # The cutoff's effect falls as 1/cutoff.
