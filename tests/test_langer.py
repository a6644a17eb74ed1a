"""The critical bubble and Langer's rate, against sums on a lattice and the solver itself."""

import json
import math

import numpy as np
import pytest
from scipy.linalg import circulant
from support import cli

import mpifvd
from mpifvd.parameters.values import System
from mpifvd.physics.case import Case
from mpifvd.physics.hamiltonian import false_vacuum_mass, klein_gordon_potential
from mpifvd.semiclassical.langer import critical_bubble


@pytest.mark.parametrize("lambda_", [1.05, math.sqrt(2), 3.0])
def test_the_rate_is_langers_ratio_of_determinants_on_a_lattice(lambda_):
    """Newton's method finds the saddle of the lattice's energy, whose Hessian gives the rest."""
    system, nbar, heat, sites = System(lambda_=lambda_), 100.0, 0.7, 400
    mass, s = false_vacuum_mass(system), math.sqrt(lambda_**2 - 1)
    x, dx = np.linspace(-20 / mass, 20 / mass, sites, endpoint=False, retstep=True)
    stiffness = circulant(np.fft.ifft((2 * np.pi * np.fft.fftfreq(sites, dx)) ** 2).real)

    def potential(u, h=0.0):
        return klein_gordon_potential(np.pi - u - h, system) - klein_gordon_potential(np.pi, system)

    def hessian(u, h=1e-4):
        return stiffness + np.diag(potential(u, h) - 2 * potential(u) + potential(u, -h)) / h**2

    u = 2.02 * np.arctan(s / np.cosh(mass * x))
    for _ in range(6):
        slope = stiffness @ u + (potential(u, 1e-5) - potential(u, -1e-5)) / 2e-5
        u -= np.linalg.lstsq(hessian(u), slope, rcond=1e-9)[0]
    energy = nbar / 2 * dx * (u @ stiffness @ u / 2 + potential(u).sum())
    negative, zero, *others = np.linalg.eigvalsh(hessian(u))
    assert abs(zero) < 1e-5 * mass**2
    logarithm = np.log(np.linalg.eigvalsh(hessian(0 * u))).sum() - np.log(others).sum()
    # The waves past the lattice's shortest add to it at first order in the potential.
    logarithm += np.trace(hessian(0 * u) - hessian(u)) * dx**2 / np.pi**2
    shifts = math.sqrt(nbar / 2 * dx * (u @ stiffness @ u) / (2 * math.pi * heat))
    rate = 2 * shifts * math.exp(logarithm / 2 - energy / heat) / (2 * math.pi)

    found = critical_bubble(Case(nbar=nbar, temperature=heat, system=system))
    assert found.energy == pytest.approx(energy, rel=1e-6)
    assert found.unstable_frequency == pytest.approx(math.sqrt(-negative), rel=1e-5)
    assert found.rate_per_length == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("excess", [1e-6, 1e-12])
def test_a_low_barrier_has_the_quartic_potentials_constants(excess):
    system = System(lambda_=math.sqrt(1 + excess))
    found = critical_bubble(Case(temperature=1.0, system=system))
    assert found.prefactor == pytest.approx(6 / math.pi, rel=1e-5)
    assert found.unstable_frequency == pytest.approx(3**0.5 * false_vacuum_mass(system), rel=1e-5)


@pytest.mark.parametrize(("damping", "g12"), [(0.01, 0.0), (0.5, 0.0), (0.02, -0.4)])
def test_the_solver_leaves_the_critical_bubble_at_its_growth_rate(damping, g12):
    """Two bubbles near the critical one part exponentially. The limit's error is of order ε."""
    settings = {"physics.epsilon": 2e-4, "physics.g12": g12, "bath.damping": damping}
    (found,) = mpifvd.critical_bubbles(settings, {"initial.temperature": 1.0})
    settings |= {"lattice.length": 800, "lattice.sites": 256, "initial.cutoff": 0.5}
    settings |= {"evolution.precision": "double", "evolution.dt": 0.125, "initial.state": "vacuum"}
    with pytest.warns(mpifvd.StudyWarning, match="only drains"):
        simulation = mpifvd.Simulation(settings)
    s, (x,) = math.sqrt(2 * (1 - g12) - 1), simulation.positions
    traces = []
    for size in (1.0, 1 + 1e-6):
        half = size * np.arctan(s / np.cosh(2 * math.sqrt(2e-4) * s * x))
        simulation.load([np.exp(1j * half), -np.exp(-1j * half)])
        traces.append([])
        for wait in (3, 1):
            simulation.advance(wait / found.growth_rate)
            traces[-1].append(np.angle(-simulation.field[0, 128] / simulation.field[1, 128]))
    before, after = np.subtract(*traces)
    assert math.log(after / before) == pytest.approx(1, abs=0.04)


def test_bounce_adds_the_critical_bubble_only_on_a_line_at_a_temperature():
    hot = ["--set", "initial.temperature=[0, 0.9, 1.2]", "--set", "initial.nbar=100"]
    hot += ["--set", "bath.damping=0.03"]
    first, second = json.loads(cli("bounce", *hot, "--json").stdout)["critical_bubbles"]
    assert (first["temperature"], second["temperature"]) == (0.9, 1.2)
    assert first["energy"] == pytest.approx(20 * (1 - math.acosh(2**0.5) / 2**0.5))
    assert "rate_per_length" in cli("bounce", *hot).stdout
    assert mpifvd.critical_bubbles() == []
    assert mpifvd.critical_bubbles({"initial.temperature": 1, "lattice.length": [9, 9]}) == []
