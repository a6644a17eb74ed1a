"""Γ/V against n̄, from all the files together."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpifvd.analysis.comparison import compare
from mpifvd.analysis.table import OK, RateTable, Slope
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.instanton import bounce_of
from mpifvd.report.members import Member, describe, varying
from mpifvd.report.plate import Plate
from mpifvd.report.style import COLOURS, MARKERS, add_legend, new_figure


@dataclass(frozen=True)
class Series:
    """Ensembles with a rate that differ in n̄ and their random numbers alone."""

    conditions: Mapping[str, Any]
    points: Sequence[Member]

    @property
    def fit(self) -> Slope | None:
        if len({point.rate.nbar for point in self.points}) < 2:
            return None
        return RateTable([point.rate for point in self.points]).slopes[0]

    def differs_only_in_state(self, other: "Series") -> bool:
        return varying([self.conditions, other.conditions]) == ["state"]


def gather(found: Sequence[Member]) -> list[Series]:
    """Where files repeat an ensemble's draws, the one with the most trajectories stands."""
    groups: dict[tuple[Any, ...], dict[tuple[Any, ...], Member]] = defaultdict(dict)
    for member in found:
        if member.rate.gamma and member.rate.gamma_error:
            draws = member.result.parameters.ensemble
            points = groups[tuple(_conditions(member).items())]
            key = (member.rate.nbar, draws.seed, draws.shared_noise)
            points[key] = max(points.get(key, member), member, key=_weight)
    return [Series(dict(c), [p[key] for key in sorted(p)]) for c, p in groups.items()]


def plates(found: Sequence[Member]) -> Iterator[Plate]:
    every = gather(found)
    fitted = [series for series in every if series.fit]
    shown = [s for s in every if s.fit or any(map(s.differs_only_in_state, fitted))]
    keys = list(dict.fromkeys(["state", *varying([series.conditions for series in shown])]))
    for dimensions in sorted({series.points[0].lattice.dimensions for series in shown}):
        alike = [series for series in shown if series.points[0].lattice.dimensions == dimensions]
        for start in range(0, len(alike), len(COLOURS)):
            yield _plate(alike[start : start + len(COLOURS)], keys, dimensions)


def state_comparison(found: Sequence[Member]) -> dict[str, list[Any]]:
    """Each other state's rate and median lifetime over the vacuum's under the same conditions."""
    every = gather(found)
    vacua = [series for series in every if series.conditions["state"] == "vacuum"]
    pairs = [(s, vacuum) for s in every for vacuum in vacua if s.differs_only_in_state(vacuum)]
    keys = [key for key in varying([s.conditions for s, _ in pairs]) if key != "state"]
    rows = []
    for series, vacuum in pairs:
        references = {point.rate.nbar: point.rate for point in vacuum.points}
        for rate in (point.rate for point in series.points):
            if (reference := references.get(rate.nbar)) and (ratio := compare(rate, reference)):
                medians = (rate.median_decay_time, reference.median_decay_time)
                rows.append(
                    {
                        "ensemble": describe(series.conditions, ["state", *keys]),
                        "n̄": rate.nbar,
                        "Γ over the vacuum's": with_error(ratio.ratio, ratio.error),
                        "p of equal rates": ratio.p_value,
                        "median decay time": medians[0],
                        "the vacuum's": medians[1],
                    }
                )
    return by_column(rows)


def _weight(member: Member) -> tuple[int, int]:
    return member.rate.trajectories, member.rate.decayed


def _conditions(member: Member) -> dict[str, Any]:
    parameters, attributes = member.result.parameters, member.result.attributes
    numerics = ("model", "scheme", "precision", "dt", "steps_per_period")
    return {
        **{key: value for key, value in member.settings.items() if key != "nbar"},
        "omega": None if parameters.evolution.model == "averaged" else parameters.physics.omega,
        "length": parameters.lattice.length,
        "sites": parameters.lattice.sites,
        "trap": parameters.trap.shape,
        "reference": parameters.trap.reference,
        **{key: getattr(parameters.evolution, key) for key in numerics},
        **{key: str(value)[:8] for key, value in attributes.items() if key.endswith("sha256")},
    }


def _plate(shown: Sequence[Series], keys: Sequence[str], dimensions: int) -> Plate:
    figure, (axes,) = new_figure()
    figure.set_size_inches(4.4, 3.5)
    rows = []
    for series, colour, marker in zip(shown, COLOURS, MARKERS, strict=False):
        label, rates = describe(series.conditions, keys), [point.rate for point in series.points]
        nbar, value, error = np.array(
            [(r.nbar, r.gamma_per_volume, r.gamma_per_volume_error) for r in rates]
        ).T
        trusted = np.array([rate.status == OK for rate in rates])
        axes.errorbar(nbar, value, error, fmt="none", color=colour, lw=1, capsize=2)
        look = {"marker": marker, "color": colour, "ls": "none", "ms": 4.5}
        axes.plot(nbar[trusted], value[trusted], label=label, **look)
        axes.plot(nbar[~trusted], value[~trusted], mfc="white", **look)
        if fit := series.fit:
            axes.plot(nbar, np.exp(fit.intercept + fit.slope * nbar), "--", color=colour, lw=1)
            bounce = bounce_of(series.points[0])
            rows.append(
                {
                    "series": label,
                    "points": fit.points,
                    "slope of ln(Γ/V) in n̄": with_error(fit.slope, fit.slope_error),
                    "χ²": round(fit.chi_squared, 1),
                    "degrees of freedom": fit.points - 2,
                    "the instanton's slope": bounce and -bounce.action_per_nbar,
                }
            )
    axes.set(
        xlabel=r"density $\bar n$",
        ylabel=rf"$\Gamma/V$  ($c/\xi^{dimensions + 1}$)",
        yscale="log",
    )
    add_legend(figure, axes)
    caption = (
        "The decay rate per volume, with one-sigma bootstrap errors. An open symbol has a remark "
        "in the status column of its table below. Dashed lines are fits of ln(Γ/V) = a + b n̄, "
        "which is the form that an instanton predicts. A χ² far above the degrees of freedom says "
        "that the points do not lie on a line, and the slope's error is widened to match. The "
        "instanton is that of the bare Klein-Gordon potential at zero temperature. Where files "
        "repeat an ensemble with the same draws, the one with the most trajectories is shown."
    )
    return Plate("rates", "Decay rate against density", caption, figure, by_column(rows))
