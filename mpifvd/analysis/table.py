"""The rate table and its rows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mpifvd.analysis.rates import fit_line
from mpifvd.arrays import Reals

OK = "ok"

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
    "slope": "d ln(gamma_per_volume) / d nbar",
    "slope_error": "one-sigma error, widened by sqrt(chi_squared / (points - 2)) if that exceeds 1",
    "intercept": "ln(gamma_per_volume) of the line at nbar = 0",
}


@dataclass(frozen=True)
class Rate:
    """One ensemble's row; see `MEANINGS`. What could not be measured is None."""

    settings: Mapping[str, Any]
    """state, temperature, nbar and the other settings that can be scanned."""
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

    @property
    def nbar(self) -> float:
        return float(self.settings["nbar"])

    @property
    def state(self) -> str:
        return str(self.settings["state"])

    @property
    def temperature(self) -> float:
        return float(self.settings["temperature"])


@dataclass(frozen=True)
class Slope:
    """ln(Γ/V) = intercept + slope × n̄, over ensembles that differ in n̄ alone."""

    settings: Mapping[str, Any]
    points: int
    slope: float
    slope_error: float
    intercept: float
    chi_squared: float


@dataclass(frozen=True)
class EnsembleAnalysis:
    rate: Rate
    decay_time: Reals
    survival: Reals


@dataclass(frozen=True)
class RateTable:
    """A `Rate` for each ensemble, in the file's order."""

    rows: Sequence[Rate]

    def __iter__(self) -> Iterator[Rate]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Rate:
        return self.rows[index]

    @property
    def varying(self) -> list[str]:
        """The settings that differ between rows."""
        return [key for key in self.rows[0].settings if len({r.settings[key] for r in self}) > 1]

    @property
    def slopes(self) -> list[Slope]:
        """A fit through every row that has a rate, whatever its status."""
        series = defaultdict(list)
        for row in self.rows:
            if row.gamma and row.gamma_error and row.gamma_per_volume:
                others = tuple(item for item in row.settings.items() if item[0] != "nbar")
                point = (row.nbar, np.log(row.gamma_per_volume), row.gamma_error / row.gamma)
                series[others].append(point)
        return [
            Slope(dict(others), len(points), **asdict(fit_line(*np.array(points).T)))
            for others, points in series.items()
            if len(points) > 1
        ]

    def records(self) -> list[dict[str, Any]]:
        """The rows as flat dictionaries, with the CSV's columns."""
        return [_flat(row) for row in self.rows]

    def slope_records(self) -> list[dict[str, Any]]:
        return [_flat(slope) for slope in self.slopes]


def _flat(row: Rate | Slope) -> dict[str, Any]:
    return dict(row.settings) | {key: v for key, v in vars(row).items() if key != "settings"}
