"""The report of a study in a laboratory's units."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from support import SMALL

import mpifvd
from mpifvd.report.contents import sections

UNITS = mpifvd.Units(micrometres=0.5, milliseconds=4.0, nanokelvin=8.0, dimensions=1)
SIZES = {"µm": 0.5, "ms": 4, "nK": 8, "1/nK": 1 / 8, "1/s": 250, "1/s/µm": 500}
SIZES |= {"1/µm": 2, "1/µm²": 4, "1/√µm": 2**0.5, "µm²": 0.25, "1/s/µm²": 1000}
OUTPUTS = {"output.snapshots": 2, "output.bubbles": True}
RATES = SMALL | {"initial.nbar": 4, "ensemble.trajectories": 64, "analysis.threshold": -0.4}
BATH = RATES | {"bath.damping": 0.03, "initial.temperature": [0.3, 0.4]}
STUDIES = {
    "ring": [RATES | OUTPUTS | {"initial.nbar": [4, 5], "initial.temperature": [0, 0.1]}],
    "quiet": [
        SMALL
        | {f"output.{name}": True for name in ("spectra", "charges", "mean_phase")}
        | {"initial.nbar": [500, 1000], "evolution.duration": 200}
    ],
    "trap": [RATES | OUTPUTS | {"trap.shape": "box", "trap.size": [40, 45]}],
    "disc": [
        SMALL
        | OUTPUTS
        | {"lattice.length": [30, 30], "lattice.sites": [32, 32], "initial.nbar": 0.5}
        | {"trap.shape": "box", "trap.size": 20, "ensemble.trajectories": 2}
    ],
    "bath": [BATH, BATH | {"lattice.length": 50}],
    "ramp": [RATES | {"protocol.time": [0, 10], "protocol.detuning": [0, 0.001]}],
    "rare": [RATES | {"rare.repeats": 2, "ensemble.trajectories": 100, "evolution.duration": 20}],
}


def pixels(figure):
    """What is drawn inside the panels, without the lettering, which the units change."""
    figure.set(layout_engine="none", dpi=40, size_inches=(9, 4))
    for axes in figure.axes:
        axes.set_axis_off()
    for item in [*figure.legends, *figure.findobj(Text), *(a.get_legend() for a in figure.axes)]:
        if item:
            item.set_visible(False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba(), float)


def size_in(label):
    return SIZES.get(label.rpartition("[")[2].removesuffix("]"), 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
@pytest.mark.parametrize("study", STUDIES)
def test_units_change_every_number_and_label_of_a_figure_and_nothing_in_its_picture(study):
    paths = [mpifvd.run(s, output=f"{i}.h5", mpi=False) for i, s in enumerate(STUDIES[study])]
    ensembles = mpifvd.measure(paths)
    rates, first, *_, theory = sections(list(dict.fromkeys(e.result for e in ensembles)))
    for section in [rates, first, theory][: 3 if study == "quiet" else 2]:
        converted = replace(section, units=UNITS).figures(set())
        for code, lab in zip(section.figures(set()), converted, strict=True):
            words = [text.get_text() for text in lab.figure.findobj(Text)] + list(lab.table)
            assert not [word for word in words if re.search(r"ξ|\\xi|gn\b", word)]
            for old, new in zip(code.figure.axes, lab.figure.axes, strict=True):
                for axis, other in (old.xaxis, new.xaxis), (old.yaxis, new.yaxis):
                    if label := other.get_label_text():
                        limits = size_in(label) * axis.get_view_interval()
                        assert other.get_view_interval() == pytest.approx(limits), lab.name
            for (heading, new), old in zip(lab.table.items(), code.table.values(), strict=True):
                if isinstance(old[0], float):
                    assert new[0] == pytest.approx(size_in(heading) * old[0], nan_ok=True)
            moved = np.abs(pixels(lab.figure) - pixels(code.figure)).max(axis=-1) > 30
            assert moved.sum() < 10, lab.name
