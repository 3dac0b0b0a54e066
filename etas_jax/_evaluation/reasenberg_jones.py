"""The method that most agencies use, as a reference: one Omori law whose productivity has a regional prior.

After Reasenberg & Jones (1989), the rate above mc is 10^(a + M - mc) · (t + c)^-p, and here a background is added. The
aftershocks so far update a normal prior on `a`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_softmax, softmax

from etas_jax._base.clock import days_since
from etas_jax._data.events import at_least
from etas_jax._laws.single_omori import OmoriDraws, pieces
from etas_jax._sequence.mc import shadow_threshold

_C_DAYS = 0.02
_A = np.arange(-5.5, 0.5, 0.02)
_P = np.arange(0.6, 1.51, 0.05)
_MEANS, _SDS = np.arange(-4.0, -0.5, 0.05), np.arange(0.2, 1.21, 0.05)
_MONTH, _MOST_MONTHS = 30.0, 60


class Aftermath(NamedTuple):
    """The `days` of the aftershocks that passed the early threshold in the first `age` days."""

    magnitude: float
    mc: float
    age: float
    days: np.ndarray
    background: float

    @classmethod
    def of(cls, events: pd.DataFrame, mc: float, first: pd.Timestamp, main: pd.Series, at: pd.Timestamp) -> "Aftermath":
        """From a region's events at or above `mc`, in a catalogue that begins at `first`."""
        days, age = days_since(events["time"], main["time"]), float(days_since(at, main["time"]))
        seen = (days > 0) & (days < age) & at_least(events["magnitude"], shadow_threshold(main["magnitude"], days))
        months = int(np.clip(float(days_since(main["time"], first)) // _MONTH, 1, _MOST_MONTHS))
        # The busiest tenth of the months holds earlier sequences.
        counts = np.sort(np.histogram(days[days < 0], months, (-_MONTH * months, 0))[0])[: months - months // 10]
        return cls(main["magnitude"], mc, age, days[seen], (counts.sum() + 0.5) / (_MONTH * len(counts)))

    def exposure(self, p: float, first: float, last: float) -> tuple[float, float]:
        """The recorded and the real aftershocks that are expected where a = 0."""
        edges, middles = pieces(first, last)
        law = OmoriDraws(np.array([10 ** (self.magnitude - self.mc)]), np.array([_C_DAYS]), np.array([p]))
        real = law.expected(edges[:-1], edges[1:])
        return real @ 10 ** -np.maximum(shadow_threshold(self.magnitude, middles) - self.mc, 0), real.sum()

    def log_likelihood(self, p: float) -> np.ndarray:
        """For each value of a, up to a constant."""
        rates = np.outer(10 ** (_A + self.magnitude - self.mc), (self.days + _C_DAYS) ** -p)
        return np.log(self.background + rates).sum(axis=1) - 10**_A * self.exposure(p, 0.0, self.age)[0]


class ReasenbergJones(NamedTuple):
    a: float
    sd: float
    p: float

    @classmethod
    def fit(cls, sequences: Iterable[Aftermath]) -> "ReasenbergJones":
        """The values under which the sequences are likeliest, each with an `a` of its own."""
        priors = softmax(-(((_A - _MEANS[:, None, None]) / _SDS[:, None]) ** 2) / 2, axis=-1)
        total = np.zeros((len(_MEANS), len(_SDS), len(_P)))
        for sequence in sequences:
            table = np.stack([sequence.log_likelihood(p) for p in _P], axis=1)
            total += np.log(priors @ np.exp(table - table.max(axis=0)) + 1e-300) + table.max(axis=0)
        mean, sd, p = np.unravel_index(total.argmax(), total.shape)
        return cls(*(round(float(value), 2) for value in (_MEANS[mean], _SDS[sd], _P[p])))

    def forecast(
        self, known: Aftermath, days: float, large: float, count: int, random: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Draws of the recorded count in the next `days`, and the chance of an event from magnitude `large` up."""
        weights = np.exp(log_softmax(known.log_likelihood(self.p) - ((_A - self.a) / self.sd) ** 2 / 2))
        strength = 10 ** random.choice(_A, count, p=weights)
        recorded, real = (
            strength * each + known.background * days for each in known.exposure(self.p, known.age, known.age + days)
        )
        return random.poisson(recorded), float(-np.expm1(-real * 10 ** (known.mc - large)).mean())
