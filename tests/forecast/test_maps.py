"""Maps against brute-force quadrature of the intensity, and against the simulated events."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._base.sphere import EARTH_RADIUS_KM, distance_km
from etas_jax._forecast import maps
from etas_jax._forecast.canvas import Regridder, thin
from etas_jax._laws.background import Background
from tests.simulation.cases import NOTCHED, PAST, REGION, plain, quietly, rich, simulated


def cell_shares(grid, longitude, latitude, width, q):
    """A power-law kernel's share in each cell: Gauss-Legendre on pieces that shrink towards the source."""
    nodes, weights = np.polynomial.legendre.leggauss(3)

    def axis(edges, centre):
        extra = centre + np.outer([-1, 1], np.geomspace(width / 500, 3, 40)).ravel()
        cuts = np.union1d(edges, extra[(extra > edges[0]) & (extra < edges[-1])])
        half = np.diff(cuts)[:, None] / 2
        points = (cuts[:-1, None] + half * (nodes + 1)).ravel()
        return points, np.radians(half * weights).ravel(), np.searchsorted(points, edges[:-1])

    west, east, south, north = grid.region.bounds
    x, dx, columns = axis(np.clip(grid.longitude_edges, west, east), longitude)
    y, dy, rows = axis(np.clip(grid.latitude_edges, south, north), latitude)
    z = (distance_km(x, y[:, None], longitude, latitude) / width) ** 2
    mass = (q - 1) / (np.pi * width**2) * (1 + z) ** -q * EARTH_RADIUS_KM**2 * np.outer(dy * np.cos(np.radians(y)), dx)
    return np.add.reduceat(np.add.reduceat(mass, rows, axis=0), columns, axis=1)


def brute_force(result, grid, catalog):
    theta = {name: values[result._ensemble.draw[catalog]] for name, values in result._source.draws.items()}
    own = np.stack(result._ensemble.keep(result._ensemble.catalog == catalog)[1:5], axis=1)
    total = theta["mu"] * result._days * grid.area_km2 / grid.area_km2.sum()
    for time, longitude, latitude, magnitude in np.concatenate([PAST, own]):
        before, after = (1 + np.array([max(-time, 0), result._days - time]) / theta["c"]) ** (1 - theta["p"])
        expected = theta["K"] * np.exp(theta["alpha"] * (magnitude - 3)) * (before - after)
        width = theta["d"] * np.exp(theta["gamma"] * magnitude)
        total += expected * cell_shares(grid, longitude, latitude, width, theta["q"])
    return total


@pytest.mark.parametrize("cell", [0.05, 0.01, (0.3, 0.07)], ids=str)
def test_maps_match_brute_force_in_every_cell(cell):
    """From kernels of 15 m to 9 km, with no background to hide the tails."""
    scenario = plain(mu=0, K=0.15, d=[0.005, 0.1, 0.6], q=[1.5, 2.2, 1.1], p=[1.2, 1.5, 1.1])
    result, grid = quietly(scenario, 2, simulations=3), ej.Grid(REGION, cell)
    exact = np.array([brute_force(result, grid, catalog) for catalog in range(3)])
    np.testing.assert_allclose(maps.mean_map(result._simulated, grid, smooth=False), exact.mean(axis=0), rtol=0.04)
    each = np.array(list(maps.catalog_maps(result._simulated, grid, np.arange(3))))
    np.testing.assert_allclose(each, exact, rtol=0.04)
    np.testing.assert_allclose(each.sum(axis=(1, 2)), exact.sum(axis=(1, 2)), rtol=0.005)
    np.testing.assert_allclose(result._intensities, exact.sum(axis=(1, 2)), rtol=0.03)


@pytest.mark.parametrize(("case", "cell"), [("plain", 0.05), ("plain", (0.13, 0.02)), ("rich", 0.1), ("rich", 0.02)])
def test_the_map_is_where_the_simulated_events_fall(case, cell):
    result = simulated(case)
    grid, events = ej.Grid(result.region, cell), result._ensemble
    rate = result.rate_map(cell_degrees=cell)
    assert rate.dims == ("latitude", "longitude") and float(rate.sum()) == pytest.approx(result.counts().mean())
    assert result._mean_intensity(grid).sum() == pytest.approx(result.counts().mean(), rel=0.015)
    np.testing.assert_array_equal(rate > 0, grid.coverage > 0)
    expected, counted = rate.to_numpy() * result.simulations, grid.count(events.longitude, events.latitude)
    # Poisson scatter, and up to a tenth for the smoothing and for the cells that the boundary cuts.
    score = ((counted - expected) / np.sqrt(expected + (0.1 * expected) ** 2 + 1))[grid.coverage > 0]
    assert np.abs(score).max() < 6 and score.std() < 1.2


def test_smoothing_predicts_other_simulations_better():
    scenario, grid = plain(mu=0.05, d=0.05, alpha=1.7, K=0.15), ej.Grid(REGION, 0.02)
    result, other = quietly(scenario, 3, simulations=1000), quietly(scenario, 3, simulations=8000, seed=1)._ensemble
    counted = grid.count(other.longitude, other.latitude)
    smooth, rough = (maps.mean_map(result._simulated, grid, smooth=smooth) for smooth in (True, False))
    assert np.sum(counted * np.log(smooth / smooth.sum() / (rough / rough.sum()))) > 0


