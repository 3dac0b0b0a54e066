"""Time-rescaled residuals (Ogata 1988)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from etas_jax._base.clock import TimeLike, iso
from etas_jax._base.errors import InputError, warn
from etas_jax._fitting import intensity
from etas_jax._fitting.record import Fit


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
    """
    from scipy.stats import kstest, kstwo

    problem = check_fit(fit).problem
    if catalog is not None and end is not None:
        problem = problem.moved(catalog, fit.end if start is None else start, end)
        if (problem.events["time"] < fit.end).sum() < (fit.events["time"] < problem.end).sum():
            warn(f"The catalogue lacks events before {iso(fit.end)} that trigger later ones: pass all of it.")
    elif catalog is not None or start is not None or end is not None:
        raise InputError("Residuals of another window need both a catalogue and an end: give both, or neither.")
    # An event at the very start opens the window, so it ends no wait.
    chosen = problem.in_window[(problem.events["time"].iloc[problem.in_window] > problem.start).to_numpy()]
    days = np.append(problem.history.days[chosen], 0.0)
    thetas = fit.thetas(min(intensity.affordable_draws(problem), 16))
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
