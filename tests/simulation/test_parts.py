"""Geometry, the background's places, the envelope and the random streams."""

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import etas_jax as ej
from etas_jax._base.sphere import distance_km, tangent_axes, to_xyz
from etas_jax._laws.background import Background
from etas_jax._simulation.geometry import Boundary, displace
from etas_jax._simulation.ogata import envelopes
from etas_jax._simulation.seeding import BackgroundSampler
from etas_jax._simulation.streams import GAMMA, mixed
from tests.simulation.cases import NOTCHED, REGION, rich

_displace = jax.jit(displace)


@given(st.floats(-180, 180), st.floats(-89, 89), st.floats(-3, 4.1), st.floats(0, 1))
def test_a_step_has_the_chord_and_the_bearing_asked_for(longitude, latitude, log_chord, turn):
    chord = 10**log_chord
    with jax.enable_x64(True):
        there = [float(value) for value in _displace(*np.array([longitude, latitude, chord**2, turn]))]
    assert distance_km(longitude, latitude, *there) == pytest.approx(chord, rel=1e-4)
    east, north = np.stack(tangent_axes(longitude, latitude)) @ (to_xyz(*there) - to_xyz(longitude, latitude))
    assert abs(np.angle(complex(north, east) * np.exp(-2j * np.pi * turn))) < 1e-4


STAR = [((2 + np.sin(9 * a)) * np.cos(a), (2 + np.sin(9 * a)) * np.sin(a)) for a in np.arange(300) * np.pi / 150]
ISLANDS = shapely.MultiPolygon([shapely.box(0, 0, 0.01, 0.01), shapely.box(30, 60, 30.01, 60.01)])


@pytest.mark.parametrize("region", [REGION, NOTCHED, ej.Region.polygon(STAR)], ids=["box", "notched", "star"])
def test_the_fence_agrees_with_shapely(region):
    west, east, south, north = region.bounds
    x, y = np.random.default_rng(0).uniform([west - 0.2, south - 0.2], [east + 0.2, north + 0.2], (20_000, 2)).T
    x[0], y[1] = np.nan, np.inf
    with jax.enable_x64(True):
        inside = jax.jit(Boundary.contains)(Boundary.of(region), x, y)
    np.testing.assert_array_equal(inside, shapely.contains_xy(region.geometry, x, y))


def test_background_places_follow_the_map_within_cut_cells():
    background = rich().background
    x, y = BackgroundSampler(background).places(np.random.default_rng(0), 50_000)
    assert NOTCHED.contains(x, y).all()
    fine = ej.Grid(NOTCHED, 0.05)
    cell = background.cell_density.repeat(5, 0).repeat(5, 1)
    row = round((fine.latitude_edges[0] - background.grid.latitude_edges[0]) / 0.05)
    column = round((fine.longitude_edges[0] - background.grid.longitude_edges[0]) / 0.05)
    expected = 50_000 * cell[row : row + fine.shape[0], column : column + fine.shape[1]] * fine.area_km2
    used = expected > 5
    assert stats.chi2(used.sum()).sf(np.sum((fine.count(x, y) - expected)[used] ** 2 / expected[used])) > 1e-3


def test_a_uniform_background_is_uniform_by_area_even_on_distant_islands():
    _, y = BackgroundSampler(Background.uniform(ej.Region.polygon(shapely.box(0, 0, 9, 80)))).places(
        np.random.default_rng(0), 5000
    )
    assert stats.kstest(np.sin(np.radians(y)) / np.sin(np.radians(80)), "uniform").pvalue > 1e-3
    _, y = BackgroundSampler(Background.uniform(ej.Region.polygon(ISLANDS))).places(np.random.default_rng(0), 5000)
    assert (y > 1).mean() == pytest.approx(1 / 3, abs=0.025)


@given(st.floats(-6, 0.5), st.floats(0.05, 6), st.floats(-3, 4.5))
def test_the_envelope_is_a_bound_and_a_close_one(log_c, p, log_days):
    c, days = 10**log_c, 10**log_days
    with jax.enable_x64(True):
        rate, weight = (np.asarray(v[0], float) for v in envelopes({"c": np.array([c]), "p": np.array([p])}, days))
    lag = np.concatenate([[0], np.geomspace(min(c, days) / 1e3, days, 4000)])
    above, law = np.exp(-lag[:, None] * rate) @ weight, (1 + lag / c) ** -p
    assert (above >= law).all()
    assert np.trapezoid(above, lag) < 1.6 * np.trapezoid(law, lag)


def test_the_stream_is_splitmix64():
    outputs = mixed(np.uint64(1234567) + GAMMA * np.arange(1, 4, dtype=np.uint64))
    assert outputs.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]
