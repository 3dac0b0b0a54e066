"""Ogata's thinning as one compiled loop, under an envelope of exponentials that lies close above the Omori law.

A lane proposes times under the envelope of every event so far, the latest included. The envelope's terms decay and add
up without a look at the history. A proposal then picks a term, finds the event behind it by bisection, and is kept
with the ratio of the true rate to the envelope at that lag. The first generation does not depend on the cascade, so it
is drawn beforehand and merged in by time.
"""

from functools import partial
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._base.programs import ONE_THREAD
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._laws.time import Omori
from etas_jax._simulation.geometry import Boundary, scatter
from etas_jax._simulation.past import MOST_EXPECTED
from etas_jax._simulation.streams import GAMMA, mixed, to_uniform

TERMS = 12
_CHECKS = 48
_ROUNDING = 1.0001

_UNIFORMS = 7


class Envelope(NamedTuple):
    """Σ weight · exp(-rate · lag), with the terms on the last axis."""

    rate: Values
    weight: Values


@jax.jit
def envelopes(draws: Theta, days: float) -> Envelope:
    """For each draw, a bound on every time law's shape for lags up to `days`."""
    return jax.vmap(lambda theta: _envelope(theta, days))(draws)


def _envelope(theta: Theta, days: float) -> Envelope:
    # (1 + x)^-p is a gamma mixture of exp(-s·x). Take s on a logarithmic grid, and a constant for all that is slower.
    c, p = theta["c"], theta["p"]
    span = jnp.log1p(days / c)
    slowest, fastest = -jnp.minimum(span, (span + 5) / p) + jnp.log(p / 2), jnp.log(p + 2)
    step = (fastest - slowest) / (TERMS - 2)
    log_s = slowest + step * np.arange(TERMS - 1)
    s = jnp.concatenate([jnp.zeros(1), jnp.exp(log_s)])
    weight = jnp.concatenate([jnp.exp(p * (slowest - step / 2))[None] / p, step * jnp.exp(p * log_s)]) * jnp.exp(-s)

    # Both curves are log-convex, so between two checks the power law lies under its chord and the sum above its
    # tangent. The largest gap between those lines, found at their ends, scales the sum into a true bound.
    x = jnp.expm1(span * np.arange(2 * _CHECKS + 1) / (2 * _CHECKS))
    middle = x[1::2]
    terms = weight[:, None] * jnp.exp(-s[:, None] * middle)
    value = terms.sum(axis=0)
    slope = -(s[:, None] * terms).sum(axis=0) / value
    gaps = [Omori().log_shape(theta, c * end) - slope * (end - middle) for end in (x[:-1:2], x[2::2])]
    weight *= _ROUNDING * jnp.max(jnp.exp(jnp.maximum(*gaps)) / value)
    return Envelope((s / c).astype(jnp.float32), weight.astype(jnp.float32))


class Jobs(NamedTuple):
    """Catalogues to simulate, of which the first `count` are real.

    Each has `room` rows of the pool from `base` on. Its first generation lies in `seeds` (time, longitude, latitude,
    magnitude) from `first_seed` on, and ends with an infinite time.
    """

    row: Values
    end: Values
    base: Values
    room: Values
    first_seed: Values
    key: Values
    seeds: Values
    count: Values
    most_steps: Values


class Pool(NamedTuple):
    """Each event's time, longitude, latitude, magnitude and width, and each term's strength just after it."""

    events: Values
    log_strength: Values


class _Lanes(NamedTuple):
    """`counters` are each lane's job, its steps, the events made and the seeds used."""

    counters: Array
    time: Array
    strength: Array


def _at(values: Array, index: Array) -> Array:
    return jnp.take(values, index, axis=0, mode="clip")


def _parent(pool: Pool, base: Array, made: Array, term: Array, rate: Array, time: Array, level: Array) -> Array:
    """The first event by which a term's log strength, decayed to `time`, had reached `level`."""
    depth, last = 32 - jax.lax.clz(jnp.max(made)), base + jnp.maximum(made - 1, 0)

    def halve(count: Array, first: Array) -> Array:
        beyond = jnp.minimum(first + (1 << (depth - 1 - count)), last)
        decay = rate * (time - _at(pool.events.ravel(), 5 * (beyond - 1))).astype(jnp.float32)
        return jnp.where(_at(pool.log_strength.ravel(), TERMS * (beyond - 1) + term) - decay < level, beyond, first)

    return jax.lax.fori_loop(0, depth, halve, base)


def _settled(always: Array, *values: Values) -> tuple[Array, ...]:
    """The values, behind a branch that keeps the compiler from working them out again inside each of their uses."""
    return jax.lax.cond(always, lambda: values, lambda: tuple(map(jnp.zeros_like, values)))


