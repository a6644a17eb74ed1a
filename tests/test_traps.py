import re
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_identical, cli, driven, frequency_of, write_parameters

import mpifvd
from mpifvd.parameters.values import Lattice, Stepping, System, Trap
from mpifvd.physics.bogoliubov import relative_mode_frequency, total_mode_frequency
from mpifvd.physics.case import Case
from mpifvd.physics.initial import TrapSampler, expected_spectra
from mpifvd.physics.lattice import positions
from mpifvd.physics.observables import mean_cos_phase
from mpifvd.physics.streams import field_stream
from mpifvd.physics.trap import find_cloud, mostly_relative, trap_modes
from mpifvd.solver.stepper import Stepper
from mpifvd.study.prepare import prepare

SYSTEM, LINE, CUTOFF = System(), Lattice((62.5,), (128,)), 3.217
FLAT = Trap("table", table=((-31.25, 0.0), (31.25, 0.0)))
BOX = Trap("box", size=50, wall_height=20, wall_width=1, trench_width=4)
TRAPS = {
    "box": BOX,
    "trench": replace(BOX, trench_depth=1, reference="centre"),
    "harmonic": Trap("harmonic", radius=15),
    "table": Trap("table", table=((-31.25, 9.0), (-24.0, 0.0), (20.0, 0.2), (31.25, 9.0))),
}
PRECISE = Stepping("averaged", "blanes-moan6", "double", 1 / 32)
STUDY = {
    "lattice.length": 62.5,
    "lattice.sites": 128,
    "initial.nbar": 5,
    "evolution.duration": 200,
    "ensemble.trajectories": 8,
}


@cache
def solve(trap, lattice=LINE, cutoff=CUTOFF):
    cloud = find_cloud(trap, lattice, SYSTEM)
    return cloud, trap_modes(cloud, lattice, SYSTEM, cutoff)


def false_vacuum(cloud):
    return cloud.background * np.array([[1.0 + 0j], [-1.0]])


def started(cloud, psi, stepping=PRECISE):
    stepper = Stepper(LINE, SYSTEM, stepping, cloud.potential, cloud.chemical_potential)
    stepper.load(psi)
    return stepper


def samples(trap, count, lattice=LINE, **state):
    cloud, modes = solve(trap, lattice)
    sampler = TrapSampler(Case(lattice, **state, cloud=cloud, modes=modes))
    return np.array([sampler.draw(field_stream(Case(), index)) for index in range(count)])


def deviations(psi, cloud):
    """The total and the relative part of δψ, end to end."""
    one, two = np.moveaxis(psi * np.array([[1], [-1]]) - cloud.background, -2, 0)
    return np.concatenate([one + two, one - two], axis=-1) / np.sqrt(2)


def run(changes, output="result.h5"):
    return mpifvd.run(STUDY | changes, output=output, mpi=False)


def test_with_no_potential_the_modes_are_the_rings():
    _, modes = solve(FLAT)
    k = 2 * np.pi / 62.5 * np.repeat(np.arange(1, 33), 2)
    relative = mostly_relative(modes.basis)
    for chosen, frequency, a in (
        (np.flatnonzero(~relative), total_mode_frequency(k), k**2 / 2 + 1),
        (np.flatnonzero(relative)[1:], relative_mode_frequency(k, SYSTEM), k**2 / 2 + 0.995),
    ):
        assert modes.frequency[chosen] == pytest.approx(frequency, rel=1e-8)
        plus, minus = modes.u_plus_v[:, chosen], modes.u_minus_v[:, chosen]
        for shape, sign in (((plus + minus) / 2, 1), ((plus - minus) / 2, -1)):
            assert np.sum(shape**2, axis=0) == pytest.approx((a / frequency + sign) / 2, rel=1e-8)
        spectrum = np.abs(np.fft.fft(plus[:128] + plus[128:], axis=0))
        own = np.isclose(np.abs(2 * np.pi * np.fft.fftfreq(128, 62.5 / 128))[:, None], k)
        assert spectrum[~own].max() < 1e-8 * spectrum[own].min()
    uniform = modes.frequency[relative][0]
    assert uniform == pytest.approx(relative_mode_frequency(0.0, SYSTEM), rel=1e-8)


