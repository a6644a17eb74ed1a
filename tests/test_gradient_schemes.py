from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import draw, evolve, frequency_of

from mpifvd.parameters.values import Lattice, Stepping, System
from mpifvd.physics.bogoliubov import total_mode_frequency
from mpifvd.physics.lattice import positions
from mpifvd.physics.observables import atom_number
from mpifvd.solver.stepper import Stepper

SYSTEM = System()


def stepping(scheme, dt):
    return Stepping("averaged", scheme, "double", dt)


@pytest.mark.parametrize(("scheme", "share"), [("strang", 1), ("gradient", 0)])
def test_the_gradient_term_cancels_strangs_error_in_a_sound_waves_frequency(scheme, share):
    lattice, dt, k = Lattice((4 * np.pi,), (64,)), 1 / 32, 2.0
    wave = np.cos(k * positions(lattice)[0])
    stepper = Stepper(lattice, SYSTEM, stepping(scheme, dt))
    stepper.load(np.array([1, -1 + 0j])[:, None] * (1 + 1e-6 * wave))
    densities = np.array([np.abs(stepper.advance(8)[0]) ** 2 @ wave for _ in range(60)])
    shift = frequency_of(densities, 8 * dt) ** 2 - total_mode_frequency(k) ** 2
    # Strang's map has cos(w dt) = cos(e dt) - dt sin(e dt), so w^2 gains (e dt)^2 / 3.
    assert shift / ((k**2 / 2 * dt) ** 2 / 3) == pytest.approx(share, abs=0.01)


# With no coupling and no drive, only the stencil stands between the scheme and fourth order.
UNCOUPLED = System(epsilon=0.0, g11=1.3, g22=0.8, g12=0.4)


@cache
def smooth_problem(lattice):
    x = [2 * np.pi * axis / n for axis, n in zip(positions(lattice), lattice.lengths, strict=True)]
    across, along = (x[0], x[0]) if len(x) == 1 else np.meshgrid(*map(np.ravel, x), indexing="ij")
    psi = np.array([1 + 0.3 * np.cos(across + along), -1 + 0.3j * np.sin(2 * across - along)])
    potential = np.cos(along - 1)
    exact = evolve(
        psi, lattice, UNCOUPLED, stepping("blanes-moan6", 1 / 32), 32, potential=potential
    )
    return psi, potential, exact


@pytest.mark.parametrize(
    "lattice", [Lattice((30.0,), (70,)), Lattice((40.0, 30.0), (72, 50))], ids=["line", "plane"]
)
@pytest.mark.parametrize(("scheme", "order"), [("gradient", 2), ("gradient-processed", 4)])
def test_processing_gives_fourth_order_in_a_trapped_mixture(lattice, scheme, order):
    psi, potential, exact = smooth_problem(lattice)
    steps = np.array([6, 8, 10])
    fields = (
        evolve(psi, lattice, UNCOUPLED, stepping(scheme, 1 / n), n, potential=potential)
        for n in steps
    )
    errors = [np.abs(field - exact).max() for field in fields]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.3)


@given(st.integers(4, 9), st.integers(4, 40), st.integers(0, 40), st.integers(0, 40))
def test_the_stencil_has_no_edge_and_no_favourite_axis(rows, columns, down, right):
    lattice = Lattice((1.0 * rows, 0.8 * columns), (rows, columns))
    turned = Lattice(lattice.lengths[::-1], lattice.sites[::-1])
    psi = 1 + 0.3 * np.random.default_rng(0).standard_normal((2, rows, 2 * columns)).view(complex)

    def moved(field):
        return np.roll(field, (down, right), (1, 2)).transpose(0, 2, 1)

    method = stepping("gradient", 0.1)
    expected = moved(evolve(psi, lattice, SYSTEM, method, 3))
    assert np.abs(evolve(moved(psi), turned, SYSTEM, method, 3) - expected).max() < 1e-13


def test_the_gradient_scheme_is_reversible_and_keeps_its_atoms():
    ring, method = Lattice((62.5,), (128,)), stepping("gradient", 1 / 8)
    psi = draw(ring, nbar=30)
    later = evolve(psi, ring, SYSTEM, method, 80)
    assert atom_number(later, ring) == pytest.approx(atom_number(psi, ring), rel=1e-13)
    assert np.abs(evolve(later.conj(), ring, SYSTEM, method, 80).conj() - psi).max() < 1e-11


def test_twice_strangs_step_is_more_accurate_in_the_papers_system():
    ring = Lattice((62.5,), (128,))
    psi = draw(ring, nbar=30)
    exact = evolve(psi, ring, SYSTEM, stepping("blanes-moan6", 1 / 16), 320)
    strang, gradient = (
        np.abs(evolve(psi, ring, SYSTEM, stepping(scheme, 1 / n), 20 * n) - exact).max()
        for scheme, n in (("strang", 16), ("gradient", 8))
    )
    assert gradient < strang
