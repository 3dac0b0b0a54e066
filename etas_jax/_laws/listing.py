"""Which of the events that a network records a live feed has listed by the issue time."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import numpyro.distributions as dist

from etas_jax._data.feed import SETTLED_DAYS, Delays
from etas_jax._laws.numerics import Theta, Values, library
from etas_jax._laws.parts import Parameter, Part

CERTAIN = 40.0
"""The log odds of what has surely happened."""
_BUSY_ABOVE_LEVEL, _BUSY_LAG = 2.5, 0.003
LOADING_ABOVE_LEVEL = 1.0
"""Smaller events bring too few aftershocks to keep anyone busy."""
_LATENCY_STEP, _REVIEW_STEP = 1.3, 2.5


class Listing(NamedTuple):
    """The state of a feed for the events of some times, as log odds with their standard deviations.

    An event is listed once there has been time for it, which is `timely`, and once someone has got to it. The `odds` of
    that are the smallest events', and rise by `slope` for each magnitude unit past `corner`.
    """

    timely: Values
    timely_sd: Values
    odds: Values
    odds_sd: Values
    corner: Values
    slope: Values

    @classmethod
    def of(cls, delays: Delays, age: Values, busy: Values) -> "Listing":
        """For events that are `age` days old, and came while the analysts were so `busy`."""
        assert delays.level is not None
        xp, ones = library(delays.latency), np.ones(np.shape(age))
        timely = delays.steepness * (np.log(age) - xp.log(delays.latency) - delays.busy_latency * busy)
        odds = delays.odds - delays.early * xp.log1p(delays.review / age) - delays.busy_odds * busy
        return cls(
            xp.where(age < SETTLED_DAYS, timely, CERTAIN),
            delays.steepness * delays.latency_sd * ones,
            xp.where(age < SETTLED_DAYS, odds, CERTAIN),
            delays.odds_sd * ones,
            delays.level + delays.corner + delays.busy_corner * busy,
            delays.slope * ones,
        )

    def log_timely(self, theta: Theta) -> Values:
        return -_softplus(self.timely_sd * theta["delay"] - self.timely)

    def log_reviewed(self, theta: Theta, magnitude: Values) -> Values:
        odds = self.odds - self.odds_sd * theta["backlog"] + _softplus(self.slope * (magnitude - self.corner))
        return -_softplus(-odds)

    def log_chance(self, theta: Theta, magnitude: Values) -> Values:
        return self.log_timely(theta) + self.log_reviewed(theta, magnitude)


def _softplus(x: Values) -> Values:
    return library(x).logaddexp(x, 0.0)


def busyness(days: np.ndarray, shock_days: np.ndarray, magnitudes: np.ndarray, level: float) -> np.ndarray:
    """How busy the analysts are on some days: the log of one plus a typical rate of aftershocks of these shocks."""
    large = magnitudes >= level + LOADING_ABOVE_LEVEL
    lag = days[:, None] - shock_days[large]
    return np.log1p(load(lag, magnitudes[large], level).sum(axis=1))


def load(lag: np.ndarray, magnitude: Values, level: float) -> np.ndarray:
    return (lag > 0) * 10 ** (magnitude - level - _BUSY_ABOVE_LEVEL) / (np.abs(lag) + _BUSY_LAG)


def ages_of_change(delays: Delays) -> np.ndarray:
    """The ages between which the chance of being listed is nearly constant."""
    first = delays.latency * 2 ** (_LATENCY_STEP / delays.steepness * np.arange(-4, 5))
    later = first[-1] * _REVIEW_STEP ** np.arange(1, 12)
    ages = np.concatenate([first, later[later < 10 * delays.review]])
    return np.append(ages[ages < SETTLED_DAYS], SETTLED_DAYS)


@dataclass(frozen=True)
class Final(Part):
    """A list that is final."""

    slot: ClassVar[str] = "feed"


@dataclass(frozen=True)
class Behind(Final):
    """A list that may be live. Each sequence finds the feed quicker or slower than it is as a rule."""

    @property
    def declared(self) -> tuple[Parameter, ...]:
        def departure(name: str, words: str) -> Parameter:
            words += ", in standard deviations from the usual"
            return Parameter(name, words, dist.Normal(0.0, 1.0), 0.0, -math.inf, neutral=0.0, of_feed=True)

        return departure("delay", "the feed's delay"), departure("backlog", "the feed's backlog of small events")
