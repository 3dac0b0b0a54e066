"""Every generation of aftershocks in one compiled loop, in single precision but for times and running sums.

The sources' expected numbers are laid end to end on a line. The points of a Poisson process on that line are then the
candidate aftershocks: the stretch that a point falls in is its source's, and its place there tells its time. Each new
event joins the queue of sources and lengthens the line, until the process has caught up with the line's end.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from etas_jax._base.programs import LANES, program
from etas_jax._laws.numerics import Theta, Values
from etas_jax._laws.sources import Laws
from etas_jax._simulation import aggregate
from etas_jax._simulation.draws import MOST_DRAWS, rows_of
from etas_jax._simulation.geometry import Boundary, scatter
from etas_jax._simulation.past import MOST_EXPECTED
from etas_jax._simulation.streams import GAMMA, mixed

_SOURCES_A_LANE = 4
_GOLDEN = (5**0.5 - 1) / 2
_once = lax.optimization_barrier  # XLA does not vectorise work that has a gather or a slice fused into it.


class Queue(NamedTuple):
    """Sources in the order of the line, on which each one's stretch ends at `line`.

    `expected` counts candidates within `length` days. `parent` is a position in the queue, and `root` that of the given
    source from which the event descends. A candidate that did not become an event has no `weight`.
    """

    line: Values
    time: Values
    longitude: Values
    latitude: Values
    width: Values
    length: Values
    expected: Values
    root: Values
    parent: Values = None
    magnitude: Values = None
    weight: Values = None


class Roots(NamedTuple):
    """For each given source: its row of draws, the share of its aftershocks that is `spent`, and its catalogue's `end`
    and `single` share (see `aggregate`)."""

    row: Values
    spent: Values
    end: Values
    single: Values


class Bounds(NamedTuple):
    """`given` sources begin the queue, of which the first `chosen` have a stretch of 1 and exactly one candidate.

    The work stops once the queue holds `room`. An event that expects more than `allowance` gets no stretch. A share
    `evenly` of the steps has one point in each unit of the line, in place of a Poisson process.
    """

    given: Values
    chosen: Values
    room: Values
    allowance: Values
    evenly: Values
    key: Values


class _State(NamedTuple):
    """The process is at `position` on a line of length `total`, within the stretch of the source `head` or later."""

    queue: Queue
    filled: Array
    position: Array
    total: Array
    head: Array
    turn: Array


@program(static=2, options=LANES, donate=True)
def cascade(
    laws: Laws, lanes: int, table: Theta, boundary: Boundary, given: Queue, roots: Roots, bounds: Bounds, spare: Queue
) -> tuple[Queue, Array, Array]:
    """The queue, its length, and how far along the line the process has come.

    The queue is written over a `spare` one, since fresh memory costs a third as much as the work. The line of `given`
    is infinite past its last source.
    """
    reach = _SOURCES_A_LANE * lanes

    def step(state: _State) -> _State:
        queue, count, position, total, head, turn = state
        (gap, *uniform), (luck, shift) = _uniform(bounds.key, turn, lanes)
        choosing = position < bounds.chosen
        limit = _once(jnp.minimum(jnp.where(choosing, bounds.chosen, total), queue.line[head + reach - 2]))
        even = luck < bounds.evenly
        spaced = jnp.arange(lanes) + (1 - gap).astype(float)
        points = _once(position + jnp.where(choosing | even, spaced, _running(-jnp.log(gap))))
        parent = _once(jnp.minimum(_search(queue.line, head, reach, jnp.minimum(points, limit)), count))
        valid = points < limit
        small = jnp.where(even, (shift + _GOLDEN * jnp.arange(lanes, dtype=jnp.float32)) % 1, uniform.pop())
        new = _aftershocks(laws, table, boundary, queue, roots, bounds.given, parent, points, valid, (*uniform, small))
        line = total + _running(jnp.where(new.expected <= bounds.allowance, new.expected, 0))
        new, queue = _once((new._replace(line=line), queue))
        queue = Queue(*(lax.dynamic_update_slice(*pair, (count,)) for pair in zip(queue, new, strict=True)))
        position = jnp.minimum(jnp.where(choosing | even, position + lanes, points[-1]), limit)
        return _State(queue, count + jnp.sum(valid, dtype=count.dtype), position, new.line[-1], parent[-1], turn + 1)

    def unfinished(state: _State) -> Array:
        return (state.position < state.total) & (
            state.filled < jnp.minimum(bounds.room, len(spare.line) - lanes - reach)
        )

    spare = spare._replace(line=_once(jnp.full_like(spare.line, jnp.inf)))
    begun = (lax.dynamic_update_slice(*pair, (0,)) for pair in zip(spare[:8], given[:8], strict=True))
    queue = Queue._make([*begun, *spare[8:]])
    first = _State(queue, bounds.given, jnp.zeros(()), given.line[bounds.given - 1], jnp.int32(0), jnp.uint64(0))
    return lax.while_loop(unfinished, step, first)[:3]


def _aftershocks(
    laws: Laws,
    table: Theta,
    boundary: Boundary,
    queue: Queue,
    roots: Roots,
    given: Array,
    parent: Array,
    points: Array,
    valid: Array,
    uniform: tuple[Array, ...],
) -> Queue:
    accept, far, turn, tier, large, luck, dither, small = uniform
    source = Queue(*(_at(values, parent) for values in queue[:8]))
    row, spent, end, single = (_at(values, source.root) for values in roots)
    is_given, draw = parent < given, row & (MOST_DRAWS - 1)
    own, theta = rows_of(table, jnp.where(is_given, row, draw)), rows_of(table, draw)

    before = jnp.where(parent > 0, _at(queue.line, parent - 1), 0)
    when = jnp.where(is_given, spent, 0) + (points - before).astype(jnp.float32) / source.expected
    lag = jnp.maximum(-source.time, 0).astype(jnp.float32)
    delay = _once(laws.time.envelope_quantile(own, lag, source.length, jnp.minimum(when, 1)))
    # The last digits are drawn too, or a large catalogue would have events at one instant.
    time = jnp.maximum(source.time, 0) + delay * (1 - dither.astype(float) * 2.0**-23)
    kept = accept <= jnp.exp(laws.time.log_keep(own, lag + delay) - laws.time.log_keep(own, lag))
    place = source.longitude, source.latitude, source.width
    longitude, latitude, inside = scatter(laws.space, own, boundary, place, far, turn)
    above, weight = aggregate.drawn(single, tier, small, large)
    magnitude = _once(laws.magnitude.exceeded_by(theta, above).astype(jnp.float32))
    weight = _once(jnp.where(valid & kept & inside & (time < end), weight, 0))

    length = jnp.clip((end - time).astype(jnp.float32), 0, theta["reach"])
    share = laws.time.envelope_mass(theta, 0.0, length) / theta["total"]
    productivity = jnp.minimum(laws.productivity.drawn(theta, magnitude, luck, weight), MOST_EXPECTED)
    expected = jnp.where(weight > 0, productivity * share * (weight * aggregate.kept_share(single)), 0)
    width, expected = (values.astype(jnp.float32) for values in (laws.width(theta, magnitude), expected))
    expected = _once(jnp.where(expected > 0, jnp.minimum(expected, MOST_EXPECTED), 0))
    return Queue(None, time, longitude, latitude, width, length, expected, source.root, parent, magnitude, weight)


def _at(values: Array, index: Array) -> Array:
    return _once(jnp.take(values, index, mode="clip"))


def _uniform(key: Array, turn: Array, lanes: int) -> tuple[list[Array], list[Array]]:
    """Nine numbers on (0, 1] for each lane, with all their digits near 0, and two for the step."""
    first = key + turn * np.uint64(6 * lanes) * GAMMA

    def halves(counter: Values) -> list[Array]:
        bits = _once(mixed(first + counter * GAMMA))
        parts = (bits >> 33, bits & 0x7FFFFFFF)
        return [_once((part.astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31) for part in parts]

    lane = jnp.arange(lanes, dtype=jnp.uint64)
    return [half for k in range(5) for half in halves(lane + k * lanes)][:9], halves(jnp.uint64(5 * lanes))


def _running(values: Array) -> Array:
    """The running sum in float64. XLA's own is several times slower on the CPU."""
    total, count, span = values.astype(float), len(values), 1
    while span < count:
        padded = _once(jnp.concatenate([jnp.zeros(3 * span), _once(total)]))
        total, span = reduce(jnp.add, (padded[k * span :][:count] for k in range(4))), 4 * span
    return total


def _search(line: Array, head: Array, reach: int, points: Array) -> Array:
    """For each point, the first of `reach` stretches from `head` on that ends after it."""
    found = jnp.full(points.shape, head)
    for bit in 1 << np.arange(reach.bit_length() - 1, dtype=np.int32)[::-1]:
        ends = line.at[found + (bit - 1)].get(mode="promise_in_bounds", wrap_negative_indices=False)
        found = _once(jnp.where(ends <= points, found + bit, found))
    return found
