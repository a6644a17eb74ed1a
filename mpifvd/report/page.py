"""One self-contained page from any result files."""

import base64
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from mpifvd.errors import InputError
from mpifvd.kinds import kind_of
from mpifvd.parameters.paths import PathName, user_path
from mpifvd.report import contents
from mpifvd.report.cells import cell
from mpifvd.report.figures.rates import state_comparison
from mpifvd.report.saving import save_figure
from mpifvd.results.analyse import open_results
from mpifvd.store.files import replacing
from mpifvd.version import __version__

_SIGNATURE = b'<meta name="generator" content="mpifvd'
_PIXELS_PER_INCH = 110


def make_report(
    paths: PathName | Iterable[PathName], output: PathName, *, measured: PathName | None = None
) -> Path:
    """Write a page with the rates and every figure that the results allow.

    Args:
        paths: One result file or several, which are only read and may be unfinished.
        output: The folder that gets index.html, and figures/ with each figure as PNG and PDF.
        measured: A CSV of an experiment's hold times, shots and decays, as for `compare_shots`.

    Returns:
        The path of the page.

    Raises:
        InputError: A file cannot be read, or the folder cannot be used. Nothing is written.
    """
    page = user_path(output) / "index.html"
    with open_results(paths) as results:
        sections = contents.sections(results, measured)
        _make_folder(page)
        text = _render(sections, page.parent / "figures")
    with replacing(page, locked=False) as draft:
        # A file's name need not be valid Unicode.
        draft.write_bytes(text.encode(errors="backslashreplace"))
    return page


def _make_folder(page: Path) -> None:
    try:
        if page.exists() and _SIGNATURE not in page.read_bytes():
            raise InputError(f"{page} is not a report, and is left alone. Choose another --output.")
        (page.parent / "figures").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"--output {page.parent} cannot be used: {error.strerror}. Name a folder in which "
            "you can write."
        ) from None


def _saved(section: contents.Section, folder: Path, taken: set[str]) -> list[dict[str, Any]]:
    """Save a section's figures, and keep only what the page needs of each."""
    return [
        {
            "name": drawn.name,
            "number": len(taken),
            "title": drawn.title,
            "caption": drawn.caption,
            "table": drawn.table,
            "width": round(drawn.figure.get_figwidth() * _PIXELS_PER_INCH),
            "files": [path.name for path in saved],
            "png": base64.b64encode(saved[1].read_bytes()).decode(),
            "gif": drawn.animation and base64.b64encode(drawn.animation).decode(),
        }
        for drawn in section.figures(taken)
        for saved in [save_figure(drawn, folder)]
    ]


def _manual_link(name: str, folder: Path) -> str | None:
    """Return the way from a folder to a page of the manual, if the package is run from a clone."""
    clone = Path(__file__).resolve().parents[2]
    for page in (clone / f"build/site/{name}.html", clone / f"docs/{name}.md"):
        if page.is_file():
            return quote(os.fsencode(os.path.relpath(page, folder.resolve())))
    return None


def _render(sections: Sequence[contents.Section], folder: Path) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mpifvd.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell
    environment.globals["zip"] = zip
    environment.globals["manual"] = lambda name: _manual_link(name, folder.parent)
    rates, *files, theory = sections
    taken: set[str] = set()
    return environment.get_template("page.html").render(
        version=__version__,
        rates=_saved(rates, folder, taken),
        comparison=rates.table(state_comparison),
        files=[
            {
                "name": str(file.file),
                "units": file.units,
                "unfinished": not result.finished and " ".join(contents.progress(result)),
                "fair": not kind_of(result.parameters).unfair,
                "rates": file.table(contents.rate_table),
                "figures": _saved(file, folder, taken),
                "parameters": result.attributes["parameters"],
                "provenance": contents.provenance(result),
            }
            for file in files
            for result in [file.ensembles[0].result]
        ],
        theory=_saved(theory, folder, taken),
    )
