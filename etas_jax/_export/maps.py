"""Maps as netCDF and GeoTIFF, on WGS 84. Across longitude 180 the longitudes run on past it, so a map is one piece."""

from typing import Any

import numpy as np
import xarray as xr

from etas_jax import __version__
from etas_jax._base.clock import iso
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike, atomic_path
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._forecast import Forecast
from etas_jax._forecast.equations import IntensityEquation, equation_for
from etas_jax._report.notices import with_alarm
from etas_jax._report.soundness import soundness

CELL_DEGREES = 0.05
_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
)


def write_netcdf(forecast: Forecast, path: PathLike, **options: Any) -> None:
    grid, maps = layers(forecast, **options)
    ellipsoid = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}
    maps["crs"] = ((), np.int32(0), {"grid_mapping_name": "latitude_longitude", "crs_wkt": _WGS84, **ellipsoid})
    # GDAL cannot tell a cell's size from a single row or column.
    maps["crs"].attrs["GeoTransform"] = " ".join(map(repr, _corner_and_steps(grid)))
    for name, axis in (("latitude", "Y"), ("longitude", "X")):
        maps[name].attrs["axis"] = axis
    for layer in maps.data_vars.keys() - {"crs"}:
        maps[layer].attrs["grid_mapping"] = "crs"
    encoding = {name: {"_FillValue": None} for name in ("latitude", "longitude")}
    with atomic_path(path) as temporary:
        maps.assign_attrs(Conventions="CF-1.8").to_netcdf(temporary, engine="scipy", encoding=encoding)


def write_geotiff(forecast: Forecast, path: PathLike, **options: Any) -> None:
    import rasterio

    grid, maps = layers(forecast, **options)
    layout = {"height": grid.shape[0], "width": grid.shape[1], "count": len(maps), "dtype": "float64"}
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine.from_gdal(*_corner_and_steps(grid))}
    with (
        atomic_path(path) as temporary,
        rasterio.open(temporary, "w", driver="GTiff", nodata=np.nan, compress="deflate", **layout, **place) as file,
    ):
        file.update_tags(**maps.attrs)
        for band, (name, values) in enumerate(maps.items(), 1):
            file.write(values.to_numpy()[::-1], band)
            file.set_band_description(band, name)
            file.update_tags(band, long_name=values.attrs["long_name"])


def layers(
    forecast: Forecast,
    *,
    cell_degrees: CellDegrees = CELL_DEGREES,
    magnitude: float | None = None,
    intensity: float | None = None,
    min_magnitude: float | None = None,
    equation: IntensityEquation | None = None,
    scale: str | None = None,
) -> tuple[Grid, xr.Dataset]:
    """Cells outside the region have no value, which is not a forecast of none."""
    grid, threshold = forecast._grid(cell_degrees), forecast._threshold(magnitude)
    events = f"earthquakes of magnitude {threshold:g} or above in the cell"
    makers = {
        "rate": (forecast.rate_map, f"expected number of {events}"),
        "probability": (forecast.probability_map, f"chance of one or more {events}"),
    }
    maps = xr.Dataset()
    for name, (make, meaning) in makers.items():
        values = np.where(grid.coverage > 0, make(cell_degrees=grid, magnitude=threshold), np.nan)
        maps[name] = grid.to_xarray(values, name).assign_attrs(long_name=meaning, units="1")
    if intensity is not None:
        scale = equation_for(equation, scale).scale
        chances = forecast.shaking_map(
            intensity, cell_degrees=grid, min_magnitude=min_magnitude, equation=equation, scale=scale
        )
        name = {"mmi": "Modified Mercalli", "jma": "JMA"}[scale]
        meaning = (
            f"chance of {name} intensity {intensity:g} or above at the cell's centre, from earthquakes of "
            f"magnitude {chances.attrs['min_magnitude']:g} or above"
        )
        maps["shaking"] = chances.where(grid.coverage > 0).assign_attrs(long_name=meaning, units="1")
    elif any(option is not None for option in (min_magnitude, equation, scale)):
        raise InputError("min_magnitude, equation and scale are for the layer of shaking: give its intensity too.")
    window = {"time_coverage_start": iso(forecast.start), "time_coverage_end": iso(forecast.end)}
    maps.attrs = {"source": f"etas-jax {__version__}", "magnitude": threshold, **window}
    fit = forecast.fit
    alarm = [notice.text for notice in with_alarm((), verdict=soundness(fit).verdict)] if fit else []
    if warnings := (*alarm, *forecast.warnings, *(fit.warnings if fit else ())):
        maps.attrs["comment"] = " ".join(warnings)
    return grid, maps


def _corner_and_steps(grid: Grid) -> tuple[float, ...]:
    """GDAL's six numbers, for rows from north to south."""
    return float(grid.longitude_edges[0]), grid.steps[0], 0.0, float(grid.latitude_edges[-1]), 0.0, -grid.steps[1]
