"""True forecasts fail each test at its nominal rate, and wrong ones fail the test that looks for their fault."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.verdicts import rejections
from etas_jax._evaluation import reference_forecast
from etas_jax._evaluation.consistency import VERDICT_TESTS
from tests.evaluation.truth import DAY, MAINSHOCK, ORIGIN, REGION, catalog, fit_at

AT = ORIGIN + DAY / 1000
TRIALS = 400
# Three standard errors of the share of 400 trials that fail at 5%.
TOLERANCE = 0.033


def etas(simulations=2000, seed=0, mainshock=MAINSHOCK, **changes):
    return fit_at(mainshock, AT, changes).forecast("2d", simulations=simulations, seed=seed, progress=False)


def poisson(simulations=2000, seed=0):
    window = {"region": REGION, "mc": 3, "at": ORIGIN + 10 * DAY}
    return reference_forecast("smoothed", catalog(), "6d", **window, simulations=simulations, seed=seed)


def failure_rates(forecast, truth, only=None):
    return rejections(forecast, truth, only=only).drop(columns="events").mean()


def test_a_true_poisson_forecast_fails_every_test_at_the_nominal_rate():
    rates = failure_rates(poisson(), poisson(TRIALS, seed=1))
    print(rates)
    assert np.abs(rates - 0.05).max() < TOLERANCE, rates


def test_a_true_etas_forecast_fails_the_tests_that_allow_for_clustering_at_the_nominal_rate():
    rates = failure_rates(etas(), etas(TRIALS, seed=1))
    print(rates)
    fair = [*VERDICT_TESTS, "magnitude"]
    assert np.abs(rates[fair] - 0.05).max() < TOLERANCE, rates
    # The others draw independent events, and the Bayesian S-test wins back only part of what that costs.
    assert rates[["number_poisson", "likelihood_poisson", "spatial_standard"]].min() > 0.05 + TOLERANCE
    assert rates["spatial_bayesian"] - 0.05 < (rates["spatial_standard"] - 0.05) / 2


def test_places_and_magnitudes_are_not_blamed_for_a_low_count():
    truth = etas(TRIALS, seed=1)
    kept = np.random.default_rng(0).random(len(truth._ensemble.time)) < 0.15
    fair = ["spatial", "magnitude_resampled", "magnitude_mean"]
    rates = failure_rates(etas(), replace(truth, _ensemble=truth._ensemble.keep(kept)), [*fair, "magnitude"])
    print(rates)
    assert rates[fair].max() < 0.05 + TOLERANCE, rates
    assert rates["magnitude"] > 0.2, rates


def twice_the_rate():
    """Two catalogues in one."""
    double = etas(2000)
    events = double._ensemble
    halved = {name: getattr(events, name)[:1000] for name in ("whole_until", "draw", "beta")}
    return replace(double, _ensemble=events._replace(catalog=events.catalog // 2, **halved))


def with_beta(beta):
    """The same times and places, so that only the magnitudes are wrong."""
    events = etas()._ensemble
    magnitude = np.minimum(3 + (events.magnitude - 3) * events.beta[0] / beta, 6.9)
    source = etas()._source
    source = replace(source, draws=source.draws | {"beta": np.full(1, beta)})
    return replace(etas(), _source=source, _ensemble=events._replace(magnitude=magnitude, beta=np.full(2000, beta)))


@pytest.mark.parametrize(
    ("wrong", "tests"),
    [
        (twice_the_rate, ["number", "number_poisson"]),
        (
            lambda: etas(mainshock=MAINSHOCK.assign(longitude=10.6)),
            ["spatial", "spatial_standard", "spatial_bayesian", "likelihood", "likelihood_poisson"],
        ),
        (lambda: with_beta(1.15), ["magnitude_mean"]),
        (lambda: with_beta(4.6), ["magnitude_mean", "magnitude_resampled"]),
    ],
    ids=["twice the rate", "a shifted map", "half the b-value", "twice the b-value"],
)
def test_wrong_forecasts_fail(wrong, tests):
    rates = failure_rates(wrong(), etas(40, seed=1))
    print(rates)
    assert rates[tests].min() > 0.8, rates
