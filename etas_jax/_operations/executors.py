"""Where work runs: here, on the user's executor, or on a Dask cluster."""

import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing import get_context, parent_process
from typing import Any

from etas_jax._base.errors import InputError, check_integer

_CONNECT_SECONDS = 10
_MOST_WAITING = 256


@contextmanager
def open_executor(executor: Executor | None, scheduler: str | None) -> Iterator[Executor | None]:
    if executor is not None and scheduler is not None:
        raise InputError("Both an executor and a scheduler were given: keep one.")
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(f"The executor is a {type(executor).__name__}: give a concurrent.futures executor.")
    if scheduler is None:
        yield executor
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'etas-jax[dask]'.") from None
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"The scheduler is {scheduler!r}: give its address, like tcp://HOST:8786.")
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}): check the address.") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def open_workers(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    """As `open_executor`, with a number of processes on this machine in place of an executor."""
    if workers is None:
        with open_executor(None, scheduler) as executor:
            yield executor
        return
    # JAX's threads do not survive a fork.
    count = check_integer("workers", workers, most=1024)
    with ProcessPoolExecutor(count, get_context("spawn"), _tie_to_parent) as pool:
        yield pool


def _tie_to_parent() -> None:
    """A worker would otherwise wait for ever once its parent is killed."""

    def watch(parent: Any) -> None:
        parent.join()
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=watch, args=(parent_process(),), daemon=True).start()


def submit(executor: Executor | None, function: Callable[..., Any], *arguments: Any) -> Future:
    """With no executor the function runs at once. Any failure is kept in the future."""
    future: Future = Future()
    try:
        if executor is not None:
            return executor.submit(function, *arguments)
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def run_all(
    executor: Executor | None, todo: list[Any], begin: Callable[[Any], tuple], finish: Callable[[Any, Any], None]
) -> None:
    """Run the function and arguments that `begin` gives for each item, last first. `finish` may add to `todo`."""
    running: dict[Future, Any] = {}
    try:
        while todo or running:
            while todo and len(running) < (1 if executor is None else _MOST_WAITING):
                future = submit(executor, *begin(item := todo.pop()))
                running[future] = item
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                finish(running.pop(future), result_of(future))
    finally:
        for future in running:
            future.cancel()


def result_of(future: Future) -> Any:
    """What a finished future returned, or as text why it failed."""
    if future.cancelled():
        return "The work was cancelled."
    if (error := future.exception()) is None:
        return future.result()
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
