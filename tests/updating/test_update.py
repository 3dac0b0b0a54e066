from dataclasses import replace
from functools import cache

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import etas_jax as ej
from benchmarks import updates
from etas_jax import reissue, shift_origin, update
from etas_jax._inference import nuts
from etas_jax._model.choices import laws_of
from etas_jax._updating.carried import SkewNormal, at_threshold, normal_priors
from tests import samples
from tests.evaluation.truth import DAY, ORIGIN, TRUE, catalog, fit_at, model

FIRST, SECOND = ORIGIN + DAY / 4, ORIGIN + 4 * DAY
FREE = ("K", "p", "beta")
QUICK = {"draws": 500, "warmup": 150, "progress": False}


@cache
def events():
    """Above 3.4, so that every window has arrays of one size."""
    return catalog()[catalog()["magnitude"] >= 3.4]


@cache
def first():
    return model(*FREE, mc=3.4).fit(events(), end=FIRST, **QUICK)


def beta_posterior(log_prior, *windows, of=None):
    """The mean and spread of beta, which the other parameters do not touch, from (start, end, mc) windows."""
    beta = np.linspace(0.1, 6, 2000)
    log_density = log_prior(beta)
    for start, end, mc in windows:
        of = events() if of is None else of
        excess = of["magnitude"][of["time"].between(start, end, "left")] - mc
        log_density += (excess >= 0).sum() * np.log(beta) - beta * excess[excess >= 0].sum()
    weights = np.exp(log_density - log_density.max())
    mean = np.average(beta, weights=weights)
    return mean, np.sqrt(np.average((beta - mean) ** 2, weights=weights))


def assert_like(draws, mean, sd):
    assert abs(draws.mean() - mean) < 0.2 * sd
    assert draws.std() == pytest.approx(sd, rel=0.12)


PRESET_PRIOR = stats.lognorm(0.5, scale=np.log(10)).logpdf


@pytest.mark.parametrize("draws", [500, None])
def test_fifty_exact_updates_give_the_posterior_of_one_fit(draws):
    whole = update(first(), events(), end=SECOND, rule="refit", **QUICK)
    stepped, steps, compiled = first(), [], len(nuts.advance.signatures)
    for seed, end in enumerate(pd.date_range(FIRST, SECOND, 51)[1:]):
        stepped = update(stepped, events(), end=end, seed=seed, draws=draws, progress=False)
        steps.append(stepped.details["update_step"])
        assert stepped.diagnostics.min_ess >= 400 and not stepped.diagnostics.warnings
    assert steps.count("reweighted") > 25 and "moved" in steps and "refit" not in steps
    assert len(nuts.advance.signatures) == compiled
    assert (stepped.start, stepped.events_used) == (whole.start, whole.events_used)
    assert whole.events_used > 1.5 * first().events_used
    for name in FREE:
        assert abs(np.median(stepped.draws[name]) - np.median(whole.draws[name])) < 0.3 * stats.iqr(whole.draws[name])
        assert stats.iqr(stepped.draws[name]) == pytest.approx(stats.iqr(whole.draws[name]), rel=0.3)
    assert_like(stepped.draws["beta"], *beta_posterior(PRESET_PRIOR, (ORIGIN, SECOND, 3.4)))


def test_new_draws_that_join_the_old_ones_match_a_long_run_on_ridgecrest():
    """With 400 effective draws a share is good to 2.5 points, and the mean over the parameters to about 0.6."""
    fits = updates.updated(0)
    assert all(fit.diagnostics.min_ess >= 400 and fit.draws["K"].shape[1] < 800 for fit in fits[1:])
    assert {"lp", "diverging"} in [set(fit.inference_data.sample_stats) for fit in fits]
    shares = updates.shares_below(fits[-1], updates.fresh(99, draws=1500))
    assert (shares - updates.PERCENTILES).abs().max(axis=None) < 12
    assert (shares[84] - shares[16]).mean() == pytest.approx(68, abs=3)