def test_samples_of_the_draws_and_events_give_the_same_map(monkeypatch):
    result, grid = simulated("rich"), ej.Grid(NOTCHED, 0.2)
    whole = maps.mean_map(result._simulated, grid)
    monkeypatch.setattr(maps, "_PAST_PAIRS", 131 * 40)
    monkeypatch.setattr(maps, "_EVENTS", 30_000)
    sampled = maps.mean_map(result._simulated, grid)
    assert 0 < np.abs(sampled - whole).sum() < 0.05 * whole.sum()


def test_no_cell_is_zero_under_a_kernel_with_no_tail():
    scenario = replace(
        rich(), draws=rich().draws | {"mu": np.zeros(50), "d": np.full(50, 1e-3), "d_main": np.full(50, 1e-3)}
    )
    rate = quietly(scenario, 1, simulations=20).rate_map()
    np.testing.assert_array_equal(rate > 0, ej.Grid(NOTCHED, 0.05).coverage > 0)


def test_a_magnitude_that_was_never_drawn_still_has_its_map():
    result = quietly(plain(), 3, simulations=20)
    share = (np.exp(-2.3 * 3.9) - np.exp(-2.3 * 4)) / (1 - np.exp(-2.3 * 4))
    assert result.counts(6.9).sum() == 0
    np.testing.assert_allclose(result.rate_map(magnitude=6.9), share * result.rate_map(), rtol=1e-6)


@pytest.mark.parametrize("magnitude", [3, 5])
def test_the_probability_map_is_the_share_of_catalogues_with_an_event_there(magnitude):
    result, grid = simulated("plain"), ej.Grid(REGION, 0.1)
    events = quietly(plain(), 3, simulations=40_000, seed=1)._ensemble
    events = events.keep(events.magnitude >= magnitude)
    hits = np.unique(grid.index(events.longitude, events.latitude) * 40_000 + events.catalog) // 40_000
    truth = np.bincount(hits, minlength=100).reshape(10, 10) / 40_000
    chance = result.probability_map(cell_degrees=grid, magnitude=magnitude).to_numpy()
    assert (np.abs(chance - truth) < 4 * np.sqrt(chance * (1 / 6000 + 1 / 40_000))).all() and chance.min() > 0
    poisson = -np.expm1(-result.rate_map(cell_degrees=grid, magnitude=magnitude).to_numpy())
    assert abs(chance.sum() - truth.sum()) < min(0.05 * truth.sum(), abs(poisson.sum() - truth.sum()))


def test_percentile_maps_are_percentiles_of_the_catalogues_maps():
    result, grid = quietly(plain(), 1, simulations=9), ej.Grid(REGION, 0.25)
    exact = np.percentile([brute_force(result, grid, catalog) for catalog in range(9)], [16, 50, 98], axis=0)
    found = result.percentile_map(percentiles=[16, 50, 98], cell_degrees=0.25, magnitude=4)
    assert found.dims == ("percentile", "latitude", "longitude") and found["percentile"].values.tolist() == [16, 50, 98]
    np.testing.assert_allclose(found, exact * np.exp(-2.3), rtol=0.03)


@given(st.floats(0.03, 2), st.floats(0.03, 2))
def test_a_uniform_map_is_uniform_on_any_cells(wide, tall):
    old, new = ej.Grid(NOTCHED, 0.25), ej.Grid(NOTCHED, (wide, tall))
    moved = Regridder(Background(old, old.area_km2 / old.area_km2.sum()))(new)
    np.testing.assert_allclose(moved, new.area_km2 / new.area_km2.sum(), atol=1e-9)


def test_regridding_to_coarser_cells_adds_them_up():
    old, shares = ej.Grid(REGION, 0.1), np.random.default_rng(0).dirichlet(np.ones(100)).reshape(10, 10)
    moved = Regridder(Background(old, shares))(ej.Grid(REGION, 0.5))
    np.testing.assert_allclose(moved, shares.reshape(2, 5, 2, 5).sum(axis=(1, 3)), rtol=2e-3)


@given(st.lists(st.floats(0, 10), max_size=50), st.floats(0.01, 20))
def test_thinning_weights_keeps_their_total_and_the_heavy_ones(weights, least):
    weights = np.array(weights)
    kept, new = thin(weights, least)
    assert abs(new.sum() - weights.sum()) <= least / 2 + 1e-9
    assert set(np.flatnonzero(weights >= least)) <= set(kept)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("rate_map", {"cell_degrees": 0}, "above 0"),
        ("rate_map", {"cell_degrees": 1e-5}, "past the limit"),
        ("rate_map", {"cell_degrees": ej.Grid(NOTCHED, 1.0)}, "another region"),
        ("probability_map", {"magnitude": 2}, "below mc"),
        ("percentile_map", {"percentiles": [101]}, "from 0 to 100"),
        ("percentile_map", {"cell_degrees": 5e-4}, "past the limit"),
    ],
)
def test_bad_requests_are_refused(method, options, message):
    with pytest.raises(ej.InputError, match=message):
        getattr(simulated("plain"), method)(**options)
