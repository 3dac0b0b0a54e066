"""Running compiled elementwise code on arrays of any length, in chunks of one length."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array


def chunk_length() -> int:
    return 4096 if jax.default_backend() == "cpu" else 65_536


def in_chunks(function: Callable[[Array], Sequence[Array]], columns: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The outputs of `function`, which takes the columns stacked as float64 rows."""
    count, size, results = len(columns[0]), chunk_length(), []
    with jax.enable_x64(True):
        for first in range(0, max(count, 1), size):
            stacked, length = np.empty((len(columns), size)), min(size, count - first)
            for row, column in zip(stacked, columns, strict=True):
                row[:length] = column[first : first + length]
            stacked[:, length:] = stacked[:, :1] if length else 0
            results.append(function(stacked))  # type: ignore[arg-type]
    return [np.concatenate([np.asarray(part) for part in parts])[:count] for parts in zip(*results, strict=True)]
