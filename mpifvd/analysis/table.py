"""The rate table and its rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mpifvd.analysis.rates import fit_line
from mpifvd.arrays import Reals
from mpifvd.findings import OK
from mpifvd.parameters.states import FILE, state_named
from mpifvd.tables.columns import REQUIRED, Row, Table, column
from mpifvd.tables.rounding import has_error, round_to_error
from mpifvd.tables.settings import all_but
from mpifvd.tables.text import cell_text, setting_columns

UNCLEAR_THRESHOLD = "unclear-threshold"
"""This is the code of the finding that a threshold is only the highest allowed."""
WARMED, FALSE_RIPPLE = "warmed", "false-ripple"
_WHAT_THE_RATES_ARE = """\
These are not rates of tunnelling. Truncated Wigner's half quanta heat the false vacuum until it
crosses the barrier, and linear sampling adds early bubbles. So they fall far more slowly with nbar
than the instanton's. docs/primer.md explains this, and docs/which-rate.md what to quote."""


@dataclass(frozen=True)
class Rate(Row):
    """One ensemble's row of the rate table. What could not be measured is None.

    A [rare] row has no `gamma` or `hazard`. It counts the trajectories of every level, and as
    `decayed` those of the last.

    Attributes:
        settings: The state, temperature, nbar and other settings that can be scanned, by column.
        findings: The parts of `status`, each with a `code` and a `text()`.
        quoted: The column to quote, which `status` judges: "gamma", or in a bath "hazard", or
            with [rare] "probability".
    """

    trajectories: int = column("trajectories that the row rests on", default=0, printed=True)
    decayed: int = column("of those, how many passed the threshold", default=0, printed=True)
    threshold: float | None = column("level of <cos> that counts as decay", printed=True)
    gamma: float | None = column("decay rate", "c/ξ", printed="gamma")
    gamma_error: float | None = column("one-sigma bootstrap error of gamma", "c/ξ", printed="gamma")
    gamma_per_volume: float | None = column(
        "gamma over the length or area", "c/ξ^(d+1)", printed="gamma"
    )
    gamma_per_volume_error: float | None = column("its one-sigma error", "c/ξ^(d+1)")
    median_decay_time: float | None = column("time by which half have decayed", "ξ/c")
    fit_start: float | None = column("first time in the fit", "ξ/c")
    fit_end: float | None = column("last time in the fit", "ξ/c")
    exponential_p: float | None = column("p-value of a constant rate across the fit window")
    failed: int = column("trajectories left out because their field went to NaN", default=0)
    status: str = column("ok, or why there is no rate, or why not to trust it", default=OK)
    hazard: float | None = column(
        "decays over the time at risk from hazard_start to hazard_end", "c/ξ", printed="hazard"
    )
    hazard_error: float | None = column(
        "one-sigma error of hazard; with no decay, its upper limit", "c/ξ", printed="hazard"
    )
    hazard_start: float | None = column("start of the hazard's window", "ξ/c", printed="hazard")
    hazard_end: float | None = column("end of the hazard's window", "ξ/c", printed="hazard")
    repeats: int | None = column("finished repeats of a rare-event estimate", printed="probability")
    probability: float | None = column(
        "rare-event estimate of the chance of passing the threshold in the duration",
        printed="probability",
    )
    probability_error: float | None = column(
        "error of probability, from the scatter of the repeats", printed="probability"
    )
    warming: float | None = column(
        "relative growth of the undecayed trajectories' fluctuations by the typical time of decay"
    )
    quoted: str = field(default="gamma", kw_only=True, repr=False)

    @property
    def nbar(self) -> float:
        """The number n̄ of atoms of each species in a volume ξ^d."""
        return float(self.settings["nbar"])

    @property
    def state(self) -> str:
        """The name of the initial state, which is "file" if a file gave the fields."""
        return str(self.settings["state"])

    @property
    def temperature(self) -> float:
        """The temperature of the initial fluctuations, in gn."""
        return float(self.settings["temperature"])

    @property
    def has_clear_threshold(self) -> bool:
        """False if passages of the threshold may be fluctuations, and not decays."""
        return all(finding.code != UNCLEAR_THRESHOLD for finding in self.findings)


def against_nbar(rate: Rate) -> tuple[str, float, float] | None:
    """Return the name, value and error of what a row gives to a slope in n̄, if it has one.

    The error over the value is that of the logarithm.
    """
    if rate.quoted == "hazard" and rate.hazard and rate.hazard_error:
        return "hazard", rate.hazard, rate.hazard_error
    if (chance := rate.probability) and rate.probability_error:
        return "probability", chance, chance * np.log1p(2 * rate.probability_error / chance) / 2
    density = rate.gamma_per_volume
    if rate.quoted == "gamma" and rate.gamma and rate.gamma_error and density:
        return "gamma_per_volume", density, density * rate.gamma_error / rate.gamma
    return None


