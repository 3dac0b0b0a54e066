"""Fetching, from an FDSN event service on localhost."""

import gzip
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

from etas_jax import InputError, Region
from etas_jax._catalog import fetch_catalog, read_catalog, service
from etas_jax._cli import main

START, END = "2020-01-01", "2020-01-03"
RNG = np.random.default_rng(0)
# Whole hours fall on the points where windows are halved, and on both ends.
HOURS = np.concatenate([np.arange(-2, 51), RNG.uniform(0, 48, 180)])
EVENTS = pd.DataFrame(
    {
        "id": [f"ev{number}" for number in range(len(HOURS))],
        "time": pd.Timestamp(START) + pd.to_timedelta(HOURS, unit="h").round("ms"),
        "longitude": (RNG.uniform(178, 182, len(HOURS)).round(3) + 180) % 360 - 180,
        "latitude": RNG.uniform(-39, -36, len(HOURS)).round(3),
        "magnitude": RNG.uniform(2, 5, len(HOURS)).round(1),
        "type": "earthquake",
    }
)
EVENTS.loc[60, ["longitude", "latitude", "magnitude"]] = 180, -37.5, 7
EVENTS.loc[61, "type"] = "quarry blast"
EVENTS["exact"] = EVENTS.magnitude + RNG.uniform(-0.049, 0.049, len(HOURS))
WANTED = EVENTS[(EVENTS.time >= START) & (EVENTS.time < END) & (EVENTS.type == "earthquake")]
TABLE_FULL = 503, "Error 503\n\nSQLSTATE[HY000]: General error: 1114 The table '/tmp/#sql1_2' is full"


def quakeml(events):
    def values(**named):
        return "".join(f"<{name}><value>{value}</value></{name}>" for name, value in named.items())

    body = "".join(
        f'<event publicID="{e.id}"><type>{e.type}</type><magnitude>{values(mag=e.magnitude)}</magnitude>'
        f"<origin>{values(time=e.time.isoformat(), longitude=e.longitude, latitude=e.latitude)}</origin></event>"
        for e in events.itertuples()
    )
    return f"<quakeml><eventParameters>{body}</eventParameters></quakeml>"


def fdsn_text(events):
    header = "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude|EventLocationName|EventType\n"
    row = '{0.id}|{0.time:%FT%T.%f}|{0.latitude}|{0.longitude}|5|ML|{0.magnitude}|"The Cape|{0.type}\n'
    return header + "".join(map(row.format, events.itertuples()))


