"""Standard output and error, whose failure never interrupts the work."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from mpifvd.cli.launch import mpirun_has_no_reader


class GuardedStream:
    """A text stream that drops what cannot be written, and keeps the error in `failure`."""

    def __init__(self, stream: TextIO, descriptor: int) -> None:
        self._stream, self._descriptor = stream, descriptor
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        # A task's script may have sent this stream to a file, and not through mpirun.
        if self._stream.seekable() or not mpirun_has_no_reader(self._descriptor):
            try:
                self._stream.write(text)
            except OSError as error:
                self.failure = error
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self.failure = error

    def close(self) -> None:
        """Discard what could not be written, or Python would try again at exit, and fail."""
        self.flush()
        if self.failure:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[GuardedStream]:
    """Guard both streams within the block, and yield standard output."""
    # A result file would otherwise take a closed descriptor's number, and libraries' messages.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    with ExitStack() as stack:
        nowhere = stack.enter_context(open(spare, "w"))

        def guard(stream: TextIO, descriptor: int) -> GuardedStream:
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")  # File names need not be Unicode.
            guarded = GuardedStream(stream, descriptor)
            stack.callback(guarded.close)
            return guarded

        output, log = guard(sys.stdout or nowhere, 1), guard(sys.stderr or nowhere, 2)
        with redirect_stdout(output), redirect_stderr(log):
            yield output
