"""A forecast against what happened, as a page and as figures, and a fit's residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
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
from etas_jax._report.drawing import (
    EDGE,
    LINE,
    TICKS,
    Stack,
    fix_ticks,
    legend,
    panels,
    png,
    round_values,
    tidy,
    title,
)
from etas_jax._report.language import ENGLISH
from etas_jax._report.lettering import extent, font, lettered, wrapped
from etas_jax._report.palette import BLUE, FAINT, GREY, INK, ORANGE, SKY, SOFT, TEXT
from etas_jax._report.templating import SHIPPED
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
_HALF = LINE / 2


def evaluation_page(evaluation: Evaluation, residuals: Residuals | None = None) -> str:
    size, window = f"{evaluation.mc:g}", f"{words.moment(evaluation.start)} to {words.moment(evaluation.end)}"
    steps, centres = evaluation.expected_map.attrs["cell_degrees"], evaluation.expected_map.coords
    corner = float(centres["longitude"][0]) - steps[0] / 2, float(centres["latitude"][0]) - steps[1] / 2
    grid = Grid(evaluation.region, tuple(steps), corner)
    density, label = per_100_km2(evaluation.expected_map, grid), f"Expected number of M {size}+ earthquakes per 100 km²"
    heading, towns = ("The forecast and what happened", window), towns_around(grid.region.bounds, 0, ENGLISH)
    picture = lettered(draw_map(grid, density, label, heading, None, evaluation.events, without_districts(towns)))
    figures = {"map": png(picture), "tests": png(plot_evaluation(evaluation))}
    if residuals is not None:
        figures["residuals"] = png(plot_residuals(residuals))
    values = {"evaluation": evaluation, "window": window, "tests": tests_data(evaluation), "figures": figures}
    return SHIPPED.render("evaluation.html", ENGLISH, **values)


def verdict(evaluation: Evaluation) -> str:
    tests = evaluation.table().query("verdict and result != 'not testable'")
    passed = tests["result"] == "pass"
    failed = ", ".join(TEST_NAMES.get(name, name) for name in tests["test"][~passed])
    return (
        f"At the {100 * evaluation.significance:g}% level the forecast passes {passed.sum()} of the {len(tests)} "
        f"calibrated tests{failed and f', and fails {failed}'}. A sound forecast fails each about that often."
    )


def tests_data(evaluation: Evaluation) -> dict[str, Any]:
    """For the macro `tests_table`. The tests that count towards the verdict come first."""
    rows = evaluation.table().sort_values("verdict", ascending=False, kind="stable").to_dict(orient="records")
    for row in rows:
        observed = f"{row['statistic']:,.0f}" if row["test"].startswith("number") else words.number(row["statistic"])
        p_value, *tails = (words.p_value(row[name]) for name in ("p_value", "at_least", "at_most"))
        row |= {"name": TEST_NAMES.get(row["test"], row["test"]), "numbers": [p_value, observed, *tails]}
    return {"length": words.length(evaluation.end - evaluation.start), "verdict": verdict(evaluation), "rows": rows}


def plot_evaluation(evaluation: Evaluation) -> Figure:
    """Each test's statistic against its distribution, then the Molchan diagram, the ROC curve and the gains."""
    figure, names = Stack(), list(evaluation.tests)
    figure.heading("Consistency tests")
    keys = [Patch(color=SKY, lw=0, label="Forecast"), Patch(color=FAINT, lw=0, label="Where it fails")]
    figure.key([*keys, Line2D([], [], color=INK, linewidth=1.8, label="Observed")])
    for first in range(0, len(names), 2):
        pair = names[first : first + 2]
        for axes, name in zip(_titled(figure, [TEST_NAMES.get(name, name) for name in pair], 46, 8), pair, strict=True):
            _test(axes, evaluation.tests[name], evaluation.significance)

    scores = f"Molchan: skill {evaluation.molchan.score:.3f}", f"ROC: area {evaluation.roc.score:.3f}"
    molchan, roc = _titled(figure, scores, 100, 38)
    _curve(molchan, evaluation.molchan, ("Share under alarm", "Share missed"), [1, 0])
    _curve(roc, evaluation.roc, ("False-alarm rate", "Hit rate"), [0, 1])
    figure.skip(TICKS)
    if evaluation.gains:
        _gains(figure, evaluation.gains)
    return figure


def _titled(figure: Stack, titles: Sequence[str], height: float, indent: float) -> list[Axes]:
    """A row of one or two panels, with room for their ticks."""
    texts = [wrapped(text, _HALF - 8, TEXT, "bold") for text in titles]
    lefts = EDGE + _HALF * np.arange(len(texts))
    figure.skip(max(extent(text, TEXT, "bold")[1] for text in texts) + 8)
    for left, text in zip(lefts, texts, strict=True):
        figure.text(left + 8, figure.depth - 3, text, transform=figure.points, va="bottom", **font(text, TEXT, "bold"))
    made = figure.row(height, *((left + indent, _HALF - indent - 8) for left in lefts))
    figure.skip(TICKS - 2)
    return list(map(tidy, made))


