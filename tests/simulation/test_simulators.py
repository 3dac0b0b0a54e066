"""Both simulators against each other, a plain loop and closed forms. Two samples differ if p < 0.001."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import etas_jax as ej
from benchmarks.ogata_loop import ogata
from etas_jax._forecast import forecast
from etas_jax._laws.time import TruncatedOmori
from etas_jax._simulation import run
from etas_jax._simulation.plan import default_cap
from tests.simulation.cases import BOX, PARAMETERS, PAST, plain, quietly, rich, simulated, with_draws

METHODS = ["branching", "thinning"]
both = pytest.mark.parametrize("method", METHODS)


def features(catalog, time, longitude, latitude, magnitude):
    """Numbers for each catalogue, since the events within one are not independent."""
    events = pd.DataFrame({"id": catalog, "t": time, "x": longitude, "y": latitude, "m": magnitude})
    events = events.sort_values(["id", "t"])
    steps = events.groupby("id").diff()
    events = events.assign(gap=np.log(steps["t"]), hop=np.log(np.hypot(steps["x"], steps["y"]) + 1e-9))
    columns = {
        "t": ["size", "min", "mean"],
        "x": "mean",
        "y": "std",
        "m": ["mean", "max"],
        "gap": "mean",
        "hop": "mean",
    }
    return events.groupby("id").agg(columns).dropna().round(5)


def assert_alike(one, other):
    for column in one:
        assert stats.ks_2samp(one[column], other[column]).pvalue > 1e-3, column


@pytest.fixture(scope="module")
def looped():
    rng, theta = np.random.default_rng(0), PARAMETERS | {"mc": 3.0, "max_magnitude": 7.0}
    catalogs = [ogata(rng, theta, BOX, PAST, 3.0) for _ in range(1000)]
    return features(np.repeat(np.arange(1000), [len(rows) for rows in catalogs]), *np.concatenate(catalogs).T)


@both
def test_agrees_with_a_plain_ogata_loop(method, looped):
    assert_alike(features(*simulated("plain", method)._ensemble[:5]), looped)


@pytest.mark.parametrize("case", ["plain", "rich"])
def test_thinning_agrees_with_branching(case):
    assert_alike(*(features(*simulated(case, method)._ensemble[:5]) for method in METHODS))


@both
@pytest.mark.parametrize("case", ["plain", "rich"])
def test_mean_count_is_the_mean_integrated_intensity(case, method):
    result = simulated(case, method)
    surplus = result.counts() - result._intensities
    assert abs(surplus.mean()) < 3.5 * stats.sem(surplus) < 0.02 * result.counts().mean()
    # The surplus is a martingale whose variance is the mean count.
    assert surplus.var() == pytest.approx(result.counts().mean(), rel=0.1)


@both
def test_events_keep_to_the_region_the_window_and_the_magnitude_steps(method):
    result = simulated("rich", method)
    events = result.catalogs
    assert result.region.contains(events["longitude"], events["latitude"]).all()
    assert events["longitude"].abs().max() <= 180 and (events["longitude"] < 0).any()
    assert events["time"].between(result.start, result.end, inclusive="left").all()
    assert set(events["magnitude"]) <= set(np.arange(30, 71) / 10)
    assert events.equals(events.sort_values(["catalog_id", "time"], kind="stable"))


def test_a_truncated_law_has_no_aftershock_past_its_horizon():
    scenario = plain(mu=0, K=1e-4, alpha=0, p=0.5, d=1e-3, gamma=0, q=3)
    places = scenario.past.event_places._replace(time=np.full(128, -3649.0))
    patched = scenario.past._replace(
        event_places=places, events=scenario.past.events._replace(active=np.arange(128) == 1)
    )
    scenario = replace(scenario, past=patched, laws=replace(scenario.laws, time=TruncatedOmori()))
    # The mainshock is made productive through alpha; its own aftershocks, just above mc, are not.
    result = quietly(with_draws(scenario, alpha=5.0, beta=200.0), 3, simulations=4000)
    expected = 1e-4 * np.exp(5 * 3.8) * (1 - np.sqrt(3649 / 3650))
    assert result.counts().mean() == pytest.approx(expected, abs=4 * np.sqrt(expected / 4000))
    assert 0.99 < result._ensemble.time.max() < 1


@both
def test_the_seed_decides_the_catalogues(method):
    first, again, other = (quietly(plain(), 1, simulations=50, seed=seed, method=method) for seed in (1, 1, 2))
    assert first.catalogs.equals(again.catalogs)
    assert not np.array_equal(first.counts(), other.counts())


def test_each_catalogue_takes_one_draw_and_all_are_used_alike():
    result = quietly(plain(K=0, mu=[0, 10, 1000]), 1, simulations=300)
    draw = result._ensemble.draw
    assert np.bincount(draw).tolist() == [100, 100, 100] and len(set(draw[:30])) == 3
    assert [result.counts()[draw == k].mean() for k in range(3)] == pytest.approx([0, 10, 1000], rel=0.1)


@both
def test_a_capped_catalogue_holds_its_earliest_events(method):
    scenario = plain(K=0.5)
    whole = quietly(scenario, 3, simulations=2000, seed=1, method=method, max_events=1000)
    with pytest.warns(ej.EtasWarning, match="stopped at the cap of 70 events"):
        capped = forecast(scenario, 3, simulations=2000, seed=2, method=method, max_events=70, progress=False)
    assert 0.2 < capped.capped.mean() < 0.8
    assert (capped.counts()[capped.capped] == 70).all() and capped.counts().max() == 70
    events = whole._ensemble.keep(whole._ensemble.order())
    rank = np.arange(len(events.time)) - np.searchsorted(events.catalog, events.catalog)
    assert_alike(features(*events.keep(rank < 70)[:5]), features(*capped._ensemble[:5]))
    assert stats.ks_2samp(events.time[rank == 70], capped._ensemble.whole_until[capped.capped]).pvalue > 1e-3


@both
@pytest.mark.parametrize("values", [{"K": 50}, {"K": 1e9}, {"mu": 1e12}, {"K": 1e3, "mu": 1e3}], ids=str)
def test_a_flood_of_events_ends_at_the_cap(method, values):
    result = quietly(plain(**values), 1, simulations=10, method=method, max_events=200)
    assert result.capped.all() and (result.counts() == 200).all()


@both
@pytest.mark.parametrize("values", [{"alpha": 300}, {"K": 1e12, "q": 1 + 1e-12}], ids=str)
def test_absurd_parameters_end_and_are_reported(method, values):
    result = quietly(plain(**values), 1, simulations=2, method=method, max_events=100)
    assert result.capped.all() and result.counts().max() <= 100
    assert np.isfinite(result.rate_map()).all()


def test_a_flooded_past_gives_its_earliest_aftershocks():
    """Far past the cap the sources are queued. Their first 50 events follow the Poisson law of the past's rate."""
    scenario = plain(mu=0, K=1e-6, alpha=6, beta=500.0, d=1e-3, gamma=0, q=3)
    result = quietly(scenario, 3, simulations=400, max_events=50)
    until = result._ensemble.whole_until
    integrated = 1e-6 * np.exp(6 * 3.8) * ((1 + 0.05 / 0.01) ** -0.2 - (1 + (0.05 + until) / 0.01) ** -0.2)
    assert stats.kstest(integrated, stats.gamma(51).cdf).pvalue > 1e-3


