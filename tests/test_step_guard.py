"""The step's limit against the Floquet multipliers, and against ripples under the real solver."""

import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT

import mpifvd
from mpifvd.convergence.refinement import refinements
from mpifvd.parameters.step import StepLimit
from mpifvd.parameters.values import Lattice
from mpifvd.physics.bogoliubov import ring_background
from mpifvd.physics.stability import instabilities, step_limit
from mpifvd.results.analyse import cautions_of
from mpifvd.simulation.base import new_stepper
from mpifvd.solver.schemes import SCHEMES
from mpifvd.store.sources import Source
from mpifvd.study.cost import fast_version
from mpifvd.study.prepare import complete, outline, prepare

STRONG = {
    "physics.g11": 4,
    "physics.g22": 4,
    "lattice.length": 107,
    "lattice.sites": 320,
    "initial.nbar": 100,
    "evolution.duration": 100,
    "ensemble.trajectories": 4,
}
"""At dt = 1/16 the shortest waves resonate."""


def first_resonance(scheme, c):
    """The least K at which a step of unit length fails, from its action on (Re δψ, Im δψ)."""
    kinetic = np.geomspace(1e-3, 3.2, 8000)
    x, y = np.eye(2)[:, :, None] * np.ones_like(kinetic)
    before, after = np.reshape(scheme.weights, (-1, 2)).T
    # The five-site difference of a wave at the Nyquist wavenumber is 16/3 where k² is π².
    softened = c * (1 - 4 * scheme.gradient * c * kinetic * 16 / 3 / np.pi**2)
    for linear, local in zip(before + np.roll(after, 1), before + after, strict=True):
        cos, sin = np.cos(linear * kinetic), np.sin(linear * kinetic)
        x, y = cos * x + sin * y, cos * y - sin * x
        y = y - 2 * softened * local * x
    half_trace = (x[0] + y[1]) / 2
    return kinetic[np.argmax((abs(half_trace) > 1) | (np.diff(half_trace, append=9) > 0))]


@pytest.mark.parametrize("name", SCHEMES)
def test_the_limit_lies_just_below_the_first_floquet_resonance(name):
    def stable(kinetic, c):
        return StepLimit(Lattice((4 * np.pi / np.sqrt(2 * kinetic),), (4,)), name, c).is_stable(1)

    for c in np.geomspace(0.01, 30, 40):
        edge = first_resonance(SCHEMES[name], c)
        assert not stable(1.002 * edge, c)
        assert c > 0.7 or stable(0.98 * edge, c)
        if name == "strang":
            assert edge == pytest.approx(np.pi - 2 * np.arctan(c), rel=2e-3)


def growth(plan, time=150):
    """The factor by which the solver multiplies tiny short ripples on the noiseless state."""
    ensemble, lattice = plan.cases[0], plan.lattice
    cloud = ensemble.cloud
    f = cloud.background if cloud else ring_background(ensemble.system)[0]
    f = np.broadcast_to(f.reshape(2, -1, *[1] * (lattice.dimensions - 1)), (2, *lattice.sites))
    psi = np.array([f[0], -f[1]], complex)
    ripple = 1e-9 * np.random.default_rng(0).normal(size=(*psi.shape, 2)) @ [1, 1j]
    double = replace(ensemble, stepping=replace(plan.stepping, precision="double"))
    stepper, ends = new_stepper(double), []
    for start in (psi, psi + ripple):
        stepper.load(start)
        ends.append(stepper.advance(round(time / plan.stepping.cycle)))
    # Differences leave out the total phase, which drifts without any instability.
    change = np.diff(ends[1] / np.exp(1j * np.angle(np.vdot(*ends))) - ends[0])
    return np.linalg.norm(change) / np.linalg.norm(np.diff(ripple))


