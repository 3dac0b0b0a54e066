"""The `forecast.json` of the USGS operational aftershock forecasts."""

import json
from typing import Any

import numpy as np
import pandas as pd

from etas_jax import __version__
from etas_jax._base.clock import DAY
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, write_text
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least, select
from etas_jax._export.events import largest_event
from etas_jax._forecast import Forecast

MAGNITUDES = (3.0, 4.0, 5.0, 6.0, 7.0)
BARS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500)
FRACTILES_PER_MILLE = np.arange(10, 991, 5)
_LABELS = {"1 Day": 1, "1 Week": 7, "1 Month": 30, "1 Year": 365}
_LARGEST_COUNT = 2**31 - 1


def write_usgs(
    forecast: Forecast, path: PathLike, *, catalog: pd.DataFrame | None = None, mainshock: pd.Series | None = None
) -> None:
    """The standard windows that the forecast covers, or its own if it is shorter than a day."""
    if (fit := forecast.fit) is None:
        raise InputError("The USGS format describes a fitted sequence: export a forecast that fit.forecast made.")
    shock = largest_event(fit) if mainshock is None else mainshock
    whole = forecast.end - forecast.start
    windows = {label: forecast.until(days) for label, days in _LABELS.items() if days * DAY <= whole}
    windows = windows or {f"{whole / DAY * 24:.3g} Hour{'s' * (whole != DAY / 24)}": forecast}
    advisory = "1 Week" if "1 Week" in windows else next(iter(windows))

    events = fit.problem.events if catalog is None else as_catalog(catalog)
    events = events[select(events, forecast.region, -np.inf, shock["time"], forecast.start)]
    seen = events["magnitude"][events["time"] > shock["time"]]
    remarks = [*fit.warnings, *forecast.warnings]
    if extended := [size for size in MAGNITUDES if _below_mc(forecast, size)]:
        remarks.append(
            f"The model covers magnitude {forecast.mc:g} and above. The forecasts for magnitude "
            f"{' and '.join(f'{size:g}' for size in extended)} extend it with the Gutenberg-Richter law, and the "
            "observed counts there are incomplete."
        )
    if max(MAGNITUDES[-1], shock["magnitude"]) >= forecast.max_magnitude:
        remarks.append(f"Magnitudes above {forecast.max_magnitude:g} are not simulated, so their chance reads 0.")
    parameters = {"mc": forecast.mc, "maxMagnitude": forecast.max_magnitude, "simulations": forecast.simulations}
    parameters |= {name: _short(value) for name, value in fit.summary()["p50"].items() if np.isfinite(value)}
    document = {
        "creationTime": _milliseconds(pd.Timestamp.now("UTC")),
        "expireTime": _milliseconds(max(window.end for window in windows.values())),
        "advisoryTimeFrame": advisory,
        "template": "Mainshock",
        "injectableText": " ".join(remarks),
        "observations": [{"magnitude": size, "count": int(at_least(seen, size).sum())} for size in MAGNITUDES],
        "model": {
            "name": f"Bayesian ETAS, preset {fit.model.preset} (etas-jax {__version__})",
            "reference": "Ogata (1998), Space-time point-process models for earthquake occurrences",
            "parameters": parameters,
        },
        "fractileProbabilities": (FRACTILES_PER_MILLE / 1000).tolist(),
        "barLabels": BARS,
        "forecast": [_window(label, window, float(shock["magnitude"])) for label, window in windows.items()],
        "nextForecastTime": _milliseconds(windows[advisory].end.ceil("min")),
    }
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def _window(label: str, forecast: Forecast, mainshock: float) -> dict[str, Any]:
    counts = cumulative_counts(forecast, (*MAGNITUDES, mainshock))
    bins = {size: _bin(size, values) for size, values in counts.items()}
    return {
        "timeStart": _milliseconds(forecast.start),
        "timeEnd": _milliseconds(forecast.end),
        "label": label,
        "bins": [bins[size] for size in MAGNITUDES],
        "aboveMainshockMag": {
            name: bins[mainshock][name] for name in ("magnitude", "probability", "fractileValues", "barPercentages")
        },
    }


def cumulative_counts(forecast: Forecast, magnitudes: tuple[float, ...]) -> dict[float, np.ndarray]:
    """Each simulation's count at or above each magnitude, below `mc` too.

    There, a simulation gains a Poisson number of small events, at the rate that its own integrated intensity and its
    own b-value imply. They trigger nothing: the fit has already laid their aftershocks to larger events.
    """
    counts = {size: forecast.counts(size) for size in magnitudes if not _below_mc(forecast, size)}
    if small := sorted(set(magnitudes) - counts.keys(), reverse=True):
        random, beta = np.random.default_rng(forecast.seed), forecast.ensemble.beta
        kept = -np.expm1(-beta * (forecast.max_magnitude - forecast.min_magnitude))
        total, expected, step = forecast.counts(), np.zeros(forecast.simulations), forecast.delta_m
        for size in small:
            span = forecast.min_magnitude - size
            span = step * np.floor((span + MAGNITUDE_TOLERANCE) / step + 0.5) if step else span
            more = np.minimum(forecast.intensities * np.expm1(beta * span) / kept, _LARGEST_COUNT)
            total = counts[size] = np.minimum(total + random.poisson(np.maximum(more - expected, 0)), _LARGEST_COUNT)
            expected = more
    return counts


def _below_mc(forecast: Forecast, magnitude: float) -> bool:
    return magnitude < forecast.mc - MAGNITUDE_TOLERANCE


def _bin(magnitude: float, counts: np.ndarray) -> dict[str, Any]:
    ranks = (np.array([25, 500, 975, *FRACTILES_PER_MILLE]) * len(counts) - 1) // 1000
    low, median, high, *fractiles = np.sort(counts)[ranks].tolist()
    return {
        "magnitude": magnitude,
        "p95minimum": low,
        "p95maximum": high,
        "probability": _short((counts > 0).mean()),
        "median": median,
        "fractileValues": fractiles,
        "barPercentages": bar_percentages(counts),
    }


def bar_percentages(counts: np.ndarray) -> list[int]:
    """Whole percentages that sum to 100, of the counts from each of `BARS` up to the next.

    The first is the complement of the rounded chance of one or more, as the USGS shows the two together.
    """
    exact = 100 * np.bincount(np.searchsorted(BARS, counts, side="right") - 1, minlength=len(BARS)) / len(counts)
    whole = np.floor(exact).astype(int)
    whole[0] = 100 - np.floor(100 - exact[0] + 0.5)
    whole[1 + np.argsort(whole[1:] - exact[1:], kind="stable")[: 100 - whole.sum()]] += 1
    return whole.tolist()


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def _milliseconds(time: pd.Timestamp) -> int:
    return int(time.as_unit("ms").asm8.astype(np.int64))
