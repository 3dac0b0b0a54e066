"""What is left out, what stays, and that both are told."""

import os

import pytest

from etas_jax import EtasWarning, read_catalog
from etas_jax._catalog.frame import as_catalog

TYPES = [
    *("earthquake", "", "induced or triggered event", "outside of network interest", "rock burst", "Ke", "ML", "swarm"),
    *("quarry blast", "Quarry_Blast", "nuclear explosion", "qb", "Sm", "landslide", "ice quake", "not existing"),
]
MIXED = "\n".join(
    [
        "id,time,lon,lat,mag,type,status",
        *(f"ev{n},2020-01-01T00:{n:02}:01,1,2,3,{kind},reviewed" for n, kind in enumerate(TYPES)),
        "gone,2020-01-02T00:00:01,1,2,3,earthquake,deleted",
        *(f"m{n},2020-01-03T00:0{n}:01,1,2,{blank},earthquake," for n, blank in enumerate(["", "NaN", "-999", "-.-"])),
        "lost,2020-01-04T00:00:01,,,3,earthquake,",
        "ev0,2020-01-01T00:00:01,1,2,3,earthquake,reviewed",
    ]
)
HEADER = "id,time,lon,lat,mag,updated,type\n"


def test_each_kind_is_counted(read, capsys):
    assert read(MIXED).event_id.tolist() == [f"ev{n}" for n in range(8)]
    out, told = capsys.readouterr()
    assert out == ""
    for count in ("1 duplicate", "2 deleted", "7 non-earthquakes", "4 rows without a magnitude", "1 row without a loc"):
        assert f"Left out {count}" in told
    assert "quarry blast: 2" in told and "swarm: 1" in told


@pytest.mark.parametrize("keep, count", [("duplicates", 9), (["deleted"], 10), ("non-earthquakes", 15), ("all", 18)])
def test_keep(read, keep, count):
    catalog = read(MIXED, keep=keep)
    assert len(catalog) == count
    assert ("event_type" in catalog) == (count >= 15)


@pytest.mark.parametrize("step", [1, -1])
def test_the_latest_revision_decides(read, step):
    old = "a,2020-01-01T00:00:01,1,2,3,2020-01-02,earthquake\nb,2020-01-01T01:00:01,1,2,3,2020-01-02,earthquake"
    new = "a,2020-01-01T00:00:03,1.1,2,3.4,2020-02-01,earthquake\nb,2020-01-01T01:00:01,1,2,3,2020-02-01,explosion"
    assert read(*[HEADER + old, HEADER + new][::step]).magnitude.tolist() == [3.4]


def test_overlapping_files_without_ids(read):
    rows = [f"2020-01-01T00:00:0{second},242.3,2,3" for second in range(1, 6)]
    first, second = ("\n".join(["time,lon,lat,mag", *part]) for part in (rows[:4], rows[2:]))
    with pytest.warns(EtasWarning):  # Events a second apart, from two files.
        assert len(read(first, second.replace("242.3", "-117.7"))) == 5


@pytest.mark.parametrize(
    "ids, second",
    [
        ("ab", "2020-01-01T00:00:01.001,1,2,3"),
        ("ab", "2020-01-01T00:00:01,1.001,2,3"),
        ("ab", "2020-01-01T00:00:01,1,2,3.01"),
        ("aa", "2021-01-01T00:00:01,1,2,3"),
        ("aa", "2020-01-01T00:00:01,50,2,3"),
        ("00", "2020-01-01T00:00:05,1,2,3"),
    ],
)
def test_distinct_events_are_not_merged(read, ids, second):
    assert len(read(f"id,time,lon,lat,mag\n{ids[0]},2020-01-01T00:00:01,1,2,3\n{ids[1]},{second}")) == 2


def test_equal_rows_without_seconds_are_duplicates_only_across_files(read, capsys):
    text = "time,lon,lat,mag\n" + "2020-01-01 00:01,1,2,3\n" * 2
    assert len(read(text)) == len(read(text, text)) == 2
    assert "Kept 1 row equal to another" in capsys.readouterr().err


def test_two_agencies_listing_one_event_warn(read):
    with pytest.warns(EtasWarning, match="twice: 1 pair of events"):
        catalog = read(HEADER + "a,2020-01-01T00:00:01,1,2,3,,", HEADER + "b,2020-01-01T00:00:02,1.1,2,3.2,,")
    assert len(catalog) == 2


def test_a_forecast_file_keeps_its_catalogues_apart(read):
    row = "1,2,3,2020-01-01T00:00:01.0,5,{},\n"
    with pytest.warns(EtasWarning, match="several catalogues"):
        assert read(row.format(0) + ",,,,,1,\n" + row.format(2)).catalog_id.tolist() == [0, 2]


def test_quakeml_uses_preferred_solutions(read):
    def solution(name, size):
        values = {"time": "2020-01-01T00:00:01Z", "latitude": size, "longitude": 1, "depth": 1500}
        inner = "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in values.items())
        magnitude = f'<magnitude publicID="m{name}"><type>ML</type><mag><value>{size}</value></mag></magnitude>'
        return f'<origin publicID="o{name}">{inner}</origin>{magnitude}'

    preferred = "<preferredOriginID>ob</preferredOriginID><preferredMagnitudeID>mc</preferredMagnitudeID>"
    events = f'<event publicID="e">{solution("a", 3)}{solution("b", 4)}{solution("c", 5)}{preferred}</event><event/>'
    catalog = read(f'<quakeml xmlns="urn:any"><eventParameters>{events}</eventParameters></quakeml>')
    assert catalog[["latitude", "magnitude", "depth", "event_id"]].to_numpy().tolist() == [[4, 5, 1.5, "e"]]


def test_what_was_told_travels_with_the_catalogue(read, capsys, tmp_path):
    with pytest.warns(EtasWarning) as caught:
        catalog = read(MIXED, "date,lon,lat,mag\n2020-01-05,1,2,3")
    # A report may be published, so it names the files without their folder.
    lines = f"{capsys.readouterr().err}{caught[0].message}".replace(f"{tmp_path}{os.sep}", "").splitlines()
    told = {"notes": tuple(lines[:-1]), "warnings": (lines[-1],)}
    assert any("7 non-earthquakes" in line for line in told["notes"])
    for later in (catalog, as_catalog(catalog[catalog.magnitude > 1].iloc[::-1]), read_catalog(catalog)):
        assert {name: later.attrs[name] for name in told} == told


def test_an_event_that_is_revised_to_other_event_is_deleted_and_one_that_always_was_stays(tmp_path):
    rows = [("given up", 0, "earthquake"), ("given up", 0, "other event"), ("far", 1, "other event")]
    rows += [("located", 2, "other event"), ("located", 2, "earthquake")]
    lines = (f"{name},2020-01-01T0{hour}:00:0{n},10,40,3.{n},{kind}\n" for n, (name, hour, kind) in enumerate(rows))
    (path := tmp_path / "events.csv").write_text("id,time,longitude,latitude,magnitude,type\n" + "".join(lines))
    assert read_catalog(path)["event_id"].tolist() == ["far", "located"]
    assert read_catalog(path, keep="deleted")["event_id"].tolist() == ["given up", "far", "located"]
