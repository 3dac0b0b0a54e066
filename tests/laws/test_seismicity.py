"""The learned maps, on a made-up fault that crosses longitude 180."""

import numpy as np
import pandas as pd
import pytest

from etas_jax import ETAS, Region
from etas_jax._base.sphere import KM_PER_DEGREE, distance_km, to_lonlat
from etas_jax._laws import past_map, seismicity, zone
from etas_jax._laws.seismicity import Kernels, Quakes, SeismicNetwork
from etas_jax._model.problem import Problem

REGION = Region.box(west=179.4, east=-179.4, south=-0.6, north=0.6)
MODEL = ETAS(REGION, 3.0, rupture="seismicity", background="seismicity")
ORIGIN, DAY = pd.Timestamp("2030-01-01T00:00Z"), pd.Timedelta(days=1)


def events(days, east, north, magnitude, depth=10.0):
    """Places are km from the mainshock's epicentre, which lies on the equator at longitude 180."""
    time = ORIGIN + pd.to_timedelta(np.rint(np.asarray(days) * 86_400e3), unit="ms")
    longitude = (np.asarray(east) / KM_PER_DEGREE) % 360 - 180
    columns = {"longitude": longitude, "latitude": np.asarray(north) / KM_PER_DEGREE, "magnitude": magnitude}
    return pd.DataFrame({"time": time, **columns, "depth": depth})


def fault(days, direction, low=-40, high=40, blur=1.0, depth=10.0, seed=0):
    random = np.random.default_rng(seed)
    places = random.uniform(low, high, len(days)) * np.array(direction)[:, None] + random.normal(
        0, blur, (2, len(days))
    )
    return events(days, *places, np.round(2 + random.exponential(0.43, len(days)).clip(0, 2.5), 1), depth)


MAINSHOCK = events([0.0], [0.0], [0.0], 6.5)
YEARS, HOURS = -np.linspace(5000, 5, 1500), np.geomspace(0.002, 9, 600)
EAST, NORTH = (1, 0), (0, 1)


def problem_of(*parts, days=0.03):
    return Problem.build(MODEL, pd.concat([MAINSHOCK, *parts]), ORIGIN - 365 * DAY, ORIGIN + days * DAY)


def latest(*parts, days=0.03):
    history = problem_of(*parts, days=days).history
    return history.ruptures.latest(history.mainshocks[0])


def density(shape, east, north):
    spots = events(np.zeros(len(east)), east, north, 0.0)
    r = distance_km(spots[["longitude"]].to_numpy(), spots[["latitude"]].to_numpy(), shape.longitude, shape.latitude)
    width = zone.D_MAIN * shape.scale
    return (1 + (r / width) ** 2) ** -3 * 2 / (np.pi * width**2) @ shape.weight


def east_over_north(shape):
    east, west, north, south = density(shape, [12, -12, 0, 0], [0, 0, 12, -12])
    return (east + west) / (north + south)


def test_the_first_zone_follows_the_fault_that_small_old_events_drew():
    assert east_over_north(latest(fault(YEARS, EAST))) > 2
    assert east_over_north(latest(fault(YEARS, NORTH))) < 1 / 2
    assert east_over_north(latest()) == pytest.approx(1, abs=1e-3)


def test_old_events_at_the_mainshocks_depth_count_for_more():
    assert east_over_north(latest(fault(YEARS, EAST), fault(YEARS + 1, NORTH, depth=150.0, seed=1))) > 1.3


def test_aftershocks_overrule_the_past_and_may_run_to_one_side():
    shape = latest(fault(YEARS, EAST), fault(HOURS, NORTH, 0, 25), days=1)
    north, south, east = density(shape, [0, 0, 15], [15, -15, 0])
    assert north > 10 * max(south, east)


def test_a_poorly_located_past_shows_its_error_and_widens_the_zone():
    random, errors, peaks = np.random.default_rng(0), [], []
    days, east = np.repeat(YEARS[::15], 3) + np.tile([0, 0.1, 0.2], 100), np.repeat(random.uniform(-40, 40, 100), 3)
    for blur in (0.5, 8.0):
        past = events(days, east + random.normal(0, blur, 300), random.normal(0, blur, 300), 3.0)
        errors.append(SeismicNetwork.of(Quakes.of(past, ORIGIN), 3.0).error_km)
        peaks.append(density(latest(past), [0], [0])[0])
    assert errors[1] > 3 * errors[0]
    assert peaks[0] > 1.5 * peaks[1]


@pytest.mark.parametrize("age", zone.STAGE_AGES)
def test_no_event_from_a_stage_on_helps_to_draw_it_or_the_background(age):
    past, after = fault(YEARS, EAST), fault(HOURS, NORTH)
    other = pd.concat([after[age > HOURS], fault(age + np.geomspace(1e-5, 2, 900), EAST, seed=2)])
    one, two = problem_of(past, after, days=10), problem_of(past, other, days=10)
    first, second = (p.history.ruptures.stages(p.history.mainshocks[0]) for p in (one, two))
    known = zone.STAGE_AGES.index(age) + 1
    assert first[known - 1].day == pytest.approx(age - 10)
    for mine, theirs in zip(first[:known], second, strict=False):
        np.testing.assert_allclose(mine.shape, theirs.shape, atol=1e-9)
    for mine, theirs in zip(first[known:], second[known:], strict=True):
        assert east_over_north(theirs.shape) > east_over_north(mine.shape)
    np.testing.assert_array_equal(one.conditioning.background.shares, two.conditioning.background.shares)


