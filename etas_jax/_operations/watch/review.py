"""Holding forecasts for review, and carrying out what the analysts decide."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from etas_jax._base.clock import iso, parse_time
from etas_jax._catalog.text import printable
from etas_jax._operations.watch import archive
from etas_jax._operations.watch.archive import HELD, WITHHELD
from etas_jax._operations.watch.decisions import LOG, Decision, logged, pending
from etas_jax._operations.watch.overrides import corrections, pin_magnitudes
from etas_jax._operations.watch.sequences import (
    Rules,
    is_revised,
    is_stirred,
    large_aftershocks,
    set_status,
    watched_events,
)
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
        return parse_time(held.record.get("held_at", held.issued_at)) + self.release_after

    def settle(self, state: State, rules: Rules, now: pd.Timestamp) -> None:
        """Publish the held forecasts whose time has come, and set aside those that no longer apply."""
        names = {each.record["sequence"] for each in archive.withheld(state.folder, HELD)}
        for sequence in (each for each in state.sequences() if each.id in names) if names else ():
            if (due := self._due(state, rules, sequence, now)) is not None:
                archive.release(state, due, now)
                log.info("%s: published %s, since nobody reviewed in time.", sequence.id, Path(due.path).name)
            for held in archive.withheld(state.folder, HELD, sequence.id):
                if why := _lapsed(state, rules, sequence, held):
                    archive.reject(state, held)
                    log.info("%s: %s will not be published, since %s.", sequence.id, Path(held.path).name, why)

    def _due(self, state: State, rules: Rules, sequence: Watched, now: pd.Timestamp) -> Issued | None:
        """One that a large aftershock has overtaken would be false comfort, so the one that counts it goes instead."""
        waiting = archive.withheld(state.folder, HELD, sequence.id) if self.release_after else []
        timed = [(time, each) for each in waiting if (time := self.release_time(each))]
        timed = [(time, each) for time, each in timed if not _lapsed(state, rules, sequence, each)]
        if not any(time <= now for time, _ in timed):
            return None
        large = set(large_aftershocks(sequence, rules, watched_events(state, rules, now)))
        whole = [(time, each) for time, each in timed if large <= set(each.record["large_aftershocks"])]
        return next((each for time, each in reversed(whole) if time <= now), whole[0][1] if whole else None)


def _lapsed(state: State, rules: Rules, sequence: Watched, held: Issued) -> str | None:
    if sequence.status != "active":
        return f"its sequence is {sequence.status}"
    if (latest := state.latest(sequence.id)) is not None and latest.issued_at >= held.issued_at:
        return "a newer forecast is public"
    if sequence.decisions.outdates(held.issued_at, held.record.get("overrides", {})):
        return "an analyst has since corrected its sequence"
    if is_stirred(sequence, rules, {}, corrections(state), held.issued_at):
        return "an analyst has since corrected an earthquake in its area"
    return "its mainshock has been revised" if is_revised(held.record["mainshock"], sequence.mainshock) else None


def carry_out(state: State, rules: Rules, now: pd.Timestamp) -> bool:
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
        _carry_out(state, rules, decision, now)
    return bool(todo)


def _carry_out(state: State, rules: Rules, decision: Decision, now: pd.Timestamp) -> None:
    """It may be done twice, if the watcher is killed before the end."""
    sequence = state.sequence(decision.sequence)
    if (name := decision.values.get("forecast")) is not None:
        waiting = [each for each in archive.withheld(state.folder, HELD, sequence.id) if Path(each.path).name <= name]
        named = waiting[-1] if waiting and Path(waiting[-1].path).name == name else None
        if decision.action == "reject":
            for each in waiting:
                archive.reject(state, each)
        elif named is not None and not _lapsed(state, rules, sequence, named):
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
    made = [state.latest(sequence), *(archive.newest(state.folder, kind, sequence) for kind in WITHHELD)]
    return max(filter(None, made), key=lambda each: each.issued_at, default=None)
