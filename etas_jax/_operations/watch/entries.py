"""What the pages, the feeds and the alerts all say of a sequence and its forecasts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from etas_jax import __version__
from etas_jax._base.clock import parse_time
from etas_jax._operations.tasks import digest
from etas_jax._operations.watch.state import Issued, State, Watched
from etas_jax._report.language import Language
from etas_jax._report.notices import notices
from etas_jax._report.soundness import Soundness
from etas_jax._report.towns import whereabouts

GRACE = pd.Timedelta(minutes=20)


class Health(NamedTuple):
    """How the feed stands at the watcher's time, `now`."""

    source: str
    now: pd.Timestamp
    last_good_poll: pd.Timestamp | None
    problem: str | None
    stale_after: pd.Timedelta
    warnings: tuple[str, ...] = ()

    @property
    def until(self) -> pd.Timestamp | None:
        """When the site is out of date, unless a good poll comes first."""
        return self.last_good_poll and self.last_good_poll + self.stale_after

    @property
    def has_lapsed(self) -> bool:
        return self.until is not None and self.now > self.until


class Entry(NamedTuple):
    """A sequence as the public knows it. Its `place` is in one language."""

    sequence: Watched
    place: str
    latest: Issued | None

    def title(self, say: Language, magnitude: float | None = None) -> str:
        if self.sequence.swarm and self.kind != "swarm":
            return say("Earthquakes, {place}", place=self.place)
        if self.sequence.swarm:
            return say("Swarm, {place}", place=self.place)
        size = self.sequence.mainshock.magnitude if magnitude is None else magnitude
        return say("M{magnitude}, {place}", magnitude=say.size(size), place=self.place)

    @property
    def kind(self) -> str | None:
        """As the last forecast found it. A record of version 0.2 has none."""
        return self.latest and self.latest.record.get("kind", "swarm" if self.sequence.swarm else "aftershocks")

    @property
    def current_until(self) -> pd.Timestamp:
        """When a reader should have had a newer forecast, or the first."""
        if self.latest is None:
            return self.sequence.mainshock.time + pd.Timedelta(minutes=10) + GRACE
        coming = self.latest.record["next_forecast_at"]
        return main_end(self.latest) if coming is None else parse_time(coming) + GRACE

    def is_overdue(self, now: pd.Timestamp) -> bool:
        return now > self.current_until


def headline(issued: Issued, say: Language, emphasis: Callable[[str], object] = str) -> list[object]:
    row = main_row(issued)
    chance = say.a_chance(row["text"])
    parts = say.parts(
        "{within} there is {chance} of one or more earthquakes of magnitude {magnitude} or above.",
        within=say.within(main_end(issued) - issued.issued_at),
        chance=emphasis(chance),
        magnitude=say.magnitude(row["magnitude"]),
    )
    return [label, " ", *parts] if (label := soundness_of(issued).label(say)) else parts


def cautions(issued: Issued, say: Language) -> list[str]:
    """What must follow its headline, which has the label already."""
    found = soundness_of(issued)
    told = (notice.text for notice in notices(issued.record["warnings"], say, found.verdict))
    return [*filter(None, [found.sentence(say)]), *told]


def soundness_of(issued: Issued) -> Soundness:
    return Soundness(issued.record["soundness"], (), ())


def main_window(issued: Issued) -> dict[str, Any]:
    return issued.record["windows"][issued.record["headline"][0]]


def main_end(issued: Issued) -> pd.Timestamp:
    return parse_time(main_window(issued)["end"])


def main_row(issued: Issued) -> dict[str, Any]:
    return main_window(issued)["chances"][issued.record["headline"][1]]


def entries_of(state: State, say: Language) -> dict[str, Entry]:
    """By id."""
    return entries_in(state, [say])[say]


def entries_in(state: State, languages: Sequence[Language]) -> dict[Language, dict[str, Entry]]:
    """A place's name is remembered, since finding it takes a tenth of a second."""
    styles = {say: digest(__version__, say.code, say.messages) for say in languages}
    entries: dict[Language, dict[str, Entry]] = {say: {} for say in languages}
    for sequence in state.sequences():
        shock, latest = sequence.mainshock, state.latest(sequence.id)
        for say, style in styles.items():
            if (place := state.fact(key := f"place {style} {shock.longitude} {shock.latitude}")) is None:
                angles = say.position(shock.longitude, shock.latitude)
                state.remember(**{key: (place := whereabouts(shock.longitude, shock.latitude, say) or angles)})
            entries[say][sequence.id] = Entry(sequence, place, latest)
    return entries
