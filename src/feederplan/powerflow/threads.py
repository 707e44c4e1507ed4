"""Shares a range of blocks among threads that outlive the call, as starting one is slow."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

_MOST_THREADS = 256

# Solves the blocks from its first argument up to its second.
Worker = Callable[[int, int], None]


_SHARES_MACHINE = ContextVar("shares machine", default=False)


@contextmanager
def on_one_core() -> Iterator[None]:
    """For a job that runs beside others."""
    token = _SHARES_MACHINE.set(True)
    try:
        yield
    finally:
        _SHARES_MACHINE.reset(token)


def all_cores() -> int:
    if _SHARES_MACHINE.get():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, "feederplan")  # started only as they are needed


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits no threads


def _pieces(blocks: int, threads: int, longest: int) -> Iterator[tuple[int, int]]:
    """Ever shorter, so that the threads end together, but each worth the cost of a call."""
    first, shortest = 0, max(1, min(blocks // (12 * threads), longest // 32))
    while first < blocks:
        share = blocks if threads == 1 else (blocks - first) // (2 * threads)
        stop = min(first + max(shortest, min(share, longest)), blocks)
        yield first, stop
        first = stop


def share_out(new_worker: Callable[[], Worker], blocks: int, threads: int, longest: int) -> None:
    """Each thread, this one included, makes a worker and takes pieces until none is left."""
    pieces = iter(list(_pieces(blocks, threads, longest)))

    def work() -> None:
        worker = new_worker()
        for piece in pieces:
            worker(*piece)

    others = [_pool().submit(work) for _ in range(min(threads, _MOST_THREADS) - 1)]
    try:
        work()
    finally:
        list(pieces)  # after an interrupt, leave the others nothing more to do
        started = [other for other in others if not other.cancel()]
        wait(started)
    for other in started:
        other.result()
