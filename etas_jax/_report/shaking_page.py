"""The page's table of shaking, and its maps."""

from collections.abc import Mapping, Sequence
from functools import cache
from html import escape

from etas_jax._report import words
from etas_jax._report.bulletin import Bulletin
from etas_jax._report.language import Language
from etas_jax._report.markup import (
    Html,
    chance_cell,
    figure,
    join,
    not_printed,
    section,
    table,
    tag,
)
from etas_jax._report.places import Place
from etas_jax._report.scales import wording
from etas_jax._report.shaking import FAR_KM, NEAR_KM, TOWNS, UNLIKELY, ShakingForecast
from etas_jax._report.towns import other_names, told_apart

# page.css leaves the rows past those of a table of towns off the printed sheet.
_SHOWN_PLACES = 100


def shaking_section(bulletin: Bulletin, say: Language) -> Html:
    shaking, main, astray = bulletin.shaking, bulletin.main, set(bulletin.shaking.astray)
    told, levels = wording(shaking.equation.scale, say), (say("Felt"), say("Strong"), say("Damaging"))

    def name(number: int, place: Place) -> str:
        added = say.digits(f" ({place.increment:+.2g})") if place.increment else ""
        return f"{number}. {place.name}{added}" if place.country is None else place.name

    def remark(place: Place) -> str | None:
        if place in astray or shaking.away.get(place, 0) > FAR_KM:
            return say("{distance} km away", distance=say.digits(words.count(shaking.away[place])))
        return people(words.count(place.population)) if place.population else None

    def row(number: int, place: Place, chances: Mapping[str, float]) -> tuple[Html, ...]:
        first = join(name(number, place), " ", (text := remark(place)) and tag("small", text))
        return first, *(chance_cell(say.chance(chance, main.simulations), chance) for chance in chances.values())

    def line(number: int, place: Place, chances: Mapping[str, float]) -> Html:
        """Briefer than a row of the table, as there are thousands."""
        also = escape("|".join(other_names(place)) if place.country else place.name)
        small = " · ".join(filter(None, (beside.get(place), remark(place))))
        first = f"{escape(name(number, place), False)} <small>{escape(small, False)}</small>"
        cells = "".join(cell(words.chance(chance, main.simulations)) for chance in chances.values())
        return Html("<tr" + f' data-also="{also}"' * bool(also) + f"><th>{first}</th>{cells}</tr>")

    cell = cache(lambda text: tag("td", say.digits(text)))
    people = cache(lambda text: say("{count} people", count=say.digits(text)))
    period = say.next(main.end - main.start)
    head = [
        period,
        *(join(level, " ", tag("small", effect)) for level, effect in zip(levels, told.effects, strict=True)),
    ]
    rows = [row(number, *each) for number, each in enumerate(shaking.rows[:_SHOWN_PLACES], 1)]
    everyone = [*(shaking.rows if shaking.sites else ()), *shaking.town_rows]
    beside = {
        town: say("near {town}", town=city.name)
        for town, city in told_apart([town for town, _ in shaking.town_rows]).items()
    }
    lines = [line(number, *each) for number, each in enumerate(everyone, 1)]
    notes = [
        told.note if rows else say("No town is known within {distance} km.", distance=shaking.reach_km),
        say("The table has the towns where the most people may be shaken, and not all that may be.")
        if len(lines) > len(rows) and not shaking.sites
        else None,
        say("The search and the file summary.json have {count} more places.", count=say.digits(f"{unshown:,}"))
        if (unshown := len(shaking.rows) - _SHOWN_PLACES) > 0
        else None,
        *shaking.notes(say),
        say("Towns: GeoNames (CC BY 4.0)."),
    ]
    return section(
        say("Chance of shaking"),
        tag("p.caution", say.sentences(*cautions)) if (cautions := bulletin.cautions(say)) else None,
        table(head, rows, kind="chances.places") if rows else None,
        not_printed(len(rows) - TOWNS, say),
        _search(head, lines, shaking, say) if len(lines) > len(rows) else None,
        tag("p.note", say.sentences(*(notes if shaking.is_known else notes[-1:]))),
    )


def _search(head: Sequence[object], lines: Sequence[Html], shaking: ShakingForecast, say: Language) -> Html:
    """shaking.js shows the box, and copies the lines that match from the list. Without it the list can be read."""
    top = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in head)))
    missing = say(
        "If your town is not listed, that does not mean that it is safe. The list has most places of 1,000 people or "
        "more within {distance} km of the mapped region: try the nearest larger one.",
        distance=shaking.reach_km,
    )
    if shaking.least_people:
        sizes = {"distance": NEAR_KM, "count": say.digits(f"{shaking.least_people:,}")}
        missing = say.sentences(missing, say("Beyond {distance} km it has those of {count} people or more.", **sizes))
    box = tag(
        "div",
        tag("label", say("Find your town"), " ", tag("input", type="search", autocomplete="off", spellcheck="false")),
        tag(
            "div",
            tag("table.towns", top, tag("tbody"), hidden="hidden"),
            tag("p.note.more", say("More places match: type more of the name."), hidden="hidden"),
            tag("p.missing", missing, hidden="hidden"),
            **{"aria-live": "polite"},
        ),
        hidden="hidden",
    )
    summary = tag("summary", say("List all {count} places", count=say.digits(f"{len(lines):,}")))
    return tag("div.search", box, tag("details", summary, tag("table.towns", top, tag("tbody", *lines))))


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