@dataclass(frozen=True)
class Slope(Row):
    """A fit of ln(quantity) = intercept + slope × n̄, over ensembles that differ in n̄ alone.

    Attributes:
        settings: The settings that these ensembles share.
    """

    points: int = column("rates in the fit", default=REQUIRED)
    slope: float = column("d ln(quantity) / d nbar", default=REQUIRED)
    slope_error: float = column(
        "one-sigma error, widened where chi_squared exceeds its expected value", default=REQUIRED
    )
    intercept: float = column("ln(quantity) of the line at nbar = 0", default=REQUIRED)
    chi_squared: float = column("sum of the squared residuals over variances", default=REQUIRED)
    quantity: str = column(
        "the column whose logarithm is fitted: gamma_per_volume, hazard or probability",
        default="gamma_per_volume",
    )


MEANINGS = {name: str(one) for name, one in (Rate.columns() | Slope.columns()).items()}


@dataclass(frozen=True, repr=False)
class RateTable(Table[Rate]):
    """A sequence with a `Rate` for each ensemble, in the file's order.

    It prints as `mpifvd analyse` does, and shows as a table in a notebook.
    """

    resampled: Mapping[int, Reals] = field(default_factory=dict, compare=False, repr=False)
    """For each row that shares its draws, this holds ln Γ in a common set of resamples."""

    @property
    def slopes(self) -> list[Slope]:
        """A `Slope` for each scan of n̄ with two rates or more that have a clear threshold."""
        series: dict[tuple[Any, ...], dict[int, list[float]]] = defaultdict(dict)
        for index, row in enumerate(self.rows):
            if row.has_clear_threshold and (found := against_nbar(row)):
                series[all_but("nbar", row.settings), found[0]][index] = [row.nbar, *found[1:]]
        return [
            self._slope(dict(others), quantity, points)
            for (others, quantity), points in series.items()
            if len(points) > 1
        ]

    def slope_records(self) -> list[dict[str, Any]]:
        """Return the `slopes` as flat dictionaries."""
        return [slope.record() for slope in self.slopes]

    def _slope(self, settings: dict[str, Any], name: str, points: dict[int, list[float]]) -> Slope:
        """Fit the quantity `name` through `points`, which has n̄, value and error by row."""
        indices, (nbar, value, error) = list(points), np.array(list(points.values())).T
        covariance = np.diag((error / value) ** 2)
        if shared := [place for place, index in enumerate(indices) if index in self.resampled]:
            logs = np.array([self.resampled[indices[place]] for place in shared])
            logs = logs[:, np.isfinite(logs).all(axis=0)]
            if logs.shape[1] > 1:
                covariance[np.ix_(shared, shared)] = np.cov(logs)
        line = fit_line(nbar, np.log(value), covariance)
        return Slope(settings, len(points), **asdict(line), quantity=name)

    def _blocks(self, extra: Mapping[str, Sequence[Any]]) -> list[dict[str, Sequence[Any]]]:
        """Add the hazards, unless they are quoted or all have their fits' times."""
        if self.units:
            extra = {**self._printed(["median_decay_time"]), **extra}
        blocks = super()._blocks(extra)
        if all(row.quoted != "hazard" for row in self) and any(
            row.hazard_end and (row.hazard_start, row.hazard_end) != (row.fit_start, row.fit_end)
            for row in self
        ):
            blocks.append(self._printed([name for name in MEANINGS if name.startswith("hazard")]))
        return blocks

    def _notes(self) -> list[str]:
        keys, lines = setting_columns([row.settings for row in self]), super()._notes()
        for fit in self.slopes:
            which = (f"{key} {cell_text(fit.settings[key])}" for key in keys if key in fit.settings)
            pair = (fit.slope, fit.slope_error)
            slope, error = map(cell_text, round_to_error(*pair) if has_error(*pair) else pair)
            lines.append(
                f"slope of ln({fit.quantity.replace('_per_volume', '/V')}) against nbar: {slope} "
                f"+/- {error} ({', '.join(which)}; {fit.points} points, "
                f"chi^2 = {fit.chi_squared:.1f})"
            )
        return lines + [_WHAT_THE_RATES_ARE] * any(map(_is_made_by_the_method, self))


def _is_made_by_the_method(rate: Rate) -> bool:
    """Whether a fitted rate is a quantum state's that has no heat, or shows either artefact."""
    state = rate.settings.get("state", FILE)
    if not rate.gamma or rate.quoted != "gamma" or state == FILE or state_named(state).classical:
        return False
    codes = {finding.code for finding in rate.findings}
    return not rate.settings.get("temperature") or bool(codes & {WARMED, FALSE_RIPPLE})
