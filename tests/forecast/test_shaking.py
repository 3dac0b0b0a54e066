import math

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._forecast import shaking
from etas_jax._forecast.equations import equation_for
from etas_jax._simulation.ensemble import Ensemble
from tests import samples

ALLEN = ej.IntensityEquation()
SITES = [(179.9, -37.6), (-179.8, -37.4), (178.0, -38.66), (174.8, -36.85), (0.0, 40.0)]


def plain_chance(forecast, longitude, latitude, intensity, least=5.0):
    """One event at a time, from the published formula and the great circle."""
    misses = [1.0] * forecast.simulations
    for event in forecast.catalogs.query("magnitude >= @least").itertuples():
        a, b, turn = map(math.radians, (latitude, event.latitude, event.longitude - longitude))
        arc = 2 * math.asin(math.sqrt(math.sin((a - b) / 2) ** 2 + math.cos(a) * math.cos(b) * math.sin(turn / 2) ** 2))
        r, m = math.hypot(6371 * arc, event.depth), event.magnitude
        mean = 2.085 + 1.428 * m - 1.402 * math.log(math.hypot(r, -0.209 + 2.042 * math.exp(m - 5)))
        mean += 0.078 * math.log(max(r, 50) / 50)
        sd = 0.82 + 0.37 / (1 + (r / 22.9) ** 2)
        misses[event.catalog_id] *= 0.5 * math.erfc((mean - intensity + 0.5) / sd / math.sqrt(2))
    return 1 - sum(misses) / len(misses)


def made(catalog, magnitude, simulations, scatter=0.0):
    random, count = np.random.default_rng(0), len(catalog)
    places = 179.9 + scatter * random.normal(size=count), -37.5 + scatter * random.normal(size=count)
    events = Ensemble.uncapped(catalog, random.random(count), *places, magnitude, beta=np.full(simulations, 2.3))
    return samples.with_events(samples.reference(), events)


@pytest.fixture(scope="module")
def busy():
    """3,000 catalogues of M5 and above, a few of them much larger than the rest."""
    random = np.random.default_rng(5)
    catalog = random.permutation(np.repeat(np.arange(3000), random.negative_binomial(1, 0.25, 3000)))
    return made(catalog, 5 + np.minimum(random.exponential(0.43, len(catalog)), 2.9), 3000, 0.1)


def test_the_equation_gives_the_values_that_openquake_tests_its_own_against():
    magnitude, distance = np.array([5, 5, 6, 6, 7, 7.0]), np.array([1, 300, 10, 100, 5, 50.0])
    expected = [8.1928149, 1.3680280, 7.2488079, 4.2486195, 8.2206291, 6.5368604]
    np.testing.assert_allclose(ej.IntensityEquation().mean(magnitude, distance), expected, atol=1e-6)


@pytest.mark.parametrize(("intensity", "least"), [(4, 5.0), (6, 5.0), (7.5, 4.2)])
def test_chances_are_the_plain_sum(intensity, least):
    forecast = samples.forecast()
    expected = [plain_chance(forecast, *site, intensity, least) for site in SITES]
    found = forecast.shaking_at(*np.transpose(SITES), intensity, min_magnitude=least, equation=ALLEN)
    assert expected[0] > 0.005
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-8)
    one = forecast.shaking_at(*SITES[0], intensity, min_magnitude=least, equation=ALLEN)
    assert one == pytest.approx(expected[0], rel=1e-5)


def test_clustering_counts():
    together, apart = made([0, 0], [6.0, 6.0], 2), made([0, 1], [6.0, 6.0], 2)
    one = apart.shaking_at(179.9, -37.3, equation=ALLEN)
    assert 0.3 < one < 0.9
    assert together.shaking_at(179.9, -37.3, equation=ALLEN) == pytest.approx((1 - (1 - one) ** 2) / 2)
    assert made([], [], 2).shaking_at([179.9, 170], -37.3).tolist() == [0, 0]


@pytest.mark.parametrize("equation", [ALLEN, None])
def test_the_table_stands_for_the_equation(busy, monkeypatch, equation):
    longitude, latitude = np.r_[179.9 + np.linspace(0, 2, 30), 0], np.r_[np.full(30, -37.5), 37.5]
    exact = busy.shaking_at(longitude, latitude, equation=equation)
    monkeypatch.setattr(shaking, "_EXACT_PAIRS", 0)
    np.testing.assert_allclose(busy.shaking_at(longitude, latitude, equation=equation), exact, rtol=2e-3, atol=1e-9)


def test_a_sample_of_the_catalogues_stands_for_all(busy):
    shocks, sites = busy._shocks(5.0), (179.9 + np.linspace(0, 1.2, 20), np.full(20, -37.5))
    some = shocks.sample(2700, 50)
    assert len(some.catalog) < 0.35 * len(shocks.catalog)
    found, exact = (each.chances(*sites, [6], equation_for(ALLEN, None)) for each in (some, shocks))
    np.testing.assert_allclose(found, exact, rtol=0.06)


@given(st.floats(179, 181), st.floats(-38.5, -36.5), st.floats(2, 10))
def test_chances_fall_with_intensity_and_rise_with_time(longitude, latitude, intensity):
    week, site = samples.forecast(), (longitude, latitude)
    stronger, shorter = week.shaking_at(*site, intensity + 1), week.until("1d").shaking_at(*site, intensity)
    assert max(stronger, shorter) <= week.shaking_at(*site, intensity)
    assert week.shaking_at(*site, intensity, min_magnitude=5) <= week.probability(5) + 1e-12


