"""Saving and loading fits and forecasts."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from etas_jax._base.clock import parse_time
from etas_jax._base.errors import InputError, warn
from etas_jax._base.files import PathLike
from etas_jax._base.progress import note
from etas_jax._data.grid import round_cell_degrees
from etas_jax._evaluation.references import ReferenceForecast
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast, forecast_from
from etas_jax._forecast.canvas import Regridder
from etas_jax._laws.background import Background
from etas_jax._laws.parts import Prior
from etas_jax._laws.sources import Scenario
from etas_jax._laws.space import SpatialKernel
from etas_jax._storage import container, schema
from etas_jax._storage.container import Contents

_MAP_CELLS_ACROSS = 300


def save_fit(fit: Fit, path: PathLike) -> None:
    contents = Contents()
    contents.header["fit"] = schema.FIT.write(fit, contents)
    container.write(path, "fit", contents)


def save_forecast(forecast: Forecast, path: PathLike) -> None:
    """A forecast that has no fit, such as a reference, keeps a fine map in the model's place."""
    whole, contents = forecast._unthinned or forecast, Contents()
    header = contents.header
    header |= {"forecast": schema.FORECAST.write(whole, contents), "recorded": whole is not forecast}
    if isinstance(whole, ReferenceForecast):
        header["mask"] = schema.MASK.write(whole.mask, contents)
    if forecast.fit is not None and isinstance(forecast._source, Scenario):
        header["fit"] = schema.FIT.write(forecast.fit, contents)
    else:
        grid = forecast._grid(round_cell_degrees(whole.region, _MAP_CELLS_ACROSS))
        counts = whole.rate_map(cell_degrees=grid).to_numpy()
        weights = counts if counts.any() else grid.area_km2
        header["map"] = schema.MAP.write(Background(grid, weights / weights.sum()), contents)
    container.write(path, "forecast", contents)


@contextmanager
def _opened(path: PathLike, *kinds: str, kernel: Any, priors: Mapping[str, Prior] | None) -> Iterator[Contents]:
    """In the current format, with the `kernel` and `priors` that a file cannot hold."""
    with container.reading(path, *kinds) as contents:
        if contents.version == 1:
            contents.header = schema.from_version_1(contents.header)
        contents.supplied = {"kernel": kernel, "priors": priors or {}}
        yield contents


def load_fit(path: PathLike, *, kernel: SpatialKernel | None = None, priors: Mapping[str, Prior] | None = None) -> Fit:
    """The fit that `fit.save` wrote, or the one within a saved forecast.

    A file holds no code. If the model had a kernel or a prior of a class of your own, pass it again as `kernel` or
    in `priors`.
    """
    with _opened(path, "fit", "forecast", kernel=kernel, priors=priors) as contents:
        if "fit" not in contents.header:
            raise InputError(f"The forecast in {path} was not made from a fit: read it with load_forecast.")
        return schema.FIT.read(contents.header["fit"], contents)


def load_forecast(
    path: PathLike, *, kernel: SpatialKernel | None = None, priors: Mapping[str, Prior] | None = None
) -> Forecast:
    """The forecast that `forecast.save` wrote, or the one in a folder of `etas-jax forecast`.

    `kernel` and `priors` are as for `load_fit`.
    """
    supplied: dict[str, Any] = {"kernel": kernel, "priors": priors}
    if Path(path).is_dir():
        if not (Path(path) / "forecast.nc").exists():
            return _simulate_again(Path(path), supplied)
        path = Path(path) / "forecast.nc"
    with _opened(path, "forecast", **supplied) as contents:
        header = contents.header
        fit = schema.FIT.read(header["fit"], contents) if "fit" in header else None
        source = Regridder(schema.MAP.read(header["map"], contents)) if fit is None else fit._scenario
        values = schema.FORECAST.read(header["forecast"], contents) | {"fit": fit, "_source": source}
        if "mask" in header:
            values["mask"] = tuple(schema.MASK.read(header["mask"], contents).tolist())
        forecast = (ReferenceForecast if "mask" in header else Forecast)(**values)
        return forecast.recorded() if header["recorded"] else forecast


def _simulate_again(folder: Path, supplied: dict[str, Any]) -> Forecast:
    """From the saved fit and the seed, checked against the summary of the forecast that was issued."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        window = summary["windows"][-1]
        end, mean = parse_time(window["end"]), float(window["magnitudes"][0]["mean"])
        settings = {name: summary["simulation"][name] for name in ("simulations", "seed", "method", "max_events")}
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{folder} holds no forecast: give a folder that `etas-jax forecast` wrote.") from None
    fit = load_fit(folder / "fit.nc", **supplied)
    note(f"Simulating the forecast again from {folder / 'fit.nc'} and its seed.")
    forecast = forecast_from(fit, end - fit.end, **settings)
    if not math.isclose(found := forecast.counts().mean(), mean, rel_tol=1e-9):
        warn(
            f"The catalogues differ from those issued (a mean count of {found:.5g} against {mean:.5g}), as another "
            "version or machine drew them. Forecast with --export forecast to keep the catalogues themselves."
        )
    return forecast
