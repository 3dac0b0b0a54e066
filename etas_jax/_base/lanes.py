"""Running compiled elementwise code on arrays of any length, with one program for every length."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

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
            return [old.at[index].set(new) for old, new in zip(found, function(*shared, lanes[index]), strict=True)]

        shapes = jax.eval_shape(lambda part: function(*shared, part), lanes[0])
        return jax.lax.fori_loop(0, steps, step, [jnp.zeros((len(lanes), *each.shape), each.dtype) for each in shapes])

    return stepped


def in_chunks(function: Callable[..., Sequence[Array]], columns: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The outputs of a `lanewise` program for these inputs, which it takes as float64."""
    count, width, results = len(columns[0]), 1024 if jax.default_backend() == "cpu" else 16_384, []
    for first in range(0, max(count, 1), _STEPS * width):
        lanes = _aligned((_STEPS, len(columns), width))
        whole, rest = divmod(min(_STEPS * width, count - first), width)
        for row, column in enumerate(columns):
            lanes[:whole, row] = column[first : first + whole * width].reshape(whole, width)
            if rest:
                lanes[whole, row, :rest], lanes[whole, row, rest:] = column[count - rest :], column[-1]
        results.append(function(lanes, np.int64(whole + bool(rest))))
    flat = [[np.asarray(part).ravel() for part in parts] for parts in zip(*results, strict=True)]
    return [(parts[0] if len(parts) == 1 else np.concatenate(parts))[:count] for parts in flat]


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that JAX takes on the CPU without a copy."""
    room = np.empty(int(np.prod(shape)) + _ALIGNMENT // 8)
    return room[-room.ctypes.data % _ALIGNMENT // 8 :][: len(room) - _ALIGNMENT // 8].reshape(shape)
