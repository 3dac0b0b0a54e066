"""Who may be shaken: the chances in every town in reach or at the user's sites, and across the map."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from etas_jax._base.errors import warn
from etas_jax._base.sphere import KM_PER_DEGREE, distance_km, to_lonlat, wrap_longitude
from etas_jax._data.grid import Grid
from etas_jax._forecast import Forecast
from etas_jax._forecast.equations import Equation, IntensityEquation, equation_for
from etas_jax._forecast.shaking import Shocks
from etas_jax._report.audience import Audience
from etas_jax._report.language import ENGLISH, Language
from etas_jax._report.places import Place, positions
from etas_jax._report.scales import LEVELS
from etas_jax._report.towns import landmark, towns_around, without_districts

TOWNS = 10
NEAR_KM = 100
UNLIKELY = 0.1
"""The map of intensity shows the one that has this chance, and towns are in reach until feeling anything is rarer."""

_REACHES_KM = (NEAR_KM, 200, 300, 500)
FAR_KM, _ASTRAY_KM = 1000, 2500
_CANDIDATES = 100
_MOST_FAR, _LEAST_PEOPLE = 3000, (0, 2000, 5000, 10_000, 20_000, 50_000)
# Rough boxes (west, east, south, north) of the continents' stable interiors, in the Americas, Europe, Africa, Siberia,
# India and Australia. They only decide on a caution.
_STABLE = (
    (-104, -52, 27, 70),
    (-60, -34, -35, 4),
    (-11, 60, 48, 75),
    (-18, 28, -35, 28),
    (60, 125, 57, 75),
    (69, 88, 8, 26),
    (112, 154, -44, -11),
)
_NODES_ACROSS = 36
_DEEP_KM, _SLAB_KM = 50, 150
# Pairs of an event and a place, which bound the time. Past them, a sample of the catalogues stands for all.
_PAIRS, _LEAST_CATALOGS = 10_000_000, 200

Row = tuple[Place, dict[str, float]]


class Field(NamedTuple):
    """The chances by intensity, latitude `y` and longitude `x`, which may be those of a `grid`'s cells."""

    x: np.ndarray
    y: np.ndarray
    chances: dict[float, np.ndarray]
    grid: Grid | None