def breathing_ladder(radius):
    """The four lowest total modes over the trap's frequency."""
    _, modes = solve(Trap("harmonic", radius=radius), Lattice((2.0 * radius + 30,), (256,)))
    return modes.frequency[~mostly_relative(modes.basis)][:4] / (np.sqrt(2) / radius)


@pytest.mark.parametrize("radius", [10, 50])
def test_a_harmonic_cloud_sloshes_at_the_traps_frequency(radius):
    assert breathing_ladder(radius)[0] == pytest.approx(1, rel=1e-6)


def test_higher_modes_approach_the_thomas_fermi_ladder():
    j = np.arange(2, 5)
    small, large = (breathing_ladder(r)[1:] / np.sqrt(j * (j + 1) / 2) - 1 for r in (10, 50))
    assert np.abs(large).max() < 3e-3
    assert np.all(np.abs(large) < np.abs(small) / 10)


@pytest.mark.parametrize("shape", TRAPS)
@pytest.mark.parametrize("model", ["averaged", "driven"])
def test_with_no_noise_the_cloud_stands_still(shape, model):
    cloud, _ = solve(TRAPS[shape])
    stepping, cycles, bound = (PRECISE, 1600, 1e-7)
    if model == "driven":  # Averaging drops terms of order gn/ω times the drive's amplitude.
        stepping, cycles, bound = driven(SYSTEM, "blanes-moan4", 5), 1000, 1e-4
    psi = false_vacuum(cloud)
    assert np.abs(started(cloud, psi, stepping).advance(cycles) - psi).max() < bound
    moved = np.roll(psi, 1, axis=1)
    assert np.abs(started(cloud, moved, stepping).advance(cycles) - moved).max() > 1e-2


@pytest.mark.parametrize("shape", TRAPS)
def test_each_mode_rings_at_its_own_frequency(shape):
    cloud, modes = solve(TRAPS[shape])
    random = np.random.default_rng(0)
    a = 1e-6 * np.exp(2j * np.pi * random.random(len(modes.frequency)))
    total, relative = np.split(modes.u_minus_v @ a.real + 1j * modes.u_plus_v @ a.imag, 2)
    psi = false_vacuum(cloud) + np.array([total + relative, relative - total]) / np.sqrt(2)
    later = deviations(started(cloud, psi).advance(320), cloud)
    found = later.real @ modes.u_plus_v + 1j * later.imag @ modes.u_minus_v
    assert np.abs(found / a - np.exp(-10j * modes.frequency)).max() < 2e-3


def test_a_displaced_cloud_swings_at_the_traps_frequency():
    cloud, _ = solve(TRAPS["harmonic"])
    stepper = started(cloud, np.roll(false_vacuum(cloud), 4, axis=1))
    centre = [np.abs(stepper.advance(64)[0]) ** 2 @ positions(LINE)[0] for _ in range(40)]
    assert frequency_of(np.array(centre), 2.0) == pytest.approx(np.sqrt(2) / 15, rel=1e-6)


@pytest.mark.parametrize("shape", ["trench", "harmonic"])
@pytest.mark.parametrize("temperature", [0.0, 0.3])
def test_modes_hold_half_a_quantum_and_their_bose_occupation(shape, temperature):
    cloud, modes = solve(TRAPS[shape])
    count = 1000
    noise = deviations(samples(TRAPS[shape], count, nbar=40, temperature=temperature), cloud)
    a = noise.real @ modes.u_plus_v + 1j * noise.imag @ modes.u_minus_v
    quanta = np.mean(np.abs(a) ** 2, axis=0) * 40 * LINE.spacings[0]

    def misfit(temperature):
        bose = 1 / np.expm1(modes.frequency / temperature) if temperature else 0
        return np.mean((quanta / (0.5 + bose) - 1) ** 2) * count

    assert misfit(temperature) < 1 + 4 * np.sqrt(2 / len(quanta))
    assert misfit(temperature + 0.1) > 3
    assert np.abs(np.mean(a**2, axis=0) / np.mean(np.abs(a) ** 2, axis=0)).max() < 5 / count**0.5


