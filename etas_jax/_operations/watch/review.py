"""Holding forecasts for review, and carrying out what the analysts decide."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from etas_jax._base.clock import iso
from etas_jax._catalog.text import printable
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.archive import HELD, REJECTED
from etas_jax._operations.watch.decisions import LOG, Decision, logged, pending
from etas_jax._operations.watch.overrides import pin_magnitudes
from etas_jax._operations.watch.sequences import is_revised, set_status
from etas_jax._operations.watch.state import Issued, State, Watched, log

HOLDS = ("never", "unsound", "always")


@dataclass(frozen=True)
class Review:
    """Which forecasts are held, and after how long one that is not unsound goes out by itself."""

    hold: str = "unsound"
    release_after: pd.Timedelta | None = None

    def holds(self, outlook: dict[str, Any]) -> bool:
        return self.hold in ("always", outlook["soundness"])

    def release_time(self, held: Issued) -> pd.Timestamp | None:
        if self.release_after is None or held.record["soundness"] == "unsound":
            return None
        return held.issued_at + self.release_after

    def settle(self, state: State, now: pd.Timestamp) -> None:
        """Set aside the held forecasts that no longer apply, and publish those whose time has come."""
        waiting = archive.withheld(state.folder, HELD)
        sequences = {each.id: each for each in state.sequences()} if waiting else {}
        for held in reversed(waiting):
            if (sequence := sequences.get(held.record["sequence"])) is None:
                continue
            if why := _lapsed(state, sequence, held):
                archive.reject(state, held)
                log.info("%s: %s will not be published, since %s.", sequence.id, Path(held.path).name, why)
            elif (time := self.release_time(held)) is not None and time <= now:
                archive.release(state, held, now)
                log.info("%s: published %s, which nobody reviewed in time.", sequence.id, Path(held.path).name)


def _lapsed(state: State, sequence: Watched, held: Issued) -> str | None:
    if sequence.status != "active":
        return f"its sequence is {sequence.status}"
    if (latest := state.latest(sequence.id)) is not None and latest.issued_at >= held.issued_at:
        return "a newer forecast is public"
    if sequence.decisions.outdates(held.issued_at, held.record.get("overrides", {})):
        return "an analyst has since corrected its sequence"
    return "its mainshock has been revised" if is_revised(held.record["mainshock"], sequence.mainshock) else None


def carry_out(state: State, now: pd.Timestamp) -> bool:
    """Whatever is new in the log, in its order. True if there was anything."""
    try:
        decisions = logged(state.folder)
    except PermissionError:
        log.error("Cannot read %s, so no decision is carried out: give that file to the watcher's user.", LOG)
        return False
    known = state.sequences() if decisions else []
    todo = [decision for each in known for decision in pending(decisions.get(each.id, []), each.decisions)]
    for decision in todo:
        told = f"{decision.action} by {decision.user} at {decision.time}"
        log.info("%s: %s.", decision.sequence, printable(told))
        _carry_out(state, decision, now)
    return bool(todo)


def _carry_out(state: State, decision: Decision, now: pd.Timestamp) -> None:
    """It may be done twice, if the watcher is killed before the end."""
    sequence = state.sequence(decision.sequence)
    if (name := decision.values.get("forecast")) is not None:
        waiting = [each for each in archive.withheld(state.folder, HELD, sequence.id) if Path(each.path).name <= name]
        named = waiting[-1] if waiting and Path(waiting[-1].path).name == name else None
        if decision.action == "reject":
            for each in waiting:
                archive.reject(state, each)
        elif named is not None and not _lapsed(state, sequence, named):
            archive.release(state, named, now)
        public = (state.folder / "sequences" / sequence.id / name).exists()
        if public != (decision.action == "approve"):
            fate = "is already public: retract it" if public else "no longer applies, and is not published"
            log.warning("%s: that came too late. %s %s.", sequence.id, name, fate)
    standing = decision.after(sequence.decisions)
    with state.together():
        if decision.action == "retract":
            standing = replace(standing, retracted_at=iso(now))
            set_status(state, sequence, "withdrawn")
        state.decide(sequence.id, standing)
        pin_magnitudes(state)


def last_made(state: State, sequence: str) -> Issued | None:
    """Public or not, since the schedule counts them all."""
    made = [state.latest(sequence), *(archive.newest(state.folder, kind, sequence) for kind in (HELD, REJECTED))]
    return max(filter(None, made), key=lambda each: each.issued_at, default=None)
