"""When to stop early: at a signal, or shortly before the wall time is up."""

import math
import re
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from mpifvd.errors import InputError

_SIGNALS = (signal.SIGTERM, signal.SIGINT)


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
    """Within a `with` block, TERM and Ctrl-C only ask the run to stop."""

    def __init__(self, walltime: float | None = None, already_spent: float = 0.0) -> None:
        self.reason = ""
        self.interrupted = False
        """Whether this process has had a Ctrl-C."""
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
        if time.monotonic() >= self._deadline:
            self.request("the wall time is nearly up")
        return bool(self.reason)

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason

    def _handle(self, number: int, _: FrameType | None) -> None:
        self.interrupted |= number == signal.SIGINT
        self.request(f"received {signal.Signals(number).name}")
