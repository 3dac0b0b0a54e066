"""Sharing work among the cores."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
_controller = cache(ThreadpoolController)
_lock, _limit, _users = threading.Lock(), ExitStack(), 0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(
    work: Callable[[Any], T], items: Iterable[Any], threads: int | None = None, stop: threading.Event | None = None
) -> list[T]:
    """`work` on each item in float64, by default on all cores.

    An error or Ctrl-C drops the items not yet begun, and sets `stop` for those that are running to see.
    """

    def in_float64(item: Any) -> T:
        with jax.enable_x64(True):  # The setting belongs to a thread.
            return work(item)

    pool = ThreadPoolExecutor(threads or cores())
    try:
        tasks = [pool.submit(in_float64, item) for item in items]
        for task in as_completed(tasks):
            task.result()
        return [task.result() for task in tasks]
    except BaseException:
        (stop or threading.Event()).set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def taking_turns() -> Iterator[None]:
    """Threads that work outside Python would else wait 5 ms for it after every call, while another runs Python."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(2e-4)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads spin for long after each small product. The last block to end gives the process its setting back."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
