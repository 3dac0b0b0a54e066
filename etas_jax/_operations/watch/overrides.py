"""What an analyst's overrides mean for the events and for the model."""

from dataclasses import replace
from typing import Any

import pandas as pd
from shapely.geometry import shape

from etas_jax._base.clock import parse_time
from etas_jax._base.errors import InputError
from etas_jax._data.region import Region
from etas_jax._operations.watch.decisions import RUPTURES
from etas_jax._operations.watch.state import State, Watched, moment
from etas_jax._operations.watch.tracking import near_pairs, solutions_of
from etas_jax._sequence.boxes import enclose

_FEWEST_OUTSIDE, _SHARE_OUTSIDE = 3, 0.2
_WELL_ABOVE = 0.15
_AROUND = pd.Timedelta(minutes=3)


def region_of(overrides: dict[str, Any]) -> Region | None:
    return Region(shape(overrides["region"])) if "region" in overrides else None


def rupture_file(state: State, sequence: Watched) -> bytes | None:
    """Each forecast keeps a copy, which serves if the private part has been lost."""
    if (name := sequence.decisions.overrides.get("rupture")) is None:
        return None
    for path in (state.folder / RUPTURES / name, *(state.folder / "sequences" / sequence.id).glob(f"*/{name}")):
        if path.is_file():
            return path.read_bytes()
    raise InputError(f"The rupture that an analyst gave, {name}, is gone: set it again, or reset it.")


def warnings_of(sequence: Watched, events: pd.DataFrame) -> list[str]:
    warnings, overrides, shock = [], sequence.decisions.overrides, sequence.mainshock
    if (region := region_of(overrides)) is not None and len(later := events[events["time"] > shock.time]):
        places = later["longitude"], later["latitude"]
        own = enclose(events, pd.Series(shock._asdict())).contains(*places)
        if (outside := (own & ~region.contains(*places)).sum()) >= max(_FEWEST_OUTSIDE, _SHARE_OUTSIDE * own.sum()):
            warnings.append(
                f"The region that an analyst set leaves out {outside:,} of the sequence's {own.sum():,} aftershocks: "
                "set a wider one, or reset it."
            )
    if overrides.get("behind"):
        warnings.append("An analyst has said that the catalogue is behind, so the fit allows for many unlisted events.")
    if "revised_to" in overrides:
        warnings.append(
            f"The feed has revised the mainshock to M{overrides['revised_to']:g} since an analyst set it to "
            f"M{overrides['magnitude']:g}: set it again, or reset it."
        )
    return warnings


def pin_magnitudes(state: State) -> None:
    """Give each corrected earthquake the analyst's magnitude, and let no other solution of it be larger."""
    pinned: dict[int, float | None] = {}
    for sequence in (each for each in state.sequences() if each.decisions.last or each.decisions.overrides):
        overrides = {name: value for name, value in sequence.decisions.overrides.items() if name != "revised_to"}
        event = sequence.decisions.event or sequence.mainshock.described()
        if "magnitude" in overrides and len(listed := _solutions(state, sequence, event)):
            size, largest = overrides["magnitude"], float(listed.max())
            pinned |= listed.clip(upper=size).to_dict() | {int(listed.index[0]): size}
            # A correction must not hide it if the earthquake later turns out larger.
            event = {"listed": largest} | event
            overrides |= {"revised_to": largest} if largest > max(event["listed"], size) + _WELL_ABOVE else {}
        for false in sequence.decisions.false_events:
            pinned |= dict.fromkeys(_solutions(state, sequence, false).index.tolist())
        standing = replace(sequence.decisions, overrides=overrides, event=event if "magnitude" in overrides else None)
        if standing != sequence.decisions:
            state.decide(sequence.id, standing)
    with state.together():
        for key, _ in pinned.items() ^ dict(state.run("SELECT * FROM magnitudes")).items():
            state.run("DELETE FROM magnitudes WHERE key = ?", key)
            state.run("INSERT OR REPLACE INTO corrections VALUES (?, ?)", key, state.fact("clock", 0))
            if key in pinned:
                state.run("INSERT INTO magnitudes VALUES (?, ?)", key, pinned[key])


def corrections(state: State) -> list[tuple[pd.Timestamp, float, float]]:
    """When an earthquake was last corrected, with its longitude and latitude."""
    rows = state.run("SELECT at, longitude, latitude FROM corrections JOIN events USING (key)")
    return [(moment(at), longitude, latitude) for at, longitude, latitude in rows]


def _solutions(state: State, sequence: Watched, event: dict[str, Any]) -> pd.Series:
    """The feed's magnitudes by key, the event's own first. A swarm's mainshock may since have become another event."""
    time = parse_time(event["time"]) if sequence.swarm else sequence.mainshock.time
    near = state.events(time - _AROUND, time + _AROUND, deleted=True)
    listed = near[~near["deleted"]]
    if sequence.swarm:
        wanted = pd.DataFrame([event | {"time": time, "magnitude": float("nan")}])
        own = listed.iloc[[row for _, row in near_pairs(wanted, listed)[:1]]]
    else:
        own = near.loc[[sequence.mainshock.key]]
    others = listed.drop(own.index, errors="ignore")
    return pd.concat([own, others.iloc[[row for _, row in solutions_of(own, others)]]])["magnitude"]
