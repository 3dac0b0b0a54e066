"""A forecast's statistics, shorter windows and recorded form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._forecast import Forecast
from etas_jax._laws.detection import Masking
from etas_jax._simulation.ensemble import Ensemble
from tests.simulation.cases import REGION, START, plain, quietly, simulated


@pytest.fixture
def by_hand():
    """100 catalogues over two days. The k-th holds k events, and the last three were capped on the second day."""
    catalog = np.repeat(np.arange(100), np.arange(100))
    rank = np.arange(len(catalog)) - np.searchsorted(catalog, catalog)
    magnitude = np.where((rank == 0) & (catalog % 2 == 0), 5.0, 3.4)
    events = Ensemble.uncapped(catalog, rank / 80, 45.5 + 0 * rank, 34.5 + 0 * rank, magnitude, beta=np.full(100, 2.3))
    return Forecast(
        region=REGION,
        start=START,
        end=START + pd.Timedelta(days=2),
        seed=0,
        method="made up",
        mc=3.4,
        min_magnitude=3.4,
        max_magnitude=6.5,
        delta_m=0.0,
        max_events=99,
        _ensemble=events._replace(whole_until=np.where(np.arange(100) < 97, np.inf, 1.5)),
        _source=lambda grid: grid.area_km2,
    )


def test_the_table_says_which_statistics_the_cap_lowers(by_hand):
    table = by_hand.table().set_index("magnitude")
    assert table.index.tolist() == [3.4, 4, 5, 6]
    assert table.loc[3.4].tolist() == [49.5, 0.99, 1, 2, 15, 49, 83, 97, 97, "mean p97.5 p98"]
    assert table.loc[5, "probability"] == by_hand.probability(5) == 0.49
    assert table.loc[5, "lower_bounds"] == "mean probability p50 p97.5 p98"
    assert "3 of 100" in by_hand.warnings[0]


def test_a_shorter_window_is_capped_only_where_the_cap_came_within_it(by_hand):
    day = by_hand.until("1d")
    assert day.end == START + pd.Timedelta(days=1) and day.counts().tolist() == [min(k, 80) for k in range(100)]
    assert not day.capped.any() and not day.warnings and (day.table()["lower_bounds"] == "").all()
    assert by_hand.until("40h").capped.sum() == 3
    with pytest.raises(ej.InputError, match="longer duration"):
        by_hand.until("3d")


def test_a_forecast_from_a_map_function_has_all_its_maps(by_hand):
    assert float(by_hand.rate_map().sum()) == pytest.approx(49.5)
    assert float(by_hand.percentile_map(percentiles=[50]).sum()) == pytest.approx(49.5)
    assert by_hand.recorded() is by_hand and by_hand.probability_map().min() > 0
    with pytest.raises(ej.InputError, match="no intensity"):
        by_hand.intensity_percentiles()


def test_counts_agree_with_the_catalogues_at_a_magnitude_step():
    result = simulated("rich")
    events = result.catalogs
    expected = events["catalog_id"][events["magnitude"] >= 3.4].value_counts().reindex(range(6000), fill_value=0)
    np.testing.assert_array_equal(result.counts(3.4), expected)
    assert float(result.rate_map(magnitude=3.4).sum()) == pytest.approx(expected.mean(), rel=0.01)
    result.counts(3.4)[:] = 0
    assert result.counts(3.4).any()


def test_a_shorter_window_has_the_intensity_of_a_shorter_simulation():
    cut, short = simulated("plain").until("6h"), quietly(plain(), "6h", simulations=6000, seed=1)
    assert cut._intensities.mean() == pytest.approx(short._intensities.mean(), rel=0.02)
    assert np.abs(cut.rate_map() - short.rate_map()).sum() < 0.04 * short.counts().mean()


def test_the_papers_statistics_are_narrower_and_higher():
    result = simulated("plain")
    counts, intensity = result.table().iloc[1], result.intensity_percentiles().iloc[1]
    assert intensity["mean"] == pytest.approx(counts["mean"], rel=0.02)
    assert counts["p2"] < intensity["p2"] < intensity["p98"] < counts["p98"]
    assert result.poisson_probability(4) == pytest.approx(-np.expm1(-counts["mean"]), abs=0.01)
    assert result.poisson_probability(4) > result.probability(4) + 0.01


def test_the_intensity_of_a_capped_catalogue_ends_with_it():
    result = quietly(plain(K=3), 3, simulations=300, max_events=100)
    assert result.capped.all() and result._intensities.mean() == pytest.approx(101, rel=0.02)
    assert result._mean_intensity(ej.Grid(REGION, 0.1)).sum() == pytest.approx(101, rel=0.02)


def test_a_complete_network_records_everything():
    assert simulated("plain").recorded() is simulated("plain")


def test_a_floor_hides_the_events_below_it():
    result = quietly(replace(plain(), floor=0.5), 1, simulations=100)
    np.testing.assert_array_equal(result.recorded().counts(), result.counts(3.5))


def test_events_are_recorded_with_the_chance_that_their_strongest_mask_leaves():
    scenario = plain(G=[4.0, 4.6], H=[0.75, 1.0], beta=1.6, alpha=1.0)
    scenario = replace(scenario, laws=replace(scenario.laws, detection=Masking()))
    scenario = replace(scenario, mask_time=np.array([-3.0, -0.5, -0.05]), mask_magnitude=np.array([7.8, 5.0, 6.0]))
    result = quietly(scenario, 1, simulations=1500)
    recorded, events = result.recorded(), result._ensemble
    kept, chance = np.isin(events.time, recorded._ensemble.time), np.empty(len(events.time))
    for catalog, draw in enumerate(events.draw):
        mine = events.catalog == catalog
        time, magnitude = events.time[mine], events.magnitude[mine]
        lag = time[:, None] - np.r_[scenario.mask_time, time[magnitude >= 5]]
        mask = np.r_[scenario.mask_magnitude, magnitude[magnitude >= 5]]
        decay = scenario.draws["H"][draw] * np.log10(np.where(lag > 0, lag, np.inf))
        threshold = np.max(mask - scenario.draws["G"][draw] - decay, axis=1, initial=-np.inf)
        chance[mine] = np.exp(-np.exp(1.6 * (threshold - magnitude)))
    for low in (0, 0.2, 0.4, 0.6, 0.8):
        group = (chance >= low) & (chance < low + 0.2)
        assert group.sum() > 300
        assert kept[group].mean() == pytest.approx(chance[group].mean(), abs=1.7 / np.sqrt(group.sum()))

    assert recorded.recorded() is recorded
    assert recorded.until("5h").catalogs.equals(result.until("5h").recorded().catalogs)
    assert float(recorded.rate_map().sum()) == pytest.approx(recorded.counts().mean())
    assert float(recorded.rate_map(magnitude=5).sum()) == pytest.approx(recorded.counts(5).mean(), rel=0.1)
