"""Every setting: its type, range and default."""

import math
import os
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from mpifvd.parameters.values import Model, Precision, SchemeName, State, TrapReference, TrapShape

MAX_SITES = 2**24
MAX_TRAP_SITES = 4096
MAX_TRAJECTORIES = 10**7
MAX_ENSEMBLES = 1000

_T = TypeVar("_T")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _choice(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    word = value.strip().lower().replace("_", "-").replace(" ", "-")
    return "centre" if word == "center" else word


def _listed(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    if not values:
        raise ValueError("must hold at least one value")
    return values


def _distinct(values: tuple[_T, ...]) -> tuple[_T, ...]:
    if len(set(values)) < len(values):
        raise ValueError("holds a value twice; remove the repeat")
    return values


def _one_or_two(values: tuple[_T, ...]) -> tuple[_T, ...]:
    if len(values) > 2:
        raise ValueError("must be one number, or two in two dimensions")
    return values


def _path(value: Any) -> str:
    """Pydantic's own strings refuse the surrogates that stand for a name's non-UTF-8 bytes."""
    if isinstance(value, bytes):
        value = os.fsdecode(value)
    if not isinstance(value, str):
        raise ValueError("must be a valid string")
    if not value.strip():
        raise ValueError("must name a file")
    if any(character < " " for character in value):
        raise ValueError("holds a control character; write paths with / and not with \\")
    return value


def _is_off(value: Any) -> bool:
    return value is False or _choice(value) == "false"


def _level(value: Any, otherwise: str) -> float:
    try:
        level = float(_number(value))
    except (TypeError, ValueError, OverflowError):
        level = math.nan
    if not -1 < level <= 1:
        raise ValueError(f"must be a number above -1 and at most 1, or {otherwise}")
    return level


def _stop_level(value: Any) -> Any:
    return False if _is_off(value) else _level(value, "false for never")


def _threshold(value: Any) -> Any:
    return "adaptive" if _choice(value) == "adaptive" else _level(value, '"adaptive"')


def _window(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) != 2 or values[0] == values[1]:
        raise ValueError("must be two different survival probabilities, such as [0.5, 0.01]")
    return tuple(sorted(values, reverse=True))


Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
Time = Annotated[Real, Field(ge=1e-9, le=1e9)]
Length = Annotated[Real, Field(ge=1e-3, le=1e8)]
Energy = Annotated[Real, Field(ge=0, le=1e4)]
Coupling = Annotated[Real, Field(gt=0, le=10)]
FileName = Annotated[str, PlainValidator(_path)]
Choice = Annotated[_T, BeforeValidator(_choice)]
Scan = Annotated[tuple[_T, ...], BeforeValidator(_listed), AfterValidator(_distinct)]
PerAxis = Annotated[tuple[_T, ...], BeforeValidator(_listed), AfterValidator(_one_or_two)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def with_defaults(self, **values: Any) -> Self:
        """A copy with these values, which do not count as given."""
        return self.model_construct(self.model_fields_set - set(values), **(dict(self) | values))


class PhysicsSection(Section):
    epsilon: Scan[Annotated[Real, Field(ge=0, lt=1)]] = (2.5e-3,)
    lambda_: Scan[Annotated[Real, Field(ge=0, le=100)]] = Field((math.sqrt(2),), alias="lambda")
    omega: Annotated[Real, Field(ge=1e-3, le=1e7)] = 680.0
    g11: Scan[Coupling] = (1.0,)
    g22: Scan[Coupling] = (1.0,)
    g12: Scan[Annotated[Real, Field(ge=-10, le=10)]] = (0.0,)


class LatticeSection(Section):
    length: PerAxis[Length] = (500.0,)
    sites: PerAxis[Annotated[Count, Field(ge=4, le=MAX_SITES)]] = (2048,)


class TrapSection(Section):
    shape: Choice[TrapShape] = "none"
    reference: Choice[TrapReference] | None = None
    size: Scan[Length] | None = None
    wall_height: Scan[Annotated[Energy, Field(gt=1)]] | None = None
    wall_width: Scan[Length] | None = None
    trench_depth: Scan[Energy] | None = None
    trench_width: Scan[Length] | None = None
    radius: Scan[Length] | None = None
    file: FileName | None = None


class InitialSection(Section):
    nbar: Scan[Annotated[Real, Field(gt=0)]] = (35.0,)
    state: Scan[Choice[State]] = ("vacuum",)
    temperature: Scan[Energy] = (0.0,)
    cutoff: Scan[Annotated[Real, Field(gt=0, le=1e6)]] = (3.217,)
    file: FileName | None = None


class EvolutionSection(Section):
    model: Choice[Model] = "averaged"
    scheme: Choice[SchemeName] | None = None
    precision: Choice[Precision] | None = None
    dt: Time | None = None
    steps_per_period: Annotated[Count, Field(ge=1, le=4096)] | None = None
    duration: Time = 3000.0
    sample_interval: Time = 1.0
    stop_above: Annotated[bool | float, BeforeValidator(_stop_level)] = 0.0


class EnsembleSection(Section):
    trajectories: Annotated[Count, Field(ge=1, le=MAX_TRAJECTORIES)] = 1024
    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 0
    shared_noise: bool = False


class AnalysisSection(Section):
    threshold: Annotated[Literal["adaptive"] | float, BeforeValidator(_threshold)] = "adaptive"
    crossing_fraction: Annotated[Real, Field(ge=0, lt=1)] = 0.01
    crossing_window: Time | None = None
    fit_window: (
        Annotated[
            tuple[Annotated[Real, Field(gt=0, le=1)], ...],
            BeforeValidator(_listed),
            AfterValidator(_window),
        ]
        | None
    ) = None


class OutputSection(Section):
    file: FileName | None = None
    writer: Choice[Literal["auto", "serial"]] = "auto"
    snapshots: Annotated[Count, Field(ge=0, le=MAX_TRAJECTORIES)] = 0
    snapshot_interval: Time = 10.0
    spectra: bool = False
    spectrum_interval: Time = 50.0
    spectrum_bins: Annotated[Count, Field(ge=1, le=4096)] = 24
    charges: bool = False
    mean_phase: bool = False
    bubbles: bool = False


class Parameters(Section):
    """A parameter file. A setting that can be scanned, or has an entry per axis, is a tuple."""

    physics: PhysicsSection = PhysicsSection.model_validate({})
    lattice: LatticeSection = LatticeSection()
    trap: TrapSection = TrapSection()
    initial: InitialSection = InitialSection()
    evolution: EvolutionSection = EvolutionSection()
    ensemble: EnsembleSection = EnsembleSection()
    analysis: AnalysisSection = AnalysisSection()
    output: OutputSection = OutputSection()

    def settings(self) -> dict[str, Any]:
        """The settings that have a value, by `section.key`, as they would be typed."""
        return {
            f"{section}.{key}": _as_typed(value)
            for section, table in self
            for key, value in _entries(table).items()
        }

    def given(self) -> dict[str, Any]:
        """The same without the values that are only defaults."""
        return {
            f"{section}.{key}": _as_typed(value)
            for section, table in self
            for key, value in _entries(table, only_given=True).items()
        }


def _entries(section: Section, *, only_given: bool = False) -> dict[str, Any]:
    return section.model_dump(by_alias=True, exclude_none=True, exclude_unset=only_given)


def _as_typed(value: Any) -> Any:
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value)
    return value


KEYS: dict[str, tuple[str, ...]] = {
    section: tuple(table) for section, table in Parameters().model_dump(by_alias=True).items()
}
