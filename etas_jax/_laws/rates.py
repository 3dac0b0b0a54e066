"""The background's rate, and how it and the mainshocks' rate of triggering stray over time."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist

from etas_jax._laws.numerics import Theta, Values, library
from etas_jax._laws.parts import Parameter, Part, Shift, lognormal


def _mu_with_mc(theta: Theta, shift: Shift) -> Values:
    return shift.share


@dataclass(frozen=True)
class Steady(Part):
    """A constant background, and mainshocks that follow their Omori law."""

    slot: ClassVar[str] = "rates"

    @property
    def declared(self) -> tuple[Parameter, ...]:
        words = "background events a day"
        return (Parameter("mu", words, lognormal(0.05, 2.0), start=1e-3, closed=True, with_mc=_mu_with_mc),)

    def epochs(self) -> np.ndarray:
        """Where each epoch after the first starts, as a share of the way from the mainshock to the issue time."""
        return np.empty(0)

    def factors(self, theta: Theta) -> tuple[Values, Values]:
        """With the epoch on the first axis, the factors on the background and on the mainshocks' aftershocks."""
        return np.ones(1), np.ones(1)


@dataclass(frozen=True)
class Wandering(Steady, name="wandering_rates"):
    """From the mainshock on, both rates are multiplied by exp(`wander`), and the background by exp(`surge`) too.

    `wander` has a value for each of five epochs up to the issue time, each four times as long as the last, and a sixth
    that holds from then on. The data inform the first five, and the prior says how much of them carries over.
    """

    _EPOCHS: ClassVar[int] = 6

    @property
    def declared(self) -> tuple[Parameter, ...]:
        def logarithm(name: str, words: str, sd: float, size: int | None = None) -> Parameter:
            return Parameter(name, words, dist.Normal(0.0, sd), 0.0, -math.inf, False, size, 0.0, of_mainshock=True)

        return (
            *super().declared,
            logarithm("surge", "log of the background's rise since the mainshock", 1.0),
            logarithm("wander", "log of the rates' departure from their laws, by epoch", 0.3, self._EPOCHS),
        )

    def epochs(self) -> np.ndarray:
        return np.append(0.0, 4.0 ** np.arange(2 - self._EPOCHS, 1))

    def factors(self, theta: Theta) -> tuple[Values, Values]:
        xp, surge = library(theta["surge"]), theta["surge"]
        levels = [theta[f"wander[{k}]"] for k in range(self._EPOCHS)]
        return xp.exp(xp.stack([0 * surge, *(surge + v for v in levels)])), xp.exp(xp.stack([0 * surge, *levels]))
