import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest
from support import SMALL, datasets, draw

import mpifvd
from mpifvd.analysis.bubbles import (
    growth_curve,
    median_with_error,
    stacked_profile,
    uniformity_p_value,
)
from mpifvd.parameters.values import Lattice, System
from mpifvd.physics.bubbles import BubbleFinder, periodic_regions, wall_speed
from mpifvd.physics.lattice import positions
from mpifvd.semiclassical.bounce import find_bounce
from mpifvd.simulation.bubble_tracker import AGES, DISTANCES, BubbleTracker
from mpifvd.store.checkpoints import Checkpoints
from mpifvd.study.jobs import Jobs
from mpifvd.study.plan import Task
from mpifvd.study.prepare import prepare

LINE, PLANE = Lattice((500.0,), (512,)), Lattice((300.0, 240.0), (128, 96))
RING = {
    "lattice.sites": 1024,
    "initial.nbar": 20,
    "evolution.duration": 1500,
    "ensemble.trajectories": 80,
    "output.bubbles": True,
}


def separation(x, centre, length):
    return (x - centre + length / 2) % length - length / 2


def wall(distance, radius, thickness=5.0):
    """The phase's departure from the false vacuum: pi inside, and pi/2 at the radius."""
    return np.pi / 2 * (1 - np.tanh((distance - radius) / thickness))


def planted(lattice, *bubbles, sign=1, thickness=5.0):
    axes, turn = np.meshgrid(*positions(lattice), indexing="ij"), np.zeros(lattice.sites)
    for centre, radius in bubbles:
        offsets = list(map(separation, axes, np.atleast_1d(centre), lattice.lengths))
        turn = np.maximum(turn, wall(np.linalg.norm(offsets, axis=0), radius, thickness))
    return np.array([np.exp(-0.5j * sign * turn), -np.exp(0.5j * sign * turn)])


def settings_for(lattice):
    return {
        "lattice.length": list(lattice.lengths),
        "lattice.sites": list(lattice.sites),
        "initial.cutoff": 0.5,
        "output.bubbles": True,
    }


def track(lattice, film, frames=70, decayed=False):
    """The record of `film(t)`, a field at each time."""
    plan = prepare(settings_for(lattice)).plan
    tracker = BubbleTracker(plan.cases[0], 2.0)
    for frame in range(frames):
        if not tracker.complete:
            tracker.observe(film(2.0 * frame), frame)
    names = [output.path.removeprefix("bubbles/") for output in plan.outputs()[1:]]
    return dict(zip(names, tracker.first_bubble(decayed), strict=True))


def growing(t, centre, birth, speed=0.8):
    return [(centre, 8 + speed * (t - birth))] * (t >= birth)


def run(settings, output="result.h5"):
    data = datasets(mpifvd.run(settings, output=output, mpi=False).path)
    return {name.removeprefix("ensembles/000/"): values for name, values in data.items()}


def run_from(fields, settings):
    with h5py.File("start.h5", "w") as file:
        file["psi"] = fields
    return run(settings | {"initial.file": "start.h5"})


def bubble_bits(data, rows=slice(None)):
    names = ("time", "position", "wall_speed", "radius", "profile")
    return [data[f"bubbles/{name}"][rows].tobytes() for name in names]


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    return run(RING, tmp_path_factory.mktemp("ring") / "ring.h5")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("lattice", "centre"),
    [(LINE, [61.3]), (LINE, [-248.6]), (PLANE, [40.3, -71.0]), (PLANE, [148.0, -119.0])],
    ids=["line", "line-seam", "plane", "plane-corner"],
)
def test_a_planted_bubble_is_found_with_its_speed_and_shape(lattice, centre, sign):
    found = track(lattice, lambda t: planted(lattice, *growing(t, centre, 14), sign=sign), 50)
    assert found["time"] == 14
    assert found["position"] == pytest.approx(centre, abs=max(lattice.spacings) / 2)
    assert found["wall_speed"] == pytest.approx(0.8, abs=0.01)
    age = AGES.index(20)
    # Smoothing over s pulls a curved wall in by s^2/2R, which is 0.16 here.
    assert found["radius"][age] == pytest.approx(40, abs=0.3)
    near = DISTANCES < 100
    expected = np.pi - wall(DISTANCES[near], 40)
    half_a_site = np.pi / 10 * max(lattice.spacings) / 2
    assert found["profile"][age, near] == pytest.approx(expected, abs=half_a_site)