def test_draws_of_a_run_that_diverged_give_a_start_but_are_not_kept():
    end, diverged = FIRST + DAY / 1440, replace(first(), diagnostics=replace(first().diagnostics, divergences=1))
    assert update(first(), events(), end=end, progress=False).details["update_step"] == "reweighted"
    later = update(diverged, events(), end=end, progress=False)
    assert later.details["update_step"] == "moved" and "energy" in later.stats


def test_an_update_may_take_the_default_number_of_chains_after_another():
    fit = first().model.fit(events(), start=first().start, end=FIRST, chains=2, progress=False)
    later = ej.update(fit, events(), end=FIRST + (SECOND - FIRST) / 4, progress=False)
    assert later.details["update_step"] == "moved" and len(later.draws["K"]) == 4


def test_revised_and_deleted_events_are_taken_in():
    revised = events().drop(events().index[[4, 9]])
    revised["magnitude"] += 0.4 * (revised["time"] > ORIGIN)
    fit = update(first(), revised, end=FIRST + DAY / 24, draws=500, progress=False)
    mean, sd = beta_posterior(PRESET_PRIOR, (ORIGIN, fit.end, 3.4), of=revised)
    assert fit.details["update_rule"] == "exact" and fit.details["update_step"] != "refit"
    assert_like(fit.draws["beta"], mean, sd)
    assert abs(first().draws["beta"].mean() - mean) > sd


def test_draws_that_are_far_off_are_refitted():
    revised = events().assign(magnitude=events()["magnitude"] + 1.5 * (events()["time"] > ORIGIN))
    fit = update(first(), revised, end=SECOND, draws=500, progress=False)
    assert fit.details["update_step"] == "refit" and fit.details["update_ess"] < 8
    assert_like(fit.draws["beta"], *beta_posterior(PRESET_PRIOR, (ORIGIN, SECOND, 3.4), of=revised))


@pytest.mark.parametrize("sampler", ["laplace", "map"])
def test_another_sampler_starts_from_the_draws_too(sampler):
    fit = update(first(), events(), end=ORIGIN + DAY, sampler=sampler, progress=False)
    mean, sd = beta_posterior(PRESET_PRIOR, (ORIGIN, ORIGIN + DAY, 3.4))
    assert fit.details["update_step"] == "moved" and abs(fit.draws["beta"].mean() - mean) < 0.3 * sd


@pytest.mark.parametrize("rule", ["mean-cv", "mean"])
def test_darzis_rules_score_the_old_events_again(rule):
    old = first().draws["beta"]
    prior = stats.norm(old.mean(), old.std() if rule == "mean-cv" else 0.3 * old.mean())
    fit = update(first(), events(), end=SECOND, rule=rule, **QUICK)
    assert_like(fit.draws["beta"], *beta_posterior(prior.logpdf, (ORIGIN, SECOND, 3.4)))


def test_the_exact_update_scores_each_window_above_its_own_mc():
    fit = update(first(), events(), end=SECOND, mc=3.8, **QUICK)
    assert_like(fit.draws["beta"], *beta_posterior(PRESET_PRIOR, (ORIGIN, FIRST, 3.4), (FIRST, SECOND, 3.8)))
    later = update(fit, events(), end=SECOND + DAY, **QUICK)
    windows = (ORIGIN, FIRST, 3.4), (FIRST, SECOND + DAY, 3.8)
    assert_like(later.draws["beta"], *beta_posterior(PRESET_PRIOR, *windows))
    assert fit.model.mc == 3.8
    assert fit.model.priors["mu"] == pytest.approx(np.exp(-0.4 * first().draws["beta"]).mean())


def test_a_derived_k_is_carried_to_another_mc_as_a_sampled_one():
    derived = ej.ETAS(
        first().model.region, 3.4, preset="ebrahimian2022", priors={n: v for n, v in TRUE.items() if n not in FREE}
    )
    random = np.random.default_rng(0)
    changes = [{"K": 0.3, "p": 1.25 + 0.01 * random.normal(), "beta": 2.3 + 0.1 * random.normal()} for _ in range(1000)]
    old = fit_at(events(), FIRST, *changes, of=derived)
    fit = update(old, events(), end=FIRST + DAY / 86_400, mc=3.4001, **QUICK)
    assert fit.model.choices.productivity == "sampled"
    assert_like(fit.draws["K"], 0.3, 0.3 / np.sqrt(old.events_used))


