"""Residuals and declustering, against plain sums and against the simulator's own parents."""

import numpy as np
import pytest
from scipy import stats

import etas_jax as ej
from etas_jax import decluster, residuals
from etas_jax._base.sphere import distance_km
from etas_jax._fitting import intensity
from tests import samples
from tests.evaluation.truth import DAY, MAINSHOCK, ORIGIN, REGION, TRUE, catalog, fit_at, model

END = ORIGIN + 12 * DAY


def columns(events):
    return ((events["time"] - ORIGIN) / DAY).to_numpy(), *events[["longitude", "latitude", "magnitude"]].to_numpy().T


def plain_shares(events, theta):
    """Each event's chance of each parent, with the background last."""
    days, x, y, m = columns(events)
    lag, r = days[:, None] - days, distance_km(x[:, None], y[:, None], x, y)
    mu, k, alpha, c, p, d, q = (theta[name] for name in ("mu", "K", "alpha", "c", "p", "d", "q"))
    decay = (lag > 0) * (p - 1) / c * (1 + np.abs(lag) / c) ** -p
    rates = k * np.exp(alpha * (m - 3)) * decay * (q - 1) / (np.pi * d**2) * (1 + (r / d) ** 2) ** -q
    rates = np.column_stack([rates, np.full(len(days), mu / REGION.area_km2)])
    return rates / rates.sum(axis=1, keepdims=True)


def test_residuals_equal_the_closed_form():
    days, _, _, m = columns(catalog())
    lag = np.maximum(np.append(days[1:], 12)[:, None] - days, 0)
    spent = 1 - (1 + lag / TRUE["c"]) ** (1 - TRUE["p"])
    expected = TRUE["mu"] * lag[:, 0] + spent @ (TRUE["K"] * np.exp(TRUE["alpha"] * (m - 3)))
    result = residuals(fit_at(catalog(), END, of=model(spatial_integral="plane")))
    assert [*result.transformed, result.total] == pytest.approx(expected, rel=1e-4)
    assert result.p_value == pytest.approx(stats.kstest(np.diff(expected[:-1], prepend=0), "expon").pvalue, rel=0.01)


def test_residuals_pass_at_the_nominal_rate_and_fail_a_wrong_model():
    true = [residuals(fit_at(catalog(seed), END)).p_value for seed in range(25)]
    wrong = [residuals(fit_at(catalog(seed), END, {"K": 0.6, "mu": 2.0})).p_value for seed in range(5)]
    assert stats.kstest(true, "uniform").pvalue > 0.01
    assert max(wrong) < 0.05


def test_held_out_residuals_continue_the_fitted_ones():
    first, whole = fit_at(catalog(), ORIGIN + DAY), residuals(fit_at(catalog(), END))
    later = residuals(first, catalog(), end=END)
    assert residuals(first).total + later.transformed == pytest.approx(whole.transformed[-len(later.times) :], rel=1e-4)
    with pytest.raises(ej.InputError, match="both"):
        residuals(first, catalog())


def test_a_lone_mainshock():
    fit = fit_at(MAINSHOCK, ORIGIN + DAY)
    assert (residuals(fit).statistic, residuals(fit).p_value) == (0, 1)
    assert decluster(fit).iloc[0, -3:].tolist() == [1, -1, 0]


@pytest.mark.parametrize("long", [False, True])
def test_declustering_is_the_posterior_mean_of_the_plain_shares(long, monkeypatch):
    if long:
        monkeypatch.setattr(intensity, "is_long", lambda _: True)
    changes = [{}, {"mu": 3.0, "d": 1.5}, {"alpha": 1.2, "p": 1.1}]
    found = decluster(fit_at(catalog(), END, *changes))
    shares = np.mean([plain_shares(catalog(), TRUE | change) for change in changes], axis=0)
    assert found["background_probability"].to_numpy() == pytest.approx(shares[:, -1], rel=2e-3)
    assert found["parent_probability"].to_numpy() == pytest.approx(shares[:, :-1].max(axis=1), rel=2e-3)
    assert found["parent"].tolist() == [-1, *shares[1:, :-1].argmax(axis=1)]


def test_declustering_probabilities_come_true():
    found = [decluster(fit_at(catalog(seed).drop(columns="parent"), END)).iloc[1:] for seed in range(10)]
    parents = np.concatenate([catalog(seed)["parent"].iloc[1:] for seed in range(10)])
    guessed, *chances = (
        np.concatenate([each[name] for each in found])
        for name in ("parent", "background_probability", "parent_probability")
    )
    for happened, chance in zip((parents == -1, parents == guessed), chances, strict=True):
        assert abs(happened.sum() - chance.sum()) < 3 * np.sqrt(np.sum(chance * (1 - chance)))


def test_a_mainshock_with_its_own_kernel_is_a_parent():
    found = decluster(samples.fit(), draws=4)
    assert (found["parent"] == 0).mean() > 0.5
    assert (found["background_probability"] + found["parent_probability"] <= 1 + 1e-5).all()
