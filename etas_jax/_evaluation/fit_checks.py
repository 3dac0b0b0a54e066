"""Checks of a fit: time-rescaled residuals (Ogata 1988), and stochastic declustering (Zhuang et al. 2002)."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from etas_jax._base.clock import TimeLike, iso
from etas_jax._base.errors import InputError, check_integer, warn
from etas_jax._base.progress import progress_bar
from etas_jax._fitting import intensity
from etas_jax._fitting.record import Fit
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Laws
from etas_jax._likelihood.window import Window
from etas_jax._model.choices import laws_of
from etas_jax._sparse import parents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_DRAWS = 8
_SEARCHED_DRAWS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Residuals:
    """Events on a clock that runs at the model's rate, where the right model leaves a Poisson process of rate 1.

    `transformed` is the expected count up to each of `times`, and `total` that of the whole window. `uniform` is
    1 - exp(-gap). `statistic` and `p_value` are its Kolmogorov-Smirnov test, which passes at 5% within `band`.
    """

    times: pd.Series
    transformed: np.ndarray
    total: float
    uniform: np.ndarray
    statistic: float
    p_value: float
    band: float

    def plot(self) -> "Figure":
        """The count against the expected count, and the waits against their law."""
        from etas_jax._report.evaluation import plot_residuals

        return plot_residuals(self)

    def __repr__(self) -> str:
        return (
            f"Residuals of {len(self.times):,} events ({self.total:,.1f} expected): "
            f"KS distance {self.statistic:.3f}, p = {self.p_value:.3f}"
        )


def residuals(
    fit: Fit, catalog: pd.DataFrame | None = None, *, start: TimeLike | None = None, end: TimeLike | None = None
) -> Residuals:
    """The residuals of the fitted events, or of a catalogue's from `start` (the fit's end by default) to `end`.

    The rate is the posterior mean. With no events the distance is 0 and the p-value 1.

    The cost grows with the square of the number of events.
    """
    from scipy.stats import kstest, kstwo

    problem = check_fit(fit)._problem
    if catalog is not None and end is not None:
        problem = problem.moved(catalog, fit.end if start is None else start, end)
        if (problem.events["time"] < fit.end).sum() < (fit.events["time"] < problem.end).sum():
            warn(f"The catalogue lacks events before {iso(fit.end)} that trigger later ones: pass all of it.")
    elif catalog is not None or start is not None or end is not None:
        raise InputError("Residuals of another window need both a catalogue and an end: give both, or neither.")
    # An event at the very start opens the window, so it ends no wait.
    chosen = problem.in_window[(problem.events["time"].iloc[problem.in_window] > problem.start).to_numpy()]
    days = np.append(problem.history.days[chosen], 0.0)
    thetas = fit._thetas(min(intensity.affordable_draws(problem), 16))
    *transformed, total = intensity.integrated(problem, thetas, days).mean(axis=0)
    uniform = -np.expm1(-np.diff(transformed, prepend=0.0))
    if problem.model.priors["mu"] == 0 and not (problem.history.days < days[0]).any():
        uniform = uniform[1:]
    statistic, p_value, band = 0.0, 1.0, 1.0
    if len(uniform):
        (statistic, p_value), band = kstest(uniform, "uniform"), kstwo.ppf(0.95, len(uniform))
    times = problem.events["time"].iloc[chosen].reset_index(drop=True)
    return Residuals(times, np.array(transformed), float(total), uniform, float(statistic), float(p_value), float(band))


def check_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"The fit is a {type(fit).__name__}: pass what ETAS.fit returns.")
    return fit


def decluster(fit: Fit, *, draws: int | None = None, progress: bool = True) -> pd.DataFrame:
    """The fitted events, each with its `background_probability`, likeliest `parent` and `parent_probability`.

    The index and `parent` are row numbers of `fit.events`. An event with no earlier one is background, with parent -1.
    Probabilities are means over `draws` posterior draws: by default 64, or down to 8 for a large catalogue.

    For a long catalogue, distant sources are sampled rather than summed.
    """
    problem, laws = check_fit(fit)._problem, laws_of(fit.model.choices)
    count = max(intensity.affordable_draws(problem), _LEAST_DRAWS) if draws is None else check_integer("draws", draws)
    thetas, size = fit._thetas(count), len(problem.in_window)
    # The likeliest parent on average is in practice the likeliest under some draw, so a few searches find it.
    searched = thetas[:: -(-len(thetas) // _SEARCHED_DRAWS)]
    with jax.enable_x64(True), progress_bar(len(searched) + len(thetas), "Declustering", show=progress) as bar:
        window, found, shares = jax.device_put(problem.prepare(problem.in_window)), [], np.zeros(1)
        for theta in searched:
            found.append(np.asarray(parents.strongest_sources(window, laws, theta)))
            bar.update()
        if intensity.is_long(problem):
            window = parents.shortlisted(window, laws, thetas[0])
        for theta in thetas:
            shares = shares + np.asarray(_shares(window, laws, theta, np.stack(found)))[:, :size] / len(thetas)
            bar.update()
    candidates = np.stack([*found, *(np.full(len(found[0]), row) for row in problem.history.mainshocks)])[:, :size]
    best, chance = shares[1:].argmax(axis=0), shares[1:].max(axis=0, initial=0)
    return problem.events.iloc[problem.in_window].assign(
        background_probability=shares[0],
        parent=np.where(chance > 0, candidates[best, np.arange(size)], -1),
        parent_probability=chance,
    )


@partial(jax.jit, static_argnums=1)
def _shares(window: Window, laws: Laws, theta: Theta, candidates: Array) -> Array:
    """By target, the share of its rate that is due to the background, to each candidate and to each mainshock."""
    terms, pairs = window.terms(laws, theta), window.pairs
    log_peak = window.log_peak(laws, theta, terms)
    total = window.other_rates(laws, theta) + pairs.rates(laws, theta, log_peak, terms.width)
    sources = jax.tree.map(lambda values: values[candidates], pairs.sources)
    lag, z = pairs.targets.lag(sources), pairs.targets.r2(sources) / terms.width[candidates] ** 2
    parts = [jnp.where(lag > 0, jnp.exp(log_peak[candidates] + laws.log_shape(theta, jnp.abs(lag), z)), 0)]
    parts += [window.mainshock_rates(laws, theta)]
    background = jnp.where(total > 0, window.background_rates(laws, theta) / total, 1.0)
    return jnp.minimum(jnp.concatenate([background[None], jnp.where(total > 0, jnp.concatenate(parts) / total, 0)]), 1)
