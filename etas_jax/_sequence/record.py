"""The one record of a sequence, which every fit holds and every page reads."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.progress import note
from etas_jax._catalog.frame import COLUMNS
from etas_jax._data.events import at_least, select
from etas_jax._data.feed import REVISED
from etas_jax._data.region import Region
from etas_jax._sequence.kind import DAMAGING, NEVER_A_SWARM
from etas_jax._sequence.mainshock import LARGE_BELOW_MAINSHOCK, MONTH, Hypocentres

if TYPE_CHECKING:
    from etas_jax._fitting.etas import ETAS

_PINNED = ("--at", "--box", "--start", "--mc", "--feed")
_MOST_TOLD = 4


class Choice(NamedTuple):
    """A setting, why it has its value, and the flag that overrides it. One that the user gave has no reason."""

    name: str
    value: str
    reason: str
    flag: str

    @property
    def given(self) -> bool:
        return not self.reason

    def __str__(self) -> str:
        if self.given:
            return f"{self.name}: {self.value}, as given"
        return f"{self.name}: {self.value} ({self.reason}; change it with {self.flag})"


@dataclass(frozen=True, eq=False, repr=False)
class Sequence:
    """What a forecast issued `at` a time is about, with the `choices` that led there.

    `catalog` holds the events known by then, and its `attrs["warnings"]` reach the report. In a fit it is cut down to
    the region, and before the window to the events at or above `mc`.

    `kind` is "aftershocks", "swarm" or "region". The `mainshock` of the last two is the event with most aftershocks
    to come, which the pages do not call a mainshock. `feed` is the kind of list: "revised", or a live feed's name.
    """

    catalog: pd.DataFrame
    mainshock: pd.Series
    region: Region
    mc: float
    delta_m: float
    max_magnitude: float
    start: pd.Timestamp
    at: pd.Timestamp
    choices: tuple[Choice, ...]
    kind: str
    feed: str = REVISED

    @property
    def events(self) -> int:
        """How many events lie in the region and the fit's window, at or above `mc`."""
        return int(select(self.catalog, self.region, self.mc, self.start, self.at).sum())

    @property
    def large_shocks(self) -> pd.DataFrame:
        """The other earthquakes that a reader should be told of, oldest first. A region's include its `mainshock`.

        They came from a month before the mainshock on, and reach magnitude 6, or 5 if that is within a unit of it.
        """
        main, events = self.mainshock, self.catalog
        least = max(min(main["magnitude"] - LARGE_BELOW_MAINSHOCK, NEVER_A_SWARM), DAMAGING)
        large = events[select(events, self.region, least, main["time"] - MONTH, self.at)]
        itself = (large["time"] == main["time"]) & at_least(large["magnitude"], main["magnitude"])
        return large if self.kind == "region" else large[~itself]

    def model(self, *, preset: str = "sequence", **options: Any) -> "ETAS":
        """The model with these settings. A paper's preset keeps its own step and maximum, unless they were given."""
        from etas_jax._fitting.etas import ETAS

        model = ETAS(self.region, self.mc, preset=preset, **options)
        given = {choice.name for choice in self.choices if choice.given}
        changes: dict[str, Any] = {}
        if options.get("delta_m") is None and ("delta_m" in given or model.choices.delta_m == "auto"):
            changes["delta_m"] = self.delta_m
        if options.get("max_magnitude") is None and ("max_magnitude" in given or model.max_magnitude is None):
            changes["max_magnitude"] = self.max_magnitude
        if "mainshock" in given:
            changes["mainshock"] = self.mainshock["time"]
        if options.get("feed") is None and ("feed" in given or (model.choices.feed == "auto" and self.feed != REVISED)):
            changes["feed"] = self.feed
        if options.get("sources") is None and any(choice.name == "left out" for choice in self.choices):
            changes["sources"] = "near"
        return ETAS(self.region, self.mc, preset=preset, **options | changes)

    def announce(self, model: "ETAS | None" = None) -> tuple[str, ...]:
        """Note and return each automatic choice, except those that `model`'s preset makes for itself."""
        lines = tuple(str(choice) for choice in taken_up(self, model) if not choice.given)
        for line in lines:
            note(line)
        return lines

    def __repr__(self) -> str:
        return "\n".join(map(str, self.choices))


def taken_up(sequence: Sequence, model: Any) -> tuple[Choice, ...]:
    """The choices that a model, if there is one, does not make for itself."""
    own = {} if model is None else {"delta_m": model.choices.delta_m, "max_magnitude": model.max_magnitude}
    own |= {} if model is None or model.choices.feed == "auto" else {"feed": model.choices.feed}
    differing = {name for name, value in own.items() if value != getattr(sequence, name)}
    return tuple(choice for choice in sequence.choices if choice.name not in differing)


def pinned(sequence: Sequence, *, given: bool = False) -> dict[str, list[str]]:
    """The flags that fix the automatic choices of time, place and `mc`, and if asked the `given` ones too."""
    chosen = (each for each in sequence.choices if each.flag in _PINNED and (given or not each.given))
    return {choice.flag.removeprefix("--"): choice.value.split() for choice in chosen}


def most_telling(sequence: Sequence) -> pd.DataFrame:
    """The few `large_shocks` that a page has room for: those with most aftershocks to come, oldest first."""
    large = sequence.large_shocks
    return large.iloc[np.sort(np.argsort(-Hypocentres.of(large, sequence.at).to_come(0))[:_MOST_TOLD])]


def cut_down(sequence: Sequence) -> Sequence:
    """Without the surroundings and the small events of earlier years, which a fit has no need to carry."""
    names = [name for name in (*COLUMNS, "depth") if name in sequence.catalog]
    events, first = sequence.catalog[names], min(sequence.start, sequence.mainshock["time"] - MONTH)
    smallest = np.where(events["time"] < first, sequence.mc, -np.inf)
    inside = sequence.region.contains(events["longitude"], events["latitude"])
    events = events[inside & at_least(events["magnitude"], smallest)]
    return replace(sequence, catalog=events.reset_index(drop=True), mainshock=sequence.mainshock[names])
