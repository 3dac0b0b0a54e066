"""Each parameter's posterior against its prior."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon

from etas_jax._base.programs import QUICK, program
from etas_jax._fitting.record import Fit
from etas_jax._laws.parts import owner
from etas_jax._model.priors import Cut
from etas_jax._report.drawing import EDGE, LINE, Stack, round_values, spaced
from etas_jax._report.lettering import extent, font, wrapped
from etas_jax._report.palette import BLUE, GREY, INK, TEXT, WIDTH

_COLUMNS = 3
_POINTS = 801
# In points: a panel's width, its curves' height, and what its ticks may reach beyond it.
_PITCH = LINE / _COLUMNS
_HEIGHT, _SLACK = 32, 7
_ACROSS = _PITCH - 2 * _SLACK - 4
# The prior is shown at most this many posterior widths away, so that a sharp posterior stays visible.
_REACH = 4


class _Curve(NamedTuple):
    x: np.ndarray
    density: np.ndarray


class _Panel(NamedTuple):
    """One parameter's curves between the `ends` of its axis, which is in log10 where its `ticks` say so.

    A point estimate has no `posterior`, and its `estimate` is the value between those a standard error from it.
    """

    ends: tuple[float, float]
    ticks: dict[float, str]
    prior: _Curve | None
    posterior: _Curve | None
    estimate: np.ndarray


def plot_posterior(fit: Fit) -> Figure:
    """Curves are scaled to one height. A parameter that spans a tenfold range is shown on a log axis.

    Vectors are left to the table.
    """
    summary, priors = fit.summary(), fit._problem.cut_priors
    draws = {name: (x := np.ravel(fit.draws[name]))[np.isfinite(x)] for name in summary.index if owner(name) == name}
    grids = {name: _grid(draws[name], priors[name]) for name in priors if len(draws.get(name, ()))}
    with jax.enable_x64(True):
        log_priors = jax.device_get(_log_densities({name: priors[name] for name in grids}, grids))
    curves = {name: _Curve(grids[name], np.exp(y - y.max())) for name, y in log_priors.items() if np.isfinite(y.max())}
    point = np.size(fit.draws["K"]) == 1
    keys = [
        Line2D([], [], color=BLUE, label="Estimate and standard error")
        if point
        else Patch(color=BLUE, alpha=0.55, lw=0, label="Posterior"),
        Line2D([], [], color=INK, linewidth=1, linestyle="--", label="Prior (none where derived)"),
    ]
    figure = Stack()
    figure.heading("Posterior and prior")
    figure.key(keys)
    names = [wrapped(name, _PITCH - _SLACK - 2, TEXT, "bold") for name in draws]
    pitch = max(extent(name, TEXT, "bold")[1] for name in names) + _HEIGHT + 28
    height = -(-len(names) // _COLUMNS) * pitch
    # All panels share one pair of axes, in points: a pair for each took a third of the report's time.
    (axes,) = figure.row(height, (0, WIDTH), xlim=(0, WIDTH), ylim=(0, height), frame_on=False, xticks=[], yticks=[])
    for index, (written, (name, values)) in enumerate(zip(names, draws.items(), strict=True)):
        row, column = divmod(index, _COLUMNS)
        left, bottom = EDGE + _SLACK + 2 + column * _PITCH, height - (row + 1) * pitch + 16
        axes.text(left, bottom + _HEIGHT + 3, written, va="bottom", color=INK, **font(written, TEXT, "bold"))
        if len(values):
            _draw(axes, name, _panel(values, float(summary.loc[name, "sd"]), curves.get(name)), left, bottom)
    return figure


def rehearse_posterior(priors: dict[str, Cut]) -> None:
    """Compile or load the plot's program."""
    scalars = {name: prior for name, prior in priors.items() if owner(name) == name}
    _log_densities(scalars, dict.fromkeys(scalars, np.ones(_POINTS)))


@program(options=QUICK)
def _log_densities(priors: dict[str, Cut], grids: dict[str, jax.Array]) -> dict[str, jax.Array]:
    values = {name: prior.log_prob(grids[name]) for name, prior in priors.items()}
    return {name: jnp.where(jnp.isfinite(y), y, -jnp.inf) for name, y in values.items()}


def _grid(values: np.ndarray, prior: Cut) -> np.ndarray:
    """Points far around the draws and within the prior's bounds."""
    middle, steps = np.median(values), np.linspace(-1, 1, _POINTS)
    steps = np.sinh(4 * steps) / np.sinh(4)
    if prior.low >= 0 and middle > 0:
        points = middle * np.exp(9 * steps)
    else:
        points = middle + steps * 10 * (np.ptp(values) or max(abs(middle), 1.0))
    slack = 1e-9 * abs(middle)
    return np.clip(points, prior.low + 1e-300, prior.high - slack)


