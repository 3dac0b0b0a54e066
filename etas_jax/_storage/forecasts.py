"""Saving and loading a forecast, with its catalogues and the fit that it came from."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path

import numpy as np

from etas_jax._base.clock import parse_time
from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import PathLike
from etas_jax._base.progress import note
from etas_jax._data.grid import round_cell_degrees
from etas_jax._evaluation.references import ReferenceForecast
from etas_jax._forecast import Forecast, forecast_from
from etas_jax._forecast.regrid import Regridder
from etas_jax._laws.background import Background
from etas_jax._laws.scenario import Scenario
from etas_jax._laws.space import SpatialKernel
from etas_jax._model.model import Model
from etas_jax._presets.choices import Prior
from etas_jax._simulation.ensemble import Ensemble
from etas_jax._storage import container
from etas_jax._storage.container import Contents
from etas_jax._storage.fits import pack_fit, read_fit, unpack_fit
from etas_jax._storage.values import pack, unpack

_MAP_CELLS_ACROSS = 300
_BY_CATALOG = ("whole_until", "draw", "beta")


def save_forecast(forecast: Forecast, path: PathLike) -> None:
    """A forecast that has no fit, such as a reference, keeps a fine map in the model's place."""
    fit = forecast.fit if isinstance(forecast.source, Scenario) else None
    whole, contents = forecast.unthinned or forecast, Contents()
    plain = [
        field.name
        for field in fields(whole)
        if field.init and field.name not in ("fit", "ensemble", "source", "unthinned", "mask")
    ]
    contents.header["forecast"] = {name: pack(getattr(whole, name), name, contents) for name in plain}
    contents.header["recorded"] = whole is not forecast
    for name, values in whole.ensemble._asdict().items():
        contents.add(f"catalogs/{name}", values, ("simulation" if name in _BY_CATALOG else "event",))
    if isinstance(whole, ReferenceForecast):
        contents.header["mask"] = pack(np.array(whole.mask), "mask", contents)
    if fit is not None:
        pack_fit(fit, contents)
    else:
        grid = forecast.grid(round_cell_degrees(whole.region, _MAP_CELLS_ACROSS))
        counts = whole.rate_map(cell_degrees=grid).to_numpy()
        weights = counts if counts.any() else grid.area_km2
        contents.header["map"] = pack(Background(grid, weights / weights.sum()), "map", contents)
    container.write(path, "forecast", contents)


def read_forecast(
    path: PathLike, kind: type[Model], kernel: SpatialKernel | None, priors: Mapping[str, Prior] | None
) -> Forecast:
    if Path(path).is_dir():
        if not (Path(path) / "forecast.nc").exists():
            return _simulate_again(Path(path), kind, kernel, priors)
        path = Path(path) / "forecast.nc"
    with container.reading(path, "forecast") as contents:
        header = contents.header
        fit = unpack_fit(contents, kind, kernel, priors) if "model" in header else None
        mask = tuple(unpack(header["mask"], contents).tolist()) if "mask" in header else None
        build: Callable[..., Forecast] = Forecast if mask is None else partial(ReferenceForecast, mask=mask)
        forecast = build(
            **unpack({"mapping": header["forecast"]}, contents),
            fit=fit,
            ensemble=Ensemble(*(contents.arrays[f"catalogs/{name}"] for name in Ensemble._fields)),
            source=Regridder(unpack(header["map"], contents)) if fit is None else fit.scenario,
        )
    return forecast.recorded() if header["recorded"] else forecast


def _simulate_again(
    folder: Path, kind: type[Model], kernel: SpatialKernel | None, priors: Mapping[str, Prior] | None
) -> Forecast:
    """From the saved fit and the seed, checked against the summary of the forecast that was issued."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        window = summary["windows"][-1]
        end, mean = parse_time(window["end"]), float(window["magnitudes"][0]["mean"])
        settings = {name: summary["simulation"][name] for name in ("simulations", "seed", "method", "max_events")}
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{folder} holds no forecast: give a folder that `etas-jax forecast` wrote.") from None
    fit = read_fit(folder / "fit.nc", kind, kernel, priors)
    note(f"Simulating the forecast again from {folder / 'fit.nc'} and its seed.")
    forecast = forecast_from(fit, end - fit.end, **settings)
    if not math.isclose(found := forecast.counts().mean(), mean, rel_tol=1e-9):
        warn(
            f"The catalogues differ from those issued (a mean count of {found:.5g} against {mean:.5g}), as another "
            "version or machine drew them. Forecast with --export forecast to keep the catalogues themselves."
        )
    return forecast
