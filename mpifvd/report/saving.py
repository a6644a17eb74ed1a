"""A figure's files."""

from pathlib import Path

from matplotlib import rc_context

from mpifvd.report.figure import ReportFigure
from mpifvd.store.files import replacing, storage_errors

_DOTS_PER_INCH = 200


def save_figure(drawn: ReportFigure, folder: Path) -> list[Path]:
    """Write NAME.pdf, NAME.png and, for an animation, NAME.gif, and return them in that order."""
    pdf, png, gif = (folder / f"{drawn.name}.{kind}" for kind in ("pdf", "png", "gif"))
    # Journals refuse Matplotlib's default, Type 3 fonts.
    with storage_errors(folder), rc_context({"pdf.fonttype": 42}):
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(png, locked=False) as draft:
            drawn.figure.savefig(draft, format="png", dpi=_DOTS_PER_INCH)
        # The layout is settled, and working it out again would take as long as drawing.
        drawn.figure.set_layout_engine("none")
        with replacing(pdf, locked=False) as draft:
            drawn.figure.savefig(draft, format="pdf", dpi=300, metadata={"CreationDate": None})
        if drawn.animation is None:
            return [pdf, png]
        with replacing(gif, locked=False) as draft:
            draft.write_bytes(drawn.animation)
    return [pdf, png, gif]
