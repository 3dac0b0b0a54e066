"""The likelihood with masking, a feed, an mc column and mainshocks, against plain sums and quadrature."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import expit

from etas_jax import ETAS, InputError, Region
from etas_jax._base.sphere import distance_km, to_xyz
from etas_jax._fitting import intensity
from etas_jax._laws import rupture
from etas_jax._model.choices import laws_of
from etas_jax._model.problem import Problem
from tests import plain
from tests.plain import at

BOX = (9.5, 10.3, 44.5, 45.5)
REGION = Region.box(west=9.5, east=10.3, south=44.5, north=45.5)
MODEL = ETAS(REGION, 3.0, delta_m=0.0, max_magnitude=8.0, background="uniform")
THETA = plain.PARAMETERS | {"p": 0.95, "G": 4.6, "H": 0.8, "K_main": 0.01, "K_second": 0.02}
THETA |= {"c_main": 0.01, "p_main": 1.3, "d_main": 0.8, "q_main": 2.4}
OWN, WANDER = [0.7, -0.9, 0.4, 0.2, -0.3, 0.5], [0.3, -0.4, 0.5, -0.2, 0.25, 9.0]
THETA |= {"blur": 1.5, "surge": 0.8, "bend": 0.0, "top": 0.0, "scatter": 0.9, "swamping": 0.003}
LIVE = {"delay": 0.7, "backlog": 0.4}
THETA |= {f"{name}[{k}]": values[k] for name, values in (("own", OWN), ("wander", WANDER)) for k in range(6)}


def make_catalog():
    rng = np.random.default_rng(3)
    days = np.concatenate([[1, 3, 7.5, 10, 10.4], 10 + 10 ** rng.uniform(-2.5, 0.6, 40)])
    along = np.concatenate([[-1, 0.3, 0, 0, 0.5], rng.uniform(0, 0.9, 40)])
    magnitude = np.concatenate([[3.2, 3.9, 3.1, 7.0, 6.2], 3.3 + rng.exponential(0.5, 40)])
    catalog = plain.frame(days, 10 + 0.4 * along, 45 + 0.2 * along + rng.normal(0, 0.02, 45), magnitude)
    return catalog.assign(mc=np.where(plain.days_of(catalog) < 5, 3.2, 3.0))


CATALOG = make_catalog()


@pytest.fixture(scope="module")
def problem():
    return Problem.build(MODEL, CATALOG, at(2), at(15))


@pytest.fixture(scope="module")
def reference(problem):
    return plainly(problem)


def plainly(problem):
    """The rates at the events and the integrated rate. Only the pieces and the shapes come from the package."""
    history, beta, alpha = problem.history, THETA["beta"], THETA["alpha"]
    floor, mask, mask_lag, feed = history.pieces.detection
    threshold = mask - THETA["G"] - THETA["H"] * np.log10(mask_lag)

    workload = 10 ** (1.6 * (4.5 - problem.constants["network_level"])) / (1 + 10 ** (14 - 2 * mask))
    pace = (mask_lag + 0.01) / (mask_lag + 0.01 + THETA["swamping"] * workload)

    def in_time(m, piece):
        detected = (m >= 3 + floor[piece] - 1e-9) * np.exp(-np.exp(beta * (threshold[piece] - m))) * pace[piece]
        if feed is None:
            return detected
        odds = np.exp(feed.odds - feed.odds_sd * LIVE["backlog"])[piece]
        return detected * (1 - 1 / (1 + odds * (1 + np.exp(feed.slope[piece] * (m - feed.corner[piece])))))

    def chance(m, piece):
        return in_time(m, piece) * (1 if feed is None else expit(feed.timely - feed.timely_sd * LIVE["delay"])[piece])

    def over_magnitudes(function, piece, top):
        points = [3 + floor[piece], 5]
        return quad(lambda m: beta * np.exp(-beta * (m - 3)) * function(m, piece), 3, top, points=points)[0]

    pieces, t, m = range(len(floor)), history.days, history.magnitude
    recorded = np.array([over_magnitudes(chance, k, 20) for k in pieces])
    missed = [over_magnitudes(lambda m, k: np.exp(alpha * (m - 3)) * (1 - in_time(m, k)), k, 8) for k in pieces]
    stand_for = np.array(missed) / [over_magnitudes(in_time, k, 20) for k in pieces]
    piece = np.searchsorted(history.pieces.starts, t, side="right") - 1
    own_factor = np.ones(len(t))
    own_factor[list(history.large)] = np.exp(OWN)

    def levels(day):
        """The mainshock is five days old, and each epoch is four times as long as the last."""
        epoch = np.searchsorted(5 * np.array([0, 1 / 256, 1 / 64, 1 / 16, 1 / 4]) - 5, day + 1e-9)
        level = np.exp(np.append(0, WANDER))[epoch]
        return THETA["mu"] * level * np.exp(THETA["surge"] * (epoch > 0)), level

    productivity = THETA["K"] * (own_factor * np.exp(alpha * (m - 3)) + stand_for[piece])

    # A row for each point source: time, active from and to, longitude, latitude, productivity, width, c, p, q.
    rows = [
        (t[j], t[j], 0, history.longitude[j], history.latitude[j], productivity[j])
        + (np.hypot(THETA["d"] * np.exp(0.4 * m[j]), THETA["blur"]), THETA["c"], THETA["p"], THETA["q"])
        for j in range(len(t))
        if m[j] < 6
    ]
    for j, name in zip(history.mainshocks, ("K_main", "K_second"), strict=True):
        stages = history.ruptures.stages(j)
        for stage, until in zip(stages, [*(stage.day for stage in stages[1:]), 0], strict=True):
            for x, y, scale, weight in zip(*stage.shape, strict=True):
                own = (weight * THETA[name] * 10 ** (m[j] - 3), THETA["d_main"] * scale)
                rows.append((t[j], stage.day, until, x, y, *own, THETA["c_main"], THETA["p_main"], THETA["q_main"]))
    born, opens, closes, x, y, expected, width, c, p, q = np.array(rows).T
    inside = expected * [plain.box_share(*source, *BOX) for source in zip(x, y, width, q, strict=True)]

    def primitive(lag):
        return c / (1 - p) * ((1 + lag / c) ** (1 - p) - 1)

    def decay(day):
        level = np.where(p == THETA["p_main"], levels(day)[1], 1)
        return level * ((opens < day) & (day <= closes)) * (1 + np.abs(day - born) / c) ** -p / primitive(3650)

    def integrated(day):
        edges = np.clip(np.append(history.pieces.starts, 0), -13, day)
        spent = primitive(np.clip(edges[:, None], opens, closes) - born) / primitive(3650)
        mu, level = levels(history.pieces.starts)
        by_source = np.diff(spent, axis=0) * np.where(p == THETA["p_main"], level[:, None], 1)
        return recorded @ (mu * np.diff(edges) + by_source @ inside)

    events = problem.in_window
    kernels = [plain.kernel(plain.chord2(history.longitude[i], history.latitude[i], x, y), width, q) for i in events]
    decays = np.array([decay(t[i]) for i in events])
    return {
        "at_place": levels(t[events])[0] / plain.box_area(*BOX) + (decays * kernels) @ expected,
        "in_region": levels(t[events])[0] + decays @ inside,
        "recorded": recorded[piece[events]],
        "marks": np.log(beta * chance(m, piece))[events] - beta * (m[events] - 3),
        "integrated": integrated,
    }


def test_the_case_has_every_part(problem):
    assert CATALOG["magnitude"][list(problem.history.mainshocks)].tolist() == [7.0, 6.2]
    assert len(problem.history.pieces.starts) > 15 and problem.history.pieces.detection.floor.max() > 0
    assert not problem.history.inside.all() and len(problem.history.large) == 6


def test_log_likelihood(problem, reference):
    scored = problem.history.magnitude[problem.in_window] < 7
    expected = np.sum((np.log(reference["at_place"]) + reference["marks"])[scored]) - reference["integrated"](0)
    assert MODEL.log_likelihood(THETA, CATALOG, start=at(2), end=at(15)) == pytest.approx(expected, abs=0.01)


def test_log_likelihood_on_a_live_feed():
    """The list ends minutes after its last event, so that the latest are still on their way."""
    model, catalog = MODEL.replace(feed="live"), pd.concat([CATALOG, plain.frame([14.9, 14.985], 10.1, 45.1, 3.6)])
    problem = Problem.build(model, catalog.fillna(3.0), at(2), at(15))
    reference, scored = plainly(problem), problem.history.magnitude[problem.in_window] < 7
    expected = np.sum((np.log(reference["at_place"]) + reference["marks"])[scored]) - reference["integrated"](0)
    value = model.log_likelihood(THETA | LIVE, catalog.fillna(3.0), start=at(2), end=at(15))
    assert value == pytest.approx(expected, abs=0.05)
    assert abs(value - MODEL.log_likelihood(THETA, catalog.fillna(3.0), start=at(2), end=at(15))) > 1


def test_vectors_may_be_given_whole_and_optional_parameters_left_out():
    def value(parameters, model=MODEL):
        return float(model.log_likelihood(parameters, CATALOG, start=at(2), end=at(15)))

    scalars = {name: value for name, value in THETA.items() if "[" not in name}
    assert value(scalars | {"own": OWN, "wander": np.array(WANDER)}) == value(THETA)
    released = {name: THETA[name] for name in MODEL.parameters}
    assert value(released) == pytest.approx(value(released, MODEL.replace(parts=())), abs=1e-3)
    assert abs(value(released) - value(THETA)) > 1
    with pytest.raises(InputError, match="own has the shape .2,.: give one number, or 6"):
        value(released | {"own": [1, 2]})


def test_float32_gradient_matches_float64_differences(problem):
    with jax.enable_x64(True):
        function = jax.jit(
            lambda theta, window: window.log_likelihood(laws_of(MODEL.choices), theta | problem.constants)
        )
        gradient = jax.jit(jax.grad(function))(THETA, problem.window)
        double = problem.prepare(problem.scored, dtype=np.float64)
        for name, value in THETA.items():
            unit = value or 1.0
            up, down = (float(function(THETA | {name: value + unit * step}, double)) for step in (1e-6, -1e-6))
            assert unit * float(gradient[name]) == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-3), name


def test_rates_residuals_and_score(problem, reference):
    thetas, days = [THETA | problem.constants], np.array([-10.0, -4.99, -4.5, 0.0])
    rates = intensity.rates(problem, thetas)
    for name in ("at_place", "in_region", "recorded"):
        np.testing.assert_allclose(getattr(rates, name)[0], reference[name], rtol=2e-3)
    expected = [reference["integrated"](day) for day in days]
    np.testing.assert_allclose(intensity.integrated(problem, thetas, days)[0], expected, rtol=1e-3)
    score = intensity.score(problem, thetas)
    temporal = np.mean(np.log(reference["in_region"] * reference["recorded"])) - expected[-1] / score.events
    assert score.temporal == pytest.approx(temporal, abs=1e-3)
    assert score.spatial == pytest.approx(np.mean(np.log(reference["at_place"] / reference["in_region"])), abs=1e-3)


def test_no_event_shapes_its_own_rate_or_an_earlier_one(problem):
    thetas, first = [THETA | problem.constants], problem.in_window[19]
    moved = CATALOG.copy()
    moved.loc[first:, "latitude"] += 0.1
    moved.loc[first, "magnitude"] = 5.9
    before, after = (intensity.rates(problem.moved(catalog, at(2), at(15)), thetas) for catalog in (CATALOG, moved))
    np.testing.assert_allclose(after.at_place[0, :19], before.at_place[0, :19], rtol=1e-5)
    np.testing.assert_allclose(after.in_region[0, :20], before.in_region[0, :20], rtol=1e-5)
    assert not np.allclose(after.at_place[0, 19:], before.at_place[0, 19:], rtol=0.01)


def test_pieces_follow_the_threshold_of_the_event_that_masks_most(problem):
    history = problem.history
    days = history.days[history.mainshocks[0]] + np.geomspace(1e-3, 4.9, 300)
    lags = days[:, None] - history.days[history.masks]
    continuous = np.where(lags > 0, history.magnitude[history.masks] - 0.75 * np.log10(np.abs(lags)), 0).max(axis=1)
    state = history.pieces.detection.at(history.pieces.index(days))
    assert np.abs(state.mask_magnitude - 0.75 * np.log10(state.mask_lag) - continuous).max() < 0.35


@pytest.mark.parametrize("kind", rupture.SHAPES)
def test_a_shape_covers_a_rupture_that_runs_to_one_side_across_180(kind):
    rng = np.random.default_rng(0)
    longitude, latitude = 179.8 + rng.uniform(0, 0.8, 150), -38 + rng.normal(0, 0.02, 150)
    shape = rupture.estimate(
        kind, 179.8, -38.0, 7.2, rupture.Aftershocks(to_xyz(longitude, latitude), np.ones(150)), 32
    )
    assert shape.weight.sum() == pytest.approx(1)
    assert distance_km(shape.longitude, shape.latitude, 180.2, -38) @ shape.weight == pytest.approx(17.5, abs=3)
    assert distance_km(shape.longitude, shape.latitude, longitude[:, None], latitude[:, None]).min(axis=1).max() < 9


@pytest.mark.parametrize("kind", rupture.SHAPES)
def test_aftershocks_at_one_point_give_a_finite_shape(kind):
    aftershocks = rupture.Aftershocks(to_xyz(np.full(9, 10.1), 45.0), np.arange(1.0, 10))
    shape = rupture.estimate(kind, 10.0, 45.0, 6.0, aftershocks, 32)
    assert np.isfinite(shape).all() and shape.scale.min() >= 1


def test_a_shape_follows_aftershocks_that_have_moved_on():
    longitude = np.repeat([10.0, 10.3], 50) + np.tile(np.linspace(0, 0.05, 50), 2)
    aftershocks = rupture.Aftershocks(to_xyz(longitude, 45.0), np.repeat([1.0, 3.0], 50))
    shape = rupture.estimate("aftershocks", 10.0, 45.0, 7.0, aftershocks, 32)
    assert shape.weight[shape.longitude > 10.2].sum() == pytest.approx(3 / 4, abs=0.03)


def test_a_supplied_trace_carries_the_largest_mainshock():
    model = MODEL.replace(rupture=[(10, 45), (10, 45.4)], rupture_fades=False)
    past = Problem.build(model, CATALOG, None, at(15)).history.past
    first = (past.patches.weight > 0) & ~past.patches.second
    np.testing.assert_allclose(past.patch_places.longitude[first], 10)
    assert pd.Series(past.patch_places.latitude[first]).agg(["min", "max"]).tolist() == pytest.approx(
        [45, 45.4], abs=0.01
    )
