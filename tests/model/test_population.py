"""Priors learned across sequences: what they read, how they enter the posterior, and how they are learned."""

import json
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import etas_jax as ej
from etas_jax._fitting import pooling
from etas_jax._model.population import SHIPPED, read_population
from etas_jax._model.problem import Problem
from tests import samples

MODEL = ej.ETAS(samples.REGION, 3.0)
DAY = pd.Timedelta(days=1)


def problem_of(catalog, model=MODEL, end=samples.ORIGIN + DAY / 48):
    return Problem.build(model, catalog, samples.ORIGIN - 365 * DAY, end)


def productivity(catalog, **options):
    prior = problem_of(catalog, **options).conditioning.prior
    k = prior.names.index("K_main")
    return prior.weight @ prior.mean[:, k], np.sqrt(prior.weight @ prior.covariance[:, k, k])


def with_past(aftershocks):
    """The mainshock after twelve M5 events, each followed by so many small ones."""
    main = samples.sequence()[:1]
    earlier = [
        main.assign(
            time=samples.ORIGIN - (400 + 200 * k - lag) * DAY,
            magnitude=3.1 if lag else 5.0,
            longitude=179.9 + lag / 100,
        )
        for k in range(12)
        for lag in np.append(0, np.geomspace(0.01, 5, aftershocks))
    ]
    return pd.concat([*earlier, main])


def test_deep_mainshocks_and_areas_with_a_quiet_past_are_expected_to_have_few_aftershocks():
    main = samples.sequence()[:1].assign(magnitude=6.2)
    model = MODEL.replace(mc=4.6)
    shallow, deep = (productivity(main.assign(depth=depth), model=model)[0] for depth in (12.0, 150.0))
    assert deep < shallow - 1
    assert productivity(with_past(0))[0] < productivity(with_past(30))[0] - 0.5
    facts = problem_of(main.assign(depth=150.0), model).conditioning.prior.facts
    assert facts["setting"] == "deep" and facts["relative_to_typical"] < 0.4


def test_without_depths_the_prior_is_wider():
    main, model = samples.sequence()[:1], MODEL.replace(mc=4.6)
    assert productivity(main.drop(columns="depth"), model=model)[1] > productivity(main, model=model)[1]


def test_nothing_from_the_issue_time_on_reaches_the_prior():
    catalog = pd.concat([with_past(5), with_past(9)[:-1].assign(magnitude=2.5), samples.sequence()[1:]])
    later = samples.sequence(count=300)[1:].assign(magnitude=2.6)
    now = samples.ORIGIN + DAY / 48
    known, more, early = (
        problem_of(pd.concat([catalog, extra])).conditioning.prior
        for extra in (None, later[later["time"] >= now], later[later["time"] < now])
    )
    np.testing.assert_array_equal(known.mean, more.mean)
    assert early.mean[0, early.names.index("K_main")] > known.mean[0, known.names.index("K_main")]


def test_a_prior_of_the_users_own_takes_a_parameter_out_of_the_joint_one():
    own = dist.LogNormal(-2.0, 0.1)
    problem = problem_of(samples.sequence(), MODEL.replace(priors={"K_main": own, "p": 1.1, "wander": 0.0}))
    assert not {"K_main", "p", "wander[2]"} & set(problem.learned) and "p_main" in problem.learned
    assert problem.priors["K_main"] is own and problem.fixed["wander[2]"] == 0
    assert problem_of(samples.sequence(), MODEL.replace(population="none")).learned == ()


def test_the_posterior_has_the_mixture_as_its_prior_and_numpyro_agrees():
    catalog, end = samples.sequence(count=12), samples.ISSUED
    problem = problem_of(catalog, end=end)
    posterior, prior = problem.posterior, problem.conditioning.prior.of(problem.learned)
    points = posterior.start() + 0.2 * np.random.default_rng(0).standard_normal((3, len(posterior.names)))

    def by_scipy(z):
        parts = zip(prior.weight, prior.mean, prior.covariance, strict=True)
        mixture = sum(w * stats.multivariate_normal.pdf(z[posterior.learned], m, c) for w, m, c in parts)
        return np.log(mixture) + stats.norm.logpdf(z[~posterior.learned], *np.transpose(others)).sum()

    own, model = MODEL.priors["own"], MODEL.numpyro_model(catalog, start=problem.start, end=end)
    others = [(own.loc, own.scale)] * 6 + [(np.log(1e-5), 6.0)]

    @jax.jit
    def ours(z):
        values = dict(zip(posterior.names, posterior.constrain(z), strict=True))
        jacobian = jax.numpy.linalg.slogdet(jax.jacfwd(posterior.constrain)(z))[1]
        in_numpyro = log_density(model, (), {}, values)[0] + jacobian
        return posterior.log_density(z), posterior.log_likelihood(z), in_numpyro

    with jax.enable_x64(True):
        density, likelihood, in_numpyro = np.array([ours(z) for z in points]).T
    assert np.ptp(density - likelihood - [by_scipy(z) for z in points]) < 1e-6
    np.testing.assert_allclose(in_numpyro, density, atol=1e-3)
    np.testing.assert_allclose(posterior.unconstrain(posterior.constrain(points)), points, atol=1e-9)


