"""Start from bubbles of several sizes, with no noise, and see which of them grow."""

import numpy as np

import mpifvd

simulation = mpifvd.Simulation({"lattice.length": 250, "lattice.sites": 512})
(x,) = simulation.positions
instanton = mpifvd.bounce()

for stretch in (0.1, 0.25, 0.5, 1.0):
    # The relative phase is π in the false vacuum, and 0 in the true one.
    phase = np.interp(np.abs(x) / stretch, instanton.radius, instanton.phase)
    simulation.load([np.exp(0.5j * phase), np.exp(-0.5j * phase)])
    simulation.advance(150.0)
    fate = "grows" if simulation.mean_cos_phase > simulation.trace[0] + 0.2 else "collapses"
    print(f"A bubble {stretch} times as wide as the instanton {fate}.")
