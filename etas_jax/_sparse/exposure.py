"""The expected number of aftershocks from a weighted sample of the sources."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.clock import days_since
from etas_jax._base.padding import pad
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._likelihood import polygon
from etas_jax._likelihood.polygon import Outline
from etas_jax._model.problem import Problem
from etas_jax._sparse.reference import Reference
from etas_jax._sparse.sampling import systematic

_CELLS_AT_ONCE = 1 << 19
_SPANS_A_SOURCE = 4
_FIRST_ROUND = 8
_PARTLY_RECORDED_BOOST = 8.0


class Spans(NamedTuple):
    """Weighted stretches of time after a `source`, each within one `piece` of detection."""

    source: Values
    piece: Values
    lag: Values
    length: Values
    weight: Values


class SampledExposure(NamedTuple):
    """A stand-in for `Exposure`. `outline` and `spans.source` go by position in `sources`."""

    sources: Values
    outline: Outline | None
    spans: Spans

    def expected(self, laws: Laws, theta: Theta, productivity: Array, width: Array, recorded: Array | None) -> Array:
        inside, spans = productivity[self.sources], self.spans
        if self.outline is not None:
            inside *= self.outline.shares(laws.space, theta, width[self.sources])
        weight = spans.weight if recorded is None else spans.weight * recorded[spans.piece]
        weight = jax.lax.optimization_barrier(weight * inside[spans.source])
        return jnp.sum(weight * laws.time.mass(theta, spans.lag, spans.length)) / laws.time.total(theta)


@partial(jax.jit, static_argnums=0)
def _mass(laws: Laws, theta: Theta, lag: Array, length: Array) -> Array:
    return laws.time.mass(theta, lag, length)


def sample_exposure(problem: Problem, reference: Reference, count: int, rng: np.random.Generator) -> SampledExposure:
    """From `count` sources, or from all if they are no more."""
    history, exact = problem.history, problem.window.exposure
    sources, weight, outline = np.arange(len(exact.lag), dtype=np.int32), np.ones(len(exact.lag)), exact.outline
    if count < len(sources):
        # In order of magnitude, the sample holds each size in its true proportion.
        order = np.argsort(np.round(history.magnitude, 1), kind="stable").astype(np.int32)
        chosen, weight = systematic(reference.offspring[order], count, rng)
        sources = order[chosen]
        if outline is not None:
            outline = polygon.outline(
                history.region, history.longitude[sources], history.latitude[sources], count, np.float32
            )
    if reference.recorded is None:
        own = np.arange(len(sources), dtype=np.int32)
        spans = Spans(own, np.zeros_like(own), exact.lag[sources], exact.length[sources], weight)
    else:
        spans = _sample_spans(problem, reference, sources, weight, _SPANS_A_SOURCE * count, rng)
    return SampledExposure(sources, outline, spans)


def _sample_spans(
    problem: Problem,
    reference: Reference,
    sources: np.ndarray,
    weight: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> Spans:
    """`count` of all the (piece, source) pairs, chosen from a few pieces at a time and then among those."""
    history, laws, theta, exact = problem.history, problem.laws, reference.theta, problem.window.exposure
    edges = np.clip(np.append(history.pieces.starts, 0.0), float(days_since(problem.start, problem.end)), 0.0)
    born = pad(history.days, len(exact.lag))[sources]
    whole = np.asarray(_mass(laws, theta, exact.lag[sources], exact.length[sources]))
    strength = weight * reference.offspring[sources] / np.where(whole > 0, whole, 1.0)
    recorded = np.asarray(reference.recorded)
    # Pieces that are recorded in part are short, but hold all that is known of the detection's parameters.
    interest = recorded * (1 + _PARTLY_RECORDED_BOOST * (1 - recorded))

    def stretch(piece: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        opens = np.maximum(edges[piece], born[source])
        return opens - born[source], np.maximum(edges[piece + 1] - opens, 0)

    step, kept = max(_CELLS_AT_ONCE // len(sources), 1), []
    live = np.flatnonzero(np.diff(edges) > 0)
    for first in range(0, len(live), step):
        pieces = live[first : first + step]
        mass = np.asarray(_mass(laws, theta, *stretch(pad(pieces, step)[:, None], np.arange(len(sources)))))
        values = (mass[: len(pieces)] * strength * interest[pieces, None]).ravel()
        cell, inverse = systematic(values, _FIRST_ROUND * count, rng)
        kept.append((pieces[cell // len(sources)], cell % len(sources), inverse, values[cell] * inverse))
    piece, source, inverse, values = (np.concatenate(field) for field in zip(*kept, strict=True))
    # In this order the sample is even over detection and lag, on which the answer to a change of parameters depends.
    lag, length = stretch(piece, source)
    order = np.lexsort((np.where(lag > 0, lag + length / 2, -length), np.round(4 * recorded[piece])))
    chosen, again = systematic(values[order], count, rng)
    chosen = order[chosen]
    piece, source = piece[chosen].astype(np.int32), source[chosen]
    return Spans(source, piece, *stretch(piece, source), weight[source] * inverse[chosen] * again)
