"""A status is a list of findings. Programs look at a finding's code, and people at its text."""

from collections.abc import Iterable
from typing import NamedTuple

from mpifvd.units import Unit, Units

OK = "ok"


class Amount(NamedTuple):
    """A number in a finding's text, which follows the reader's units. `spec` formats it."""

    value: float
    unit: Unit = "ξ/c"
    spec: str = "g"

    def text(self, units: Units | None) -> str:
        if lab := units and units.of(self.unit):
            return f"{float(format(self.value * lab.size, self.spec)):.4g} {lab.symbol}"
        return format(self.value, self.spec)


class Finding:
    """One reason why a number is missing, or should not be trusted.

    Args:
        code: Its name, such as "not-exponential", which stays the same when the words change.
        *parts: Its words, and the numbers among them that have a unit.
    """

    def __init__(self, code: str, *parts: str | Amount) -> None:
        self.code, self._parts = code, parts

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Finding) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.code, self._parts))

    def __repr__(self) -> str:
        return f"Finding({self.code!r}, {self.text()!r})"

    def text(self, units: Units | None = None) -> str:
        """Say what was found and what to do, in code units or in a laboratory's `units`."""
        return "".join(p if isinstance(p, str) else p.text(units) for p in self._parts)


def status_text(findings: Iterable[Finding], units: Units | None = None) -> str:
    """Return the column `status`."""
    return "; ".join(finding.text(units) for finding in findings) or OK
