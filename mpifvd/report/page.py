"""One self-contained page from any result files."""

import base64
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2

from mpifvd.errors import InputError
from mpifvd.parameters.paths import PathName, user_path
from mpifvd.report import contents
from mpifvd.report.cells import cell
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures import bath, protocols, rare, rates
from mpifvd.report.saving import save_figure
from mpifvd.results.analyse import open_results
from mpifvd.results.measure import measure_results
from mpifvd.results.measurements import Measurements
from mpifvd.store.files import replacing
from mpifvd.version import __version__

_SIGNATURE = b'<meta name="generator" content="mpifvd'
_PIXELS_PER_INCH = 110


def make_report(paths: PathName | Iterable[PathName], output: PathName) -> Path:
    """Write a page with the rates and every figure that the results allow.

    Args:
        paths: One result file or several, which are only read and may be unfinished.
        output: The folder that gets index.html, and figures/ with each figure as PNG and PDF.

    Returns:
        The path of the page.

    Raises:
        InputError: A result cannot be read, or the folder cannot be used. Nothing is written.
    """
    page = user_path(output) / "index.html"
    with open_results(paths) as results:
        files = [measure_results([result]) for result in results]
        _make_folder(page)
        text = _render(files, _FigureFolder(page.parent / "figures"))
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


class _FigureFolder:
    """Saves each figure under a name of its own, and keeps only what the page needs of it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._taken: set[str] = set()

    def save(self, figures: Iterable[ReportFigure], prefix: str = "") -> list[dict[str, Any]]:
        return [self._save(drawn, prefix) for drawn in figures]

    def _save(self, drawn: ReportFigure, prefix: str) -> dict[str, Any]:
        stem = "-".join(re.findall("[a-z0-9]+", f"{prefix[-60:]} {drawn.name}".lower()))
        name, repeat = stem, 1
        while name in self._taken:
            repeat += 1
            name = f"{stem}-{repeat}"
        self._taken.add(name)
        saved = save_figure(replace(drawn, name=name), self._folder)
        return {
            "name": name,
            "number": len(self._taken),
            "title": drawn.title,
            "caption": drawn.caption,
            "table": drawn.table,
            "width": round(drawn.figure.get_figwidth() * _PIXELS_PER_INCH),
            "files": [path.name for path in saved],
            "png": base64.b64encode(saved[1].read_bytes()).decode(),
            "gif": drawn.animation and base64.b64encode(drawn.animation).decode(),
        }


def _render(files: Sequence[Sequence[Measurements]], folder: _FigureFolder) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mpifvd.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell
    environment.globals["zip"] = zip
    everyone = [ensemble for ensembles in files for ensemble in ensembles]
    series = rates.gather([e for e in everyone if e.rate.repeats is None])
    prompt = rates.gather([e for e in everyone if e.rate.repeats is not None])
    names = _short_names([ensembles[0].result.path for ensembles in files])
    return environment.get_template("page.html").render(
        version=__version__,
        rates=folder.save(
            chain(
                rates.figures(series),
                rare.against_density(prompt, series),
                bath.figures(everyone),
                protocols.figures(everyone),
            )
        ),
        comparison=rates.state_comparison(series),
        files=[
            {
                "name": str(name),
                "finished": ensembles[0].result.finished,
                "rates": contents.rate_table(ensembles),
                "figures": folder.save(
                    contents.figures_of(ensembles), str(name.parent / name.stem)
                ),
                "parameters": ensembles[0].result.attributes["parameters"],
                "provenance": contents.provenance(ensembles),
            }
            for name, ensembles in zip(names, files, strict=True)
        ],
        theory=folder.save(contents.theory_figures(everyone)),
    )


def _short_names(paths: Sequence[Path]) -> list[Path]:
    """The paths without the folders that all of them share."""
    whole = [Path(os.path.abspath(path)) for path in paths]
    shared = os.path.commonpath([path.parent for path in whole])
    return [path.relative_to(shared) for path in whole]
