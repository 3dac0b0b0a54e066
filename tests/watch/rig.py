"""An agency whose catalogue the tests edit, its FDSN service, and a watcher with a forecaster that costs nothing."""

import json
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._operations.watch.archive import Product, window
from etas_jax._operations.watch.feeds import FileFeed, ServiceFeed
from etas_jax._operations.watch.frames import unframed
from etas_jax._operations.watch.loop import Watcher
from etas_jax._operations.watch.review import Review
from etas_jax._operations.watch.sequences import Rules
from etas_jax._operations.watch.site import Site
from etas_jax._operations.watch.state import open_state
from etas_jax._report import words
from etas_jax._report.language import ENGLISH
from etas_jax._sequence.boxes import enclose

ORIGIN = pd.Timestamp("2019-07-06T03:19:53Z")
RIDGECREST = "20190706-031953-35.8N-117.6W"
PIXEL = bytes.fromhex(
    "89504e470d0a1a0a0000000d4948445200000001000000010806000000"
    "1f15c4890000000d49444154789c6360606060000000050001a5f645400000000049454e44ae426082"
)


def after(lag):
    return (ORIGIN + pd.Timedelta(lag)).as_unit("us")


def cheap(job):
    """Counts from 0 to 99 a day, all equally likely, so that scores can be worked out by hand."""
    region = job.region or enclose(job.events, pd.Series(job.mainshock._asdict()))
    chance = 1 / (2 + (job.at - job.mainshock.time) / pd.Timedelta("1D"))
    rows = [(size, chance / 4**step, words.chance(chance / 4**step, 10_000)) for step, size in enumerate((5, 6, 7))]
    windows = [window(job.at + pd.Timedelta(days=days), rows, days * np.arange(100)) for days in (1, 7)]
    outlook = {"region": region.__geo_interface__, "mc": 3.5, "windows": windows, "headline": [1, 1]}
    outlook["soundness"] = "sound"
    files = {"report.html": b"<!DOCTYPE html><html></html>\n", "map.png": PIXEL}
    files["forecast.json"] = json.dumps({"at": str(job.at)}).encode()
    return Product(files, outlook | {"warnings": list(job.events.attrs["warnings"])})


