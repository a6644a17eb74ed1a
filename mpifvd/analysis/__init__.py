"""Pure functions from traces to thresholds, survival curves and rates."""
