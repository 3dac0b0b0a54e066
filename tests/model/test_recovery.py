"""The default model, with its learned joint prior, against its own simulation."""

import numpy as np
import pytest

from benchmarks import calibration
from etas_jax._laws.parts import flattened


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
def test_the_data_and_not_the_priors_recover_the_defaults_parameters():
    """Each true value lies within 3.5 deviations of its estimate. For the two that were moved, the prior's does not.

    Those two lie far out in the prior, which holds the posterior back, so its pull is taken out of their estimates.
    """
    problem = calibration.default_problem()
    posterior, prior = problem.posterior, problem.conditioning.prior.of(problem.learned)
    centre, moved = prior.mean[0], np.isin(problem.learned, ("K_main", "d_main"))
    z = centre.copy()
    z[moved] = np.log(0.1), centre[problem.learned.index("d_main")] - 0.8
    _, catalog = calibration.simulated(problem, z, seed=1)
    draws = flattened(problem.model.fit(catalog, **calibration.WINDOW, sampler="laplace", progress=False).draws)
    found = posterior.unconstrain(np.stack([draws[name].ravel() for name in posterior.names], -1))[:, posterior.learned]
    pull = moved / prior.draw(4000, 0).var(axis=0)
    precision = 1 / found.var(axis=0) - pull
    estimate = (found.mean(axis=0) / found.var(axis=0) - pull * centre) / precision
    truth, before = (np.abs(estimate - values) * np.sqrt(precision) for values in (z, centre))
    assert truth.max() < 3.5 < before[moved].min(), (len(catalog), truth, before)
