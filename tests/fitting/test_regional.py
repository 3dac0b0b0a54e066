"""Whole fits of a simulated region, whose Omori law has p below 1 and whose background lies along a fault."""

import json

import jax
import numpy as np
import pytest

import etas_jax as ej
from etas_jax._fitting import background as learning
from etas_jax._fitting import intensity
from etas_jax._fitting import run as fitting
from etas_jax._inference.density import Density
from etas_jax._laws.background import Background
from etas_jax._simulation.synthetic import simulate
from etas_jax._sparse import approximation
from etas_jax._sparse.integral import GroupedIntegral, grouped_integral
from tests import plain

WORLD = ej.Region.box(west=8.5, east=11.5, south=43.5, north=46.5)
REGION = ej.Region.box(west=9, east=11, south=44, north=46)
TRUTH = {"mu": 0.6, "K": 0.3, "alpha": 1.2, "c": 0.003, "p": 0.9, "tau": 30.0, "d": 0.15, "q": 1.8, "gamma": 0.5}
TRUTH |= {"beta": 2.3}
WINDOW = {"start": plain.at(200), "end": plain.at(2000), "progress": False}


def fault():
    grid = ej.Grid(WORLD, 0.02)
    x, y = np.meshgrid(grid.longitudes - 10, grid.latitudes - 45)
    return grid.to_xarray(np.exp(-(((y - 0.5 * x) / 0.1) ** 2)) + 0.005, "rate")


@pytest.fixture(scope="module")
def catalog():
    world = ej.ETAS(WORLD, 3.0, preset="regional", background=fault(), delta_m=0)
    return simulate(world, TRUTH, start=plain.at(0), end=plain.at(2400), seed=1)


@pytest.fixture(scope="module")
def fit(catalog):
    return ej.ETAS(REGION, 3.0, preset="regional").fit(catalog, **WINDOW)


def test_the_parameters_come_back_with_a_burn_in_and_a_margin(fit):
    assert fit.events_used < 0.7 * len(fit.events) and not fit.warnings
    inside = fault().sel(longitude=slice(9, 11), latitude=slice(44, 46)).sum() / fault().sum()
    for name, value in (TRUTH | {"mu": TRUTH["mu"] * float(inside)}).items():
        assert abs(fit.draws[name].mean() - value) < 3 * fit.draws[name].std(), name
    assert np.percentile(fit.draws["p"], 99) < 1 and 0.5 < fit.draws["branching_ratio"].mean() < 0.75


def test_the_learned_map_is_near_the_true_one(fit):
    learned, true = fit._problem.conditioning.background, Background.from_map(REGION, fault())
    density = true.density(*np.meshgrid(learned.grid.longitudes, learned.grid.latitudes))
    assert fit.details["background"]["settled"] and learned.shares.sum() == pytest.approx(1)
    assert np.abs(learned.shares - density * learned.grid.area_km2).sum() / 2 < 0.2


def test_fitted_events_do_not_see_their_own_kernels_and_later_ones_see_the_map(fit, catalog):
    problem, theta = fit._problem, fit._thetas(1)
    fitted = intensity.rates(problem, theta).background
    moved = intensity.rates(problem.moved(catalog, problem.start, problem.end), theta).background
    assert np.log(fitted / moved).mean() < -0.01


def test_the_exact_likelihood_would_give_the_same_posterior(fit):
    """Reweighting the draws to the exact posterior moves nothing, and the fit's own report of the error is right."""
    posterior, report = fit._problem.posterior, json.loads(json.dumps(fit.details["likelihood"]))
    values = np.stack([fit.draws[name].ravel() for name in posterior.names], axis=1)[:150]
    with jax.enable_x64(True):
        errors = Density(posterior)(posterior.unconstrain(values))[0] - fit.stats["lp"].ravel()[:150]
    assert report["method"] == "sparse" and 0.4 < report["error"] / errors.std() < 2.5
    shifts = np.average(values, axis=0, weights=np.exp(errors)) - values.mean(axis=0)
    assert np.abs(shifts / values.std(axis=0)).max() < 0.05


def small(**options):
    fixed = {name: TRUTH[name] for name in ("alpha", "c", "d", "gamma", "beta")}
    return ej.ETAS(
        WORLD, 3.0, preset="regional", time_law="truncated", spatial_integral="plane", priors=fixed, **options
    )


@pytest.fixture(scope="module")
def exact_point(catalog):
    return small().fit(catalog, sampler="map", **WINDOW)


