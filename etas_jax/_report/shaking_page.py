"""The page's table of shaking, and its maps."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from etas_jax._base.clock import iso
from etas_jax._report import words
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.language import Language
from etas_jax._report.markup import (
    Html,
    figure,
    section,
    tag,
)
from etas_jax._report.places import Place
from etas_jax._report.scales import wording
from etas_jax._report.shaking import FAR_KM, NEAR_KM, UNLIKELY, Row
from etas_jax._report.templating import _environment
from etas_jax._report.towns import other_names, told_apart

# page.css leaves the rows past those of a table of towns off the printed sheet.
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


def shaking_section(bulletin: Bulletin, say: Language) -> Html:
    return Html(_environment(()).get_template("shaking.html").module.shaking(shaking_data(bulletin, say), say))  # type: ignore[attr-defined]


def map_name(quantity: str, window: int, bulletin: Bulletin) -> str:
    """Among the figures. Only the main window's chance of shaking is a file too."""
    return "shaking.png" if (quantity, window) == ("shaking", bulletin.main_index) else f"{quantity} {window}"


def _shaking_maps(bulletin: Bulletin, figures: Mapping[str, bytes], say: Language) -> Html:
    """Radio buttons choose the map, by style sheets alone."""
    percent = say.digits(f"{UNLIKELY:.0%}")
    kinds = {
        "shaking": (
            say("Chance of strong shaking"),
            say("A map of the chance of strong shaking"),
            say("Darker means a higher chance of strong shaking."),
        ),
        "intensity": (
            *[say("Intensity that has a {percent} chance", percent=percent)] * 2,
            say("Each place has a {percent} chance of shaking at least as hard as its shade says.", percent=percent),
        ),
    }

    def choice(group: str, index: int, text: str, chosen: int) -> Html:
        button = tag("input", type="radio", name=group, id=f"{group}-{index}", checked="" if index == chosen else None)
        return tag("label", button, " ", text)

    periods = [say.next(window.end - window.start) for window in bulletin.windows]
    choices = {"window": (periods, bulletin.main_index), "map": ([kind[0] for kind in kinds.values()], 0)}
    buttons = (
        tag("p.choices", *(choice(group, *each, chosen) for each in enumerate(texts)))
        for group, (texts, chosen) in choices.items()
        if len(texts) > 1
    )
    maps = []
    for kind, (quantity, (_, description, caption)) in enumerate(kinds.items()):
        for index, period in enumerate(periods):
            picture = figure(figures[map_name(quantity, index, bulletin)], f"{description} · {period}", caption)
            maps.append(tag(f"div.layer.map-{kind}.window-{index}", picture))
    # A browser that cannot read these rules shows every map.
    others = (
        f".maps:has(#{group}-{index}:checked) .layer:not(.{group}-{index})"
        for group, (texts, _) in choices.items()
        for index in range(len(texts))
    )
    style = tag("style", Html(f"{', '.join(others)} {{ display: none; }}"))
    return section(say("Where it may shake"), style, *buttons, *maps, kind="picture.maps")


def pictures(bulletin: Bulletin, figures: Mapping[str, bytes], say: Language) -> list[Html | None]:
    stopped = say("Some simulations were stopped early, so the upper edges may be too low.")
    counts = say("The dashed line is the start of the forecast. The bands hold 68% and 95% of the simulations.")
    counts = say.sentences(counts, stopped if bulletin.main.capped.any() else None)
    where = say("A map of where earthquakes are expected, with those so far")
    darker = say("Darker means more earthquakes. Their shaking reaches much farther.")
    many = say("The number of earthquakes through time, and the forecast's range")

    def picture(name: str, title: str, description: str, caption: str, kind: str) -> Html | None:
        return section(title, figure(figures[name], description, caption), kind=kind) if name in figures else None

    return [
        _shaking_maps(bulletin, figures, say) if "shaking.png" in figures else None,
        picture("map.png", say("Where earthquakes may start"), where, darker, "picture"),
        picture("counts.png", say("How many"), many, counts, "unprinted"),
    ]
