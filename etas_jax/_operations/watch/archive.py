"""The folders of issued forecasts, which never change, and their scores.

A forecast is issued at the instant when its finished folder is renamed into the site. The database only lists such
folders, so a watcher that is killed between the two steps finds the folder again.
"""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from shapely.geometry import shape

from etas_jax._base.clock import DAY, iso, parse_time
from etas_jax._catalog import catalog_csv
from etas_jax._data.region import Region
from etas_jax._evaluation.scores import count_scores
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.state import PRIVATE, Issued, Shock, State, json_line, log, moment, write_synced

FORMAT = 1
RECORD, EVENTS = "issue.json", "events.csv"
WITHHELD = HELD, REJECTED = "held", "rejected"
FOLDER_TIME, FOLDERS = "%Y%m%dT%H%M%SZ", "[0-9]" * 8 + "T" + "[0-9]" * 6 + "Z"
ONE_WINDOW = "WHERE sequence = ? AND issued_at = ? AND ends_at = ?"
_RESCORED_FOR = 30 * DAY
# A window has passed once the feed has an event from its last twentieth, or its last hour if that is shorter, or later.
_PASSED = "ends_at <= ? AND ends_at - min((ends_at - issued_at) / 20, 3600000000) <= ?"


class Job(NamedTuple):
    """All that a forecast needs, so that a worker shares no disk with the watcher.

    `events` carries the reader's remarks, and `region` is a swarm's.
    `earlier` is the saved fit of the last forecast, and `earlier_record` its record.
    `overrides` are the analysts', and `rupture` is the file that they name.
    """

    sequence: str
    mainshock: Shock
    at: pd.Timestamp
    next_at: pd.Timestamp | None
    reason: str
    large_aftershocks: list[int]
    events: pd.DataFrame
    region: Region | None
    earlier: bytes | None
    earlier_record: dict[str, Any] | None
    overrides: dict[str, Any]
    rupture: bytes | None


class Product(NamedTuple):
    """A forecast's files by name, and what its record says of it.

    `outlook` has `region` as GeoJSON, `mc`, the fit's `soundness` and `warnings`, `windows` (each from `window`),
    and as `headline` the indices of the window and the row that the pages lead with.
    """

    files: Mapping[str, bytes]
    outlook: dict[str, Any]


def window(end: pd.Timestamp, chances: list[tuple[float, float, str]], recorded: np.ndarray) -> dict[str, Any]:
    """`chances` are magnitudes, each with the chance of one or more events and that chance as the report words it.

    The simulated counts of `recorded` events are kept as pairs of a count and how often it came.
    """
    counts = np.column_stack(np.unique(recorded, return_counts=True)).tolist()
    rows = [{"magnitude": float(size), "probability": float(chance), "text": text} for size, chance, text in chances]
    return {"end": iso(end), "chances": rows, "counts": counts}


def _sync(folder: Path) -> None:
    with suppress(PermissionError):  # Windows opens no folder, and needs none opened.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def issue(state: State, job: Job, product: Product, *, held_at: pd.Timestamp | None = None) -> str:
    """Publish a forecast, or hold it in the private part. Returns its folder's name."""
    record = {
        "format": FORMAT,
        "sequence": job.sequence,
        "issued_at": iso(job.at),
        "next_forecast_at": None if job.next_at is None else iso(job.next_at),
        "reason": job.reason,
        "mainshock": job.mainshock.described(),
        "large_aftershocks": job.large_aftershocks,
        "overrides": job.overrides,
        **product.outlook,
        **({} if held_at is None else {"held_at": iso(held_at)}),
    }
    own = {EVENTS: catalog_csv(job.events).encode(), RECORD: json_line(record)}
    home = state.folder / (f"{PRIVATE}/{HELD}" if held_at else "sequences") / job.sequence
    target = home / job.at.strftime(FOLDER_TIME)
    partial = state.scratch / secrets.token_hex(8)
    try:
        partial.mkdir(parents=True)
        for name, content in {**product.files, **own}.items():
            write_synced(partial / name, content)
        _sync(partial)
        _move(state, partial, target)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    adopt(state, job.sequence)
    state.change(job.sequence, attempts=0, problem=None)
    return target.name


def release(state: State, held: Issued, now: pd.Timestamp) -> None:
    """Publish a held forecast."""
    folder = state.folder / held.path
    state.put(folder / RECORD, json_line(held.record | {"published_at": iso(now)}))
    _move(state, folder, state.folder / "sequences" / folder.parent.name / folder.name)
    adopt(state, folder.parent.name)


def reject(state: State, held: Issued) -> None:
    folder = state.folder / held.path
    _move(state, folder, state.folder / PRIVATE / REJECTED / folder.parent.name / folder.name)


