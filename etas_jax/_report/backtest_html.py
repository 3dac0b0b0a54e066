"""A backtest as a page."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from etas_jax._report import words
from etas_jax._report.backtest import LEAST_P, finished, plot_backtest, plot_parameters, plot_tests, tests_of
from etas_jax._report.drawing import png
from etas_jax._report.evaluation import TEST_NAMES
from etas_jax._report.markup import Html, figure, join, page, section, table, tag, warning_box

if TYPE_CHECKING:
    from etas_jax._evaluation import Backtest

_SCORES = {
    "covered_50": ("Within the 50% range", "share of windows; 0.5 or a little more is right"),
    "covered_95": ("Within the 95% range", "share of windows; 0.95 or a little more is right"),
    "crps_log": ("CRPS of log(1 + count)", "lower is better"),
    "median_ratio": ("Forecast ÷ observed", "1 is right"),
    "spatial_score": ("Spatial score", "log density per km² at the events; higher is better"),
}
_MOST_WARNINGS = 10


def backtest_page(backtest: "Backtest") -> str:
    rows, done = backtest.table, finished(backtest)
    span = f"from {words.moment(rows['start'].min())} to {words.moment(rows['end'].max())}"
    covered = (
        tag(
            "li",
            tag("strong", name),
            f": the 95% range held the count in {own['covered_95'].sum()} of {len(own)} windows.",
        )
        for name, own in done[~done["reissued"]].groupby("model", sort=False)
    )
    parts: list[Html] = []
    if len(done):
        bars = "The marker is the median; the thick and thin bars hold 50% and 95% of the simulations."
        fails = f"Tests fail in the shaded part. Values below {LEAST_P:g} are drawn at {LEAST_P:g}."
        summary = backtest.summary().set_index("model")
        parts = [
            section("Counts", figure(png(plot_backtest(backtest)), "Forecast and observed counts through time", bars)),
            section(
                "Scores",
                table(("", *summary.index), [(_label(name), *map(_cell, column)) for name, column in summary.items()]),
            ),
            section("Tests", figure(png(plot_tests(backtest)), "Each test's p-value through time", fails)),
        ]
    if len(backtest.parameters):
        picture = png(plot_parameters(backtest))
        parts.append(section("Parameters", figure(picture, "Parameters through time", "Medians with 68% ranges.")))
    return page(
        "Backtest",
        f"{words.plural(len(rows), 'forecast')} {span}. Each saw only the earthquakes before its start.",
        tag("div.lead", tag("ul", *covered)) if len(done) else None,
        warning_box(_warnings(rows)),
        *parts,
        section(
            "Windows",
            *(join(tag("h3", name), _windows(own, backtest)) for name, own in rows.groupby("model", sort=False)),
        ),
    )


def _windows(rows: pd.DataFrame, backtest: "Backtest") -> Html:
    def cells(row: pd.Series) -> tuple[object, ...]:
        length = words.length(row["end"] - row["start"]) + ", reissued" * bool(row["reissued"])
        when = join(words.short_moment(row["start"]), tag("small", length))
        if row["status"] != "ok":
            return when, "–", "–", "–", tag("small.fail", f"Failed: {row['error']}")
        failed = [TEST_NAMES.get(name, name) for name in tests_of(backtest) if row[f"p_{name}"] < backtest.significance]
        forecast = f"{row['median']:,.0f} ({row['low_95']:,.0f} to {row['high_95']:,.0f})"
        observed = tag("span" if row["covered_95"] else "span.fail", f"{row['observed']:,.0f}")
        return when, f"{row['events_used']:,.0f}", forecast, observed, tag("small", "; ".join(failed) or "none")

    head = ("Start", "Fitted", "Forecast (95%)", "Observed", "Failed tests")
    return table(head, (cells(row) for _, row in rows.iterrows()))


def _warnings(rows: pd.DataFrame) -> list[str]:
    lines = []
    if failed := int((rows["status"] != "ok").sum()):
        lines.append(f"{failed} of {len(rows)} forecasts failed and are left out of the scores: see Windows, below.")
    for _, row in rows.iterrows():
        if isinstance(text := row.get("warnings"), str) and text:
            lines.append(f"{row['model']}, {words.short_moment(row['start'])}: {text}")
    more = len(lines) - _MOST_WARNINGS
    return lines[:_MOST_WARNINGS] + [f"And {more} more, in the table's column of warnings."] * (more > 0)


def _label(name: object) -> Html:
    label, meaning = _SCORES.get(str(name), (str(name).replace("_", " ").capitalize(), None))
    if (test := str(name).removeprefix("passed_")) != name:
        label, meaning = f"{TEST_NAMES.get(test, test)} test", "share of windows that pass"
    if (reference := str(name).removeprefix("gain_")) != name:
        label, meaning = f"Gain over {reference}", "nats per earthquake; above 0 is better"
    return join(label, meaning and tag("small", meaning))


def _cell(value: Any) -> str:
    return words.number(value) if isinstance(value, float) else str(value)
