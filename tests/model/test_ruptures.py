"""Ruptures from files: where they lie, whose they are, and how their weight fades."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._base.sphere import distance_km
from etas_jax._data.fault import as_rupture, read_rupture
from etas_jax._model.problem import Problem
from tests import plain, samples
from tests.plain import at

KM = 111.195
REGION = ej.Region.box(west=8.5, east=12.5, south=43.5, north=46.5)
PAIR = plain.frame([0.0, 1.0, 1.5], [10.0, 10.0, 11.0], [45.0, 45.0, 45.0], [3.5, 7.2, 6.8])
NORTHWARD, EASTWARD = [(10.0, 45.0), (10.0, 45.7)], [(10.9, 45.0), (11.5, 45.0)]


def written(folder, kind, coordinates, **metadata):
    feature = {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}
    path = folder / "rupture.json"
    path.write_text(json.dumps({"type": "FeatureCollection", "metadata": metadata, "features": [feature]}))
    return path


def plane(west, south):
    """ShakeMap's ring for a plane that runs a degree north and dips 40 km in half a degree to the east."""
    corners = [(0, 0, 0), (0, 1, 0), (0.5, 1, 40), (0.5, 0, 40), (0, 0, 0)]
    return [[(west + x + 180) % 360 - 180, south + y, depth] for x, y, depth in corners]


def slip_model(cells=4):
    head = "% Event : Somewhere 03/04/2030\n% Size : Mw = 7.00\n% Mech : STRK = 0 DIP = 60\n"
    head += "% Invs : Dx = 10 km Dz = 8 km\n% Nsbfs = 4 subfaults\n"
    head += "% Coordinates are given for top-center of each subfault\n%  LAT LON X==EW Y==NS Z SLIP\n"
    return head + "".join(f"{45 + 0.09 * k} 10.0 0 0 1 {slip}\n" for k, slip in enumerate([3, 2, 1, 0.1][:cells]))


def history(rupture, catalog=PAIR, day=1.6, **options):
    return Problem.build(ej.ETAS(REGION, 3.0, rupture=rupture, **options), catalog, None, at(day)).history


@given(st.floats(-180, 180), st.floats(-60, 60))
def test_a_dipping_plane_is_covered_evenly_anywhere_on_the_globe(tmp_path_factory, west, south):
    path = written(tmp_path_factory.mktemp("plane"), "MultiPolygon", [[plane(west, south)]])
    longitude, latitude, area = np.array(read_rupture(path).segments[0]).T
    across = 0.5 * KM * np.cos(np.radians(south + 0.5))
    assert area.sum() == pytest.approx(KM * np.hypot(across, 40), rel=0.01)
    assert np.mean((longitude - west + 180) % 360 - 180) == pytest.approx(0.25, abs=0.005)
    assert (latitude.mean(), latitude.std()) == pytest.approx((south + 0.5, 12**-0.5), abs=0.005)


def test_a_slip_model_gives_the_middles_of_the_cells_that_slipped(tmp_path):
    (path := tmp_path / "model.fsp").write_text(slip_model())
    fault = read_rupture(path)
    longitude, latitude, area = np.array(fault.segments[0]).T
    np.testing.assert_allclose(sorted(latitude), [45, 45.09, 45.18], atol=1e-3)
    np.testing.assert_allclose((longitude - 10) * KM * np.cos(np.radians(latitude)), 4 * np.cos(np.pi / 3), atol=0.02)
    assert area.tolist() == [80] * 3 and fault.magnitude == 7 and fault.during[0] < "2030-03-04" < fault.during[1]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (slip_model(2), "has 2 of its subfaults"),
        (slip_model().replace("10.0", "ten"), "nor a whole slip model"),
        ('{"type": "FeatureCollection", "features": []}', "holds no shape"),
        ('{"type": "LineString", "coordinates": [[45, 100], [45, 101]]}', "longitude comes first"),
        ("<html>Not found</html>", "not valid GeoJSON"),
        ("", "not valid GeoJSON"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, told):
    (path := tmp_path / "bad").write_text(text)
    with pytest.raises(ej.InputError, match=f"bad.*{told}"):
        ej.ETAS(REGION, 3.0, rupture=path)


@pytest.mark.parametrize("traces", [[NORTHWARD, EASTWARD], [EASTWARD, NORTHWARD]])
def test_each_trace_serves_the_shock_that_it_passes(traces):
    shapes = history(traces).given
    middles = {row: (shape.longitude @ shape.weight, shape.latitude @ shape.weight) for row, shape in shapes.items()}
    assert middles == {1: pytest.approx((10, 45.35), abs=0.01), 2: pytest.approx((11.2, 45), abs=0.01)}
    assert list(history(EASTWARD).given) == [2]


def test_a_rupture_that_names_its_earthquake_serves_no_other(tmp_path):
    path = written(tmp_path, "MultiPolygon", [[plane(10.0, 44.8)]], time=at(1.5).isoformat(), mag=6.9)
    assert list(history(path).given) == [2]
    assert history(path, day=1.4).given == {}


def test_a_point_is_no_rupture(tmp_path):
    with pytest.warns(UserWarning, match="point"):
        model = ej.ETAS(REGION, 3.0, rupture=written(tmp_path, "Point", [10, 45, 8], time=at(1).isoformat()))
    assert Problem.build(model, PAIR, None, at(1.6)).history.given == {}


def test_its_weight_starts_at_a_half_and_fades():
    def share(catalog, day):
        """How far the middle of the zone is drawn towards that of the trace."""
        shapes = (history(each, catalog, day).ruptures.latest(1) for each in (NORTHWARD, "seismicity"))
        mixed, learned = (shape.latitude @ shape.weight for shape in shapes)
        return (mixed - learned) / (45.35 - learned)

    random = np.random.default_rng(0)
    later = plain.frame(1 + np.sort(random.random(200)), *random.normal([[10], [44.8]], 0.05, (2, 200)), 3.4)
    assert share(PAIR[:2], 1.0001) == pytest.approx(0.5, abs=0.01)
    assert 0 < share(pd.concat([PAIR[:2], later], ignore_index=True), 2.0) < 0.05


def test_a_fit_keeps_its_rupture_when_the_file_is_gone(tmp_path):
    path = written(tmp_path, "MultiPolygon", [[plane(179.7, -38.0)]], time=samples.ORIGIN.isoformat(), mag=6.4)
    fit = samples.fit_of(ej.ETAS(samples.REGION, 3.0, rupture=path))
    fit.save(tmp_path / "fit.nc")
    path.unlink()
    before, after = (each._problem.history.given[0] for each in (fit, ej.load_fit(tmp_path / "fit.nc")))
    np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize(("name", "sequence"), [("tohoku", "tohoku_2011"), ("kahramanmaras", "kahramanmaras_2023")])
def test_real_ruptures_lie_among_their_first_aftershocks(shared, name, sequence):
    events = ej.read_catalog(shared / f"data/sequences/{sequence}.csv")
    origin = events["time"][events["magnitude"].idxmax()]
    later = events[events["time"].between(origin, origin + pd.Timedelta(hours=8))]
    points = np.concatenate(as_rupture(shared / f"data/ruptures/{name}.json").segments)
    gaps = distance_km(points[:, :1], points[:, 1:2], later["longitude"].to_numpy(), later["latitude"].to_numpy())
    assert np.median(gaps.min(axis=0)) < 15 and np.median(gaps.min(axis=1)) < 25
