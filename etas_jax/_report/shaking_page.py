"""The page's table of shaking, and its maps."""

from collections.abc import Mapping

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

# page.css leaves the rows past the eighth off the printed sheet.
_PRINTED_PLACES, _SHOWN_PLACES = 8, 100


def shaking_section(bulletin: Bulletin, say: Language) -> Html:
    shaking, main = bulletin.shaking, bulletin.main

    def row(number: int, place: Place, chances: Mapping[str, float]) -> tuple[Html, ...]:
        people = place.population and say("{count} people", count=say.digits(words.count(place.population)))
        name = join(f"{number}. " if shaking.sites else None, place.name, " ", tag("small", people) if people else None)
        return name, *(chance_cell(say.chance(chance, main.simulations), chance) for chance in chances.values())

    counted = say("from earthquakes of M {magnitude}+", magnitude=say.magnitude(shaking.threshold))
    head = (
        join(say.next(main.end - main.start), " ", tag("small", counted)),
        join(say("Felt"), " ", tag("small", say("IV: noticed indoors"))),
        join(say("Strong"), " ", tag("small", say("VI: slight damage"))),
        join(say("Damaging"), " ", tag("small", say("VII: weak buildings harmed"))),
    )
    rows = [row(number, *each) for number, each in enumerate(shaking.rows[:_SHOWN_PLACES], 1)]
    unshown = len(shaking.rows) - _SHOWN_PLACES
    notes = [
        say("The chance of each Modified Mercalli intensity or more, at least once.")
        if rows
        else say("No town is known within 300 km."),
        say("The file summary.json has {count} more places.", count=say.digits(f"{unshown:,}"))
        if unshown > 0
        else None,
        *shaking.notes(say),
        say("Towns: GeoNames (CC BY 4.0)."),
    ]
    return section(
        say("Chance of shaking"),
        tag("p.caution", say.sentences(*cautions)) if (cautions := bulletin.cautions(say)) else None,
        table(head, rows, kind="chances.places") if rows else None,
        not_printed(len(rows) - _PRINTED_PLACES, say),
        tag("p.note", say.sentences(*(notes if shaking.is_known else notes[-1:]))),
    )


def pictures(bulletin: Bulletin, figures: Mapping[str, bytes], say: Language) -> list[Html | None]:
    stopped = say("Some simulations were stopped early, so the upper edges may be too low.")
    counts = say("The dashed line is the start of the forecast. The bands hold 68% and 95% of the simulations.")

    def picture(name: str, title: str, description: str, caption: str, kind: str = "picture") -> Html | None:
        return section(title, figure(figures[name], description, caption), kind=kind) if name in figures else None

    shaking = say("A map of the chance of strong shaking"), say("Darker means a higher chance of strong shaking.")
    where = say("A map of where earthquakes are expected, with those so far")
    darker = say("Darker means more earthquakes. Their shaking reaches much farther.")
    many = say("The number of earthquakes through time, and the forecast's range")
    counts = say.sentences(counts, stopped if bulletin.main.capped.any() else None)
    return [
        picture("shaking.png", say("Where it may shake"), *shaking),
        picture("map.png", say("Where earthquakes may start"), where, darker),
        picture("counts.png", say("How many"), many, counts, "unprinted"),
    ]
