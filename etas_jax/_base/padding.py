"""Padding arrays to a few sizes, so that compiled code is reused as a catalogue grows."""

import numpy as np


def padded_size(count: int, least: int = 128) -> int:
    """The next of 128, 256, 512, 768, 1024, 1536, ...; past 8192, where waste costs more than compiling, finer."""
    size = max(least, 1 << max(count - 1, 0).bit_length())
    step = size // 32 if size > 8192 else size // 4 if size >= max(1024, 2 * least) else size
    return max(least, -(-count // step) * step)


def pad(values: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """Extend the last axis to `size` with `fill`, or by default with its last value, which keeps arithmetic finite."""
    count = values.shape[-1]
    padded = np.empty((*values.shape[:-1], size), values.dtype)  # `np.pad` takes ten times as long on short arrays.
    padded[..., :count] = values
    padded[..., count:] = values[..., -1:] if fill is None and count else fill or 0
    return padded
