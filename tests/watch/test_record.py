"""A record of a feed's versions, replayed as it was known."""

import json

import pandas as pd
import pytest

import etas_jax as ej
from benchmarks import record as benchmark
from etas_jax._cli import main
from etas_jax._operations.watch.sequences import Rules
from tests.watch.rig import after, lags, reasons, sequences, watching

VERSIONS = [
    # listed, unlisted, id, origin, magnitude, type
    ("-1D", None, "old", "-25h", 4.0, "earthquake"),
    ("12min", "25min", "pt", "-40s", 6.9, "earthquake"),
    ("25min", "3h", "us", "0s", 7.0, "earthquake"),
    ("3h", None, "us", "1s", 7.1, "earthquake"),
    ("40min", "90min", "wrong", "20min", 4.4, "earthquake"),
    ("45min", "100min", "given up", "25min", 4.2, "earthquake"),
    ("100min", None, "given up", "25min", 4.2, "other event"),
    ("5h", None, "late", "10min", 4.6, "earthquake"),
    # An old copy, which lacks the two newest.
    ("80min", "115min", "a", "60min", 4.8, "earthquake"),
    ("80min", "115min", "b", "70min", 4.9, "earthquake"),
    ("130min", None, "a", "60min", 4.8, "earthquake"),
    ("130min", None, "b", "70min", 4.9, "earthquake"),
    (None, None, "never shown", "15min", 4.1, "earthquake"),
]
KNOWN = {
    "13min": {"old": 4.0, "pt": 6.9},
    "50min": {"old": 4.0, "us": 7.0, "wrong": 4.4, "given up": 4.2},
    "4h": {"old": 4.0, "us": 7.1, "a": 4.8, "b": 4.9},
    "40D": {"old": 4.0, "us": 7.1, "late": 4.6, "never shown": 4.1, "a": 4.8, "b": 4.9},
}


@pytest.fixture
def path(tmp_path):
    rows = pd.DataFrame(VERSIONS, columns=["listed", "unlisted", "event_id", "time", "magnitude", "event_type"])
    times = {name: rows[name].map(after, na_action="ignore") for name in ("listed", "unlisted", "time")}
    places = {"longitude": -117.6 + rows["magnitude"] / 100, "latitude": 35.7, "depth": 8.0}
    rows.assign(**times, **places).to_csv(tmp_path / "record.csv", index=False)
    return tmp_path / "record.csv"


def sizes(events):
    return dict(zip(events["event_id"], events["magnitude"], strict=True))


@pytest.mark.parametrize("lag", KNOWN)
def test_a_record_is_read_as_it_stood_and_holds_nothing_later(path, lag):
    catalog = ej.read_catalog(path, at=after(lag))
    assert sizes(catalog) == KNOWN[lag] and catalog["unlisted"].isna().all() and catalog["listed"].max() <= after(lag)


def test_a_frame_of_versions_is_taken_as_a_live_list_of_its_time(path):
    frame = pd.read_csv(path).query("event_type == 'earthquake'")
    setup = ej.choose_setup(frame, at=after("50min"), mc=4.0)
    assert sizes(setup.catalog) == KNOWN["50min"] and setup.feed == "live"
    with pytest.raises(ej.InputError, match="'soon', which is not a time"):
        ej.choose_setup(frame.assign(unlisted="soon"), at=after("50min"))


def test_a_forecast_at_a_time_sees_only_the_versions_then_listed(path, tmp_path):
    flags = [
        "--mc",
        "4",
        "--sampler",
        "laplace",
        "--simulations",
        "300",
        "--duration",
        "1d",
        "--out",
        str(tmp_path / "f"),
    ]
    assert main(["forecast", str(path), "--at", after("50min").isoformat(), *flags]) == 0
    sequence = ej.load_fit(tmp_path / "f/fit.nc").sequence
    assert sorted(sequence.catalog["magnitude"]) == sorted(KNOWN["50min"].values()) and sequence.feed == "live"


def test_a_replay_sees_each_version_when_it_was_listed_and_goes_on_past_an_old_copy(path, tmp_path, caplog):
    with watching(path, tmp_path / "site", rules=Rules(6.0, reissue=4.9)) as watcher:
        watcher.replay(after("-1h"), after("241min"))
    (sequence,) = sequences(tmp_path / "site").values()
    minutes = [round(lag.total_seconds() / 60) for lag in lags(sequence)]
    assert minutes == [12, 25, 30, 50, 80, 130, 180, 240] and "2 newest events" in caplog.text
    assert reasons(sequence)[:3] == ["first", "revision", "schedule"]
    for lag, row in (("13min", 0), ("50min", 3), ("4h", -1)):
        assert sizes(pd.read_csv(tmp_path / "site" / sequence["forecasts"][row]["path"] / "events.csv")) == KNOWN[lag]


def test_the_command_replays_a_record_as_a_live_feed(path, tmp_path, capsys):
    period = [after(lag).isoformat() for lag in ("0min", "5min")]
    assert main(["watch", str(path), "--out", str(tmp_path / "site"), "--replay", *period]) == 0
    assert "of the kind live" in capsys.readouterr().err
    assert json.loads((tmp_path / "site/index.json").read_text())["sequences"] == []


@pytest.mark.parametrize(
    ("start", "end", "trigger", "earthquakes", "stale"),
    [
        ("2023-03-04T06:00", "2023-03-04T09:00", 6.5, 1, False),
        ("2023-12-02T14:00", "2023-12-04T02:00", 6.5, 1, False),
        ("2023-10-16T11:00", "2023-10-16T13:00", 6.0, 1, False),
        ("2023-10-23T08:00", "2023-10-24T18:00", 6.0, 1, True),
    ],
)
def test_the_usgs_s_feed_on_its_hardest_days(shared, tmp_path, monkeypatch, start, end, trigger, earthquakes, stale):
    monkeypatch.setattr(benchmark, "TRIGGER", trigger)
    rows = benchmark.read(shared / "data/feed/usgs.csv.gz", "time", "listed", "unlisted")
    first, last = (pd.Timestamp(time, tz="UTC") for time in (start, end))
    rows = rows[rows["time"].between(first - pd.Timedelta("6h"), last)]
    rows.to_csv(tmp_path / "part.csv", index=False)
    times = sorted({time for name in ("listed", "unlisted") for time in rows[name] if first <= time <= last})
    benchmark.every_copy(tmp_path / "part.csv", times, tmp_path / "site", audit := benchmark.Audit())
    assert len(audit.sequences) == earthquakes and bool(audit.stale) == stale
    assert {status for held in audit.sequences.values() for _, status, _ in held} == {"active"}
    assert all(benchmark.lacking(rows, at) > 1 for at in audit.stale)
