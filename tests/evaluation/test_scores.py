import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from etas_jax import InputError
from etas_jax._evaluation import scores

seeds = st.integers(0, 10_000)


def forecast_and_counts(seed, shape=(6, 7)):
    random = np.random.default_rng(seed)
    expected = random.gamma(0.7, 1.0, shape).round(1) + 0.05
    return expected, random.poisson(expected)


@given(seeds)
def test_log_likelihoods_equal_scipy(seed):
    expected, observed = forecast_and_counts(seed)
    scaled = expected * observed.sum() / expected.sum()
    poisson, spatial = (stats.poisson.logpmf(observed, rates).sum() for rates in (expected, scaled))
    assert scores.poisson_log_likelihood(expected, observed) == pytest.approx(poisson)
    assert scores.spatial_log_likelihood(7 * expected, observed) == pytest.approx(spatial)


@given(seeds)
def test_areas_equal_the_mann_whitney_statistic_despite_ties(seed):
    expected, observed = forecast_and_counts(seed)
    active, empty, events = expected[observed > 0], expected[observed == 0], np.repeat(expected, observed.ravel())

    def wins(a, b):
        return stats.mannwhitneyu(a, b).statistic / (len(a) * len(b))

    assert scores.roc(expected, observed).score == pytest.approx(wins(active, empty))
    assert scores.molchan(expected, observed).score == pytest.approx(wins(active, expected.ravel()))
    assert scores.molchan(expected, observed, by_event=True).score == pytest.approx(wins(events, expected.ravel()))


def test_molchan_ranks_cells_by_density_and_charges_their_size():
    curve = scores.molchan([1.0, 2.0], [1, 0], size=[1, 9])
    assert np.allclose([curve.x, curve.y], [[0, 0.1, 1], [1, 0, 0]])


def test_no_events_and_zero_forecasts_are_defined():
    assert scores.poisson_log_likelihood([0.0, 2.0], [0, 0]) == -2
    assert scores.spatial_log_likelihood([0.0, 2.0], [0, 0]) == 0
    assert scores.poisson_log_likelihood([0.0, 2.0], [1, 0]) == scores.spatial_log_likelihood([0, 0], [1, 0]) == -np.inf
    assert scores.roc([1, 2], [0, 0]).score == scores.roc([1, 2], [1, 1]).score == 0.5
    assert scores.molchan([1, 2], [0, 0]).score == 0.5
    assert scores.information_gain([], [], 2.0, 5.0) == (3.0, -np.inf, np.inf)
    assert scores.information_gain([1.0], [0.5], 2.0, 2.0) == (0.5, -np.inf, np.inf)
    assert scores.information_gain([-np.inf, 0], [0, -np.inf], 1, 1) == (-np.inf, -np.inf, np.inf)
    assert scores.information_gain([-np.inf, 1], [-np.inf, 0], 1, 1).gain == 0.5


@pytest.mark.parametrize(("expected", "observed"), [([1, 2], [1]), ([np.nan], [1]), ([1], [-1]), ([], [])])
def test_bad_arrays_are_refused(expected, observed):
    with pytest.raises(InputError):
        scores.poisson_log_likelihood(expected, observed)


@given(st.lists(st.integers(0, 30), min_size=1, max_size=40), st.integers(0, 30))
def test_crps_is_the_integral_of_the_squared_error_of_the_distribution(simulated, observed):
    levels = np.arange(31)
    errors = (np.array(simulated)[:, None] <= levels).mean(axis=0) - (observed <= levels)
    assert scores.crps(simulated, observed) == pytest.approx((errors**2).sum(), abs=1e-9)


@given(seeds, st.sampled_from([0.5, 0.95]))
def test_intervals_hold_at_least_their_level(seed, level):
    simulated = np.random.default_rng(seed).negative_binomial(2, 0.1, 400)
    low, high = scores.interval(simulated, level)
    assert np.mean((simulated >= low) & (simulated <= high)) >= level > np.mean((simulated > low) & (simulated < high))


def test_coverage_includes_the_ends():
    rows = [scores.count_scores(np.arange(1, 101), observed) for observed in (75, 76, 99)]
    assert [(s["covered_50"], s["covered_95"]) for s in rows] == [(True, True), (False, True), (False, False)]
