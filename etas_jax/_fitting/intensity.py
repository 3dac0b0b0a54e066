"""A model's intensity along a catalogue under given parameters, and the held-out score made of it."""

from collections.abc import Sequence

import jax
import numpy as np
from scipy.special import logsumexp

from etas_jax._base.clock import days_since
from etas_jax._base.score import Score
from etas_jax._laws.numerics import Theta
from etas_jax._likelihood import prepare
from etas_jax._likelihood.rates import Rates, event_rates, interval_counts
from etas_jax._model.problem import Problem
from etas_jax._sparse import parents
from etas_jax._sparse.groups import Groups

_PAIR_BUDGET = 1e9
_MOST_DRAWS = 64


def _pairs(problem: Problem) -> float:
    # An event's position counts the sources before it.
    return problem.in_window.sum() + 1.0


def is_long(problem: Problem) -> bool:
    """Whether a pass over the window takes sparse sums in place of every pair."""
    return _pairs(problem) > _PAIR_BUDGET and problem.model.choices.likelihood != "exact"


def affordable_draws(problem: Problem) -> int:
    """How many posterior draws a pass over the window's pairs can be repeated for in some seconds."""
    return int(np.clip(_PAIR_BUDGET / _pairs(problem), 1, _MOST_DRAWS))


def rates(problem: Problem, thetas: Sequence[Theta]) -> Rates:
    """The rates at every event of `problem.in_window`, by draw and event."""
    with jax.enable_x64(True):
        window, laws = problem.prepare(problem.in_window), problem.laws
        in_time = window.pairs
        if is_long(problem):
            window, in_time = parents.shortlisted(window, laws, thetas[0]), Groups.of(window.pairs)
        window, in_time = jax.device_put((window, in_time))
        each = [jax.device_get(event_rates(window, laws, theta, in_time)) for theta in thetas]
    stacked = Rates(*(np.stack(values) for values in zip(*each, strict=True)))
    return Rates._make([*(values[:, : len(problem.in_window)] for values in stacked[:-1]), stacked.expected])


def integrated(problem: Problem, thetas: Sequence[Theta], days: np.ndarray) -> np.ndarray:
    """The expected number of recorded events from the window's start to each of `days` (counted from its end)."""
    start = float(days_since(problem.start, problem.end))
    intervals, ends = prepare.intervals(problem.history, problem.window, start, days)
    if is_long(problem):
        intervals = intervals._replace(pairs=Groups.of(intervals.pairs, intervals.length))
    with jax.enable_x64(True):
        window, intervals = jax.device_put((problem.window, intervals))
        counts = np.stack([interval_counts(window, problem.laws, theta, intervals) for theta in thetas])
    totals = np.pad(np.cumsum(counts[:, : len(ends)], axis=1), ((0, 0), (1, 0)))
    return totals[:, np.searchsorted(ends, days, side="right")]


def score(problem: Problem, thetas: Sequence[Theta]) -> Score:
    """The log of the window's likelihood averaged over the draws, per event and without magnitudes."""
    found, events = rates(problem, thetas), len(problem.in_window)

    def per_event(rate: np.ndarray) -> float:
        with np.errstate(divide="ignore"):
            by_draw = np.log(rate * found.recorded).sum(axis=1) - found.expected
        return float(logsumexp(by_draw) - np.log(len(by_draw))) / max(events, 1)

    total, temporal = per_event(found.at_place), per_event(found.in_region)
    return Score(total, temporal, total - temporal if np.isfinite(temporal) else total, events)
