"""Whatever is typed, each parser reads it or refuses it, and none takes for ever."""

import contextlib
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpifvd
from mpifvd.inputs.potential_table import read_potential_table
from mpifvd.parameters.quantities import to_si
from mpifvd.parameters.schema import SETTINGS
from mpifvd.parameters.values import Lattice
from mpifvd.ranks.stopping import parse_walltime

PIECES = [
    *"019.,;:-+*/^=#$_ \t\r\n\0\\\"'`[]{}()eDxVaπµ−٣",
    *('"""', "'" * 3, "0x", "1e999", "nan", "true", "white", " to ", "..", "2pi", "um", "kHz"),
    *("12:00:00", "1979-05-27", "1,000", "#N/A", "a, ", ".a", '\\"', "1 ", "x in "),
]


def in_a_file(text, key="initial.nbar"):
    Path("p.toml").write_bytes(f"{key} = {text}".encode())
    mpifvd.load_parameters("p.toml")


def in_an_override(text, key="initial.nbar"):
    mpifvd.load_parameters({}, [f"{key}={text}"])


def in_a_mapping(text, key="initial.nbar"):
    mpifvd.load_parameters({key: text})


def in_a_table(text):
    Path("v.csv").write_bytes(f"{text}\n-8,1\n8,1\n".encode())
    read_potential_table(Path("v.csv"), Lattice((16.0,), (32,)))


SETTING_PARSERS = [in_a_file, in_an_override, in_a_mapping]
PARSERS = [
    *SETTING_PARSERS,
    in_a_table,
    parse_walltime,
    lambda text: to_si(text, "healing length"),
    lambda text: to_si(text, "trap frequency"),
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


@given(st.lists(TEXTS, min_size=5, max_size=5), st.sampled_from(sorted(SETTINGS)))
def test_any_text_is_read_or_refused(texts, key):
    for text in texts:
        for parse in PARSERS:
            with contextlib.suppress(mpifvd.InputError):
                parse(text)
        for parse in SETTING_PARSERS:
            with contextlib.suppress(mpifvd.InputError):
                parse(text, key)


@pytest.mark.slow
def test_no_long_repetition_stalls_a_parser():
    """The texts are below, in a process of their own, since a match cannot be interrupted."""
    subprocess.run([sys.executable, __file__], check=True, timeout=120)


if __name__ == "__main__":
    for piece in [*"1 \r[.#a=", '\\"', "a, ", ".a", "1,", "$a"]:
        for start in ("", '"', "[", "2"):
            for parse in PARSERS:
                with contextlib.suppress(mpifvd.InputError):
                    parse(start + piece * (100_000 // len(piece)) + "!")
