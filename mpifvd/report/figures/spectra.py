"""The spectrum of the undecayed trajectories over time."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from mpifvd.analysis.spectrum import Spectrum
from mpifvd.errors import InputError
from mpifvd.report.ensembles import MOST_FIGURES, spread_out, titled
from mpifvd.report.figure import ReportFigure
from mpifvd.report.laboratory_units import amount
from mpifvd.report.style import COLOURS, add_legend, new_figure, shades
from mpifvd.results.measurements import Measurements

WAVENUMBER = "wavenumber $k$ [1/ξ]"
POWER = r"phase power $\mathcal{P}_\varphi(k)$ [$\hbar^2/m$]"

_BANDS = {"k < {1}": (0.0, 0.1), "{0} < k < {1}": (0.1, 1.0), "k > {0}": (1.0, np.inf)}
_TIMES = 5


def figures(ensembles: Sequence[Measurements]) -> Iterator[ReportFigure]:
    # In a trap the phase outside the cloud is noise, which swamps every plane wave.
    found = [e for e in ensembles if has_spectra(e) and not e.trapped]
    for ensemble in spread_out(found, MOST_FIGURES):
        spectrum = ensemble.spectrum()
        if (spectrum.power > 0).any():
            yield _figure(ensemble, spectrum)


def has_spectra(ensemble: Measurements) -> bool:
    stored = ensemble.stored
    return "spectra" in stored and stored.usable > 0 and ensemble.rate.trajectories > 0


def _figure(ensemble: Measurements, spectrum: Spectrum) -> ReportFigure:
    k, time, alive, average = spectrum.k, spectrum.time, spectrum.undecayed, spectrum.average
    last = int(np.flatnonzero(alive.sum(axis=0) >= min(4, alive[:, 0].sum())).max())
    frames = np.unique(np.rint([0, *np.geomspace(1, max(last, 1), _TIMES - 1)]).astype(int))
    frames = frames[frames <= last]

    figure, (shape, growth) = new_figure(2)
    if has_theory := spectrum.theory is not None:
        shape.plot(k, spectrum.theory, color="black", lw=1, label="linear theory")
    for frame, colour in zip(frames, shades(len(frames)), strict=True):
        mean, error = average.mean[frame], average.error[frame]
        label = f"t = {amount(time[frame], 'ξ/c')}"
        shape.errorbar(k, mean, error, fmt="o", ms=2.5, lw=0.8, color=colour, label=label)
    shape.set(xlabel=WAVENUMBER, ylabel=POWER, xscale="log")
    if (average.mean[frames] > 0).all():
        shape.set(yscale="log", ylim=(min(0.09, average.mean[frames].min() / 2), None))

    rows = [{"t [ξ/c]": time[frame], "undecayed": int(alive[:, frame].sum())} for frame in frames]
    for (words, ends), colour in zip(_BANDS.items(), COLOURS, strict=False):
        name = words.format(*(amount(end, "1/ξ", ".2g") for end in ends))
        with suppress(InputError):  # A small box or a low cutoff leaves a band empty.
            band = spectrum.band(*ends)
            mean, error = band.mean[: last + 1], band.error[: last + 1]
            growth.plot(time[: last + 1], mean, color=colour, label=name)
            growth.fill_between(
                time[: last + 1], mean - error, mean + error, color=colour, alpha=0.25, lw=0
            )
            for row, frame in zip(rows, frames, strict=True):
                row[f"power at {name}"] = (mean[frame], error[frame])
    growth.axhline(1, color="black", ls=":", lw=1)
    growth.set(xlabel="time $t$ [ξ/c]", ylabel="power over the initial state's")
    if growth.get_legend_handles_labels()[0]:
        growth.margins(y=0.2)
        growth.legend(fontsize="x-small", ncols=3, loc="upper center", columnspacing=1)
    add_legend(figure, shape)
    caption = (
        "The power spectrum of the relative phase below the cutoff, averaged over the "
        "trajectories that are at least one oscillation from decay, with one-sigma errors. The "
        "right panel and the table give the power in three bands over that of the initial state"
        f"{', as the linear theory has it' if has_theory else ''}. A stationary state stays at 1."
    )
    return ReportFigure(
        "spectra", titled("The spectrum over time", [ensemble]), caption, figure, rows
    )
