import json

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from etas_jax import Grid, InputError, Region
from etas_jax._base.clock import parse_duration, parse_time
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
        (lambda: parse_duration("-1d"), "positive"),
        (lambda: parse_duration("5m"), "30min"),
        (lambda: parse_time(2019), "not a time"),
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


def test_times_and_durations():
    assert parse_time("2019-07-06T05:20+02:00") == parse_time("2019-07-06 03:20") == pd.Timestamp("2019-07-06T03:20Z")
    assert parse_duration("36h") == parse_duration(1.5) == parse_duration(pd.Timedelta(days=1.5)) == pd.Timedelta("36h")


def ring(radius):
    angle = np.linspace(0, 2 * np.pi, len(radius), endpoint=False)
    return np.column_stack([180 + radius * np.cos(angle), 40 + radius * np.sin(angle)])


def test_a_detailed_outline_is_simplified_within_the_tolerance_that_is_told(capsys):
    vertices = ring(1 + 0.0002 * np.random.default_rng(0).normal(size=20_000))
    region = Region.polygon(vertices)
    assert len(region.edges) < 500 and "at most 197 m" in capsys.readouterr().err
    assert shapely.distance(shapely.points(vertices), region.geometry.exterior).max() * 111_195 <= 197.5
    assert len(Region.polygon(vertices[::20]).edges) == 1000


def test_an_outline_that_stays_too_detailed_or_crosses_itself_is_refused():
    with pytest.raises(InputError, match="over 20,000 vertices"):
        Region.polygon(ring(1 + 0.3 * (np.arange(200_000) % 2)))
    with pytest.raises(InputError, match="crosses itself"):
        Region.polygon(ring(np.ones(2000))[[*range(500), *range(1499, 499, -1), *range(1500, 2000)]])
