"""The CSEP consistency tests as functions of arrays.

Simulated catalogues come as the `catalog` and the bin of every simulated event. Random draws are made as pyCSEP
makes them, so the same input and seed give its answer.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, pdtr, pdtrc, xlogy

from etas_jax._evaluation.scores import as_counts, poisson_log_likelihood, scaled_to

Tail = Literal["low", "high", "both"]
VERDICT_TESTS = ("number", "spatial", "likelihood", "magnitude_resampled", "magnitude_mean")
"""These reject a true model as often as they claim to (benchmarks/verdicts.py). The others are for comparison."""
_TIE = 1e-10


@dataclass(frozen=True, eq=False)
class Consistency:
    """An observed `statistic` beside its `distribution` under the forecast.

    `at_least` and `at_most` are the forecast's chances of a value at least, and at most, the observed one. `tail` says
    which of them counts against it. A `note` explains a special case.
    """

    statistic: float
    distribution: np.ndarray
    at_least: float
    at_most: float
    tail: Tail
    note: str = ""

    @property
    def p_value(self) -> float:
        both = min(1.0, 2 * min(self.at_least, self.at_most))
        return {"low": self.at_most, "high": self.at_least, "both": both}[self.tail]

    @property
    def testable(self) -> bool:
        return len(self.distribution) > 0


def _ranked(statistic: float, distribution: ArrayLike, tail: Tail) -> Consistency:
    values = np.asarray(distribution, dtype=np.float64)
    if not len(values):
        return _untestable("no simulated events", tail)
    if statistic == -np.inf:
        return Consistency(statistic, values, 1.0, 0.0, tail, "an event fell where none was forecast")
    slack = _TIE * max(1.0, abs(statistic))
    shares = np.mean(values >= statistic - slack), np.mean(values <= statistic + slack)
    return Consistency(float(statistic), values, float(shares[0]), float(shares[1]), tail)


def _untestable(reason: str, tail: Tail) -> Consistency:
    return Consistency(0.0, np.empty(0), 1.0, 1.0, tail, reason)


def _draw(cumulative: np.ndarray, count: int, random: np.random.RandomState) -> np.ndarray:
    return np.searchsorted(cumulative, random.random_sample(count) * cumulative[-1], side="right")


def _log_likelihood_of(bins: np.ndarray, rates: np.ndarray, total: float) -> float:
    active, counts = np.unique(bins, return_counts=True)
    return float(np.sum(xlogy(counts, rates[active]) - gammaln(counts + 1)) - total)


def number_test(simulated: ArrayLike, observed: int) -> Consistency:
    """The N-test on the simulated counts (Savran et al. 2020)."""
    return _ranked(observed, simulated, "both")


def poisson_number_test(expected: float, observed: int, *, simulations: int = 1000, seed: int = 0) -> Consistency:
    """The N-test on a Poisson count (Zechar et al. 2010). The chances are exact: the draws serve only to plot."""
    at_least = float(pdtrc(observed - 1, expected)) if observed else 1.0
    draws = np.random.RandomState(seed).poisson(expected, simulations).astype(np.float64)
    return Consistency(float(observed), draws, at_least, float(pdtr(observed, expected)), "both")


def poisson_likelihood_test(
    expected: ArrayLike, observed: ArrayLike, *, simulations: int = 1000, seed: int = 0
) -> Consistency:
    """The L-test on independent Poisson bins (Schorlemmer et al. 2007)."""
    rates, counts = as_counts(expected, observed)
    random, cumulative, total = np.random.RandomState(seed), np.cumsum(rates), float(rates.sum())
    draws = (_draw(cumulative, random.poisson(total), random) for _ in range(simulations))
    return _ranked(poisson_log_likelihood(rates, counts), [_log_likelihood_of(d, rates, total) for d in draws], "low")


def standard_spatial_test(
    expected: ArrayLike, observed: ArrayLike, *, simulations: int = 1000, seed: int = 0
) -> Consistency:
    """The S-test that places the observed number of events independently on the mean map (Zechar et al. 2010)."""
    rates, counts = as_counts(expected, observed)
    random, cumulative = np.random.RandomState(seed), np.cumsum(rates)
    return bayesian_spatial_test(
        rates, counts, (_draw(cumulative, int(counts.sum()), random) for _ in range(simulations))
    )


def bayesian_spatial_test(expected: ArrayLike, observed: ArrayLike, samples: Iterable[np.ndarray]) -> Consistency:
    """The S-test of Ebrahimian et al. (2022): each sample is the cells of as many events, from a simulation's own map.

    They are still scored on the mean map, so the spread includes the posterior and the clustering.
    """
    rates, counts = as_counts(expected, observed)
    if not counts.any():
        return _untestable("no observed events", "low")
    if not rates.any():
        return _untestable("no simulated events", "low")
    rates = scaled_to(rates, counts.sum())
    scores = [_log_likelihood_of(cells, rates, counts.sum()) for cells in samples]
    return _ranked(poisson_log_likelihood(rates, counts), scores, "low")


def spatial_test(expected: ArrayLike, observed: ArrayLike, catalog: np.ndarray, cell: np.ndarray) -> Consistency:
    """The S-test on the simulated catalogues: the mean log share of the map at the events (Savran et al. 2020)."""
    rates, counts = as_counts(expected, observed)
    if not counts.any():
        return _untestable("no observed events", "low")
    shares, sizes = scaled_to(rates, 1.0), np.bincount(catalog)
    sums = np.bincount(catalog, xlogy(1, shares)[cell])
    return _ranked(xlogy(counts, shares).sum() / counts.sum(), sums[sizes > 0] / sizes[sizes > 0], "low")


def likelihood_test(
    expected: ArrayLike, observed: ArrayLike, catalog: np.ndarray, cell: np.ndarray, simulations: int
) -> Consistency:
    """The pseudo-likelihood test on the simulated catalogues (Savran et al. 2020).

    More events raise the statistic on coarse cells and lower it on fine ones, so both tails count.
    """
    rates, counts = as_counts(expected, observed)
    sums = np.bincount(catalog, xlogy(1, rates)[cell], minlength=simulations)
    return _ranked(xlogy(counts, rates).sum() - rates.sum(), sums - rates.sum(), "both")


def magnitude_test(observed: ArrayLike, histograms: np.ndarray) -> Consistency:
    """The M-test on the simulated catalogues' `histograms`, each scaled to the observed total (Savran et al. 2020)."""
    union, counts = as_counts(histograms.sum(axis=0), observed)
    return _compare_histograms(counts, union, histograms[histograms.any(axis=1)])


