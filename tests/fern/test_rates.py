import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import simpson

from etas_jax._data.grid import Grid
from etas_jax.fern import _rates
from etas_jax.fern._network import cumulative_hazard, rate


@pytest.fixture(scope="module")
def test_window(truth):
    return {"start": truth.time(2800), "end": truth.time(4000)}


@pytest.fixture(scope="module")
def score(fit, truth, test_window):
    return fit.score(truth.catalog, **test_window)


@pytest.fixture(scope="module")
def period(fit, truth):
    history = fit._history(truth.catalog, truth.time(3500))
    rows = _rates.targets(history, truth.mc, truth.time(3000), truth.time(3500))
    return _rates.Period(history, rows, fit._weights.chances, (3000, 3500), 500, np.random.default_rng(0))


def test_fern_recovers_most_of_the_true_gain_over_poisson(score, truth):
    true, poisson = truth.log_likelihoods(2800, 4000)
    assert true - poisson > 1
    # Above 1 by more than chance would mean a leak, or rate that the integral misses.
    assert 0.85 < (score.total - poisson) / (true - poisson) < 1.02


def test_the_score_splits_into_time_and_space(score, truth):
    assert score.events == ((truth.t >= 2800) & (truth.m >= truth.mc)).sum()
    assert score.total == pytest.approx(score.temporal + score.spatial)
    assert score.temporal > np.log(score.events / 1200) - 1 + 0.1
    assert score.spatial > -np.log(truth.region.area_km2) + 0.5


def test_the_hazard_starts_at_zero_rises_and_is_the_integral_of_the_rate(fit, period):
    weights = _rates.read(fit._weights.network, fit._weights.scales, period.pool).weights[:, ::40]
    days = np.append(0, np.geomspace(1e-7, 300, 1000)).astype(np.float32)
    pairs = np.repeat(weights, len(days), axis=1), np.tile(days, weights.shape[1])
    hazards, rates = (np.asarray(jax.jit(f)(*pairs)).reshape(-1, len(days)) for f in (cumulative_hazard, rate))
    assert (hazards[:, 0] == 0).all() and (np.diff(hazards) > 0).all()
    for stop in (301, 701, 1001):
        np.testing.assert_allclose(simpson(rates[:, :stop], x=days[:stop]), hazards[:, stop - 1], rtol=1e-4)


def test_the_likelihood_integral_matches_a_sum_over_the_fine_grid(fit, truth):
    """After a large event and with no later ones, so that a few maps integrate the rate in time."""
    row = np.argmax(np.where((truth.t > 2800) & truth.inside(1.5 * truth.z), truth.m, 0))
    catalog, origin = truth.catalog[: row + 1], truth.catalog["time"][row]
    nodes, weights = np.polynomial.legendre.leggauss(3)
    days = np.exp(nodes - 1)
    totals = [fit.rate_map(catalog, at=origin + pd.Timedelta(days=day)).sum() for day in days]
    start, end = (origin + pd.Timedelta(days=day) for day in (np.exp(-2), 1))
    found = fit.event_rates(catalog, start=start, end=end)
    assert found.error < 0.015 * found.expected
    assert found.expected == pytest.approx((weights * days) @ totals, rel=0.03)


def test_float32_matches_float64(fit, period):
    network, _, _, scales, _ = fit._weights
    batch = period.objective(scales).batch(np.random.default_rng(0))
    both = jax.jit(jax.value_and_grad(_rates._loss))
    single = jax.device_get(both(network, batch))
    with jax.enable_x64(True):
        wide = jax.tree.map(lambda x: np.asarray(x, np.float64) if x.dtype == np.float32 else x, (network, batch))
        double = jax.device_get(both(*wide))
    for low, high in zip(jax.tree.leaves(single), jax.tree.leaves(double), strict=True):
        assert high.dtype == np.float64 and np.abs(high).max() > 0
        np.testing.assert_allclose(low, high, atol=2e-3 * np.abs(high).max())
    # Scoring runs another compiled function, which must give the loss that training saw.
    _, inputs, since, length, shares = batch
    reading = _rates.read(network, scales, _rates.EventPool(inputs, np.arange(len(since))), since, length)
    assert reading.hazard @ shares - np.log(reading.rate[:64]).mean() == pytest.approx(double[0], rel=1e-5)


def test_predictions_ignore_the_future_and_the_order_of_rows(fit, truth):
    window = {"start": truth.time(3000), "end": truth.time(3030)}
    events = fit.event_rates(truth.catalog, **window).events
    for _, event in events.iloc[[0, -1]].iterrows():
        past = truth.catalog[truth.catalog["time"] < event["time"]].sample(frac=1, random_state=0)
        alone = fit.rate(past, at=event["time"], longitude=event["longitude"], latitude=event["latitude"])
        assert alone == pytest.approx(event["rate"], rel=1e-5)
    counts = fit.daily_counts(truth.catalog, **window)
    past = truth.catalog[truth.t < 3010].sample(frac=1, random_state=0)
    blind = fit.daily_counts(past, start=truth.time(3010), end=truth.time(3030))
    np.testing.assert_allclose(blind[0], counts[10], rtol=1e-5)
    assert not np.allclose(blind[-1], counts[-1], rtol=1e-2)


def test_on_a_grid_an_event_gets_the_mean_rate_of_its_cell(fit, truth):
    event = fit.event_rates(truth.catalog, start=truth.time(3000), end=truth.time(3010), cell_degrees=0.05).events.iloc[
        0
    ]
    corner = np.floor(event[["longitude", "latitude"]].to_numpy(float) / 0.05) * 0.05
    longitude, latitude = (corner + np.random.default_rng(0).uniform(0, 0.05, (4000, 2))).T
    rates = fit.rate(truth.catalog, at=event["time"], longitude=longitude, latitude=latitude)
    assert event["rate"] == pytest.approx(rates.mean(), rel=0.03)


def test_daily_counts_are_calibrated_and_beat_a_constant_map(fit, truth):
    counts = fit.daily_counts(truth.catalog, start=truth.time(3400), end=truth.time(4000), progress=False)
    assert counts.dims == ("time", "latitude", "longitude") and counts.shape == (600, 4, 4)
    chosen = (truth.t >= 3400) & (truth.m >= truth.mc)
    events = truth.catalog[chosen]
    cells = Grid(truth.region, 0.5).index(events["longitude"], events["latitude"])
    at_events = counts.to_numpy().reshape(600, -1)[(truth.t[chosen] - 3400).astype(int), cells]
    assert float(counts.sum()) == pytest.approx(len(events), rel=0.25)
    assert np.log(at_events).mean() - counts.sum() / len(events) > np.log(len(events) / counts.size) - 1 + 0.1


def test_an_added_earthquake_raises_the_rate_near_it(fit, truth):
    added = pd.DataFrame({"time": [truth.time(3000)], "longitude": 179.5, "latitude": -0.5, "magnitude": 5.5})
    where = {"at": truth.time(3000.04), "longitude": [179.5, 179.6, 179.9, 170], "latitude": -0.5}
    response = fit.rate(pd.concat([truth.catalog, added]), **where) - fit.rate(truth.catalog, **where)
    assert response[0] > 3 * response[1] > 9 * response[2] > response[3] == 0


def test_windows_without_events_or_without_a_past(fit, truth):
    empty = fit.score(truth.catalog[:0], start=truth.time(5000), end=truth.time(5010))
    steady = float(fit.rate_map(truth.catalog[:0], at=truth.time(5000), cell_degrees=0.25).sum())
    assert empty.events == 0 and empty.spatial == 0
    assert empty.total == pytest.approx(-10 * steady, rel=0.03)
