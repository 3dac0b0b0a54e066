"""The towns near a forecast, and the naming of a position after one."""

import unicodedata
from collections import Counter

import numpy as np
import shapely
from scipy.spatial import KDTree

from etas_jax._base.sphere import KM_PER_DEGREE, distance_km, tangent_axes, to_xyz, wrap_longitude
from etas_jax._report.gazetteer import CITY, Entry, extent_km, in_degrees, is_ward, search
from etas_jax._report.language import Language
from etas_jax._report.places import Place, positions
from etas_jax._report.town_names import shown_name, spellings

_LANDMARK_KM = 500
# In naming a position, a town across a border counts as so many times as far.
_ABROAD = 2


class _Town(Place):
    """A place that keeps its entry in GeoNames beside its fields."""

    entry: Entry


def towns_around(bounds: tuple[float, float, float, float], km: float, say: Language) -> list[Place]:
    """Towns of 1,000 people or more and seats of districts, within about `km` of a box. Largest first."""
    west, east, south, north = bounds
    south, north = max(south - km / KM_PER_DEGREE, -90), min(north + km / KM_PER_DEGREE, 90)
    wider = km / KM_PER_DEGREE / max(np.cos(np.radians(max(-south, north))), 0.01)
    middle, half = (west + east) / 2, min((east - west) / 2 + wider, 180)
    longitudes = wrap_longitude(np.arange(np.floor(middle - half), middle + half) + 0.5)
    return [
        _town(entry, say)
        for entry in in_degrees(np.arange(np.floor(south), north) + 0.5, longitudes)
        if south <= entry["latitude"] <= north and abs((entry["longitude"] - middle + 180) % 360 - 180) <= half
    ]


def largest_towns(bounds: tuple[float, float, float, float], count: int, say: Language) -> list[Place]:
    """This many in a box of any size, if it has them. Smaller towns are many, and are read only where needed."""
    west, east, south, north = bounds
    for digits in (7, 6, 5):
        cities = search(rf'"population": \d{{{digits}}}', "cities15000.json")
        inside = [e for e in cities if south <= e["latitude"] <= north and (e["longitude"] - west) % 360 <= east - west]
        if len(inside) >= count:
            return without_districts([_town(entry, say) for entry in inside[:count]])
        if east - west < 20 and digits == 6:
            break
    return without_districts(towns_around(bounds, 0, say)[:count])


def other_names(place: Place) -> tuple[str, ...]:
    """What else a reader may type for a town that `towns_around` gave. A user's site has no other name."""
    entry = _entry(place)
    return tuple(name for name in dict.fromkeys(spellings(entry) if entry else ()) if name != place.name)


def told_apart(towns: list[Place]) -> dict[Place, Place]:
    """For each town that has a namesake among these, a well-known one of another name near it."""
    counts = Counter(town.name for town in towns)
    if not (twins := [town for town in towns if counts[town.name] > 1]):
        return {}
    names, fame = np.array([town.name for town in towns]), np.sqrt([max(town.population or 0, 500) for town in towns])
    distances, near = KDTree(to_xyz(*positions(towns))).query(to_xyz(*positions(twins)), min(len(towns), 100))
    far = np.where(names[near] == [[town.name] for town in twins], np.inf, (10 + distances) ** 2 / fame[near])
    return {town: towns[own[best]] for town, own, best in zip(twins, near, far.argmin(axis=1), strict=True)}


def without_districts(towns: list[Place]) -> list[Place]:
    """Less wards, and what lies within a larger town's extent, up to 10 km, and is no town apart. Largest first."""
    if not towns:
        return towns
    points, kept = to_xyz(*positions(towns)), np.ones(len(towns), dtype=bool)
    radii = np.minimum(extent_km([town.population or 0 for town in towns]), 10)
    for index, inside in enumerate(KDTree(points).query_ball_point(points, radii)):
        if kept[index] and len(inside) > 1:
            kept[[other for other in inside if other > index and not _is_apart(towns[other], towns[index])]] = False
    return [town for town, keep in zip(towns, kept, strict=True) if keep and not _is_ward(town)]


