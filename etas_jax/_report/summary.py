"""The contents of summary.json, with every setting as a plain value that the page shows too."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from etas_jax._base.clock import iso
from etas_jax._base.command import RUNNING
from etas_jax._catalog.frame import COLUMNS
from etas_jax._data.fault import Fault
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._forecast.statistics import PERCENTILES
from etas_jax._model.notation import describe_prior
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.notices import described
from etas_jax._report.soundness import soundness
from etas_jax._storage.container import versions

FORMAT = 1


def automatic_choices(fit: Fit) -> list[str]:
    return [str(choice) for choice in fit.sequence.choices if not choice.given]


def fit_summary(fit: Fit, warnings: Sequence[str]) -> dict[str, Any]:
    found, sequence, command = soundness(fit), fit.sequence, RUNNING.get()
    inputs = {} if command is None else command.inputs
    return {
        "format": FORMAT,
        "command": command and str(command),
        "inputs": [{"file": file, "sha256": digest} for file, digest in inputs.items()],
        "kind": sequence.kind,
        "mainshock": sequence.mainshock[list(COLUMNS)].to_dict(),
        "large_shocks": sequence.large_shocks[list(COLUMNS)].to_dict(orient="records"),
        "converged": found.verdict == "sound",
        "soundness": {"verdict": found.verdict, "reasons": found.reasons},
        "preset": fit.model.preset,
        "mc": fit.model.mc,
        "events_used": fit.events_used,
        "issued_at": fit.end,
        "warnings": warnings,
        "posterior": fit.summary().to_dict(orient="index"),
        "diagnostics": {name: getattr(fit.diagnostics, name) for name in ("divergences", "min_ess", "max_r_hat")},
        "seconds": {"fit": fit.seconds},
        "choices": automatic_choices(fit),
        "catalog_notes": fit.details.get("catalog_notes", []),
        "settings": fit_settings(fit),
        "priors": {name: describe_prior(prior) for name, prior in fit._problem.priors.items()},
        "details": fit.details,
        "region": fit.model.region.__geo_interface__,
        "versions": versions(),
    }


def forecast_summary(bulletin: Bulletin, fit: Fit) -> dict[str, Any]:
    summary = fit_summary(fit, bulletin.warnings)
    summary["seconds"]["simulate"] = bulletin.whole.seconds
    say = bulletin.audience.say
    return summary | {
        "headline": "".join(bulletin.headline()),
        "headline_local": "".join(bulletin.headline(say)),
        "public_warnings": described(bulletin.warnings, say, bulletin.soundness.verdict),
        "language": say.tag,
        "time_zone": say.zone,
        "place": bulletin.place(),
        "scenarios": [way._asdict() for way in bulletin.ways],
        "ordinary": None if bulletin.ordinary is None else bulletin.ordinary._asdict(),
        "assumed": bulletin.assumed(),
        "shaking": bulletin.shaking.summary() | {"cautions": bulletin.cautions()},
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
            for row in bulletin.full_tables[index].to_dict(orient="records")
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


def fit_settings(fit: Fit) -> dict[str, Any]:
    model, conditioning = fit.model, fit._problem.conditioning
    chains, draws = fit.draws["K"].shape
    return {
        "preset": model.preset,
        "region": repr(model.region),
        "mc": model.mc,
        "start": iso(fit.start),
        "end": iso(fit.end),
        **{field.name: _plain_choice(getattr(model.choices, field.name)) for field in fields(model.choices)},
        "population": Path(model.choices.population).name,
        "feed": Path(fit.sequence.feed).name,
        "delta_m": conditioning.delta_m,
        "max_magnitude": conditioning.max_magnitude,
        "mainshocks": [iso(time) for time in conditioning.mainshocks],
        "sampler": fit.sampler,
        "chains": chains,
        "draws": draws,
        "seed": fit.seed,
    }


def simulation_settings(forecast: Forecast) -> dict[str, Any]:
    settings = {name: getattr(forecast, name) for name in ("simulations", "method", "max_events", "seed")}
    return settings | {"aggregated": forecast._ensemble.weight is not None}


def _plain_choice(choice: Any) -> Any:
    if isinstance(choice, xr.DataArray):
        return f"a supplied map of {choice.sizes['longitude']} by {choice.sizes['latitude']} cells"
    if isinstance(choice, Fault):
        return str(choice)
    if isinstance(choice, np.generic | np.ndarray):
        return choice.tolist()
    if isinstance(choice, tuple | list):
        return list(map(_plain_choice, choice))
    # An object with no words of its own would give its address in memory.
    plain = isinstance(choice, str | float | int | None)
    return choice if plain else type(choice).__name__ if " at 0x" in repr(choice) else repr(choice)
