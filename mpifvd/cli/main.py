"""The command line: choosing a command, and turning errors into exit statuses."""

import argparse
import difflib
import io
import logging
import os
import sys
import time
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from mpifvd import __version__
from mpifvd.errors import EXIT_BAD_INPUT, EXIT_DONE, EXIT_FAILED, InputError, StorageError
from mpifvd.ranks.world import launcher

COMMANDS = {
    "run": "run or resume a study (`mpifvd params.toml` for short)",
    "init": "print a commented parameter file",
    "status": "show progress and the rates so far",
    "analyse": "print the rate table of a result file",
    "report": "make figures and a page from result files",
    "converge": "test a parameter file's resolution, and give a verdict",
    "lab": "show the experiment in laboratory units",
    "bounce": "find the instanton and its action",
}
"""Each is a module of this package with `add_arguments(parser)` and `execute(arguments)`."""

_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    first = launcher()[1] == 0
    log = logging.getLogger("mpifvd")
    handler = _StandardError()
    log.addHandler(handler)
    log.setLevel(logging.INFO if first else logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: log.warning("warning: %s", message)
            return _dispatch(list(sys.argv[1:] if argv is None else argv), first)
    except (InputError, StorageError) as error:
        log.error("error: %s", error)
        if not first:
            _let_rank_0_speak()
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_FAILED
    except KeyboardInterrupt:
        log.error("interrupted")
        return EXIT_FAILED
    finally:
        log.removeHandler(handler)


def _dispatch(words: list[str], first: bool) -> int:
    if not words or words[0] in ("-h", "--help", "--version"):
        listing = "\n".join(f"  {name:<9} {summary}" for name, summary in COMMANDS.items())
        usage = f"usage: mpifvd COMMAND ...\n\n{listing}\n\n`mpifvd COMMAND --help` says more."
        if first:
            text = f"mpifvd {__version__}" if words == ["--version"] else usage
            print(text, file=sys.stdout if words else sys.stderr)
        return EXIT_DONE if words else EXIT_BAD_INPUT
    name = "analyse" if words[0] == "analyze" else words[0]
    if name in COMMANDS:
        words = words[1:]
    elif not os.path.exists(name) and (close := difflib.get_close_matches(name, COMMANDS, 1, 0.75)):
        raise InputError(f'"{name}" is neither a command nor a file. Did you mean "{close[0]}"?')
    else:
        name = "run"
    command = import_module(f"mpifvd.cli.{name}")
    parser = _Parser(prog=f"mpifvd {name}", description=command.__doc__, allow_abbrev=False)
    command.add_arguments(parser)
    arguments = parser.parse_args(words)
    if not first and not getattr(command, "USES_RANKS", False):
        return EXIT_DONE
    return int(command.execute(arguments))


def _let_rank_0_speak() -> None:
    """Launchers kill every process when one fails, so the silent ones must not fail first."""

    time.sleep(1.0)


class _StandardError(logging.Handler):
    """Looks standard error up each time, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"mpifvd: {record.getMessage()}", file=sys.stderr, flush=True)
