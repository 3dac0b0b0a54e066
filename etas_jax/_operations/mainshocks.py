"""The mainshocks of a whole catalogue, and the thresholds and the date by which they are chosen and divided."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, TimeLike, iso, parse_time
from etas_jax._base.errors import InputError, check_number
from etas_jax._base.sphere import KM_PER_DEGREE, wrap_longitude
from etas_jax._catalog.frame import COLUMNS
from etas_jax._data.events import at_least
from etas_jax._data.region import Region, check_region
from etas_jax._model.covariates import aftershock_radius_km
from etas_jax._operations.training import FOLLOWED, Case
from etas_jax._sequence import Choice
from etas_jax._sequence.choose import events_in
from etas_jax._sequence.mainshock import MONTH, Hypocentres
from etas_jax._sequence.mc import ordinary_mc

FEWEST_EARLIER, FEWEST_LATER = 10, 5
_MEMORY = 7300 * DAY
_MARGIN_KM = 7.0
_USUAL_EXCESS, _LEAST_EXCESS = 1.5, 1.0
_WANTED, _AFFORDABLE = 30, 200
_EARLIER_SHARE = 2 / 3
_PERIODS, _EVENTS_A_PERIOD = 4, 200


class PastMainshock(NamedTuple):
    """Its box reaches `across` degrees of longitude and `up` degrees of latitude from the epicentre."""

    time: pd.Timestamp
    longitude: float
    latitude: float
    magnitude: float
    across: float
    up: float

    def near(self, events: pd.DataFrame, reach: float = 1.0) -> np.ndarray:
        east = wrap_longitude(events["longitude"], self.longitude) - self.longitude
        north = events["latitude"].to_numpy() - self.latitude
        return (np.abs(east) <= reach * self.across) & (np.abs(north) <= reach * self.up)

    def case(self, catalog: pd.DataFrame, mc: float) -> Case:
        """With up to twenty years of events, to a box's width beyond each side."""
        events = _between(catalog, self.time - _MEMORY, self.time + FOLLOWED)
        west, east = (float(wrap_longitude(self.longitude + side * self.across)) for side in (-1, 1))
        south, north = max(self.latitude - self.up, -90), min(self.latitude + self.up, 90)
        region = Region.box(west=west, east=east, south=south, north=north)
        return Case(events[self.near(events, 3)].reset_index(drop=True), region, mc, self.time)


