"""A forecast against what happened, as a page and as figures, and a fit's residuals."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from etas_jax._data.grid import Grid
from etas_jax._evaluation import Evaluation, Residuals
from etas_jax._evaluation.consistency import Consistency
from etas_jax._evaluation.scores import Curve, Gain
from etas_jax._report import words
from etas_jax._report.cartography import draw_map, per_100_km2
from etas_jax._report.drawing import Picture, legend, lettered, panels, png, tidy, title
from etas_jax._report.language import ENGLISH
from etas_jax._report.markup import Html, join, page, section, table, tag, warning_box
from etas_jax._report.markup import figure as html_figure
from etas_jax._report.palette import BLUE, FAINT, GREY, INK, ORANGE, SKY, WIDTH
from etas_jax._report.towns import towns_around, without_districts

TEST_NAMES = {
    "number": "Number",
    "number_poisson": "Number (Poisson)",
    "spatial": "Space",
    "spatial_standard": "Space (standard)",
    "spatial_bayesian": "Space (Bayesian)",
    "likelihood": "Likelihood",
    "likelihood_poisson": "Likelihood (Poisson)",
    "magnitude": "Magnitude",
    "magnitude_resampled": "Magnitude (resampled)",
    "magnitude_mean": "Magnitude (mean)",
}
_COLUMNS = 3


def evaluation_page(evaluation: Evaluation, residuals: Residuals | None = None) -> str:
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
    heading, towns = ("The forecast and what happened", window), towns_around(grid.region.bounds, 0, ENGLISH)
    picture = lettered(draw_map(grid, density, label, heading, None, evaluation.events, without_districts(towns)))
    return page(
        "Forecast evaluation",
        window,
        tag("div.lead", tag("p.headline", *headline), tag("p", verdict(evaluation))),
        warning_box(evaluation.warnings),
        section("Where", html_figure(png(picture), "The forecast's map with the observed earthquakes")),
        section(
            "Tests",
            tests_table(evaluation),
            html_figure(
                png(plot_evaluation(evaluation)), "Each test's observed value against its forecast distribution"
            ),
        ),
        section("Scores", _scores(evaluation)),
        residuals
        and section("Residuals of the fit", html_figure(png(plot_residuals(residuals)), "Time-rescaled residuals")),
    )


def verdict(evaluation: Evaluation) -> str:
    tests = evaluation.table().query("verdict and result != 'not testable'")
    passed = tests["result"] == "pass"
    failed = ", ".join(TEST_NAMES.get(name, name) for name in tests["test"][~passed])
    return (
        f"At the {100 * evaluation.significance:g}% level the forecast passes {passed.sum()} of the {len(tests)} "
        f"calibrated tests{failed and f', and fails {failed}'}. A sound forecast fails each about that often."
    )


def tests_table(evaluation: Evaluation) -> Html:
    rows = []
    for row in evaluation.table().sort_values("verdict", ascending=False, kind="stable").to_dict(orient="records"):
        numbers = [
            words.number(row["statistic"]),
            *(words.p_value(row[name]) for name in ("at_least", "at_most", "p_value")),
        ]
        if row["test"].startswith("number"):
            numbers[0] = f"{row['statistic']:,.0f}"
        remark = row["note"] or ("" if row["verdict"] else "for comparison only")
        name = join(TEST_NAMES.get(row["test"], row["test"]), tag("small", remark) if remark else None)
        result = tag("span.fail" if row["result"] == "fail" and row["verdict"] else "span", row["result"])
        rows.append((name, result, *(["–"] * 4 if row["result"] == "not testable" else [numbers[3], *numbers[:3]])))
    note = "At least and at most are the forecast's chances of a value at least, and at most, the observed one."
    return join(table(("Test", "Result", "p-value", "Observed", "At least", "At most"), rows), tag("p.note", note))


def _scores(evaluation: Evaluation) -> Html:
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


def plot_evaluation(evaluation: Evaluation) -> Figure:
    """Each test's statistic against its distribution, then the Molchan diagram, the ROC curve and the gains."""
    rows = -(-len(evaluation.tests) // _COLUMNS)
    height = 1.3 * rows + 3.15
    figure = Picture(figsize=(WIDTH, height))
    upper = {"left": 0.04, "right": 0.97, "top": 1 - 0.7 / height, "bottom": 3.0 / height}
    cells = figure.add_gridspec(rows, _COLUMNS, hspace=0.8, wspace=0.18, **upper)
    for index, (name, test) in enumerate(evaluation.tests.items()):
        axes = tidy(figure.add_subplot(cells[divmod(index, _COLUMNS)]))
        title(axes, TEST_NAMES.get(name, name), 9.5)
        _test(axes, test, evaluation.significance)
    keys = [Patch(color=SKY, lw=0, label="Forecast"), Patch(color=FAINT, lw=0, label="Where it fails")]
    keys.append(Line2D([], [], color=INK, linewidth=1.8, label="Observed"))  # type: ignore[arg-type]
    figure.legend(handles=keys, loc="upper right", ncols=3, frameon=False, fontsize=9)
    figure.text(0.04, 1 - 0.13 / height, "Consistency tests", va="top", size=11.5, weight="bold", color=INK)

    lower = {"left": 0.085, "right": 0.97, "top": 2.2 / height, "bottom": 0.55 / height}
    molchan, roc, gains = map(tidy, figure.subplots(1, 3, gridspec_kw={"wspace": 0.42, **lower}))
    _curve(molchan, evaluation.molchan, "Molchan: skill", ("Share of space under alarm", "Share missed"), [1, 0])
    _curve(roc, evaluation.roc, "ROC: area", ("False-alarm rate", "Hit rate"), [0, 1])
    _gains(gains, evaluation.gains)
    return figure


def _test(axes: Axes, test: Consistency, significance: float) -> None:
    axes.spines["left"].set_visible(False)
    axes.set(yticks=[], ylim=(0, 1.3))
    values = test.distribution[np.isfinite(test.distribution)]
    if not len(values):
        axes.set_xticks([])
        axes.text(0.5, 0.4, f"not testable:\n{test.note}", transform=axes.transAxes, ha="center", size=8, color=GREY)
        return
    low, high = np.quantile(values, [0.002, 0.985])
    whole = bool((values % 1 == 0).all())
    width = max(np.ceil((high - low) / 30), 1) if whole else (high - low) / 30 or 1.0
    edges = (np.floor(low) - 0.5 if whole else low) + width * np.arange(int((high - low) / width) + 2)
    heights = np.histogram(values, edges)[0]
    # A far statistic is shown by an arrow, since it would squeeze the distribution to a line.
    span = edges[-1] - edges[0]
    shown = float(np.clip(test.statistic, edges[0] - 2 * span, edges[-1] + 2 * span))
    left, right = min(edges[0], shown), max(edges[-1], shown)
    left, right = left - 0.05 * (right - left), right + 0.05 * (right - left)
    share = significance / 2 if test.tail == "both" else significance
    least, most = np.quantile(values, [share, 1 - share], method="inverted_cdf") + np.array([-0.5, 0.5]) * whole
    for side, ends in (("high", (left, least)), ("low", (most, right))):
        if test.tail != side:
            axes.fill_between(ends, 0, 1, color=FAINT, alpha=0.6, linewidth=0)
    axes.stairs(heights / heights.max(), edges, fill=True, color=SKY)
    failed = test.p_value < significance
    colour = ORANGE if failed else INK
    if shown == test.statistic:
        axes.plot([shown, shown], [0, 1], color=colour, linewidth=1.8)
    else:
        axes.plot(shown, 0.5, "<" if test.statistic < shown else ">", color=colour)
    label = f"p {'' if test.p_value < 0.001 else '= '}{words.p_value(test.p_value)}{', fails' * failed}"
    axes.text(0, 1, label, transform=axes.transAxes, va="top", size=8.5, color=colour)
    axes.set_xlim(left, right)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=whole, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.tick_params(labelsize=8)


def _curve(axes: Axes, curve: Curve, name: str, labels: tuple[str, str], chance: list[int]) -> None:
    title(axes, f"{name} {curve.score:.3f}", 9.5)
    axes.plot([0, 1], chance, color=GREY, linewidth=0.8, linestyle="--")
    axes.plot(curve.x, curve.y, color=BLUE, linewidth=1.8)
    axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    axes.set_xlabel(labels[0], size=9)
    axes.set_ylabel(labels[1], size=9)


def _gains(axes: Axes, gains: dict[str, Gain]) -> None:
    title(axes, "Gain over references", 9.5)
    values = np.array([0.0, *(value for gain in gains.values() for value in gain)])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.1 * (high - low) or 1.0
    ends = low - margin, high + margin
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    for row, (name, gain) in enumerate(gains.items()):
        middle, first, last = np.clip(gain, *ends)
        axes.plot([first, last], [row, row], color=BLUE)
        axes.plot(middle, row, "o" if np.isfinite(gain.gain) else "<>"[int(gain.gain > 0)], color=BLUE, markersize=4.5)
        backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
        text = f"{name}: {words.number(gain.gain, 2)}"
        axes.text(ends[0], row - 0.22, text, size=8.5, parse_math=False, bbox=backing)
    axes.spines["left"].set_visible(False)
    axes.set(xlim=ends, ylim=(max(len(gains), 1) - 0.6, -0.6), yticks=[])
    axes.set_xlabel("Nats per earthquake", size=9)


def plot_residuals(residuals: Residuals) -> Figure:
    """Under the right model both curves keep to their diagonals."""
    figure, (counts, gaps) = panels(1, 2, 3.4)
    number, total = len(residuals.transformed), max(residuals.total, 1e-9)
    title(counts, "Observed against expected count")
    expected = np.linspace(0, max(total, number), 200)
    spread = 1.96 * np.sqrt(expected)
    counts.fill_between(expected, expected - spread, expected + spread, color=FAINT, lw=0, label="95% at each point")
    counts.plot(expected, expected, color=GREY, linewidth=0.8, linestyle="--")
    counts.step([0, *residuals.transformed, total], [*range(number + 1), number], color=BLUE, where="post")
    counts.set(xlabel="Expected by the model", ylabel="Observed", xlim=(0, None), ylim=(0, None))
    legend(counts, loc="upper left")

    title(gaps, f"Waiting times: KS p {'' if residuals.p_value < 0.001 else '= '}{words.p_value(residuals.p_value)}")
    line, uniform = np.array([0.0, 1.0]), np.sort(residuals.uniform)
    gaps.fill_between(line, line - residuals.band, line + residuals.band, color=FAINT, lw=0, label="95% band")
    gaps.plot(line, line, color=GREY, linewidth=0.8, linestyle="--")
    gaps.step([0, *uniform, 1], [*np.linspace(0, 1, len(uniform) + 1), 1], color=BLUE, where="post")
    gaps.set(xlabel="Rescaled wait, as a probability", ylabel="Share of the waits", xlim=(0, 1), ylim=(0, 1))
    legend(gaps, loc="upper left")
    return figure
