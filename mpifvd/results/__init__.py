"""The public calls that answer from result files, or from settings without a run."""
