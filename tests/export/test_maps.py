import numpy as np
import pytest
import rasterio
import xarray as xr

import etas_jax as ej
from etas_jax import export
from tests import samples

REGIONS = {
    "across 180": samples.REGION,
    "triangle": ej.Region.polygon([(-71, -33), (-70, -33), (-71, -32)]),
}


@pytest.mark.parametrize("name", ["map.tif", "map.nc"])
@pytest.mark.parametrize("region", REGIONS.values(), ids=REGIONS)
def test_gdal_finds_each_value_at_its_place(tmp_path, name, region):
    forecast = samples.reference(region)
    export(forecast, tmp_path / name, cell_degrees=(0.1, 0.05), magnitude=4)
    ours = forecast.rate_map(cell_degrees=(0.1, 0.05), magnitude=4).to_series().reset_index()
    with rasterio.open(tmp_path / name if name.endswith("tif") else f"netcdf:{tmp_path / name}:rate") as file:
        assert file.crs.to_epsg() == 4326
        west, east, south, north = region.bounds
        assert tuple(file.bounds) == pytest.approx((west, south, east, north))
        found = np.array([values[0] for values in file.sample(ours[["longitude", "latitude"]].to_numpy())])
    np.testing.assert_array_equal(found, ours["rate"].where(ours["rate"] > 0))
    assert np.isnan(found).any() == (region is REGIONS["triangle"])


def test_both_formats_hold_the_chances_and_the_window(tmp_path):
    forecast = samples.forecast()
    for name in ("map.nc", "map.tif"):
        export(forecast, tmp_path / name, magnitude=5)
    maps = xr.load_dataset(tmp_path / "map.nc")
    np.testing.assert_array_equal(maps["probability"], forecast.probability_map(cell_degrees=0.05, magnitude=5))
    assert (maps.attrs["time_coverage_end"], maps.attrs["magnitude"]) == ("2030-03-12T12:00:00Z", 5)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.descriptions == ("rate", "probability")
        np.testing.assert_array_equal(file.read(2)[::-1], maps["probability"])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.nc", "map.tif"]
