import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from etas_jax._inference import diagnose, to_inference_data


def chains(correlation=0.0, shape=(4, 1000), seed=0):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).standard_normal(shape))


@given(st.floats(-0.6, 0.9), st.integers(2, 5), st.integers(200, 700), st.booleans(), st.integers(0, 99))
def test_agrees_with_arviz(correlation, count, length, ties, seed):
    values = np.exp(chains(correlation, (count, length), seed))
    draws = {"x": np.repeat(values[:, ::2], 2, axis=1) if ties else values}
    ours, data = diagnose(draws, {}), to_inference_data(draws, {})
    assert ours.max_r_hat == pytest.approx(float(az.rhat(data)["x"]), abs=1e-6)
    assert ours.min_ess == pytest.approx(float(az.ess(data, method="bulk")["x"]), rel=0.02)
    assert ours.ess_tail["x"] == pytest.approx(float(az.ess(data, method="tail", prob=(0.05, 0.95))["x"]), rel=0.02)


def test_ess_of_a_known_process():
    assert diagnose({"x": chains(0.8, (4, 20_000))}, {}).min_ess == pytest.approx(80_000 * 0.2 / 1.8, rel=0.1)


def test_good_chains_and_fixed_parameters_give_no_warning():
    result = diagnose({"x": chains(), "fixed": np.ones((4, 1000))}, {"diverging": np.zeros((4, 1000), bool)})
    assert result.warnings == () and list(result.r_hat) == ["x"]


def test_a_point_estimate_has_no_diagnostics():
    result = diagnose({"x": np.ones((1, 1))}, {"lp": np.zeros((1, 1))})
    assert result.warnings == () and np.isnan(result.min_ess) and np.isnan(result.max_r_hat)


FIRST = np.array([[1], [0], [0], [0]])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (chains() + 2 * FIRST, "disagree about x"),
        (chains() * (1 + 2 * FIRST), "disagree about x"),
        (chains(0.95), "worth only"),
        (chains() * (1 - FIRST), "1 of 4 chain(s) got stuck"),
        (np.ones((1, 100)), "1 of 1 chain(s) got stuck"),
        (np.where(FIRST, np.nan, chains()), "not numbers"),
    ],
)
def test_each_fault_gets_a_warning(values, words):
    assert any(words in warning for warning in diagnose({"x": values}, {}).warnings)


def test_divergences_are_counted():
    result = diagnose({"x": chains()}, {"diverging": np.eye(4, 1000, dtype=bool)})
    assert result.divergences == 4 and "4 of 4,000 draws diverged" in result.warnings[0]


def test_inference_data_works_in_arviz():
    data = to_inference_data({"x": chains()}, {"energy": chains(seed=1), "diverging": np.zeros((4, 1000), bool)})
    assert data.posterior["x"].dims == data.sample_stats["energy"].dims == ("chain", "draw")
    assert float(az.summary(data).loc["x", "sd"]) == pytest.approx(1, abs=0.05)


def test_converged_chains_seldom_fail_on_r_hat_and_unlike_ones_do():
    """Thirty quantities at an ESS near 500. The highest R-hat mostly passes 1.01, and its limit seldom."""
    rng, names = np.random.default_rng(0), [f"x{k}" for k in range(30)]
    runs = [diagnose(dict(zip(names, rng.standard_normal((30, 4, 125)), strict=True)), {}) for _ in range(20)]
    assert sum(run.max_r_hat > 1.01 for run in runs) > len(runs) / 2
    assert sum(any("disagree" in warning for warning in run.warnings) for run in runs) <= 1
    one = np.array([[1.0], [0], [0], [0]])
    for draws in (rng.standard_normal((4, 125)) + 0.8 * one, rng.standard_normal((4, 2000)) * (1 + 0.6 * one)):
        assert "disagree" in diagnose({"x": draws}, {}).warnings[0]
