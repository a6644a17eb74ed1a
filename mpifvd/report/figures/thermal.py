"""The rate against temperature, and how much heat adds to the longest waves."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpifvd.parameters.states import thermal_enhancement
from mpifvd.physics.bogoliubov import ring_modes
from mpifvd.report.ensembles import MOST_FIGURES, scans_of, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import amount
from mpifvd.report.style import COLOURS, new_figure
from mpifvd.results.measure import compare
from mpifvd.results.measurements import Measurements, plane_wave_state

_LABEL = r"temperature $\bar T$ [gn]"


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    isolated = [e for e in ensembles if e.rate.decayed and not e.settings.get("damping")]
    scans = scans_of("temperature", isolated)  # A bath has a figure of its own.
    for scan in [scan for scan in scans if len(scan) > 1][:MOST_FIGURES]:
        yield _figure(scan)


def _figure(scan: Sequence[Measurements]) -> ReportFigure:
    coldest = scan[0]
    quantum_ring = plane_wave_state(coldest) and not coldest.stored.case.initial_state.classical
    figure, panels = new_figure(3 if quantum_ring else 2, sharex=True)
    temperature, gamma, error, median = np.array(
        [
            (e.rate.temperature, e.rate.gamma, e.rate.gamma_error, e.rate.median_decay_time)
            for e in scan
        ],
        float,
    ).T
    panels[0].errorbar(temperature, gamma, error, fmt="o", color=COLOURS[0], ms=4, capsize=2)
    if np.isnan(gamma).all():
        panels[0].text(0.5, 0.5, "no rate", ha="center", transform=panels[0].transAxes)
    if math.isfinite(gamma[0]):
        panels[0].axhspan(gamma[0] - error[0], gamma[0] + error[0], color="0.88", zorder=0)
    panels[0].set(xlabel=_LABEL, ylabel=r"$\Gamma$ [c/ξ]", ylim=(0, None))
    medians = [ensemble.median_decay_time for ensemble in scan]
    reach = np.abs(np.array([(m.low, m.high) for m in medians]).T - median)
    panels[1].errorbar(temperature, median, reach, fmt="o", color=COLOURS[0], ms=4, capsize=2)
    panels[1].set(xlabel=_LABEL, ylabel="median decay time [ξ/c]", ylim=(0, None))
    caption = (
        "The fitted rate, with the coldest one's one-sigma error as a grey band; then the time by "
        "which half have decayed, which heat can shorten without changing the later rate."
    )
    if quantum_ring:
        _draw_enhancement(panels[2], coldest, temperature[-1])
        caption += (
            " Last, the factor coth(ω/2T̄) by which heat raises the power of the ring's longest "
            "waves, k = 2π/L. The total modes have no mass, and gain far more."
        )
    if coldest.lattice.dimensions == 1:
        coherence = coldest.stored.case.nbar / coldest.stored.attributes["volume"]
        for axes in panels:
            axes.axvline(coherence, color="black", ls=":", lw=1)
        level = amount(coherence, "gn", ".3g")
        caption += f" The total phase loses coherence at the dotted line, n̄/L = {level}."
    rows = []
    for ensemble in scan:
        rate = ensemble.rate
        ratio = None if ensemble is coldest else compare(ensemble, coldest).gamma
        rows.append(
            {
                "T̄ [gn]": rate.temperature,
                "Γ [c/ξ]": (rate.gamma, rate.gamma_error),
                "Γ over the coldest": ratio and (ratio.value, ratio.error),
                "p of equal rates": ratio and ratio.p_value,
                "p of exponential decay": rate.exponential_p,
                "median decay time [ξ/c]": rate.median_decay_time,
            }
        )
    return ReportFigure("thermal", titled("Temperature", scan), caption, figure, rows)


def _draw_enhancement(axes: Any, ensemble: Measurements, hottest: float) -> None:
    lowest = np.array([2 * math.pi / max(ensemble.lattice.lengths)])
    modes = ring_modes(lowest, ensemble.stored.system)
    frequency = modes.frequency[0][np.argsort(-np.abs(modes.basis[0, 0]))]
    temperature = np.linspace(0, hottest, 200)
    factors = np.array([thermal_enhancement(frequency, t) for t in temperature])
    axes.plot(temperature, factors[:, 0], color=COLOURS[1], label="total modes")
    axes.plot(temperature, factors[:, 1], "--", color=COLOURS[0], label="relative modes")
    axes.set(xlabel=_LABEL, ylabel=r"power over that at $\bar T = 0$")
    axes.legend(frameon=False, fontsize="small", loc="upper left")