@dataclass(frozen=True, eq=False)
class ShakingForecast:
    """A window's shaking, from the events of magnitude `threshold` and above."""

    forecast: Forecast
    audience: Audience
    equation: Equation
    threshold: float

    @classmethod
    def of(cls, forecast: Forecast, audience: Audience) -> "ShakingForecast":
        equation = equation_for(audience.equation, audience.scale)
        return cls(forecast, audience, equation, forecast._shaking_threshold(audience.min_magnitude, equation))

    @property
    def sites(self) -> tuple[Place, ...]:
        return self.audience.places

    @property
    def levels(self) -> dict[str, int]:
        return LEVELS[self.equation.scale]

    @property
    def is_known(self) -> bool:
        """Whether the simulated magnitudes reach those that count. If not, a chance of none would mislead."""
        return self.threshold < self.forecast.max_magnitude

    @cached_property
    def shocks(self) -> Shocks:
        return self.forecast._shocks(self.threshold)

    def _sample(self, places: int) -> Shocks:
        return self.shocks.sample(_PAIRS // max(places, 1), _LEAST_CATALOGS)

    def _rows(self, places: Sequence[Place]) -> list[Row]:
        levels, increments = list(self.levels.values()), [place.increment for place in places]
        chances = self._sample(len(places)).chances(*positions(places), levels, self.equation, increments)
        return [
            (place, dict(zip(self.levels, own, strict=True)))
            for place, own in zip(places, chances.T.tolist(), strict=True)
        ]

    @cached_property
    def reach_km(self) -> int:
        """How far beyond the region towns are looked for: as far as shaking may be felt, and until there are some."""
        west, east, south, north = bounds = self.forecast.region.bounds
        along = np.linspace(0, 1, 5)
        x = np.r_[west + (east - west) * along, west + (east - west) * along, [west] * 5, [east] * 5]
        y = np.r_[[south] * 5, [north] * 5, south + (north - south) * along, south + (north - south) * along]
        degrees = np.array(_REACHES_KM)[:, None] / KM_PER_DEGREE
        y = np.clip(y + degrees * np.repeat([-1, 1, 0, 0], 5), -89, 89)
        x = x + degrees * np.repeat([0, 0, -1, 1], 5) / np.cos(np.radians(y))
        (felt,) = self._sample(_NODES_ACROSS**2).chances(x, y, [self.levels["felt"]], self.equation)
        for km, chance in zip(_REACHES_KM, felt.max(axis=1), strict=True):
            if chance < UNLIKELY and len(towns_around(bounds, km, ENGLISH)) >= TOWNS:
                break
        return km

    @cached_property
    def _in_reach(self) -> tuple[list[Place], int]:
        """The towns, and the fewest people that one needs beyond `NEAR_KM`, where a crowded land has too many."""
        towns = towns_around(self.forecast.region.bounds, self.reach_km, self.audience.say)
        far, people = self._km_outside(*positions(towns)) > NEAR_KM, np.array([town.population for town in towns])
        for least in _LEAST_PEOPLE:
            if (far & (people >= least)).sum() <= _MOST_FAR:
                break
        return list(compress(towns, ~far | (people >= least))), least

    def renamed(self, places: Iterable[Place], say: Language) -> list[Place]:
        """With the towns' names in another language. Which towns they are, and their chances, are worked out once."""
        if say is self.audience.say:
            return list(places)
        if say not in self._names:
            around = (
                towns_around(self.forecast.region.bounds, self.reach_km, each) for each in (self.audience.say, say)
            )
            self._names[say] = dict(zip(*around, strict=True))
        return [self._names[say].get(place, place) for place in places]

    @cached_property
    def _names(self) -> dict[Language, dict[Place, Place]]:
        return {}

    @property
    def least_people(self) -> int:
        return self._in_reach[1]

    @cached_property
    def towns(self) -> list[Place]:
        """Those in reach that are no district of another, largest first."""
        return without_districts(self._in_reach[0])

    @cached_property
    def on_the_map(self) -> list[Place]:
        """More of the largest than a map has room to name."""
        return list(compress(self.towns, self._km_outside(*positions(self.towns)) < 1))[: 2 * _CANDIDATES]

    @cached_property
    def _everywhere(self) -> dict[Place, dict[str, float]]:
        return dict(self._rows(self._in_reach[0])) if self.is_known else {}

    @cached_property
    def rows(self) -> list[Row]:
        """The table's places, each with its chance of each level, likeliest to shake strongly first."""
        rows = self._rows(self.sites or self._most_exposed()) if self.is_known else []
        return sorted(rows, key=lambda row: (-row[1]["strong"], -row[1]["felt"]))

    @cached_property
    def town_rows(self) -> list[Row]:
        """Every town in reach, largest first. Those of the table have its chances, which rest on more catalogues."""
        return list((self._everywhere | ({} if self.sites else dict(self.rows))).items())

    def _most_exposed(self) -> list[Place]:
        """The town that names the sequence, and those where the most people may be strongly shaken.

        A city stands for its neighbours, and in the second half far cities with slim chances give way to towns that
        will shake. Both rules work by degrees, so that a small change in the forecast seldom changes the choice.
        """
        if len(self.towns) <= TOWNS:
            return self.towns
        named = None
        if (fit := self.forecast.fit) is not None and fit.sequence.kind != "region":
            named = landmark(fit.sequence.mainshock["longitude"], fit.sequence.mainshock["latitude"], self.audience.say)
        towns, chance = self._candidates(named)
        longitude, latitude = positions(towns)
        west, east, south, north = self.forecast.region.bounds
        chance = chance + 1e-9 / (10 + distance_km(longitude, latitude, (west + east) / 2, (south + north) / 2)) ** 2
        exposed = np.array([max(town.population or 0, 500) for town in towns]) * chance
        exposed[[town == named for town in towns]] = np.inf
        chosen, apart = list[int](), distance_km(west, south, east, north) / 20
        while len(chosen) < TOWNS:
            if len(chosen) == TOWNS // 2:
                exposed *= np.minimum(10 * chance / chance.max(), 1)
            chosen.append(best := int(np.argmax(exposed)))
            exposed *= np.clip(distance_km(longitude, latitude, longitude[best], latitude[best]) / apart, 1e-3, 1) ** 2
            exposed[best] = -np.inf
        return [towns[index] for index in chosen]

    def _candidates(self, named: Place | None) -> tuple[list[Place], np.ndarray]:
        """The towns that may win a row, with chances of strong shaking in which even the largest events are a rate.

        Where a few simulated events happened to fall would otherwise decide among small chances.
        """
        rough = sorted(self.towns, key=lambda town: -(town.population or 500) * self._everywhere[town]["strong"])
        towns = [*self.towns[:_CANDIDATES], *rough[:_CANDIDATES], *(town for town in self.towns if town == named)]
        towns = list(dict.fromkeys(towns))
        rate = self.forecast._shocks(self.threshold, self.forecast.max_magnitude).sample(0, _LEAST_CATALOGS)
        rate = replace(rate, small=rate.small and rate.small._replace(stride=1))
        return towns, rate.chances(*positions(towns), [self.levels["strong"]], self.equation)[0]

    def on_map(self, intensities: Sequence[float], grid: Grid | None = None) -> Field:
        """From edge to edge of the region, or in the cells of `shaking_map`."""
        if grid is None:
            west, east, south, north = self.forecast.region.bounds
            # Nodes crowd where the events do, so that a wide region does not blur the peak.
            shocks = self._sample(_NODES_ACROSS**2)
            longitude, latitude = to_lonlat(shocks.small.xyz if shocks.small else shocks.xyz)
            x, y = _nodes(west, east, self.forecast.region.unwrap(longitude)), _nodes(south, north, latitude)
        else:
            shocks = self.forecast._shocks(self.threshold, self.audience.min_magnitude)
            x, y = grid.longitudes, grid.latitudes
        longitude, latitude = np.meshgrid(wrap_longitude(x), np.clip(y, -90, 90))
        chances = shocks.chances(longitude, latitude, intensities, self.equation)
        return Field(x, y, dict(zip(intensities, chances, strict=True)), grid)

    @cached_property
    def median_depth(self) -> float:
        depths = self.shocks.small.depth if self.shocks.small else self.shocks.depth
        depths = depths if len(depths) else self.forecast._depths(self.forecast._ensemble)
        return float(np.median(depths)) if len(depths) else np.nan

    def _km_outside(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """From the box around the region."""
        west, east, south, north = self.forecast.region.bounds
        nearest = np.clip(wrap_longitude(longitude, (west + east) / 2), west, east), np.clip(latitude, south, north)
        return distance_km(longitude, latitude, *nearest)

    @cached_property
    def away(self) -> dict[Place, float]:
        """Each site's km from the region."""
        return dict(zip(self.sites, self._km_outside(*positions(self.sites)).tolist(), strict=True))

    @cached_property
    def astray(self) -> tuple[Place, ...]:
        """The sites that seem misplaced: very far off, or far nearer with their angles swapped or a sign changed."""
        x, y = positions(sites := list(self.away))
        away = np.array(list(self.away.values()))
        mended = np.min([self._km_outside(*other) for other in ((y, np.clip(x, -90, 90)), (-x, y), (x, -y))], axis=0)
        doubted = (away > _ASTRAY_KM) | ((away > 300) & (mended < np.minimum(away / 4, 500)))
        if found := tuple(sites[index] for index in np.flatnonzero(doubted)):
            warn(_astray_sentence(found, ENGLISH))
        return found

    def cautions(self, mainshock: float | None, say: Language) -> list[str]:
        """Why these chances may be wrong for this sequence in particular."""
        if not self.is_known:
            return [say("The simulated earthquakes are too small for the equation of shaking, so none is forecast.")]
        cautions, own, depth = [], self.audience.equation, f"{round(self.median_depth, -1):.0f}"
        if type(own) is IntensityEquation and self.median_depth > _DEEP_KM:
            cautions.append(
                say(
                    "These earthquakes are about {depth} km deep, and the equation does not suit them: take the "
                    "chances of shaking as a rough guide.",
                    depth=depth,
                )
            )
        if own is None and self.median_depth > _SLAB_KM:
            cautions.append(
                say(
                    "These earthquakes are about {depth} km deep. Such earthquakes can shake places far away harder "
                    "than those above them, which these chances do not show.",
                    depth=depth,
                )
            )
        centre = self.forecast.region.geometry.centroid
        if own is None and any(w < wrap_longitude(centre.x) < e and s < centre.y < n for w, e, s, n in _STABLE):
            cautions.append(
                say(
                    "In the stable interior of a continent, as here, shaking carries farther than the equation "
                    "expects. Away from the earthquakes, the true chances may be several times as high."
                )
            )
        if mainshock is not None and mainshock < self.threshold and self.threshold > 3:
            cautions.append(
                say("The earthquakes so far are smaller than those counted here, so most of their shaking is left out.")
            )
        if self.astray:
            cautions.append(_astray_sentence(self.astray, say))
        if self.forecast.capped.mean() >= 0.005:
            cautions.append(say("Some simulations were stopped early, so the chances of shaking may be too low."))
        return cautions

    def notes(self, say: Language) -> list[str]:
        """What holds for every sequence. The first says which earthquakes count."""
        size = say.magnitude(self.threshold)
        notes = [
            say("Earthquakes of magnitude {magnitude} or above are counted.", magnitude=size)
            if self.threshold <= 3
            else say(
                "Only earthquakes of magnitude {magnitude} or above are counted; smaller ones will be felt nearby too.",
                magnitude=size,
            ),
            say("A number in brackets is the site's own addition to the intensity, for its ground.")
            if any(site.increment for site in self.sites)
            else say("Local ground is ignored: soft soil shakes harder."),
        ]
        if self.equation.name is None:
            notes.append(say("The equation was fitted to Japan's records and to damaging earthquakes worldwide."))
        elif type(self.audience.equation) is IntensityEquation:
            notes.append(
                say(
                    "The equation (Allen, Wald and Worden, 2012) is for shallow earthquakes of magnitude 5 to 7.9 in "
                    "active crust, within 300 km. It does not suit deep, volcanic or induced sequences."
                )
            )
        else:
            notes.append(say("The equation is the issuer's own: {name}.", name=self.equation.name))
        if self.forecast._lenders is None and not np.isnan(self.median_depth):
            notes.append(
                say(
                    "The catalogue gives no depths, so every earthquake is put at {depth} km.",
                    depth=f"{self.median_depth:g}",
                )
            )
        if self.audience.ignored:
            notes.append(say("Not used from the list of places: {list}.", list=", ".join(self.audience.ignored)))
        return notes

    def summary(self) -> dict[str, Any]:
        return {
            "start": self.forecast.start,
            "end": self.forecast.end,
            "equation": self.equation.name or "default",
            "scale": self.equation.scale,
            "min_magnitude": self.threshold,
            "intensities": self.levels,
            "depths": "default" if self.forecast._lenders is None else "catalogue",
            "median_depth_km": self.median_depth,
            "simulations": len(self._sample(len(self.sites) or TOWNS).shares),
            "source": "user" if self.sites else "GeoNames (CC BY 4.0)",
            "places": [place._asdict() | chances for place, chances in self.rows],
        }


def unlikely_intensity(chances: dict[float, np.ndarray]) -> np.ndarray:
    """The intensity whose chance is `UNLIKELY`, as a position among the given ones, which count from 0."""
    z = ndtri(np.clip(np.array(list(chances.values())), 1e-7, 1 - 1e-7)) - ndtri(UNLIKELY)
    below = np.clip((z >= 0).sum(axis=0) - 1, 0, len(z) - 2)
    first, second = (np.take_along_axis(z, index[None], 0)[0] for index in (below, below + 1))
    return np.clip(below + first / np.maximum(first - second, 1e-9), -1, len(z))


def _astray_sentence(astray: Sequence[Place], say: Language) -> str:
    names = [f"{place.name} ({say.position(place.longitude, place.latitude)})" for place in astray]
    listed = ", ".join(names[:3] + [say("{count} more", count=len(names) - 3)] * (len(names) > 3))
    return say(
        "Far from these earthquakes: {list}. Check the coordinates: longitude and latitude may be swapped.", list=listed
    )


def _nodes(low: float, high: float, events: np.ndarray) -> np.ndarray:
    """Rising values that are spread two parts evenly and one part as the events are."""
    fine = np.linspace(low, high, 4 * _NODES_ACROSS)
    share = 2 * np.linspace(0, 1, len(fine)) + np.searchsorted(np.sort(events), fine) / max(len(events), 1)
    return np.interp(np.linspace(share[0], share[-1], _NODES_ACROSS), share, fine)
