"""What a page tells of shaking."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from etas_jax._base.clock import iso
from etas_jax._report import words
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.language import Language
from etas_jax._report.places import Place
from etas_jax._report.scales import wording
from etas_jax._report.shaking import FAR_KM, NEAR_KM, Row
from etas_jax._report.towns import other_names, told_apart

_SHOWN_PLACES = 100


def shaking_data(bulletin: Bulletin, say: Language) -> dict[str, Any]:
    """What the macro of shaking.html shows, as text and numbers.

    A site keeps it as shaking.json and shows it for as long as the forecast stands, so its keys keep their meaning.
    """
    shaking, main, astray = bulletin.shaking, bulletin.main, set(bulletin.shaking.astray)
    told, digits = wording(shaking.equation.scale, say), cache(say.digits)
    people = cache(lambda text: say("{count} people", count=digits(text)))

    def renamed(rows: Sequence[Row]) -> list[Row]:
        return list(zip(shaking.renamed((row[0] for row in rows), say), (row[1] for row in rows), strict=True))

    def name(number: int, place: Place) -> str:
        added = digits(f" ({place.increment:+.2g})") if place.increment else ""
        return f"{number}. {place.name}{added}" if place.country is None else place.name

    def remark(place: Place) -> str:
        if place in astray or shaking.away.get(place, 0) > FAR_KM:
            return say("{distance} km away", distance=digits(words.count(shaking.away[place])))
        return people(words.count(place.population)) if place.population else ""

    def texts(chances: Mapping[str, float]) -> list[str]:
        return [digits(words.chance(chance, main.simulations)) for chance in chances.values()]

    def row(number: int, place: Place, chances: Mapping[str, float]) -> dict[str, Any]:
        shown = {"name": name(number, place), "remark": remark(place), "chances": texts(chances)}
        return shown | {"probabilities": [round(chance, 6) for chance in chances.values()]}

    def line(number: int, place: Place, chances: Mapping[str, float]) -> list[str]:
        """Briefer than a row of the table, as there are thousands."""
        also = "|".join(other_names(place)) if place.country else place.name
        return [
            name(number, place),
            " · ".join(filter(None, (beside.get(place), remark(place)))),
            also,
            *texts(chances),
        ]

    rows, towns = renamed(shaking.rows), renamed(shaking.town_rows)
    beside = {town: say("near {town}", town=city.name) for town, city in told_apart([row[0] for row in towns]).items()}
    return {
        "format": 1,
        "language": say.tag,
        "start": iso(main.start),
        "end": iso(main.end),
        "period": say.next(main.end - main.start),
        "scale": shaking.equation.scale,
        "effects": list(told.effects),
        "meaning": told.note,
        "known": bool(shaking.is_known),
        "cautions": bulletin.cautions(say),
        "notes": shaking.notes(say) if shaking.is_known else [],
        "own_sites": bool(shaking.sites),
        "reach_km": shaking.reach_km,
        "near_km": NEAR_KM,
        "least_people": shaking.least_people if towns else 0,
        "more_places": max(len(rows) - _SHOWN_PLACES, 0),
        "places": [row(number, *each) for number, each in enumerate(rows[:_SHOWN_PLACES], 1)],
        "towns": [line(number, *each) for number, each in enumerate([*(rows if shaking.sites else ()), *towns], 1)],
    }


def map_name(quantity: str, window: int, bulletin: Bulletin) -> str:
    """Among the figures. Only the main window's chance of shaking is a file too."""
    return "shaking.png" if (quantity, window) == ("shaking", bulletin.main_index) else f"{quantity} {window}"