@pytest.mark.parametrize("lattice", [LINE, PLANE], ids=["line", "plane"])
def test_neither_noise_nor_an_earlier_fluctuation_nor_a_later_bubble_misleads(lattice):
    flicker, first, second = ([x, 20.0][: lattice.dimensions] for x in (-100.0, 10.0, 110.0))
    noise = [draw(lattice, i, nbar=35 / 10 ** (lattice.dimensions - 1), cutoff=1) for i in range(5)]

    def film(t):
        bubbles = [(flicker, 12)] * (4 <= t < 30) + growing(t, first, 20) + growing(t, second, 40)
        return planted(lattice, *bubbles) * noise[int(t) % 5] * np.sign(noise[0].real)

    found = track(lattice, film)
    assert found["time"] == 20
    assert found["position"] == pytest.approx(first, abs=2)
    assert found["wall_speed"] == pytest.approx(0.8, abs=0.15)


def test_a_small_region_is_a_bubble_only_if_the_vacuum_has_fallen():
    def film(_):
        return planted(LINE, (-90.0, 9), (30.0, 15))

    assert all(np.isnan(values).all() for values in track(LINE, film).values())
    assert track(LINE, film, decayed=True)["position"] == pytest.approx([30], abs=0.5)


def test_a_bubble_keeps_its_outer_walls_when_its_core_swings_past_the_true_vacuum():
    def film(t):
        return planted(LINE, *growing(t, 0.0, 0)) * core(t)

    def core(t):
        return planted(LINE, *[(0.0, 8)] * (t > 40)) * [[1], [-1]]

    assert (film(60)[0] * film(60)[1].conj()).real[256] < 0
    found = track(LINE, film)
    assert (found["time"], found["wall_speed"]) == pytest.approx((0, 0.8), abs=0.01)


@given(seed=st.integers(0, 999), shift=st.tuples(st.integers(0, 8), st.integers(0, 6)))
def test_regions_do_not_depend_on_where_the_seam_lies(seed, shift):
    inside = np.random.default_rng(seed).random((9, 7)) < 0.45
    labels, count = periodic_regions(inside)
    moved, moved_count = periodic_regions(np.roll(inside, shift, (0, 1)))
    pairs = set(zip(np.roll(labels, shift, (0, 1)).flat, moved.flat, strict=True))
    assert count == moved_count == len(pairs) - 1 == labels.max()
    assert np.array_equal(labels > 0, inside)


def test_a_merger_does_not_count_as_motion():
    walls = 10 + 1.8 * np.arange(12.0)[:, None] + [0, np.nan]
    walls[7:] += 60
    assert wall_speed(walls, 2.0) == pytest.approx(0.9)
    assert np.isnan(wall_speed(walls[:3], 2.0))


def test_empty_space_holds_no_bubble():
    cloud = np.abs(positions(LINE)[0]) < 150
    finder = BubbleFinder(LINE, System(), np.where(cloud, 1, 1e-4))
    smoothed = finder.smoothed(np.where(cloud, -1, 1e-4))
    assert finder.regions(smoothed)[1] == 0
    assert BubbleFinder(LINE, System()).regions(smoothed)[1] == 1


def test_a_bubble_born_at_a_traps_wall_has_one_free_wall():
    lattice = Lattice((250.0,), (512,))
    settings = settings_for(lattice) | {"trap.shape": "box", "trap.size": 220}
    plan = prepare(settings).plan
    psi = planted(lattice, (108.0, 18)) * plan.cases[0].cloud.background
    data = run_from([psi], settings | {"evolution.duration": 300})
    assert data["bubbles/time"] == 0
    assert data["bubbles/position"][0] == pytest.approx([99], abs=2)
    assert data["bubbles/wall_speed"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("lattice", "coupling"), [(LINE, 0.0), (LINE, 0.19), (PLANE, 0.0)], ids=["line", "g12", "plane"]
)
def test_the_instantons_wall_runs_along_its_hyperbola(lattice, coupling):
    # Relativity holds while a wall is many healing lengths thick, so all is scaled up fourfold.
    system = System(epsilon=2.5e-3 / 16, g12=coupling)
    lattice = Lattice(tuple(4 * length for length in lattice.lengths), lattice.sites)
    bounce, sound = find_bounce(system, lattice.dimensions), np.sqrt(1 - coupling)
    distance = np.linalg.norm(np.meshgrid(*positions(lattice), indexing="ij"), axis=0)
    phase = np.interp(distance, bounce.radius, bounce.phase)
    settings = {"physics.epsilon": system.epsilon, "physics.g12": coupling}
    settings |= {"evolution.duration": 360, "evolution.dt": 0.25}
    fields = [[np.exp(0.5j * phase), np.exp(-0.5j * phase)]]
    data = run_from(fields, settings_for(lattice) | settings)
    start = np.interp(np.pi / 2, bounce.phase, bounce.radius)
    hyperbola = np.hypot(start, sound * data["bubbles/age"])
    assert data["bubbles/radius"][0] == pytest.approx(hyperbola, rel=0.05)
    # The last 24 frames centre on t = 337.
    speed = sound**2 * 337 / np.hypot(start, sound * 337)
    assert data["bubbles/wall_speed"] == pytest.approx(speed, rel=0.05)


