"""The command line: choosing a command, and turning errors into exit statuses."""

import argparse
import difflib
import logging
import os
import sys
import time
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from mpifvd.cli.launch import repeats_first_task
from mpifvd.cli.streams import GuardedStream, guarded_streams
from mpifvd.errors import EXIT_BAD_INPUT, EXIT_DONE, EXIT_FAILED, InputError, StorageError
from mpifvd.parameters.paths import printable
from mpifvd.version import __version__

COMMANDS = {
    "run": "run or resume a study (`mpifvd params.toml` for short)",
    "init": "print a commented parameter file",
    "status": "show progress and the rates so far",
    "analyse": "print the rate table of a result file",
    "report": "make figures and a page from result files",
    "converge": "test a parameter file's resolution, and give a verdict",
    "lab": "show the experiment in laboratory units",
    "theory": "estimate the gas's own decay rate, with no simulation",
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
    words = list(sys.argv[1:] if argv is None else argv)
    first = not repeats_first_task(words)
    log = logging.getLogger("mpifvd")
    handler = _StandardError()
    log.addHandler(handler)
    log.setLevel(logging.INFO if first else logging.CRITICAL)
    with guarded_streams() as output, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: log.warning("warning: %s", printable(message))
        try:
            return _dispatch(words, first, output)
        except (InputError, StorageError) as error:
            log.error("error: %s", printable(error))
            if not log.isEnabledFor(logging.ERROR):
                _let_rank_0_speak()
            return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
        except KeyboardInterrupt:
            log.error("interrupted")
            return EXIT_FAILED
        finally:
            log.removeHandler(handler)


def _dispatch(words: list[str], first: bool, output: GuardedStream) -> int:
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
    simulates = name == "run" and not arguments.dry_run
    if not first and (not simulates or arguments.no_mpi):
        return EXIT_DONE
    status = int(command.execute(arguments))
    output.flush()
    # A reader that has left wanted no more, and a run's table is in its files too.
    if output.failure and not isinstance(output.failure, BrokenPipeError) and not simulates:
        raise StorageError(
            f"cannot write standard output: {output.failure.strerror}. Send it elsewhere."
        )
    return status


def _let_rank_0_speak() -> None:
    """Launchers kill every process when one fails, so the silent ones must not fail first."""

    time.sleep(1.0)


class _StandardError(logging.Handler):
    """This handler looks standard error up each time, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"mpifvd: {record.getMessage()}", file=sys.stderr, flush=True)
