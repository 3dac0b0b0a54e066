"""Scores of a forecast: of its simulated counts, and of its expected counts by cell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, stdtrit, xlogy

from etas_jax._base.errors import InputError


class Curve(NamedTuple):
    """A curve through every alarm threshold, and its score: 1 is perfect and 0.5 is chance."""

    x: np.ndarray
    y: np.ndarray
    score: float


class Gain(NamedTuple):
    """Information gain in nats per earthquake, with its confidence interval."""

    gain: float
    low: float
    high: float


def as_counts(expected: ArrayLike, observed: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Both arrays checked and flattened."""
    rates, counts = np.asarray(expected, dtype=np.float64), np.asarray(observed, dtype=np.float64)
    if rates.shape != counts.shape or not rates.size:
        raise InputError(f"The forecast has shape {rates.shape} and the counts {counts.shape}: use one grid for both.")
    if not all(np.isfinite(values).all() and (values >= 0).all() for values in (rates, counts)):
        raise InputError("A cell has a count that is negative or not a number: correct it, or leave the cell out.")
    return rates.ravel(), counts.ravel()


def scaled_to(rates: np.ndarray, total: float) -> np.ndarray:
    return rates * (total / rates.sum()) if rates.any() else rates


def poisson_log_likelihood(expected: ArrayLike, observed: ArrayLike) -> float:
    """The joint log-likelihood of independent Poisson counts: minus infinity if an event was given no chance."""
    rates, counts = as_counts(expected, observed)
    return float(np.sum(xlogy(counts, rates) - rates - gammaln(counts + 1)))


def spatial_log_likelihood(expected: ArrayLike, observed: ArrayLike) -> float:
    """The S score: the Poisson log-likelihood with the forecast scaled to the observed total. No events give 0."""
    rates, counts = as_counts(expected, observed)
    return poisson_log_likelihood(scaled_to(rates, counts.sum()), counts)


def roc(expected: ArrayLike, observed: ArrayLike) -> Curve:
    """The share of active cells under alarm (y) against that of empty cells (x), and the area under that curve.

    Where no cell is active, or every cell is, the curve is the diagonal.
    """
    rates, counts = as_counts(expected, observed)
    return _alarms(rates, counts == 0, counts > 0)


def molchan(
    expected: ArrayLike, observed: ArrayLike, *, size: ArrayLike | None = None, by_event: bool = False
) -> Curve:
    """The share of active cells missed (y) against the share of space under alarm (x), and the area skill score.

    `size` weighs cells that differ in size, and `by_event` counts the events missed, not the cells. With no events
    the curve is the diagonal.
    """
    rates, counts = as_counts(expected, observed)
    space = np.ones_like(rates) if size is None else as_counts(expected, size)[1]
    density = np.divide(rates, space, out=np.zeros_like(rates), where=space > 0)
    alarmed, caught, score = _alarms(density, space, counts if by_event else counts > 0)
    return Curve(alarmed, 1 - caught, score)


def _alarms(rates: np.ndarray, costs: np.ndarray, hits: np.ndarray) -> Curve:
    """Cumulative shares as the threshold falls. Cells of equal rate go under alarm together."""
    if not (costs.any() and hits.any()):
        return Curve(np.array([0.0, 1.0]), np.array([0.0, 1.0]), 0.5)
    level = np.unique(-rates, return_inverse=True)[1]
    x, y = (np.concatenate([[0], np.cumsum(np.bincount(level, weights))]) for weights in (costs, hits))
    x, y = x / x[-1], y / y[-1]
    return Curve(x, y, float(np.trapezoid(y, x)))


def information_gain(
    log_rates: ArrayLike,
    reference_log_rates: ArrayLike,
    total: float,
    reference_total: float,
    *,
    significance: float = 0.05,
) -> Gain:
    """The paired T-test of Rhoades et al. (2011), from each forecast's log rate at every event and its expected total.

    With no events the gain is that of the whole window. With fewer than two, or with an event that one forecast
    gave no chance, the interval is unbounded. An event that both gave no chance favours neither.
    """
    ours, theirs = (np.asarray(values, dtype=np.float64).ravel() for values in (log_rates, reference_log_rates))
    if ours.shape != theirs.shape or np.isnan([ours, theirs]).any():
        raise InputError("The two forecasts need one log rate each for every event, and no NaN.")
    differences = np.subtract(ours, theirs, out=np.zeros_like(ours), where=ours != theirs)
    if np.isinf(differences).any():
        return Gain(-np.inf if differences.min() == -np.inf else np.inf, -np.inf, np.inf)
    count = len(differences)
    gain = float((differences.sum() - (total - reference_total)) / max(count, 1))
    if count < 2:
        return Gain(gain, -np.inf, np.inf)
    margin = float(stdtrit(count - 1, 1 - significance / 2) * differences.std(ddof=1) / np.sqrt(count))
    return Gain(gain, gain - margin, gain + margin)


def crps(simulated: ArrayLike, observed: float) -> float:
    """The continuous ranked probability score, E|X - y| - E|X - X'| / 2. Lower is better."""
    values = np.sort(np.asarray(simulated, dtype=np.float64))
    ranks = 2 * np.arange(len(values)) + 1 - len(values)
    return float(np.abs(values - observed).mean() - ranks @ values / len(values) ** 2)


def interval(simulated: ArrayLike, level: float) -> tuple[int, int]:
    """The central interval that holds at least `level` of the counts, ends included."""
    low, high = np.quantile(
        np.asarray(simulated), np.round([0.5 - level / 2, 0.5 + level / 2], 12), method="inverted_cdf"
    )
    return int(low), int(high)


def count_scores(simulated: np.ndarray, observed: int) -> dict[str, float]:
    """The forecast's mean, median and 50% and 95% intervals, whether those hold the count, and its CRPS."""
    scores: dict[str, float] = {
        "observed": observed,
        "mean": float(simulated.mean()),
        "median": interval(simulated, 0)[0],
    }
    for percent in (50, 95):
        low, high = interval(simulated, percent / 100)
        scores |= {f"low_{percent}": low, f"high_{percent}": high, f"covered_{percent}": bool(low <= observed <= high)}
    return scores | {"crps": crps(simulated, observed), "crps_log": crps(np.log1p(simulated), np.log1p(observed))}
