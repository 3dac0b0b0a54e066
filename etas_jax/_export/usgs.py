"""The `forecast.json` of the USGS operational aftershock forecasts."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from etas_jax import __version__
from etas_jax._base.clock import DAY, TimeLike, iso, parse_time
from etas_jax._base.errors import InputError, check_choice
from etas_jax._base.files import PathLike, write_file
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.b_value import LN10
from etas_jax._data.events import MAGNITUDE_TOLERANCE, at_least, select
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._forecast.intensity import integrated_intensity
from etas_jax._report import notices, words
from etas_jax._report.soundness import soundness

MAGNITUDES = (3.0, 4.0, 5.0, 6.0, 7.0)
BARS = (0, 1, 2, 5, 10, 20, 50, 100, 200, 500)
FRACTILES_PER_MILLE = np.arange(10, 991, 5)
_LABELS = {"1 Day": 1, "1 Week": 7, "1 Month": 30, "1 Year": 365}
TEMPLATES = {"aftershocks": "Mainshock", "region": "Earthquake of Interest", "swarm": "Swarm"}
_ADVISORY_FROM_DAY = {"1 Day": -np.inf, "1 Week": -np.inf, "1 Month": 26, "1 Year": 343}
_OBSERVED_BELOW = 0.05
_LARGEST_COUNT = 2**31 - 1
# A chance that fewer catalogues bear out is taken from the magnitude law.
_ENOUGH_CATALOGS = 30
_TELLING_COUNT, _ROUGH_EFFORT = 50, 0.15


def write_usgs(
    forecast: Forecast,
    path: PathLike,
    *,
    catalog: pd.DataFrame | None = None,
    mainshock: pd.Series | None = None,
    next_forecast_time: TimeLike | None = None,
    template: str | None = None,
    warnings: Sequence[str] = (),
) -> None:
    """The standard windows that the forecast covers, or its own if it is shorter than a day."""
    if (fit := forecast.fit) is None:
        raise InputError("The USGS format describes a fitted sequence: export a forecast that fit.forecast made.")
    template = TEMPLATES[fit.sequence.kind] if template is None else template
    check_choice("template", template, TEMPLATES.values())
    never = isinstance(next_forecast_time, str) and next_forecast_time == "never"
    following = None if never or next_forecast_time is None else parse_time(next_forecast_time, "next_forecast_time")
    if following is not None and following <= forecast.start:
        raise InputError(f"The next forecast is not after this one ({iso(forecast.start)}): give a later time.")
    shock = fit.sequence.mainshock if mainshock is None else mainshock
    whole = forecast.end - forecast.start
    windows = {label: forecast.until(days) for label, days in _LABELS.items() if days * DAY <= whole}
    windows = windows or {f"{whole / DAY * 24:.3g} Hour{'s' * (whole != DAY / 24)}": forecast}
    age = (forecast.start - shock["time"]) / DAY
    advisory = ["1 Day", *(label for label in windows if age >= _ADVISORY_FROM_DAY.get(label, np.inf))][-1]

    events = fit.sequence.catalog if catalog is None else as_catalog(catalog)
    events = events[select(events, forecast.region, -np.inf, shock["time"], forecast.start)]
    seen = events["magnitude"][events["time"] > shock["time"]]
    observed = {size: int(at_least(seen, size - _OBSERVED_BELOW).sum()) for size in MAGNITUDES}
    judged, given = soundness(fit), [warnings] if isinstance(warnings, str) else list(map(str, warnings))
    own = (*judged.warnings, *fit.warnings, *forecast.warnings)
    # The text is shown to the public. The caller's own words go there as they are, and ours as their notices.
    theirs = [text for text in dict.fromkeys(given) if text not in own and notices.kind_of(text) == notices.OTHER]
    technical = [text for text in dict.fromkeys((*given, *own)) if text not in theirs]
    remarks = [*(notice.text for notice in notices.with_alarm(technical, verdict=judged.verdict)), *theirs]
    checks = {"soundness": judged.verdict} | ({"warnings": " ".join(technical)} if technical else {})
    if advisory not in windows:
        remarks.append("This forecast covers less than a day.")
    if extended := [size for size in MAGNITUDES if _below_mc(forecast, size)]:
        remarks.append(
            f"The model covers magnitude {words.magnitude(forecast.mc)} and above. The forecasts for magnitude "
            f"{' and '.join(f'{size:g}' for size in extended)} extend it with the Gutenberg-Richter law, and the "
            "observed counts there are incomplete."
        )
    if max(MAGNITUDES[-1], shock["magnitude"]) >= forecast.max_magnitude:
        limit = words.size(forecast.max_magnitude)
        remarks.append(f"Magnitudes above {limit} are not simulated, so their chance reads 0.")
    document = {
        "creationTime": _milliseconds(pd.Timestamp.now("UTC")),
        "expireTime": _milliseconds(max(window.end for window in windows.values())),
        "advisoryTimeFrame": advisory,
        "template": template,
        "injectableText": " ".join(remarks),
        "observations": [{"magnitude": size, "count": count} for size, count in observed.items()],
        "model": {
            "name": f"Bayesian ETAS, preset {fit.model.preset} (etas-jax {__version__})",
            "reference": "#url",
            "parameters": _parameters(forecast, fit, float(shock["magnitude"])) | checks,
        },
        "fractileProbabilities": (FRACTILES_PER_MILLE / 1000).tolist(),
        "barLabels": BARS,
        "forecast": [_window(label, window, float(shock["magnitude"])) for label, window in windows.items()],
        "nextForecastTime": -1 if never else _milliseconds(following or forecast.start + _LABELS[advisory] * DAY),
    }
    write_file(path, json.dumps(document, allow_nan=False) + "\n")


def _parameters(forecast: Forecast, fit: Fit, mainshock: float) -> dict[str, Any]:
    """The posterior medians. The USGS's `alpha` and `b` are exponents of ten, where ours are exponents of e."""
    medians = fit.summary()["p50"].to_dict()
    for ours, theirs in (("alpha", "alpha"), ("beta", "b")):
        if ours in fit.draws:
            medians[theirs] = np.median(fit.draws[ours]) / LN10
    west, east, south, north = forecast.region.bounds
    shape = forecast.region.geometry
    return {
        "magMain": mainshock,
        "Mc": forecast.mc,
        "maxMagnitude": forecast.max_magnitude,
        "simulations": forecast.simulations,
        **{name: _short(value) for name, value in medians.items() if np.isfinite(value)},
        "regionType": "rectangle" if shape.equals(shape.envelope) else "polygon",
        "regionMinLat": round(south, 4),
        "regionMaxLat": round(north, 4),
        "regionMinLon": round(west, 4),
        "regionMaxLon": round(east, 4),
    }


