"""A backtest's page and figures: forecasts against what happened, tests and parameters through time."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from etas_jax._evaluation import Backtest
from etas_jax._report import words
from etas_jax._report.drawing import date_axis, date_numbers, key, panels, plain_log_ticks, png, title
from etas_jax._report.evaluation import TEST_NAMES
from etas_jax._report.language import ENGLISH
from etas_jax._report.palette import FAINT, GREY, INK, SERIES, TEXT, WIDTH
from etas_jax._report.templating import SHIPPED

_SCORES = {
    "covered_50": ("Within the 50% range", "share of windows; 0.5 or a little more is right"),
    "covered_95": ("Within the 95% range", "share of windows; 0.95 or a little more is right"),
    "crps_log": ("CRPS of log(1 + count)", "lower is better"),
    "median_ratio": ("Forecast ÷ observed", "1 is right"),
    "spatial_score": ("Spatial score", "log density per km² at the events; higher is better"),
}
_MOST_WARNINGS = 10
_MARKERS = "osD^vP"
LEAST_P = 1e-3
_COLUMNS = 2


def backtest_page(backtest: Backtest) -> str:
    rows, done = backtest.table, finished(backtest)
    summary = backtest.summary().set_index("model") if len(done) else pd.DataFrame()
    plots = {"counts": plot_backtest, "tests": plot_tests} if len(done) else {}
    if len(backtest.parameters):
        plots["parameters"] = plot_parameters
    issued = done[~done["reissued"]].groupby("model", sort=False)
    return SHIPPED.render(
        "backtest.html",
        ENGLISH,
        forecasts=len(rows),
        start=rows["start"].min(),
        end=rows["end"].max(),
        covered=[(name, own["covered_95"].sum(), len(own)) for name, own in issued],
        warnings=_warnings(rows),
        models=list(summary.index),
        scores=[_score(str(name), column) for name, column in summary.items()],
        figures={name: png(plot(backtest)) for name, plot in plots.items()},
        least_p=LEAST_P,
        windows={name: _windows(own, backtest) for name, own in rows.groupby("model", sort=False)},
    )


def _windows(rows: pd.DataFrame, backtest: Backtest) -> list[dict[str, Any]]:
    def failed(row: dict[str, Any]) -> list[str]:
        tests = tests_of(backtest) if row["status"] == "ok" else ()
        return [TEST_NAMES.get(name, name) for name in tests if row[f"p_{name}"] < backtest.significance]

    return [row | {"failed": failed(row)} for row in rows.to_dict(orient="records")]


def _warnings(rows: pd.DataFrame) -> list[str]:
    lines = []
    if failed := int((rows["status"] != "ok").sum()):
        lines.append(f"{failed} of {len(rows)} forecasts failed and are left out of the scores: see Windows, below.")
    for _, row in rows.iterrows():
        if isinstance(text := row.get("warnings"), str) and text:
            lines.append(f"{row['model']}, {words.short_moment(row['start'])}: {text}")
    more = len(lines) - _MOST_WARNINGS
    return lines[:_MOST_WARNINGS] + [f"And {more} more, in the table's column of warnings."] * (more > 0)


def _score(name: str, values: pd.Series) -> dict[str, Any]:
    label, meaning = _SCORES.get(name, (name.replace("_", " ").capitalize(), None))
    if (test := name.removeprefix("passed_")) != name:
        label, meaning = f"{TEST_NAMES.get(test, test)} test", "share of windows that pass"
    if (reference := name.removeprefix("gain_")) != name:
        label, meaning = f"Gain over {reference}", "nats per earthquake; above 0 is better"
    cells = [words.number(value) if isinstance(value, float) else str(value) for value in values]
    return {"name": label, "meaning": meaning, "cells": cells}


def plot_backtest(backtest: Backtest) -> Figure:
    """Each window's forecast median and 50% and 95% ranges, beside the observed count."""
    drawn, (axes,) = panels(1, 1, 3.4)
    done, styles = finished(backtest), _styles(backtest)
    title(axes, "Forecast and observed number in each window")
    for name, rows in done.groupby("model", sort=False):
        x, style = _positions(rows, name, backtest), styles[str(name)]
        axes.vlines(x, rows["low_95"], rows["high_95"], style["color"], linewidth=1)
        axes.vlines(x, rows["low_50"], rows["high_50"], style["color"], linewidth=3.5)
        axes.plot(x, rows["median"], **style, linestyle="", markersize=4, markerfacecolor="white")
        axes.plot(x, rows["observed"], "x", color=INK, markersize=5.5, zorder=3)
    top = max(float(done[["high_95", "observed"]].max().max()), 1) if len(done) else 1
    if top > 50:
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        steps = (1, 3) if top < 1000 else (1,)
        axes.set_yticks([0, *(step * 10**power for power in range(9) for step in steps)], minor=False)
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    bottom = float(done[["low_95", "observed"]].min().min()) if len(done) and top > 50 else 0
    axes.set(ylabel="Earthquakes", ylim=(0.7 * bottom - 0.15, (1.3 if top > 50 else 1.06) * top))
    axes.grid(axis="y", color=FAINT, linewidth=0.6)
    axes.set_axisbelow(True)
    _time_axes([axes], backtest)
    _key(drawn, styles, Line2D([], [], marker="x", linestyle="", color=INK, label="Observed"))
    return drawn


