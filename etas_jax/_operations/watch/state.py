"""What the watcher remembers, in SQLite, and the lock that keeps a second watcher out of its folder."""

import itertools
import json
import logging
import math
import os
import re
import secrets
import shutil
import sqlite3
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import iso, parse_time
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike
from etas_jax._catalog.text import printable

FORMAT = 3
PRIVATE = ".watch"
FIELDS = ("time", "longitude", "latitude", "magnitude", "depth", "mc", "event_id")
_TIME = "datetime64[us]"
_EVENT_TYPES = dict.fromkeys(FIELDS, "float64") | {"time": _TIME, "event_id": "object", "vague": "float64"}
_EVENT_TYPES |= {"deleted": "bool", "kept": "bool", "missing": _TIME, "arrived": _TIME, "returns": "int64"}
_JSON_COLUMNS = (("forecasts", "record"), ("windows", "outcome"), ("sequences", "decisions"))
_DAMAGED = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")
# Only within quotes can a folder's name be known to hold spaces.
_FOLDERS = re.compile(
    r"""(?<=['"])(?:[A-Za-z]:\\|/)[^'"<>\n]*[/\\]|(?<![\w:/.<])(?:[A-Za-z]:\\|/)(?:[^\s'"/\\<>]+[/\\])+"""
)

log = logging.getLogger("etas_jax.watch")

# Times are microseconds since 1970. An event keeps its key through every revision and change of id.
_FIRST_FORMAT = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value);
CREATE TABLE events (
    key INTEGER PRIMARY KEY, time INTEGER NOT NULL, longitude REAL NOT NULL, latitude REAL NOT NULL,
    magnitude REAL NOT NULL, depth REAL, mc REAL, event_id TEXT, deleted INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX events_by_time ON events (time, magnitude, latitude);
CREATE TABLE sequences (
    id TEXT PRIMARY KEY, mainshock INTEGER NOT NULL REFERENCES events, swarm INTEGER NOT NULL, status TEXT NOT NULL,
    merged_into TEXT, problem TEXT, attempts INTEGER NOT NULL DEFAULT 0, page TEXT
);
CREATE TABLE pasts (
    sequence TEXT PRIMARY KEY, region BLOB NOT NULL, magnitude REAL NOT NULL, reached INTEGER NOT NULL, failed INTEGER
);
CREATE TABLE forecasts (
    sequence TEXT NOT NULL REFERENCES sequences, issued_at INTEGER NOT NULL, path TEXT NOT NULL, record TEXT NOT NULL,
    PRIMARY KEY (sequence, issued_at)
);
CREATE TABLE windows (
    sequence TEXT NOT NULL, issued_at INTEGER NOT NULL, ends_at INTEGER NOT NULL, outcome TEXT,
    PRIMARY KEY (sequence, issued_at, ends_at)
);
"""
# An event is `missing` since the feed first lacked it, `kept` once its absence means nothing, and `vague` if it has
# been an "other event" from the first. It `arrived` after that poll, and `returns` counts how often it came back.
# `leaps` are the clock's, and `gaps` a file's. `absent` is the last look that would have shown an event, and did not.
_SECOND_FORMAT = """
ALTER TABLE events ADD COLUMN missing INTEGER;
ALTER TABLE events ADD COLUMN kept INTEGER NOT NULL DEFAULT 0;
ALTER TABLE events ADD COLUMN vague INTEGER;
ALTER TABLE events ADD COLUMN arrived INTEGER;
ALTER TABLE events ADD COLUMN returns INTEGER NOT NULL DEFAULT 0;
ALTER TABLE pasts ADD COLUMN days INTEGER;
CREATE INDEX events_in_doubt ON events (time) WHERE missing IS NOT NULL;
CREATE TABLE areas (sequence TEXT PRIMARY KEY, region BLOB, magnitude REAL, whole INTEGER, looked INTEGER);
CREATE INDEX events_kept ON events (time) WHERE kept;
CREATE TABLE leaps (start INTEGER PRIMARY KEY, end INTEGER NOT NULL);
CREATE TABLE gaps (start INTEGER PRIMARY KEY, end INTEGER NOT NULL);
DELETE FROM facts WHERE name IN ('file_times', 'file_first', 'file_read', 'file_doubted');
CREATE TABLE IF NOT EXISTS sightings (key INTEGER PRIMARY KEY, listed INTEGER NOT NULL, absent INTEGER);
CREATE TABLE IF NOT EXISTS looks (name TEXT PRIMARY KEY, at INTEGER NOT NULL, magnitude REAL NOT NULL, region BLOB);
"""
# `changes` are those of a sequence's status. An analyst's `magnitudes` stand in for the feed's, and a false
# event has none. `corrections` say when each of those last changed.
_THIRD_FORMAT = """
ALTER TABLE sequences ADD COLUMN decisions TEXT;
CREATE TABLE magnitudes (key INTEGER PRIMARY KEY, magnitude REAL);
CREATE TABLE corrections (key INTEGER PRIMARY KEY, at INTEGER NOT NULL);
CREATE TABLE changes (sequence TEXT NOT NULL, at INTEGER NOT NULL, status TEXT NOT NULL, merged_into TEXT);
INSERT INTO changes SELECT sequences.id, value, status, merged_into FROM sequences, facts
WHERE name = 'clock' AND status IN ('merged', 'withdrawn');
"""
_PUT_EVENT = f"""
INSERT INTO events (key, {", ".join(FIELDS)}, vague, arrived) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (key) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in (*FIELDS, "vague"))},
returns = returns + (deleted OR missing IS NOT NULL), deleted = 0, missing = NULL, kept = 0
"""


class Shock(NamedTuple):
    """A sequence's mainshock, as the feed last gave it."""

    key: int
    time: pd.Timestamp
    longitude: float
    latitude: float
    magnitude: float
    depth: float | None
    event_id: str | None
    deleted: bool

    def described(self) -> dict[str, Any]:
        place = {name: getattr(self, name) for name in ("longitude", "latitude", "magnitude", "depth", "event_id")}
        return {"time": iso(self.time), **place}


