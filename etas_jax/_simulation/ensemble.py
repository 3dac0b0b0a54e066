"""Many simulated catalogues in a few flat arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from etas_jax._base.clock import from_days
from etas_jax._base.sphere import wrap_longitude


class Ensemble(NamedTuple):
    """The first five arrays have an entry for each event, in any order, and the rest one for each catalogue.

    Times are days after the start. A catalogue holds all its events before `whole_until`, which is infinite unless
    it reached the cap. `draw` is the parameter draw that it took, and `beta` that draw's magnitude law. Where
    small events were simulated in aggregate, each event stands for its `weight` of them.
    """

    catalog: np.ndarray
    time: np.ndarray
    longitude: np.ndarray
    latitude: np.ndarray
    magnitude: np.ndarray
    whole_until: np.ndarray
    draw: np.ndarray
    beta: np.ndarray
    weight: np.ndarray | None = None

    @classmethod
    def uncapped(
        cls,
        catalog: ArrayLike,
        time: ArrayLike,
        longitude: ArrayLike,
        latitude: ArrayLike,
        magnitude: ArrayLike,
        *,
        beta: ArrayLike,
    ) -> "Ensemble":
        """From the events of catalogues made elsewhere, with one `beta` for each catalogue."""
        values = (np.asarray(column, dtype=np.float64) for column in (time, longitude, latitude, magnitude))
        count = np.size(beta)
        each = np.full(count, np.inf), np.arange(count), np.asarray(beta, dtype=np.float64)
        return cls(np.asarray(catalog, dtype=np.int32), *values, *each)  # type: ignore[call-arg]

    def keep(self, chosen: np.ndarray) -> "Ensemble":
        """The same catalogues with only the chosen events."""
        chosen = np.flatnonzero(chosen) if isinstance(chosen, np.ndarray) and chosen.dtype == bool else chosen
        names = self._fields[:5] if self.weight is None else (*self._fields[:5], "weight")
        return self._replace(**{name: getattr(self, name)[chosen] for name in names})

    def first(self, count: int) -> "Ensemble":
        """So many of the catalogues, which are a fair sample."""
        each = {name: getattr(self, name)[:count] for name in self._fields[5:8]}
        return self if count >= len(self.draw) else self.keep(self.catalog < count)._replace(**each)

    def tally(self, group: np.ndarray, groups: int, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The number of events in each group, where the `chosen` events belong to the given ones."""
        if self.weight is None:
            return np.bincount(group, minlength=groups)
        return np.rint(np.bincount(group, self.weight[chosen], groups)).astype(np.int64)

    def aggregated(self, chosen: np.ndarray) -> bool:
        """Whether any of the chosen events stands for more than itself."""
        return self.weight is not None and bool(((self.weight > 1) & chosen).any())

    def order(self) -> np.ndarray:
        """The events by catalogue, then by time."""
        by_time = np.argsort(self.time, kind="stable")
        small = np.min_scalar_type(len(self.draw))
        return by_time[np.argsort(self.catalog.astype(small)[by_time], kind="stable")]

    def frame(self, start: pd.Timestamp, depth: np.ndarray | None = None) -> pd.DataFrame:
        events = self.keep(order := self.order())
        return pd.DataFrame(
            {
                "catalog_id": events.catalog.astype(np.int64),
                "time": from_days(events.time, start),
                "longitude": wrap_longitude(events.longitude),
                "latitude": events.latitude.astype(np.float64),
                "magnitude": decimal_magnitudes(events.magnitude),
                **({} if depth is None else {"depth": depth[order]}),
            },
            copy=False,
        )


def decimal_magnitudes(magnitude: np.ndarray) -> np.ndarray:
    """Magnitudes in float64, where a step such as 3.4 reads 3.4 even if it was kept in float32."""
    exact = magnitude.astype(np.float64)
    short = np.round(exact, 4)
    return np.where(short.astype(magnitude.dtype) == magnitude, short, exact)