def _extent(own: np.ndarray, prior: _Curve | None) -> tuple[bool, float, float]:
    """Whether the axis is in log10, and its ends, given the span of the draws."""
    span, flat = own, False
    if prior is not None:
        mass = np.cumsum(prior.density * np.gradient(prior.x))
        bulk = np.interp([0.02, 0.98], mass / mass[-1], prior.x)
        span = np.array([min(own[0], bulk[0]), max(own[1], bulk[1])])
        flat = np.ptp(prior.density[prior.density > 0]) < 1e-9 and own[1] < 10 * own[0]
    log = bool(span[0] > 0 and span[1] > 10 * span[0] and not flat)
    (low, high), (first, last) = np.log10([span, own]) if log else (span, own)
    if last > first:
        low, high = max(low, first - _REACH * (last - first)), min(high, last + _REACH * (last - first))
    margin = 0.04 * (high - low) or 0.5 * abs(low) or 1.0
    return log, low - margin, high + margin


def _panel(values: np.ndarray, sd: float, prior: _Curve | None) -> _Panel:
    own = np.percentile(values, [0.3, 99.7])
    log, low, high = _extent(own, prior)

    def placed(x: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(x, 1e-300)) if log else x

    limits = np.array([0.0 if values.min() >= 0 else -np.inf, np.inf])
    if prior is not None:
        limits, density = prior.x[[0, -1]], prior.density * (prior.x if log else 1)
        prior = _Curve(placed(prior.x), density / density.max())
    posterior = _smoothed(placed(values), placed(own), placed(limits)) if own[1] > own[0] else None
    choices = _log_ticks(low, high) if log else (*round_values(low, high, 4), *round_values(low, high, 9))
    ticks = spaced(
        choices, lambda tick: f"{tick + 0:.6g}", lambda x: _ACROSS * (placed(x) - low) / (high - low), _ACROSS, _SLACK
    )
    shown = {float(placed(np.array(tick))): text for tick, text in ticks.items()}
    return _Panel((low, high), shown, prior, posterior, placed(own[0] + np.array([-sd, 0, sd])))


def _draw(axes: Axes, name: str, panel: _Panel, left: float, bottom: float) -> None:
    (low, high), width, height = panel.ends, _ACROSS, _HEIGHT

    def placed(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.column_stack([left + width * np.clip((x - low) / (high - low), 0, 1), bottom + height * y])

    def cut(curve: _Curve) -> np.ndarray:
        x = np.unique(np.clip(curve.x, low, high))
        return placed(x, np.interp(x, *curve))

    if panel.prior is not None:
        axes.add_line(Line2D(*cut(panel.prior).T, color=INK, linewidth=1, linestyle="--", gid=f"prior of {name}"))
    if panel.posterior is not None:
        top = cut(panel.posterior)
        axes.add_artist(Polygon([*top, (top[-1, 0], bottom), (top[0, 0], bottom)], color=BLUE, alpha=0.55, linewidth=0))
    else:
        cross = placed(panel.estimate[[1, 1, 1, 0, 2]], np.array([0, 1, 0.5, 0.5, 0.5]))
        axes.add_line(Line2D(*cross.T, color=BLUE, linewidth=1.8))
    at = placed(np.array(list(panel.ticks)), np.zeros(len(panel.ticks)))[:, 0]
    comb = [(left, bottom), *((x, bottom - drop) for x in at for drop in (0, 3, 0)), (left + width, bottom)]
    axes.add_line(Line2D(*np.transpose(comb), color=GREY, linewidth=0.8))
    for x, text in zip(at, panel.ticks.values(), strict=True):
        axes.text(x, bottom - 13, text, size=TEXT, ha="center", gid=f"tick of {name}")


def _smoothed(values: np.ndarray, span: np.ndarray, limits: np.ndarray) -> _Curve:
    """A Gaussian kernel estimate with a peak of 1, of values that lie mostly within `span`."""
    first, last = np.clip(span + np.ptp(span) * np.array([-0.15, 0.15]), *limits)
    x = np.linspace(first, last, 120)
    counts, edges = np.histogram(values, 200, (x[0], x[-1]))
    width = max(np.ptp(span) / 5.5 * 1.06 * len(values) ** -0.2, edges[1] - edges[0])
    weights = np.exp(-0.5 * ((x[:, None] - (edges[1:] + edges[:-1]) / 2) / width) ** 2)
    density = weights @ counts / weights.sum(axis=1)
    return _Curve(x, density / density.max())


def _log_ticks(low: float, high: float) -> Iterator[np.ndarray]:
    """Ever less round values, at most four at a time, for an axis in log10."""
    decades = 10.0 ** np.arange(np.floor(low), np.ceil(high) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], np.arange(1, 10), np.arange(1, 10, 0.1)):
        ticks = np.outer(decades, steps).ravel()
        ticks = ticks[(np.log10(ticks) >= low) & (np.log10(ticks) <= high)]
        fewest = max(1, -(-len(ticks) // 4))
        yield from (ticks[first::stride] for stride in range(fewest, 2 * fewest + 1) for first in range(stride))
