"""The chance of shaking: an intensity equation, applied to every event of the simulated catalogues."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from etas_jax._base.errors import InputError, check_number
from etas_jax._base.sphere import to_xyz

MIN_MAGNITUDE = 5.0
_EXACT_PAIRS = 1_500_000
_PAIRS_AT_ONCE = 2**18
_MAGNITUDE_STEP = 0.01
# A float32's leading bits rise with its logarithm, so those of a squared distance index a table with steps under 0.8%.
_DROPPED_BITS = 16
_NEAREST_KM, _FARTHEST_KM = 2.0**-4, 2.0**14
_SUREST = 1 - 1e-12


class IntensityEquation:
    """The Modified Mercalli intensity that an earthquake causes, as a normal distribution.

    This class is the hypocentral equation of Allen, Wald & Worden (2012), fitted to shallow events of magnitude 5.0 to
    7.9 in active crust, within 300 km. Its coefficients agree with those in OpenQuake. With R in km::

        mean = 2.085 + 1.428·M − 1.402·ln √(R² + Rm²) + 0.078·ln(max(R, 50)/50)
        Rm   = −0.209 + 2.042·exp(M − 5)
        sd   = 0.82 + 0.37/(1 + (R/22.9)²)

    For another, override `mean` or `sd`. Both take NumPy arrays that broadcast together::

        class SoftGround(IntensityEquation):
            def mean(self, magnitude, distance):
                return super().mean(magnitude, distance) + 0.5
    """

    def mean(self, magnitude: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The mean intensity at a distance from the hypocentre, in km."""
        saturation = -0.209 + 2.042 * np.exp(magnitude - 5)
        far = 0.078 * np.log(np.maximum(distance, 50) / 50)
        return 2.085 + 1.428 * magnitude - 0.701 * np.log(distance**2 + saturation**2) + far

    def sd(self, magnitude: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The standard deviation of the intensity."""
        return 0.82 + 0.37 / (1 + (distance / 22.9) ** 2)


def checked_equation(equation: IntensityEquation | None) -> IntensityEquation:
    if equation is None:
        return IntensityEquation()
    if isinstance(equation, type) or not all(callable(getattr(equation, name, None)) for name in ("mean", "sd")):
        raise InputError(f"equation is {equation!r}: give an instance of a subclass of IntensityEquation.")
    return equation


def checked_intensity(intensity: float) -> float:
    if not 1 <= (level := check_number("intensity", intensity)) <= 12:
        raise InputError(
            f"intensity is {intensity}: give a Modified Mercalli intensity from 1 to 12, such as 6 for VI."
        )
    return level


def checked_sites(longitude: ArrayLike, latitude: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    try:
        x, y = np.broadcast_arrays(np.asarray(longitude, np.float64), np.asarray(latitude, np.float64))
    except (TypeError, ValueError):
        raise InputError("longitude and latitude must be numbers, or arrays of them that are equally long.") from None
    if not ((np.abs(x) <= 360) & (np.abs(y) <= 90)).all():
        raise InputError(
            "A place is missing or off the globe: give its longitude first, then its latitude, in degrees."
        )
    return x, y


@dataclass(frozen=True, eq=False)
class Shocks:
    """The simulated events that count, in order of their catalogue. `shares` is each catalogue's part in the mean."""

    catalog: np.ndarray
    xyz: np.ndarray
    depth: np.ndarray
    magnitude: np.ndarray
    shares: np.ndarray

    def sample(self, events: int, least_catalogs: int) -> "Shocks":
        shares = sampled_shares(self.catalog, self.magnitude, self.shares, events, least_catalogs)
        kept = shares[self.catalog] > 0
        return Shocks(self.catalog[kept], self.xyz[kept], self.depth[kept], self.magnitude[kept], shares)

    def chances(
        self, longitude: np.ndarray, latitude: np.ndarray, intensities: Sequence[float], equation: IntensityEquation
    ) -> np.ndarray:
        """The chance that each intensity (first axis) is reached at least once at each site.

        Each event's scatter is independent, so a catalogue's chances of falling short multiply. Past 1.5 million pairs
        of an event and a site the equation is read from a table, which moves a chance by about 0.001 at most.
        """
        sites = to_xyz(longitude, latitude).reshape(-1, 3)
        found = np.zeros((len(intensities), len(sites)))
        if len(self.catalog) and len(sites):
            exact = len(self.catalog) * len(sites) <= _EXACT_PAIRS
            log_misses = (self._computed if exact else self._tabulated)(sites, intensities, equation)
            held, starts = np.unique(self.catalog, return_index=True)
            step = max(_PAIRS_AT_ONCE // len(self.catalog), 1)
            for first in range(0, len(sites), step):
                part = slice(first, first + step)
                for level, values in enumerate(log_misses(part)):
                    found[level, part] = -np.expm1(np.add.reduceat(values, starts, axis=1)) @ self.shares[held]
        return np.clip(found, 0, 1).reshape(len(intensities), *np.shape(longitude))

    def _computed(
        self, sites: np.ndarray, intensities: Sequence[float], equation: IntensityEquation
    ) -> Callable[[slice], list[np.ndarray]]:
        """A function that gives, for some sites, each event's log chance of falling short of each intensity."""

        def log_misses(part: slice) -> list[np.ndarray]:
            squared = self.depth**2 + sum((sites[part, None, axis] - self.xyz[:, axis]) ** 2 for axis in range(3))
            return _log_misses(equation, self.magnitude, np.maximum(np.sqrt(squared), _NEAREST_KM), intensities)

        return log_misses

    def _tabulated(
        self, sites: np.ndarray, intensities: Sequence[float], equation: IntensityEquation
    ) -> Callable[[slice], list[np.ndarray]]:
        """As `_computed`, at a tenth of the cost."""
        steps = np.round(self.magnitude / _MAGNITUDE_STEP).astype(np.int64)
        used = np.bincount(steps - steps.min()) > 0
        magnitudes = (steps.min() + np.flatnonzero(used)) * _MAGNITUDE_STEP
        low, high = np.square([_NEAREST_KM, _FARTHEST_KM], dtype=np.float32).view(np.int32) >> _DROPPED_BITS
        middles = (np.arange(low, high + 1, dtype=np.int32) << _DROPPED_BITS) + (1 << _DROPPED_BITS - 1)
        distances = np.sqrt(middles.view(np.float32).astype(np.float64))
        tables = [
            each.astype(np.float32) for each in _log_misses(equation, magnitudes[:, None], distances, intensities)
        ]
        offsets = (np.cumsum(used) - 1)[steps - steps.min()] * len(distances) - low
        # With these extra columns, one product of matrices gives the squared distances.
        centre = self.xyz.mean(axis=0)
        here, there = sites - centre, self.xyz - centre
        here = np.column_stack([-2 * here, (here**2).sum(axis=1), np.ones(len(here))])
        lengths = (there**2).sum(axis=1) + np.maximum(self.depth**2, 1.001 * _NEAREST_KM**2)
        there = np.stack([*there.T, np.ones(len(there)), lengths])

        def log_misses(part: slice) -> list[np.ndarray]:
            index = ((here[part] @ there).astype(np.float32).view(np.int32) >> _DROPPED_BITS) + offsets
            return [table.take(index, mode="clip") for table in tables]

        return log_misses


def sampled_shares(
    catalog: np.ndarray, magnitude: np.ndarray, shares: np.ndarray, events: int, least_catalogs: int
) -> np.ndarray:
    """New shares that leave about so many events, in whole catalogues spread over the ranks of their largest."""
    counts, largest = np.bincount(catalog, minlength=len(shares)), np.full(len(shares), -np.inf, magnitude.dtype)
    held = np.flatnonzero(counts)
    wanted = max(len(held) * events // max(len(catalog), 1), least_catalogs)
    if wanted >= len(held):
        return shares
    np.maximum.at(largest, catalog, magnitude)
    ranked = held[np.lexsort((counts[held], largest[held]))]
    # The rare catalogues with the largest events make the small chances far away, so they are taken more densely.
    edges = np.unique(np.round(len(held) * (1 - np.linspace(1, 0, wanted + 1) ** 1.5)).astype(int))
    sampled = np.zeros_like(shares)
    sampled[ranked[(edges[:-1] + edges[1:]) // 2]] = np.add.reduceat(shares[ranked], edges[:-1])
    return sampled


def _log_misses(
    equation: IntensityEquation, magnitude: np.ndarray, distance: np.ndarray, intensities: Sequence[float]
) -> list[np.ndarray]:
    """An intensity is reached from half a unit below it: VI starts at 5.5."""
    mean, sd = (np.asarray(part(magnitude, distance), np.float64) for part in (equation.mean, equation.sd))
    if np.isnan(mean).any() or not (sd >= 0).all():
        raise InputError(
            f"{type(equation).__name__} gave a mean that is no number, or a negative sd: make it hold for magnitudes "
            f"{magnitude.min():g} to {magnitude.max():g} and distances of {distance.min():.3g} to "
            f"{distance.max():.0f} km."
        )
    mean = np.broadcast_to(mean, np.broadcast_shapes(magnitude.shape, distance.shape))
    scale = np.maximum(sd, 1e-9)
    return [np.log1p(-np.minimum(ndtr((mean - level + 0.5) / scale), _SUREST)) for level in intensities]