def test_a_fit_keeps_a_bounded_sample_that_gives_the_shapes_of_the_whole_catalogue():
    parts = fault(-np.linspace(7000, 1, 30_000), EAST), fault(np.geomspace(0.002, 20, 8000), NORTH)
    problem = problem_of(*parts, days=10)
    assert len(problem.small) < 1100
    assert problem.small["time"].max() < problem.end
    assert not problem.small["time"].isin(problem.events["time"]).any()
    whole = Quakes.of(pd.concat([MAINSHOCK, *parts]).sort_values("time"), problem.end)
    expected = zone.Zone(whole, whole.take(int(whole.magnitude.argmax())))
    ruptures, main = problem.history.ruptures, problem.history.mainshocks[0]
    np.testing.assert_allclose(ruptures.latest(main), expected.latest(ruptures.forecast_patch_count), atol=1e-6)
    for stage, age in zip(ruptures.stages(main), zone.STAGE_AGES, strict=True):
        np.testing.assert_allclose(stage.shape, expected.stage(age), atol=1e-6)


AWKWARD = {
    "no past": MAINSHOCK,
    "one foreshock": pd.concat([events([-0.1], [1.0], [0.0], 3.0), MAINSHOCK]),
    "no depths": pd.concat([fault(YEARS, EAST), MAINSHOCK, fault(HOURS, NORTH)]).drop(columns="depth"),
    "depths as text": pd.concat([fault(YEARS, EAST), MAINSHOCK, fault(HOURS, NORTH)]).assign(depth="shallow"),
    "one place": pd.concat([fault(YEARS, (0, 0), blur=0), MAINSHOCK, fault(HOURS, (0, 0), blur=0)]),
    "whole days": pd.concat([fault(YEARS // 50 * 50, EAST), MAINSHOCK, fault(np.ceil(HOURS), NORTH)]),
    "all far away": pd.concat([fault(YEARS, EAST, 900, 1000), MAINSHOCK, fault(HOURS, EAST, 900, 1000)]),
    "a giant": pd.concat([fault(YEARS, EAST, -900, 900), MAINSHOCK.assign(magnitude=9.5), fault(HOURS, EAST, 0, 900)]),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_shares_sum_to_one_whatever_the_catalogue(name):
    problem = Problem.build(MODEL, AWKWARD[name], None, ORIGIN + 10 * DAY)
    ruptures, main = problem.history.ruptures, problem.history.mainshocks[0]
    stages = [stage.shape for stage in ruptures.stages(main)]
    assert len(stages) == ruptures.stage_count
    assert max(len(shape.weight) for shape in stages) <= ruptures.patch_count
    for shape in (*stages, ruptures.latest(main)):
        assert np.isfinite(shape).all()
        assert shape.weight.sum() == pytest.approx(1)
        assert shape.weight.min() > 0 and shape.scale.min() > 0.01
    assert problem.conditioning.background.shares.sum() == pytest.approx(1)
    assert problem.conditioning.background.shares.min() > 0


def test_the_background_is_the_plain_sum_of_its_kernels_and_follows_the_fault():
    quakes = Quakes.of(fault(YEARS, EAST, blur=3.0), ORIGIN)
    background = past_map.background(REGION, quakes, 0.0)
    (place, width, weight), uniform = past_map.mixture(past_map.features(REGION, quakes, 0.0), seismicity.map_rules())
    grid, (longitude, latitude) = background.grid, to_lonlat(place)

    def corners(width):
        """A kernel's integral up to each corner of blocks of 4 by 4 cells, which has a closed form for q = 2."""
        x = (grid.longitude_edges[::4, None] - longitude % 360) * KM_PER_DEGREE / width
        y = (grid.latitude_edges[::4, None, None] - latitude) * KM_PER_DEGREE / width
        return sum(a / np.hypot(1, a) * np.arctan(b / np.hypot(1, a)) for a, b in ((x, y), (y, x))) @ weight / 2 / np.pi

    # The kernel with q = 3 is that one less its derivative by log width².
    cubic = corners(width) - (corners(width * np.exp(1e-5)) - corners(width * np.exp(-1e-5))) / 4e-5
    blocks = np.diff(np.diff(cubic, axis=0), axis=1) + uniform / 24**2
    np.testing.assert_allclose(background.shares.reshape(24, 4, 24, 4).sum((1, 3)), blocks / blocks.sum(), rtol=0.15)
    assert background.density(-179.8, 0.0) > 20 * background.density(180.0, 0.2)


def test_a_sample_stands_for_the_whole_on_average():
    random = np.random.default_rng(0)
    importance, values = random.lognormal(0, 1, (2, 2000))
    samples = (seismicity.sample(importance, 1 - random.random(2000), 50) for _ in range(2000))
    sums = [standing @ values[rows] for rows, standing in samples]
    assert np.mean(sums) == pytest.approx(values.sum(), abs=3 * np.std(sums) / np.sqrt(2000))


def test_a_few_patches_lose_little_of_many_kernels():
    random = np.random.default_rng(0)
    many = Kernels(random.normal(size=(400, 2)) * [3, 1], random.lognormal(0, 0.5, 400), np.full(400, 1 / 400))
    chosen, angle = random.integers(400, size=4000), random.uniform(0, 2 * np.pi, 4000)
    way = many.width[chosen] * np.sqrt(random.random(4000) ** -0.5 - 1)
    spots = many.place[chosen] + way[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])

    def score(place, width, weight):
        return np.log((1 + np.square(spots[:, None] - place).sum(-1) / width**2) ** -3 @ (weight / width**2)).mean()

    assert (
        score(*many) - score(*zone.condense(many, zone.PATCHES)) < 0.03 < score(*many) - score(*zone.condense(many, 1))
    )
