"""The parameter file that `mpifvd init` prints."""

from importlib import resources


def example_parameters() -> str:
    """A commented parameter file that runs in about a minute."""
    return resources.files("mpifvd.parameters").joinpath("example.toml").read_text("utf-8")
