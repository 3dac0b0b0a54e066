"""The contents of summary.json."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from etas_jax._base.clock import iso
from etas_jax._forecast.statistics import PERCENTILES
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.settings import describe_prior, fit_settings, simulation_settings
from etas_jax._storage.container import versions

if TYPE_CHECKING:
    from etas_jax._fitting.record import Fit

FORMAT = 1


def fit_summary(fit: "Fit", choices: Sequence[str], warnings: Sequence[str]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "preset": fit.model.preset,
        "mc": fit.model.mc,
        "events_used": fit.events_used,
        "issued_at": fit.end,
        "warnings": warnings,
        "posterior": fit.summary().to_dict(orient="index"),
        "diagnostics": {name: getattr(fit.diagnostics, name) for name in ("divergences", "min_ess", "max_r_hat")},
        "seconds": {"fit": fit.seconds},
        "choices": choices,
        "settings": fit_settings(fit),
        "priors": {name: describe_prior(prior) for name, prior in fit.problem.priors.items()},
        "details": fit.details,
        "region": fit.model.region.__geo_interface__,
        "versions": versions(),
    }


def forecast_summary(bulletin: Bulletin, fit: "Fit") -> dict[str, Any]:
    summary, shock = fit_summary(fit, bulletin.choices, bulletin.warnings), bulletin.mainshock
    summary["seconds"]["simulate"] = bulletin.whole.seconds
    return summary | {
        "headline": "".join(bulletin.headline()),
        "mainshock": None if shock is None else shock[["time", "longitude", "latitude", "magnitude"]].to_dict(),
        "simulation": simulation_settings(bulletin.whole),
        "windows": [_window(bulletin, index) for index in range(len(bulletin.windows))],
    }


def _window(bulletin: Bulletin, index: int) -> dict[str, Any]:
    forecast = bulletin.windows[index]
    window = {
        "start": forecast.start,
        "end": forecast.end,
        "simulations": forecast.simulations,
        "capped_share": forecast.capped.mean(),
        "magnitudes": [
            {
                **{name: row[name] for name in ("magnitude", "mean", "probability")},
                "percentiles": {f"{percent:g}": row[f"p{percent:g}"] for percent in PERCENTILES},
                "lower_bounds": row["lower_bounds"].split(),
            }
            for row in bulletin.tables[index].to_dict(orient="records")
        ],
    }
    if bulletin.evaluation is not None:
        window["outcome"] = bulletin.outcomes[index]
        if index == bulletin.main_index:
            window["tests"] = bulletin.evaluation.table().to_dict(orient="records")
    return window


def to_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON: a value that is not finite is null."""
    return json.dumps(_plain(summary), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, pd.Timestamp):
        return iso(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
