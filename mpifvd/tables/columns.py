"""A table with a row for each ensemble, whose columns are each declared once, in the row's class.

The printed table, the CSV, the result file, pandas, xarray, a laboratory's units and the API's
reference all follow from that declaration.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

from mpifvd.findings import Finding, status_text
from mpifvd.parameters.schema import SCANNED
from mpifvd.tables.export import data_frame, dataset
from mpifvd.tables.settings import varying
from mpifvd.tables.text import columns_html, columns_text, rounded_columns, setting_columns
from mpifvd.units import Unit, Units

if TYPE_CHECKING:
    import pandas
    import xarray

_SETTING_UNITS: dict[str, Unit] = {setting.column: setting.unit for setting in SCANNED}


class Column(NamedTuple):
    meaning: str
    unit: Unit
    printed: bool | str
    """The printed table always has it, or never, or if some row quotes the column of this name."""

    def __str__(self) -> str:
        return f"{self.meaning}, in {self.unit.replace('ξ', 'xi')}" if self.unit else self.meaning


def column(
    meaning: str, unit: Unit = "", *, default: Any = None, printed: bool | str = False
) -> Any:
    """Declare a field of a `Row` to be a column. What is missing from it is None."""
    return field(default=default, metadata={Column: Column(meaning, unit, printed)})


REQUIRED: Any = MISSING
"""A column with this default has none."""


@dataclass(frozen=True)
class Row:
    """A subclass declares its columns with `column`, and they join its docstring's attributes."""

    settings: Mapping[str, Any]
    findings: tuple[Finding, ...] = field(default=(), kw_only=True, repr=False, compare=False)

    def __init_subclass__(cls) -> None:
        declared = {k: getattr(v, "metadata", {}).get(Column) for k, v in vars(cls).items()}
        lines = (f"\n        {k}: {v}.".replace("<cos>", "⟨cos⟩") for k, v in declared.items() if v)
        cls.__doc__ = (cls.__doc__ or "").rstrip() + "".join(lines)

    @classmethod
    def columns(cls) -> dict[str, Column]:
        """Return each column's meaning and unit by its name, in the order of the CSV."""
        return {f.name: f.metadata[Column] for f in fields(cls) if Column in f.metadata}

    def with_findings(self, findings: Sequence[Finding]) -> Self:
        """Return a copy that has these findings, each once, and their text as its `status`."""
        distinct = tuple(dict.fromkeys(findings))
        changes: dict[str, Any] = {"findings": distinct, "status": status_text(distinct)}
        return replace(self, **changes)

    def record(self, units: Units | None = None) -> dict[str, Any]:
        """Return the row as a flat dictionary, in code units or in a laboratory's `units`."""
        cells = dict(self.settings) | {name: getattr(self, name) for name in self.columns()}
        if self.findings:
            cells["status"] = status_text(self.findings, units)
        return dict(self._convert(name, value, units) for name, value in cells.items())

    def _convert(self, name: str, value: Any, units: Units | None) -> tuple[str, Any]:
        if units:
            known = _SETTING_UNITS | {name: one.unit for name, one in self.columns().items()}
            if lab := units.of(known.get(name, "")):
                return f"{name}_{lab.suffix}", None if value is None else lab.convert(value)
        return name, value


_Row = TypeVar("_Row", bound=Row)


@dataclass(frozen=True, repr=False)
class Table(Generic[_Row]):
    """A sequence of rows. With `units` it prints in those, and its records gain their columns."""

    rows: Sequence[_Row]
    units: Units | None = field(default=None, kw_only=True)

    def __iter__(self) -> Iterator[_Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> _Row:
        if isinstance(index, str):
            raise TypeError(f"rows have numbers. For a column, use to_pandas()[{index!r}].")
        try:
            return self.rows[index]
        except IndexError:
            raise IndexError(f"there is no row {index} in a table of {len(self)} rows.") from None

    def __repr__(self) -> str:
        return self.text() if self.rows else f"{type(self).__name__}([])"

    def _repr_html_(self) -> str | None:
        return columns_html(self._blocks({}), self._notes()) if self.rows else None

    @property
    def varying(self) -> list[str]:
        """The settings that differ between rows."""
        return varying([row.settings for row in self])

    def text(self, extra: Mapping[str, Sequence[Any]] | None = None) -> str:
        """Lay the table out as its command prints it, with `extra` columns before the status."""
        parts = *map(columns_text, self._blocks(extra or {})), "\n".join(self._notes())
        return "\n\n".join(filter(None, parts))

    def records(self) -> list[dict[str, Any]]:
        """Return the rows as flat dictionaries, with the CSV's columns."""
        return [row.record() | row.record(self.units) for row in self.rows]

    def to_pandas(self) -> "pandas.DataFrame":
        """Convert the table to a DataFrame with the CSV's columns.

        Returns:
            A row for each ensemble, with NaN for what is missing. `attrs` has the meaning and the
            unit of each measured column.

        Raises:
            ImportError: pandas, the extra `mpifvd[pandas]`, is not installed.
        """
        frame: pandas.DataFrame = data_frame(self.records(), self._meanings())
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
        settings = [row.settings for row in self]
        found: xarray.Dataset = dataset(self.records(), settings, self._meanings())
        return found

    def _meanings(self) -> dict[str, str]:
        return {name: str(one) for row in self.rows[:1] for name, one in row.columns().items()}

    def _blocks(self, extra: Mapping[str, Sequence[Any]]) -> list[dict[str, Sequence[Any]]]:
        """Return the columns of each table that is printed."""
        quoted = {getattr(row, "quoted", True) for row in self} | {True}
        names = [name for name, one in self[0].columns().items() if one.printed in quoted]
        status = [row.record(self.units)["status"] for row in self]
        return [{**self._printed(names), **extra, "status": status}]

    def _printed(self, names: Sequence[str]) -> dict[str, Sequence[Any]]:
        """Return the settings that tell the rows apart and these columns, as they are printed."""
        settings = setting_columns([row.settings for row in self])
        records = [
            replace(row, settings={k: v[index] for k, v in settings.items()}).record(self.units)
            for index, row in enumerate(self)
        ]
        columns = rounded_columns(records)
        shown = (self[0]._convert(name, None, self.units)[0] for name in (*settings, *names))
        return {name: columns[name] for name in shown}

    def _notes(self) -> list[str]:
        """Return the sentences that stand under the table."""
        return [f"The units are those of {self.units}."] if self.units else []