@partial(jax.jit, static_argnums=(0, 1), donate_argnums=7, compiler_options=ONE_THREAD)
def thin(
    laws: Laws, lanes: int, table: Theta, total: Array, envelope: Envelope, boundary: Boundary, jobs: Jobs, pool: Pool
) -> tuple[Pool, Array]:
    """The filled pool, and for each job its number of events and the time at which it had to stop, or infinity."""

    settled = partial(_settled, jobs.count >= 0)
    parameters = jnp.stack([*(values[: len(total)] for values in table.values()), total], axis=1)
    by_job = jnp.stack([*jobs[:5], jobs.key >> 32, jobs.key & 0xFFFFFFFF], axis=1, dtype=total.dtype)
    by_job = jnp.concatenate([by_job, _at(parameters, jobs.row)], axis=1)
    terms = _at(jnp.concatenate(envelope, axis=1), jobs.row)

    def step(carry: tuple[_Lanes, Array, Pool, Array]) -> tuple[_Lanes, Array, Pool, Array]:
        lane, next_job, pool, results = carry
        job, steps, made, seeded = lane.counters
        own = _at(by_job, job).T
        key = (own[5].astype(jnp.uint64) << 32) + own[6].astype(jnp.uint64)
        counter = steps.astype(jnp.uint64) * _UNIFORMS + np.arange(_UNIFORMS, dtype=np.uint64)[:, None]
        uniform, own, exponentials = settled(to_uniform(mixed(key + counter * GAMMA)), own, _at(terms, job).T)
        end, (base, room, first_seed) = own[1], own[2:5].astype(jnp.int32)
        theta, rate, weight = dict(zip(table, own[7:-1], strict=True)), exponentials[:TERMS], exponentials[TERMS:]
        wait, which, whose, accept, far, turn, size = uniform

        bound = sum(weight * lane.strength)
        proposal = lane.time - jnp.log(1 - wait) * own[-1] / bound
        seed = _at(jobs.seeds, first_seed + seeded)
        is_seed = ~(proposal < seed[:, 0])
        time = jnp.minimum(jnp.where(is_seed, seed[:, 0], proposal), end)
        strength = lane.strength * jnp.exp(rate * (lane.time - time).astype(jnp.float32))

        (term,) = settled(
            sum((running <= which * bound).astype(jnp.int32) for running in accumulate(weight * strength))
        )
        own_rate, own_strength = (_at(values.ravel(), term * lanes + np.arange(lanes)) for values in (rate, strength))
        level = jnp.log((whose * own_strength).astype(jnp.float32))
        parent = _at(pool.events, _parent(pool, base, made, term, own_rate, time, level))
        lag = time - parent[:, 0]
        above = sum(weight * jnp.exp(-rate * lag.astype(jnp.float32)))
        kept = (term < TERMS) & (accept * above < jnp.exp(laws.time.log_shape(theta, lag)))
        source = parent[:, 1], parent[:, 2], parent[:, 4]
        longitude, latitude, inside = scatter(laws.space, theta, boundary, source, 1 - far, turn)

        drawn = (longitude, latitude, laws.magnitude.quantile(theta, size))
        longitude, latitude, magnitude = (jnp.where(is_seed, seed[:, k + 1], v) for k, v in enumerate(drawn))
        busy, ended = job < jobs.count, time >= end
        happened = busy & ~ended & (is_seed | (kept & inside))
        stopped = ~ended & ((happened & (made == room)) | (steps >= jobs.most_steps))
        happened &= ~stopped
        # The magnitude depends on its number's leading bits alone, so the others serve as a second uniform number.
        expected = jnp.minimum(laws.productivity.drawn(theta, magnitude, size * 2.0**26 % 1), MOST_EXPECTED)
        happened, stopped, added = settled(happened, stopped, jnp.where(happened, expected, 0).astype(jnp.float32))
        strength += added
        event = jnp.stack([time, longitude, latitude, magnitude, laws.width(theta, magnitude)], axis=1)
        slot = jnp.where(happened, base + made, len(pool.events))
        pool = Pool(
            *(old.at[slot].set(new, mode="drop") for old, new in zip(pool, (event, jnp.log(strength).T), strict=True))
        )

        done = busy & (ended | stopped)
        result = jnp.stack([made.astype(time.dtype), jnp.where(stopped, time, jnp.inf)], axis=1)
        results = results.at[jnp.where(done, job, len(results))].set(result, mode="drop")
        rank = jnp.cumsum(done, dtype=jnp.int32)
        going = jnp.where(done | ~busy, 0, jnp.stack([steps + 1, made + happened, seeded + is_seed]))
        counters = jnp.concatenate([jnp.where(done, next_job + rank - 1, job)[None], going])
        lane = _Lanes(counters, jnp.where(done | ~busy, 0, time), jnp.where(done | ~busy, 0, strength))
        return lane, next_job + rank[-1], pool, results

    counters = jnp.zeros((4, lanes), jnp.int32).at[0].set(np.arange(lanes, dtype=np.int32))
    first = _Lanes(counters, jnp.zeros(lanes), jnp.zeros((TERMS, lanes), jnp.float32))
    start = (first, jnp.int32(lanes), pool, jnp.zeros((len(jobs.row), 2)))
    return jax.lax.while_loop(lambda carry: jnp.min(carry[0].counters[0]) < jobs.count, step, start)[2:]