def _between(events: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> pd.DataFrame:
    return events.iloc[events["time"].searchsorted(start) : events["time"].searchsorted(end)]


def find_mainshocks(catalog: pd.DataFrame, trigger: float, region: Region | None = None) -> list[PastMainshock]:
    """The events from `trigger` up that are not the aftershock of any in their box in the 30 days before.

    Nothing that came later selects one, so the quiet ones and the foreshocks count too. The catalogue must cover those
    30 days and the time for which a sequence is followed.
    """
    large = catalog[at_least(catalog["magnitude"], trigger)]
    large = large.sort_values(["time", "magnitude"], ascending=[True, False])
    up = (aftershock_radius_km(large["magnitude"].to_numpy(), trigger) + _MARGIN_KM) / KM_PER_DEGREE
    across = np.minimum(up / np.cos(np.radians(large["latitude"].to_numpy())), 90.0)
    wanted = large["time"].between(catalog["time"].iloc[0] + MONTH, catalog["time"].iloc[-1] - FOLLOWED).to_numpy()
    if region is not None:
        wanted = wanted & region.contains(large["longitude"], large["latitude"])
    found, first = [], large["time"].searchsorted(large["time"] - MONTH)
    shocks = Hypocentres.of(large, catalog["time"].iloc[0])
    for row, event in enumerate(large[list(COLUMNS)].assign(across=across, up=up).itertuples(index=False)):
        shock = PastMainshock(*event)
        before = first[row] + np.flatnonzero(shock.near(large.iloc[first[row] : row]))
        if wanted[row] and not shocks.take(np.append(before, row)).is_aftershock(len(before)):
            found.append(shock)
    return found


@dataclass(frozen=True, eq=False)
class TrainingSplit:
    """The sequences that are over by `split` are learned from, and those that begin after it are scored."""

    mainshocks: list[PastMainshock]
    mc: float
    trigger: float
    split: pd.Timestamp
    choices: tuple[Choice, ...]

    @property
    def earlier(self) -> list[PastMainshock]:
        return [shock for shock in self.mainshocks if shock.time + FOLLOWED <= self.split]

    @property
    def later(self) -> list[PastMainshock]:
        return [shock for shock in self.mainshocks if shock.time >= self.split]


def choose_split(
    catalog: pd.DataFrame, region: Region | None, mc: float | None, trigger: float | None, split: TimeLike | None
) -> TrainingSplit:
    """A value for each argument left out. Both thresholds come from the events before the split alone."""
    mc = None if mc is None else check_number("mc", mc)
    trigger = None if trigger is None else check_number("min_magnitude", trigger)
    region = None if region is None else check_region(region)
    if catalog.empty:
        raise InputError("The catalogue is empty: give one that covers years of earthquakes.")
    why = {}
    if split is None:
        whole = find_mainshocks(catalog, _thresholds(catalog, region, mc, trigger)[1], region)
        if len(whole) < FEWEST_EARLIER + FEWEST_LATER:
            raise InputError(
                f"The catalogue has {len(whole)} mainshock(s) with 30 days of data before and {FOLLOWED.days} after, "
                f"and learning needs {FEWEST_EARLIER + FEWEST_LATER}: give more years, or lower mc and min_magnitude."
            )
        split, why["split"] = whole[int(_EARLIER_SHARE * len(whole))].time.floor("D"), "a third of the sequences follow"
    split = parse_time(split, "split")
    if (before := catalog[catalog["time"] < split]).empty:
        raise InputError(f"The catalogue has no event before the split, {iso(split)}: choose a later one.")
    mc, trigger, reasons = _thresholds(before, region, mc, trigger)
    choices = (
        Choice("mc", f"{mc:g}", reasons.get("mc", ""), "--mc"),
        Choice("smallest mainshock", f"M{trigger:g}", reasons.get("trigger", ""), "--min-magnitude"),
        Choice("split", iso(split), why.get("split", ""), "--split"),
    )
    plan = TrainingSplit(find_mainshocks(catalog, trigger, region), mc, trigger, split, choices)
    if len(plan.earlier) < FEWEST_EARLIER or len(plan.later) < FEWEST_LATER:
        raise InputError(
            f"Of the sequences from M{trigger:g}, {len(plan.earlier)} are over by {iso(split)} and {len(plan.later)} "
            f"follow it, but learning needs {FEWEST_EARLIER} and scoring {FEWEST_LATER}: move the split, give more "
            "years, or lower mc and min_magnitude."
        )
    return plan


def _thresholds(
    catalog: pd.DataFrame, region: Region | None, mc: float | None, trigger: float | None
) -> tuple[float, float, dict[str, str]]:
    why = {}
    if mc is None:
        # Networks improve, and a threshold that only the later years reach would teach that sequences are quiet.
        events = catalog if region is None else events_in(catalog, region)
        count = int(np.clip(len(events) // _EVENTS_A_PERIOD, 1, _PERIODS))
        periods = (events.iloc[rows] for rows in np.array_split(np.arange(len(events)), count))
        mc = max(ordinary_mc(p, p, p.loc[p["magnitude"].idxmax()], p["time"].iloc[-1] + DAY)[0] for p in periods)
        why["mc"] = "the completeness before the split" + f", in the worst of {count} periods" * (count > 1)
    if trigger is None:
        trigger = round(mc + _USUAL_EXCESS, 2)
        while trigger > mc + _LEAST_EXCESS + 0.05 and len(find_mainshocks(catalog, trigger, region)) < _WANTED:
            trigger = round(trigger - 0.1, 2)
        while len(find_mainshocks(catalog, trigger, region)) > _AFFORDABLE:
            trigger = round(trigger + 0.1, 2)
        why["trigger"] = f"{trigger - mc:.1f} above mc, aiming at {_WANTED} to {_AFFORDABLE} sequences before the split"
    elif not at_least(np.array(trigger), mc + _LEAST_EXCESS / 2):
        raise InputError(
            f"min_magnitude is {trigger:g}, and mc is {mc:g}: a mainshock must lie at least {_LEAST_EXCESS / 2:g} "
            "above mc to show its aftershocks, so raise the one or lower the other."
        )
    return mc, trigger, why
