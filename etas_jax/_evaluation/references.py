"""Simple forecasts that a model has to beat: a uniform map, smoothed seismicity and one Omori law."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, DurationLike, TimeLike, days_since, iso, parse_duration, parse_time, parse_window
from etas_jax._base.errors import InputError, check_choice, check_integer, check_number
from etas_jax._base.sphere import KM_PER_DEGREE, to_xyz
from etas_jax._catalog.frame import as_catalog
from etas_jax._data import b_value
from etas_jax._data.events import at_least, select
from etas_jax._data.grid import Grid, round_cell_degrees
from etas_jax._data.magnitudes import default_max_magnitude, estimate_delta_m, length_km, lowest_step
from etas_jax._data.region import Region, check_region
from etas_jax._forecast import Forecast
from etas_jax._forecast.canvas import Regridder
from etas_jax._laws.background import Background
from etas_jax._laws.single_omori import OmoriDraws, pieces, posterior
from etas_jax._sequence.choose import events_before
from etas_jax._sequence.completeness import check_step
from etas_jax._sequence.mainshock import find_mainshock
from etas_jax._sequence.mc import ENOUGH_EVENTS, shadow_threshold
from etas_jax._simulation.ensemble import Ensemble

KINDS = ("uniform", "smoothed", "omori")
_MOST_EVENTS = 50_000_000
_WIDEST_KM = 50.0
_CELLS_ACROSS = 256
_NEIGHBOUR = 3
_NARROWEST_KM = 1.0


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
            raise InputError(f"The Omori reference needs a mainshock in the region before {iso(at)}: issue it later.")
        mainshock = find_mainshock(events, at)
        magnitude, origin = mainshock["magnitude"], mainshock["time"]
        later, age = events[events["time"] > origin], (at - origin) / DAY
        draws = fit_omori(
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
        return self._share_above(np.maximum(magnitudes[:, None], shadow_threshold(self.mainshock, middles))) @ by_piece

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
        places = _scatter(self.places, len(catalog), random)
        return Ensemble.uncapped(catalog, time, *places, magnitude, beta=np.full(len(expected), self.beta))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReferenceForecast(Forecast):
    """`mask` is `Reference.mainshock` and `Reference.age`."""

    mask: tuple[float, float]

    @cached_property
    def _recorded_events(self) -> Ensemble | None:
        events, (mainshock, age) = self._ensemble, self.mask
        seen = at_least(events.magnitude, shadow_threshold(mainshock, age + events.time))
        return None if seen.all() else events.keep(seen)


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

    The first two fit their b-value, or take 1 under 50 events, and "smoothed" does not decluster. "omori" is fitted
    above Helmstetter's mc(t), with a b-value of 1 and a smoothed map of the aftershocks. Its `c` is lognormal (median
    0.02 days, log-sd 1) and its `p` normal (1.08, 0.15). Its productivity has Jeffreys' prior, tapered so that it holds
    before the first aftershock.
    """
    check_choice("reference", kind, KINDS)
    catalog, at, length = as_catalog(catalog), parse_time(at, "at"), parse_duration(duration)
    start, at = parse_window(events_before(catalog, at)["time"].iloc[0] if start is None else start, at)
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
        _ensemble=reference.simulate(length / DAY, random),
        _source=Regridder(reference.places),
        mask=(reference.mainshock, reference.age),
    )


def fit_omori(
    days: np.ndarray,
    magnitudes: np.ndarray,
    mainshock: float,
    mc: float,
    age: float,
    count: int,
    random: np.random.Generator,
) -> OmoriDraws:
    """From the aftershocks in the first `age` days that reach mc(t), with b = 1."""

    def recorded(days: np.ndarray) -> np.ndarray:
        return 10 ** -np.maximum(shadow_threshold(mainshock, days) - mc, 0)

    kept = days[at_least(magnitudes, shadow_threshold(mainshock, days))]
    return posterior(kept, recorded, age, mainshock - mc, count, random)


def _smooth(region: Region, events: pd.DataFrame, widest_km: float) -> Background:
    """Each event's kernel is w / (2π (r² + w²)^1.5), with w the distance to its third nearest neighbour.

    That is the adaptive kernel of Helmstetter, Kagan & Jackson (2007). No events give a uniform map.
    """
    from scipy.signal import fftconvolve
    from scipy.spatial import KDTree

    grid = Grid(region, round_cell_degrees(region, _CELLS_ACROSS))
    longitude, latitude = events["longitude"].to_numpy(), events["latitude"].to_numpy()
    if events.empty:
        return Background(grid, grid.area_km2 / grid.area_km2.sum())
    rows, columns = grid.shape
    step_km = grid.steps[1] * KM_PER_DEGREE
    north = step_km * np.arange(1 - rows, rows)[:, None]
    east = step_km * np.cos(np.radians(grid.latitudes.mean())) * np.arange(1 - columns, columns)
    xyz = to_xyz(longitude, latitude)
    widths = np.minimum(KDTree(xyz).query(xyz, k=[_NEIGHBOUR + 1])[0][:, 0], widest_km)
    # Events of about one width share a convolution.
    classes = np.round(2 * np.log2(np.maximum(widths, max(_NARROWEST_KM, step_km))))
    density = np.zeros(grid.shape)
    for level in np.unique(classes):
        width, chosen = 2 ** (level / 2), classes == level
        kernel = width * (north**2 + east**2 + width**2) ** -1.5
        density += fftconvolve(kernel, grid.count(longitude[chosen], latitude[chosen]), mode="valid")
    shares = np.maximum(density, 0) * grid.area_km2
    return Background(grid, shares / shares.sum())


def _scatter(background: Background, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes drawn from a map."""
    grid = background.grid
    # A cell that the boundary cuts is drawn as if whole, and the points outside are drawn again.
    whole = np.divide(background.shares, grid.coverage, out=np.zeros(grid.shape), where=grid.coverage > 0).ravel()
    longitude, latitude, todo = np.empty(count), np.empty(count), np.arange(count)
    while len(todo):
        cells = np.repeat(np.arange(whole.size), random.multinomial(len(todo), whole / whole.sum()))
        row, column = np.divmod(random.permutation(cells), grid.shape[1])
        longitude[todo] = grid.longitude_edges[column] + grid.steps[0] * random.random(len(todo))
        latitude[todo] = grid.latitude_edges[row] + grid.steps[1] * random.random(len(todo))
        todo = todo[grid.coverage[row, column] < 1]
        todo = todo[~grid.region.contains(longitude[todo], latitude[todo])]
    return longitude, latitude