def test_beyond_the_limit_of_exact_passes_the_estimate_still_agrees(catalog, exact_point, monkeypatch):
    monkeypatch.setattr(approximation, "MOST_EXACT_EVENTS", 1000)
    monkeypatch.setattr(approximation, "FINE_CANDIDATES", 1024)
    sparse = small(likelihood="sparse").fit(catalog, sampler="map", **WINDOW)
    assert exact_point.details["likelihood"] == {"method": "exact"} and exact_point.details["background"]["settled"]
    assert sparse.details["likelihood"]["error_is_estimate"] and 0 < sparse.details["likelihood"]["error"] < 0.2
    for name, error in exact_point.details["standard_errors"].items():
        assert abs(sparse.draws[name] - exact_point.draws[name]) < 0.2 * error, name


def test_noisy_sampled_rates_do_not_bias_the_learned_map(catalog, exact_point, monkeypatch):
    monkeypatch.setattr(approximation, "_CANDIDATES", 64)
    monkeypatch.setattr(fitting, "TOLERANCE", np.inf)
    sparse = small(likelihood="sparse").fit(catalog, sampler="map", **WINDOW)
    shares = [point._problem.conditioning.background.shares for point in (sparse, exact_point)]
    assert np.abs(shares[0] - shares[1]).sum() / 2 < 0.002


def test_a_large_error_is_refined_and_then_warned_of(catalog, monkeypatch):
    monkeypatch.setattr(fitting, "TOLERANCE", 1e-6)
    monkeypatch.setattr(fitting, "_MOST_REFINEMENTS", 1)
    with pytest.warns(ej.EtasWarning, match="likelihood='exact'"):
        fit = small(likelihood="sparse", background="uniform").fit(catalog, sampler="map", **WINDOW)
    report = fit.details["likelihood"]
    assert (report["refinements"], report["sources_per_event"]) == (1, 64) and report["error"] < 0.02


def test_a_map_that_has_not_settled_is_warned_of(catalog, monkeypatch):
    monkeypatch.setattr(learning, "MOST_ROUNDS", 2)
    with pytest.warns(ej.EtasWarning, match="background map still moved"):
        small().fit(catalog, sampler="map", **WINDOW)


def test_bad_settings_are_refused_before_the_search(catalog, monkeypatch):
    monkeypatch.delattr(fitting, "Learner")
    with pytest.raises(ej.InputError, match="chains"):
        small().fit(catalog, chains=0, **WINDOW)


def test_a_threshold_that_changes_often_gives_the_exact_estimate_from_groups(catalog):
    catalog = catalog.assign(mc=3.0 + 0.1 * (np.arange(len(catalog)) // 4 % 2))
    options = {"preset": "regional", "background": "uniform"}
    sparse, exact = (
        ej.ETAS(REGION, 3.0, likelihood=likelihood, **options).fit(catalog, sampler="map", **WINDOW)
        for likelihood in ("sparse", "exact")
    )
    assert isinstance(grouped_integral(sparse._problem), GroupedIntegral)
    ours, right = sparse.summary(), exact.summary()
    assert ((ours["mean"] - right["mean"]).abs() < 0.2 * right["sd"])[right["sd"].notna()].all()


@pytest.mark.parametrize("misled", [1, 3])
def test_a_climb_that_the_sampled_sums_mislead_is_taken_back(catalog, monkeypatch, misled):
    """One search for the mode, while terms are chosen or while they are corrected, ends far from any good point."""
    model, maximise, calls = small(likelihood="sparse", background="uniform"), approximation.maximise, []
    right = model.fit(catalog, sampler="map", **WINDOW)

    def misleading(*arguments, **options):
        calls.append(mode := maximise(*arguments, **options))
        return mode._replace(z=mode.z + 9, value=mode.value + 1e3) if len(calls) == misled else mode

    monkeypatch.setattr(approximation, "maximise", misleading)
    found = model.fit(catalog, sampler="map", **WINDOW)
    assert len(calls) > misled and found.details["likelihood"]["refinements"] == 0
    for name, error in right.details["standard_errors"].items():
        assert abs(found.draws[name] - right.draws[name]) < 0.3 * error, name


def test_a_sparse_likelihood_that_stays_off_gives_way_to_the_exact_one_before_any_sampling(catalog, monkeypatch):
    for name, value in {"TOLERANCE": 1e-9, "_MOST_REFINEMENTS": 0, "_GAINING_PAIRS": 0}.items():
        monkeypatch.setattr(fitting, name, value)
    with pytest.warns(ej.EtasWarning, match="by sampler 'laplace' on the exact one"):
        fit = small(background="uniform").fit(catalog, **WINDOW)
    assert (fit.sampler, fit.details["likelihood"], fit.diagnostics.warnings) == ("laplace", {"method": "exact"}, ())
