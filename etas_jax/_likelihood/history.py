"""A catalogue up to some time as arrays, with its pieces of detection and its mainshocks' ruptures."""

from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np
import pandas as pd

from etas_jax._base.clock import days_since
from etas_jax._base.padding import pad, padded_size
from etas_jax._base.sphere import to_xyz
from etas_jax._data.events import at_least
from etas_jax._data.feed import SETTLED_DAYS, Delays
from etas_jax._data.region import Region
from etas_jax._laws.detection import MASKING_EXCESS, NO_MASK, Detection
from etas_jax._laws.listing import Listing, ages_of_change, busyness
from etas_jax._laws.mainshock import MOST_MAINSHOCKS
from etas_jax._laws.rupture import Shape
from etas_jax._laws.seismicity import Constants
from etas_jax._laws.sources import Past, Patches, Places, Sources, Unlisted
from etas_jax._likelihood import pieces
from etas_jax._likelihood.ruptures import Rupture, Ruptures

_UNLISTED_SOURCES, _UNLISTED_SHARE = 64, 0.01


@dataclass(frozen=True, eq=False)
class History:
    """`events` are the sources: checked, oldest first, before `end`, at or above `mc` and any `mc` column.

    `mainshocks` are positions in it, and so are the other `large` events. Rates may change on the days
    `epochs`. Days count from `end`. `small` are events below `mc`,
    which help to outline the ruptures for a forecast and enter nothing else. A live feed has `delays`. Some
    mainshocks have a `given` rupture.
    """

    region: Region
    mc: float
    events: pd.DataFrame
    end: pd.Timestamp
    mainshocks: tuple[int, ...]
    rupture: Rupture
    masking: bool
    small: pd.DataFrame | None = None
    large: tuple[int, ...] = ()
    epochs: np.ndarray = field(default_factory=lambda: np.empty(0))
    map_rules: Constants | None = None
    swamps: bool = False
    delays: Delays | None = None
    given: dict[int, Shape] = field(default_factory=dict)

    @cached_property
    def days(self) -> np.ndarray:
        return days_since(self.events["time"], self.end)

    @cached_property
    def longitude(self) -> np.ndarray:
        return self.region.unwrap(self.events["longitude"])

    @cached_property
    def latitude(self) -> np.ndarray:
        return self.events["latitude"].to_numpy()

    @cached_property
    def magnitude(self) -> np.ndarray:
        return self.events["magnitude"].to_numpy()

    @cached_property
    def xyz(self) -> np.ndarray:
        return to_xyz(self.longitude, self.latitude)

    @cached_property
    def inside(self) -> np.ndarray:
        return self.region.contains(self.longitude, self.latitude)

    @cached_property
    def masks(self) -> np.ndarray:
        return self.inside & at_least(self.magnitude, self.mc + MASKING_EXCESS) & self.masking

    @cached_property
    def pieces(self) -> pieces.Pieces:
        days, floors = np.zeros(1), np.zeros(1)
        if "mc" in self.events and self.inside.any():
            days = self.days[self.inside]
            floors = np.maximum(self.events["mc"].to_numpy()[self.inside] - self.mc, 0)
            changes = np.diff(floors, prepend=np.nan) != 0
            days, floors = days[changes], floors[changes]
        also = self.epochs if self.delays is None else np.append(self.epochs, -ages_of_change(self.delays))
        cut = pieces.cut(self.mc, self.days[self.masks], self.magnitude[self.masks], days, floors, also, self.swamps)
        return pieces.Pieces(cut.starts, cut.detection._replace(listing=self.listing(cut.middles)))

    def listing(self, days: np.ndarray) -> Listing | None:
        """The feed's state for the region's events of these days."""
        if self.delays is None or self.delays.level is None:
            return None
        days = np.maximum(days, -SETTLED_DAYS)
        busy = busyness(days, self.days[self.inside], self.magnitude[self.inside], self.delays.level)
        return Listing.of(self.delays, -days, busy)

    @cached_property
    def sources(self) -> Sources:
        return self.padded(least_pieces=128)

    def padded(self, size: int | None = None, least_pieces: int = 64) -> Sources:
        size = size or padded_size(len(self.days))
        count, length = len(self.days), padded_size(len(self.pieces.starts), least_pieces)
        ordinary, rank = ~np.isin(np.arange(count), self.mainshocks), np.zeros(size, np.int32)
        rank[list(self.large)] = 1 + np.arange(len(self.large))
        piece, detection = self.pieces.index(self.days), None
        if self.masking or len(self.epochs) or self.delays or self.pieces.detection.floor.any():
            fills = zip(self.pieces.detection[:3], (0.0, NO_MASK, 1.0), strict=True)
            listing = jax.tree.map(lambda values: pad(values, length), self.pieces.detection.listing)
            detection = Detection._make([*(pad(values, length, fill) for values, fill in fills), listing])
        magnitude = pad(self.magnitude, size, self.mc)
        return Sources(magnitude, pad(ordinary, size, False), pad(piece, size, 0), detection, rank)

    @cached_property
    def ruptures(self) -> Ruptures:
        return Ruptures(
            self.rupture,
            self.events,
            self.end,
            next(iter(self.mainshocks), None),
            self.small,
            self.map_rules,
            self.given,
        )

    def patches(self, mainshocks: list[int], shapes: list[Shape], count: int) -> tuple[Patches, Places]:
        """Shapes stacked by row, all of one length."""
        longitude, latitude, scale = (np.stack([pad(shape[k], count) for shape in shapes]) for k in range(3))
        weight = np.stack([pad(shape.weight, count, 0) for shape in shapes])
        magnitude, days = (np.repeat(values[mainshocks, None], count, axis=1) for values in (self.magnitude, self.days))
        second = np.repeat(np.not_equal(mainshocks, self.mainshocks[0])[:, None], count, axis=1)
        return Patches(magnitude, second, weight, scale), Places(days, self.region.unwrap(longitude), latitude)

    @cached_property
    def past(self) -> Past:
        sources = self.padded(padded_size(len(self.days) + _UNLISTED_SOURCES * bool(self.delays and self.mainshocks)))
        places = Places(*(pad(values, len(sources.magnitude)) for values in (self.days, self.longitude, self.latitude)))
        if not self.mainshocks:
            return Past(sources, places, None, None)
        count = self.ruptures.forecast_patch_count
        shapes = [self.ruptures.latest(main) for main in self.mainshocks]
        patches, patch_places = self.patches(list(self.mainshocks), shapes, count)
        size = MOST_MAINSHOCKS * patches.weight.shape[1]
        unlisted = None
        if self.delays:
            unlisted, places = self._unlisted(patches, patch_places, places)
        return Past(
            sources,
            places,
            Patches(*(pad(v.ravel(), size, fill) for v, fill in zip(patches, (None, None, 0, None), strict=True))),
            Places(*(pad(values.ravel(), size) for values in patch_places)),
            np.arange(0, size, size // MOST_MAINSHOCKS),
            unlisted,
        )

    def _unlisted(self, patches: Patches, patch_places: Places, places: Places) -> tuple[Unlisted, Places]:
        """Sources in the rows after the events', shared out over the latest pieces and the mainshocks' patches."""
        listing, origins = self.pieces.detection.listing, self.days[list(self.mainshocks), None]
        assert listing is not None
        starts, ends = np.maximum(self.pieces.starts, origins), np.append(self.pieces.starts[1:], 0.0)
        late = listing.log_timely({"delay": 2.0}) < -_UNLISTED_SHARE
        late[-1] = True
        owner, piece = (each[-_UNLISTED_SOURCES:] for each in np.nonzero(late & (ends > starts)))
        copies = _UNLISTED_SOURCES // len(piece)
        owner, piece = np.tile(owner, copies), np.tile(piece, copies)
        shares = (np.arange(len(piece)) + 0.5) / len(piece)
        patch = owner, (np.cumsum(patches.weight, axis=1)[owner, :-1] < shares[:, None]).sum(axis=1)
        first, size = len(self.days), len(places.time)

        def rows(values: np.ndarray, fill: float | None = None) -> np.ndarray:
            return np.roll(pad(values, size, fill), first)

        start, end, weight = starts[owner, piece], ends[piece], rows(np.full(len(piece), 1 / copies), 0)
        part = Patches(rows(patches.magnitude[patch]), rows(patches.second[patch]), weight, 1.0)
        state = jax.tree.map(lambda values: rows(values[piece]), listing)
        own = (start + end) / 2, patch_places.longitude[patch], patch_places.latitude[patch]
        places = Places(*(np.where(weight > 0, rows(new), old) for new, old in zip(own, places, strict=True)))
        return Unlisted(part, rows(start - origins[owner, 0]), rows(end - start), state), places
