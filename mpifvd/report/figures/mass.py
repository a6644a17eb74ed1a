"""The effective mass of the false vacuum against the bare one."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.analysis.mass import Oscillation, find_oscillation
from mpifvd.physics.bogoliubov import ring_modes
from mpifvd.report.cells import by_column, with_error
from mpifvd.report.ensembles import MOST_FIGURES, names, scans_of, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements

_ROUNDING = 1e-3
"""Single precision alone stirs the uniform phase by about a third of this."""


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    found = [e for e in ensembles if "mean_phase" in e.stored and e.has_false_vacuum]
    for scan in scans_of("nbar", found)[:MOST_FIGURES]:
        measured = {e: peak for e in spread_out(scan) if (peak := oscillation_of(e))}
        if measured:
            yield _figure(list(measured), list(measured.values()))


def bare_mass(ensemble: Measurements) -> float:
    """The gap in the linear theory's dispersion relation, which weak noise must reproduce."""
    return float(ring_modes(np.array([1e-5]), ensemble.system).frequency.max())


def oscillation_of(ensemble: Measurements) -> Oscillation | None:
    time, phase = ensemble.stored["mean_phase/time"][...], ensemble.rows("mean_phase/phase")
    return find_oscillation(phase, ensemble.alive(time), time[1], bare_mass(ensemble))


def lost_in_rounding(ensemble: Measurements) -> bool:
    single = ensemble.result.parameters.evolution.precision == "single"
    return single and bool(np.nanstd(ensemble.rows("mean_phase/phase")) < _ROUNDING)


def _figure(scan: Sequence[Measurements], peaks: Sequence[Oscillation]) -> ReportFigure:
    bare = bare_mass(scan[0])
    figure, (spectra, masses) = new_figure(2)
    for peak, name, colour in zip(peaks, names(scan), shades(len(scan)), strict=True):
        spectra.plot(peak.frequencies, peak.power, color=colour, lw=1.2, label=name)
    spectra.axvline(bare, color="black", ls=":", lw=1)
    spectra.set(xlabel=r"frequency $\omega$  ($c/\xi$)", ylabel="power over its peak")
    ratio, error = np.array([(peak.frequency, peak.error) for peak in peaks]).T / bare
    nbar = [ensemble.rate.nbar for ensemble in scan]
    masses.errorbar(nbar, ratio, error, fmt="o", color=COLOURS[0], ms=4, capsize=2)
    masses.axhline(1, color="black", ls=":", lw=1)
    masses.set(xlabel=r"density $\bar n$", ylabel="effective over bare mass", xscale="log")
    add_legend(figure, spectra)
    rows = [
        {
            "ensemble": name,
            "trajectories": peak.trajectories,
            "effective mass": with_error(peak.frequency, peak.error),
            "over the bare mass": with_error(peak.frequency / bare, peak.error / bare),
            "status": "near rounding: use double precision" if lost_in_rounding(ensemble) else "ok",
        }
        for ensemble, name, peak in zip(scan, names(scan), peaks, strict=True)
    ]
    caption = (
        "The uniform part of the relative phase oscillates at the field's mass. Left: its "
        "periodogram, from each trajectory until one oscillation before it decays, if that leaves "
        "two periods. Right: the centre of the peak, with bootstrap errors. Dotted lines mark "
        f"the bare mass, {bare:.4g}, of the linear theory in a uniform cloud. The result is an "
        "average over the run, and over the trajectories that live long enough."
    )
    return ReportFigure("mass", titled("Effective mass", scan), caption, figure, by_column(rows))
