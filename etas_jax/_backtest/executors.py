"""Where windows run: here, on the user's executor, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from etas_jax._backtest.job import Job, Outcome, run_job
from etas_jax._base.errors import InputError

_CONNECT_SECONDS = 10
_MOST_WAITING = 1024

Results = dict[Job, Outcome | str]
"""Each window's outcome, or why it failed."""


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


def run_chains(
    chains: list[list[Job]], results: Results, executor: Executor | None, finish: Callable[[Job, Outcome | str], None]
) -> None:
    """Run the jobs that have no result, those of a chain in turn, and pass each to `finish`, which records it."""
    ready = chains[::-1]
    running: dict[Future, tuple[list[Job], Job]] = {}
    try:
        while ready or running:
            while ready and len(running) < (1 if executor is None else _MOST_WAITING):
                chain = ready.pop()
                if (job := next((job for job in chain if job not in results), None)) is not None:
                    done = (results.get(each) for each in chain[::-1] if each.span.start < job.span.start)
                    earlier = next((outcome for outcome in done if isinstance(outcome, Outcome)), None)
                    running[_submit(executor, _trimmed(job), earlier)] = chain, job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                chain, job = running.pop(future)
                finish(job, _result(future))
                ready.append(chain)
    finally:
        for future in running:
            future.cancel()


def _trimmed(job: Job) -> Job:
    """With one event past the window, which shows that the catalogue covers it."""
    return replace(job, catalog=job.catalog.iloc[: job.catalog["time"].searchsorted(job.span.end) + 1])


def _submit(executor: Executor | None, *arguments: Any) -> Future:
    future: Future = Future()
    try:
        if executor is not None:
            return executor.submit(run_job, *arguments)
        future.set_result(run_job(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def _result(future: Future) -> Outcome | str:
    if future.cancelled():
        return "The window was cancelled."
    if (error := future.exception()) is None:
        return future.result()
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