def _window(label: str, forecast: Forecast, mainshock: float) -> dict[str, Any]:
    counts = cumulative_counts(forecast, (*MAGNITUDES, mainshock))
    bins = {size: _bin(size, values, chance(forecast, size, values)) for size, values in counts.items()}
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
        random, beta = np.random.default_rng(forecast.seed), forecast._ensemble.beta
        kept = -np.expm1(-beta * (forecast.max_magnitude - forecast.min_magnitude))
        total, expected, step = forecast.counts(), np.zeros(forecast.simulations), forecast.delta_m
        intensities = _intensities(forecast)
        for size in small:
            span = forecast.min_magnitude - size
            span = step * np.floor((span + MAGNITUDE_TOLERANCE) / step + 0.5) if step else span
            more = np.minimum(intensities * np.expm1(beta * span) / kept, _LARGEST_COUNT)
            total = counts[size] = np.minimum(total + random.poisson(np.maximum(more - expected, 0)), _LARGEST_COUNT)
            expected = more
    return counts


def _intensities(forecast: Forecast) -> np.ndarray:
    """Each catalogue's, to a few percent. Where events are many, they are the counts less their Poisson scatter."""
    counts, simulated = forecast.counts(), forecast._simulated
    if forecast._unthinned or simulated is None:
        return forecast._intensities
    if np.median(counts) < _TELLING_COUNT:
        return integrated_intensity(simulated, _ROUGH_EFFORT)
    roots = np.sqrt(counts)  # Poisson scatter adds a quarter to their variance.
    steady = (roots.mean() + (roots - roots.mean()) * np.sqrt(1 - 0.25 / max(roots.var(), 0.25))) ** 2
    return steady * counts.mean() / steady.mean()


def chance(forecast: Forecast, magnitude: float, counts: np.ndarray) -> float:
    """The chance of one or more: the share of catalogues with one, or where that is tiny, what the law implies.

    Each event reaches the magnitude with its catalogue's own chance, so the chance of one or more is that times the
    number of events up to the first that does. Later events must not count, since that one brings many of them.
    """
    reached = int((counts > 0).sum())
    if reached >= min(_ENOUGH_CATALOGS, len(counts) / 10) or _below_mc(forecast, magnitude):
        return reached / len(counts)
    # A network records the large events, whatever else it misses.
    real = forecast._unthinned or forecast
    events = real._ensemble
    if not len(events.time):
        return real.poisson_probability(magnitude)
    large, first = at_least(events.magnitude, magnitude), np.full(real.simulations, np.inf)
    np.minimum.at(first, events.catalog[large], events.time[large])
    later = np.flatnonzero(np.isfinite(first)[events.catalog])
    later = later[events.time[later] > first[events.catalog[later]]]
    trials = real.counts() - events.tally(events.catalog[later], real.simulations, later)
    # The cap keeps this below the chance of any smaller size or longer window that enough catalogues bear out.
    return min(float(np.mean(trials * real._shares(magnitude))), _ENOUGH_CATALOGS / len(counts), 0.1)


def _below_mc(forecast: Forecast, magnitude: float) -> bool:
    return magnitude < forecast.mc - MAGNITUDE_TOLERANCE


def _bin(magnitude: float, counts: np.ndarray, probability: float) -> dict[str, Any]:
    ranks = (np.array([25, 500, 975, *FRACTILES_PER_MILLE]) * len(counts) - 1) // 1000
    low, median, high, *fractiles = np.sort(counts)[ranks].tolist()
    return {
        "magnitude": magnitude,
        "p95minimum": low,
        "p95maximum": high,
        "probability": _short(probability),
        "median": median,
        "fractileValues": fractiles,
        "barPercentages": bar_percentages(counts, _short(probability)),
    }


def bar_percentages(counts: np.ndarray, probability: float) -> list[int]:
    """Whole percentages that sum to 100, of the counts from each of `BARS` up to the next.

    The first is the complement of the chance of one or more as the USGS shows it: "<1%", ">99%" or else rounded.
    """
    some = 0 if probability < 0.01 else 100 if probability > 0.99 else int(100 * probability + 0.5)
    bars = np.searchsorted(BARS, counts[counts > 0] if counts.any() else [1], side="right") - 2
    exact = some * np.bincount(bars, minlength=len(BARS) - 1) / len(bars)
    whole = np.floor(exact).astype(int)
    whole[np.argsort(whole - exact, kind="stable")[: some - whole.sum()]] += 1
    return [100 - some, *whole.tolist()]


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def _milliseconds(time: pd.Timestamp) -> int:
    return int(time.as_unit("ms").asm8.astype(np.int64))
