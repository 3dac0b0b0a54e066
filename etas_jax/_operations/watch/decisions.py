"""The log of the analysts' decisions. They only add lines to it and the watcher only reads it, so neither waits."""

import getpass
import json
import os
import secrets
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from etas_jax._base.clock import iso
from etas_jax._base.errors import InputError
from etas_jax._operations.watch.state import PRIVATE, Decisions, json_line, log

LOG = Path(PRIVATE, "review.log")
RUPTURES = Path(PRIVATE, "ruptures")


class Decision(NamedTuple):
    """`values` has the `forecast` to approve or reject, by its folder's name, or the `notes` or `overrides` to change.

    One of those that is None is removed. An override of the magnitude comes with its `event`, and a retraction may
    name a `false` one.
    """

    id: str
    time: str
    user: str
    action: str
    sequence: str
    values: dict[str, Any]

    def after(self, before: Decisions) -> Decisions:
        """What stands once it is carried out."""

        def changed(name: str) -> dict[str, Any]:
            return {k: v for k, v in (getattr(before, name) | self.values.get(name, {})).items() if v is not None}

        retracted = {"retract": True, "restore": False}.get(self.action, before.retracted)
        event = self.values.get("event", before.event)
        false = [] if self.action == "restore" else [*before.false_events, *filter(None, [self.values.get("false")])]
        return Decisions(changed("notes"), changed("overrides"), event, retracted, before.retracted_at, false, self.id)


def decide(site: Path, action: str, sequence: str, **values: Any) -> Decision:
    """Add a decision of this user's to the log."""
    now = iso(pd.Timestamp.now("UTC").floor("s"))
    decision = Decision(secrets.token_hex(8), now, _user(), action, sequence, values)
    line = json_line(decision._asdict())
    add_to(site, LOG, line if _read(site)[-1:] in (b"", b"\n") else b"\n" + line)  # A full disk may have cut a line.
    return decision


def add_to(site: Path, path: Path, content: bytes) -> None:
    """In one write, so that two analysts' lines cannot mix. What root writes goes to the watcher's user."""
    owner, target = (site / PRIVATE).stat(), site / path
    try:
        target.parent.mkdir(exist_ok=True)
        with target.open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(AttributeError, PermissionError):
            for each in (target.parent, target):
                os.chown(each, owner.st_uid, owner.st_gid)
    except OSError as error:
        raise InputError(f"Cannot write {target} ({error.strerror}), so nothing was decided: mend that.") from None


def _user() -> str:
    try:
        name = getpass.getuser()
    except (KeyError, OSError):
        name = f"user {os.getuid()}"
    return f"{real} (as {name})" if (real := os.environ.get("SUDO_USER", name)) != name else name


def _read(site: Path) -> bytes:
    try:
        return (site / LOG).read_bytes()
    except FileNotFoundError:
        return b""


def log_size(site: Path) -> int:
    try:
        return (site / LOG).stat().st_size
    except OSError:
        return 0


def logged(site: Path) -> dict[str, list[Decision]]:
    """By sequence, oldest first. A line that is still being written waits."""
    return _parsed(_read(site).rpartition(b"\n")[0])


@lru_cache(1)
def _parsed(content: bytes) -> dict[str, list[Decision]]:
    found: dict[str, list[Decision]] = {}
    for number, line in enumerate(content.splitlines(), 1):
        try:
            (decision := Decision(**json.loads(line))).after(Decisions())
            found.setdefault(decision.sequence, []).append(decision)
        except (ValueError, TypeError, AttributeError):
            if line.strip():
                log.warning("Line %d of %s is damaged, so it is no decision.", number, LOG)
    return found


def pending(decisions: list[Decision], standing: Decisions) -> list[Decision]:
    """Those of a sequence's that the watcher has yet to carry out."""
    done = [index for index, each in enumerate(decisions, 1) if each.id == standing.last]
    return decisions[max(done, default=0) :]