@dataclass(frozen=True)
class Decisions:
    """What the analysts have decided of a sequence, and still stands.

    `notes` are for the public, by language code, with "" for any other. `overrides` may have a `region` as GeoJSON,
    `mc`, a `rupture` file's name, `behind`, and a `magnitude` for the `event`, which the feed may have `revised_to` a
    larger one. Forecasts issued until `retracted_at` stay withdrawn, even if the sequence is no longer `retracted`.
    `false_events` never happened. `last` is the id of the last decision that was carried out.
    """

    notes: dict[str, str] = field(default_factory=dict)
    overrides: dict[str, Any] = field(default_factory=dict)
    event: dict[str, Any] | None = None
    retracted: bool = False
    retracted_at: str | None = None
    false_events: list[dict[str, Any]] = field(default_factory=list)
    last: str | None = None

    def note(self, code: str) -> str | None:
        """In this language if there is one, and else in any, since it may be a warning."""
        wanted = (code, code.split("_")[0], "", *self.notes)
        return next((self.notes[each] for each in wanted if each in self.notes), None)

    def voids(self, issued_at: pd.Timestamp) -> bool:
        return self.retracted_at is not None and issued_at <= parse_time(self.retracted_at)

    def outdates(self, issued_at: pd.Timestamp, overrides: dict[str, Any]) -> bool:
        """Whether a forecast of that time, under those overrides, must give way to a new one."""
        return self.voids(issued_at) or overrides != self.overrides


@dataclass(frozen=True)
class Watched:
    """`attempts` counts the forecasts begun since the last that succeeded, and `page` is a digest of what is shown."""

    id: str
    mainshock: Shock
    swarm: bool
    status: str
    merged_into: str | None
    problem: str | None
    attempts: int
    page: str | None
    decisions: Decisions


class Issued(NamedTuple):
    """A forecast in the archive. `record` is its `issue.json`, without the simulated counts."""

    issued_at: pd.Timestamp
    path: str
    record: dict[str, Any]

    @property
    def published_at(self) -> pd.Timestamp:
        """Later than its issue if it was held for review."""
        return parse_time(self.record["published_at"]) if "published_at" in self.record else self.issued_at


class Change(NamedTuple):
    """A sequence's new status, at the watcher's time."""

    sequence: str
    at: pd.Timestamp
    status: str
    merged_into: str | None


def moment(microseconds: int) -> pd.Timestamp:
    return pd.Timestamp(microseconds, unit="us", tz="UTC")


def microseconds(times: pd.Series) -> np.ndarray:
    return times.to_numpy("datetime64[us]").astype(np.int64)