class Handler(BaseHTTPRequestHandler):
    """Takes only the parameters that the specification requires, and is strict about them."""

    def do_GET(self):
        mock, address = self.server.mock, urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        mock.queries.append(dict(query))
        if address.path != "/fdsnws/event/1/query":
            return self.answer(404, "No such page")
        if mock.faults and (fault := mock.faults.pop(0)):
            return self.answer(*fault)
        write = {"xml": quakeml, "text": fdsn_text}[query.pop("format")]
        events = EVENTS[EVENTS.id == query.pop("eventid")] if "eventid" in query else EVENTS
        for name, value in query.items():
            if name in ("starttime", "endtime"):
                column, bound = events.time, pd.to_datetime(value, format="%Y-%m-%dT%H:%M:%S")
            else:
                column, bound = events[name[3:]], float(value)
                assert abs(bound) <= 180
                if mock.geonet and name == "minmagnitude":
                    column = events.exact
                if mock.geonet and "longitude" in name:
                    column, bound = column % 360, bound % 360
            inside = column > bound if name.startswith(("min", "start")) else column < bound
            events = events[inside | ((column == bound) & (mock.ends_count or "time" not in name))]
        if len(events) > mock.limit and mock.refusal:
            return self.answer(*mock.refusal)
        order = {"newest": -events.time.astype("int64"), "oldest": events.time, "largest": -events.exact}[mock.order]
        body = write(events.loc[order.sort_values(kind="stable").index][: mock.limit])
        if mock.cuts:
            return self.answer(200, mock.cuts.pop(0)(body), {"Content-Length": None})
        return self.answer(200, body) if len(events) else self.answer(204, "")

    def answer(self, status, body, headers=()):
        body = body.encode()
        if self.server.mock.packs and "gzip" in self.headers.get("Accept-Encoding", "") and body:
            body, headers = self.server.mock.packs(gzip.compress(body)), {**dict(headers), "Content-Encoding": "gzip"}
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            if value is not None:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def mock(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        habits = {"limit": 1000, "refusal": None, "ends_count": True, "order": "newest", "geonet": False}
        server.mock = SimpleNamespace(url=url, queries=[], faults=[], cuts=[], waits=[], packs=None, **habits)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(service, "time", SimpleNamespace(sleep=server.mock.waits.append))
        monkeypatch.setattr(service, "SERVICES", {"usgs": (url, "text")})
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.mock
        server.shutdown()


def same(catalog, expected):
    return catalog.event_id.tolist() == expected.sort_values("time").id.tolist()


@pytest.mark.parametrize("ends_count", [True, False])
@pytest.mark.parametrize(
    "refusal",
    [(413, ""), (400, "233 matching events exceeds search limit of 50."), (504, ""), TABLE_FULL, None],
    ids=str,
)
def test_splitting_leaves_no_gap_or_duplicate(mock, refusal, ends_count):
    mock.limit, mock.refusal, mock.ends_count = 50, refusal, ends_count
    assert same(fetch_catalog(start=START, end=END, service=mock.url, keep="duplicates"), WANTED)
    assert 5 < len(mock.queries) < 25 and not mock.waits


@pytest.mark.parametrize("order", ["newest", "oldest", "largest"])
@pytest.mark.parametrize("limit", [7, 97, 231])
def test_a_silent_cap_at_any_count_loses_nothing(mock, order, limit):
    mock.limit, mock.order = limit, order
    end = END if limit > 7 else "2020-01-01T08:00"
    assert same(fetch_catalog(start=START, end=end, keep="duplicates"), WANTED[WANTED.time < end])


def lines(count, more=0):
    return lambda body: body[: len("".join(body.splitlines(keepends=True)[:count])) + more]


@pytest.mark.filterwarnings("ignore:.*fewer fields")
@pytest.mark.parametrize("order", ["newest", "oldest", "largest"])
@pytest.mark.parametrize(
    "cuts",
    [[lines(0)], [lines(1)], [lines(2)], [lines(100)], [lines(100), lines(1)], [lines(-1)]]
    + [[lines(100, more)] for more in (16, 36, 56)],
)
def test_an_answer_without_a_length_may_be_cut_anywhere(mock, order, cuts):
    mock.order, mock.cuts = order, list(cuts)
    catalog = fetch_catalog(start=START, end=END, keep="duplicates")
    assert same(catalog, WANTED) and catalog.magnitude.tolist() == WANTED.sort_values("time").magnitude.tolist()


def test_quakeml_without_a_length_is_tried_again_if_cut(mock):
    mock.cuts = [lambda body: body[:5000]]
    assert same(fetch_catalog(start=START, end=END, service=mock.url), WANTED)


def test_a_whole_answer_costs_one_small_request_more(mock):
    fetch_catalog(start=START, end=END)
    assert [query["endtime"] for query in mock.queries] == ["2020-01-03T00:00:01", "2020-01-01T00:00:02"]


@pytest.mark.parametrize("west, east", [(-180, 180), (-179, 179.5), (178.5, -178.5)])
def test_geonets_rounded_magnitudes_and_shifted_longitudes(mock, west, east):
    mock.geonet = True
    region = Region.box(west=west, east=east, south=-90, north=90)
    catalog = fetch_catalog(region, start=START, end=END, min_magnitude=3, keep="duplicates")
    wanted = WANTED[(WANTED.magnitude >= 3) & region.contains(WANTED.longitude, WANTED.latitude)]
    assert (wanted.exact < 3).any() and same(catalog, wanted)
    assert not any("latitude" in name for query in mock.queries for name in query)


def test_a_gateway_that_is_down_is_not_halved_for_ever(mock):
    mock.limit, mock.refusal = -1, (504, "")
    with pytest.raises(ConnectionError, match="status 504"):
        fetch_catalog(start=START, end=END)
    assert len(mock.queries) < 20 and mock.waits == [1, 2, 4, 8, 16]


def test_retry_after_may_be_a_date(mock):
    dates = [formatdate(time.time() + 60, usegmt=True), "Sun Nov  6 08:49:37 1994", "soon"]
    mock.faults = [(503, "", {"Retry-After": date}) for date in dates]
    assert same(fetch_catalog(start=START, end=END), WANTED)
    assert 40 < mock.waits[0] <= 60 and mock.waits[1:] == [2, 4]


def test_a_rate_limit_may_give_seconds_or_a_time(mock):
    resets = [40, int(time.time()) + 60, 10_000]
    mock.faults = [*((429, "", {"X-RateLimit-Reset": reset}) for reset in resets), (500, "", {"X-RateLimit-Reset": 50})]
    assert same(fetch_catalog(start=START, end=END), WANTED)
    assert mock.waits == [40, pytest.approx(55, abs=6), 120, 8]


def test_an_empty_answer_with_status_200_is_a_failure(mock):
    mock.faults = [(200, "")] * 6 + [(200, "\n")]
    with pytest.raises(ConnectionError, match="was empty"):
        fetch_catalog(start=START, end=END)
    assert same(fetch_catalog(start=START, end=END), WANTED)


def test_answers_and_refusals_may_be_gzipped_and_one_that_is_cut_is_tried_again(mock):
    whole = []
    mock.limit, mock.refusal = 100, TABLE_FULL
    mock.packs = lambda packed: whole.append(packed) or (packed[:-20] if len(whole) == 4 else packed)
    assert same(fetch_catalog(start=START, end=END), WANTED)
    assert len(whole) > 5 and mock.waits == [1]


def test_a_box_across_longitude_180(mock):
    region = Region.box(west=179, east=-179.5, south=-38, north=-37)
    inside = ((WANTED.longitude >= 179) | (WANTED.longitude <= -179.5)) & WANTED.latitude.between(-38, -37)
    catalog = fetch_catalog(region, start=START, end=END, min_magnitude=3)
    assert same(catalog, WANTED[inside & (WANTED.magnitude >= 3)])
    assert catalog.longitude.min() < 0 < catalog.longitude.max()


def test_a_polygon_is_cut_from_its_box(mock):
    region = Region.polygon([(178, -39), (179.5, -39), (178, -37.5)])
    inside = (WANTED.longitude > 0) & (WANTED.longitude - 178 + WANTED.latitude + 39 <= 1.5)
    assert same(fetch_catalog(region, start=START, end=END), WANTED[inside])


@pytest.mark.parametrize("given, radius", [(None, 100), (60, 60), (30_000, 30_000)])
def test_around_an_event(mock, given, radius):
    lon, lat, centre = np.radians(EVENTS.longitude - 180), np.radians(EVENTS.latitude), np.radians(-37.5)
    cosine = np.sin(lat) * np.sin(centre) + np.cos(lat) * np.cos(centre) * np.cos(lon)
    inside = (6371 * np.arccos(np.minimum(cosine, 1)) <= radius) & (EVENTS.type == "earthquake")
    assert same(fetch_catalog(event_id="ev60", radius_km=given), EVENTS[inside])


def test_an_unknown_id_stays_text(mock):
    with pytest.raises(InputError, match="no single event"):
        fetch_catalog(event_id="x&minmagnitude=9")
    assert mock.queries == [{"format": "text", "eventid": "x&minmagnitude=9"}]


def test_204_is_empty_and_404_is_not(mock, tmp_path):
    assert main(["fetch", "--start", "1990", "--end", "1991", "--out", str(tmp_path / "none.csv")]) == 0
    assert read_catalog(tmp_path / "none.csv").empty
    with pytest.raises(InputError, match="status 404"):
        fetch_catalog(start=START, service=f"{mock.url}/wrong")


def test_retries_back_off(mock):
    broken_off = (200, fdsn_text(EVENTS[:3]), {"Content-Length": 10_000})
    mock.faults = [(503, ""), broken_off, (429, "", {"Retry-After": 30}), (500, "")]
    assert same(fetch_catalog(start=START, end=END), WANTED)
    assert mock.waits == [1, 2, 30, 8]


@pytest.mark.parametrize(
    "fault, cause",
    [
        ((400, "<b>Bad</b> \x1b[2Jvalue"), r"Bad \\x1b\[2Jvalue"),
        ((200, "<html>Down for maintenance</html>"), "no table"),
        ((302, "", {"Location": "http://localhost:{port}/fdsnws/event/1/query"}), "has moved"),
    ],
)
def test_refusals_are_not_retried(mock, fault, cause):
    if len(fault) == 3:
        fault = *fault[:2], {"Location": fault[2]["Location"].format(port=urlsplit(mock.url).port)}
    mock.faults = [fault]
    with pytest.raises(InputError, match=cause):
        fetch_catalog(start=START, end=END)
    assert len(mock.queries) == 1


def test_splitting_ends(mock):
    mock.limit, mock.refusal = -1, (413, "")
    with pytest.raises(InputError, match="even in the second"):
        fetch_catalog(start=START, end=END)


def test_a_failed_download_leaves_the_earlier_file(mock, tmp_path, capsys):
    out = tmp_path / "events.csv"
    command = ["fetch", "--box", "178", "-178", "-39", "-36", "--start", START, "--end", END, "--out", str(out)]
    assert main(command) == 0
    mock.faults = [None, *[(503, "")] * 6]
    assert main(command) == 1
    assert "try again later" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [out] and same(read_catalog(out), WANTED)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start": END, "end": START},
        {"start": START, "radius_km": 50},
        {"start": START, "min_magnitude": float("nan")},
        {"start": START, "region": (1, 2, 3, 4)},
        {"start": START, "service": "nowhere"},
    ],
    ids=str,
)
def test_bad_arguments_send_nothing(mock, options):
    with pytest.raises(InputError):
        fetch_catalog(**options)
    assert not mock.queries


@pytest.mark.parametrize("path", ["", "/", "/fdsnws", "/fdsnws/event/1/", "/fdsnws/event/1/query?format=text"])
def test_addresses(mock, path):
    assert same(fetch_catalog(start=START, end=END, service=mock.url + path), WANTED)