def test_vectors_and_the_learned_prior_go_through_summaries_arviz_and_files(tmp_path):
    fit = samples.fit()
    assert fit.draws["own"].shape == (4, 250, 6) and fit.inference_data.posterior["wander"].shape == (4, 250, 6)
    assert fit.summary().loc["own[2]", "mean"] == pytest.approx(fit.draws["own[2]"].mean())
    fit.save(tmp_path / "fit.nc")
    loaded = ej.load_fit(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.draws["wander"], fit.draws["wander"])
    before, after = (each._problem for each in (fit, loaded))
    assert after.learned == before.learned and len(after.learned) > 20
    np.testing.assert_array_equal(after.posterior.joint.whitening, before.posterior.joint.whitening)


def test_a_new_preset_brings_its_own_choices_and_keeps_what_the_user_chose():
    def plain(model):
        return vars(model.choices), model.max_magnitude, jax.tree.map(float, dict(model.priors))

    def same(first, second):
        return jax.tree.leaves(plain(first)) == jax.tree.leaves(plain(second))

    for old, new in (("sequence", "regional"), ("ebrahimian2022", "sequence"), ("darzi2023", "petrillo2024")):
        assert same(
            ej.ETAS(samples.REGION, 3.0, preset=old).replace(preset=new), ej.ETAS(samples.REGION, 3.0, preset=new)
        )
    own = {"priors": {"c": 0.02}, "spatial_integral": "plane", "max_magnitude": 7.0}
    changed = ej.ETAS(samples.REGION, 3.0, **own).replace(preset="regional")
    assert same(changed, ej.ETAS(samples.REGION, 3.0, preset="regional", **own)) and not same(changed, MODEL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "is not a population"),
        (lambda text: "[1, 2]", "is not a population"),
        (lambda text: json.dumps(json.loads(text) | {"format": 99}), "upgrade etas-jax"),
        (lambda text: json.dumps(json.loads(text) | {"weights": {}}), "is not a population"),
        (lambda text: text.replace('"depth":', '"colour":'), "reads colour"),
    ],
)
def test_a_bad_population_file_is_refused(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(change(SHIPPED.read_text()))
    with pytest.raises(ej.InputError, match=message):
        problem_of(samples.sequence(), MODEL.replace(population=tmp_path / "bad.json"))


def test_training_recovers_a_trend_and_a_spread_from_noisy_lessons():
    rng, names = np.random.default_rng(0), ("K_main", "beta")
    x = rng.standard_normal((600, 1, 2))
    truth = np.column_stack([-3 + 0.8 * x[:, 0, 0], np.full(600, 0.9)]) + rng.normal(0, [0.6, 0.1], (600, 2))
    lessons = [
        pooling.PseudoObservation(z + rng.normal(0, [0.5, 0.1]), np.diag([0.25, 0.01]), np.zeros((2, 2))) for z in truth
    ]
    weights = pooling.untrained(names, ("depth", "other"), np.array([-4.0, 0.7]), np.array([1.3, 0.2]))
    scaling = np.repeat([[0.0], [1.0], [-9.0], [9.0]], 2, axis=1)
    start = replace(
        read_population("world"), names=names, features=("depth", "other"), scaling=scaling, weights=weights
    )
    learned = pooling.trained(start, lessons, list(x), np.ones(len(lessons)), steps=300)
    for depth in (-1.0, 1.0):
        draws = learned.given({"depth": depth, "other": 0.0}).draw(20_000)
        assert draws.mean(axis=0) == pytest.approx([-3 + 0.8 * depth, 0.9], rel=0.05)
        assert draws.std(axis=0) == pytest.approx([0.6, 0.1], rel=0.2)
