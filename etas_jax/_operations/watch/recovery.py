"""Making good a state that was lost, and one that a fast clock has spoiled."""

import json
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, HOUR, iso, parse_time
from etas_jax._base.errors import InputError
from etas_jax._catalog import read_catalog
from etas_jax._catalog.remarks import gathered
from etas_jax._catalog.screen import EARTHQUAKE
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.belief import absorb
from etas_jax._operations.watch.overrides import pin_magnitudes
from etas_jax._operations.watch.scope import Scope
from etas_jax._operations.watch.sequences import Rules, large_aftershocks
from etas_jax._operations.watch.state import Decisions, State, Watched, log
from etas_jax._operations.watch.tracking import known_events, match, with_fields

_UNREADABLE = (OSError, ValueError, LookupError, TypeError, AttributeError, ElementTree.ParseError)
_STATUSES = ("active", "merged", "withdrawn", "ended")


def recover(state: State, rules: Rules) -> None:
    """List every sequence and forecast that the public files hold and the state lacks."""
    homes = sorted(home.name for home in state.folder.glob("sequences/*") if home.is_dir())
    if lacking := sorted(set(homes) - {each.id for each in state.sequences()}):
        index: dict[str, dict[str, Any]] = {}
        with suppress(*_UNREADABLE):
            index = {each["id"]: each for each in json.loads((state.folder / "index.json").read_bytes())["sequences"]}
        for name in lacking:
            with state.together():
                _restore(state, rules, name, index.get(name, {}))
        pin_magnitudes(state)
        state.run("DELETE FROM corrections")  # The forecasts have them already.
    for sequence in state.sequences():
        archive.adopt(state, sequence.id)
    if state.fact("site") is None:
        with suppress(*_UNREADABLE):
            feed = ElementTree.parse(state.folder / "feed.xml")
            site, created = uuid.UUID(feed.findtext("{*}id")), parse_time(feed.findtext("{*}updated", ""))
            state.remember(site=str(site), created=created)
    if state.time("clock") is None and (issued := state.run("SELECT max(issued_at) FROM forecasts").fetchone()[0]):
        state.remember(clock=issued, last_good_poll=issued)


def _restore(state: State, rules: Rules, name: str, entry: dict[str, Any]) -> None:
    """From its `entry` in the index, if that has survived, and from its last forecast."""
    folders = sorted((state.folder / "sequences" / name).glob(archive.FOLDERS), reverse=True)
    folder, record = next(((each, found) for each in folders if (found := archive.read_record(each))), (None, {}))
    try:
        described = (entry or record)["mainshock"]
        shock = pd.DataFrame([described | {"time": parse_time(described["time"]), "standing": EARTHQUAKE}])
    except _UNREADABLE:
        return
    published = (state.folder / "sequences" / name / "latest.json").exists()
    status = entry["status"] if entry.get("status") in _STATUSES else "active" if published else "withdrawn"
    if folder is not None and status == "active":
        _restore_events(state, folder / archive.EVENTS)
    known = state.events(shock["time"].iloc[0] - DAY, shock["time"].iloc[0] + DAY, deleted=True)
    rows = with_fields(shock, known).assign(vague=0 if status == "withdrawn" else None)
    (row,) = match(known, rows, np.full(len(known), status == "active"))
    taken = {each.mainshock.key for each in state.sequences()}
    key = None if row < 0 or known.index[row] in taken else known.index[row]
    key = [key, *state.put_events([key], rows)][-1]
    state.mark([key], "deleted = ?, kept = 1", status == "withdrawn")  # If the feed still has it, it will say so.
    values = (name, key, name.startswith("swarm-"), status, entry.get("merged_into"))
    state.run("INSERT INTO sequences (id, mainshock, swarm, status, merged_into) VALUES (?, ?, ?, ?, ?)", *values)
    with suppress(*_UNREADABLE):
        standing = Decisions(**entry.get("review") or {"overrides": record.get("overrides", {})})
        state.decide(name, standing)
        for each in entry.get("changes", ()):
            change = (name, parse_time(each["at"]), each["status"], each["merged_into"])
            state.run("INSERT INTO changes VALUES (?, ?, ?, ?)", *change)
    state.remember(weeks=None)
    archive.adopt(state, name)
    _renumber(state, rules, state.sequence(name))
    with suppress(*_UNREADABLE):
        for forecast in entry["forecasts"]:
            for outcome in forecast["outcomes"]:
                window = (name, parse_time(forecast["issued_at"]), parse_time(outcome["end"]))
                state.run(f"UPDATE windows SET outcome = ? {archive.ONE_WINDOW}", json.dumps(outcome), *window)
    log.info("%s: restored from the archive.", name)


