"""Let a bubble form in a plane of potassium, and draw it as a camera would record it."""

import matplotlib.pyplot as plt
import numpy as np

import mpifvd

SIDE, PIXEL = 48, 1.0  # in µm
simulation = mpifvd.Simulation(
    {
        "laboratory": {"atom": "K-41", "healing_length": "0.5 um", "density": "60 / um^2"},
        "physics": {"epsilon": 0.04, "lambda": 1.2},
        "lattice": {"length": [f"{SIDE} um"] * 2, "sites": [96, 96]},
        "initial": {"cutoff": "3 / um"},
    }
)

# A seed, larger than the critical bubble, saves waiting for one. It twists the relative phase.
x, y = np.meshgrid(*simulation.positions, indexing="ij")
twist = np.pi / 2 * (1 - np.tanh((np.hypot(x - 8, y + 5) - 10) / 3))
simulation.load(simulation.draw(0) * np.exp([0.5j * twist, -0.5j * twist]))
simulation.advance(15.0)

# The pulse sends the false vacuum to species 1, and the bubble to species 2.
psi = simulation.field
camera = {"resolution": "1 um", "pixel": f"{PIXEL} um", "counts_per_atom": 0.5}
atoms = mpifvd.image(psi, simulation, pulse=np.pi / 2, **camera)
print(f"Share of the atoms in the bubble: {atoms[1].sum() / atoms.sum():.3f}")
print(f"The same from the relative phase: {(1 + simulation.mean_cos_phase) / 2:.3f}")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.3), sharey=True, layout="constrained")
pictures = {
    "cosine of the relative phase": np.cos(np.angle(psi[0] * psi[1].conj())),
    "species 1, atoms per pixel": atoms[0],
    "species 2, atoms per pixel": atoms[1],
}
for axis, (title, picture) in zip(axes, pictures.items(), strict=True):
    figure.colorbar(axis.imshow(picture.T, origin="lower", extent=(0, SIDE, 0, SIDE)))
    axis.set(title=title, xlabel="x (µm)")
axes[0].set(ylabel="y (µm)")
figure.savefig("photograph.png", dpi=150)
