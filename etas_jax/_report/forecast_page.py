"""The forecast's page: first what a civil-protection officer needs, then what a seismologist checks."""

from collections.abc import Mapping

import pandas as pd

from etas_jax._evaluation import Evaluation
from etas_jax._fitting.record import Fit
from etas_jax._forecast import Forecast
from etas_jax._report import words
from etas_jax._report.bulletin import Bulletin, count_range
from etas_jax._report.evaluation import tests_table, verdict
from etas_jax._report.fit_page import alarm, fit_sections, is_point
from etas_jax._report.language import Language
from etas_jax._report.markup import (
    Html,
    bullets,
    chance_cell,
    figure,
    for_the_seismologist,
    join,
    not_printed,
    page,
    section,
    table,
    tag,
    warning_box,
)
from etas_jax._report.shaking_page import pictures, shaking_section
from etas_jax._report.summary import simulation_settings

WINDOWS_ACROSS = 3


def forecast_page(bulletin: Bulletin, fit: Fit, figures: Mapping[str, bytes]) -> str:
    say = bulletin.audience.say
    assumed = bulletin.assumed(say)
    issued = tag("strong", say("From {time}", time=say.moment(bulletin.whole.start)))
    care = warning_box([notice.text for notice in bulletin.notices(say)], say)
    sheet = tag(
        "div.sheet",
        tag("div.top", alarm(bulletin.soundness, say), _lead(bulletin, say), care),
        tag(
            "div",
            section(say("Chance of one or more earthquakes"), *_chance_tables(bulletin, fit, say)),
            section(say("What the forecast assumed"), bullets(assumed), kind="small") if assumed else None,
        ),
        shaking_section(bulletin, say),
        *pictures(bulletin, figures, say),
        _outcome(bulletin, say) if bulletin.evaluation else None,
        section(
            say("What this forecast cannot tell"), bullets(_limits(say)), _left_off(bulletin, say), kind="small.bottom"
        ),
    )
    choice = tag("label", tag("input", type="checkbox", id="print-all"), " ", say("print this part too"))
    part = tag("p.part", for_the_seismologist(say), choice)
    technical = tag("div.technical", _technical(bulletin, fit, figures), lang="en", dir="ltr")
    subtitle = join(issued, " ", bulletin.subject(say))
    return page(bulletin.title(say), subtitle, sheet, part, technical, say=say, extra="shaking")


def forecast_html(forecast: Forecast) -> str:
    """For a notebook."""
    bulletin = Bulletin.of(forecast, [forecast.end - forecast.start])
    lines = tag("p", tag("b", *bulletin.headline()), " ", " ".join(bulletin.points()))
    counts = _count_table(forecast, bulletin.full_tables[0]), _count_note(bulletin)
    return tag("div", alarm(bulletin.soundness, reasons=True), lines, warning_box(bulletin.warnings), *counts)


def _lead(bulletin: Bulletin, say: Language) -> Html:
    opening, chance, ending = bulletin.headline(say)
    ways = [way.words(bulletin.whole.simulations, say) for way in bulletin.ways]
    cards = (
        tag("li", tag("b", percent), " ", tag("span", name, " ", tag("small", text))) for percent, name, text in ways
    )
    return tag(
        "div.lead",
        tag("p.headline", opening, tag("strong", chance), ending),
        tag("p", say.sentences(bulletin.comparison(say), bulletin.expected_number(say), bulletin.large_shocks(say))),
        tag("p.ways", bulletin.ways_heading(say)) if ways else None,
        tag("ul.ways", *cards) if ways else None,
    )


def _chance_tables(bulletin: Bulletin, fit: Fit, say: Language) -> list[Html | None]:
    def cell(row: pd.Series) -> Html:
        text = say("unknown") if (chance := bulletin.chance(row)) == "unknown" else say.digits(chance)
        return chance_cell(text, row["probability"], count_range(row, say) if row["p97.5"] else None)

    def size(magnitude: float) -> Html:
        remark = tag("small", say("the mainshock's size")) if bulletin.is_mainshock(magnitude) else None
        return join(say("{magnitude} or above", magnitude=say.magnitude(magnitude)), " ", remark)

    parts, more = [], 0
    for first in range(0, len(bulletin.windows), WINDOWS_ACROSS):
        group = slice(first, first + WINDOWS_ACROSS)
        head = [
            join(say.next(each.end - each.start), " ", tag("small", say("to {time}", time=say.short_moment(each.end))))
            for each in bulletin.windows[group]
        ]
        rows = [
            (size(magnitude), *(cell(each.iloc[index]) for each in bulletin.tables[group]))
            for index, magnitude in enumerate(bulletin.tables[0]["magnitude"])
        ]
        made = table((say("Magnitude"), *head), rows, kind="chances")
        printed = 0 <= bulletin.main_index - first < WINDOWS_ACROSS
        parts.append(made if printed else tag("div.unprinted", made))
        more += 0 if printed else len(head)
    note = say.sentences(
        say("With each chance is the likely number of such earthquakes: 95% of the simulations fall in that range."),
        say("This is a point estimate, which leaves out the model's own uncertainty.") if is_point(fit) else None,
    )
    return [*parts, not_printed(more, say), tag("p.note", note)]


