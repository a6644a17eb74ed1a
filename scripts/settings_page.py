"""Write docs/settings.md from the schema. The page is committed, so that it reads in a clone."""

from pathlib import Path

from mpifvd.parameters.reference import settings_table
from mpifvd.parameters.schema import KEYS

PAGE = Path(__file__).resolve().parents[1] / "docs/settings.md"
INTRODUCTION = """\
# Settings

<!-- scripts/settings_page.py writes this page from mpifvd/parameters/schema.py. -->

Every setting has a default: an empty file is one ensemble of the paper's system. Symbols, and the
units in brackets, are [the method's](method.md#symbols). A key marked † may be [a list](scans.md).
"""


def page() -> str:
    return INTRODUCTION + "".join(f"\n## [{name}]\n\n{settings_table(name)}" for name in KEYS)


if __name__ == "__main__":
    PAGE.write_text(page())
