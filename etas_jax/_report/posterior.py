"""Each parameter's posterior against its prior."""

from typing import TYPE_CHECKING

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from etas_jax._model.priors import Cut
from etas_jax._report.drawing import BLUE, GREY, INK, WIDTH, Picture, tidy, title

if TYPE_CHECKING:
    from etas_jax._fit import Fit

_COLUMNS = 4
_POINTS = 801
_ROW_HEIGHT = 1.25
# The prior is shown at most this many posterior widths away, so that a sharp posterior stays visible.
_REACH = 4


def plot_posterior(fit: "Fit") -> Figure:
    """Curves are scaled to one height. A parameter that spans a tenfold range is shown on a log axis."""
    summary, priors = fit.summary(), fit.problem.cut_priors
    draws = {name: (x := np.ravel(fit.draws[name]))[np.isfinite(x)] for name in summary.index}
    grids = {name: _grid(draws[name], priors[name]) for name in priors if len(draws[name])}
    with jax.enable_x64(True):
        log_priors = jax.device_get(_log_densities({name: priors[name] for name in grids}, grids))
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
            _panel(axes, values, float(summary.loc[name, "sd"]), grids.get(name), log_priors.get(name))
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
def _log_densities(priors: dict[str, Cut], grids: dict[str, np.ndarray]) -> dict[str, jax.Array]:
    return {name: prior.log_prob(grids[name]) for name, prior in priors.items()}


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


def _panel(axes: Axes, values: np.ndarray, sd: float, grid: np.ndarray | None, log_prior: np.ndarray | None) -> None:
    own = np.percentile(values, [0.3, 99.7])
    known = grid is not None and log_prior is not None and np.isfinite(log_prior).any()
    span = own
    if known:
        assert grid is not None and log_prior is not None
        density = np.exp(np.where(np.isfinite(log_prior), log_prior, -np.inf) - log_prior[np.isfinite(log_prior)].max())
        mass = np.cumsum(density * np.gradient(grid))
        bulk = np.interp([0.02, 0.98], mass / mass[-1], grid)
        span = np.array([min(own[0], bulk[0]), max(own[1], bulk[1])])
    flat = known and np.ptp(density[density > 0]) < 1e-9 and own[1] < 10 * own[0]
    log = bool(span[0] > 0 and span[1] > 10 * span[0] and not flat)
    scale = np.log10 if log else np.asarray
    (low, high), (first, last) = scale(span), scale(own)
    if last > first:
        low, high = max(low, first - _REACH * (last - first)), min(high, last + _REACH * (last - first))
    margin = 0.04 * (high - low) or 0.5 * abs(low) or 1.0
    low, high = low - margin, high + margin
    if known:
        assert grid is not None
        x, density = scale(np.maximum(grid, 1e-300) if log else grid), density * (grid if log else 1)
        axes.plot(x, density / density.max(), color=INK, linewidth=1, linestyle="--")
    if last > first:
        limits = grid[[0, -1]] if grid is not None else np.array([0.0 if values.min() >= 0 else -np.inf, np.inf])
        curve = _smoothed(
            scale(values[values > 0] if log else values),
            first,
            last,
            scale(np.maximum(limits, 1e-300) if log else limits),
        )
        axes.fill_between(*curve, color=BLUE, alpha=0.55, linewidth=0)
    else:
        axes.axvline(first, color=BLUE, linewidth=1.8)
        ends = values[0] + np.array([-sd, sd])
        axes.plot(scale(np.maximum(ends, 10**low) if log else ends), [0.5, 0.5], color=BLUE)
    axes.set_xlim(low, high)
    axes.tick_params(labelsize=8, color=GREY)
    if log:
        ticks = _log_ticks(low, high)
        axes.set_xticks(np.log10(ticks), [f"{tick:g}" for tick in ticks])
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.4g}"))


def _smoothed(values: np.ndarray, low: float, high: float, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate with a peak of 1, of values that lie mostly from `low` to `high`."""
    x = np.linspace(*np.clip([1.15 * low - 0.15 * high, 1.15 * high - 0.15 * low], *limits), 120)
    counts, edges = np.histogram(values, 200, (x[0], x[-1]))
    width = max((high - low) / 5.5 * 1.06 * len(values) ** -0.2, edges[1] - edges[0])
    weights = np.exp(-0.5 * ((x[:, None] - (edges[1:] + edges[:-1]) / 2) / width) ** 2)
    density = weights @ counts / weights.sum(axis=1)
    return x, density / density.max()


def _log_ticks(low: float, high: float) -> np.ndarray:
    """At most three round values, for an axis in log10."""
    decades = 10.0 ** np.arange(np.floor(low), np.ceil(high) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], np.arange(1, 10), np.arange(1, 10, 0.1)):
        ticks = np.outer(decades, steps).ravel()
        if len(ticks := ticks[(np.log10(ticks) >= low) & (np.log10(ticks) <= high)]) >= 2:
            break
    return ticks[:: max(1, -(-len(ticks) // 3))]