def plot_tests(backtest: Backtest) -> Figure:
    done, styles, names = finished(backtest), _styles(backtest), tests_of(backtest)
    drawn, cells = _small_multiples(len(names), sharey=True)
    for axes, name in zip(cells, names, strict=True):
        title(axes, TEST_NAMES.get(name, name), 0.36 * WIDTH)
        axes.axhspan(LEAST_P / 2, backtest.significance, color=FAINT, alpha=0.6, linewidth=0)
        for model, rows in done.groupby("model", sort=False):
            p_values = np.maximum(rows[f"p_{name}"].to_numpy(float), LEAST_P)
            axes.semilogy(_positions(rows, model, backtest), p_values, **styles[str(model)], ls="", markersize=3)
        axes.set_ylim(LEAST_P / 2, 1.6)
        plain_log_ticks(axes.yaxis, 3)
    drawn.supylabel("p-value", size=TEXT)
    _time_axes(cells, backtest)
    _key(drawn, styles)
    return drawn


def plot_parameters(backtest: Backtest) -> Figure:
    styles, groups = _styles(backtest), backtest.parameters.groupby("parameter", sort=False)
    drawn, cells = _small_multiples(groups.ngroups)
    for axes, (name, values) in zip(cells, groups, strict=True):
        title(axes, str(name), 0.36 * WIDTH)
        for model, rows in values.sort_values("start").groupby("model", sort=False):
            x, style = date_numbers(rows["start"]), styles[str(model)]
            axes.fill_between(x, rows["p16"], rows["p84"], color=style["color"], alpha=0.22, linewidth=0)
            axes.plot(x, rows["p50"], **style, linewidth=1.2, markersize=2)
        if 0 < 20 * (low := values["p16"].min()) < (high := values["p84"].max()):
            axes.set_yscale("log")
            plain_log_ticks(axes.yaxis, np.log10(high / low))
    _time_axes(cells, backtest)
    _key(drawn, styles)
    return drawn


def finished(backtest: Backtest) -> pd.DataFrame:
    """Failed windows make the counts nullable integers, which Matplotlib cannot draw."""
    done = backtest.table[backtest.table["status"] == "ok"]
    return done.astype({name: int for name, kind in done.dtypes.items() if kind == "Int64"})


def tests_of(backtest: Backtest) -> list[str]:
    return [name.removeprefix("p_") for name in backtest.table.columns if name.startswith("p_")]


def _styles(backtest: Backtest) -> dict[str, dict[str, Any]]:
    """Markers differ as well as colours, for print and for colour-blind readers."""
    looks = zip(backtest.table["model"].unique(), cycle(SERIES), cycle(_MARKERS), strict=False)
    return {str(name): {"color": colour, "marker": marker} for name, colour, marker in looks}


def _positions(rows: pd.DataFrame, model: object, backtest: Backtest) -> np.ndarray:
    """Models side by side around the middle of each window."""
    models = list(backtest.table["model"].unique())
    start, end = date_numbers(rows["start"]), date_numbers(rows["end"])
    shift = 0.6 * ((models.index(model) + 0.5) / len(models) - 0.5)
    return start + (end - start) * (0.5 + shift)


def _small_multiples(count: int, **options: Any) -> tuple[Figure, list[Any]]:
    rows = max(-(-count // _COLUMNS), 1)
    drawn, cells = panels(rows, _COLUMNS, 1.25 * rows + 0.4, **options)
    for spare in cells[count:]:
        spare.remove()
    return drawn, cells[:count]


def _time_axes(cells: Sequence[Any], backtest: Backtest) -> None:
    first, last = date_numbers([backtest.table["start"].min(), backtest.table["end"].max()])
    for index, axes in enumerate(cells):
        axes.set_xlim(first - 0.02 * (last - first), last + 0.02 * (last - first))
        if len(cells) == 1:
            date_axis(axes)
            continue
        # Dates are too long for a small panel.
        days = np.asarray(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, last - first))
        days = days[(days >= 0) & (days <= last - first)]
        axes.set_xticks(first + days, [f"{day:g}" for day in days])
        axes.tick_params(labelbottom=index >= len(cells) - _COLUMNS, color=GREY)
        if index == len(cells) - 1:
            axes.set_xlabel(f"Days from\n{words.short_moment(backtest.table['start'].min())}", size=TEXT)


def _key(drawn: Figure, styles: dict[str, dict[str, Any]], *more: Line2D) -> None:
    """Below the panels, which keep their height however many models there are."""
    keys = [*(Line2D([], [], **style, markersize=5, label=name) for name, style in styles.items()), *more]
    drawn.set_figheight(drawn.get_figheight() + key(drawn, keys, loc="outside lower center") / 72)
