"""One way in to every format."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from etas_jax._base.errors import InputError, check_choice
from etas_jax._base.files import PathLike
from etas_jax._data.grid import Grid
from etas_jax._data.region import Region
from etas_jax._export import csep, maps, usgs
from etas_jax._forecast import Forecast

_WRITERS: dict[str, tuple[Callable[..., None], tuple[str, ...]]] = {
    "csep-catalogs": (csep.write_catalogs, (".csv",)),
    "csep-grid": (csep.write_grid, (".dat",)),
    "usgs": (usgs.write_usgs, (".json",)),
    "netcdf": (maps.write_netcdf, (".nc",)),
    "geotiff": (maps.write_geotiff, (".tif", ".tiff")),
}


def export(forecast: Forecast, path: PathLike, *, format: str | None = None, **options: Any) -> None:
    """Write a forecast in a standard format, by default the one that the file's suffix names. The write is atomic.

    - "csep-catalogs" (.csv) holds the simulated catalogues, for pyCSEP.
    - "csep-grid" (.dat) holds expected counts by cell and magnitude. It takes `cell_degrees` (0.1) and `magnitudes`,
      the lower edges of the bins.
    - "usgs" (.json) is the USGS aftershock forecast. It takes further `warnings`, and `next_forecast_time`: a time or
      "never", and by default the end of the advisory period. The fit's sequence gives the rest, unless you pass a
      `catalog` in which to count the observed events, a row of it as `mainshock`, or a `template`: "Mainshock",
      "Earthquake of Interest" or "Swarm".
    - "netcdf" (.nc) and "geotiff" (.tif) hold the maps of counts and chances. They take `cell_degrees` (0.05) and
      `magnitude`. `intensity` adds `shaking_map` as the layer `shaking`, with its `min_magnitude`, `equation` and
      `scale`.
    """
    if not isinstance(forecast, Forecast):
        raise InputError(f"Cannot export a {type(forecast).__name__}: pass a Forecast, as fit.forecast returns.")
    if format is None:
        suffixes = {suffix: name for name, (_, known) in _WRITERS.items() for suffix in known}
        if (format := suffixes.get(Path(path).suffix.lower())) is None:
            raise InputError(f"The name {path} gives no format: end it in {', '.join(suffixes)}, or pass format=.")
    write = _WRITERS[check_choice("format", format, _WRITERS)][0]
    parameters = inspect.signature(maps.layers if format in ("netcdf", "geotiff") else write).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    for name in options.keys() - set(known):
        raise InputError(f"The {format} format has no option {name!r}: it takes {', '.join(known) or 'none'}.")
    write(forecast, path, **options)


def check_export(format: str, region: Region, magnitude_range: float, cell_degrees: float | None) -> None:
    """Refuse now the cells that `export` would refuse after the fit and the simulation."""
    if format == "csep-grid":
        grid = csep.square_grid(region, csep.CELL_DEGREES if cell_degrees is None else cell_degrees)
        csep.check_rows(int((grid.coverage > 0).sum()), int(magnitude_range / csep.BIN_WIDTH))
    elif format in ("netcdf", "geotiff", "shaking"):
        Grid(region, maps.CELL_DEGREES if cell_degrees is None else cell_degrees)
