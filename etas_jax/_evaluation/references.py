"""Simple forecasts that a model has to beat."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, DurationLike, TimeLike, days_since, iso, parse_duration, parse_time, parse_window
from etas_jax._base.errors import InputError, check_choice, check_integer, check_number
from etas_jax._catalog.frame import as_catalog
from etas_jax._data.events import at_least, select
from etas_jax._data.magnitudes import default_max_magnitude, estimate_delta_m, lowest_step
from etas_jax._data.region import Region
from etas_jax._evaluation import omori, smoothing
from etas_jax._forecast import Forecast
from etas_jax._forecast.regrid import Regridder
from etas_jax._laws.background import Background
from etas_jax._laws.rupture import length_km
from etas_jax._laws.single_omori import OmoriDraws, pieces
from etas_jax._setup import b_value, sequence, shadow
from etas_jax._setup.estimate import ENOUGH_EVENTS, check_region, check_step
from etas_jax._simulation.ensemble import Ensemble

KINDS = ("uniform", "smoothed", "omori")
_MOST_EVENTS = 50_000_000
_WIDEST_KM = 50.0


@dataclass(frozen=True, eq=False)
class Reference:
    """A Poisson process whose time, place and magnitude are independent, given each of `draws`.

    `age` is the days since the mainshock. `mainshock` is its magnitude, or minus infinity where none hides events.
    """

    draws: OmoriDraws
    age: float
    mainshock: float
    places: Background
    beta: float
    min_magnitude: float
    max_magnitude: float
    delta_m: float

    @classmethod
    def fit(
        cls,
        kind: str,
        catalog: pd.DataFrame,
        region: Region,
        mc: float,
        start: pd.Timestamp,
        at: pd.Timestamp,
        *,
        delta_m: float | None,
        max_magnitude: float | None,
        count: int,
        random: np.random.Generator,
    ) -> "Reference":
        """From a checked catalogue's events in [start, at)."""
        events = catalog[select(catalog, region, mc, start, at)]
        magnitudes = events["magnitude"].to_numpy()
        step = estimate_delta_m(magnitudes) if delta_m is None else check_step(delta_m)
        lowest = lowest_step(magnitudes, mc, step)
        highest = default_max_magnitude(magnitudes.max(initial=mc)) if max_magnitude is None else max_magnitude
        law = {
            "min_magnitude": lowest - step / 2,
            "max_magnitude": check_number("max_magnitude", highest, above=lowest),
        }
        if kind != "omori":
            b = b_value.posterior(magnitudes - lowest, step)[0] if len(events) >= ENOUGH_EVENTS else 1.0
            rate = max(len(events), 0.5) / ((at - start) / DAY)
            steady = OmoriDraws(np.full(count, rate), np.ones(count), np.zeros(count))
            places = _smooth(region, events if kind == "smoothed" else events[:0], _WIDEST_KM)
            return cls(steady, 0.0, -np.inf, places, b * b_value.LN10, delta_m=step, **law)
        if events.empty:
            raise InputError(
                f"The Omori reference needs a mainshock in the region before {iso(at)}: choose a later time."
            )
        mainshock = sequence.find_mainshock(events, at)
        magnitude, origin = mainshock["magnitude"], mainshock["time"]
        later, age = events[events["time"] > origin], (at - origin) / DAY
        draws = omori.fit(
            days_since(later["time"], origin), later["magnitude"].to_numpy(), magnitude, mc, age, count, random
        )
        places = _smooth(region, events[events["time"] >= origin], max(length_km(magnitude) / 2, 5.0))
        return cls(draws, age, magnitude, places, b_value.LN10, delta_m=step, **law)

    def _share_above(self, magnitude: np.ndarray) -> np.ndarray:
        span = self.max_magnitude - self.min_magnitude
        excess = np.clip(magnitude - self.min_magnitude, 0, span)
        return 1 - np.expm1(-self.beta * excess) / np.expm1(-self.beta * span)

    def recorded_above(self, magnitudes: np.ndarray, days: float) -> np.ndarray:
        """The expected number of recorded events above each magnitude in the next `days`."""
        edges, middles = pieces(self.age, self.age + days)
        by_piece = self.draws.expected(edges[:-1, None], edges[1:, None]).mean(axis=1)
        return self._share_above(np.maximum(magnitudes[:, None], shadow.threshold(self.mainshock, middles))) @ by_piece

    def simulate(self, days: float, random: np.random.Generator) -> Ensemble:
        """One catalogue for each draw."""
        expected = self.draws.expected(self.age, self.age + days)
        if expected.sum() > _MOST_EVENTS:
            raise InputError(
                f"The simulations would hold {expected.sum():,.0f} events, past the limit of {_MOST_EVENTS:,}: ask for "
                "fewer simulations, a higher mc or an earlier start."
            )
        catalog = np.repeat(np.arange(len(expected)), random.poisson(expected))
        each = OmoriDraws(*(values[catalog] for values in self.draws))
        time = np.minimum(each.quantile(self.age, self.age + days, random.random(len(catalog))), np.nextafter(days, 0))
        below = np.expm1(-self.beta * (self.max_magnitude - self.min_magnitude))
        excess = -np.log1p(random.random(len(catalog)) * below) / self.beta
        if self.delta_m > 0:
            excess = (np.floor(excess / self.delta_m) + 0.5) * self.delta_m
        magnitude = np.minimum(np.round(self.min_magnitude + excess, 6), self.max_magnitude)
        places = smoothing.scatter(self.places, len(catalog), random)
        return Ensemble.uncapped(catalog, time, *places, magnitude, beta=np.full(len(expected), self.beta))


