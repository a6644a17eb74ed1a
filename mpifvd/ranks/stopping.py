"""When to stop early: at a signal, or shortly before the wall time is up."""

import _thread
import logging
import math
import re
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

from mpifvd.errors import InputError

_log = logging.getLogger("mpifvd")

_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_OUT_OF_TIME = "the wall time is nearly up"
_GRACE_SECONDS = 2.0
"""A phase gets this long whatever the wall time, so that a small study always gets its file."""
_QUIET_SECONDS = 10.0
"""A phase first appears in the log after this long, and then less and less often."""


class Stopped(BaseException):
    """A phase was given up. Like `KeyboardInterrupt`, this passes the handlers of errors."""


def parse_walltime(text: str) -> float:
    """Seconds, from HH:MM:SS or the schedulers' other forms, D-HH:MM:SS and MM:SS."""
    clock = r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+(?:\.\d+)?)"
    match = re.fullmatch(clock, text.strip())
    parts = zip(match.groups(), (86400, 3600, 60, 1), strict=True) if match else ()
    seconds = sum(float(part or 0) * unit for part, unit in parts)
    if seconds <= 0:
        raise InputError(f"--walltime {text}: give a positive time as HH:MM:SS, such as 12:00:00.")
    return seconds


class Stop:
    """Within a `with` block, TERM and Ctrl-C ask the run to stop."""

    def __init__(self, walltime: float | None = None, already_spent: float = 0.0) -> None:
        self.reason = ""
        self.interrupted = False
        """Whether this process has had a Ctrl-C."""
        self.doing = ""
        """The log says this of the present phase."""
        self._raising = False
        self._deadline = math.inf
        self._previous: dict[signal.Signals, Any] = {}
        if walltime is not None:
            # The margin is for saving the trajectories in flight, and for the launcher's exit.
            margin = min(0.75 + 0.03 * walltime, 120.0)
            self._deadline = time.monotonic() + walltime - already_spent - margin

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @property
    def requested(self) -> bool:
        self.require_time(0.0)
        return bool(self.reason)

    @property
    def out_of_time(self) -> bool:
        """Whether the wall time is the only reason to stop."""
        return self.requested and self.reason == _OUT_OF_TIME

    def request(self, reason: str) -> None:
        if self.reason in ("", _OUT_OF_TIME):
            self.reason = reason

    def require_time(self, seconds: float) -> None:
        """Request a stop unless so many seconds are left."""
        if time.monotonic() + seconds >= self._deadline:
            self.request(_OUT_OF_TIME)

    @contextmanager
    def phase(self, doing: str, grace: float = _GRACE_SECONDS) -> Iterator[None]:
        """Raise `Stopped` wherever the block has got to, once a stop is requested.

        This is for work that can be thrown away, and it needs the main thread. The wall time
        counts only after `grace` seconds. A long phase says in the log what it is `doing`.
        """
        self.doing, start, ended = doing, time.monotonic(), threading.Event()

        def watch() -> None:
            due = _QUIET_SECONDS
            while not ended.wait(0.1):
                spent = time.monotonic() - start
                if self._previous and self.requested and (spent > grace or not self.out_of_time):
                    self._raising = True
                    # This is repeated, since an exception in a finaliser or a callback is lost.
                    _thread.interrupt_main(signal.SIGTERM)
                    ended.wait(1.0)
                elif spent > due:
                    _log.info("Still %s, after %.0f s", self.doing, spent)
                    due += min(max(_QUIET_SECONDS, spent / 3), 600.0)

        watcher = threading.Thread(target=watch, daemon=True)
        try:
            watcher.start()
            yield
        except Exception as error:
            if self._raising:  # A library has put an error of its own in the place of ours.
                raise Stopped from error
            raise
        finally:
            try:
                ended.set()
                watcher.join()
            finally:
                self._raising = False

    def _handle(self, number: int, _: FrameType | None) -> None:
        self.interrupted |= number == signal.SIGINT
        if self._raising:
            raise Stopped
        self.request(f"received {signal.Signals(number).name}")