def _limits(say: Language) -> list[str]:
    return [
        say(
            "Nobody can predict the time, place or size of the next earthquake. These are chances, and unlikely things "
            "happen."
        ),
        say("The forecast counts earthquakes in the mapped region. It says nothing of losses, landslides or tsunami."),
        say(
            "It knows only the earthquakes before it was issued. A large aftershock raises every chance at once, and "
            "calls for a new forecast."
        ),
        say("The chances of the largest sizes are extended from smaller earthquakes, and are the least certain."),
    ]


def _left_off(bulletin: Bulletin, say: Language) -> Html:
    text = say.sentences(
        say("This sheet leaves out the figure of counts, any other maps and the part for the seismologist."),
        say("It also leaves out what then happened.") if bulletin.evaluation else None,
        say("To print everything, tick “{box}” on the screen.", box=say("print this part too")),
    )
    return tag("p.note.printed", text)


def _outcome(bulletin: Bulletin, say: Language) -> Html:
    def cells(window: Forecast, outcome: Mapping[str, float]) -> tuple[object, ...]:
        low, median, high, observed = (
            say.digits(f"{outcome[name]:,}") for name in ("low_95", "median", "high_95", "observed")
        )
        return (
            say.next(window.end - window.start),
            f"{median} ({say('{low} to {high}', low=low, high=high)})",
            tag("span" if outcome["covered_95"] else "span.fail", observed),
            "–" if outcome["largest"] is None else f"M {say.size(outcome['largest'])}",
        )

    head = (say("Window"), say("Forecast (95% range)"), say("Observed"), say("Largest"))
    size = say.magnitude(bulletin.whole.mc)
    return section(
        say("What then happened"),
        tag("p", say("Earthquakes of magnitude {magnitude} or above. The forecast saw none of them.", magnitude=size)),
        table(head, map(cells, bulletin.windows, bulletin.outcomes)),
        tag(
            "p.note",
            say("The forecast here is of recorded earthquakes: a network misses small ones just after a large one."),
        ),
        kind="unprinted",
    )


def _technical(bulletin: Bulletin, fit: Fit, figures: Mapping[str, bytes]) -> Html:
    whole = bulletin.whole
    simulation = {f"forecast {name}": value for name, value in simulation_settings(whole).items()}
    tables = (_count_table(*pair) for pair in zip(bulletin.windows, bulletin.full_tables, strict=True))
    return join(
        section("Warnings", bullets(bulletin.warnings)) if bulletin.warnings else None,
        section("Counts in full", *tables, _count_note(bulletin)),
        bulletin.evaluation and _tests(bulletin.evaluation, figures),
        fit_sections(fit, figures, simulation | {"time to simulate": f"{whole.seconds:.1f} s"}),
    )


def _tests(main: Evaluation, figures: Mapping[str, bytes]) -> Html:
    return section(
        f"Tests of the forecast for {words.length(main.end - main.start)}",
        tag("p", verdict(main)),
        tests_table(main),
        figure(figures["evaluation.png"], "Each test's observed value against its distribution under the forecast"),
    )


def _count_table(forecast: Forecast, rows: pd.DataFrame) -> Html:
    names = ("mean", "p2.5", "p16", "p50", "p84", "p97.5")

    def cells(row: pd.Series) -> list[str]:
        texts = {
            "probability": words.chance(row["probability"], forecast.simulations),
            "mean": words.number(row["mean"]) if row["mean"] >= 0.1 else f"{row['mean']:.2g}",
        }
        texts |= {name: f"{row[name]:,}" for name in names[1:]}
        return [text + "+" * (name in row["lower_bounds"].split()) for name, text in texts.items()]

    body = [(f"M ≥ {row['magnitude']:g}", *cells(row)) for _, row in rows.iterrows()]
    window = f"{words.moment(forecast.start)} to {words.moment(forecast.end)}"
    head = ("Magnitude", "Chance", "Mean", "2.5%", "16%", "Median", "84%", "97.5%")
    return join(tag("h3", f"{words.length(forecast.end - forecast.start)}, {window}"), table(head, body))


def _count_note(bulletin: Bulletin) -> Html:
    whole = bulletin.whole
    return tag(
        "p.note",
        f"From {words.plural(whole.simulations, 'simulated catalogue')} with magnitudes up to {whole.max_magnitude:g}. "
        "The chance is the share of them that hold one or more.",
        " The small events were simulated in aggregate, which widens their ranges a little."
        * (whole._ensemble.weight is not None),
        " A plus marks a lower bound, where catalogues were stopped at the cap." * bool(whole.capped.any()),
    )
