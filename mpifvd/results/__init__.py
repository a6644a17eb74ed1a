"""The public calls that answer from result files."""
