"""Running compiled elementwise code on arrays of any length, with one program for every length."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_STEPS = 16
_ALIGNMENT = 64


def lanewise(function: Callable[..., Sequence[Array]]) -> Callable[..., Any]:
    """For `in_chunks`, a function whose last argument has a row for each input and a column for each lane.

    It runs on as many short steps as there is work for, which stay in the processor's cache and waste few lanes.
    """

    @wraps(function)
    def stepped(*arguments: Any) -> list[Array]:
        *shared, lanes, steps = arguments

        def step(index: Array, found: list[Array]) -> list[Array]:
            # XLA does not vectorise work that has the slicing of its inputs or outputs fused into it.
            new = lax.optimization_barrier(function(*shared, lax.optimization_barrier(lanes[index])))
            return [lax.dynamic_update_index_in_dim(*pair, index, 0) for pair in zip(found, new, strict=True)]

        shapes = jax.eval_shape(lambda part: function(*shared, part), lanes[0])
        return lax.fori_loop(0, steps, step, [jnp.zeros((len(lanes), *each.shape), each.dtype) for each in shapes])

    return stepped


def in_chunks(function: Callable[..., Sequence[Array]], columns: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The outputs of a `lanewise` program for these inputs, which it takes as float64."""
    width, count, results = 1024 if jax.default_backend() == "cpu" else 16_384, len(columns[0]), []
    lanes = aligned(_STEPS * len(columns) * width).reshape(_STEPS, len(columns), width)
    for first in range(0, max(count, 1), _STEPS * width):
        whole, rest = divmod(size := min(_STEPS * width, count - first), width)
        for row, column in enumerate(each[first : first + size] for each in columns):
            lanes[:whole, row] = column[: whole * width].reshape(whole, width)
            if rest:
                lanes[whole, row, :rest], lanes[whole, row, rest:] = column[-rest:], column[-1]
        results.append([np.asarray(each).ravel()[:size] for each in function(lanes, np.int64(whole + bool(rest)))])
    return results[0] if len(results) == 1 else [np.concatenate(parts) for parts in zip(*results, strict=True)]


def aligned(size: int, dtype: Any = np.float64) -> np.ndarray:
    """An empty array that JAX takes on the CPU without a copy."""
    room = np.empty(size + _ALIGNMENT, dtype)
    return room[-room.ctypes.data % _ALIGNMENT // room.itemsize :][:size]
