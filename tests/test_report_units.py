"""The report of a study in a laboratory's units."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from scipy.constants import atomic_mass, hbar
from support import SMALL

import mpifvd
from mpifvd.report.cells import with_error
from mpifvd.report.contents import sections

UNITS = mpifvd.Units(micrometres=0.5, milliseconds=4.0, nanokelvin=8.0, dimensions=1)
SIZES = {
    "Hz": 250 / (2 * np.pi),
    "µm": 0.5,
    "ms": 4,
    "nK": 8,
    "1/nK": 1 / 8,
    "1/s": 250,
    "1/s/µm": 500,
}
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


def in_laboratory(ensemble):
    return replace(ensemble, analysis=replace(ensemble.analysis, units=UNITS))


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
        converted = replace(section, ensembles=list(map(in_laboratory, section.ensembles)))
        for code, lab in zip(section.figures(set()), converted.figures(set()), strict=True):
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


@pytest.mark.filterwarnings("ignore::mpifvd.StudyWarning")
def test_a_laboratory_file_is_plotted_and_tabulated_in_its_units_unasked():
    laboratory = {"laboratory.atom": "K-39", "laboratory.healing_length": "0.5 um"}
    study = RATES | {"initial.temperature": ["0.5 nK", "1 nK"], "analysis.time_window": [5, 900]}
    outcome = mpifvd.run(study | laboratory, output="lab.h5", mpi=False)
    (cold, _), millisecond = mpifvd.measure(outcome), 38.9637 * atomic_mass * 0.5e-6**2 / hbar * 1e3
    figure = mpifvd.plot(outcome, "survival")
    assert figure.axes[0].get_xlabel() == "time $t$ [ms]"
    assert figure.axes[0].lines[0].get_xdata() == pytest.approx(millisecond * cold.time, rel=1e-5)
    assert [text.get_text() for text in figure.legends[0].texts] == ["T̄ = 0.5 nK", "T̄ = 1 nK"]
    other = mpifvd.run(RATES, output="code.h5", mpi=False)
    assert mpifvd.plot([outcome, other], "lab-traces").axes[0].get_xlabel().endswith("[ms]")
    assert "ξ" in mpifvd.plot([outcome, other], "instanton").axes[1].get_xlabel()

    page = html.unescape(mpifvd.make_report(outcome, "report").read_text())
    rate = 1e3 / millisecond * cold.rate.gamma, 1e3 / millisecond * cold.rate.gamma_error
    assert "Γ [1/s]" in page
    assert f"<td>{with_error(*rate)}</td>" in page
    assert re.search(r"the hazard ends at t = [\d.]+ ms", page)
    assert "Feshbach" not in page  # That figure is of potassium-41.
