"""Searches that run in the background, a few at a time."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from starlette.exceptions import HTTPException

import feederplan as fp

MOST_RUNNING = 2
_FIRST_STAGE = "Starting. The first run on a computer also compiles, for up to a minute."

Progress = Callable[[str], None]


class Permits:
    """So many pieces of heavy work at once, and no more."""

    def __init__(self, count: int) -> None:
        self._free = threading.BoundedSemaphore(count)
        self.release = self._free.release

    def acquire(self) -> None:
        if not self._free.acquire(blocking=False):
            raise HTTPException(429, "Other work is still running. Wait for it, or cancel it.")

    @contextmanager
    def one(self) -> Iterator[None]:
        self.acquire()
        try:
            yield
        finally:
            self.release()


class Job:
    """Kernels release the interpreter while they run, so a thread leaves the server responsive."""

    def __init__(
        self, feeder: fp.Feeder, work: Callable[[Progress], Any], permits: Permits
    ) -> None:
        permits.acquire()
        self.id, self.feeder = secrets.token_urlsafe(12), feeder
        self.state, self.stage, self.error = "running", _FIRST_STAGE, ""
        self.result: Any = None
        self._started, self._cancelled = time.perf_counter(), threading.Event()
        self._interrupted = False
        threading.Thread(target=self._run, args=(work, permits), daemon=True).start()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def cancel(self) -> None:
        self._cancelled.set()

    discard = cancel

    def _progress(self, stage: str) -> None:
        self.stage = stage
        if self._cancelled.is_set():
            self._interrupted = True
            raise KeyboardInterrupt  # as at Ctrl-C, a search then gives its best so far

    def _run(self, work: Callable[[Progress], Any], permits: Permits) -> None:
        state = "failed"
        try:
            self.result = work(self._progress)
            state = "cancelled" if self._interrupted else "done"
        except KeyboardInterrupt:
            state = "cancelled"
        except fp.FeederplanError as error:
            self.error = str(error)
        except Exception as error:  # the page must not wait for ever
            self.error = f"feederplan failed unexpectedly: {type(error).__name__}: {error}"
        finally:
            permits.release()
            self.state = state
