"""The expected number of aftershocks at a cost that is not quadratic: from a sample of the sources, or from groups."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.clock import days_since
from etas_jax._base.lanes import in_chunks, lanewise
from etas_jax._base.padding import pad, padded_size
from etas_jax._base.programs import program
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood import polygon
from etas_jax._likelihood.integral import RateIntegral
from etas_jax._likelihood.pairs import ROWS, AllPairs, Points
from etas_jax._likelihood.polygon import Outline
from etas_jax._model.problem import Problem
from etas_jax._sparse.groups import Groups
from etas_jax._sparse.reference import ReferencePoint, systematic

_SPANS_A_SOURCE = 4
_FIRST_ROUND, _FEWEST_LAGS = 16, 8
_MOST_EXACT_STEPS = 256
_SOURCES_A_ROW = 8
_PARTLY_RECORDED_BOOST = 8.0
_OWN_SHARE = 0.01


class GroupSpans(NamedTuple):
    """Weighted stretches of time after a `source`, each within one `piece` of detection."""

    source: Values
    piece: Values
    lag: Values
    length: Values
    weight: Values


class SampledIntegral(NamedTuple):
    """A stand-in for `RateIntegral`. `outline` and `spans.source` go by position in `sources`."""

    sources: Values
    outline: Outline | None
    spans: GroupSpans

    def expected(self, laws: Laws, theta: Theta, productivity: Array, width: Array, recorded: Array | None) -> Array:
        inside, spans = productivity[self.sources], self.spans
        if self.outline is not None:
            inside *= self.outline.shares(laws.space, theta, width[self.sources])
        weight = spans.weight if recorded is None else spans.weight * recorded[spans.piece]
        weight = jax.lax.optimization_barrier(weight * inside[spans.source])
        return jnp.sum(weight * laws.time.mass(theta, spans.lag, spans.length)) / laws.time.total(theta)


class GroupedIntegral(NamedTuple):
    """A stand-in for `RateIntegral` where detection steps often. The targets of `groups` are the times of the steps."""

    plain: RateIntegral
    groups: Groups
    before: Values
    after: Values
    last: Values

    @property
    def lag(self) -> Values:
        return self.plain.lag

    @property
    def length(self) -> Values:
        return self.plain.length

    def expected(self, laws: Laws, theta: Theta, productivity: Array, width: Array, recorded: Array) -> Array:
        weight = productivity * self.plain.shares(laws, theta, width) / laws.time.total(theta)
        whole = jnp.sum(weight * laws.time.mass(theta, self.plain.lag, self.plain.length))
        integrals = self.groups.row_sums(lambda lag, _, __, each: each * laws.time.cumulative(theta, lag), None, weight)
        return recorded[self.last] * whole + jnp.sum((recorded[self.before] - recorded[self.after]) * integrals)


def grouped_integral(problem: Problem) -> RateIntegral | GroupedIntegral:
    """The exact integral, or where that would pair too many steps with every source, one on groups of old sources."""
    exact, history = problem.window.integral, problem.history
    if exact.steps is None or len(exact.steps.before) <= _MOST_EXACT_STEPS:
        return exact
    start = float(days_since(problem.start, problem.end))
    steps = np.append(start, history.pieces.starts[history.pieces.starts > start])
    # The sources within a block of rows stay single, so rows that change nothing keep each block short in time.
    days = np.union1d(steps, history.days[history.days > start][::_SOURCES_A_ROW])
    days = pad(days, -(-len(days) // ROWS) * ROWS).reshape(-1, ROWS)
    days = days[np.isin(days, steps).any(axis=1)].ravel()
    size, after = padded_size(len(days)), history.pieces.index(days)
    rows, sources = (
        Points.of(at, np.zeros((len(at), 3)), n, np.float64) for at, n in ((days, size), (history.days, len(exact.lag)))
    )
    reach = np.searchsorted(history.days, pad(days, size)).reshape(-1, ROWS).max(axis=1)
    groups = Groups.of(AllPairs(rows, sources, reach))
    return GroupedIntegral(
        exact._replace(steps=None), groups, pad(np.roll(after, 1), size, 0), pad(after, size, 0), after[-1]
    )


@program(static=1)
@lanewise
def _masses(laws: Laws, theta: Theta, lanes: Array) -> tuple[Array, Array, Array]:
    """Within a stretch of lags: the time law's mass, the bare power law's, and where that has spent a share of it."""
    law, (lag, length, share) = laws.time, lanes
    spent = law.envelope_quantile(theta, lag, length, share)
    return law.mass(theta, lag, length), law.envelope_mass(theta, lag, length), spent


def sampled_integral(
    problem: Problem, reference: ReferencePoint, count: int, rng: np.random.Generator
) -> SampledIntegral:
    """From `count` sources, or from all if they are no more."""
    history, exact = problem.history, problem.window.integral
    sources, weight, outline = np.arange(len(exact.lag), dtype=np.int32), np.ones(len(exact.lag)), exact.outline
    # An event with a productivity of its own is always taken. Left out, it could gain aftershocks at no cost.
    boost = np.where(problem.window.sources.rank > 0, 1e12, np.ones(len(sources)))
    if count < len(sources):
        # In order of magnitude, the sample holds each size in its true proportion.
        order = np.argsort(np.round(history.magnitude, 1), kind="stable").astype(np.int32)
        chosen, weight = systematic((reference.offspring * boost)[order], count, rng)
        sources = order[chosen]
        if outline is not None:
            outline = polygon.outline(
                history.region, history.longitude[sources], history.latitude[sources], count, np.float32
            )
    if reference.recorded is None:
        own = np.arange(len(sources), dtype=np.int32)
        spans = GroupSpans(own, np.zeros_like(own), exact.lag[sources], exact.length[sources], weight)
    else:
        spans = _sample_spans(problem, reference, sources, weight, _SPANS_A_SOURCE * count, rng)
    return SampledIntegral(sources, outline, spans)


def _sample_spans(
    problem: Problem,
    reference: ReferencePoint,
    sources: np.ndarray,
    weight: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> GroupSpans:
    """`count` of all the (piece, source) pairs, chosen among those that lags drawn for each source fall in."""
    history, exact = problem.history, problem.window.integral
    edges = np.clip(np.append(history.pieces.starts, 0.0), float(days_since(problem.start, problem.end)), 0.0)
    born, masses = pad(history.days, len(exact.lag))[sources], _masses.bind(problem.laws, reference.theta)
    first, span = exact.lag[sources], exact.length[sources]
    whole, bare, _ = in_chunks(masses, [first, span, np.zeros(len(sources))])
    offspring = weight * reference.offspring[sources]
    own = np.broadcast_to(problem.window.sources.rank, len(exact.lag))[sources] > 0
    offspring = np.where(own & (offspring > 0), np.maximum(offspring, _OWN_SHARE * offspring.sum()), offspring)
    recorded = np.asarray(reference.recorded)
    # Pieces that are recorded in part are short, but hold all that is known of the detection's parameters.
    interest = recorded * (1 + _PARTLY_RECORDED_BOOST * (1 - recorded))

    def stretch(piece: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        opens = np.maximum(edges[piece], born[source])
        return opens - born[source], np.maximum(edges[piece + 1] - opens, 0)

    lags = (offspring > 0) * (_FEWEST_LAGS + _FIRST_ROUND * count * offspring / max(offspring.sum(), 1e-300)).astype(
        int
    )
    lags[0] += not lags.any()
    source = np.repeat(np.arange(len(sources)), lags)
    share = (np.arange(len(source)) - (np.cumsum(lags) - lags - rng.random(len(lags)))[source]) / lags[source]
    days = (born + first)[source] + in_chunks(masses, [first[source], span[source], share])[2]
    cell, hits = np.unique(history.pieces.index(days).astype(np.int64) * len(sources) + source, return_counts=True)
    piece, source = np.divmod(cell, len(sources))
    mass, chance, _ = in_chunks(masses, [*stretch(piece, source), np.zeros(len(cell))])
    inverse = np.divide(hits * bare[source], lags[source] * chance, out=np.zeros(len(cell)), where=chance > 0)
    values = inverse * mass * (offspring / np.where(whole > 0, whole, 1.0))[source] * interest[piece]
    # In this order the sample is even over detection and lag, on which the answer to a change of parameters depends.
    lag, length = stretch(piece, source)
    order = np.lexsort((np.where(lag > 0, lag + length / 2, -length), np.round(4 * recorded[piece])))
    chosen, again = systematic(values[order], count, rng)
    chosen = order[chosen]
    piece, source = piece[chosen].astype(np.int32), source[chosen]
    return GroupSpans(source, piece, *stretch(piece, source), weight[source] * inverse[chosen] * again)