@pytest.mark.parametrize(("scale", "intensity"), [("mmi", 6), ("jma", 3)])
def test_a_forecast_is_the_mean_of_what_its_catalogues_would_give(scale, intensity):
    forecast, sites = samples.fit().forecast("1d", simulations=60, progress=False), np.transpose(SITES[:3])
    each = [ej.shaking_from(own, *sites, intensity, scale) for _, own in forecast.catalogs.groupby("catalog_id")]
    found = forecast.shaking_at(*sites, intensity, min_magnitude=3, scale=scale)
    np.testing.assert_allclose(found, np.sum(each, axis=0) / 60, rtol=1e-6)


@pytest.mark.parametrize("step", [0, 0.1])
def test_events_below_mc_shake_as_if_they_had_been_simulated(step):
    """The same sequences, seen from magnitude 2 and from 4, agree to within 0.03 where ignoring them is far off."""
    random = np.random.default_rng(3)
    catalog = np.repeat(np.arange(1500), random.poisson(60 * random.gamma(8, 1 / 8, 1500)))
    magnitude = 2 - step / 2 + random.exponential(1 / 2.3, len(catalog))
    whole = made(catalog, np.round(magnitude, 1) if step else magnitude, 1500, 0.03)
    whole = samples.altered(whole, mc=2.0, min_magnitude=2 - step / 2, delta_m=step)
    large = whole._ensemble.keep(whole._ensemble.magnitude > 3.9999)
    seen = samples.altered(whole, mc=4.0, min_magnitude=4 - step / 2, _ensemble=large)
    sites = 179.9 + np.array([0, 0.1, 0.2]), -37.5, 4
    exact = whole.shaking_at(*sites, min_magnitude=2)
    assert (exact - seen.shaking_at(*sites, min_magnitude=4))[0] > 0.25
    np.testing.assert_allclose(seen.shaking_at(*sites), exact, atol=0.03)
    np.testing.assert_allclose(whole.shaking_at(*sites), exact, atol=0.01)


def test_an_increment_raises_the_intensity_of_its_site(busy):
    shocks, sites = busy._shocks(5.0).sample(500, 50), (np.full(100, 180.1), np.full(100, -37.5))
    increments = np.linspace(-1, 1, 100)
    for equation in (equation_for(None, "mmi"), equation_for(None, "jma"), equation_for(ALLEN, None)):
        (found,) = shocks.chances(*sites, [5], equation, increments)
        shifted = shocks.chances(sites[0][:1], sites[1][:1], 5 - increments[::9], equation)
        np.testing.assert_allclose(found[::9], shifted[:, 0], rtol=1e-3)
        assert (np.diff(found) > 0).all()


class Disc(ej.IntensityEquation):
    def mean(self, magnitude, distance):
        return np.where(distance < 30, 8, 2)

    def sd(self, magnitude, distance):
        return 0.0


def test_an_equation_of_ones_own():
    forecast = made([0, 0, 2], [5.0, 6.0, 5.5], 4)
    assert forecast.shaking_at(179.9, [-37.5, -37.9], equation=Disc()) == pytest.approx([0.5, 0])


def test_an_equation_may_know_the_depth_its_scale_and_its_smallest_events():
    class Shallow(Disc):
        scale, min_magnitude = "jma", 4.0

        def mean(self, magnitude, distance, depth):
            return np.where(depth < 15, 5, 0)

    assert made([0, 1], [4.2, 3.9], 2).shaking_at(179.9, -37.5, 5, equation=Shallow(), scale="jma") == pytest.approx(
        0.5
    )
    deep = pd.DataFrame({"longitude": [0], "latitude": 0, "magnitude": 6, "depth": 16})
    assert ej.shaking_from(deep, 0, 0, 5, "jma", equation=Shallow()) == 0


def test_the_map_is_on_the_rate_maps_grid_and_is_exported(tmp_path):
    forecast = samples.forecast()
    chances = forecast.shaking_map(5, cell_degrees=0.1)
    xr.align(chances, forecast.rate_map(cell_degrees=0.1), join="exact")
    assert chances.sel(longitude=180.15, latitude=-37.45) == pytest.approx(forecast.shaking_at(-179.85, -37.45, 5))
    for name in ("map.nc", "map.tif"):
        ej.export(forecast, tmp_path / name, cell_degrees=0.1, intensity=5)
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "map.nc")["shaking"], chances)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.descriptions == ("rate", "probability", "shaking")
        np.testing.assert_array_equal(file.read(3)[::-1], chances)


def test_shaking_that_the_forecast_cannot_hold_is_told():
    record = samples.reference()
    with pytest.warns(ej.EtasWarning, match="none shakes"):
        samples.altered(record, max_magnitude=4.5).shaking_at(180, -37.5, equation=ALLEN)


class Broken(ej.IntensityEquation):
    def sd(self, magnitude, distance):
        return -distance


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((-37.6, 179.9), {}, "longitude first"),
        ((np.nan, 0), {}, "missing"),
        (([1, 2], [1, 2, 3]), {}, "equally long"),
        ((180, -37, "VI"), {}, "finite number"),
        ((180, -37, 13), {}, "from 1 to 12"),
        ((180, -37, 8), {"scale": "jma"}, "from 1 to 7"),
        ((180, -37), {"scale": "ems"}, "Unknown scale"),
        ((180, -37), {"scale": "jma", "equation": ALLEN}, "of the scale mmi, not jma"),
        ((180, -37), {"min_magnitude": 2}, "below mc"),
        ((180, -37), {"equation": Disc}, "an instance"),
        ((180, -37), {"equation": Broken()}, "negative sd"),
    ],
)
def test_bad_input(arguments, options, cause):
    with pytest.raises(ej.InputError, match=cause):
        samples.forecast().shaking_at(*arguments, **options)