def test_on_a_ring_the_places_are_uniform(ring):
    places = ring["bubbles/position"][np.isfinite(ring["bubbles/time"])]
    assert len(places) == 80
    assert kstest(places[:, 0], "uniform", (-250, 500)).pvalue > 0.01
    assert uniformity_p_value(places, (500.0,)) > 0.01
    # What a finder blind to the seam would give.
    assert uniformity_p_value(places[np.abs(places[:, 0]) < 150], (500.0,)) < 0.01


def test_on_a_ring_the_walls_approach_the_speed_of_sound(ring):
    late, error = median_with_error(ring["bubbles/wall_speed"])
    assert late == pytest.approx(1, abs=0.1)
    _, speed, errors = growth_curve(ring["bubbles/radius"], ring["bubbles/age"])
    young = list(ring["bubbles/age"]).index(6)
    assert speed[young] < late - 3 * np.hypot(error, errors[young])


def test_a_bubble_comes_before_the_trajectory_stops_and_only_then(ring):
    stopped = np.isnan(ring["cos_phase"][:, -1])
    lead = (np.isfinite(ring["cos_phase"]).sum(axis=1) - 1 - ring["bubbles/time"])[stopped]
    # Two walls at the speed of sound turn over half of the ring in L/4, and six in L/12.
    assert np.all(lead > 0)
    assert 500 / 12 < np.median(lead) < 500 / 4
    calm = run(RING | {"initial.nbar": 50, "evolution.duration": 200, "ensemble.trajectories": 4})
    assert np.isinf(calm["decay_time"]).all()
    assert np.isnan(calm["bubbles/time"]).all()


@pytest.mark.parametrize("stop", [-0.5, False])
def test_the_birth_does_not_depend_on_where_trajectories_stop(ring, stop):
    data = run(RING | {"ensemble.trajectories": 8, "evolution.stop_above": stop})
    for name in ("bubbles/time", "bubbles/position"):
        assert np.array_equal(data[name], ring[name][:8], equal_nan=True)


def test_neither_the_analysis_nor_a_longer_duration_changes_a_bit(ring):
    few = RING | {"ensemble.trajectories": 8, "analysis.threshold": -0.6}
    short = run(few | {"evolution.duration": 251})
    stopped = np.isnan(short["cos_phase"][:, -1])
    assert 0 < stopped.sum() < 8
    assert bubble_bits(short, stopped) == bubble_bits(ring, np.flatnonzero(stopped))
    assert bubble_bits(run(few)) == bubble_bits(ring, slice(8))


def test_recording_leaves_the_traces_alone(ring):
    data = run(RING | {"ensemble.trajectories": 4, "output.bubbles": False})
    assert data["cos_phase"].tobytes() == ring["cos_phase"][:4].tobytes()
    assert not any("bubbles" in name for name in data)


@pytest.mark.parametrize(
    "settings",
    [
        SMALL | {"evolution.stop_above": False},
        RING | {"initial.nbar": 10},
        {"lattice.length": [40, 30], "lattice.sites": [40, 30], "initial.cutoff": 1.5}
        | {"initial.nbar": 1, "physics.epsilon": 0.04, "physics.lambda": 1.1},
    ],
    ids=["unstopped", "line", "plane"],
)
def test_pausing_leaves_every_bit_as_it_was(settings, tmp_path):
    jobs = Jobs(prepare(settings | {"output.bubbles": True}).plan)

    def finish(cycles):
        trajectory = jobs.start(Task(0, 0))
        trajectory.advance(cycles)
        while not trajectory.finished:
            checkpoints = Checkpoints(tmp_path / "r.h5", [""])
            checkpoints.add(("a", 0), trajectory.save())
            checkpoints.commit()
            saved = checkpoints.load(("a", 0))
            trajectory = jobs.start(Task(0, 0), saved)
            trajectory.advance(cycles)
        return {piece.path: piece.values for piece in trajectory.take_pieces()}

    whole, paused = finish(10**9), finish(77)
    assert np.isfinite(whole["bubbles/time"])
    assert all(paused[path].tobytes() == values.tobytes() for path, values in whole.items())


def test_stacked_means_and_medians_scatter_by_their_errors():
    values = np.pi + 0.4 * np.random.default_rng(0).standard_normal((100, 400))
    mean, error = stacked_profile(np.angle(np.exp(1j * values)))
    assert np.sqrt(np.mean((mean - np.pi) ** 2)) == pytest.approx(error.mean(), rel=0.12)
    median, error = np.array([median_with_error(column) for column in values.T]).T
    assert median.std() == pytest.approx(error.mean(), rel=0.12)
