"""The theory of the decay, from the settings alone: critical bubbles, instantons and rates."""
