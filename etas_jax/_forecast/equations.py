"""Intensity equations: the default, a user's own, and the one form in which the chances of shaking take either."""

import inspect
import json
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from etas_jax._base.errors import InputError, check_choice, check_number
from etas_jax._data.magnitudes import length_km

COEFFICIENTS = Path(__file__).with_name("equation.json")
SCALES = ("mmi", "jma")
LOWEST_MAGNITUDE = 2.0
_ALLEN = "Allen, Wald & Worden (2012), hypocentral"
# Three-point Gauss-Hermite quadrature, as quantiles and weights.
_QUANTILES, _WEIGHTS = (0.042, 0.5, 0.958), (1 / 6, 2 / 3, 1 / 6)
_WIDTH_OVER_LENGTH = 0.25

Moments = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""The mean and the standard deviation, from the magnitude, the distance to the hypocentre and the depth."""


class IntensityEquation:
    """An equation in place of the default: the intensity that an earthquake causes, as a normal distribution.

    This class itself is the hypocentral equation of Allen, Wald & Worden (2012), fitted to shallow events of magnitude
    5.0 to 7.9 in active crust, within 300 km. Its coefficients agree with those in OpenQuake. With R in km::

        mean = 2.085 + 1.428·M − 1.402·ln √(R² + Rm²) + 0.078·ln(max(R, 50)/50)
        Rm   = −0.209 + 2.042·exp(M − 5)
        sd   = 0.82 + 0.37/(1 + (R/22.9)²)

    For another, override `mean` or `sd`. Both take NumPy arrays that broadcast together, and either may take a third,
    `depth`, in km. `scale` is that of the result, "mmi" or "jma", and forecasts count events from `min_magnitude`::

        class SoftGround(IntensityEquation):
            min_magnitude = 4.5

            def mean(self, magnitude, distance):
                return super().mean(magnitude, distance) + 0.5
    """

    scale = "mmi"
    min_magnitude = 5.0

    def mean(self, magnitude: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The mean intensity at a distance from the hypocentre, in km."""
        saturation = -0.209 + 2.042 * np.exp(magnitude - 5)
        far = 0.078 * np.log(np.maximum(distance, 50) / 50)
        return 2.085 + 1.428 * magnitude - 0.701 * np.log(distance**2 + saturation**2) + far

    def sd(self, magnitude: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The standard deviation of the intensity."""
        return 0.82 + 0.37 / (1 + (distance / 22.9) ** 2)


class Equation(NamedTuple):
    """The shaking at a site is `moments`' normal variable plus a site term, which all events share there.

    `threshold` is the value from which an intensity of the `scale` is reached. `name` is None for the default.
    """

    name: str | None
    scale: str
    min_magnitude: float
    moments: Moments
    threshold: Callable[[np.ndarray], np.ndarray]
    site_sd: float = 0.0
    uses_depth: bool = True

    def checked_intensity(self, intensity: float) -> float:
        most, example = {
            "mmi": (12, "a Modified Mercalli intensity from 1 to 12, such as 6 for VI"),
            "jma": (7, "a JMA intensity from 1 to 7, such as 5 for 5 lower and 5.5 for 5 upper"),
        }[self.scale]
        if not 1 <= (level := check_number("intensity", intensity)) <= most:
            raise InputError(f"intensity is {intensity}: give {example}.")
        return level


def equation_for(equation: IntensityEquation | None, scale: str | None) -> Equation:
    """Without a `scale`, it is the equation's own."""
    scale = None if scale is None else check_choice("scale", scale, SCALES)
    if equation is None:
        return default_equation(scale or "mmi")
    if isinstance(equation, type) or not all(callable(getattr(equation, name, None)) for name in ("mean", "sd")):
        raise InputError(f"equation is {equation!r}: give an instance of a subclass of IntensityEquation.")
    name = _ALLEN if type(equation) is IntensityEquation else type(equation).__name__
    own, least = (getattr(equation, key, getattr(IntensityEquation, key)) for key in ("scale", "min_magnitude"))
    if check_choice(f"scale of {name}", own, SCALES) != (scale or own):
        raise InputError(
            f"{name} gives intensities of the scale {own}, not {scale}: ask for that scale, or write an equation whose "
            f"class has scale = {scale!r}."
        )
    deep = ["depth" in inspect.signature(part).parameters for part in (equation.mean, equation.sd)]

    def moments(magnitude: np.ndarray, distance: np.ndarray, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = (
            np.asarray(part(magnitude, distance, **({"depth": depth} if wanted else {})), np.float64)
            for part, wanted in zip((equation.mean, equation.sd), deep, strict=True)
        )
        if np.isnan(mean).any() or not (sd >= 0).all():
            raise InputError(
                f"{name} gave a mean that is no number, or a negative sd: make it hold for magnitudes "
                f"{magnitude.min():g} to {magnitude.max():g} and distances of {distance.min():.3g} to "
                f"{distance.max():.0f} km."
            )
        return np.broadcast_to(mean, np.broadcast_shapes(magnitude.shape, distance.shape)), np.maximum(sd, 1e-9)

    least = check_number(f"The min_magnitude of {name}", least)
    return Equation(name, own, least, moments, _from_half_below, uses_depth=any(deep))


def default_equation(scale: str, coefficients: Mapping[str, float] | None = None) -> Equation:
    """One equation of the JMA's instrumental intensity serves both scales. docs/intensity.md has its formula."""
    c = _shipped() if coefficients is None else coefficients
    moments = partial(_default_moments, c, c["mercalli_sd"] * (scale == "mmi"))
    threshold = partial(_mercalli_threshold, c) if scale == "mmi" else _from_half_below
    return Equation(None, scale, LOWEST_MAGNITUDE, moments, threshold, c["site_sd"])


@cache
def _shipped() -> dict[str, Any]:
    return json.loads(COEFFICIENTS.read_bytes())


def _from_half_below(intensity: np.ndarray) -> np.ndarray:
    """VI starts at 5.5, and so does the JMA's 6 lower."""
    return intensity - 0.5


def _mercalli_threshold(c: Mapping[str, float], intensity: np.ndarray) -> np.ndarray:
    """The degrees of damage lie closer together than those of feeling. Below IV there are too few values to fit."""
    felt = c["at_vi"] - 2 * c["step_below_vi"]
    return np.interp(intensity, [-6, 4, 6, 16], [felt - 5, felt, c["at_vi"], c["at_vi"] + 10 * c["step_above_vi"]])


def _default_moments(
    c: Mapping[str, float], more_sd: float, magnitude: np.ndarray, distance: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Averaged over the ways in which the rupture may lie, whose spread joins the scatter."""
    below = {km: depth**2 / (depth**2 + km**2) for km in (6, 35, 100)}
    source = c["constant"] + c["magnitude"] * (magnitude - 5) - c["small"] * np.logaddexp(0, 9 - 2 * magnitude) / 2
    source = source + sum(c[f"below_{km}_km"] * share for km, share in below.items())
    # If the near field grew faster than this, a larger earthquake would shake less within it.
    slope, near = c["distance"] + c["deep_distance"] * below[35], c["near_km"] * np.exp((magnitude - 5) / 2)
    falls = [np.log10((squared + near**2) / 30**2) / 2 for squared in _squared_to_rupture(magnitude, distance, depth)]
    mean = sum(weight * fall for weight, fall in zip(_WEIGHTS, falls, strict=True))
    variance = sum(weight * (fall - mean) ** 2 for weight, fall in zip(_WEIGHTS, falls, strict=True))
    # The Mercalli values are all of damaging earthquakes. Their wider scatter would let a swarm of M3s do damage.
    own = c["event_sd"] ** 2 + c["path_sd"] ** 2 + more_sd**2 * expit(2 * (magnitude - 5))
    return source - slope * mean, np.sqrt(own + slope**2 * variance)


def _squared_to_rupture(magnitude: np.ndarray, distance: np.ndarray, depth: np.ndarray) -> list[np.ndarray]:
    """At each of the `_QUANTILES`. A rupture reaches up from its hypocentre, by at most a twelfth of its length."""
    length, across = length_km(magnitude), np.sqrt(np.maximum(distance**2 - depth**2, 0))
    top, (steps, shortfalls) = depth**2 / (np.abs(depth) + length / 12), _shortfalls()
    return [(across - length * np.interp(across / length, steps, each)) ** 2 + top**2 for each in shortfalls]


@cache
def _shortfalls() -> tuple[np.ndarray, np.ndarray]:
    """Distances from the epicentre, and how much nearer the rupture is, both in its lengths.

    Seen from above it is a rectangle with any strike. The epicentre lies anywhere in it, but less often near an end.
    """
    steps, even = np.r_[0, np.geomspace(0.01, 10, 60)][:, None], (np.arange(12) + 0.5) / 12
    ends = np.interp(even, [0, 0.1, 0.9, 1], [0, 0.2, 0.8, 1])
    strike, along, aside = (each.ravel() for each in np.meshgrid(np.pi * even, ends - 0.5, even - 0.5))
    beyond_end = np.abs(steps * np.cos(strike) + along) - 0.5
    beyond_side = np.abs(steps * np.sin(strike) + _WIDTH_OVER_LENGTH * aside) - _WIDTH_OVER_LENGTH / 2
    nearest = np.hypot(np.maximum(beyond_end, 0), np.maximum(beyond_side, 0))
    return steps[:, 0], steps[:, 0] - np.quantile(nearest, _QUANTILES, axis=1)
