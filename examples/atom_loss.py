"""Lose atoms between steps, with the noise that the loss brings, and watch the false vacuum."""

import math

import numpy as np

import mpifvd

LENGTH, SITES, NBAR, CUTOFF = 125, 256, 40, 3.217
LIFETIME, INTERVAL = 400.0, 1.0  # of an atom, and between losses, in ξ/c

simulation = mpifvd.Simulation(
    {"lattice": {"length": LENGTH, "sites": SITES}, "initial": {"nbar": NBAR, "cutoff": CUTOFF}}
)
occupied = np.abs(2 * np.pi * np.fft.fftfreq(SITES, LENGTH / SITES)) <= CUTOFF
random = np.random.default_rng(0)


def lose(psi, kept):
    """Pass ψ through a beam splitter, whose other port lets in half a quantum for each mode."""
    modes = random.normal(size=(2, SITES, 2)) @ [1, 1j] * occupied
    vacuum = np.fft.ifft(modes, norm="forward") / math.sqrt(4 * NBAR * LENGTH)
    return math.sqrt(kept) * psi + math.sqrt(1 - kept) * vacuum


def atoms():
    """Count the atoms of both species, without those half quanta."""
    return simulation.atom_numbers.sum() - occupied.sum()


simulation.draw(0)
start = atoms()
print("time   atoms  expected    <cos>")
for step in range(1, 201):
    simulation.advance(INTERVAL)
    simulation.field = lose(simulation.field, math.exp(-INTERVAL / LIFETIME))
    if step % 40 == 0:
        time, cos = simulation.time, simulation.mean_cos_phase
        print(f"{time:4.0f} {atoms():7.0f} {start * math.exp(-time / LIFETIME):9.0f} {cos:8.3f}")
