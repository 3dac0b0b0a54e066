import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from etas_jax import Grid, InputError, Region
from tests import plain

ACROSS = Region.box(west=178, east=-179, south=-40, north=-36)


def test_a_box_across_180_equals_its_polygon_in_either_winding_and_its_geojson_halves(tmp_path):
    corners = [(178, -40), (-179, -40), (-179, -36), (178, -36)]
    halves = shapely.MultiPolygon([shapely.box(178, -40, 180, -36), shapely.box(-180, -40, -179, -36)])
    (tmp_path / "r.json").write_text(json.dumps({"type": "Feature", "geometry": halves.__geo_interface__}))
    for region in (ACROSS, Region.polygon(corners), Region.polygon(corners[::-1]), Region.read(tmp_path / "r.json")):
        assert region.area_km2 == pytest.approx(plain.box_area(178, 181, -40, -36))
        assert region.contains([180, -179, -178.9, 0], [-38, -36, -38, -38]).tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Region.polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "crosses itself"),
        (lambda: Region.polygon([(0, 0), (1, 1)]), "three or more"),
        (lambda: Region.polygon(shapely.Point(0, 0)), "no area"),
        (lambda: Region.box(west=35, east=36, south=-118, north=-117), "longitude comes first"),
        (lambda: Region.box(west=1, east=2, south=4, north=3), "not below"),
        (lambda: Region.read(__file__), "not valid GeoJSON"),
        (lambda: Grid(ACROSS, 1e-6), "past the limit"),
        (lambda: Region(shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])), "crosses itself"),
        (lambda: Region(shapely.LineString([(0, 0), (1, 1)])), "no area"),
        (lambda: Region(shapely.Polygon()), "no area"),
        (lambda: Region([(0, 0), (1, 1), (1, 0)]), "is a list"),
        (lambda: Region(shapely.box(35, -118, 36, -117)), "longitude comes first"),
        (lambda: Region(shapely.box(5e5, 0, 6e5, 1)), "projected"),
        (lambda: Region(shapely.box(-200, 0, 200, 1)), "more than the globe"),
        (lambda: replace(ACROSS, geometry=None), "NoneType"),
        (lambda: Grid(ACROSS.geometry, 0.1), "Region.box"),
        (lambda: Grid(ACROSS, 1e-320), "sizes in degrees"),
        (lambda: Grid(ACROSS, 5000), "sizes in degrees"),
        (lambda: Grid(ACROSS, "0.1"), "finite number"),
        (lambda: Grid(ACROSS, 0.1, (np.nan, 0)), "origin"),
        (lambda: Grid(ACROSS, 0.1, 0.05), "origin"),
        (lambda: replace(Grid(ACROSS, 0.1), origin=(1e18, 0)), "origin"),
    ],
)
def test_bad_input_names_the_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


@given(width=st.floats(0.02, 0.3), height=st.floats(0.02, 0.3))
def test_cells_add_up_to_a_region_with_a_hole(width, height):
    region = Region.polygon(shapely.Polygon([(10, 44), (12.1, 44.3), (10.4, 46)]) - shapely.box(10.5, 44.5, 10.9, 44.8))
    assert Grid(region, (width, height)).area_km2.sum() == pytest.approx(region.area_km2, rel=1e-3)


def test_an_event_on_a_cell_edge_goes_north_east_unless_that_leaves_the_region():
    grid = Grid(ACROSS, 0.1)
    rows, columns = np.divmod(grid.index([178.3, -179.0, 178.0], [-39.7, -36.0, -40.0]), grid.shape[1])
    assert (rows.tolist(), columns.tolist()) == ([3, 39, 0], [3, 29, 0])
    assert grid.index(177.9, -38.0) == -1


SQUARE = shapely.box(10, 44, 11, 45)
HOLED = shapely.Polygon(SQUARE.exterior, [shapely.box(10.2, 44.2, 10.4, 44.4).exterior])


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (SQUARE.reverse(), plain.box_area(10, 11, 44, 45)),
        (shapely.force_3d(SQUARE, 5), plain.box_area(10, 11, 44, 45)),
        (HOLED, plain.box_area(10, 11, 44, 45) - plain.box_area(10.2, 10.4, 44.2, 44.4)),
        (shapely.MultiPolygon([SQUARE, shapely.box(10.5, 44, 12, 45)]), plain.box_area(10, 12, 44, 45)),
        (shapely.MultiPolygon([SQUARE, shapely.box(12, 44, 13, 45, ccw=False)]), plain.box_area(10, 12, 44, 45)),
        (shapely.box(-100, 0, 150, 1, ccw=False), plain.box_area(-100, 150, 0, 1)),
    ],
)
def test_a_bare_shape_gets_its_true_area_and_then_stays_as_it_is(shape, area):
    for region in (Region(shape), replace(ACROSS, geometry=shape)):
        assert region.area_km2 == pytest.approx(area)
        assert Region(region.geometry).geometry.wkb == region.geometry.wkb


def test_lists_and_arrays_make_the_same_grid_as_tuples():
    assert len({Grid(ACROSS, kind([0.5, 0.25]), kind([0.1, 0.0])) for kind in (tuple, list, np.array)}) == 1