def write_synced(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def json_line(document: dict[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False).encode() + b"\n"


def is_damage(error: Exception) -> bool:
    """Whether a database's content is at fault, and not the disk or a lock."""
    return getattr(error, "sqlite_errorname", "SQLITE_CORRUPT").startswith(_DAMAGED)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """SQLite's lock works on every system, and ends with its process however that ends. It does not wait."""
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as lock:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        yield


def _stored(value: Any) -> Any:
    if isinstance(value, pd.Timestamp):
        return int(value.as_unit("us").asm8.astype(np.int64))
    value = value.item() if isinstance(value, np.generic) else value
    return None if value is pd.NA or (isinstance(value, float) and math.isnan(value)) else value


@dataclass
class State:
    """Each statement is durable when it returns, unless it is within `together`."""

    folder: Path
    connection: sqlite3.Connection = field(init=False)

    def connect(self) -> None:
        """Open the database anew. One that is damaged is set aside, and `recover` then fills its successor."""
        path = self.folder / PRIVATE / "state.sqlite"
        self.close()
        path.parent.mkdir(mode=0o700, exist_ok=True)
        self.scratch.mkdir(exist_ok=True)
        self.connection = sqlite3.connect(path, isolation_level=None)
        if damage := self._damage():
            self.close()
            aside = path.replace(path.with_name(f"damaged-{secrets.token_hex(4)}.sqlite"))
            path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
            told = "%s is damaged (%s). It is kept as %s, and is rebuilt from the archive."
            log.warning(told, path.name, damage, aside.name)
            self.connection = sqlite3.connect(path, isolation_level=None)
        if (version := self.run("PRAGMA user_version").fetchone()[0]) < FORMAT:
            steps = "".join((_FIRST_FORMAT, _SECOND_FORMAT, _THIRD_FORMAT)[version:])
            self.connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT;")

    def _damage(self) -> str | None:
        try:
            if (version := self.run("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise InputError(f"{self.folder} was written by a later etas-jax (format {version}): upgrade this one.")
            if (found := self.run("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
                return " ".join(found.split())
            if version:  # That check does not look inside a text.
                for table, column in _JSON_COLUMNS[: 2 + (version > 2)]:
                    for (text,) in self.run(f"SELECT {column} FROM {table} WHERE {column} IS NOT NULL"):
                        json.loads(text)
                for texts in ("* FROM facts", "* FROM sequences", "group_concat(event_id) FROM events"):
                    self.run(f"SELECT {texts}").fetchall()
                uuid.UUID(self.fact("site", uuid.uuid4().hex))
        except InputError:
            raise
        except (sqlite3.DatabaseError, ValueError) as error:
            if is_damage(error):
                return printable(str(error)[:200])
            raise
        return None

    def close(self) -> None:
        if hasattr(self, "connection"):
            self.connection.close()

    @property
    def scratch(self) -> Path:
        """Where files are written before they move into the site. It is emptied at each start."""
        return self.folder / PRIVATE / "partial"

    def public(self, problem: str) -> str:
        """As the site may show it: a file is named as the site knows it, or else without its folder."""
        return _FOLDERS.sub("", problem.replace(f"{self.folder.absolute()}{os.sep}", ""))[:1000]

    def put(self, path: Path, content: bytes) -> None:
        """Write a file of the site, if it differs. While unfinished it lies where no reader can meet it."""
        if path.is_file() and path.read_bytes() == content:
            return
        unfinished = self.scratch / secrets.token_hex(8)
        try:
            write_synced(unfinished, content)
            path.parent.mkdir(parents=True, exist_ok=True)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)

    def run(self, statement: str, *values: Any) -> sqlite3.Cursor:
        return self.connection.execute(statement, [_stored(value) for value in values])

    @contextmanager
    def together(self) -> Iterator[None]:
        if self.connection.in_transaction:
            yield
            return
        self.run("BEGIN IMMEDIATE")
        try:
            yield
            self.run("COMMIT")
        finally:
            self.connection.rollback()

    def fact(self, name: str, default: Any = None) -> Any:
        row = self.run("SELECT value FROM facts WHERE name = ?", name).fetchone()
        return default if row is None or row[0] is None else row[0]

    def time(self, name: str) -> pd.Timestamp | None:
        return None if (value := self.fact(name)) is None else moment(value)

    def remember(self, **facts: Any) -> None:
        rows = ", ".join(["(?, ?)"] * len(facts))
        self.run(f"INSERT OR REPLACE INTO facts VALUES {rows}", *(part for fact in facts.items() for part in fact))

    def events(
        self,
        start: pd.Timestamp,
        end: pd.Timestamp,
        magnitude: float = -math.inf,
        latitudes: tuple[float, float] = (-90, 90),
        *,
        deleted: bool = False,
    ) -> pd.DataFrame:
        """Those in [start, end), oldest first and indexed by key."""
        rows = self.run(
            f"SELECT key, {', '.join(_EVENT_TYPES)} FROM events WHERE time >= ? AND time < ? AND magnitude >= ? "
            "AND latitude BETWEEN ? AND ? AND deleted <= ? ORDER BY time, key",
            *(start, end, magnitude - 1e-6, *latitudes, deleted),
        )
        keys, *stored = [*zip(*rows, strict=True)] or [()] * (len(_EVENT_TYPES) + 1)
        index, columns = pd.Index(np.array(keys, np.int64), name="key"), {}
        for (name, kind), values in zip(_EVENT_TYPES.items(), stored, strict=True):
            array = np.array(values, kind)
            columns[name] = pd.DatetimeIndex(array, tz="UTC") if kind == _TIME else pd.Series(array, index, kind)
        return pd.DataFrame(columns, index)

    def put_events(self, keys: list[int | None], events: pd.DataFrame) -> list[int]:
        """Revise the events that have a key, and add the others. Returns the keys of those."""
        first = self.run("SELECT coalesce(max(key), 0) + 1 FROM events").fetchone()[0]
        fresh = itertools.count(first)
        keys = [next(fresh) if key is None else key for key in keys]
        columns = [microseconds(events["time"]).tolist(), *(events[name].tolist() for name in (*FIELDS[1:], "vague"))]
        polled = self.fact("last_good_poll")
        rows = ([*map(_stored, row), polled] for row in zip(keys, *columns, strict=True))
        self.connection.executemany(_PUT_EVENT, rows)
        return list(range(first, next(fresh)))

    def mark(self, keys: Iterable[Any], change: str, *values: Any) -> None:
        rows = ([*map(_stored, values), int(key)] for key in keys)
        self.connection.executemany(f"UPDATE events SET {change} WHERE key = ?", rows)

    def sequences(self, only: str | None = None) -> list[Watched]:
        """Oldest mainshock first, or `only` the one with this id."""
        rows = self.run(
            "SELECT key, time, longitude, latitude, coalesce(magnitudes.magnitude, events.magnitude), depth, event_id, "
            "deleted, id, swarm, status, merged_into, problem, attempts, page, decisions "
            "FROM sequences JOIN events ON mainshock = key LEFT JOIN magnitudes USING (key) "
            "WHERE ?1 IS NULL OR id = ?1 ORDER BY time, id",
            only,
        )
        sequences = []
        for key, time, *row, name, swarm, status, host, problem, attempts, page, decided in rows:
            shock, decisions = Shock._make((key, moment(time), *row)), Decisions(**json.loads(decided or "{}"))
            sequences.append(Watched(name, shock, bool(swarm), status, host, problem, attempts, page, decisions))
        return sequences

    def sequence(self, name: str) -> Watched:
        return self.sequences(name)[0]

    def changes(self) -> list[Change]:
        """Oldest first."""
        rows = self.run("SELECT * FROM changes ORDER BY at, rowid")
        return [Change(name, moment(at), *rest) for name, at, *rest in rows]

    def change(self, sequence: str, **values: Any) -> None:
        columns = ", ".join(f"{name} = ?" for name in values)
        self.run(f"UPDATE sequences SET {columns} WHERE id = ?", *values.values(), sequence)

    def decide(self, sequence: str, decisions: Decisions) -> None:
        self.change(sequence, decisions=json.dumps(asdict(decisions)))

    def forecasts(self, sequence: str, latest: int = -1) -> list[Issued]:
        """All of them or the `latest` few, oldest first."""
        query = "SELECT issued_at, path, record FROM forecasts WHERE sequence = ? ORDER BY issued_at DESC LIMIT ?"
        rows = self.run(query, sequence, latest).fetchall()
        return [Issued(moment(time), path, json.loads(record)) for time, path, record in reversed(rows)]

    def latest(self, sequence: str) -> Issued | None:
        return next(iter(self.forecasts(sequence, 1)), None)


@contextmanager
def open_state(out: PathLike) -> Iterator[State]:
    """The state of a folder, which is made if it is new. Only its owner can enter the private part."""
    folder = Path(out)
    private = folder / PRIVATE
    ours = private.is_dir() or any(folder.glob("sequences/*/*Z/issue.json"))
    if not ours and (taken := [name for name in ("index.html", "index.json") if (folder / name).exists()]):
        raise InputError(f"{folder} holds an {taken[0]} but no watcher's state: choose an empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        private.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write in {folder} ({error.strerror}): choose another folder.") from None
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(private / "lock"))
            state = stack.enter_context(closing(State(folder)))
            shutil.rmtree(state.scratch, ignore_errors=True)
            state.connect()
        except sqlite3.Error as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise InputError(f"Another watcher is running on {folder}: stop it, or use another folder.") from None
            raise InputError(f"Cannot open the state in {private} ({error}): check the disk.") from None
        yield state
