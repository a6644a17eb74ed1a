"""Units, scales and the Feshbach resonance: the experiment in SI."""
