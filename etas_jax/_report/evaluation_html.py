"""A forecast against what happened, as a page."""

from typing import TYPE_CHECKING

from etas_jax._data.grid import Grid
from etas_jax._report import words
from etas_jax._report.drawing import png
from etas_jax._report.evaluation import TEST_NAMES, plot_evaluation, plot_residuals
from etas_jax._report.map import draw_map, per_100_km2
from etas_jax._report.markup import Html, figure, join, page, section, table, tag, warning_box

if TYPE_CHECKING:
    from etas_jax._evaluation import Evaluation, Residuals

# These take earthquakes to be independent, so clustering alone can fail them.
INDEPENDENT = ("number_poisson", "spatial_standard", "likelihood_poisson")


def evaluation_page(evaluation: "Evaluation", residuals: "Residuals | None" = None) -> str:
    counts, size = evaluation.counts, words.magnitude(evaluation.mc)
    window = f"{words.moment(evaluation.start)} to {words.moment(evaluation.end)}"
    headline = (
        tag("strong", words.plural(evaluation.observed, "earthquake")),
        f" of magnitude {size} or above occurred, {'within' if counts['covered_95'] else 'outside'} the forecast's 95% "
        f"range of {counts['low_95']:,} to {counts['high_95']:,}. Its median was {counts['median']:,}.",
    )
    steps, centres = evaluation.expected_map.attrs["cell_degrees"], evaluation.expected_map.coords
    corner = float(centres["longitude"][0]) - steps[0] / 2, float(centres["latitude"][0]) - steps[1] / 2
    grid = Grid(evaluation.region, tuple(steps), corner)
    density, label = per_100_km2(evaluation.expected_map, grid), f"Expected number of M {size}+ earthquakes per 100 km²"
    picture = draw_map(grid, density, label, ("The forecast and what happened", window), None, evaluation.events)
    return page(
        "Forecast evaluation",
        window,
        tag("div.lead", tag("p.headline", *headline), tag("p", verdict(evaluation))),
        warning_box(evaluation.warnings),
        section("Where", figure(png(picture), "The forecast's map with the observed earthquakes")),
        section(
            "Tests",
            tests_table(evaluation),
            figure(png(plot_evaluation(evaluation)), "Each test's observed value against its forecast distribution"),
        ),
        section("Scores", _scores(evaluation)),
        residuals
        and section("Residuals of the fit", figure(png(plot_residuals(residuals)), "Time-rescaled residuals")),
    )


def verdict(evaluation: "Evaluation") -> str:
    tests = evaluation.table().query("result != 'not testable'")
    independent, passed = tests["test"].isin(INDEPENDENT), tests["result"] == "pass"
    failed = ", ".join(TEST_NAMES.get(name, name) for name in tests["test"][~independent & ~passed])
    return (
        f"At the {100 * evaluation.significance:g}% level the forecast passes {passed[~independent].sum()} of the "
        f"{(~independent).sum()} tests that allow for clustering{failed and f', and fails {failed}'}. It passes "
        f"{passed[independent].sum()} of the {independent.sum()} that take earthquakes to be independent (Poisson and "
        "standard), which a sound aftershock forecast often fails."
    )


def tests_table(evaluation: "Evaluation") -> Html:
    rows = []
    for row in evaluation.table().to_dict(orient="records"):
        numbers = [
            words.number(row["statistic"]),
            *(words.p_value(row[name]) for name in ("at_least", "at_most", "p_value")),
        ]
        if row["test"].startswith("number"):
            numbers[0] = f"{row['statistic']:,.0f}"
        name = join(TEST_NAMES.get(row["test"], row["test"]), tag("small", row["note"]) if row["note"] else None)
        result = tag("span.fail" if row["result"] == "fail" else "span", row["result"])
        rows.append((name, result, *(["–"] * 4 if row["result"] == "not testable" else [numbers[3], *numbers[:3]])))
    note = "At least and at most are the forecast's chances of a value at least, and at most, the observed one."
    return join(table(("Test", "Result", "p-value", "Observed", "At least", "At most"), rows), tag("p.note", note))


def _scores(evaluation: "Evaluation") -> Html:
    rows = [
        ("CRPS of the count", words.number(evaluation.counts["crps"]), "lower is better"),
        ("CRPS of log(1 + count)", words.number(evaluation.counts["crps_log"]), "lower is better"),
        ("Molchan area skill", f"{evaluation.molchan.score:.3f}", "1 is perfect, 0.5 is chance"),
        ("Area under the ROC curve", f"{evaluation.roc.score:.3f}", "1 is perfect, 0.5 is chance"),
    ]
    for name, gain in evaluation.gains.items():
        value = f"{words.number(gain.gain)} ({words.number(gain.low)} to {words.number(gain.high)})"
        rows.append((f"Gain over {name}", value, "nats per earthquake; above 0 is better"))
    return table(("Score", "Value"), [(join(name, tag("small", meaning)), value) for name, value, meaning in rows])
