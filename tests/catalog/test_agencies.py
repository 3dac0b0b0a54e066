"""Real files, and other libraries' objects, against readers that share no code with ours."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from etas_jax import EtasWarning, InputError
from etas_jax._catalog import read_catalog
from etas_jax._catalog.frame import as_catalog

NAMES = ["time", "longitude", "latitude", "magnitude", "depth"]
pytestmark = pytest.mark.filterwarnings("error::etas_jax.EtasWarning")


def check(catalog, *columns, seconds=0.0):
    expected = pd.DataFrame({name: list(column) for name, column in zip(NAMES, columns, strict=False)})
    expected["time"] = pd.to_datetime(expected["time"], utc=True, format="ISO8601")
    expected = expected.sort_values(NAMES[:4], ignore_index=True)
    assert len(catalog) == len(expected)
    assert (catalog.time - expected.time).abs().max().total_seconds() <= seconds
    for name in expected.columns[1:]:
        np.testing.assert_allclose(catalog.get(name, np.nan), expected[name], rtol=1e-12, atol=1e-12, err_msg=name)


def check_obspy(catalog, events):
    origins = [event.preferred_origin() for event in events]
    check(
        catalog,
        [origin.time.datetime for origin in origins],
        [origin.longitude for origin in origins],
        [origin.latitude for origin in origins],
        [event.preferred_magnitude().mag for event in events],
        [np.nan if origin.depth is None else origin.depth / 1000 for origin in origins],
    )


@pytest.fixture
def formats(shared):
    return shared / "data" / "formats"


def overflowing(text):
    return pd.Timestamp(text[:10]) + pd.Timedelta(
        hours=int(text[11:13]), minutes=int(text[14:16]), seconds=float(text[17:])
    )


TABLES = {
    "afad.csv": (",", lambda f: pd.to_datetime(f.Date, dayfirst=True), "Longitude Latitude Magnitude Depth"),
    "emsc.csv": (";", lambda f: f.Date + "T" + f["Time (UTC)"], "Longitude Latitude Magnitude Depth"),
    "fdsn.txt": ("|", lambda f: f.Time, "Longitude Latitude Magnitude Depth/km"),
    "geonet_east_cape.csv": (",", lambda f: f.origintime, "longitude latitude magnitude depth"),
    "horus_overflowing_times.csv": (",", lambda f: f.time_string.map(overflowing), "lon lat M depth"),
    "jma.csv": (";", lambda f: f.timestamp, "longitude latitude magnitude depth"),
    "koeri.csv": (",", lambda f: f["Olus tarihi"] + " " + f["Olus zamani"], "Boylam Enlem xM Derinlik"),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables(formats, name):
    separator, times, columns = TABLES[name]
    raw = pd.read_csv(formats / name, sep=separator).drop_duplicates()
    check(read_catalog(formats / name, keep="fillers"), times(raw), *(raw[column] for column in columns.split()))


def test_geojson(formats):
    features = json.loads((formats / "comcat.geojson").read_bytes())["features"]
    lon, lat, depth = np.transpose([feature["geometry"]["coordinates"] for feature in features])
    raw = pd.DataFrame([feature["properties"] for feature in features])
    catalog = read_catalog(formats / "comcat.geojson")
    check(catalog, pd.to_datetime(raw.time, unit="ms"), lon, lat, raw.mag, depth)
    assert set(catalog.event_id) == {feature["id"] for feature in features}


def test_scedc(formats):
    raw = pd.read_csv(formats / "scedc.txt", sep=r"\s+", header=None, skiprows=3, nrows=2150)
    check(read_catalog(formats / "scedc.txt"), raw[0] + " " + raw[1], raw[7], raw[6], raw[4], raw[8])


def test_zmap(formats):
    raw = pd.DataFrame(
        np.loadtxt(formats / "zmap.dat"), columns=["x", "y", "year", "month", "day", "m", "z", "hour", "minute"]
    )
    times = pd.to_datetime(raw[["year", "month", "day", "hour", "minute"]])
    with pytest.warns(EtasWarning, match="twice"):  # It lists each event near a border once for each agency.
        assert len(read_catalog(formats / "zmap.dat")) == np.count_nonzero(raw.m)
    catalog = read_catalog(formats / "zmap.dat", keep="all").sort_values(NAMES, ignore_index=True)
    order = raw.sort_values("z").index
    check(catalog, times[order], raw.x[order], raw.y[order], raw.m[order], raw.z[order])


def test_headerless_columns(formats):
    with pytest.raises(InputError, match="columns=.*origin="):
        read_catalog(formats / "kermanshah_columns.txt")
    names = ["latitude", "longitude", "magnitude", "time"]
    catalog = read_catalog(formats / "kermanshah_columns.txt", columns=names, origin="2017-11-01T06:00Z")
    raw = pd.read_csv(formats.parent / "kermanshah.csv")
    check(catalog, *(raw[name] for name in NAMES[:4]), seconds=0.01)


def test_quakeml(formats):
    import obspy

    events = obspy.read_events(formats / "quakeml_sed.xml", "QUAKEML")
    earthquakes = [event for event in events if event.event_type in ("earthquake", "induced or triggered event")]
    catalog = read_catalog(formats / "quakeml_sed.xml")
    check_obspy(catalog, earthquakes)
    assert_frame_equal(as_catalog(events), catalog)
    assert read_catalog(formats / "quakeml_usgs_quarry.xml").empty
    assert len(read_catalog(formats / "quakeml_usgs_quarry.xml", keep="non-earthquakes")) == 2


@pytest.mark.parametrize(
    "pattern, count", [("regional/california*", 65_129), ("regional/san_jacinto*", 21_291), ("regional/japan*", 37_581)]
)
def test_regional(shared, pattern, count):
    paths = sorted((shared / "data").glob(pattern))
    raw = pd.concat(map(pd.read_csv, paths)).rename(columns={"mag": "magnitude"})
    assert len(raw) == count
    check(read_catalog(paths), *(raw[name] for name in NAMES if name in raw))


def test_sequences(shared):
    folder = shared / "data" / "sequences"
    for name in pd.read_csv(folder / "index.csv")["name"]:
        raw = pd.read_csv(folder / f"{name}.csv")
        check(read_catalog(folder / f"{name}.csv"), *(raw[name] for name in NAMES))


def test_obspy_objects_and_files(tmp_path):
    import obspy

    events = obspy.read_events()
    for event in events:
        event.preferred_origin_id, event.preferred_magnitude_id = (
            event.origins[0].resource_id,
            event.magnitudes[0].resource_id,
        )
    check_obspy(as_catalog(events), events)
    for form in ("QUAKEML", "ZMAP", "EVENTTXT"):
        events.write(tmp_path / form, form)
        check_obspy(read_catalog(tmp_path / form), events)
    events[0].event_type = "quarry blast"
    assert [len(as_catalog(events)), len(read_catalog(events, keep="all")), len(as_catalog(obspy.Catalog()))] == [
        2,
        3,
        0,
    ]


def test_pycsep_objects_and_files():
    import csep
    from csep.utils.datasets import comcat_example_catalog_fname as path

    theirs, raw = csep.load_catalog(path), pd.read_csv(path)
    for catalog in (as_catalog(theirs), read_catalog(path)):
        check(catalog, raw.time_string, raw.lon, raw.lat, raw.M, raw.depth, seconds=0.001)
    assert as_catalog(theirs.filter("magnitude > 9")).empty


def test_seismostats_objects(tmp_path):
    import obspy
    from seismostats import Catalog

    obspy.read_events().write(tmp_path / "events.xml", "QUAKEML")
    ours, theirs = read_catalog(tmp_path / "events.xml"), Catalog.from_quakeml(str(tmp_path / "events.xml"))
    assert type(as_catalog(theirs)) is pd.DataFrame
    assert_frame_equal(as_catalog(theirs)[NAMES], ours[NAMES])
