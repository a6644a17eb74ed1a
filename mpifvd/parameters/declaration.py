"""What the schema can say about a setting, beside its type."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, ClassVar, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field

from mpifvd.parameters.values import TrapShape
from mpifvd.units import Unit

Resuming = Literal["fixed", "may grow", "may move", "free"]


class Mark(Enum):
    """The types `Scan` and `Switch` carry these, so a declaration need not repeat it."""

    SCAN = "scan"
    SWITCH = "switch"


@dataclass(frozen=True, eq=False)
class Setting:
    """This declares one setting. The last group of fields is filled in by `declared_in`."""

    default: Any
    """It is None if the setting is optional, or if its default depends on other settings."""
    meaning: str
    """These whole sentences describe it in the manual and in `mpifvd init`."""
    see: str = ""
    """This page of the manual says more."""
    unit: Unit = ""
    symbol: str = ""
    label: str = ""
    """A figure's axis has this name, or else the symbol, or else the column's name."""
    by_default: str = ""
    """These words describe a default that `defaults.py` or the run works out."""
    default_if_used: Any = None
    """A setting that only some studies use is None in the others, and has this default in those."""
    example: Any = None
    """`mpifvd init` shows this value in place of the default."""
    advised: bool = False
    """`mpifvd init` sets the example, even where it would leave the setting to its default."""
    key: str = ""
    """A file spells the setting so. By default it is the attribute's name."""
    column: str = ""
    """The rate table spells it so. By default it is the key, after the section's prefix."""
    always_in_draws: bool = False
    """A scanned setting is a column, and enters an ensemble's identity and so its draws, only
    where it differs from its default. With this it does so at its default too. Never put it on a
    new setting: that would change every user's random numbers.
    """
    only_for_sampling: bool = False
    """It has no effect when `initial.file` gives the fields."""
    only_with: str = ""
    """It has no effect while the setting of this name is off, so resuming may then change it."""
    shapes: tuple[TrapShape, ...] = ()
    """It applies only to traps of these shapes, if any are named."""
    on_resuming: Resuming | None = None
    """A scan or a switch may grow, and any other setting follows its section. An input file may
    move, since its content is compared and not its name.
    """
    splits_pools: bool = True
    """Files that differ in it are not pooled. One that may grow or move never splits a pool."""

    section: str = ""
    attribute: str = ""
    scanned: bool = False
    case_part: str = ""

    @property
    def name(self) -> str:
        return f"{self.section}.{self.key}"

    @property
    def typed_default(self) -> Any:
        """This is the default as it would be typed, or None if it depends on other settings."""
        return as_typed(self.default_if_used if self.default is None else self.default)

    def value_in(self, parameters: "Section") -> Any:
        return getattr(getattr(parameters, self.section), self.attribute)


def setting(default: Any, meaning: str, **facts: Any) -> Any:
    """Declare a field of a `Section`. The keywords are fields of `Setting`."""
    declaration = Setting(default, meaning, **facts)
    field = Field(default, alias=declaration.key or None, description=meaning)
    field.metadata.append(declaration)
    return field


class Section(BaseModel):
    """A section is one table of a parameter file. Its class variables hold for all its settings."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    on_resuming: ClassVar[Resuming] = "fixed"
    splits_pools: ClassVar[bool] = True
    column_prefix: ClassVar[str] = ""
    case_part: ClassVar[str] = ""
    """This attribute of a `Case` holds the section's values. By default the case itself does."""
    is_optional: ClassVar[bool] = False
    """`mpifvd init` comments an optional section out."""

    def with_defaults(self, **values: Any) -> Self:
        """Return a copy with these values, which do not count as given."""
        return self.model_construct(self.model_fields_set - set(values), **(dict(self) | values))


class KindSection(Section):
    """Giving such a section makes a study of the kind that has its name, in `mpifvd.kinds`.

    Its settings are None in any other study, and have their `default_if_used` in this.
    """

    is_optional = True
    jobs: ClassVar[str]
    """This key of the section counts each ensemble's jobs, and is what they are called."""
    fixes: ClassVar[tuple[str, ...]] = ()
    """Every job depends on these settings of other sections, so resuming may not change them."""

    def check(self, parameters: Any) -> None:
        """Raise `SettingError` if the other sections of the `Parameters` do not suit this one."""


def declared_in(name: str, section: type[Section]) -> Iterator[Setting]:
    """Yield the settings of the section `name`, completed from their types and the section."""
    for attribute, field in section.model_fields.items():
        (declared,) = (item for item in field.metadata if isinstance(item, Setting))
        marks = set(_marks([field.annotation, *field.metadata]))
        key = declared.key or attribute
        grows = marks & {Mark.SCAN, Mark.SWITCH}
        on_resuming = declared.on_resuming or ("may grow" if grows else section.on_resuming)
        splits_pools = declared.splits_pools and section.splits_pools
        yield replace(
            declared,
            section=name,
            attribute=attribute,
            key=key,
            column=declared.column or section.column_prefix + key,
            scanned=Mark.SCAN in marks,
            case_part=section.case_part,
            on_resuming=on_resuming,
            splits_pools=splits_pools and on_resuming in ("fixed", "free"),
        )


def _marks(parts: Iterable[Any]) -> Iterator[Mark]:
    for part in parts:
        yield from [part] if isinstance(part, Mark) else _marks(get_args(part))


def as_typed(value: Any) -> Any:
    """Return a setting's value as a file has it: a tuple becomes its only entry, or a list."""
    if isinstance(value, tuple):
        return value[0] if len(value) == 1 else list(value)
    return value