def resampled_magnitude_test(
    observed: ArrayLike, union: ArrayLike, laws: np.ndarray | None = None, *, simulations: int = 1000, seed: int = 0
) -> Consistency:
    """The M-test on samples of the observed size from all simulated magnitudes (Serafini et al. 2024).

    With `laws`, rows of chances by bin, each sample follows one of them, so an uncertain b-value is not held against
    the forecast.
    """
    pooled, counts = as_counts(union, observed)
    if laws is not None and pooled.any():
        return _compare_histograms(counts, pooled, _samples(laws, int(counts.sum()), simulations, seed))
    random, cumulative = np.random.RandomState(seed), np.cumsum(pooled)
    draws = (_draw(cumulative, int(counts.sum()), random) for _ in range(simulations if pooled.any() else 0))
    histograms = np.array([np.bincount(bins, minlength=len(pooled)) for bins in draws]).reshape(-1, len(pooled))
    return _compare_histograms(counts, pooled, histograms)


def mean_magnitude_test(
    observed: ArrayLike, edges: np.ndarray, laws: np.ndarray, *, simulations: int = 1000, seed: int = 0
) -> Consistency:
    """The mean magnitude, by lower bin edge, against samples of the observed size under the simulations' `laws`.

    The mean is sufficient for the b-value, so this sees a wrong one where the histograms' distance often cannot.
    """
    counts = np.asarray(observed, dtype=np.float64)
    if not counts.any() or len(counts) == 1:
        return _untestable("a single magnitude bin" if counts.any() else "no observed events", "both")
    if not laws.any():
        return _untestable("no simulated events", "both")
    samples = _samples(laws, int(counts.sum()), simulations, seed)
    return _ranked(counts @ edges / counts.sum(), samples @ edges / counts.sum(), "both")


def _samples(laws: np.ndarray, size: int, simulations: int, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    chosen = random.choice(laws, simulations)
    return random.multinomial(size, chosen / chosen.sum(axis=1, keepdims=True))


def _compare_histograms(counts: np.ndarray, union: np.ndarray, histograms: np.ndarray) -> Consistency:
    if not counts.any():
        return _untestable("no observed events", "high")
    if len(counts) == 1:
        return _untestable("a single magnitude bin", "high")
    centre = np.log10(scaled_to(union, counts.sum()) + 1)
    scaled = histograms * (counts.sum() / histograms.sum(axis=1, keepdims=True))
    distances = ((np.log10(scaled + 1) - centre) ** 2).sum(axis=1)
    return _ranked(((np.log10(counts + 1) - centre) ** 2).sum(), distances, "high")
