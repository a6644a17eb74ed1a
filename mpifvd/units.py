"""The code units, m = ξ = c = ħ = gn = 1, and what each is in a laboratory."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

Unit = Literal["", "ξ", "1/ξ", "ξ/c", "c/ξ", "ln(c/ξ)", "c/ξ^(d+1)", "gn", "gn/ħ", "g", "s"]


class LabUnit(NamedTuple):
    """A laboratory's unit: its symbol, the ending of a column's name, and a code unit's size."""

    symbol: str
    suffix: str
    size: float
    logarithmic: bool = False

    def convert(self, value: float) -> float:
        return value + math.log(self.size) if self.logarithmic else value * self.size


@dataclass(frozen=True)
class Units:
    """The sizes of ξ, ξ/c and gn/k_B in one experiment, which has so many dimensions."""

    micrometres: float
    milliseconds: float
    nanokelvin: float
    dimensions: int

    def __str__(self) -> str:
        return (
            f"xi = {self.micrometres:.4g} um, xi/c = {self.milliseconds:.4g} ms and "
            f"gn/kB = {self.nanokelvin:.4g} nK"
        )

    def of(self, unit: Unit) -> LabUnit | None:
        """Return what takes the place of a code unit, or None if it stays."""
        length, rate = self.micrometres, 1e3 / self.milliseconds
        volume = f"um{self.dimensions}".removesuffix("1")
        return {
            "ξ": LabUnit("um", "um", length),
            "1/ξ": LabUnit("/um", "per_um", 1 / length),
            "ξ/c": LabUnit("ms", "ms", self.milliseconds),
            "c/ξ": LabUnit("/s", "per_s", rate),
            "ln(c/ξ)": LabUnit("ln(/s)", "per_s", rate, logarithmic=True),
            "c/ξ^(d+1)": LabUnit(f"/s/{volume}", f"per_s_{volume}", rate / length**self.dimensions),
            "gn": LabUnit("nK", "nK", self.nanokelvin),
            "gn/ħ": LabUnit("Hz", "Hz", rate / (2 * math.pi)),
        }.get(unit)
