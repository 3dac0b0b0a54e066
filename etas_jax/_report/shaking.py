"""Who may be shaken: the chances at the most exposed towns or the user's sites, and across the map."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from etas_jax._base.sphere import distance_km, to_lonlat, wrap_longitude
from etas_jax._forecast import Forecast
from etas_jax._forecast.depths import DEFAULT_KM
from etas_jax._forecast.shaking import IntensityEquation, Shocks, checked_equation
from etas_jax._report.audience import Audience
from etas_jax._report.language import Language
from etas_jax._report.places import Place, positions
from etas_jax._report.towns import towns_around, without_districts

LEVELS = {"felt": 4, "strong": 6, "damaging": 7}
TOWNS = 8
_NODES_ACROSS = 36
_DEEP_KM = 50
NEAR_KM = 100
_FAR_KM = 300
# Pairs of an event and a place, which bound the time. Past them, a sample of the catalogues stands for all.
_MAP_PAIRS, _TABLE_PAIRS, _RANKING_PAIRS = 20_000_000, 2_000_000, 4_000_000


@dataclass(frozen=True, eq=False)
class ShakingForecast:
    """A window's shaking. `sites` are the user's own, and without them the towns are chosen and named for `say`."""

    forecast: Forecast
    equation: IntensityEquation
    threshold: float
    say: Language
    sites: tuple[Place, ...] = ()

    @classmethod
    def of(cls, forecast: Forecast, audience: Audience) -> "ShakingForecast":
        threshold = forecast._shaking_threshold(audience.min_magnitude)
        return cls(forecast, checked_equation(audience.equation), threshold, audience.say, audience.places)

    @property
    def is_known(self) -> bool:
        """Whether the simulated magnitudes reach those that count. If not, a chance of none would mislead."""
        return self.threshold < self.forecast.max_magnitude

    @cached_property
    def shocks(self) -> Shocks:
        places = len(self.sites) or TOWNS
        return self.forecast._shocks(self.threshold, max(_TABLE_PAIRS // places, _MAP_PAIRS // _NODES_ACROSS**2))

    @cached_property
    def towns(self) -> list[Place]:
        """Those in and around the region, and farther off where it lies at sea or in a desert."""
        for km in (NEAR_KM, _FAR_KM):
            if len(towns := without_districts(towns_around(self.forecast.region.bounds, km, self.say))) >= TOWNS:
                break
        return towns

    @cached_property
    def rows(self) -> list[tuple[Place, dict[str, float]]]:
        """Each place with its chance of each level, most exposed first."""
        places = list(self.sites or self._most_exposed()) if self.is_known else []
        chances = self.shocks.chances(*positions(places), list(LEVELS.values()), self.equation)
        order = np.lexsort((-chances[0], -chances[1]))
        return [(places[index], dict(zip(LEVELS, chances[:, index].tolist(), strict=True))) for index in order]

    def _most_exposed(self) -> list[Place]:
        """The three likeliest to shake strongly, and others by that chance and their size, lest all be villages."""
        if len(towns := self.towns) <= TOWNS:
            return towns
        longitude, latitude = positions(towns)
        some = self.shocks.sample(_RANKING_PAIRS // len(towns), 30)
        (chance,) = some.chances(longitude, latitude, [LEVELS["strong"]], self.equation)
        centre = self.forecast.region.geometry.centroid
        chance = chance + 1e-12 / (10 + distance_km(longitude, latitude, centre.x, centre.y)) ** 2
        people = np.array([max(town.population or 0, 500) for town in towns])
        ranked = [*np.argsort(-chance, kind="stable")[:3], *np.argsort(-chance * people**0.25, kind="stable")]
        return [towns[index] for index in list(dict.fromkeys(ranked))[:TOWNS]]

    def field(self, intensity: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Longitudes and latitudes from edge to edge of the region, and the chances there."""
        if intensity not in self._fields:
            self._fields[intensity] = self._field(intensity)
        return self._fields[intensity]

    @cached_property
    def _fields(self) -> dict[float, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        return {}

    def _field(self, intensity: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        west, east, south, north = self.forecast.region.bounds
        if not len(self.shocks.catalog):
            return np.array([west, east]), np.array([south, north]), np.zeros((2, 2))
        # Nodes crowd where the events do, so that a wide region does not blur the peak.
        sample = self.shocks.sample(_MAP_PAIRS // _NODES_ACROSS**2, 100)
        longitude, latitude = to_lonlat(sample.xyz)
        x, y = _nodes(west, east, self.forecast.region.unwrap(longitude)), _nodes(south, north, latitude)
        longitude, latitude = np.meshgrid(wrap_longitude(x), y)
        (chances,) = sample.chances(longitude, latitude, [intensity], self.equation)
        return x, y, chances

    @cached_property
    def median_depth(self) -> float:
        events = self.shocks.depth if len(self.shocks.depth) else self.forecast._depths(self.forecast._ensemble)
        return float(np.median(events)) if len(events) else np.nan

    def cautions(self, mainshock: float | None, say: Language) -> list[str]:
        """Why these chances may be wrong for this sequence in particular."""
        cautions, ours = [], type(self.equation) is IntensityEquation
        if not self.is_known:
            return [say("The simulated earthquakes are too small for the equation of shaking, so none is forecast.")]
        if ours and self.median_depth > _DEEP_KM:
            cautions.append(
                say(
                    "These earthquakes are about {depth} km deep, and the equation does not suit them: take the "
                    "chances of shaking as a rough guide.",
                    depth=f"{round(self.median_depth, -1):.0f}",
                )
            )
        if mainshock is not None and mainshock < self.threshold:
            cautions.append(
                say("The earthquakes so far are smaller than those counted here, so most of their shaking is left out.")
            )
        if self.sites and not self.forecast.region.contains(*positions(self.sites)).any():
            west, east, south, north = self.forecast.region.bounds
            reach = _FAR_KM + distance_km(west, south, east, north) / 2
            if distance_km(*positions(self.sites), (west + east) / 2, (south + north) / 2).min() > reach:
                cautions.append(say("Every listed place is far from these earthquakes: check the coordinates."))
        if self.forecast.capped.mean() >= 0.005:
            cautions.append(say("Some simulations were stopped early, so the chances of shaking may be too low."))
        return cautions

    def notes(self, say: Language) -> list[str]:
        """What holds for every sequence."""
        notes = [
            say(
                "Only earthquakes of magnitude {magnitude} or above are counted; smaller ones will be felt nearby too.",
                magnitude=say.magnitude(self.threshold),
            ),
            say("Local ground is ignored: soft soil shakes harder."),
            say(
                "The equation (Allen, Wald and Worden, 2012) is for shallow earthquakes of magnitude 5 to 7.9 in "
                "active crust, within 300 km. It does not suit deep, volcanic or induced sequences."
            )
            if type(self.equation) is IntensityEquation
            else say("The equation is the issuer's own: {name}.", name=type(self.equation).__name__),
        ]
        if self.forecast._lenders is None:
            notes.append(
                say("The catalogue gives no depths, so every earthquake is put at {depth} km.", depth=f"{DEFAULT_KM:g}")
            )
        return notes

    def summary(self) -> dict[str, Any]:
        ours = type(self.equation) is IntensityEquation
        return {
            "start": self.forecast.start,
            "end": self.forecast.end,
            "equation": "Allen, Wald & Worden (2012), hypocentral" if ours else type(self.equation).__name__,
            "min_magnitude": self.threshold,
            "intensities": LEVELS,
            "depths": "default" if self.forecast._lenders is None else "catalogue",
            "median_depth_km": self.median_depth,
            "simulations": np.count_nonzero(self.shocks.shares),
            "source": "user" if self.sites else "GeoNames (CC BY 4.0)",
            "places": [place._asdict() | chances for place, chances in self.rows],
        }


def _nodes(low: float, high: float, events: np.ndarray) -> np.ndarray:
    """Rising values that are spread two parts evenly and one part as the events are."""
    fine = np.linspace(low, high, 4 * _NODES_ACROSS)
    share = 2 * np.linspace(0, 1, len(fine)) + np.searchsorted(np.sort(events), fine) / len(events)
    return np.interp(np.linspace(share[0], share[-1], _NODES_ACROSS), share, fine)