@both
def test_distances_that_overflow_are_outside(method):
    result = quietly(plain(q=1.001, mu=0, K=3), 1, simulations=500, method=method)
    assert 0 < result.counts().mean() < 2 and result.catalogs.notna().all().all()


@both
def test_nothing_happens_without_a_source(method):
    result = quietly(plain(K=0, mu=0), 1, simulations=5, method=method)
    assert result.counts().tolist() == [0] * 5 and result.catalogs.empty and result.rate_map().sum() == 0


def test_the_default_cap_falls_as_more_draws_can_run_away():
    assert default_cap(30, np.full(100, 0.9)) == 100_000
    assert default_cap(4000, np.full(100, 0.9)) == 1_000_000
    assert default_cap(30, np.linspace(0, 1.02, 100)) == 50_000
    assert default_cap(30, np.full(100, 2.0)) == 2000
    assert default_cap(4000, np.full(100, 2.0)) == 20_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulations": 0}, "at least 1"),
        ({"simulations": 2.5}, "whole number"),
        ({"simulations": 10**9}, "past the limit"),
        ({"max_events": 0}, "max_events is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"method": "ogata"}, "choose from branching, thinning"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ej.InputError, match=message):
        forecast(plain(), 1, **options)


def test_too_many_events_are_refused_before_they_are_made(monkeypatch):
    with pytest.raises(ej.InputError, match="fewer simulations"):
        forecast(plain(mu=1e5), 1, method="thinning")
    monkeypatch.setattr(run, "MAX_STORED_EVENTS", 1_000_000)
    with pytest.raises(ej.InputError, match="fewer simulations"):
        forecast(plain(K=1.0), 3, simulations=20_000, progress=False)


def test_a_draw_that_is_not_a_number_is_refused():
    with pytest.raises(ej.InputError, match="draw of K"):
        forecast(with_draws(rich(), K=[0.1, np.nan]), 1)