@pytest.mark.parametrize("state", ["vacuum", "white"])
def test_a_flat_traps_noise_has_the_rings_spectra(state):
    noise = deviations(samples(FLAT, 600, nbar=40, state=state), solve(FLAT)[0])
    total, relative = np.split(noise, 2, axis=1)
    parts = np.array([relative.imag, relative.real, total.imag, total.real])
    power = np.mean(np.abs(np.fft.rfft(parts)) ** 2, axis=1) * 40 * 62.5 / 128**2
    k = 2 * np.pi / 62.5 * np.arange(1, 33)
    other = "white" if state == "vacuum" else "vacuum"
    right, wrong = (expected_spectra(k, Case(state=s)) for s in (state, other))
    ratio = power[:, 1:33]
    assert np.abs(ratio / right - 1).max() < 4.5 / np.sqrt(600)
    assert np.abs(ratio / wrong - 1).max() > 0.5
    assert power[:, 33:].max() < 1e-20


def test_the_same_draw_is_the_same_field_on_a_finer_lattice():
    coarse = samples(BOX, 1, Lattice((62.5,), (192,)), nbar=20)
    fine = samples(BOX, 1, Lattice((62.5,), (384,)), nbar=20)
    assert np.abs(fine[..., ::2] - coarse).max() < 1e-4


def test_empty_space_does_not_count_in_the_average():
    cloud, _ = solve(TRAPS["harmonic"])
    psi, (x,) = false_vacuum(cloud), positions(LINE)
    psi[1, np.abs(x) > 20] *= -1
    assert mean_cos_phase(psi) > -0.3
    assert mean_cos_phase(psi, weighted=True) == pytest.approx(-1, abs=1e-4)
    psi[1, np.abs(x) < 7.5] *= -1
    # The middle half of a Thomas-Fermi parabola holds 11/16 of its atoms.
    assert mean_cos_phase(psi, weighted=True) == pytest.approx(2 * 11 / 16 - 1, abs=0.02)


@settings(max_examples=8)
@given(st.floats(2, 40), st.floats(0.4, 2.5), st.floats(0, 3), st.floats(1, 12))
def test_the_middle_of_any_box_is_the_rings_false_vacuum(height, width, depth, trench):
    trap = Trap("box", "centre", 110, height, width, depth, trench)
    cloud = find_cloud(trap, Lattice((125.0,), (160,)), SYSTEM)
    assert cloud.chemical_potential == pytest.approx(1 + SYSTEM.epsilon, abs=2e-3)
    assert cloud.background[:, 75:86] == pytest.approx(1, abs=2e-3)
    assert cloud.background.min() > -0.01


def test_an_unstable_edge_is_refused_with_nothing_written():
    wide = {"trap.shape": "harmonic", "trap.radius": 90, "lattice.length": 250}
    path = write_parameters(Path("p.toml"), wide | {"lattice.sites": 256, "initial.cutoff": 1.5})
    message = cli(path, expect=2).stderr
    assert "unstable mode" in message
    assert "Raise lambda" in message
    assert list(Path().iterdir()) == [path]


@pytest.mark.parametrize(("radius", "grows"), [(50, False), (90, True)])
def test_the_edge_that_is_refused_does_fall(radius, grows):
    lattice = Lattice((250.0,), (256,))
    cloud = find_cloud(Trap("harmonic", radius=radius), lattice, SYSTEM)
    stepper = Stepper(lattice, SYSTEM, PRECISE, cloud.potential, cloud.chemical_potential)
    stepper.load(false_vacuum(cloud) * np.exp([[1e-5j], [-1e-5j]]))
    one, two = stepper.advance(32 * 400)
    assert (np.abs((one * two.conj()).imag).max() > 2e-4) == grows


