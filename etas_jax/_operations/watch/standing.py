"""How a sequence and each of its forecasts stand before the public, once the analysts' decisions are counted."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from etas_jax._operations.watch.archive import FOLDER_TIME, FOLDERS, WITHHELD
from etas_jax._operations.watch.entries import GRACE, Entry
from etas_jax._operations.watch.state import PRIVATE, Change, Issued, Watched
from etas_jax._report.language import Language
from etas_jax._report.notices import Notice


class Withheld(NamedTuple):
    """A forecast that is not public. Only its folder's name is read, so that none of its numbers can get out."""

    kind: str
    folder: Path

    @property
    def issued_at(self) -> pd.Timestamp:
        return pd.Timestamp(self.folder.name)


def withheld_in(site: Path) -> dict[str, list[Withheld]]:
    """By sequence."""
    found: dict[str, list[Withheld]] = {}
    for kind in WITHHELD:
        for folder in sorted((site / PRIVATE / kind).glob(f"*/{FOLDERS}")):
            found.setdefault(folder.parent.name, []).append(Withheld(kind, folder))
    return found


class Standing(NamedTuple):
    """`host` is the sequence that this one was merged into, and `now` is the watcher's time."""

    entry: Entry
    host: Entry | None
    withheld: list[Withheld]
    changes: list[Change]
    now: pd.Timestamp

    @property
    def sequence(self) -> Watched:
        return self.entry.sequence

    @property
    def is_active(self) -> bool:
        return self.sequence.status == "active"

    @property
    def latest(self) -> Issued | None:
        """The forecast that stands, if any does."""
        last = self.entry.latest
        return last if last and self.is_active and not self.sequence.decisions.voids(last.issued_at) else None

    @property
    def newer(self) -> str | None:
        """Whether a forecast newer than the public one is "held", or else was "rejected"."""
        if not self.withheld or not self.is_active:
            return None
        last, voids = self.entry.latest, self.sequence.decisions.voids
        later = (each for each in self.withheld if not last or each.folder.name > f"{last.issued_at:{FOLDER_TIME}}")
        kinds = {each.kind for each in later if not voids(each.issued_at)}
        return next((kind for kind in WITHHELD if kind in kinds), None)

    @property
    def due(self) -> pd.Timestamp | None:
        """When it is overdue. A first forecast that a seismologist has kept back is not late."""
        if not self.is_active or (self.latest is None and self.newer):
            return None
        if self.latest is None and self.entry.latest is not None:
            return max((each.at for each in self.changes), default=self.entry.latest.issued_at) + GRACE
        return self.entry.current_until

    @property
    def is_overdue(self) -> bool:
        return (due := self.due) is not None and self.now > due

    def status_of(self, issued: Issued) -> str:
        """Of a public forecast: "latest", "replaced", "ended", "merged" or "withdrawn"."""
        if self.sequence.decisions.voids(issued.issued_at):
            return "withdrawn"
        if self.sequence.status in ("withdrawn", "merged"):
            return self.sequence.status
        if self.entry.latest is None or issued.path != self.entry.latest.path:
            return "replaced"
        return "latest" if self.is_active else "ended"

    def remarks(self, say: Language, issued: Issued | None = None) -> list[Notice]:
        """What the analysts add to the sequence's chances, or to those of one `issued` forecast."""
        decisions, forecast = self.sequence.decisions, issued or self.latest
        overrides = set(forecast and forecast.record.get("overrides") or ())
        if issued is None:
            overrides |= set(decisions.overrides)
            if decisions.overrides.get("magnitude") != self.sequence.mainshock.magnitude:
                overrides -= {"magnitude"}  # It was reset, or is that of a swarm's earlier mainshock.
        found = []
        if (newer := self.newer) and (issued is None or self.status_of(issued) == "latest"):
            found.append(Notice(newer, self._of_newer(newer, say)))
        if note := decisions.note(say.code):
            found.append(Notice("note", say("A seismologist's note: {note}", note=note)))
        return found + _of_overrides(overrides, say)

    def _of_newer(self, kind: str, say: Language) -> str:
        if self.latest is None:
            opening = {
                "held": say("A seismologist is checking the forecast before it is published."),
                "rejected": say("A forecast was made, but was not approved for publication."),
            }[kind]
            return say.sentences(opening, say("More earthquakes may follow."))
        opening = {
            "held": say("A seismologist is checking a newer forecast."),
            "rejected": say("A newer forecast was made, but was not approved for publication."),
        }[kind]
        return say.sentences(
            opening,
            say("This one does not take the newest earthquakes into account, so the true chances may be higher."),
        )


def _of_overrides(names: Iterable[str], say: Language) -> list[Notice]:
    if not (names := set(names)):
        return []
    text = say.sentences(
        say("A seismologist has set the magnitude.") if "magnitude" in names else None,
        say("A seismologist has chosen some of the forecast's settings.")
        if names - {"magnitude", "revised_to"}
        else None,
    )
    return [Notice("overrides", text)]
