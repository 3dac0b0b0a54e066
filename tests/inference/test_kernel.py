import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC
from scipy import stats

from etas_jax._base.errors import InputError
from etas_jax._inference import kde
from etas_jax._inference.diagnostics import ess_bulk
from etas_jax._inference.kernel import AdaptiveMH

COUNTS = np.array([[0, 3], [1, 5], [0, 4]])


def model(counts):
    rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0).expand([2]))
    numpyro.sample("share", dist.Beta(2.0, 5.0))
    numpyro.deterministic("total", rate.sum())
    numpyro.sample("counts", dist.Poisson(rate), obs=counts)


@pytest.mark.parametrize(("chains", "warmup"), [(1, 4520), (2, 1500)])
def test_runs_any_numpyro_model(chains, warmup):
    options = {"num_chains": chains, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(AdaptiveMH(model), num_warmup=warmup, num_samples=4000, **options)
    mcmc.run(jax.random.key(0), COUNTS)
    draws = jax.device_get(mcmc.get_samples(group_by_chain=True))
    np.testing.assert_allclose(draws["total"], draws["rate"].sum(-1))
    assert mcmc.get_extra_fields()["accept_prob"].mean() > 0.3
    exact = [stats.gamma(3, scale=1 / 4), stats.gamma(14, scale=1 / 4), stats.beta(2, 5)]
    for values, law in zip([*np.moveaxis(draws["rate"], -1, 0), draws["share"]], exact, strict=True):
        for share in (0.05, 0.5, 0.95):
            below = 1.0 * (values < law.ppf(share))
            assert abs(below.mean() - share) < 4 * np.sqrt(share * (1 - share) / ess_bulk(below))


def test_refuses_a_short_warm_up_and_an_impossible_start():
    with pytest.raises(InputError, match="num_warmup"):
        AdaptiveMH(model).init(jax.random.key(0), 10, None, (COUNTS,), {})
    with pytest.raises(InputError, match="density is zero"):
        AdaptiveMH(model).init(jax.random.key(0), 500, {"rate": np.full(2, 1e4), "share": 0.0}, (COUNTS,), {})


def test_the_kernel_density_is_the_published_one_and_is_drawn_from_as_evaluated():
    rng = np.random.default_rng(0)
    states = np.repeat(rng.gamma(2.0, size=40), rng.integers(1, 6, 40))
    fitted = jax.jit(kde.fit)(np.pad(states, (0, 20), constant_values=99.0)[:, None], len(states))

    window = (4 / (3 * 40)) ** (1 / 5) * states.std()
    pilot = stats.norm.pdf(states[:, None], states, window).mean(1)
    kernels = stats.norm(states, window * (pilot / stats.gmean(pilot)) ** -0.5)
    grid = np.linspace(-2, 12, 30)[:, None]
    assert np.ptp(jax.jit(kde.log_density)(fitted, grid) - np.log(kernels.pdf(grid).mean(1))) < 1e-3
    drawn = np.asarray(jax.jit(kde.propose)(fitted, rng.random(20_000), rng.standard_normal((20_000, 1))))
    assert stats.kstest(drawn[:, 0], lambda x: kernels.cdf(x[:, None]).mean(1)).pvalue > 0.01
