"""The alerts that have yet to be delivered. They have a file of their own, so that sending never holds up the state."""

import json
import secrets
import sqlite3
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from etas_jax._base.clock import iso, parse_time
from etas_jax._operations.watch.state import PRIVATE, is_damage, log

_FILE = Path(PRIVATE, "outbox.sqlite")
# What has been `noticed` is not queued again, and `troubles` have been told and are not over.
# A destination is known by a name that holds no secret, and there is none while alerts are off.
_TABLES = """
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS destinations (name TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS noticed (key TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS troubles (name TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS waiting (
    destination TEXT, id TEXT, event TEXT, time TEXT, line BLOB,
    attempts INTEGER DEFAULT 0, overtaken INTEGER DEFAULT 0, UNIQUE (destination, id)
);
"""
_ADD = "INSERT OR IGNORE INTO waiting (destination, id, event, time, line) VALUES (?, ?, ?, ?, ?)"

Wanted = Mapping[str, Collection[str]]
"""The events that each destination takes."""


class Waiting(NamedTuple):
    """`overtaken` is 1 once a later alert has been delivered, and 2 once this one has failed again since."""

    id: str
    event: str
    line: bytes
    attempts: int
    overtaken: int


class Outbox:
    """Any thread may use it."""

    def __init__(self, site_folder: Path) -> None:
        self.path, self._lock = site_folder / _FILE, threading.Lock()

    @contextmanager
    def opened(self) -> Iterator[sqlite3.Connection]:
        """For one short transaction. A damaged file is set aside, so that the next starts anew."""
        with self._lock:
            try:
                with closing(sqlite3.connect(self.path, timeout=1, isolation_level=None)) as connection:
                    connection.executescript(_TABLES)
                    yield connection
                    connection.execute("COMMIT")
            except sqlite3.DatabaseError as error:
                if is_damage(error):
                    aside = self.path.replace(self.path.with_name(f"outbox-damaged-{secrets.token_hex(4)}.sqlite"))
                    self.path.with_name(f"{self.path.name}-journal").unlink(missing_ok=True)
                    told = "%s is damaged, and is kept as %s. Any alerts that waited in it are lost: look at the site."
                    log.error(told, self.path.name, aside.name)
                raise

    def waiting(self, destination: str) -> list[Waiting]:
        """Oldest first."""
        query = f"SELECT {', '.join(Waiting._fields)} FROM waiting WHERE destination = ? ORDER BY rowid"
        with self.opened() as connection:
            return [Waiting(*row) for row in connection.execute(query, [destination])]

    def failed(self, destination: str, alert: Waiting) -> None:
        change = "attempts = attempts + 1, overtaken = 2 * (overtaken > 0)"
        with self.opened() as connection:
            connection.execute(f"UPDATE waiting SET {change} WHERE destination = ? AND id = ?", (destination, alert.id))

    def delivered(self, destination: str, alert: Waiting) -> None:
        this = "FROM waiting WHERE destination = ?1 AND id = ?2"
        earlier = f"destination = ?1 AND rowid < (SELECT rowid {this}) AND NOT overtaken"
        with self.opened() as connection:
            connection.execute(f"UPDATE waiting SET overtaken = 1 WHERE {earlier}", (destination, alert.id))
            connection.execute(f"DELETE {this}", (destination, alert.id))


def names_in(connection: sqlite3.Connection, table: str) -> set[str]:
    return {name for (name,) in connection.execute(f"SELECT * FROM {table}")}


def add_names(connection: sqlite3.Connection, table: str, names: Collection[str]) -> None:
    connection.executemany(f"INSERT OR IGNORE INTO {table} VALUES (?)", ([name] for name in names))


def queue(connection: sqlite3.Connection, alert: dict[str, Any], wanted: Wanted) -> None:
    row = (alert["id"], alert["event"], alert["time"], json.dumps(alert).encode() + b"\n")
    connection.executemany(_ADD, ((name, *row) for name, events in wanted.items() if alert["event"] in events))


def redirect(connection: sqlite3.Connection, wanted: Wanted) -> None:
    """What waits for a destination that has left the settings goes to those that are new, as when one is mended."""
    if (known := names_in(connection, "destinations")) == set(wanted):
        return
    rows = connection.execute("SELECT rowid, destination, id, event, time, line FROM waiting ORDER BY 1").fetchall()
    dropped = 0
    for number, _, *row in (each for each in rows if each[1] not in wanted):
        heirs = [name for name, events in wanted.items() if name not in known and row[1] in events]
        connection.executemany(_ADD, ((name, *row) for name in heirs))
        connection.execute("DELETE FROM waiting WHERE rowid = ?", [number])
        dropped += not heirs
    if dropped:
        log.warning("Dropped %d of the waiting alerts, since their destination is no longer in the settings.", dropped)
    connection.execute("DELETE FROM destinations")
    add_names(connection, "destinations", wanted)


def backlog(site_folder: Path, now: pd.Timestamp) -> dict[str, int | None]:
    """How many alerts some destination still lacks, and the oldest one's age. Both are None if it cannot be read.

    One of this very time may be on its way, and counts only once it has failed.
    """
    count, oldest = 0, None
    try:
        if (path := site_folder / _FILE).exists() and path.stat().st_size:
            with closing(sqlite3.connect(path, timeout=1)) as connection:
                query = "SELECT count(DISTINCT id), min(time) FROM waiting WHERE attempts OR time != ?"
                count, time = connection.execute(query, [iso(now)]).fetchone()
            oldest = time and max(round((now - parse_time(time)).total_seconds()), 0)
    except (sqlite3.Error, OSError, ValueError):
        return {"undelivered": None, "oldest_seconds": None}
    return {"undelivered": count, "oldest_seconds": oldest}
