import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._laws.smoothing import BANDWIDTHS, Smoother, first_background, mix, square_grid
from etas_jax._model.problem import Problem
from tests import plain

BOX = ej.Region.box(west=9, east=11, south=44, north=46)
HOOK = ej.Region.polygon([(179, 60), (-179, 60), (-179, 60.3), (179.5, 60.3), (179.5, 61), (179, 61)])


def scattered(region, count, rng):
    west, east, south, north = region.bounds
    lon, lat = rng.uniform(west, east, 10 * count), rng.uniform(south, north, 10 * count)
    inside = region.contains(lon, lat)
    return lon[inside][:count], lat[inside][:count]


@settings(max_examples=10)
@given(st.sampled_from([BOX, HOOK]), st.integers(10, 200), st.integers(0, 1000))
def test_maps_integrate_to_one_and_leaving_out_equals_smoothing_without_the_event(region, count, seed):
    rng = np.random.default_rng(seed)
    smoother = Smoother(square_grid(region, 50**2), *scattered(region, count, rng))
    weights = rng.uniform(0.1, 1, count)
    maps, left_out = smoother.components(weights)
    assert np.allclose(maps @ smoother.grid.area_km2.ravel(), 1)
    without = smoother.components(weights * (np.arange(count) != 3))[0]
    assert np.allclose(without[:, smoother.cell[3]], left_out[:, 3], rtol=1e-5, atol=1e-9)


def test_a_smoothing_is_close_to_plain_adaptive_gaussians():
    rng = np.random.default_rng(0)
    lon, lat = rng.normal(10, 0.08, 400), rng.normal(45, 0.06, 400)
    grid, weights = square_grid(BOX, 256**2), rng.uniform(size=400)
    found = Smoother(grid, lon, lat).components(weights)[0][-1]
    variance = np.sort(plain.chord2(lon[:, None], lat[:, None], lon, lat), axis=1)[:, BANDWIDTHS["wide"][0]]
    x, y = (values.reshape(-1, 1) for values in np.meshgrid(grid.longitudes, grid.latitudes))
    direct = np.exp(-plain.chord2(x, y, lon, lat) / (2 * variance)) / (2 * np.pi * variance) @ weights / weights.sum()
    assert np.abs(found - direct) @ grid.area_km2.ravel() / 2 < 0.05


def test_uniform_events_choose_wide_kernels_and_a_thin_fault_narrow_ones():
    rng = np.random.default_rng(0)
    along = rng.uniform(size=500)
    fault = 9.2 + 1.6 * along, 44.3 + along + rng.normal(0, 0.003, 500)
    even, thin = (
        mix(Smoother(square_grid(BOX, 256**2), *places).components(np.ones(500))[1])
        for places in (scattered(BOX, 500, rng), fault)
    )
    assert even[0] + even[-1] > 0.8 and thin[1] > 0.6


@pytest.fixture
def sequence():
    rng = np.random.default_rng(0)
    steady = plain.frame(rng.uniform(0, 3000, 80), rng.normal(9.5, 0.05, 80), rng.normal(44.5, 0.05, 80), 3.2)
    swarm = plain.frame(rng.uniform(10, 12, 200), rng.normal(9.5, 0.01, 200), rng.normal(45.5, 0.01, 200), 3.2)
    after = plain.frame(3001 + np.arange(300), rng.normal(10.5, 0.1, 300), rng.normal(45.5, 0.1, 300), 3.2)
    after.loc[0, "magnitude"] = 7.0
    return pd.concat([steady, swarm, after]).sort_values("time", ignore_index=True)


def test_smoothed_background_ignores_aftershocks_and_discounts_swarms(sequence):
    model = ej.ETAS(BOX, 3.0, background="smoothed")
    early, late = (
        Problem.build(model, sequence, plain.at(0), plain.at(day)).conditioning.background for day in (3001.5, 3400)
    )
    assert np.array_equal(early.shares, late.shares)
    steady, swarm, after = late.density([9.5, 9.5, 10.5], [44.5, 45.5, 45.5]) * BOX.area_km2
    assert steady > 20 and steady > 10 * swarm and 0.2 < after < 0.5


@pytest.mark.parametrize("count", [0, 5, 150])
def test_too_few_separate_events_give_a_uniform_background(sequence, count):
    swarm = sequence[sequence["latitude"].between(45.45, 45.55) & (sequence["longitude"] < 10)]
    background = first_background(BOX, swarm.head(count), before_largest=False)
    assert background.density(10.7, 44.1) == pytest.approx(1 / BOX.area_km2)
