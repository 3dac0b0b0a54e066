"""The forecast's page: first what a civil-protection officer needs, then what a seismologist checks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from etas_jax._evaluation import Evaluation
from etas_jax._forecast import Forecast
from etas_jax._report import words
from etas_jax._report.bulletin import Bulletin, count_range
from etas_jax._report.evaluation import tests_table, verdict
from etas_jax._report.fit_page import diagnostics_sentence, fit_sections, is_point
from etas_jax._report.markup import Html, bullets, figure, join, page, section, table, tag, warning_box
from etas_jax._report.summary import simulation_settings

if TYPE_CHECKING:
    from etas_jax._fitting.record import Fit

WINDOWS_ACROSS = 3
_LIMITS = (
    "Nobody can predict the time, place or size of the next earthquake. These are chances, and unlikely things happen.",
    "The forecast counts earthquakes in the mapped region. It says nothing of shaking, damage, landslides or tsunami.",
    "It knows only the earthquakes before it was issued. A large aftershock raises every chance at once, and calls for "
    "a new forecast.",
    "The chances of the largest sizes are extended from smaller earthquakes, and are the least certain.",
)


def forecast_page(bulletin: Bulletin, fit: "Fit", figures: Mapping[str, bytes]) -> str:
    whole = bulletin.whole
    opening, chance, ending = bulletin.headline()
    issued = join(tag("strong", f"From {words.moment(whole.start)}"), bulletin.subject())
    simulation = {f"forecast {name}": value for name, value in simulation_settings(whole).items()}
    capped = " Some simulations were stopped early, so the upper edges may be too low." * bool(
        bulletin.main.capped.any()
    )
    return page(
        "Aftershock forecast",
        issued,
        tag("div.lead", tag("p.headline", opening, tag("strong", chance), ending), bullets(bulletin.points())),
        warning_box(bulletin.warnings),
        section(
            "Chance of one or more earthquakes",
            *_chance_tables(bulletin),
            tag("p.note", diagnostics_sentence(fit)) if is_point(fit) else None,
        ),
        section(
            "Where",
            figure(
                figures["map.png"],
                "A map of where earthquakes are expected, with those so far",
                "Darker means more earthquakes. The map shows where they start: their shaking reaches much farther.",
            ),
        ),
        section(
            "How many",
            figure(
                figures["counts.png"],
                "The number of earthquakes through time, and the forecast's range",
                f"The dashed line is the start of the forecast. The bands hold 68% and 95% of the simulations.{capped}",
            ),
        ),
        bulletin.evaluation and _outcome(bulletin, bulletin.evaluation, figures),
        section("What this forecast cannot tell", bullets(_LIMITS)),
        tag("p.part", "For the seismologist"),
        section(
            "Counts in full",
            *(_count_table(*pair) for pair in zip(bulletin.windows, bulletin.tables, strict=True)),
            _count_note(bulletin),
        ),
        fit_sections(fit, figures, bulletin.choices, simulation | {"time to simulate": f"{whole.seconds:.1f} s"}),
    )


def forecast_html(forecast: Forecast) -> str:
    """For a notebook."""
    bulletin = Bulletin.of(forecast, [forecast.end - forecast.start])
    lines = tag("p", tag("b", *bulletin.headline()), " ", " ".join(bulletin.points()))
    return tag(
        "div", lines, warning_box(bulletin.warnings), _count_table(forecast, bulletin.tables[0]), _count_note(bulletin)
    )


def _chance_tables(bulletin: Bulletin) -> list[Html]:
    def cell(row: pd.Series) -> Html:
        bar = tag("span.bar", tag("span", style=f"width:{min(row['probability'], 0.99):.1%}"))
        return join(tag("b", bulletin.chance(row)), bar, tag("small", count_range(row)) if row["p97.5"] else None)

    def size(magnitude: float) -> Html:
        remark = tag("small", "the mainshock's size") if bulletin.is_mainshock(magnitude) else None
        return join(f"{words.magnitude(magnitude)} or above", remark)

    parts = []
    for first in range(0, len(bulletin.windows), WINDOWS_ACROSS):
        group = slice(first, first + WINDOWS_ACROSS)
        head = [
            join(
                f"Next {words.period(window.end - window.start)}", tag("small", f"to {words.short_moment(window.end)}")
            )
            for window in bulletin.windows[group]
        ]
        rows = [
            (size(magnitude), *(cell(each.iloc[index]) for each in bulletin.tables[group]))
            for index, magnitude in enumerate(bulletin.tables[0]["magnitude"])
        ]
        parts.append(table(("Magnitude", *head), rows, kind="chances"))
    note = "Under each chance is the likely number of such earthquakes: 95% of the simulations fall in that range."
    return [*parts, tag("p.note", note)]


def _count_table(forecast: Forecast, rows: pd.DataFrame) -> Html:
    names = ("mean", "p2.5", "p16", "p50", "p84", "p97.5")

    def cells(row: pd.Series) -> list[str]:
        texts = {
            "probability": words.chance(row["probability"], forecast.simulations),
            "mean": words.number(row["mean"]) if row["mean"] >= 0.1 else f"{row['mean']:.2g}",
        }
        texts |= {name: f"{row[name]:,}" for name in names[1:]}
        return [text + "+" * (name in row["lower_bounds"].split()) for name, text in texts.items()]

    body = [(f"M ≥ {words.magnitude(row['magnitude'])}", *cells(row)) for _, row in rows.iterrows()]
    window = (
        f"{words.length(forecast.end - forecast.start)}, {words.moment(forecast.start)} to {words.moment(forecast.end)}"
    )
    return join(
        tag("h3", window), table(("Magnitude", "Chance", "Mean", "2.5%", "16%", "Median", "84%", "97.5%"), body)
    )


def _count_note(bulletin: Bulletin) -> Html:
    whole = bulletin.whole
    return tag(
        "p.note",
        f"From {words.plural(whole.simulations, 'simulated catalogue')} with magnitudes up to {whole.max_magnitude:g}. "
        "The chance is the share of them that hold one or more.",
        " A plus marks a lower bound, where catalogues were stopped at the cap." * bool(whole.capped.any()),
    )


def _outcome(bulletin: Bulletin, main: Evaluation, figures: Mapping[str, bytes]) -> Html:
    rows = [
        (
            f"Next {words.period(window.end - window.start)}",
            "{median:,} ({low_95:,} to {high_95:,})".format(**outcome),
            tag("span" if outcome["covered_95"] else "span.fail", f"{outcome['observed']:,}"),
            "–" if outcome["largest"] is None else f"M {words.magnitude(outcome['largest'])}",
        )
        for window, outcome in zip(bulletin.windows, bulletin.outcomes, strict=True)
    ]
    return section(
        "What then happened",
        tag("p", f"Earthquakes of magnitude {words.magnitude(main.mc)} or above. The forecast saw none of them."),
        table(("Window", "Forecast (95% range)", "Observed", "Largest"), rows),
        tag(
            "p.note",
            "The forecast here is of recorded earthquakes: a network misses small ones just after a large one.",
        ),
        tag("h3", f"Tests of the forecast for {words.length(main.end - main.start)}"),
        tag("p", verdict(main)),
        tests_table(main),
        figure(figures["evaluation.png"], "Each test's observed value against its distribution under the forecast"),
    )
