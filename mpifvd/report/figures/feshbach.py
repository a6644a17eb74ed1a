"""The interspecies scattering length against the magnetic field."""

from collections.abc import Iterator, Sequence

import numpy as np

from mpifvd.laboratory.feshbach import (
    BACKGROUND_LENGTH,
    BOHR,
    DEMONSTRATED_STABILITY,
    GAUSS,
    TOLERATED_SHARE,
    WIDTH,
    ZERO_CROSSING,
    field_budget,
    interspecies_length,
)
from mpifvd.parameters.laboratory import scales_in
from mpifvd.report.figure import ReportFigure
from mpifvd.report.style import COLOURS, new_figure
from mpifvd.results.measurements import Measurements

_MILLIGAUSS = 1e-3 * GAUSS


def figures(found: Sequence[Measurements]) -> Iterator[ReportFigure]:
    """Draw it unless every study has a [laboratory] with some other atom."""
    every = (scales_in(ensemble.result.parameters.laboratory) for ensemble in found)
    if any(not scales or scales.atom.name == "K-41" for scales in every):
        yield feshbach_figure()


def feshbach_figure(field_noise: float = DEMONSTRATED_STABILITY * ZERO_CROSSING) -> ReportFigure:
    """Draw a₁₂ against the magnetic field, with the band of a `field_noise` in tesla."""
    budget = field_budget(field_noise, BACKGROUND_LENGTH)
    figure, (wide, close) = new_figure(2)
    background = BACKGROUND_LENGTH / BOHR
    for side, label in ((-1, None), (1, "$a_{12}$, one-pole model")):
        offset = WIDTH * (side * np.geomspace(0.02, 4, 300) - 1)
        length = interspecies_length(ZERO_CROSSING + offset) / BOHR
        wide.plot(offset / _MILLIGAUSS, length, color=COLOURS[0], label=label)
    wide.axhline(background, color=COLOURS[1], ls="--", label=r"$a_{11} \simeq a_{22}$")
    wide.plot(0, 0, "o", color="black", ms=4, label="working point")
    wide.set(xlim=(-600, 450), ylim=(-200, 300))
    wide.legend(loc="upper right", fontsize="small")

    reach = min(2.5 * max(field_noise, budget.field_noise_allowed), (field_noise + WIDTH) / 2)
    offset, noise = np.linspace(-reach, reach, 200), field_noise / _MILLIGAUSS
    ppm = 1e6 * field_noise / ZERO_CROSSING
    close.axvspan(-noise, noise, color="0.88", label=f"±{ppm:.2g} ppm")
    length = interspecies_length(ZERO_CROSSING + offset) / BOHR
    close.plot(offset / _MILLIGAUSS, length, color=COLOURS[0])
    for sign, label in ((1, f"±{TOLERATED_SHARE:.0%} of $a$"), (-1, None)):
        close.axhline(sign * TOLERATED_SHARE * background, color=COLOURS[1], ls=":", label=label)
    close.margins(x=0)
    close.legend(loc="upper left", fontsize="small")
    for axes in (wide, close):
        axes.set_xlabel(f"$B$ − {ZERO_CROSSING / GAUSS:.3f} G  [mG]")
    wide.set_ylabel("scattering length  [$a_0$]")
    close.set_ylabel("$a_{12}$  [$a_0$]")
    return ReportFigure(
        "feshbach",
        "The Feshbach resonance",
        "The interspecies scattering length of potassium-41 in a one-pole model of the resonance, "
        "which is not a coupled-channel calculation. Left: the experiment sits where it crosses "
        f"zero. Right: field noise of {ppm:.2g} ppm (grey) keeps it within "
        f"{budget.largest_a12 / BOHR:.2g} Bohr radii. To stay within {TOLERATED_SHARE:.0%} of the "
        "intrastate length (dotted), the field must hold to "
        f"{budget.field_noise_allowed / _MILLIGAUSS:.2g} mG.",
        figure,
    )
