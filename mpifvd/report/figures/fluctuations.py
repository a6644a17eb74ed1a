"""The dispersion relation and the phase spectrum, with their limits and the sampled points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpifvd.analysis.measured import Measured
from mpifvd.physics.bogoliubov import TO_SPECIES, ring_background, ring_modes
from mpifvd.physics.hamiltonian import false_vacuum_mass, relative_coupling
from mpifvd.physics.initial import expected_spectra
from mpifvd.physics.klein_gordon import light_speed, mixes_with_total_sound, overlap
from mpifvd.physics.observables import SPECTRA
from mpifvd.report.ensembles import MOST_FIGURES, constants, describe, names, spread_out
from mpifvd.report.figure import ReportFigure
from mpifvd.report.figures.spectra import POWER, WAVENUMBER, has_spectra
from mpifvd.report.style import COLOURS, add_legend, new_figure
from mpifvd.results.measurements import Measurements, plane_wave_state


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    rings = [ensemble for ensemble in found if plane_wave_state(ensemble)]
    sampled = [
        ensemble for ensemble in rings if has_spectra(ensemble) and len(ensemble.spectrum().k)
    ]
    # The linear theory is at its best where the noise is weakest.
    shown = max(sampled or rings, key=lambda ensemble: ensemble.rate.nbar, default=None)
    if not (shown and (ring := plane_wave_state(shown))):
        return
    lowest = 2 * math.pi / max(shown.lattice.lengths)
    k = np.geomspace(min(lowest, 0.01), max(10, ring.cutoff), 300)
    system = ring.system
    modes, (first, second) = ring_modes(k, system), ring_background(system)[0]
    branch = np.argmax(np.abs(TO_SPECIES @ [second, -first] @ modes.basis), axis=1)
    relative, speed = modes.frequency[np.arange(len(k)), branch], light_speed(system)
    klein_gordon = np.hypot(speed * k, false_vacuum_mass(system))
    coupling, white = relative_coupling(system), 0.25 / overlap(system) ** 2
    vacuum = expected_spectra(k, replace(ring, state="vacuum", temperature=0.0))[0]

    figure, (left, right) = new_figure(2, sharex=True)
    for name, frequency, power, colour, dashes in (
        ("vacuum", relative, vacuum, COLOURS[0], "-"),
        ("Klein-Gordon limit", klein_gordon, 0.5 * coupling / klein_gordon, COLOURS[1], "--"),
        ("white-noise limit", k**2 / 2, np.full_like(k, white), COLOURS[3], "-."),
    )[:: 2 if system.in_phase else 1]:
        left.plot(k, frequency, dashes, color=colour, lw=1.2)
        right.plot(k, power, dashes, color=colour, lw=1.2, label=name)
    caption = (
        f"The relative modes at {describe(shown.settings, constants(shown))}. Short waves "
        "are free atoms, with ω = k²/2 and white noise."
    )
    if not system.in_phase:
        caption += (
            " Long ones have the frequency √(c²k² + m²) and the power c²/2ωn₁n₂ of a Klein-Gordon "
            "field. The dotted line at k = 2c is the crossover."
        ) + mixes_with_total_sound(system) * (
            " The detuning mixes these modes with the total ones, which that limit omits."
        )
    if sampled:
        spectrum = shown.spectrum()
        look = {"fmt": "o", "color": "black", "ms": 2.5, "lw": 0.8, "label": "sampled"}
        right.errorbar(spectrum.k, spectrum.initial.mean, spectrum.initial.error, **look)
        caption += (
            " Points are the initial fields of the ensemble with "
            f"{describe(shown.settings, ['state', 'temperature', 'nbar'])}. The table gives the "
            "sampled power over the linear theory's, as a mean over the bins below the cutoff; "
            "phase and density are not linear in the noise, so they depart from 1 as 1/n̄."
        )
    for axes in (left, right):
        axes.axvline(2 * speed, color="0.5", ls=":", lw=1)
        axes.set(xlabel=WAVENUMBER, xscale="log", yscale="log")
    left.set(ylabel=r"angular frequency $\omega_k$ [c/ξ]", ylim=(relative.min() / 3, None))
    right.set(ylabel=POWER)
    add_legend(figure, right)
    sampled = spread_out(sampled, MOST_FIGURES)
    rows = [
        {"ensemble": n} | _against_theory(m) for n, m in zip(names(sampled), sampled, strict=True)
    ]
    yield ReportFigure("fluctuations", "Fluctuations of the background", caption, figure, rows)


def _against_theory(ensemble: Measurements) -> dict[str, Measured]:
    return {kind.replace("_", " "): ensemble.spectrum(kind).initial_over_theory for kind in SPECTRA}