def landmark(longitude: float, latitude: float, say: Language) -> Place | None:
    """The town that a position is named after, or None where none lies within 500 km."""
    for reach in (100, _LANDMARK_KM):
        around = towns_around((longitude, longitude, latitude, latitude), reach, say)
        towns = without_districts(around)
        distances = distance_km(*positions(towns), longitude, latitude)
        if (distances <= reach).any():
            break
    else:
        return None
    # A town that people have heard of may lie farther off: twice as far for ten times the people, but less
    # so beyond 100 km.
    people = np.array([max(town.population or 0, 500) for town in towns])
    far = np.where(distances <= reach, (10 + distances + distances**2 / 100) / people**0.3, np.inf)
    countries = np.array([town.country for town in towns])
    if len(rivals := set(countries[far <= _ABROAD * far.min()])) > 1:
        far[np.isin(countries, [code for code in rivals if _is_abroad(longitude, latitude, code, around)])] *= _ABROAD
    return towns[np.argmin(far)]


def whereabouts(longitude: float, latitude: float, say: Language) -> str | None:
    """Such as "30 km south of Elazığ"."""
    if (town := landmark(longitude, latitude, say)) is None:
        return None
    distance = float(distance_km(town.longitude, town.latitude, longitude, latitude))
    if distance < 3:
        return say("near {town}", town=town.name)
    east, north = np.array(tangent_axes(town.longitude, town.latitude)) @ to_xyz(longitude, latitude)
    step = 1 if distance < 20 else 5 if distance < 100 else 10
    values = {"distance": str(step * round(distance / step)), "town": town.name}
    return (
        say("{distance} km north of {town}", **values),
        say("{distance} km north-east of {town}", **values),
        say("{distance} km east of {town}", **values),
        say("{distance} km south-east of {town}", **values),
        say("{distance} km south of {town}", **values),
        say("{distance} km south-west of {town}", **values),
        say("{distance} km west of {town}", **values),
        say("{distance} km north-west of {town}", **values),
    )[round(np.degrees(np.arctan2(east, north)) / 45) % 8]


def _town(entry: Entry, say: Language) -> Place:
    town = _Town(
        shown_name(entry, say), *(entry[key] for key in ("longitude", "latitude", "population", "countrycode"))
    )
    town.entry = entry
    return town


def _entry(place: Place) -> Entry | None:
    return getattr(place, "entry", None)


def _is_ward(place: Place) -> bool:
    return (entry := _entry(place)) is not None and is_ward(entry)


def _is_apart(town: Place, larger: Place) -> bool:
    """In another country, or a city with two of these: another province, a third of the people, a name abroad."""
    if town.country != larger.country:
        return True
    if (town.population or 0) < CITY or not (entry := _entry(town)) or not (other := _entry(larger)):
        return False
    if is_ward(other):
        return True
    # GeoNames spells a quarter in a script or two, and a city that the world knows in many.
    scripts = {unicodedata.name(name[0], "").partition(" ")[0] for name in entry["alternatenames"] if name}
    signs = entry["admin1code"] != other["admin1code"], 3 * entry["population"] > other["population"], len(scripts) > 5
    return sum(signs) >= 2


def _is_abroad(longitude: float, latitude: float, country: str, towns: list[Place]) -> bool:
    """Whether a border parts a position from most of a country's nearest towns. At sea, none does."""
    # Imported late, since it brings Matplotlib.
    from etas_jax._report.basemap import coast_lines

    x, y = positions(towns)
    distances = distance_km(x, y, longitude, latitude)
    # The borders are drawn to a kilometre or two, so a town as near as that is the better guide.
    if distances.min() < 1.5:
        return towns[np.argmin(distances)].country != country
    nearest = [index for index in np.argsort(distances) if towns[index].country == country][:5]
    x, y = longitude + wrap_longitude(x[nearest] - longitude), y[nearest]
    borders = shapely.MultiLineString(
        coast_lines("countries", longitude - 5, longitude + 5, latitude - 5, latitude + 5)
    )
    paths = shapely.linestrings([[(longitude, latitude), end] for end in zip(x, y, strict=True)])
    return bool(np.mean(shapely.get_num_coordinates(shapely.intersection(paths, borders)) % 2) > 0.5)
