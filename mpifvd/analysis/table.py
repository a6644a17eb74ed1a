"""The rate table and its rows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mpifvd.analysis.export import data_frame, dataset
from mpifvd.analysis.rates import fit_line
from mpifvd.analysis.settings import all_but, varying
from mpifvd.analysis.text import rate_table_html, rate_table_text
from mpifvd.arrays import Reals

if TYPE_CHECKING:
    import pandas
    import xarray

OK = "ok"
NO_CLEAR_THRESHOLD = "is clear of the false vacuum's fluctuations"
"""These words stand in the status of a rate whose threshold is only the highest allowed."""

MEANINGS = {
    "trajectories": "trajectories that the row rests on",
    "decayed": "of those, how many passed the threshold",
    "threshold": "level of <cos> that counts as decay",
    "gamma": "decay rate, in c/xi",
    "gamma_error": "one-sigma bootstrap error of gamma",
    "gamma_per_volume": "gamma over the length or area, in c/xi^(d+1)",
    "gamma_per_volume_error": "one-sigma error of gamma_per_volume",
    "median_decay_time": "time by which half have decayed, in xi/c",
    "fit_start": "first time in the fit, in xi/c",
    "fit_end": "last time in the fit, in xi/c",
    "exponential_p": "p-value of a constant rate across the fit window",
    "failed": "trajectories left out because their field went to NaN",
    "status": "ok, or why there is no rate, or why not to trust it",
    "hazard": "decays over the time at risk from hazard_start to hazard_end, in c/xi",
    "hazard_error": "one-sigma error of hazard; with no decay, its one-sigma upper limit",
    "hazard_start": "first time of the hazard's window, in xi/c",
    "hazard_end": "last time of the hazard's window, in xi/c",
    "repeats": "finished repeats of a rare-event estimate",
    "probability": "rare-event estimate of the chance of passing the threshold in the duration",
    "probability_error": "one-sigma error of probability, from the scatter of the repeats",
    "slope": "d ln(quantity) / d nbar",
    "slope_error": "one-sigma error, widened where chi_squared exceeds its expected value",
    "intercept": "ln(quantity) of the line at nbar = 0",
    "quantity": "the column whose logarithm is fitted: gamma_per_volume or probability",
}


@dataclass(frozen=True)
class Rate:
    """One ensemble's row of the rate table. What could not be measured is None.

    Attributes:
        settings: The state, temperature, nbar and other settings that can be scanned, by column.
        trajectories: The number of trajectories that the row rests on.
        decayed: How many of those passed the threshold.
        threshold: The level of ⟨cos⟩ that counts as decay.
        gamma: The decay rate Γ, in c/ξ.
        gamma_error: The one-sigma bootstrap error of Γ, in c/ξ.
        gamma_per_volume: Γ over the volume V in d dimensions, in c/ξ^(d+1).
        gamma_per_volume_error: The one-sigma error of Γ/V, in the same unit.
        median_decay_time: The time by which half have decayed, in ξ/c.
        fit_start: The first time in the fit, in ξ/c.
        fit_end: The last time in the fit, in ξ/c.
        exponential_p: The p-value of a constant rate across the fit window.
        failed: The number of trajectories that are left out because their field went to NaN.
        status: "ok", or why there is no rate, or why not to trust it.
        hazard: The decays over the time at risk between two times, in c/ξ.
        hazard_error: Its one-sigma error. With no decay, it is the one-sigma upper limit.
        hazard_start: The first of those times, in ξ/c.
        hazard_end: The last of them, in ξ/c.
        repeats: The number of finished repeats of a [rare] study. Such a row has no Γ or hazard,
            counts the trajectories of every level, and as `decayed` those of the last.
        probability: A [rare] study's chance of passing the threshold within the duration.
        probability_error: Its one-sigma error, from the scatter of the repeats.
    """

    settings: Mapping[str, Any]
    trajectories: int = 0
    decayed: int = 0
    threshold: float | None = None
    gamma: float | None = None
    gamma_error: float | None = None
    gamma_per_volume: float | None = None
    gamma_per_volume_error: float | None = None
    median_decay_time: float | None = None
    fit_start: float | None = None
    fit_end: float | None = None
    exponential_p: float | None = None
    failed: int = 0
    status: str = OK
    hazard: float | None = None
    hazard_error: float | None = None
    hazard_start: float | None = None
    hazard_end: float | None = None
    repeats: int | None = None
    probability: float | None = None
    probability_error: float | None = None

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
        return NO_CLEAR_THRESHOLD not in self.status


def against_nbar(rate: Rate) -> tuple[str, float, float] | None:
    """Return the name, value and error of what a row gives to a slope in n̄, if it has one."""
    if rate.probability and rate.probability_error:
        return "probability", rate.probability, rate.probability_error
    if rate.gamma and rate.gamma_error and (density := rate.gamma_per_volume):
        return "gamma_per_volume", density, density * rate.gamma_error / rate.gamma
    return None


@dataclass(frozen=True)
class Slope:
    """A fit of ln(Γ/V) = intercept + slope × n̄, over ensembles that differ in n̄ alone.

    Attributes:
        settings: The settings that these ensembles share.
        points: The number of rates in the fit.
        slope: The change in ln(Γ/V) for each unit of n̄.
        slope_error: Its one-sigma error, widened where χ² exceeds its expected value.
        intercept: The line's ln(Γ/V) at n̄ = 0, with Γ/V in c/ξ^(d+1).
        chi_squared: The sum of the squared residuals, each over its variance.
        quantity: "gamma_per_volume", or "probability" where a [rare] study's P stands for Γ/V.
    """

    settings: Mapping[str, Any]
    points: int
    slope: float
    slope_error: float
    intercept: float
    chi_squared: float
    quantity: str = "gamma_per_volume"


@dataclass(frozen=True)
class RateTable:
    """A sequence with a `Rate` for each ensemble, in the file's order.

    It prints as `mpifvd analyse` does, and shows as a table in a notebook.
    """

    rows: Sequence[Rate]
    resampled: Mapping[int, Reals] = field(default_factory=dict, compare=False, repr=False)
    """For each row that shares its draws, this holds ln Γ in a common set of resamples."""

    def __iter__(self) -> Iterator[Rate]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Rate:
        if isinstance(index, str):
            raise TypeError(f"rows have numbers. For a column, use to_pandas()[{index!r}].")
        try:
            return self.rows[index]
        except IndexError:
            raise IndexError(f"there is no row {index} in a table of {len(self)} rows.") from None

    def __repr__(self) -> str:
        return rate_table_text(self) if self.rows else "RateTable([])"

    def _repr_html_(self) -> str | None:
        return rate_table_html(self) if self.rows else None

    @property
    def varying(self) -> list[str]:
        """The settings that differ between rows."""
        return varying([row.settings for row in self])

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

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as flat dictionaries, with the CSV's columns."""
        return [_flat(row) for row in self.rows]

    def slope_records(self) -> list[dict[str, Any]]:
        """Return the `slopes` as flat dictionaries."""
        return [_flat(slope) for slope in self.slopes]

    def to_pandas(self) -> "pandas.DataFrame":
        """Convert the table to a DataFrame with the CSV's columns.

        Returns:
            A row for each ensemble, with NaN for what could not be measured. `attrs` has the
            meaning and the unit of each measured column.

        Raises:
            ImportError: pandas, the extra `mpifvd[pandas]`, is not installed.
        """
        frame: pandas.DataFrame = data_frame(self.records(), MEANINGS)
        return frame

    def to_xarray(self) -> "xarray.Dataset":
        """Convert the table to a Dataset whose dimensions are the settings that vary.

        Returns:
            A variable for each measured column, with its unit in the attribute `meaning`. The
            other settings are scalar coordinates. A combination that was not run has NaN, and
            an empty status.

        Raises:
            ImportError: xarray, the extra `mpifvd[xarray]`, is not installed.
        """
        found: xarray.Dataset = dataset(self.records(), [row.settings for row in self], MEANINGS)
        return found


def _flat(row: Rate | Slope) -> dict[str, Any]:
    return dict(row.settings) | {key: v for key, v in vars(row).items() if key != "settings"}