@pytest.mark.parametrize("barrier", [5, 8, 20])
def test_a_barrier_that_splits_the_cloud_is_refused(barrier):
    Path("v.txt").write_text(f"-32 9\n-26 0\n-6 0\n-4 {barrier}\n4 {barrier}\n6 0\n26 0\n32 9")
    with pytest.raises(mpifvd.InputError, match="separate clouds"):
        run({"trap.shape": "table", "trap.file": "v.txt"})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"trap.shape": "box", "trap.radius": 5}, "does not apply"),
        ({"trap.shape": "box", "trap.size": 62}, "no room for the walls"),
        ({"trap.shape": "box", "trap.size": 50, "trap.trench_depth": 2}, 'reference = "centre"'),
        ({"trap.shape": "box", "trap.wall_height": 99, "evolution.dt": 0.0625}, "trap's height"),
        ({"trap.shape": "box", "initial.state": "uncorrelated"}, "needs plane waves"),
        ({"trap.shape": "harmonic", "trap.radius": 40}, "does not fit"),
        ({"trap.shape": "table"}, "needs trap.file"),
    ],
)
def test_a_trap_that_cannot_run_says_why(changes, cause):
    with pytest.raises(mpifvd.InputError, match=cause):
        run(changes)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "changes",
    [
        {"trap.shape": "box", "trap.wall_height": 200},
        {"trap.shape": "box", "trap.wall_width": 3},
        {"trap.shape": "harmonic", "trap.radius": 3},
    ],
)
def test_the_defaults_make_room_for_high_and_wide_walls(changes):
    quiet = {"initial.nbar": 1e6, "evolution.precision": "double"}
    run(changes | quiet | {"evolution.duration": 20, "ensemble.trajectories": 1})
    with h5py.File("result.h5") as file:
        assert file["ensembles/000/cos_phase"][...] == pytest.approx(-1, abs=1e-4)


SETTINGS = {
    "box": {"trap.shape": "box", "trap.size": 50},
    "trench": {
        "trap.shape": "box",
        "trap.size": 50,
        "trap.trench_depth": 1,
        "trap.trench_width": 4,
        "trap.reference": "centre",
    },
    "harmonic": {"trap.shape": "harmonic", "trap.radius": 15},
    "table": {"trap.shape": "table", "trap.file": "v.txt"},
}


@pytest.mark.parametrize("shape", SETTINGS)
def test_a_trapped_study_decays_and_keeps_its_trap(shape):
    np.savetxt("v.txt", TRAPS["table"].table)
    (rate,) = run(SETTINGS[shape] | {"output.snapshots": 1, "output.snapshot_interval": 1}).rates
    assert rate.decayed >= 4
    cloud, modes = solve(TRAPS[shape])
    with h5py.File("result.h5") as file:
        group = file["ensembles/000"]
        trap = group["trap"]
        assert trap["potential"].dims[0][0] == trap["x"]
        assert trap["x"][[0, 64]].tolist() == [-31.25, 0]
        assert trap["potential"][...] == pytest.approx(cloud.potential)
        assert trap["background"][...] == pytest.approx(cloud.background, abs=1e-9)
        stored = np.append(trap["total/frequency"], trap["relative/frequency"])
        assert stored == pytest.approx(modes.frequency)
        assert group.attrs["volume"] == pytest.approx(62.5 * np.mean(cloud.background**2))
        one, two = group["snapshots/psi"][0, :2].swapaxes(0, 1)
        weight, cosine = np.abs(one * two), np.cos(np.angle(one) - np.angle(two))
        expected = np.average(cosine, axis=1, weights=weight)
        assert group["cos_phase"][0, :2] == pytest.approx(expected, abs=1e-5)


def test_a_table_of_a_parabola_is_the_harmonic_trap():
    (x,) = positions(LINE)
    np.savetxt("v.txt", np.column_stack([x + 31.25, (x / 15) ** 2 + 3]))
    short = {"evolution.duration": 20, "evolution.precision": "double"}
    traces = []
    for shape in ("harmonic", "table"):
        with h5py.File(
            run(SETTINGS[shape] | short | {"ensemble.shared_noise": True}, f"{shape}.h5").path
        ) as file:
            traces.append(file["ensembles/000/cos_phase"][...])
    np.testing.assert_allclose(*traces, atol=1e-7)


