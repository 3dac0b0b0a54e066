"""One model on one window: the unit of work that any process can run."""

import hashlib
import time
import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import iso, parse_time
from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._evaluation import evaluate
from etas_jax._fitting.record import Fit
from etas_jax._fitting.run import fit_problem
from etas_jax._forecast import forecast_from
from etas_jax._inference import Diagnostics
from etas_jax._model.model import Model
from etas_jax._model.problem import Problem
from etas_jax._operations.executors import result_of, submit
from etas_jax._operations.schedule import Span
from etas_jax._updating import update

PERCENTILES = (2.5, 16, 50, 84, 97.5)
_MOST_WAITING = 1024


class Settings(NamedTuple):
    """What all windows share. The three dicts are keywords for the fit, the forecast and the evaluation."""

    start: pd.Timestamp | None
    rule: str
    seed: int
    fitting: dict[str, Any]
    simulating: dict[str, Any]
    judging: dict[str, Any]


class Outcome(NamedTuple):
    """A finished window: its `row` of the table and `percentiles` by parameter, and what the next update needs."""

    row: dict[str, Any]
    percentiles: dict[str, list[float]]
    issued: str
    productivity: str
    draws: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class WindowJob:
    """`catalog` is checked, and may run on past the window."""

    name: str
    model: Model
    span: Span
    catalog: pd.DataFrame
    settings: Settings

    @property
    def seed(self) -> int:
        """From the issue time alone, so that neither the order of the windows nor their number changes a result."""
        digest = hashlib.sha256(f"{self.settings.seed} {iso(self.span.start)}".encode()).digest()
        return int.from_bytes(digest[:4]) >> 1


def run_job(job: WindowJob, earlier: Outcome | None) -> Outcome:
    began, (start, end, _), settings = time.perf_counter(), job.span, job.settings
    past = job.catalog[job.catalog["time"] < start]
    if past.empty:
        raise InputError(f"The catalogue has no event before {iso(start)}: choose a later time.")
    options = {**settings.fitting, "seed": job.seed, "progress": False}
    # The warnings go into the window's row.
    with warnings.catch_warnings(action="ignore", category=EtasWarning):
        if earlier is None:
            fit = fit_problem(Problem.build(job.model, past, settings.start, start), **options)
        else:
            fit = update(_restore(job, earlier, past), past, end=start, rule=settings.rule, **options)
        forecast = forecast_from(fit, end - start, seed=job.seed, progress=False, **settings.simulating)
        evaluation = evaluate(forecast, job.catalog, seed=job.seed, **settings.judging)
    row = {
        "mc": job.model.mc,
        "events_used": fit.events_used,
        **evaluation.summary(),
        "seconds": time.perf_counter() - began,
        "warnings": "\n".join((*fit.warnings, *evaluation.warnings)),
    }
    percentiles = {name: np.percentile(values, PERCENTILES).tolist() for name, values in fit._free_draws.items()}
    draws = {} if settings.rule == "refit" else {**fit.draws, "lp": fit.stats["lp"]}
    return Outcome(row, percentiles, iso(start), fit.model.choices.productivity, draws)


def _restore(job: WindowJob, earlier: Outcome, past: pd.DataFrame) -> Fit:
    """As much of the earlier fit as an update reads. Its draws and their density are all that is sent or kept."""
    model = job.model.replace(productivity=earlier.productivity)
    problem = Problem.build(model, past, job.settings.start, parse_time(earlier.issued))
    draws = dict(earlier.draws)
    stats = {"lp": draws.pop("lp")} if "lp" in draws else {}
    return Fit(problem, job.settings.fitting["sampler"], job.seed, draws, stats, Diagnostics(), (), 0.0)


Results = dict[WindowJob, Outcome | str]
"""Each window's outcome, or why it failed."""


def run_chains(
    chains: list[list[WindowJob]],
    results: Results,
    executor: Executor | None,
    finish: Callable[[WindowJob, Outcome | str], None],
) -> None:
    """Run the jobs that have no result, those of a chain in turn, and pass each to `finish`, which records it."""
    ready = chains[::-1]
    running: dict[Future, tuple[list[WindowJob], WindowJob]] = {}
    try:
        while ready or running:
            while ready and len(running) < (1 if executor is None else _MOST_WAITING):
                chain = ready.pop()
                if (job := next((job for job in chain if job not in results), None)) is not None:
                    done = (results.get(each) for each in chain[::-1] if each.span.start < job.span.start)
                    earlier = next((outcome for outcome in done if isinstance(outcome, Outcome)), None)
                    running[submit(executor, run_job, _trimmed(job), earlier)] = chain, job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                chain, job = running.pop(future)
                finish(job, result_of(future))
                ready.append(chain)
    finally:
        for future in running:
            future.cancel()


def _trimmed(job: WindowJob) -> WindowJob:
    """With one event past the window, which shows that the catalogue covers it."""
    return replace(job, catalog=job.catalog.iloc[: job.catalog["time"].searchsorted(job.span.end) + 1])