def _move(state: State, folder: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.exists():
        set_aside(state, target.relative_to(state.folder).as_posix(), f"its {RECORD} cannot be read")
    folder.rename(target)
    for parent in target.parents[:3]:
        _sync(parent)


def set_aside(state: State, path: str, why: str) -> None:
    """Move a forecast's folder from the site into the private part."""
    aside = Path(PRIVATE, "aside", f"{path.replace('/', '-').lstrip('.')}-{secrets.token_hex(4)}")
    (state.folder / aside).parent.mkdir(exist_ok=True)
    with suppress(FileNotFoundError):
        (state.folder / path).rename(state.folder / aside)
        log.warning("Moved %s to %s, since %s.", path, aside, why)


def read_record(folder: Path) -> dict[str, Any] | None:
    """None if it is gone or damaged."""
    with suppress(FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        record = json.loads((folder / RECORD).read_bytes())
        parse_time(record["issued_at"])
        return record if record["mainshock"] and all(each["counts"] for each in record["windows"]) else None
    return None


def withheld(folder: Path, kind: str, sequence: str = "*") -> list[Issued]:
    """A site's forecasts that are "held" for review, or were "rejected" there. Each sequence's are oldest first."""
    return [*_issued(folder, sorted((folder / PRIVATE / kind).glob(f"{sequence}/{FOLDERS}")))]


def newest(folder: Path, kind: str, sequence: str) -> Issued | None:
    """The last of those `withheld`, without reading the others."""
    return next(_issued(folder, sorted((folder / PRIVATE / kind / sequence).glob(FOLDERS), reverse=True)), None)


def _issued(site: Path, folders: list[Path]) -> Iterator[Issued]:
    for folder in folders:
        if (record := read_record(folder)) is not None:
            yield Issued(parse_time(record["issued_at"]), folder.relative_to(site).as_posix(), record)


def adopt(state: State, sequence: str) -> None:
    """List in the database every folder of a sequence that is not yet there."""
    listed = {path for (path,) in state.run("SELECT path FROM forecasts WHERE sequence = ?", sequence)}
    home = state.folder / "sequences" / sequence
    for name in sorted(path.name for path in home.glob(FOLDERS)):
        if (path := f"sequences/{sequence}/{name}") in listed:
            continue
        if (record := read_record(home / name)) is None:
            log.warning("%s/%s is missing or damaged, so that forecast is not listed.", path, RECORD)
            continue
        at = parse_time(record["issued_at"])
        with state.together():
            for each in record["windows"]:
                del each["counts"]
                state.run("INSERT INTO windows VALUES (?, ?, ?, NULL)", sequence, at, parse_time(each["end"]))
            state.run("INSERT INTO forecasts VALUES (?, ?, ?, ?)", sequence, at, path, json.dumps(record))
            state.change(sequence, attempts=0, problem=None)


def unheard(state: State, now: pd.Timestamp) -> list[pd.Timestamp]:
    """The last and the first end of the windows that are over by the clock, but not yet by the feed."""
    query = f"SELECT max(ends_at), min(ends_at) FROM windows WHERE outcome IS NULL AND ends_at <= ? AND NOT ({_PASSED})"
    return [moment(end) for end in dict.fromkeys(state.run(query, now, now, state.fact("heard", 0)).fetchone()) if end]


def awaiting_scores(state: State, now: pd.Timestamp) -> set[str]:
    """The sequences with a window that has passed and has no score."""
    query = f"SELECT sequence FROM windows WHERE outcome IS NULL AND {_PASSED}"
    return {name for (name,) in state.run(query, now, state.fact("heard", 0))}


def score(state: State, sequence: str, observed: Callable[[Scope], pd.DataFrame], now: pd.Timestamp) -> None:
    """Score the windows that have passed. Those of the last month are scored again, as the feed is revised."""
    rows = state.run(
        "SELECT issued_at, ends_at, outcome, path, record FROM windows JOIN forecasts USING (sequence, issued_at) "
        f"WHERE sequence = ? AND {_PASSED} AND (outcome IS NULL OR ends_at > ?)",
        *(sequence, now, state.fact("heard", 0), now - _RESCORED_FOR),
    )
    for issued_at, ends_at, outcome, path, text in rows.fetchall():
        key, record, end = (sequence, issued_at, ends_at), json.loads(text), moment(ends_at)
        seen = observed(Scope(moment(issued_at), end, Region(shape(record["region"])), record["mc"]))["magnitude"]
        found = {"observed": len(seen), "largest": float(seen.max()) if len(seen) else None}
        if outcome is None or not found.items() <= json.loads(outcome).items():
            if (saved := read_record(state.folder / path)) is None:
                log.warning("%s/%s is missing or damaged, so that forecast cannot be scored.", path, RECORD)
                state.run(f"DELETE FROM windows {ONE_WINDOW}", *key)
                continue
            windows = saved["windows"]
            values, times = np.array(next(each["counts"] for each in windows if parse_time(each["end"]) == end)).T
            scores = {"end": iso(end), **count_scores(np.repeat(values, times), len(seen)), **found}
            state.run(f"UPDATE windows SET outcome = ? {ONE_WINDOW}", json.dumps(scores), *key)


class Scored(NamedTuple):
    """A window that has passed. `outcome` holds the `count_scores` and the `largest` magnitude."""

    start: pd.Timestamp
    end: pd.Timestamp
    outcome: dict[str, Any]


def track_record(state: State, sequence: str) -> list[Scored]:
    query = "SELECT issued_at, ends_at, outcome FROM windows WHERE sequence = ? AND outcome IS NOT NULL ORDER BY 1, 2"
    return [Scored(moment(start), moment(end), json.loads(text)) for start, end, text in state.run(query, sequence)]
