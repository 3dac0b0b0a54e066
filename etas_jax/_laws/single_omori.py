"""The posterior of one Omori law, k · (t + c)^-p events a day, after Reasenberg & Jones (1989)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from etas_jax._laws.time import Omori

_LOG_C = np.log(0.02), 1.0
_P = 1.08, 0.15
_GENERIC_A = -1.67
_STANDARD = np.linspace(-5, 5, 81)
_PIECES = 200


class OmoriDraws(NamedTuple):
    """Equally likely values. With p = 0 the rate is constant."""

    k: np.ndarray
    c: np.ndarray
    p: np.ndarray

    def expected(self, first: np.ndarray | float, last: np.ndarray | float) -> np.ndarray:
        return self.k * self.c**-self.p * Omori().envelope_mass(self._asdict(), first, last - first)

    def quantile(self, first: float, last: float, share: np.ndarray) -> np.ndarray:
        """The days after `first` by which `share` of the events up to `last` have come."""
        return np.asarray(Omori().envelope_quantile(self._asdict(), first, last - first, share))


def pieces(first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Edges so close that mc(t) hardly changes between them, and the middles."""
    edges = np.geomspace(max(first, 1e-6 * last), last, _PIECES + 1)
    return edges, np.sqrt(edges[:-1] * edges[1:])


def posterior(
    days: np.ndarray,
    recorded: Callable[[np.ndarray], np.ndarray],
    age: float,
    excess: float,
    count: int,
    random: np.random.Generator,
) -> OmoriDraws:
    """From the aftershocks in the first `age` days of a mainshock `excess` above mc, given the share recorded by day.

    k has Jeffreys' prior, tapered far above California's generic value so that it is proper before any aftershock.
    It integrates out, which leaves a grid in c and p.
    """
    c, p = np.exp(_LOG_C[0] + _LOG_C[1] * _STANDARD), _P[0] + _P[1] * _STANDARD
    edges, middles = pieces(0.0, age)
    exposure = OmoriDraws(np.ones(1), c[:, None, None], p[:, None]).expected(edges[:-1], edges[1:]) @ recorded(middles)
    shape, rate = len(days) + 0.5, exposure + 0.5 / 10 ** (_GENERIC_A + excess)
    log_posterior = -np.outer(np.log(days + c[:, None]).sum(axis=1), p) - shape * np.log(rate)
    log_posterior -= (_STANDARD[:, None] ** 2 + _STANDARD**2) / 2
    row, column = np.unravel_index(random.choice(rate.size, count, p=softmax(log_posterior).ravel()), rate.shape)
    return OmoriDraws(random.gamma(shape, 1 / rate[row, column]), c[row], p[column])
