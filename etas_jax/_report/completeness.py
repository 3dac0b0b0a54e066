"""The three views of a catalogue's completeness."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etas_jax._base.clock import days_since
from etas_jax._report import words
from etas_jax._report.drawing import date_axis, date_numbers, legend, panels, plain_log_ticks, png, title
from etas_jax._report.language import ENGLISH
from etas_jax._report.palette import BLUE, GREY, INK, ORANGE
from etas_jax._report.templating import SHIPPED
from etas_jax._sequence.completeness import Completeness, estimates

_FEWEST_AFTERSHOCKS = 10


def plot_completeness(completeness: Completeness) -> Figure:
    figure, views = panels(3, 1, 7.6)
    for draw, axes in zip((_frequency, _b_values, _through_time), views, strict=True):
        draw(axes, completeness)
    return figure


def completeness_page(completeness: Completeness) -> str:
    values = {"times": completeness.events["time"], "mc": completeness.mc, "estimates": estimates(completeness)}
    return SHIPPED.render("completeness.html", ENGLISH, figure=png(plot_completeness(completeness)), **values)


def _frequency(axes: Axes, found: Completeness) -> None:
    steps = found.thresholds
    title(axes, "Frequency and magnitude")
    axes.semilogy("magnitude", "cumulative", "o", color=BLUE, markersize=3.5, label="At or above", data=steps)
    axes.plot("magnitude", "count", "^", color=GREY, markersize=3, label="In each bin", data=steps[steps["count"] > 0])
    line = np.array([found.mc, max(found.events["magnitude"].max(), found.mc + 0.1)])
    axes.plot(line, 10 ** (found.a_value - found.b_value * line), color=INK, lw=1, label=f"b = {found.b_value:.2f}")
    axes.axvline(found.mc, color=ORANGE, linestyle="--", linewidth=1.2, label=f"mc = {found.mc:g}")
    axes.set(xlabel="Magnitude", ylabel="Earthquakes", ylim=(0.7, 2 * steps["cumulative"].max()))
    plain_log_ticks(axes.yaxis, np.log10(3 * steps["cumulative"].max()))
    legend(axes, loc="upper right", handletextpad=0.4)


def _b_values(axes: Axes, found: Completeness) -> None:
    steps = found.thresholds[(found.thresholds["cumulative"] >= 10) | (found.thresholds["magnitude"] <= found.mc)]
    title(axes, "b-value above a threshold")
    axes.fill_between("magnitude", "b_low", "b_high", color=BLUE, alpha=0.2, lw=0, label="95% interval", data=steps)
    axes.plot(steps["magnitude"], steps["b_value"], ".-", color=BLUE, markersize=4)
    if found.b_positive is not None:
        axes.axhline(
            found.b_positive, color=INK, linewidth=1, linestyle=":", label=f"b-positive = {found.b_positive:.2f}"
        )
    axes.axvline(found.mc, color=ORANGE, linestyle="--", linewidth=1.2)
    axes.set(xlabel="Threshold magnitude", ylabel="b-value", ylim=(0, max(2.0, 1.5 * found.b_value)))
    legend(axes, loc="lower right")


def _through_time(axes: Axes, found: Completeness) -> None:
    """On a log axis after the largest event, where the network's recovery shows, if it has aftershocks enough."""
    magnitudes, days = found.events["magnitude"].to_numpy(), days_since(found.events["time"], found.mainshock["time"])
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "color": GREY, "markeredgewidth": 0, "rasterized": True}
    dots["markersize"] = 6 if len(days) < 500 else 3
    if (later := days > 0).sum() >= _FEWEST_AFTERSHOCKS:
        title(axes, f"After the M {found.mainshock['magnitude']:g} of {words.moment(found.mainshock['time'])}")
        axes.semilogx(days[later], magnitudes[later], **dots)
        axes.plot("days", "mc", "o-", color=BLUE, markersize=3, label="Threshold at the time", data=found.through_time)
        plain_log_ticks(axes.xaxis, np.log10(days.max() / days[later].min()))
        axes.set_xlabel("Days")
    else:
        title(axes, "Magnitudes through time")
        axes.plot(date_numbers(found.events["time"]), magnitudes, **dots)
        date_axis(axes)
    axes.axhline(found.mc, color=ORANGE, linestyle="--", linewidth=1.2, label=f"mc = {found.mc:g}")
    axes.set_ylabel("Magnitude")
    legend(axes, loc="upper right", frameon=True, edgecolor="none")
