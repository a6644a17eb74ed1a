"""Whether a protocol takes the whole field out of the false vacuum, with no noise and no bubble.

A uniform field of mean density 1 is the unit vector s = S/2, in the symbols of `hamiltonian`. In
the averaged model it obeys ds/dt = 2h × s, with

    h = (∂/∂S_x, ∂/∂S_y, ∂/∂S_z) of the local energy.

In antiphase the false vacuum and its barrier lie at s_x < 0. In a ferromagnet they lie on one side
of s_z = 0.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from mpifvd.arrays import Reals
from mpifvd.errors import SettingError
from mpifvd.parameters.values import Protocol, System
from mpifvd.physics.bogoliubov import require_false_vacuum, spin_gap
from mpifvd.physics.hamiltonian import hamiltonian_under
from mpifvd.physics.protocol import amplitudes

_NUDGE = 0.01
"""The field starts with a swing of this phase, since an exactly balanced one never falls."""
_SLOW = 30.0
"""A line that lasts over this many times 1/ε is followed adiabatically, and is shortened to it."""
_LAST_OSCILLATIONS = 3


@lru_cache(1024)
def loses_false_vacuum(system: System, protocol: Protocol, imbalance: float) -> bool:
    """Return whether the uniform field leaves the false vacuum, or ends with none to hold it.

    It starts from the background, with s_z = `imbalance`.
    """
    from scipy.integrate import solve_ivp  # It is slow to import, and few studies need it.

    final = protocol.applied_to(system)
    try:
        require_false_vacuum(final)
    except SettingError:
        return True
    if not (frequency := spin_gap(final)) or final.background == "ground":
        return False
    values = np.transpose([protocol.epsilon, protocol.lambda_, protocol.detuning])
    lengths = [*np.diff(protocol.time), _LAST_OSCILLATIONS * 2 * math.pi / frequency]
    s_x = math.sqrt(max(0.0, 1 - imbalance**2)) * (1 if system.in_phase else -1)
    s = np.array([s_x, _NUDGE, imbalance + _NUDGE * frequency / 2])
    s /= np.linalg.norm(s)
    for (first, last), length in zip(pairwise([*values, values[-1]]), lengths, strict=True):
        if followed := min(length, _SLOW / max(first[0], last[0], 1e-9)):
            line = (system, first, (last - first) / followed)
            path = solve_ivp(_rate, (0, followed), s, args=line, events=_out, rtol=1e-5, atol=1e-8)
            if path.status:
                return True
            s = path.y[:, -1]
    return False


def _rate(time: float, s: Reals, system: System, first: Reals, slope: Reals) -> list[float]:
    epsilon, lambda_, detuning = first + slope * time
    now = hamiltonian_under(system, epsilon, amplitudes(epsilon, lambda_), detuning)
    x, y, z = s
    h_1, h_2, h_y, h_x = now.mean_fields(np.array([1 + z, 1 - z, 2 * y, 2 * x]))
    h_z = (h_1 - h_2) / 2
    return [2 * (h_y * z - h_z * y), 2 * (h_z * x - h_x * z), 2 * (h_x * y - h_y * x)]


def _out(_time: float, s: Reals, *line: Any) -> float:
    return float(s[2 if line[0].in_phase else 0])


vars(_out)["terminal"] = True  # This is how `solve_ivp` is told to stop at the event.
