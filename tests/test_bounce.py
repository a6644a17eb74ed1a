import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from support import write_parameters

import mpifvd
from mpifvd.cli.main import main
from mpifvd.parameters.values import System
from mpifvd.physics.hamiltonian import klein_gordon_potential
from mpifvd.semiclassical.bounce import find_bounce


def test_the_papers_bounces_are_those_of_cosmotransitions():
    line, plane = mpifvd.bounce(), mpifvd.bounce(overrides=["lattice.length=[1, 1]"])
    assert line.action_per_nbar == pytest.approx(4.719, abs=5e-4)
    assert line.central_phase == pytest.approx(0.730, abs=5e-4)
    assert plane.action_per_nbar == pytest.approx(396.2, abs=0.05)


@pytest.mark.parametrize(
    ("dimensions", "lambda_"), [(1, 1.05), (2, 1.5), (1, 4.0), (2, 3.0), (3, 1.02), (3, 2.0)]
)
def test_the_action_is_the_euclidean_integral_over_the_profile(dimensions, lambda_):
    system = System(epsilon=0.01, lambda_=lambda_)
    found = find_bounce(system, dimensions)
    r = np.linspace(0, found.radius[-1], 4001)
    phase = CubicSpline(found.radius, found.phase)
    potential = klein_gordon_potential(phase(r), system) - 8 * system.epsilon
    area = (2 * np.pi * r, 4 * np.pi * r**2, 2 * np.pi**2 * r**3)[dimensions - 1]
    action = simpson(area * (phase(r, 1) ** 2 / 2 + potential), x=r) / 2
    action += area[-1] * (np.pi - phase(r[-1])) * phase(r[-1], 1) / 4  # The linear tail's share.
    assert found.action_per_nbar == pytest.approx(action, rel=1e-5)
    assert found.radius[0] == 0
    assert found.phase[-1] == pytest.approx(np.pi, abs=1e-3)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_action_scales_as_epsilon_to_the_half_of_one_minus_d(dimensions):
    small, large = (find_bounce(System(epsilon=e), dimensions) for e in (1e-3, 9e-3))
    assert large.action_per_nbar / small.action_per_nbar == pytest.approx(3.0 ** (1 - dimensions))
    assert large.wall_radius / small.wall_radius == pytest.approx(1 / 3)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("lambda_", [20.0, 100.0])
def test_a_high_barrier_gives_colemans_thin_wall(dimensions, lambda_):
    epsilon = System.epsilon
    tension, gain = 4 * lambda_ * math.sqrt(epsilon), 8 * epsilon
    radius = dimensions * tension / gain
    sphere = 2 * np.pi ** ((dimensions + 1) / 2) / math.gamma((dimensions + 1) / 2)
    action = sphere * radius**dimensions * tension / (dimensions + 1) / 2
    found = find_bounce(System(lambda_=lambda_), dimensions)
    assert found.action_per_nbar == pytest.approx(action, rel=1e-4)
    assert found.wall_radius == pytest.approx(radius, rel=1e-4)


@pytest.mark.parametrize(("dimensions", "norm"), [(1, 11.7009), (2, 18.8973)])
@pytest.mark.parametrize("excess", [1e-6, 1e-10])
def test_a_vanishing_barrier_gives_the_cubic_schroedinger_soliton(dimensions, norm, excess):
    """V → ½(λ² − 1)u² − u⁴/8, and `norm` is ∫Q² of the ground state of ∇²Q = Q − Q³."""
    found = find_bounce(System(epsilon=0.25, lambda_=math.sqrt(1 + excess)), dimensions)
    expected = norm * excess / 2 if dimensions == 1 else norm * math.sqrt(excess)
    assert found.action_per_nbar == pytest.approx(expected, rel=5e-5)


def test_a_vanishing_barrier_gives_fubinis_instanton_in_three_dimensions():
    """V → −u⁴/8, whose instanton has the action 16π²/3 at any radius."""
    found = find_bounce(System(epsilon=0.25, lambda_=1 + 1e-11), 3)
    assert found.action_per_nbar == pytest.approx(8 * np.pi**2 / 3, rel=1e-4)


def test_interspecies_repulsion_lowers_the_barrier_and_slows_the_phonons():
    mixed = find_bounce(System(lambda_=2.0, g12=0.5), 1)
    assert mixed.action_per_nbar == pytest.approx(4.719 * math.sqrt(2), rel=2e-4)
    with pytest.warns(mpifvd.StudyWarning, match="detuning couples"):
        mpifvd.bounce({"physics": {"detuning": 0.3}})


def test_the_command_needs_no_runnable_lattice(capsys):
    write_parameters(Path("p.toml"), {"lattice.length": [5000.0, 3.0], "evolution.dt": 7.0})
    assert main(["bounce", "p.toml", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["action_per_nbar"] == pytest.approx(396.2, abs=0.05)
    assert main(["bounce"]) == 0
    assert "4.719" in capsys.readouterr().out


def test_a_scan_of_the_physics_gives_a_bounce_for_each(capsys):
    scan = "physics.lambda=[1.2, 1.4142135624]"
    assert main(["bounce", "--set", scan, "--set", "initial.nbar=[1, 2, 3]", "--json"]) == 0
    low, high = json.loads(capsys.readouterr().out)["action_per_nbar"]
    assert low < high == pytest.approx(4.719, abs=5e-4)
    with pytest.raises(mpifvd.InputError, match="bounces"):
        mpifvd.bounce(overrides=[scan])


@pytest.mark.parametrize(
    "setting",
    [
        "physics.lambda=1",
        "physics.epsilon=0",
        "physics.g12=1",
        "lattice.length=[1,1,1,1]",
        "initial.background=ground",
        "initial.background=up",
    ],
)
def test_a_system_without_a_bounce_is_refused_by_name(setting, capsys):
    assert main(["bounce", "--set", setting]) == 2
    assert setting.split("=")[0] in capsys.readouterr().err
