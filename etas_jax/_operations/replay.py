"""One model on one window: the unit of work that any process can run."""

import hashlib
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import iso, parse_time
from etas_jax._base.errors import EtasWarning
from etas_jax._evaluation import evaluate
from etas_jax._fitting.record import Fit
from etas_jax._fitting.run import fit_problem
from etas_jax._forecast import forecast_from
from etas_jax._inference import Diagnostics
from etas_jax._model.model import Model
from etas_jax._model.problem import Problem
from etas_jax._operations.schedule import Span
from etas_jax._sequence.choose import events_before
from etas_jax._updating import update

PERCENTILES = (2.5, 16, 50, 84, 97.5)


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
    past, options = events_before(job.catalog, start), {**settings.fitting, "seed": job.seed, "progress": False}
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


def trimmed(job: WindowJob) -> WindowJob:
    """With one event past the window, which shows that the catalogue covers it."""
    return replace(job, catalog=job.catalog.iloc[: job.catalog["time"].searchsorted(job.span.end) + 1])
