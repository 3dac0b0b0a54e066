"""The slope of the Gutenberg-Richter law, from magnitudes above a threshold."""

import numpy as np
from scipy.special import gammaincinv

from etas_jax._data.events import at_least

LN10 = float(np.log(10))
_STEEP = 1.3
_LEAST_EVENTS = 10


def posterior(excess: np.ndarray, delta_m: float) -> tuple[float, float, float]:
    """The b-value's mode and 95% interval under a flat prior, from magnitudes less the lowest step.

    The mode is the estimate of Tinti & Mulargia (1987), and that of Aki (1965) for continuous magnitudes. Where all
    events share the lowest step, one is taken to lie half a step higher, which keeps it finite.
    """
    count = len(excess)
    mean = max(float(excess.sum()), delta_m / 2, 0.005) / count
    beta = np.log1p(delta_m / mean) / delta_m if delta_m > 0 else 1 / mean
    low, high = gammaincinv(count + 1, [0.025, 0.975]) / count
    return float(beta / LN10), float(low * beta / LN10), float(high * beta / LN10)


def b_positive(magnitudes: np.ndarray, delta_m: float, least_rise: float = 0.2) -> float | None:
    """The b-value from the rises between consecutive events (van der Elst 2021), which missed events barely affect.

    It is None where there are fewer than ten rises.
    """
    rises = np.diff(magnitudes)
    if delta_m > 0:
        rises, least_rise = delta_m * np.round(rises / delta_m), delta_m * max(round(least_rise / delta_m), 1)
    rises = rises[at_least(rises, least_rise)]
    return posterior(rises - least_rise, delta_m)[0] if len(rises) >= 10 else None


def steepness_warnings(magnitudes: np.ndarray, min_magnitude: float, delta_m: float) -> list[str]:
    """A warning if the magnitudes' own b-value is surely steep. A fit's cannot tell, as its prior holds it near 1.

    `min_magnitude` is half a step below the lowest. The largest event is left out, as it was not drawn by chance.
    """
    if len(magnitudes) <= _LEAST_EVENTS:
        return []
    b, low, high = posterior(np.sort(magnitudes)[:-1] - min_magnitude - delta_m / 2, delta_m)
    if low <= _STEEP:
        return []
    return [
        f"These magnitudes fall off steeply: their own b-value is {b:.1f} (95%: {low:.1f} to {high:.1f}), where about "
        "1 is usual. A scale that saturates, such as mb, does this, and then the chances of large earthquakes may be "
        "far too low. Use moment magnitudes if you have them."
    ]
