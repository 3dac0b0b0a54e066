"""The model that users build, and the trained one."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from etas_jax._base.clock import DAY, TimeLike, days_since, iso, parse_time, parse_window
from etas_jax._base.errors import InputError, check_integer, check_number, warn
from etas_jax._base.files import PathLike
from etas_jax._base.progress import note, progress_bar
from etas_jax._base.score import Score
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import select
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._data.region import Region, check_region
from etas_jax.fern import _counts, _rates, _storage
from etas_jax.fern._history import EPOCH, FINE_DEGREES, EventHistory, Space, thresholds, within_cells
from etas_jax.fern._network import DEPTH_FEATURE, PAIR_FEATURES, CountHead, Network, Scales, parameter
from etas_jax.fern._quadrature import seismicity_map
from etas_jax.fern._rates import in_days, targets
from etas_jax.fern._training import Labels, LearnedWeights, Trainer, train

MIN_EVENTS = {"training": 100, "validation": 30}
MAX_SQUARE_DEGREES = 900
_MIN_DAYS = 2
_MAP_SPACING_DEGREES = FINE_DEGREES / 3
_EVENT_SPACING_DEGREES = FINE_DEGREES / 12
_MAX_VALUES = 50_000_000


@dataclass(frozen=True)
class FERN:
    """A neural model of the rate of events at or above `mc` in a region.

    With a lower `input_mc` it is FERN+, which also reads the smaller events but never forecasts them.
    """

    region: Region
    mc: float
    input_mc: float | None = None

    def __post_init__(self) -> None:
        west, east, south, north = check_region(self.region).bounds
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
    ) -> "FERNFit":
        """Trains on [start, validation_start), and chooses a penalty and when to stop on [validation_start, end).

        Args:
            catalog: The events. Those before `start` are still inputs, so leave a year or so of them. A column `mc` is
                ignored, and depths are optional.
            start: By default the first event.
            end: Nothing from then on is read.
            validation_start: By default the last quarter of the events validate.
            penalties: The precisions to try for a Gaussian prior on the network's weights.
            steps: The most steps for each penalty. It also scales the number of integration points and of example days.
            seed: The seed of the weights and the batches.
            checkpoints: A folder from which the same call resumes. Other events or options are refused.
            progress: Whether to show a progress bar.
        """
        began = time.perf_counter()
        steps, seed = check_integer("steps", steps), check_integer("seed", seed, least=0)
        if isinstance(penalties, str) or not isinstance(penalties, Sequence | np.ndarray) or not len(penalties):
            raise InputError(f"penalties is {penalties!r}: give a list of one or more positive numbers.")
        penalties = tuple(dict.fromkeys(check_number("penalty", penalty, above=0) for penalty in penalties))
        events, space = as_catalog(catalog), Space(self.region)
        first, middle, last = self._periods(events, start, validation_start, end)
        history = EventHistory(events, space, self.mc, self.input_mc, last)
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
        chances = seismicity_map(EventHistory(events, space, self.mc, self.input_mc, middle))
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


class EventRates(NamedTuple):
    """A window's scored events with their `rate` per day and km², and the rate's integral with its standard error."""

    events: pd.DataFrame
    expected: float
    error: float


@dataclass(frozen=True, eq=False)
class FERNFit:
    """What `FERN.fit` returns. Every method takes the catalogue, and reads from it only the past of each prediction.

    `search` has a row for each penalty tried, with its steps and its validation log-likelihood per event.
    """

    model: FERN
    start: pd.Timestamp
    validation_start: pd.Timestamp
    end: pd.Timestamp
    seed: int
    search: pd.DataFrame = field(repr=False)
    seconds: float
    _weights: LearnedWeights = field(repr=False)
    _trained_on: tuple | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        """`dataclasses.replace` cannot give the weights another model, or pass off their period as held out."""
        stated = (self.model, self.start, self.validation_start, self.end)
        if self._trained_on not in (None, stated):
            raise InputError("A trained FERN keeps its model and its periods: fit again to change them.")
        vars(self).update(_trained_on=stated)

    @cached_property
    def _space(self) -> Space:
        return Space(self.model.region)

    def _history(self, catalog: pd.DataFrame, end: pd.Timestamp) -> EventHistory:
        history = EventHistory(as_catalog(catalog), self._space, self.model.mc, self.model.input_mc, end)
        if len(history.days) and np.isnan(history.depth).all() and self._weights.scales.gain[DEPTH_FEATURE] > 0:
            warn("FERN was trained with depths and this catalogue has none, so every event gets the mean depth.")
        if len(history.days) and self.model.input_mc is not None and (history.magnitude > -1e-6).all():
            warn(f"This catalogue has no events below mc ({self.model.mc:g}), so the rates of FERN+ will be too low.")
        return history

    def _warn_if_seen(self, start: pd.Timestamp, end: pd.Timestamp) -> None:
        if start < self.end and end > self.start:
            warn(f"FERN was trained on events up to {iso(self.end)}, so this window is not held out: start there.")

    def event_rates(
        self, catalog: pd.DataFrame, *, start: TimeLike, end: TimeLike, cell_degrees: CellDegrees | None = None
    ) -> EventRates:
        """The two parts of the log-likelihood of [start, end), which is `log(events.rate).sum() - expected`.

        With `cell_degrees`, an event's rate is the mean over its cell, as a forecast on that grid would have it.
        """
        first, last = parse_window(start, end)
        return self._event_rates(self._weights.network, self._history(catalog, last), first, last, cell_degrees)

    def validation_rates(self, catalog: pd.DataFrame) -> EventRates:
        """`event_rates` of the validation period, by the network as it was before it trained on that period too."""
        history = self._history(catalog, self.end)
        return self._event_rates(self._weights.searched, history, self.validation_start, self.end, None)

    def _event_rates(
        self, network: Network, history: EventHistory, start: pd.Timestamp, end: pd.Timestamp, cells: CellDegrees | None
    ) -> EventRates:
        _, _, _, scales, chances = self._weights
        rows = _rates.targets(history, self.model.mc, start, end)
        events = history.frame.iloc[rows].reset_index(drop=True)
        longitude, latitude = (events[name].to_numpy()[:, None] for name in ("longitude", "latitude"))
        if cells is not None:
            grid = Grid(self.model.region, cells)
            around = _across_cells(grid, grid.index(longitude, latitude), _EVENT_SPACING_DEGREES)
            # Where a sliver of a cell catches no point, the event's own place stands for it.
            caught = self.model.region.contains(*around).any(axis=1, keepdims=True)
            longitude, latitude = np.where(caught, around[0], longitude), np.where(caught, around[1], latitude)
        events["rate"] = _mean_inside(
            _rates.rates_on(network, scales, history, history.days[rows, None], longitude, latitude)
        )
        size, rng = int(np.clip(400 * len(rows), 20_000, 2_000_000)), np.random.default_rng(self.seed)
        return EventRates(
            events, *_rates.integral(network, scales, history, chances, _rates.in_days(start, end), size, rng)
        )

    def score(
        self,
        catalog: pd.DataFrame,
        *,
        start: TimeLike | None = None,
        end: TimeLike,
        cell_degrees: CellDegrees | None = None,
    ) -> Score:
        """The log-likelihood per event of [start, end), without magnitudes, in days and km².

        `start` defaults to the fit's end. `cell_degrees` is as in `event_rates`.
        """
        first, last = parse_window(self.end if start is None else start, end)
        self._warn_if_seen(first, last)
        history = self._history(catalog, last)
        network, _, _, scales, chances = self._weights
        events, expected, _ = self._event_rates(network, history, first, last, cell_degrees)
        days, rng = days_since(events["time"], EPOCH), np.random.default_rng(self.seed)
        regional = _rates.regional_rates(network, scales, history, chances, days, rng)
        total, temporal = ((np.log(r).sum() - expected) / max(len(events), 1) for r in (events["rate"], regional))
        return Score(float(total), float(temporal), float(total - temporal), len(events))

    def rate(self, catalog: pd.DataFrame, *, at: TimeLike, longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
        """Events per day and km² at one time, from the events strictly before it. It is 0 outside the region."""
        time = parse_time(at, "at")
        try:
            lon, lat = np.broadcast_arrays(np.asarray(longitude, np.float64), np.asarray(latitude, np.float64))
        except (TypeError, ValueError):
            lon = lat = np.array(np.nan)
        if not np.isfinite([lon, lat]).all():
            raise InputError("longitude and latitude are not finite numbers of matching shapes: correct them.")
        network, _, _, scales, _ = self._weights
        return _rates.rates_on(network, scales, self._history(catalog, time), days_since(time, EPOCH), lon, lat)

    def rate_map(
        self, catalog: pd.DataFrame, *, at: TimeLike, cell_degrees: CellDegrees = FINE_DEGREES
    ) -> xr.DataArray:
        """Events per day in each cell at one time, from points no more than 1/60 degree apart."""
        grid = Grid(self.model.region, cell_degrees)
        longitude, latitude = _across_cells(grid, np.arange(grid.coverage.size)[:, None], _MAP_SPACING_DEGREES)
        mean = _mean_inside(self.rate(catalog, at=at, longitude=longitude, latitude=latitude))
        return grid.to_xarray(mean.reshape(grid.shape) * grid.area_km2, "events_per_day")

    def daily_counts(
        self, catalog: pd.DataFrame, *, start: TimeLike, end: TimeLike, progress: bool = True
    ) -> xr.DataArray:
        """Expected counts by 0.5 degree cell in each whole 24 hours from `start`, each issued as its day begins."""
        first, last = parse_window(start, end)
        times, grid = pd.date_range(first, periods=(last - first) // DAY, freq=DAY), self._space.coarse
        if not len(times):
            raise InputError("The window is shorter than the 24 hours that FERN forecasts: move the end.")
        self._warn_if_seen(first, last)
        _check_size(len(times) * grid.coverage.size, "ask for fewer days")
        history, days = self._history(catalog, times[-1]), days_since(times, EPOCH)
        network, _, head, scales, chances = self._weights
        parts, size = [], max(1, 30_000 // grid.coverage.size)
        with progress_bar(len(days), "FERN counts", show=progress, unit="day") as bar:
            for some in np.split(days, np.arange(size, len(days), size)):
                parts.append(_counts.expected(head, scales, _counts.cells_at(network, scales, history, chances, some)))
                bar.update(len(some))
        counts = np.concatenate(parts).reshape(len(days), *grid.shape)
        template = grid.to_xarray(counts[0], "expected_count")
        return template.expand_dims(time=times.tz_localize(None)).copy(data=counts)

    @property
    def embedding(self) -> xr.DataArray:
        """The location encoder's 16 numbers for each 0.25 degree cell."""
        grid, table = self._space.location, np.asarray(self._weights.network.location.table())
        layers = [grid.to_xarray(np.where(grid.coverage > 0, layer, np.nan), "embedding") for layer in table]
        return xr.concat(layers, "component")

    def save(self, path: PathLike) -> None:
        """Writes one `.npz` file of arrays and JSON."""
        header = {
            "region": self.model.region.geometry.wkb_hex,
            "magnitudes": [self.model.mc, self.model.input_mc],
            "times": [iso(time) for time in (self.start, self.validation_start, self.end)],
            "seed": self.seed,
            "search": self.search.to_dict("list"),
            "seconds": self.seconds,
        }
        _storage.write(path, header, self._weights)

    @classmethod
    def load(cls, path: PathLike) -> "FERNFit":
        """The model that `save` wrote."""
        header, leaves = _storage.read(path)
        try:
            model = FERN(Region(shapely.from_wkb(header["region"])), *header["magnitudes"])
            start, middle, end = map(parse_time, header["times"])
            seed, search, seconds = int(header["seed"]), pd.DataFrame(header["search"]), float(header["seconds"])
        except (KeyError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError):
            raise _storage.damaged(path) from None
        space, levels, rng = Space(model.region), thresholds(model.mc, model.input_mc), np.random.default_rng(0)
        network = Network(space.location.shape, levels, rng)
        scales = Scales(*jax.tree.map(parameter, (np.zeros(PAIR_FEATURES), np.zeros(PAIR_FEATURES), 0, levels)))
        like = LearnedWeights(network, network, CountHead(rng), scales, np.zeros(space.fine.coverage.size))
        return cls(model, start, middle, end, seed, search, seconds, _storage.restore(path, leaves, like))


def _across_cells(grid: Grid, cells: np.ndarray, spacing_degrees: float) -> tuple[np.ndarray, np.ndarray]:
    """A row of evenly spaced longitudes and latitudes for each of a column of cells."""
    sides = [int(np.ceil(step / spacing_degrees - 1e-9)) for step in grid.steps]
    _check_size(2 * len(cells) * sides[0] * sides[1], "use other cells, or a smaller region or window")
    uniform = np.stack(np.meshgrid(*((np.arange(side) + 0.5) / side for side in sides)), axis=-1).reshape(-1, 2)
    return within_cells(grid, cells, uniform)


def _mean_inside(rates: np.ndarray) -> np.ndarray:
    return rates.sum(axis=1) / np.maximum(np.count_nonzero(rates, axis=1), 1)


def _check_size(values: int, remedy: str) -> None:
    if values > _MAX_VALUES:
        raise InputError(f"That needs {values:,} numbers at once, past the limit of {_MAX_VALUES:,}: {remedy}.")
