"""Whether linear sampling's false ripple is large enough to change a result.

Where the species' common phase has wandered to y, ψ = 1 + x + iy has a false density y², and turns
a relative phase into a false relative density, which kicks it toward the barrier. How much sooner
the gas then decays is found to follow ⟨y²⟩/m, where m is the false vacuum's mass.
"""

import numpy as np

from mpifvd.analysis.table import FALSE_RIPPLE
from mpifvd.errors import SettingError
from mpifvd.findings import Finding
from mpifvd.physics.bogoliubov import spin_gap
from mpifvd.physics.case import Case
from mpifvd.physics.initial import expected_spectra
from mpifvd.physics.lattice import modes_below
from mpifvd.physics.order import order_of

_HARMFUL_ON_A_LINE, _HARMFUL_OTHERWISE = 0.1, 0.05
"""Past this `ripple`, lives move by about a tenth or more: see docs/findings.md. Beyond a line only
a low barrier lets the vacuum decay, and the mean of the false density is enough to raise that."""


def ripple(case: Case) -> float:
    """Return ⟨y²⟩/m, from the total waves with k ≤ 1. Shorter ones are atoms, and not a phase.

    A trap counts as a uniform gas with its lattice's waves and its cloud's atoms.
    """
    k, count = np.unique(
        modes_below(case.lattice.lengths, min(case.cutoff, 1.0))[1], return_counts=True
    )
    variance = count @ expected_spectra(k, case)[2] / (2 * case.nbar * case.volume)
    return float(variance) / spin_gap(case.system)


def false_ripple(case: Case, quoted: str) -> list[Finding]:
    """Remark on a harmful ripple. A rare decay needs a large fluctuation, which always has one."""
    linear = case.is_sampled and case.sampling_in_use == "linear"
    if not (linear and case.initial_state.has_phase and order_of(case).decays):
        return []
    limit = _HARMFUL_ON_A_LINE if case.lattice.dimensions == 1 else _HARMFUL_OTHERWISE
    try:
        harmful = quoted == "probability" or ripple(case) > limit
    except (SettingError, ZeroDivisionError):
        harmful = True  # Only a trap holds this false vacuum, so nothing says that it is safe.
    words = 'linear sampling\'s false ripple moves this: set initial.sampling = "density-phase"'
    return [Finding(FALSE_RIPPLE, words)] if harmful else []
