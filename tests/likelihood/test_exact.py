import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from etas_jax import ETAS, Region
from etas_jax._model.choices import laws_of
from etas_jax._model.problem import Problem
from tests import plain
from tests.plain import PARAMETERS, at

BOX = (9.4, 10.6, 44.3, 45.7)
REGION = Region.box(west=9.4, east=10.6, south=44.3, north=45.7)
MODEL = ETAS(REGION, mc=3.0, preset="ebrahimian2022")
CATALOG = plain.clustered(100, 60, seed=1)


def scored(catalog, start):
    inside = catalog["longitude"].between(*BOX[:2]) & catalog["latitude"].between(*BOX[2:])
    return inside.to_numpy() & (plain.days_of(catalog) >= start)


def plain_value(theta, catalog=CATALOG, start=15, end=60, background=None, keep=True):
    width = theta["d"] * np.exp(theta["gamma"] * catalog["magnitude"])
    places = zip(catalog["longitude"], catalog["latitude"], width, strict=True)
    shares = np.array([plain.box_share(*place, theta["q"], *BOX) for place in places])
    background = 1 / plain.box_area(*BOX) if background is None else background
    return plain.log_likelihood(theta, catalog, 3.0, start, end, scored(catalog, start) & keep, background, shares)


@pytest.mark.parametrize("window", "abcde")
def test_kermanshah_reference(shared, window):
    reference = json.loads((shared / "reference/kermanshah.json").read_text())
    case, catalog = reference["windows"][window], pd.read_csv(shared / "data/kermanshah.csv")
    model = ETAS(Region.box(**reference["box"]), mc=case["mc"], preset="ebrahimian2022")
    value = model.log_likelihood(reference["log_likelihood_at"], catalog, start=reference["start"], end=case["issued"])
    assert value == pytest.approx(case["log_likelihood"], abs=0.01)


@pytest.fixture(scope="module")
def complex_step_gradient():
    return {name: plain_value(PARAMETERS | {name: value + 1e-20j}).imag * 1e20 for name, value in PARAMETERS.items()}


@pytest.mark.parametrize("x64", [False, True])
def test_value_and_gradient_at_100_events_with_sources_outside_and_before(x64, complex_step_gradient):
    assert 0 < scored(CATALOG, 15).sum() < scored(CATALOG, 0).sum() < len(CATALOG)
    with jax.enable_x64(x64):
        function = jax.value_and_grad(lambda theta: MODEL.log_likelihood(theta, CATALOG, start=at(15), end=at(60)))
        value, gradient = jax.tree.map(float, jax.jit(function)(PARAMETERS))
    assert value == pytest.approx(plain_value(PARAMETERS), abs=1e-3)
    assert gradient == pytest.approx(complex_step_gradient, rel=1e-4, abs=1e-3)


def test_jitted_float32_gradients_equal_float64_at_10000_events_over_thirty_years():
    catalog, end = plain.clustered(10_000, 11_000, seed=2), 11_000
    model = MODEL.replace(spatial_integral="plane")
    problem = Problem.build(MODEL, catalog, at(0), at(end))

    def gradient(window, mode=jax.grad):
        return jax.tree.map(
            float,
            jax.jit(mode(lambda t, w: w.log_likelihood(laws_of(MODEL.choices), t | problem.constants)))(
                PARAMETERS, window
            ),
        )

    with jax.enable_x64(True):
        value = float(model.log_likelihood(PARAMETERS, catalog, start=at(0), end=at(end)))
        double = gradient(problem.prepare(problem.scored, dtype=np.float64))
        assert gradient(problem.window) == pytest.approx(double, rel=1e-5, abs=1e-2)
    assert gradient(problem.window, jax.jacfwd) == pytest.approx(double, rel=1e-4, abs=0.05)
    expected = plain.log_likelihood(PARAMETERS, catalog, 3.0, 0, end, scored(catalog, 0), 1 / plain.box_area(*BOX))
    assert value == pytest.approx(expected, abs=0.01)


def value_of(catalog, model=MODEL, theta=PARAMETERS, start=15):
    return float(model.log_likelihood(theta, catalog, start=at(start), end=at(60)))


def test_row_order_later_events_and_small_events_change_nothing():
    others = plain.frame([60, 70, 30], [10] * 3, [45] * 3, [7, 7, 2.99])
    assert value_of(pd.concat([CATALOG, others]).sample(frac=1, random_state=0)) == value_of(CATALOG)


def test_events_at_one_time_do_not_trigger_each_other():
    twins = pd.concat([CATALOG, CATALOG.iloc[40:60].assign(magnitude=4.0)]).sort_values("time")
    assert value_of(twins) == pytest.approx(plain_value(PARAMETERS, twins), abs=2e-3)


def test_without_background_the_first_event_is_conditioned_on():
    catalog, theta = CATALOG[scored(CATALOG, 0)], PARAMETERS | {"mu": 0.0}
    expected = plain_value(theta, catalog, start=0, keep=np.arange(len(catalog)) > 0)
    assert value_of(catalog, theta=theta, start=0) == pytest.approx(expected, abs=2e-3)


def test_a_supplied_background_map():
    centres = {"latitude": [44.65, 45.35], "longitude": [9.7, 10.3]}
    model = MODEL.replace(background=xr.DataArray([[1, 3], [1, 3]], coords=centres))
    events = CATALOG[scored(CATALOG, 15)]
    south = np.where(events["latitude"] < 45, 44.3, 45.0)
    density = np.where(events["longitude"] < 10.0, 1, 3) / 8 / plain.box_area(0, 0.6, south, south + 0.7)
    assert value_of(CATALOG, model) == pytest.approx(plain_value(PARAMETERS, background=density), abs=2e-3)


def test_derived_k_makes_the_expected_count_the_observed_one():
    posterior = Problem.build(MODEL.replace(priors={"mu": 0.4}), CATALOG, at(15), at(60)).posterior
    theta = {name: float(value) for name, value in jax.jit(posterior.theta)(jnp.asarray(posterior.start())).items()}
    assert -plain_value(theta, keep=False) == pytest.approx(scored(CATALOG, 15).sum(), rel=1e-4)
