import re

import numpy as np
import pytest
from support import assert_identical

import mpifvd
from mpifvd.cli.main import main
from mpifvd.parameters.values import Lattice, System, Trap
from mpifvd.physics.bogoliubov import relative_mode_frequency, total_mode_frequency
from mpifvd.physics.low_modes import low_modes
from mpifvd.physics.trap import find_cloud
from mpifvd.report.figures import spacetime, traps

SYSTEM = System(epsilon=0.01, lambda_=1.5)


def tube(frequency, dimensions, length=24.0, sites=12):
    across = dimensions - 1
    return Lattice((length, *[7 / frequency**0.5] * across), (sites, *[10] * across))


def settings_of(lattice, frequency):
    return {
        "lattice.length": list(lattice.lengths),
        "lattice.sites": list(lattice.sites),
        "trap.transverse_frequency": frequency,
        "initial.cutoff": 0.75,
    }


@pytest.mark.parametrize("dimensions", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_lowest_modes_tend_to_the_lines_as_the_confinement_tightens(dimensions):
    k = 2 * np.pi / 24 * np.array([0, 1, 1, 2, 2])
    line = np.append(total_mode_frequency(k[1:]), relative_mode_frequency(k, SYSTEM))
    errors = []
    for frequency in (8.0, 32.0):
        lattice = tube(frequency, dimensions)
        cloud = find_cloud(Trap("none", transverse_frequency=frequency), lattice, SYSTEM)
        modes = low_modes(cloud, lattice, SYSTEM)
        found = [modes.frequency[~modes.is_relative][1:5], modes.frequency[modes.is_relative][:5]]
        errors.append(np.abs(np.concatenate(found) / line - 1).max())
    # The cloud swells, which lowers dμ/dn by 3 ln(4/3)/ω⊥. The gap feels that 1.4 times over.
    assert errors[1] < 1.4 * 3 * np.log(4 / 3) / 32
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


def test_the_chemical_potential_has_the_known_first_correction_to_the_lines():
    """Second-order perturbation theory gives −(3/2) ln(4/3) (gn)²/ħω⊥."""
    frequency, system = 30.0, System(epsilon=1e-9)
    lattice = Lattice((24.0, *[8 / frequency**0.5] * 2), (4, 16, 16))
    cloud = find_cloud(Trap("none", transverse_frequency=frequency), lattice, system)
    shift = (cloud.chemical_potential - frequency - 1) * frequency
    assert shift == pytest.approx(-1.5 * np.log(4 / 3), rel=0.03)


def test_a_shape_acts_along_the_tube_and_the_reference_is_the_density_along_it():
    lattice = tube(4.0, 2, length=32.0, sites=32)
    settings = settings_of(lattice, 4.0) | {"trap.shape": "box", "trap.size": 26}
    cloud = mpifvd.Simulation(settings | {"physics.lambda": 2}).case.cloud
    along = np.mean(cloud.background**2, axis=0).sum(axis=1) * lattice.spacings[1]
    assert along.max() == pytest.approx(np.sqrt(2 * np.pi / 4))
    assert along[0] < 1e-6


@pytest.mark.filterwarnings("error::mpifvd.StudyWarning")
def test_labs_settings_run_without_a_warning_and_hold_the_experiments_atoms(capsys):
    assert main(["lab", "--nbar", "10"]) == 0
    row = re.search(r"Ny, Nz\n(.*)", capsys.readouterr().out)[1]
    _, frequency, nbar, side, sites = map(float, row.split())
    # The paper's ξ = 80a. In three dimensions gn = ħ²/mξ² with g = 4πħ²a/m, so nξ³ = ξ/4πa.
    assert (frequency, nbar) == pytest.approx((4, 80 / (4 * np.pi)), rel=1e-5)
    lattice = Lattice((1.96, side, side), (4, int(sites), int(sites)))
    settings = settings_of(lattice, frequency) | {"initial.nbar": nbar, "initial.cutoff": 3.217}
    simulation = mpifvd.Simulation(settings)
    simulation.load(simulation.case.cloud.background)
    assert simulation.atom_numbers == pytest.approx([10 * 1.96] * 2, rel=1e-5)


def test_a_lattice_that_distorts_the_cloud_draws_a_warning():
    with pytest.warns(mpifvd.StudyWarning, match="transverse_frequency = 1 the lattice distorts"):
        mpifvd.Simulation(settings_of(tube(4.0, 2), 1.0) | {"physics.lambda": 2})
    with pytest.raises(mpifvd.InputError, match=r"trap\.transverse_frequency needs axes"):
        mpifvd.Simulation({"trap.transverse_frequency": 1})


@pytest.mark.slow
def test_the_same_field_decays_as_on_the_line_when_the_confinement_is_tight():
    soft = {"physics.epsilon": 0.01, "initial.nbar": 4, "initial.cutoff": 0.75}
    line = mpifvd.Simulation(soft | {"lattice.length": 48, "lattice.sites": 24})

    def decay_time(simulation):
        simulation.advance(30)
        return np.interp(-0.5, np.maximum.accumulate(simulation.trace), np.arange(31))

    lives = ((line.draw(index), decay_time(line)) for index in range(100))
    psi, expected = next((psi, time) for psi, time in lives if 10 < time < 25)
    errors = []
    for frequency in (8.0, 32.0):
        gas = mpifvd.Simulation(soft | settings_of(tube(frequency, 3, 48.0, 24), frequency))
        gas.load(psi[..., None, None] * gas.case.cloud.background)
        errors.append(abs(decay_time(gas) / expected - 1))
    assert errors[1] < min(0.03, errors[0] / 2)


@pytest.mark.slow
def test_a_confined_ring_grows_in_its_file_and_is_drawn_as_a_line():
    settings = settings_of(tube(4.0, 2, 48.0, 24), 4.0) | {"physics.epsilon": 0.01}
    settings |= {"initial.nbar": 3, "evolution.duration": 40, "ensemble.trajectories": 4}
    settings |= {"output.bubbles": True, "output.snapshots": 4, "output.snapshot_interval": 2}
    mpifvd.run(settings, {"ensemble.trajectories": 2}, output="grown.h5", mpi=False)
    for name in ("grown.h5", "whole.h5"):
        mpifvd.run(settings, output=name, mpi=False)
    assert_identical("grown.h5", "whole.h5")
    (found,) = mpifvd.measure("grown.h5")
    assert found.stored.attributes["volume"] == pytest.approx(48 * np.sqrt(2 * np.pi / 4))
    assert found.wide_axes == [0]
    assert np.all(found.bubbles().position[:, 1] == 0)
    assert np.isinf(found.edges().distance).all()
    drawn = [figure.name for part in (spacetime, traps) for figure in part.figures([found])]
    assert drawn == ["spacetime", "trap"]
