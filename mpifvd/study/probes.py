"""The extra outputs: what each stores, and how it is measured on a field."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpifvd.arrays import Array, Field
from mpifvd.parameters.values import Ensemble
from mpifvd.physics.lattice import spectrum_bins, wavenumber_squared
from mpifvd.physics.observables import SPECTRA, klein_gordon_charges, mean_phase, power_spectra
from mpifvd.store.layout import TIME_UNIT, Axis, Output
from mpifvd.study.plan import Plan

BUBBLE_AGES = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80)
"""The frames after its birth at which a bubble's radius and profile are kept."""
BUBBLE_DISTANCES = np.cumsum([0] + [1.0] * 8 + [2.0] * 16 + [4.0] * 10 + [16.0] * 5)
"""Neither axis depends on the ensembles, so that a scan can grow in its file."""


@dataclass(frozen=True)
class Probe:
    """Every `stride` cycles from t = 0, `measure` gives one frame of each of `outputs`."""

    stride: int
    outputs: tuple[Output, ...]
    measure: Callable[[Field, Ensemble], list[Array]]


def probes_of(plan: Plan) -> list[Probe]:
    extras = plan.extras
    wanted = (
        (extras.snapshot_stride, _snapshots),
        (extras.spectrum_stride, _spectra),
        (extras.charge_stride, _charges),
        (extras.mean_phase_stride, _mean_phase),
    )
    return [make(plan, stride) for stride, make in wanted if stride]


def extra_outputs(plan: Plan) -> list[Output]:
    framed = [output for probe in probes_of(plan) for output in probe.outputs]
    return [*framed, *bubble_outputs(plan)]


def frame_interval(plan: Plan, stride: int) -> float:
    return stride / plan.schedule.cycles_per_sample * plan.schedule.sample_interval


def _frames(plan: Plan, path: str, stride: int) -> Axis:
    step, count = frame_interval(plan, stride), plan.schedule.last_cycle // stride + 1
    return Axis(path, count, 0.0, step, TIME_UNIT, "time of each frame")


def _snapshots(plan: Plan, stride: int) -> Probe:
    lattice = plan.lattice
    space = [
        Axis(f"snapshots/{name}", sites, -length / 2, length / sites, "xi", "position")
        for name, length, sites in zip("xy", lattice.lengths, lattice.sites, strict=False)
    ]
    species = Axis("snapshots/species", 2, 1, 1, "1", "which condensate")
    output = Output(
        "snapshots/psi",
        plan.extras.snapshots,
        (_frames(plan, "snapshots/frame_time", stride), species, *space),
        plan.stepping.complex_type,
        "sqrt(n)",
        "the two fields; the false vacuum is (1, -1); NaN after an early stop",
    )
    return Probe(stride, (output,), lambda psi, _: [psi.copy()])


def _spectra(plan: Plan, stride: int) -> Probe:
    labels, counts = spectrum_bins(plan.lattice, plan.extras.spectrum_bins)

    def binned(values: Array) -> Array:
        return np.asarray(np.bincount(labels + 1, values.ravel())[1:] / counts)

    centres = binned(np.sqrt(wavenumber_squared(plan.lattice)))
    k = Axis("spectra/k", len(counts), 0, 0, "1/xi", "mean |k| of the modes in each bin", centres)
    fields = ("sqrt(nbar/2) (phi1 - phi2)", "sqrt(nbar/8) (n1 - n2)/n")
    outputs = tuple(
        Output(
            f"spectra/{name}",
            plan.trajectories,
            (_frames(plan, "spectra/frame_time", stride), k),
            "float32",
            "1",
            f"mean over the bin of |f_k|^2 for f = {field}; white noise gives 1/4",
        )
        for name, field in zip(
            SPECTRA, [*fields, *(f.replace("-", "+") for f in fields)], strict=True
        )
    )
    return Probe(
        stride,
        outputs,
        lambda psi, ensemble: list(map(binned, power_spectra(psi, plan.lattice, ensemble.nbar))),
    )


def _charges(plan: Plan, stride: int) -> Probe:
    time, rows = _frames(plan, "charges/time", stride), plan.trajectories
    direction = Axis("charges/direction", plan.lattice.dimensions, 0, 1, "1", "0 for x, 1 for y")
    energy = "Klein-Gordon energy of the relative phase, above the false vacuum's"
    momentum = "Klein-Gordon momentum of the relative phase"
    outputs = (
        Output("charges/energy", rows, (time,), "float64", "phi0^2 xi^(d-2)", energy),
        Output("charges/momentum", rows, (time, direction), "float64", "phi0^2 xi^(d-2)", momentum),
    )

    def measure(psi: Field, ensemble: Ensemble) -> list[Array]:
        return [np.asarray(c) for c in klein_gordon_charges(psi, plan.lattice, ensemble.system)]

    return Probe(stride, outputs, measure)


def _mean_phase(plan: Plan, stride: int) -> Probe:
    time = _frames(plan, "mean_phase/time", stride)
    meaning = "argument of the volume average of -psi1 psi2*, which oscillates at the field's mass"
    output = Output("mean_phase/phase", plan.trajectories, (time,), "float32", "rad", meaning)
    return Probe(stride, (output,), lambda psi, _: [np.asarray(mean_phase(psi))])


def bubble_outputs(plan: Plan) -> list[Output]:
    """What is kept of each trajectory's first bubble, once, when the trajectory ends."""
    if not plan.extras.bubble_stride:
        return []
    ages = np.array(BUBBLE_AGES) * frame_interval(plan, plan.extras.bubble_stride)
    age = Axis("bubbles/age", len(ages), 0, 0, TIME_UNIT, "time since the bubble's birth", ages)
    r = BUBBLE_DISTANCES
    distance = Axis("bubbles/distance", len(r), 0, 0, "xi", "distance from the bubble's centre", r)
    direction = Axis("bubbles/direction", plan.lattice.dimensions, 0, 1, "1", "0 for x, 1 for y")

    def output(name: str, axes: tuple[Axis, ...], dtype: str, unit: str, meaning: str) -> Output:
        meaning += "; NaN where there is none"
        return Output(f"bubbles/{name}", plan.trajectories, axes, dtype, unit, meaning)

    birth = "birth of the first bubble: the first frame in which its smoothed cos is above 0"
    speed = "median outward speed of the first bubble's walls in the last frames that show them"
    radius = "median distance from the first bubble's centre to its free walls, where cos = 0"
    profile = "relative phase about the first bubble's centre: pi is false vacuum and 0 true"
    return [
        output("time", (), "float64", TIME_UNIT, birth),
        output("position", (direction,), "float64", "xi", "first bubble's birthplace, from -L/2"),
        output("wall_speed", (), "float64", "c", speed),
        output("radius", (age,), "float32", "xi", radius),
        output("profile", (age, distance), "float32", "rad", profile),
    ]