def test_lost_events_are_warned_of():
    with pytest.warns(ej.EtasWarning, match="pass the whole catalogue"):
        update(first(), events().iloc[first().events_used // 2 :], end=SECOND, **QUICK)


@given(st.floats(-1, 1), st.floats(4.5, 7))
def test_another_threshold_keeps_each_events_aftershocks_above_a_magnitude(rise, parent):
    old = {
        name: np.array([value]) for name, value in (TRUE | {"K_main": 0.05, "mc": 3.0, "min_magnitude": 2.95}).items()
    }

    def above_five(theta):
        share = np.exp(-theta["beta"] * (5 - theta["min_magnitude"]))
        own = theta["K_main"] * 10 ** (parent - theta["min_magnitude"])
        return share * np.concatenate([theta["mu"], theta["K"] * np.exp(theta["alpha"] * (parent - theta["mc"])), own])

    assert above_five(
        at_threshold(
            laws_of(ej.ETAS(ej.Region.box(west=0, east=1, south=0, north=1), 3.0, parts=()).choices),
            old,
            3 + rise,
            2.95 + rise,
        )
    ) == pytest.approx(above_five(old))


def test_the_carried_density_follows_a_skewed_correlated_posterior():
    random = np.random.default_rng(0)
    x = np.log(random.gamma(3, size=4000))
    z = np.column_stack([x, x + 0.3 * random.normal(size=4000)])
    true = stats.loggamma(3).logpdf(x) + stats.norm.logpdf(z[:, 1], x, 0.3)
    error = np.asarray(jax.vmap(SkewNormal.fit(z).log_density)(z)) - true
    assert error.std() < 0.6 * np.std(stats.multivariate_normal(z.mean(axis=0), np.cov(z.T)).logpdf(z) - true)


def test_normal_priors_keep_the_bounds_of_the_old_ones():
    priors = normal_priors(samples.fit().model, dict(samples.fit().draws), keep_spread=False)
    assert (priors["branching_ratio"].low, priors["branching_ratio"].high) == (0, 1)
    assert isinstance(priors["p"], dist.Normal)
    assert priors["p"].scale == pytest.approx(0.3 * samples.fit().draws["p"].mean())


def test_the_origin_shift_carries_the_forecast_rate_and_drops_the_old_events():
    old = fit_at(catalog(), SECOND)
    shifted = shift_origin(old, rule=None, cell_degrees=0.05, simulations=2000, progress=False)
    carried = old.forecast("1d", simulations=2000, progress=False).rate_map(cell_degrees=0.05)
    later = fit_at(catalog(), SECOND + DAY, start=None, of=shifted)
    assert later.start == SECOND <= later.events["time"].min()
    assert shifted.priors["mu"] * later._scenario.background.shares == pytest.approx(carried.to_numpy())


def test_a_large_event_brings_a_new_forecast_at_once():
    issued = first().forecast("3d", simulations=2000, progress=False)
    assert reissue(issued, events(), magnitude=6.5) is issued
    time = FIRST + DAY + pd.Timedelta(seconds=0.3)
    large = pd.DataFrame({"time": [time], "longitude": 10.7, "latitude": 40.6, "magnitude": 6.7})
    again = reissue(issued, pd.concat([events(), large]), magnitude=6.5, **QUICK)
    assert (again.start, again.end) == (time.ceil("s"), issued.end)
    assert np.median(again.counts()) > np.median(issued.counts())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": FIRST}, "not after"),
        ({"end": SECOND, "rule": "darzi"}, "Unknown rule"),
        ({"end": SECOND, "sampler": "mle"}, "ignores priors"),
        ({"end": SECOND, "mc": 3.5}, "100 distinct draws"),
        ({"end": SECOND, "rule": "mean-cv"}, "no width"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ej.InputError, match=message):
        update(fit_at(events(), FIRST, of=model(*FREE, mc=3.4)), events(), **options)
