"""Rank-normalised R-hat and effective sample sizes (Vehtari et al. 2021), in plain words too, and draws for ArviZ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri

LEAST_ESS = 400
LEAST_TAIL_ESS = 200
MOST_R_HAT, UNTRUSTED_R_HAT = 1.01, 1.05
_FALSE_ALARMS = 0.01
_FEWEST_DRAWS = 4
_DRAWS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Diagnostics:
    """`min_ess` is the lowest bulk ESS. Fixed parameters are left out. A point estimate has NaN for the extremes."""

    divergences: int = 0
    min_ess: float = math.nan
    max_r_hat: float = math.nan
    ess_bulk: dict[str, float] = field(default_factory=dict)
    ess_tail: dict[str, float] = field(default_factory=dict)
    r_hat: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def diagnose(draws: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> Diagnostics:
    """Judge arrays by chain and draw."""
    arrays = {name: np.asarray(values, np.float64) for name, values in draws.items()}
    chains, length = next(iter(arrays.values())).shape if arrays else (1, 1)
    if chains * length == 1 and "acceptance_rate" not in stats:
        return Diagnostics()
    divergences = int(np.sum(stats.get("diverging", 0)))
    broken = [name for name, values in arrays.items() if np.isnan(values).any()]
    varied = {name: x for name, x in arrays.items() if name not in broken and (x != x.flat[0]).any()}
    warnings = [f"Some draws of {', '.join(broken)} are not numbers: do not use this fit."] if broken else []
    if divergences:
        warnings.append(
            f"{divergences:,} of {chains * length:,} draws diverged, so the sampler may have missed part of the "
            "posterior: narrow the priors, or compare with sampler 'adaptive-mh'."
        )
    if length < _FEWEST_DRAWS:
        warnings.append(f"{length} draw(s) a chain are too few to tell whether the sampler converged: ask for more.")
        return Diagnostics(divergences, warnings=tuple(warnings))
    if stuck := _stuck(varied, chains):
        warnings.append(
            f"{len(stuck)} of {chains} chain(s) got stuck at one point for half the run or more, so the draws do not "
            "describe the posterior: try a longer warm-up, another sampler or narrower priors."
        )
    if not varied:
        return Diagnostics(divergences, warnings=tuple(warnings))
    bulk, tail, r_hats = (dict(zip(varied, row, strict=True)) for row in _measures(list(varied.values())).tolist())
    limits = r_hat_limits(bulk, chains, length)
    if failing := [name for name in varied if r_hats[name] > limits[name]]:
        worst = max(failing, key=r_hats.__getitem__)
        untrusted = r_hats[worst] > UNTRUSTED_R_HAT
        verdict = "do not trust this fit" if untrusted else "the results may shift a little with the seed"
        warnings.append(
            f"The chains disagree about {worst} (R-hat {r_hats[worst]:.3f}, above {limits[worst]:.3f}), so {verdict}: "
            "ask for more draws."
        )
    for sizes, least, part in ((bulk, LEAST_ESS, "bulk"), (tail, LEAST_TAIL_ESS, "tail")):
        name = min(sizes, key=sizes.__getitem__)
        if sizes[name] < least:
            warnings.append(
                f"The draws of {name} are worth only {int(sizes[name])} independent ones ({part} ESS, below {least}), "
                "so its percentiles are rough: ask for more draws."
            )
            break
    return Diagnostics(divergences, min(bulk.values()), max(r_hats.values()), bulk, tail, r_hats, tuple(warnings))


def r_hat_limits(ess: Mapping[str, float], chains: int, length: int) -> dict[str, float]:
    """For each quantity, the R-hat that converged chains pass in 99 runs of 100, all the quantities taken together.

    R-hat is noisy: near the least ESS, the highest of thirty nearly always exceeds 1.01 by chance. The variance between
    the halves of converged chains is a chi-squared variable over the ESS. The ESS of a spread is taken as half the
    bulk's or a quarter of the draws, since NUTS makes successive draws opposite but not unlike in size. None counts for
    less than `LEAST_ESS`, so that chains which mix badly do not earn a looser limit.
    """
    halves = 2 * chains
    chance = chdtri(halves - 1, _FALSE_ALARMS / (2 * len(ess))) / (halves - 1)
    sizes = {name: max(min(size / 2, chains * length / 4), LEAST_ESS) for name, size in ess.items()}
    squares = {name: 1 - 2 / length + chance * halves / size for name, size in sizes.items()}
    return {name: min(max(math.sqrt(square), MOST_R_HAT), UNTRUSTED_R_HAT) for name, square in squares.items()}


def shortfall(found: Diagnostics, chains: int, length: int) -> float:
    """Roughly how many times the draws so far are needed."""
    if not found.r_hat:
        return math.inf
    limits = r_hat_limits(found.ess_bulk, chains, length)
    excess = max((found.r_hat[name] - 1) / (limit - 1) for name, limit in limits.items())
    return max(LEAST_ESS / found.min_ess, LEAST_TAIL_ESS / min(found.ess_tail.values()), excess)


def _stuck(varied: Mapping[str, np.ndarray], chains: int) -> list[int]:
    if not varied:
        return list(range(chains))
    moved = np.any([x[:, 1:] != x[:, :-1] for x in varied.values()], axis=0)
    length = moved.shape[1] + 1
    stays = [np.diff(np.flatnonzero(np.r_[True, row, True])).max() for row in moved]
    return [chain for chain, stay in enumerate(stays) if stay >= min(length, max(length / 2, 20))]


def ess_bulk(draws: np.ndarray) -> float:
    return float(_ess(_normal_scores(_split(draws[None])))[0])


def _measures(quantities: list[np.ndarray]) -> np.ndarray:
    """Rows of the bulk ESS, the lower ESS of the 5th and of the 95th percentile, and R-hat."""
    step, parts = max(1, _DRAWS_AT_ONCE // quantities[0].size), []
    for first in range(0, len(quantities), step):
        draws = np.stack(quantities[first : first + step])
        halves, limits = _split(draws), np.quantile(draws, [0.05, 0.95], axis=(1, 2), method="lower", keepdims=True)
        middle, scores = np.median(halves, axis=(1, 2), keepdims=True), _normal_scores(halves)
        folded = np.where(np.isfinite(middle), np.abs(halves - np.nan_to_num(middle, posinf=0, neginf=0)), halves)
        tail = np.minimum(*(_ess((halves <= limit).astype(float)) for limit in limits))
        parts.append([_ess(scores), tail, np.maximum(_r_hat(scores), _r_hat(_normal_scores(folded)))])
    return np.concatenate(parts, axis=1)


def _split(draws: np.ndarray) -> np.ndarray:
    """From here on, arrays run by quantity, chain and draw."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    rows, size = draws.reshape(len(draws), -1), draws[0].size
    order = np.argsort(rows, axis=1) + size * np.arange(len(rows))[:, None]
    rising, opens = rows.ravel()[order], np.ones(rows.shape, bool)
    opens[:, 1:] = rising[:, 1:] != rising[:, :-1]
    # Equal values share their mean rank, so twice a rank is a whole number, whose score is looked up.
    firsts, scores = np.flatnonzero(opens), np.empty(draws.size)
    counts, table = np.diff(firsts, append=draws.size), ndtri((np.arange(2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores[order.ravel()] = np.repeat(table[2 * (firsts % size) + counts + 1], counts)
    return scores.reshape(draws.shape)


def _r_hat(draws: np.ndarray) -> np.ndarray:
    length = draws.shape[2]
    within, between = draws.var(axis=2, ddof=1).mean(axis=1), draws.mean(axis=2).var(axis=1, ddof=1)
    usual = np.sqrt((length - 1) / length + between / np.maximum(within, 1e-20))
    return np.where(within < 1e-20, np.where(between > 1e-20, np.inf, 1.0), usual)


def _ess(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs for as long as those stay positive, and made to fall (Geyer 1992)."""
    length, size, means, level = draws.shape[2], draws[0].size, draws.mean(axis=2), np.ptp(draws, axis=(1, 2)) == 0
    spectrum = np.fft.rfft(draws - means[..., None], 1 << (2 * length - 1).bit_length())
    covariance = np.fft.irfft(np.mean(spectrum.real**2 + spectrum.imag**2, axis=1))[:, :length] / length
    within, total = covariance[:, :1] * length / (length - 1), covariance[:, 0] + means.var(axis=1, ddof=1)
    rho = 1 - (within - covariance) / np.where(level, 1, total)[:, None]
    rho[:, 0] = 1
    pairs = rho[:, : 2 * max((length - 1) // 2, 1)].reshape(len(rho), -1, 2).sum(axis=2)
    last = np.where((pairs <= 0).any(axis=1), np.argmax(pairs <= 0, axis=1), pairs.shape[1] - 1)
    falling = np.minimum.accumulate(pairs, axis=1) * (np.arange(pairs.shape[1]) < last[:, None])
    time = 2 * falling.sum(axis=1) - 1 + np.maximum(rho[np.arange(len(rho)), 2 * last], 0)
    return np.where(level, size, size / np.maximum(time, 1 / np.log10(size)))


def to_inference_data(draws: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> Any:
    """An `InferenceData` under ArviZ 0.x and a `DataTree` under 1.x, from arrays by chain and draw."""
    import arviz
    import xarray as xr

    def dataset(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        variables = {
            name: (("chain", "draw", f"{name}_dim_0")[: np.ndim(values)], np.array(values))
            for name, values in arrays.items()
        }
        chains, length = np.shape(next(iter(arrays.values())))[:2]
        coordinates = {"chain": np.arange(chains), "draw": np.arange(length)}
        return xr.Dataset(variables, coordinates, {"inference_library": "etas-jax"})

    given = {"posterior": draws, "sample_stats": stats}
    groups: dict[str, Any] = {name: dataset(arrays) for name, arrays in given.items() if arrays}
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
