"""Runs work on threads, in order and with a bounded backlog."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

_BACKLOG_PER_WORKER = 3


def ordered_map(
    work: Callable[[Item, threading.Event], Output], items: Iterable[Item], workers: int
) -> Iterator[Output]:
    """Yield ``work(item, abandoned)`` for each item. ``abandoned`` is set once nobody waits."""
    abandoned = threading.Event()
    pending: deque[Future[Output]] = deque()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="fastphase")
    try:
        for item in items:
            pending.append(pool.submit(work, item, abandoned))
            if len(pending) >= _BACKLOG_PER_WORKER * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
