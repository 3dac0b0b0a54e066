"""Random numbers that are a function of a key and a counter: SplitMix64, of Steele, Lea & Flood (2014).

They work on NumPy and JAX arrays of uint64 alike, and cost a small part of JAX's own inside a sequential loop.
"""

import numpy as np

from etas_jax._laws.numerics import Values

GAMMA = np.uint64(0x9E3779B97F4A7C15)


def mixed(state: Values) -> Values:
    """The generator's output for a state. Successive states differ by GAMMA."""
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)


def to_uniform(bits: Values) -> Values:
    """On [0, 1)."""
    return (bits >> 11).astype(np.int64) * 2.0**-53
