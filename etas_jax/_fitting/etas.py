"""The model that users build."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from etas_jax._base.clock import TimeLike
from etas_jax._fitting.record import Fit
from etas_jax._fitting.run import fit_problem
from etas_jax._likelihood.window import Window
from etas_jax._model.model import Model
from etas_jax._model.problem import Problem, for_given

_FLOAT64_EVENTS = 512
_log_likelihood = jax.jit(Window.log_likelihood, static_argnums=1)


class ETAS(Model):
    """An immutable space-time Epidemic-Type Aftershock Sequence model of the events at or above `mc` in a region.

    Args:
        region: The `Region` that is modelled and forecast.
        mc: The smallest magnitude modelled, from which the network ordinarily records every event.
        preset: "sequence" for aftershocks, "regional" for years of a region, or a paper's model.
        priors: By parameter, a NumPyro distribution that replaces its prior, a number that fixes it, or the name of
            another parameter to tie it to.
        max_magnitude: The largest magnitude simulated. The default is the preset's, or else 0.4 above the largest event
            and at least 8.
        options: Choices that override the preset's one by one: see docs/model.md.

    The attributes `priors` and `choices` hold the result.
    """

    def log_likelihood(
        self, parameters: Mapping[str, Any], catalog: pd.DataFrame, *, start: TimeLike | None = None, end: TimeLike
    ) -> Array:
        """The exact log-likelihood of the events in [start, end), magnitudes included, as a differentiable scalar.

        It follows the caller's JAX precision, except that pairs of events are summed in float32 past 512 sources.
        """
        problem = Problem.build(for_given(self, parameters), catalog, start, end)
        theta = {name: jnp.asarray(value, float) for name, value in problem.checked(parameters).items()}
        double = jnp.result_type(float) == np.float64 and len(problem.events) <= _FLOAT64_EVENTS
        window = problem.prepare(problem.scored, dtype=np.float64 if double else np.float32)
        return _log_likelihood(window, problem.laws, theta | problem.constants)

    def numpyro_model(
        self, catalog: pd.DataFrame, *, start: TimeLike | None = None, end: TimeLike
    ) -> Callable[[], None]:
        """The priors and the exact likelihood as a NumPyro model that takes no arguments."""
        problem = Problem.build(self, catalog, start, end)
        posterior, marginals = problem.posterior, problem.cut_priors
        return lambda: posterior.numpyro_model(marginals)

    def fit(
        self,
        catalog: pd.DataFrame,
        *,
        start: TimeLike | None = None,
        end: TimeLike,
        sampler: str = "nuts",
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        thinning: int | None = None,
        seed: int = 0,
        progress: bool = True,
    ) -> Fit:
        """The posterior from the events before `end`. Those before `start` or outside the region only trigger.

        Args:
            catalog: All the events that you have. The default model also reads small events, depths and past years.
            start: Where the scored window begins. Under learned priors the default is that of `choose_setup`, a year
                before the mainshock, and else the region's first event.
            end: Where it ends, which is the issue time of a forecast.
            sampler: "nuts", "laplace", "adaptive-mh" or "metropolis"; "numpyro" for NumPyro's own NUTS on
                `numpyro_model`; or "map" or "mle" for a point estimate.
            chains: By default 4, or the number of devices if that is more.
            draws: The draws kept from each chain. Without it, sampling goes on until the diagnostics pass or a limit is
                met.
            warmup: The iterations of each chain that tune the sampler and are dropped.
            thinning: The iterations for each draw kept.
            seed: The same seed gives the same draws on the same machine.
            progress: Whether to show a progress bar.

        "laplace" takes only `draws` and `seed`, and "map" and "mle" only `seed`.

        The fit switches float64 on for its own duration. Ctrl-C stops every chain at the end of its current batch.
        """
        problem = Problem.build(self, catalog, start, end)
        settings: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup, "thinning": thinning}
        return fit_problem(problem, sampler=sampler, seed=seed, progress=progress, **settings)