def _smooth(region: Region, events: pd.DataFrame, widest_km: float) -> Background:
    return smoothing.smooth(region, events["longitude"].to_numpy(), events["latitude"].to_numpy(), widest_km=widest_km)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReferenceForecast(Forecast):
    """`mask` is `Reference.mainshock` and `Reference.age`."""

    mask: tuple[float, float]

    @cached_property
    def _recorded(self) -> Forecast | None:
        events, (mainshock, age) = self.ensemble, self.mask
        seen = at_least(events.magnitude, shadow.threshold(mainshock, age + events.time))
        return None if seen.all() else replace(self, ensemble=events.keep(seen), unthinned=self)


def reference_forecast(
    kind: str,
    catalog: pd.DataFrame,
    duration: DurationLike,
    *,
    region: Region,
    mc: float,
    at: TimeLike,
    start: TimeLike | None = None,
    delta_m: float | None = None,
    max_magnitude: float | None = None,
    simulations: int = 10_000,
    seed: int = 0,
) -> Forecast:
    """A forecast issued `at` a time from the events since `start`, which defaults to the catalogue's first.

    `kind` is "uniform" or "smoothed", which keep the mean rate so far, or "omori", which fits one Omori law to the
    current mainshock's aftershocks.
    """
    check_choice("reference", kind, KINDS)
    catalog, at, length = as_catalog(catalog), parse_time(at, "at"), parse_duration(duration)
    if start is None and not (catalog["time"] < at).any():
        raise InputError(f"The catalogue has no event before {iso(at)}: choose a later time.")
    start, at = parse_window(catalog["time"].iloc[0] if start is None else start, at)
    region, mc = check_region(region), check_number("mc", mc)
    count = check_integer("simulations", simulations, most=10_000_000)
    random = np.random.default_rng(check_integer("seed", seed, least=0))
    reference = Reference.fit(
        kind, catalog, region, mc, start, at, delta_m=delta_m, max_magnitude=max_magnitude, count=count, random=random
    )
    return ReferenceForecast(
        region=region,
        start=at,
        end=at + length,
        mc=mc,
        min_magnitude=reference.min_magnitude,
        max_magnitude=reference.max_magnitude,
        delta_m=reference.delta_m,
        seed=seed,
        method=kind,
        ensemble=reference.simulate(length / DAY, random),
        source=Regridder(reference.places),
        mask=(reference.mainshock, reference.age),
    )
