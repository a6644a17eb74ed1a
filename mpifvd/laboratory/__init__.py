"""The paper's experiment in SI, and its Feshbach resonance."""