class Agency:
    """The Ridgecrest sequence from M3.5, as a file and as a service. `fault` spoils the service's answers.

    The file has what `holds` leaves of the events, and `spoil` changes its text. `updates` is what the service does
    with `updatedafter`: an event was updated at its time in `updated`, or else when it happened.
    """

    def __init__(self, folder):
        events = ej.demo_catalog().query("magnitude >= 3.5")
        self.events = events.set_axis(["main", *(f"ci{number}" for number in range(1, len(events)))])
        self.path, self.out = Path(folder, "feed.csv"), Path(folder, "site")
        self.ids, self.newest_first, self.fault, self.queries, self.url = True, False, None, [], None
        self.holds, self.spoil, self.updates, self.sent = lambda events, now: events, str, "ignored", 0

    def add(self, name, lag, longitude, latitude, magnitude):
        row = {"time": after(lag), "longitude": longitude, "latitude": latitude, "magnitude": magnitude, "depth": 10.0}
        self.events = pd.concat([self.events, pd.DataFrame([row], index=[name])]).sort_values("time")

    def revise(self, name, **values):
        for column, value in values.items():
            self.events.loc[name, column] = value

    def rename(self, old, new):
        self.events = self.events.rename(index={old: new})

    def delete(self, *names):
        self.events = self.events.drop(list(names))

    def text(self, events):
        rows = events.sort_values("time", ascending=not self.newest_first).rename_axis("id")
        rows = rows.drop(columns="updated", errors="ignore")
        return rows.assign(time=rows["time"].dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")).to_csv(index=self.ids)

    def write(self, lag):
        self.path.write_text(
            self.spoil(self.text(self.holds(self.events[self.events["time"] < after(lag)], after(lag))))
        )

    def answer(self, query):
        """The status and the body."""
        self.queries.append(query)
        events = self.events
        events = events[
            events["time"].between(*(pd.Timestamp(query[end], tz="UTC") for end in ("starttime", "endtime")))
        ]
        for name in ("longitude", "latitude", "magnitude"):
            events = events[
                events[name].between(float(query.get(f"min{name}", -999)), float(query.get(f"max{name}", 999)))
            ]
        if self.updates == "refused" and "updatedafter" in query or "includedeleted" in query:
            return 400, "filtering based on update time not supported"
        if self.updates == "served" and "updatedafter" in query:
            updated = events["updated"].fillna(events["time"]) if "updated" in events else events["time"]
            events = events[updated > pd.Timestamp(query["updatedafter"], tz="UTC")]
        self.sent += len(events)
        fault = self.fault(query) if callable(self.fault) else self.fault
        if fault == "behind":
            events = events[events["time"] < after("45min")]
        lines = self.text(events).splitlines(keepends=True)
        if fault == "slow":
            time.sleep(1)
        if fault in ("down", "refusing", "a web page"):
            return {"down": 503, "refusing": 400}.get(fault, 200), "<html><script>window.hacked=1</script>Sorry</html>"
        if fault in ("crashed", "busy"):
            return 429 if fault == "busy" else 200, ""
        if fault == "empty" or events.empty:
            return 204, ""
        return 200, "".join(lines[: 1 + (len(lines) - 1) // 2] if fault == "cut" else lines)

    @contextmanager
    def serving(self):
        agency = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body = agency.answer(dict(parse_qsl(urlsplit(self.path).query)))
                with suppress(ConnectionError):
                    self.send_response(status)
                    self.send_header("X-RateLimit-Reset", "300")
                    self.end_headers()
                    self.wfile.write(body.encode())

            def log_message(self, *_):
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            self.url = f"http://127.0.0.1:{server.server_port}"
            try:
                yield self
            finally:
                server.shutdown()

    def watcher(self, **options):
        return watching(self.url or self.path, self.out, **options)

    def cycle(self, lag, *, write=True, **options):
        """One run of a new watcher, as cron would start it. Returns the sequences in index.json by id."""
        if write and self.url is None:
            self.write(lag)
        with self.watcher(**options) as watcher:
            watcher.once(after(lag))
        return sequences(self.out)

    @property
    def feed(self):
        return json.loads((self.out / "index.json").read_text())["feed"]

    def page(self, name=None):
        return (self.out / ("" if name is None else f"sequences/{name}") / "index.html").read_text(encoding="utf-8")

    def known(self, forecast):
        return pd.read_csv(self.out / forecast["path"] / "events.csv")


@contextmanager
def watching(source, out, *, feed=None, rules=None, forecaster=cheap, say=ENGLISH, site=None, **options):
    """`site` holds further keywords of `Site`. Nothing is held unless a `review` is given."""
    options = {"review": Review("never")} | options
    feed = feed or (ServiceFeed(source) if isinstance(source, str) else FileFeed(str(source), {}, None))
    rules = rules or Rules(6.0)
    with open_state(out) as state:
        site = Site(feed.name, rules.region, say, **site or {})
        with Watcher(state, feed, rules, forecaster, site, **options) as watcher:
            yield watcher


class Stop(BaseException):
    pass


def run_until(watcher, times, each=lambda: None):
    """The live loop on a clock that gives these times. Returns how long it slept after each cycle."""
    clock, slept = iter(times), []

    def sleep(seconds):
        slept.append(seconds)
        each()
        if len(slept) == len(times):
            raise Stop

    with pytest.raises(Stop):
        watcher.run(lambda: after(next(clock)), sleep)
    return slept


def sequences(out):
    return {each["id"]: each for each in json.loads((out / "index.json").read_text())["sequences"]}


def reasons(sequence):
    return [forecast["reason"] for forecast in sequence["forecasts"]]


def lags(sequence):
    return [pd.Timestamp(forecast["issued_at"]) - ORIGIN for forecast in sequence["forecasts"]]


def issued_files(out):
    return {path.relative_to(out): unframed(path.read_bytes()) for path in out.glob("sequences/*/*/*")}