def random_settings(random, schemes, models=("averaged", "stroboscopic")):
    """Settings whose step is near the limit, and is the default half of the time."""
    dt = random.choice([1 / 4, 1 / 8, 1 / 16, 1 / 16, 1 / 16, 1 / 32])
    shape = random.choice(["line", "plane", "box", "trench", "harmonic"])
    sites = [8, 9] if shape == "plane" else [int(random.choice([48, 49]))]
    k = np.sqrt(2 * random.uniform(1.5, 3.1) / dt / len(sites))
    length = [n * np.pi / k for n in sites]
    g11 = random.uniform(0.5, 8)
    g22 = g11 * random.choice([1, random.uniform(0.5, 1.2)])
    height = random.uniform(1, 3.1) / dt
    box = {"shape": "box", "size": 0.6 * length[0], "wall_height": height}
    box["wall_width"] = random.uniform(0.05, 1)
    trench = {"trench_depth": random.uniform(0, 8), "trench_width": 1.5, "reference": "centre"}
    harmonic = {"shape": "harmonic", "radius": length[0] / 2 / np.sqrt(height)}
    return {
        "physics": {"g11": g11, "g22": g22, "g12": random.uniform(-0.8, 0.3) * min(g11, g22)}
        | {"lambda": 4, "epsilon": random.choice([2.5e-3, 0.02])},
        "lattice": {"length": length, "sites": sites},
        "trap": {"box": box, "trench": box | trench, "harmonic": harmonic}.get(shape, {}),
        "initial": {"cutoff": k / 2},
        "evolution": {"model": str(random.choice(models)), "scheme": str(random.choice(schemes))}
        | {"dt": random.choice([dt, None])},
    }


