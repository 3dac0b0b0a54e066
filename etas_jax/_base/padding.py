"""Padding arrays to a few sizes, so that compiled code is reused as a catalogue grows."""

import numpy as np


def padded_size(count: int, least: int = 128) -> int:
    """The next of 128, 256, 512, 768, 1024, 1536, ...; past 8192, where waste costs more than compiling, finer."""
    size = max(least, 1 << max(count - 1, 0).bit_length())
    step = size // 32 if size > 8192 else size // 4 if size >= max(1024, 2 * least) else size
    return max(least, -(-count // step) * step)


def pad(values: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """Extend the last axis to `size` with `fill`, or by default with its last value, which keeps arithmetic finite."""
    widths = [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])]
    if fill is None and values.shape[-1]:
        return np.pad(values, widths, mode="edge")
    return np.pad(values, widths, constant_values=fill or 0)
