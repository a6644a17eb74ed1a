"""The effective mass of the false vacuum against the bare one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from mpifvd.analysis.mass import EffectiveMass
from mpifvd.errors import InputError
from mpifvd.physics.hamiltonian import false_vacuum_mass
from mpifvd.report.ensembles import MOST_FIGURES, names, scans_of, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import amount
from mpifvd.report.style import COLOURS, add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    found = [
        ensemble
        for ensemble in ensembles
        if "mean_phase" in ensemble.stored
        and (false_vacuum_mass(system := ensemble.stored.final_system) or system.in_phase)
    ]
    for scan in scans_of("nbar", found)[:MOST_FIGURES]:
        measured = {}
        for ensemble in spread_out(scan):
            with suppress(InputError):  # Its lives are too short to show a mass.
                measured[ensemble] = ensemble.effective_mass()
        if measured:
            yield _figure(list(measured), list(measured.values()))


def _figure(scan: Sequence[Measurements], peaks: Sequence[EffectiveMass]) -> ReportFigure:
    bare = peaks[0].bare
    figure, (spectra, masses) = new_figure(2)
    for peak, name, colour in zip(peaks, names(scan), shades(len(scan)), strict=True):
        spectra.plot(peak.frequencies, peak.power, color=colour, lw=1.2, label=name)
    spectra.axvline(bare, color="black", ls=":", lw=1)
    spectra.set(xlabel=r"angular frequency $\omega$ [c/ξ]", ylabel="power over its peak")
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
            "effective mass [c/ξ]": (peak.frequency, peak.error),
            "over the bare mass": (peak.frequency / bare, peak.error / bare),
            "status": "near rounding: use double precision" if peak.near_rounding else "ok",
        }
        for name, peak in zip(names(scan), peaks, strict=True)
    ]
    caption = (
        "The uniform part of the relative phase oscillates at the field's mass. Left: its "
        "periodogram, from each trajectory until one oscillation before it decays, if that leaves "
        "two periods. Right: the centre of the peak, with bootstrap errors. Dotted lines mark "
        f"the bare mass, {amount(bare, 'c/ξ')}, of the linear theory in a uniform cloud. The "
        "result is an average over the run, and over the trajectories that live long enough."
    )
    return ReportFigure("mass", titled("Effective mass", scan), caption, figure, rows)