def test_a_trapped_study_grows_into_the_same_bits_but_not_with_another_table():
    np.savetxt("v.txt", TRAPS["table"].table)
    run(SETTINGS["table"], "whole.h5")
    run(SETTINGS["table"] | {"ensemble.trajectories": 3})
    run(SETTINGS["table"])
    assert_identical("result.h5", "whole.h5")
    np.savetxt("v.txt", np.array(TRAPS["table"].table) * [1, 1.1])
    with pytest.raises(mpifvd.InputError, match="content has changed"):
        run(SETTINGS["table"])


LINE_64 = {"lattice.length": 32, "lattice.sites": 64, "initial.cutoff": 2}
PLANE_16 = {"lattice.length": [16, 16], "lattice.sites": [16, 16], "initial.cutoff": 1.2}
X = np.abs(np.arange(64) / 2 - 16)
SQUARE = np.maximum.outer(*[np.abs(np.arange(16) - 8)] * 2)


def prepared(settings, potential=None):
    """The plan and the warnings, for V at the sites or as rows of x and V."""
    if potential is not None:
        name = "v.txt" if potential.shape[-1] == 2 else "v.npy"
        (np.savetxt if name == "v.txt" else np.save)(name, potential)
        settings = settings | {"trap.shape": "table", "trap.file": name}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return prepare(settings).plan, " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("height", "place", "width", "said"),
    [
        (3, 5.25, 0.08, "peak at x = 5.25 .* 0.00 for 0.43"),
        (3, 5.0, 0.08, "peak at x = 5 .* 1.50 for 0.43"),
        (-1, 5.25, 0.08, "dip at x = 5.25 "),
        (1, 5.25, 0.5, "^$"),
        (0, 5.25, 0.08, "^$"),
    ],
)
def test_a_feature_whose_area_the_sites_miss_draws_a_warning(height, place, width, said):
    x = np.linspace(-16, 16, 3201)
    potential = 20 * (np.abs(x) > 14.2) + height * np.exp(-(((x - place) / width) ** 2))
    settings = LINE_64 | {"trap.reference": "centre"}
    assert re.search(said, prepared(settings, np.c_[x, potential])[1])


@pytest.mark.parametrize(
    ("settings", "wrong", "cause", "mended"),
    [
        (LINE_64, 1e10 * (X > 12), r"height of 1e\+10", X > 12),
        (LINE_64 | {"lattice.length": 64, "initial.cutoff": 1}, 1e6 * (X > 12), "height", X > 12),
        (PLANE_16, 1e10 * (SQUARE > 5), r"height of 1e\+10", SQUARE > 5),
        (LINE_64, 20.0 * (X > 12) * (X < 15), "second well, at x = -16", X > 12),
        (PLANE_16, 20.0 * (SQUARE > 3) * (SQUARE < 7), "second well, at x = -8, y", SQUARE > 3),
    ],
)
def test_a_refusal_names_the_fault_in_the_potential_and_its_advice_works(
    settings, wrong, cause, mended
):
    settings = settings | {"physics.lambda": 2}
    with pytest.raises(mpifvd.InputError, match=cause):
        prepared(settings, wrong)
    assert prepared(settings, 20.0 * mended)[1] == ""


def test_atoms_that_gather_outside_the_walls_draw_a_warning():
    assert "outside the walls" in prepared(LINE_64, (3 + 20.0 * (X > 11)) * (X <= 14))[1]


def test_a_constant_in_the_potential_changes_no_mode():
    low, high = (prepared(LINE_64, c + 20.0 * (X > 12))[0].cases[0].modes for c in (0, 1e6))
    assert high.frequency == pytest.approx(low.frequency, rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "potential", "said"),
    [
        ({}, 1e6 * (X > 12), r"32768 times shorter .* trap\.file, is 1e\+06"),
        ({"trap.shape": "box", "trap.wall_height": 1e4}, None, r"256 times .* trap\.wall_height"),
        ({"evolution.sample_interval": 1e-3}, None, r"evolution\.sample_interval is 0\.001"),
        ({"trap.shape": "box", "trap.wall_height": 100}, None, "^$"),
        ({"evolution.dt": 2.0**-12}, 1e3 * (X > 12), "^$"),
    ],
)
def test_a_default_step_far_below_the_lattices_own_names_its_cause(settings, potential, said):
    assert re.search(said, prepared(LINE_64 | settings, potential)[1])
