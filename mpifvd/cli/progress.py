"""A progress bar on a terminal, and occasional plain lines in a log."""

import logging
import os
import sys
import time
from datetime import timedelta
from typing import Any, Self

_log = logging.getLogger("mpifvd")


class ProgressDisplay:
    """This shows progress when it is called with (done, total), and limits its own rate."""

    def __init__(self) -> None:
        self._start: tuple[float, int] | None = None
        self._due = 0.0
        self._complete = False
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self._complete or (now < self._due and done < total):
            return
        self._complete = done == total
        if self._start is None:
            self._start = (now, done)
            self._bar = _terminal_bar(total)
            self._due = now + (0 if self._bar else 5)
            return
        elapsed, gained = now - self._start[0], done - self._start[1]
        left = _clock(elapsed / gained * (total - done)) if gained else "unknown time"
        text = f"{done}/{total} done, {_clock(elapsed)} elapsed, {left} left"
        if self._bar:
            self._bar.update(0, completed=done, description=text, refresh=True)
            self._due = now + 0.25
        else:
            _log.info("%3d%% %s", 100 * done // total, text)
            # Further and further apart: a day's job leaves about 150 lines.
            self._due = now + min(max(10.0, elapsed / 3), 600.0)


def _terminal_bar(total: int) -> Any:
    # Launchers give their ranks pipes, so a wrapper that knows better can say so.
    if not (sys.stderr.isatty() or os.environ.get("MPIFVD_TERMINAL") == "1"):
        return None
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    console = Console(stderr=True, force_terminal=True)
    if console.is_dumb_terminal:
        return None
    columns = (BarColumn(20), TaskProgressColumn(), "{task.description}")
    bar = Progress(*columns, console=console, auto_refresh=False, redirect_stdout=False)
    bar.add_task("", total=total)
    bar.start()
    return bar


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