def _test(axes: Axes, test: Consistency, significance: float) -> None:
    axes.spines["left"].set_visible(False)
    axes.set(yticks=[], ylim=(0, 1.45))
    values = test.distribution[np.isfinite(test.distribution)]
    if not len(values):
        axes.set_xticks([])
        text = wrapped(f"not testable: {test.note}", _HALF - 16)
        axes.text(0, 0.5, text, transform=axes.transAxes, va="center", color=SOFT, **font(text))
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
    axes.text(0, 1, label, transform=axes.transAxes, va="top", size=TEXT, color=colour)
    axes.set_xlim(left, right)
    fix_ticks(axes.xaxis, round_values(left, right, 4, whole=whole), _tick, 6)


def _tick(value: float) -> str:
    return f"{value + 0:,g}".replace("-", "−")


def _curve(axes: Axes, curve: Curve, labels: tuple[str, str], chance: list[int]) -> None:
    axes.plot([0, 1], chance, color=GREY, linewidth=0.8, linestyle="--")
    axes.plot(curve.x, curve.y, color=BLUE, linewidth=1.8)
    axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
    for axis, label in zip((axes.xaxis, axes.yaxis), labels, strict=True):
        axis.set_ticks([0, 0.5, 1], ["0", "0.5", "1"])
        axis.set_label_text(label, size=TEXT)
        axis.labelpad = 2


def _gains(figure: Stack, gains: dict[str, Gain]) -> None:
    figure.write("Gain over references, in nats per earthquake", weight="bold")
    texts = [wrapped(f"{name}: {words.number(gain.gain, 2)}", LINE - 20) for name, gain in gains.items()]
    rows = np.cumsum([extent(text)[1] + 15 for text in texts]) - 7
    values = np.array([0.0, *(value for gain in gains.values() for value in gain)])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.1 * (high - low) or 1.0
    ends, height = (low - margin, high + margin), rows[-1] + 7
    axes = tidy(*figure.row(height, (EDGE + 8, LINE - 16), xlim=ends, ylim=(height, 0), yticks=[]))
    figure.skip(TICKS)
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    for row, text, gain in zip(rows, texts, gains.values(), strict=True):
        middle, first, last = np.clip(gain, *ends)
        axes.plot([first, last], [row, row], color=BLUE)
        axes.plot(middle, row, "o" if np.isfinite(gain.gain) else "<>"[int(gain.gain > 0)], color=BLUE, markersize=4.5)
        backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
        axes.text(ends[0], row - 5, text, va="bottom", bbox=backing, **font(text))
    axes.spines["left"].set_visible(False)
    fix_ticks(axes.xaxis, round_values(*ends), _tick)


def plot_residuals(residuals: Residuals) -> Figure:
    """Under the right model both curves keep to their diagonals."""
    figure, (counts, gaps) = panels(2, 1, 5.4)
    number, total = len(residuals.transformed), max(residuals.total, 1e-9)
    title(counts, "Observed against expected count")
    expected = np.linspace(0, max(total, number), 200)
    spread = 1.96 * np.sqrt(expected)
    counts.fill_between(expected, expected - spread, expected + spread, color=FAINT, lw=0, label="95% at each point")
    counts.plot(expected, expected, color=GREY, linewidth=0.8, linestyle="--")
    counts.step([0, *residuals.transformed, total], [*range(number + 1), number], color=BLUE, where="post")
    counts.set(xlabel="Expected by the model", ylabel="Observed", xlim=(0, None), ylim=(0, None))
    counts.locator_params(nbins=5)
    legend(counts, loc="upper left")

    title(gaps, f"Waiting times: KS p {'' if residuals.p_value < 0.001 else '= '}{words.p_value(residuals.p_value)}")
    line, uniform = np.array([0.0, 1.0]), np.sort(residuals.uniform)
    gaps.fill_between(line, line - residuals.band, line + residuals.band, color=FAINT, lw=0, label="95% band")
    gaps.plot(line, line, color=GREY, linewidth=0.8, linestyle="--")
    gaps.step([0, *uniform, 1], [*np.linspace(0, 1, len(uniform) + 1), 1], color=BLUE, where="post")
    gaps.set(xlabel="Rescaled wait, as a probability", ylabel="Share of the waits", xlim=(0, 1), ylim=(0, 1))
    legend(gaps, loc="upper left")
    return figure