def _restore_events(state: State, path: Path) -> None:
    """A list of the latest events may have dropped them since. The archive does not tell their types."""
    with suppress(InputError), gathered(aloud=False):
        if len(events := read_catalog(path, keep="all")):
            last = state.run("SELECT coalesce(max(key), 0) FROM events").fetchone()[0]
            absorb(state, events.assign(standing=EARTHQUAKE), Scope(*events["time"].iloc[[0, -1]]))
            state.run("UPDATE events SET vague = NULL, kept = 1 WHERE key > ?", last)


def _renumber(state: State, rules: Rules, sequence: Watched) -> None:
    """The last record names its large aftershocks by keys that are gone, and they must not pass for new ones."""
    if (last := state.latest(sequence.id)) is not None:
        events = known_events(state, rules.watched(sequence.mainshock.time, last.issued_at))
        record = last.record | {"large_aftershocks": large_aftershocks(sequence, rules, events)}
        state.run("UPDATE forecasts SET record = ? WHERE path = ?", json.dumps(record), last.path)


def set_clock(state: State, now: pd.Timestamp) -> None:
    with state.together():
        if now - (before := state.time("clock") or now) > DAY:
            state.run("INSERT OR REPLACE INTO leaps VALUES (?, ?)", before, now)
        state.remember(clock=now)


def set_back(state: State, now: pd.Timestamp) -> bool:
    """Undo what was done after `now`, if it was the clock of then that was wrong. False if this one may be.

    What was published since stands, unless the clock once leapt over this time and no event bears the leap out.
    """

    def since(query: str) -> bool:
        return state.run(query, now).fetchone() is not None

    if (state.time("clock") or now) - now < HOUR:
        return False
    if since("SELECT 1 FROM sequences JOIN events ON mainshock = key WHERE time >= ? AND NOT swarm"):
        return False
    later = state.run("SELECT path FROM forecasts WHERE issued_at > ?", now).fetchall()
    leapt = since("SELECT 1 FROM leaps WHERE ? BETWEEN start AND end")
    if later and (not leapt or since("SELECT 1 FROM events WHERE time >= ? AND NOT deleted")):
        return False
    log.warning("The clock has gone back, and nothing bears out the later time: going on from this one.")
    withheld = (each for kind in archive.WITHHELD for each in archive.withheld(state.folder, kind))
    for path in (*(path for (path,) in later), *(each.path for each in withheld if each.issued_at > now)):
        archive.set_aside(state, path, "it was issued under a clock that was ahead")
    with state.together():
        for statement in (
            "DELETE FROM forecasts WHERE issued_at > ?",
            "DELETE FROM windows WHERE issued_at > ?",
            "UPDATE windows SET outcome = NULL WHERE ends_at > ?",
            "UPDATE events SET missing = NULL WHERE missing > ?",
            "DELETE FROM areas WHERE looked > ?",
            "UPDATE changes SET at = ?1 WHERE at > ?1",
            "UPDATE corrections SET at = ?1 WHERE at > ?1",
            "DELETE FROM leaps WHERE end > ?",
            "UPDATE events SET arrived = NULL WHERE arrived > ?",
            "DELETE FROM looks WHERE at > ?",
            "DELETE FROM sightings WHERE listed > ?",
            "DELETE FROM facts WHERE name IN ('last_good_poll', 'heard') AND value > ?",
        ):
            state.run(statement, now)
        for sequence in state.sequences():
            if sequence.decisions.voids(now):
                state.decide(sequence.id, replace(sequence.decisions, retracted_at=iso(now)))
        state.remember(clock=now, weeks=None)
    return True
