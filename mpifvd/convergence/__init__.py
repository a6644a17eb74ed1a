"""Refining a study, and the verdict on its resolution."""
