import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._forecast.depths import Lenders, is_fixed
from etas_jax._sequence.mainshock import find_mainshock
from etas_jax._simulation.ensemble import Ensemble
from tests import samples

REGION = ej.Region.box(west=10, east=12, south=44, north=46)
RANDOM = np.random.default_rng(0)


def group(depths, *, days=1.0, longitude=11.0, magnitude=3.5):
    time = samples.ISSUED - pd.Timedelta(days=days)
    return pd.DataFrame({"depth": depths}).assign(time=time, longitude=longitude, latitude=45.0, magnitude=magnitude)


def lent(*groups, longitude=11.0, count=4000):
    places = np.full(count, longitude), np.full(count, 45.0)
    times = np.random.default_rng(1).random(count)
    events = Ensemble.uncapped(np.zeros(count), times, *places, np.full(count, 3.0), beta=[2.3])
    past = pd.concat(groups, ignore_index=True).sort_values("time", kind="stable")
    return Lenders.of(past, REGION, samples.ISSUED, find_mainshock(past, samples.ISSUED)).lend(events, 0)


@pytest.mark.parametrize("count", [300, 20_000])
def test_depths_follow_the_sequences(count):
    past = np.random.default_rng(2).gamma(6, 1.5, count)
    shares = [10, 50, 90]
    np.testing.assert_allclose(np.percentile(lent(group(past)), shares), np.percentile(past, shares), atol=0.6)


def test_near_events_and_recent_ones_weigh_most():
    shallow, deep = RANDOM.normal(6, 1, 60), RANDOM.normal(24, 1, 60)
    sides = group(shallow, longitude=10.6), group(deep, longitude=11.4)
    assert (lent(*sides, longitude=10.6) < 15).mean() > 0.97 and (lent(*sides, longitude=11.4) > 15).mean() > 0.97
    assert 0.9 < (lent(group(shallow, days=300), group(deep)) > 15).mean() < 0.99


def test_a_deep_mainshock_outweighs_years_of_shallow_events():
    above = [group(RANDOM.uniform(5, 40, 100), days=days) for days in (5, 50, 500)]
    depths = lent(*above, group([550.3], days=0.02, magnitude=7))
    assert np.percentile(depths, 1) > 450 and 5 < depths.std() < 60


def test_fixed_depths_give_way_to_measured_ones_and_serve_where_there_are_none():
    measured = group(RANDOM.normal(22, 2, 20))
    assert (lent(group([10.0] * 80), measured) > 16).mean() > 0.85
    alone = lent(group([10.0] * 80))
    assert np.median(alone) == pytest.approx(10, abs=0.3) and alone.std() > 3 and alone.min() >= 0


def test_a_fixed_depth_is_told_from_a_rounded_one():
    whole = np.round(np.random.default_rng(3).normal(10, 3, 2000))
    assert not is_fixed(whole).any()
    spiked = np.r_[whole, [7.0] * 900]
    assert (is_fixed(spiked) == (spiked == 7)).all()
    assert is_fixed(np.array([10, 12.31, 33, 35, 41.2])).tolist() == [True, False, True, True, False]


def test_an_event_keeps_its_depth(tmp_path):
    catalog = samples.sequence().assign(depth=np.random.default_rng(4).uniform(40, 60, 61))
    model = ej.ETAS(samples.REGION, mc=3.0, rupture="aftershocks")  # The default's zone reads depths too.
    forecast, other = (samples.fit_of(model, each).forecast("7d", simulations=400, seed=3) for each in (catalog, None))
    events = forecast.catalogs
    assert 45 < events["depth"].mean() < 55 and events["depth"].nunique() > 500
    # The same seed on other depths: the simulation is untouched.
    pd.testing.assert_frame_equal(events.drop(columns="depth"), other.catalogs.drop(columns="depth"))
    forecast.save(tmp_path / "forecast.nc")
    for part in (forecast.until("3h"), forecast.recorded(), ej.load_forecast(tmp_path / "forecast.nc").until("2d")):
        assert 0 < len(part.catalogs.merge(events)) == len(part.catalogs) < len(events)


def test_depths_in_metres_are_read_as_the_reader_reads_them():
    assert np.median(lent(group([12_000.0, 11_000.0, 13_000.0]))) == pytest.approx(12, abs=1)


@pytest.mark.parametrize("depth", [np.nan, 0.0, "deep", -50.0])
def test_a_column_with_no_usable_depth_is_none(depth):
    past = group([depth] * 3)
    assert Lenders.of(past, REGION, samples.ISSUED, past.iloc[0]) is None


def test_without_depths_every_event_is_at_ten_km():
    fit = samples.fit_of(ej.ETAS(samples.REGION, mc=3.0), samples.sequence().drop(columns="depth"))
    for forecast in (fit.forecast("7d", simulations=400), samples.reference()):
        assert set(forecast.catalogs["depth"]) == {10.0}