def trials(seed, count, schemes, **options):
    """Each accepted setting, its plan, and whether it gets a caution."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        settings = random_settings(random, schemes, **options)
        try:
            with warnings.catch_warnings(action="ignore"):
                plan = prepare(settings).plan
        except mpifvd.InputError:
            continue
        (ensemble,) = plan.cases
        yield settings, plan, any(instabilities(ensemble))


@pytest.mark.parametrize(
    ("count", "schemes"),
    [(40, ["strang", "yoshida4"]), pytest.param(300, list(SCHEMES), marks=pytest.mark.slow)],
)
def test_no_setting_is_unstable_without_a_caution(count, schemes):
    unmarked = caught = 0
    for settings, plan, marked in trials(0, count, schemes):
        unstable = not growth(plan) < 100
        assert marked or not unstable, settings
        # A default step is stable, though a slow drive may still earn a caution.
        stable = step_limit(plan.cases[0]).is_stable(plan.stepping.dt)
        assert stable or settings["evolution"]["dt"], settings
        unmarked, caught = unmarked + (not marked), caught + unstable
    assert unmarked > count / 4
    assert caught >= 2  # The control: the measure does see an instability.


@pytest.mark.parametrize(
    ("model", "omega", "unstable"),
    [("stroboscopic", 22, True), ("stroboscopic", 680, False), ("driven", 14, True)],
)
def test_a_slow_drive_gets_a_caution_where_ripples_grow(model, omega, unstable):
    physics = {"g11": 7.8, "g22": 7.8, "lambda": 3.3, "epsilon": 0.1, "omega": omega}
    settings = {"physics": physics, "lattice.length": 70, "lattice.sites": 48}
    with warnings.catch_warnings(record=True, action="always") as caught:
        plan = prepare(settings | {"initial.cutoff": 0.5, "evolution.model": model}).plan
    assert any("pass for decay" in str(warning.message) for warning in caught) == unstable
    assert (growth(plan) > 100) == unstable


def stored_cautions(path="result.h5"):
    with mpifvd.open_result(path) as result:
        return [cautions_of(Source(result, e, result.parameters)) for e in result.ensembles]


def decays(path="result.h5"):
    with h5py.File(path) as file:
        return int(np.sum(np.nanmax(file["ensembles/000/cos_phase"], axis=1) > -0.5))


@pytest.mark.filterwarnings("error::mpifvd.StudyWarning")
def test_a_strong_mixture_gets_a_shorter_default_step_and_does_not_decay():
    assert mpifvd.load_parameters(STRONG).evolution.dt == 1 / 32
    mpifvd.run(STRONG, mpi=False)
    assert (decays(), stored_cautions()) == (0, [[]])


def test_an_unstable_step_runs_and_only_its_ensembles_get_a_caution():
    scan = {"physics.g11": [4, 1], "physics.g22": [4, 1], "evolution.dt": 1 / 16}
    with pytest.warns(mpifvd.StudyWarning, match="use evolution.dt = 0.03125 or less"):
        mpifvd.run(STRONG | scan, mpi=False)
    assert decays() == 4
    assert [len(cautions) for cautions in stored_cautions()] == [1, 0, 0, 0]


def test_a_file_with_an_unstable_default_step_grows_with_it():
    with pytest.warns(mpifvd.StudyWarning):
        mpifvd.run(STRONG | {"evolution.dt": 1 / 16}, mpi=False)
    with h5py.File("result.h5", "r+") as file:  # Version 1.0.0 wrote no comment.
        text = file.attrs["parameters"]
        file.attrs["parameters"] = text[text.index("[physics]") :]
        del file.attrs["checksum"]
    for count in (5, 6):
        with pytest.warns(mpifvd.StudyWarning, match="unstable"):
            mpifvd.run(STRONG | {"ensemble.trajectories": count}, mpi=False)
        assert decays() == count
    assert complete(outline(STRONG, output="new.h5")).plan.stepping.dt == 1 / 32


def test_a_scan_grows_although_its_default_step_would_now_be_shorter():
    box = {"lattice.length": 62.5, "lattice.sites": 128, "trap.shape": "box"}
    box |= {"evolution.duration": 2, "ensemble.trajectories": 1}
    mpifvd.run(box, mpi=False)
    higher = {"trap.wall_height": [20, 48]}
    assert mpifvd.load_parameters(box | higher).evolution.dt == 1 / 32
    mpifvd.run(box | higher, mpi=False)
    assert stored_cautions() == [[], []]


def test_a_tables_well_and_wall_shorten_the_default_step():
    settings = {"lattice.length": 21.4, "lattice.sites": 64, "physics.lambda": 4}
    settings |= {"trap.shape": "table", "trap.file": "v.txt", "trap.reference": "centre"}
    steps = []
    for well, wall in ((0, 2), (-8, 2), (0, 60)):
        Path("v.txt").write_text(f"-11 {wall}\n-8 0\n1 0\n2 {well}\n7 {well}\n8 0\n11 {wall}")
        plan = prepare(settings).plan
        assert growth(plan) < 100
        steps.append(plan.stepping.dt)
        if well:
            assert growth(plan.changed(stepping=replace(plan.stepping, dt=1 / 16))) > 1e4
    assert steps == [1 / 16, 1 / 32, 1 / 32]


def test_a_high_wall_whose_waves_resonate_with_the_clouds_shortens_the_default_step():
    physics = {"g11": 3.262145, "g22": 3.608925, "g12": 0.370144, "lambda": 4, "epsilon": 0.02}
    trap = {"shape": "box", "size": 10.394348, "wall_height": 37.229195, "wall_width": 0.981969}
    settings = {"lattice.length": 17.323914, "lattice.sites": 48, "evolution.scheme": "gradient"}
    plan = prepare(settings | {"physics": physics, "trap": trap}).plan
    assert growth(plan, 400) < 100
    assert growth(plan.changed(stepping=replace(plan.stepping, dt=1 / 16)), 400) > 100


def test_dense_given_fields_shorten_the_default_step_or_mark_the_study():
    settings = {"lattice.length": 21.4, "lattice.sites": 64, "initial.file": "dense.h5"}
    with h5py.File("dense.h5", "w") as file:
        file["psi"] = np.array([2, -2], complex)[None, :, None] * np.ones((2, 2, 64))
    with warnings.catch_warnings(action="ignore"):
        assert prepare(settings).plan.stepping.dt == 1 / 32
        cautions = prepare(settings | {"evolution.dt": 1 / 16}).cautions
    assert any("use evolution.dt = 0.03125" in caution for caution in cautions)


def test_pilots_and_refined_runs_are_stable():
    plan = prepare(STRONG | {"physics.g11": 10, "physics.g22": 10, "initial.cutoff": 4.7}).plan
    for version in (fast_version(plan), refinements(plan).finest):
        assert growth(version, 20) < 100


SLOW_FILES = ("box", "disc", "tube")
# The step depends on a tube's spacings, and the search for its modes on its length.
SHORTER = {
    "tube": {"lattice.length": [500 / 64, 4.7, 4.7], "lattice.sites": [16, 12, 12]},
    "tube-full": {"lattice.length": [500 / 128, 7.3, 7.3], "lattice.sites": [8, 16, 16]},
}


@pytest.mark.filterwarnings("error::mpifvd.StudyWarning")
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(
            path, id=path.stem, marks=[pytest.mark.slow] * path.stem.startswith(SLOW_FILES)
        )
        for path in sorted((ROOT / "parameters").rglob("*.toml"))
    ],
)
def test_a_shipped_file_keeps_its_step_and_gets_no_caution(path):
    parameters, study = mpifvd.load_parameters(path), prepare(path, SHORTER.get(path.stem, ()))
    assert study.parameters.evolution == parameters.evolution
    if "evolution.dt" not in parameters.given() and path.stem != "literal":
        fine = study.plan.lattice.size == 2048 or path.stem in SHORTER
        assert study.parameters.evolution.dt == (1 / 32 if fine else 1 / 16)
