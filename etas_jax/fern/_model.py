"""The model that users build."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, TimeLike, iso, parse_time, parse_window
from etas_jax._base.errors import InputError, check_integer, check_number, warn
from etas_jax._base.files import PathLike
from etas_jax._base.progress import note
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import select
from etas_jax._data.region import Region
from etas_jax.fern import _storage
from etas_jax.fern._fit import FERNFit
from etas_jax.fern._history import History
from etas_jax.fern._optimise import Trainer
from etas_jax.fern._quadrature import seismicity_map
from etas_jax.fern._rates import in_days, targets
from etas_jax.fern._space import Space
from etas_jax.fern._training import Labels, train

MIN_EVENTS = {"training": 100, "validation": 30}
MAX_SQUARE_DEGREES = 900
_MIN_DAYS = 2


@dataclass(frozen=True)
class FERN:
    """A neural model of the rate of events at or above `mc` in a region.

    With a lower `input_mc` it is FERN+, which also reads the smaller events but never forecasts them.
    """

    region: Region
    mc: float
    input_mc: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.region, Region):
            raise InputError(
                f"The region is a {type(self.region).__name__}: make one with Region.box, .polygon or .read."
            )
        west, east, south, north = self.region.bounds
        if (east - west) * (north - south) > MAX_SQUARE_DEGREES:
            raise InputError(
                f"The region spans {east - west:g} by {north - south:g} degrees, past FERN's limit of "
                f"{MAX_SQUARE_DEGREES} square degrees: train on its parts."
            )
        mc = check_number("mc", self.mc)
        input_mc = mc if self.input_mc is None else check_number("input_mc", self.input_mc)
        if input_mc > mc:
            raise InputError(f"input_mc ({input_mc:g}) is above mc ({mc:g}): give a lower one, or none.")
        vars(self).update(mc=mc, input_mc=None if input_mc == mc else input_mc)

    def fit(
        self,
        catalog: pd.DataFrame,
        *,
        start: TimeLike | None = None,
        end: TimeLike,
        validation_start: TimeLike | None = None,
        penalties: Sequence[float] = (20.0, 6.0, 2.0),
        steps: int = 1500,
        seed: int = 0,
        checkpoints: PathLike | None = None,
        progress: bool = True,
    ) -> FERNFit:
        """Trains on [start, validation_start), and chooses a penalty and when to stop on [validation_start, end).

        Nothing from `end` on is read. By default the last quarter of the events validate. Each penalty gets at most
        `steps` steps. `checkpoints` is a folder, from which the same call resumes.
        """
        began = time.perf_counter()
        steps, seed = check_integer("steps", steps), check_integer("seed", seed, least=0)
        if isinstance(penalties, str) or not isinstance(penalties, Sequence | np.ndarray) or not len(penalties):
            raise InputError(f"penalties is {penalties!r}: give a list of one or more positive numbers.")
        penalties = tuple(dict.fromkeys(check_number("penalty", penalty, above=0) for penalty in penalties))
        events, space = as_catalog(catalog), Space(self.region)
        first, middle, last = self._periods(events, start, validation_start, end)
        history = History(events, space, self.mc, self.input_mc, last)
        if self.input_mc is not None and (history.magnitude > -1e-6).all():
            warn(f"The catalogue has no events below mc ({self.mc:g}) for FERN+ to read: give a fuller one.")
        training, validation = (
            Labels(targets(history, self.mc, *period), in_days(*period)) for period in ((first, middle), (middle, last))
        )
        digest = hashlib.sha256(repr((_storage.FORMAT, self.mc, self.input_mc, steps, seed, penalties)).encode())
        for values in (history.days, history.xy, history.magnitude, np.nan_to_num(history.depth, nan=-1e4)):
            digest.update(values.tobytes())
        digest.update(self.region.geometry.wkb + repr((training.window, validation.window)).encode())
        trainer = Trainer(seed, None if checkpoints is None else Path(checkpoints), digest.hexdigest(), progress)
        chances = seismicity_map(History(events, space, self.mc, self.input_mc, middle))
        weights, search = train(history, chances, training, validation, trainer, penalties=penalties, steps=steps)
        return FERNFit(self, first, middle, last, seed, search, time.perf_counter() - began, weights)

    def _periods(
        self, events: pd.DataFrame, start: TimeLike | None, validation_start: TimeLike | None, end: TimeLike
    ) -> tuple[pd.Timestamp, pd.Timestamp, pd.Timestamp]:
        last = parse_time(end, "end")
        first = events["time"].min() if start is None else parse_window(start, end)[0]
        times = events["time"][select(events, self.region, self.mc, first, last)] if len(events) else events["time"]
        if len(times) < sum(MIN_EVENTS.values()):
            raise InputError(
                f"Only {len(times)} events at or above mc {self.mc:g} lie in the region and period, and FERN needs "
                f"{sum(MIN_EVENTS.values())}, better thousands: lower mc, widen the region or period, or use ETAS."
            )
        if start is None:
            first = times.iloc[0]
        if validation_start is None:
            middle = times.iloc[max(len(times) * 3 // 4, MIN_EVENTS["training"])]
            note(f"FERN validates on the last quarter of the events, from {iso(middle)}.")
        else:
            middle = parse_time(validation_start, "validation_start")
            if not first < middle < last:
                raise InputError(
                    f"validation_start is {iso(middle)}: give a time between {iso(first)} and {iso(last)}."
                )
        for name, since, until in (("training", first, middle), ("validation", middle, last)):
            count = int(times.between(since, until, inclusive="left").sum())
            if count < MIN_EVENTS[name] or until - since < _MIN_DAYS * DAY:
                raise InputError(
                    f"The {name} period has {count} events in {(until - since) / DAY:.4g} days, and FERN needs "
                    f"{MIN_EVENTS[name]} events and {_MIN_DAYS} days: move validation_start, or give a longer period."
                )
        return first, middle, last
