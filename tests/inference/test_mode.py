import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etas_jax._inference import sample
from etas_jax._inference.mode import find_mode
from tests.inference.targets import MIXING, NormalSample, log_gamma

NOISE = np.random.default_rng(0).standard_normal(50)


@given(st.floats(1, 1e4), st.floats(-3, 1), st.lists(st.floats(-0.5, 0.5), min_size=4, max_size=4))
def test_mode_and_curvature_match_the_closed_form(shape, log_scale, start):
    scale = 10**log_scale
    target = log_gamma(shape, scale)
    mode = find_mode(target, scale * np.array(start))
    whiten = np.sqrt(shape) * target.unmixing
    assert mode.converged and np.linalg.norm(whiten @ mode.z) < 0.2
    np.testing.assert_allclose(whiten @ mode.covariance @ whiten.T, np.eye(4), atol=0.25)


def test_a_fair_start_takes_few_evaluations():
    assert find_mode(log_gamma(100), MIXING @ np.ones(4)).evaluations < 50


def test_mle_and_its_standard_errors():
    data = 3 + 2 * NOISE
    result = sample(NormalSample(data), np.zeros(2), sampler="mle")
    assert result.z.shape == (1, 1, 2) and result.warnings == () and not any(result.on_boundary.values())
    assert [result.draws["mean"].item(), result.draws["sd"].item()] == pytest.approx(
        [data.mean(), data.std()], rel=1e-3
    )
    assert result.standard_errors == pytest.approx({"mean": data.std() / 50**0.5, "sd": data.std() / 10}, rel=0.01)


def test_map_counts_the_prior_but_not_the_jacobian():
    data = 3 + 2 * NOISE
    mean, sd = (values.item() for values in sample(NormalSample(data), np.zeros(2), sampler="map").draws.values())
    assert mean == pytest.approx(data.mean() - sd**2 / 50, abs=0.003)
    assert sd == pytest.approx(np.sqrt(np.mean((data - mean) ** 2)), abs=0.003)


@pytest.mark.parametrize("sampler", ["map", "mle"])
def test_an_estimate_on_a_boundary_says_so(sampler):
    data = NOISE - 0.5
    result = sample(NormalSample(data), np.zeros(2), sampler=sampler)
    assert result.on_boundary == {"mean": True, "sd": False} and result.draws["mean"] < 1e-4
    assert np.isnan(result.standard_errors["mean"])
    assert result.standard_errors["sd"] == pytest.approx(np.sqrt(np.mean(data**2)) / 10, rel=0.02)
    assert "boundary" in result.warnings[0] and "mean" in result.warnings[0]


def test_an_estimate_near_a_boundary_is_not_on_it():
    result = sample(NormalSample(NOISE - NOISE.mean() + 0.05), np.zeros(2), sampler="mle")
    assert not result.on_boundary["mean"] and result.draws["mean"] == pytest.approx(0.05, abs=0.003)


def test_an_unbounded_likelihood_is_not_a_quiet_result():
    assert sample(NormalSample(np.ones(50)), np.array([0.5, 0.0]), sampler="mle").warnings
