import arviz
import numpy as np
import pytest
from scipy import stats

from etas_jax._inference import laplace, sample
from etas_jax._inference.importance import Student, resample, smoothed
from etas_jax._inference.mode import find_mode
from tests.inference.targets import log_gamma


def test_matches_a_skewed_correlated_target():
    """The share of draws below each exact percentile is within 4 standard errors, which the bare Gaussian's is not."""
    target = log_gamma(3.0)
    result = sample(target, np.ones(4), sampler="laplace", draws=20_000, progress=False)
    assert result.warnings == () and result.z.shape == (1, 20_000, 4) and result.details["pareto_k"] < 0.7
    np.testing.assert_allclose(result.draws["c"], np.exp(result.z[..., 2]))
    exact, ess = target.exact(400_000), result.diagnostics.min_ess
    for share in (0.025, 0.16, 0.5, 0.84, 0.975):
        below = np.mean(result.z[0] < np.quantile(exact, share, axis=0), axis=0)
        assert np.abs(below - share).max() < 4 * np.sqrt(share * (1 - share) / ess)
    assert abs(np.mean(exact[:, 0] < 0) - 0.5) > 4 * np.sqrt(0.25 / ess)


def test_a_near_gaussian_posterior_takes_one_round():
    result = sample(log_gamma(300), np.ones(4), sampler="laplace", progress=False)
    # The mode and sixteen probes find that no coordinate is lopsided.
    assert result.warnings == () and result.evaluations == find_mode(log_gamma(300), np.ones(4)).evaluations + 17 + 250


def test_weights_that_fail_to_the_last_round_are_warned_of(monkeypatch):
    monkeypatch.setattr(laplace, "_MOST_ROUNDS", 1)
    result = sample(log_gamma(0.02), np.zeros(4), sampler="laplace", progress=False)
    assert "use sampler 'nuts'" in result.warnings[0]


@pytest.mark.parametrize("k", [0.2, 0.5, 1.0])
def test_pareto_k_is_the_tail_shape(k):
    log_weights = np.log(stats.genpareto.rvs(k, size=100_000, random_state=0))
    weights = smoothed(log_weights)
    assert weights.pareto_k == pytest.approx(k, abs=0.12)
    if hasattr(arviz, "psislw"):
        theirs, their_k = arviz.psislw(log_weights)
        assert weights.pareto_k == pytest.approx(float(their_k), abs=0.01)
        np.testing.assert_allclose(weights.shares, np.exp(theirs), rtol=0.05)


def test_level_and_hopeless_weights():
    assert smoothed(np.zeros(100)).pareto_k == 0 and smoothed(np.zeros(100)).ess == pytest.approx(100)
    assert smoothed(np.full(100, -np.inf)).pareto_k == smoothed(np.r_[0, np.full(99, -np.inf)]).pareto_k == np.inf
    assert np.bincount(resample(np.array([0.5, 0, 0.25, 0.25]), 8, np.random.default_rng(0))).tolist() == [4, 0, 2, 2]


def test_the_proposal_is_drawn_from_as_evaluated():
    law = Student(np.array([1.0, -2.0]), np.array([[2.0, 0], [1, 0.5]]), 7.0)
    z, theirs = law.draw(20_000, np.random.default_rng(0)), stats.multivariate_t(law.centre, law.root @ law.root.T, 7)
    np.testing.assert_allclose(law.log_density(z), theirs.logpdf(z))
    assert stats.kstest((z[::2, 0] - 1) / 2, stats.t(7).cdf).pvalue > 0.01
