"""One writer to a result file, without file locks, which cluster file systems often lack.

The owner names itself in a side file and rewrites a counter there every few seconds.
"""

import errno
import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from mpifvd.errors import InputError, StorageError

HEARTBEAT_SECONDS = 2.0
PATIENCE_SECONDS = 12.0
"""An owner on another host is dead once its counter has stood still for this long."""

_DYING_LOOKS = 60
_GONE = (errno.ENOENT, errno.ESTALE)
"""NFS gives the second for a file that another host has removed."""


class ResultLock:
    """The right to write a result file, which is held for the length of a `with` block."""

    def __init__(self, result: Path) -> None:
        self._result = result
        self._path = _lock_path(result)
        self._me = {
            "host": _host(),
            "pid": os.getpid(),
            "started": _age_of_machine_at_start(psutil.Process()),
            "token": uuid.uuid4().hex,
        }
        self._released = threading.Event()
        self._lost = False
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        try:
            while not self._create(self._path) and not self._take_over():
                pass
        except OSError as error:
            raise InputError(
                f"cannot write in {self._path.parent}: {error.strerror}. Choose another place "
                "with --output."
            ) from None
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        if self._is_mine(_read(self._path)):
            self._path.unlink()

    def require_held(self, *, fresh: bool = False) -> None:
        """Fail if the lock is another run's, or is gone, as it is once that run has ended.

        This goes by the last heartbeat, unless it is to take a `fresh` look.
        """
        if fresh:
            with suppress(OSError):
                self._lost |= not self._is_mine(_read(self._path))
        if self._lost:
            raise StorageError(
                f"another run has taken over {self._result}, or {self._path.name} was removed, so "
                "this one stops. Once no other is running, run the same command again."
            )

    def _is_mine(self, content: bytes | None) -> bool:
        return bool(_owner(content).get("token") == self._me["token"])

    def _content(self, beat: int) -> bytes:
        return json.dumps(self._me | {"beat": f"{beat:012d}"}).encode()

    def _create(self, path: Path) -> bool:
        try:
            stream = path.open("xb", buffering=0)
        except FileExistsError:
            return False
        try:
            with stream:
                stream.write(self._content(0))
        except OSError:
            path.unlink()
            raise
        return True

    def _take_over(self) -> bool:
        stale = self._require_dead(self._path)
        # Of several runs that find the owner dead, only the one that makes this file goes on.
        claim = self._path.with_name(self._path.name + ".claim")
        if not self._create(claim):
            if self._require_dead(claim) == _read(claim):
                claim.unlink(missing_ok=True)
            return False
        if stale is None or _read(self._path) != stale:
            claim.unlink()
            return False
        claim.replace(self._path)
        return True

    def _require_dead(self, path: Path) -> bytes | None:
        content = _read(path)
        owner = _owner(content)
        if content is None:
            return None
        if owner.get("host") == _host():
            # A launcher can return while the ranks that it has killed are still going down.
            for _ in range(_DYING_LOOKS):
                if not (alive := _is_running(owner) and path.exists()):
                    break
                time.sleep(0.05)
        else:
            # An owner that has not even named itself was killed between two system calls.
            deadline = time.monotonic() + (PATIENCE_SECONDS if content else 1.0)
            while _read(path) == content and time.monotonic() < deadline:
                time.sleep(0.2)
            alive = _read(path) not in (content, None)
        if alive:
            raise InputError(
                f"{self._result} is being written by another run (process {owner.get('pid')} on "
                f"{str(owner.get('host')).split()[0]}). Wait for it, stop it, or choose another "
                "--output."
            )
        return content

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(HEARTBEAT_SECONDS):
            beat += 1
            # Opened and closed each time: that is when NFS shows a change to other hosts.
            try:
                with self._path.open("r+b") as stream:
                    if not self._is_mine(stream.read()):
                        self._lost = True
                        return
                    stream.seek(0)
                    stream.write(self._content(beat))
            except OSError as error:  # Any other fault may pass.
                if error.errno in _GONE:
                    self._lost = True
                    return


def is_being_written(result: Path) -> bool:
    """A quick look, for reports only: it goes by the clock where the owner is on another host."""
    path = _lock_path(result.resolve())
    owner = _owner(_read(path))
    if owner.get("host") == _host():
        return _is_running(owner)
    with suppress(OSError):
        return time.time() - path.stat().st_mtime < 5 * PATIENCE_SECONDS
    return False


def _lock_path(result: Path) -> Path:
    return result.with_name(result.name + ".lock")


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError as error:
        if error.errno in _GONE:
            return None
        raise


def _owner(content: bytes | None) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        return dict(json.loads(content or b""))
    return {}


def _host() -> str:
    """Containers can share a host name and yet not see each other's processes."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _age_of_machine_at_start(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


def _is_running(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        same = abs(_age_of_machine_at_start(process) - owner["started"]) < 2
        return bool(same) and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True
