"""Each parameter's posterior against its prior."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from etas_jax._laws.parts import owner
from etas_jax._model.priors import Cut
from etas_jax._report.drawing import BLUE, GREY, INK, WIDTH, Picture, tidy, title

if TYPE_CHECKING:
    from etas_jax._fitting.record import Fit

_COLUMNS = 4
_POINTS = 801
_ROW_HEIGHT = 1.25
# The prior is shown at most this many posterior widths away, so that a sharp posterior stays visible.
_REACH = 4


class _Curve(NamedTuple):
    x: np.ndarray
    density: np.ndarray


def plot_posterior(fit: "Fit") -> Figure:
    """Curves are scaled to one height. A parameter that spans a tenfold range is shown on a log axis.

    Vectors are left to the table.
    """
    summary, priors = fit.summary(), fit.problem.cut_priors
    draws = {name: (x := np.ravel(fit.draws[name]))[np.isfinite(x)] for name in summary.index if owner(name) == name}
    grids = {name: _grid(draws[name], priors[name]) for name in priors if len(draws.get(name, ()))}
    with jax.enable_x64(True):
        log_priors = jax.device_get(_log_densities({name: priors[name] for name in grids}, grids))
    curves = {name: _Curve(grids[name], np.exp(y - y.max())) for name, y in log_priors.items() if np.isfinite(y.max())}
    rows = -(-len(draws) // _COLUMNS)
    height = rows * _ROW_HEIGHT + 0.45
    figure = Picture(figsize=(WIDTH, height))
    margins = {"left": 0.03, "right": 0.97, "top": 1 - 0.68 / height, "bottom": 0.3 / height}
    cells = figure.add_gridspec(rows, _COLUMNS, hspace=0.85, wspace=0.25, **margins)
    for index, (name, values) in enumerate(draws.items()):
        axes = tidy(figure.add_subplot(cells[divmod(index, _COLUMNS)], ylim=(0, 1.08), yticks=[]))
        axes.spines["left"].set_visible(False)
        title(axes, name, 9.5)
        if len(values):
            _panel(axes, values, float(summary.loc[name, "sd"]), curves.get(name))
    point = np.size(fit.draws["K"]) == 1
    keys = [
        Line2D([], [], color=BLUE, label="Estimate and standard error")
        if point
        else Patch(color=BLUE, alpha=0.55, lw=0, label="Posterior"),
        Line2D([], [], color=INK, linewidth=1, linestyle="--", label="Prior (none where derived)"),
    ]
    figure.legend(handles=keys, loc="upper right", ncols=2, frameon=False, fontsize=9)
    figure.text(0.03, 1 - 0.13 / height, "Posterior and prior", va="top", size=11.5, weight="bold", color=INK)
    return figure


@jax.jit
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


def _panel(axes: Axes, values: np.ndarray, sd: float, prior: _Curve | None) -> None:
    own = np.percentile(values, [0.3, 99.7])
    log, low, high = _extent(own, prior)

    def placed(x: np.ndarray) -> np.ndarray:
        return np.log10(np.maximum(x, 1e-300)) if log else x

    limits = np.array([0.0 if values.min() >= 0 else -np.inf, np.inf])
    if prior is not None:
        limits, density = prior.x[[0, -1]], prior.density * (prior.x if log else 1)
        axes.plot(placed(prior.x), density / density.max(), color=INK, linewidth=1, linestyle="--")
    if own[1] > own[0]:
        axes.fill_between(*_smoothed(placed(values), placed(own), placed(limits)), color=BLUE, alpha=0.55, linewidth=0)
    else:
        axes.axvline(placed(own)[0], color=BLUE, linewidth=1.8)
        axes.plot(placed(own + [-sd, sd]), [0.5, 0.5], color=BLUE)
    axes.set_xlim(low, high)
    axes.tick_params(labelsize=8, color=GREY)
    if log:
        ticks = _log_ticks(low, high)
        axes.set_xticks(np.log10(ticks), [f"{tick:g}" for tick in ticks])
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.4g}"))


def _smoothed(values: np.ndarray, span: np.ndarray, limits: np.ndarray) -> _Curve:
    """A Gaussian kernel estimate with a peak of 1, of values that lie mostly within `span`."""
    first, last = np.clip(span + np.ptp(span) * np.array([-0.15, 0.15]), *limits)
    x = np.linspace(first, last, 120)
    counts, edges = np.histogram(values, 200, (x[0], x[-1]))
    width = max(np.ptp(span) / 5.5 * 1.06 * len(values) ** -0.2, edges[1] - edges[0])
    weights = np.exp(-0.5 * ((x[:, None] - (edges[1:] + edges[:-1]) / 2) / width) ** 2)
    density = weights @ counts / weights.sum(axis=1)
    return _Curve(x, density / density.max())


def _log_ticks(low: float, high: float) -> np.ndarray:
    """At most three round values, for an axis in log10."""
    decades = 10.0 ** np.arange(np.floor(low), np.ceil(high) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], np.arange(1, 10), np.arange(1, 10, 0.1)):
        ticks = np.outer(decades, steps).ravel()
        if len(ticks := ticks[(np.log10(ticks) >= low) & (np.log10(ticks) <= high)]) >= 2:
            break
    return ticks[:: max(1, -(-len(ticks) // 3))]
