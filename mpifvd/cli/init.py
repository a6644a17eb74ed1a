"""Print a commented parameter file that runs in about a minute."""

import argparse

from mpifvd.errors import EXIT_DONE
from mpifvd.parameters.example import example_parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Save it with: mpifvd init > params.toml"


def execute(_: argparse.Namespace) -> int:
    print(example_parameters(), end="")
    return EXIT_DONE
