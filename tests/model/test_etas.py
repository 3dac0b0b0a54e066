import dataclasses
import os
import pickle
import subprocess
import sys

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer.util import log_density
from scipy import stats

from etas_jax import ETAS, EtasWarning, InputError, Region
from etas_jax._model.priors import Cut
from etas_jax._model.problem import Problem
from tests import plain
from tests.plain import PARAMETERS, at

REGION = Region.box(west=9, east=11, south=44, north=46)
MODEL = ETAS(REGION, mc=3.0, preset="ebrahimian2022")
CATALOG = plain.clustered(100, 60, seed=1)


@pytest.mark.parametrize(
    ("catalog", "window", "message"),
    [
        (CATALOG[:0], {}, "catalogue is empty"),
        (CATALOG.assign(magnitude=2.0), {}, "lower mc"),
        (CATALOG.assign(latitude=np.where(CATALOG.index == 7, np.nan, 45)), {}, "latitude is missing.*row 7"),
        (CATALOG.rename(columns={"latitude": "longitude", "longitude": "latitude"}), {}, "swapped"),
        (CATALOG.assign(longitude=50.0), {}, "No event before the issue time lies in Region.box"),
        (CATALOG.assign(mc=np.nan), {}, "mc column"),
        (CATALOG, {"start": at(61)}, "not after the start"),
        (CATALOG, {"end": at(-1)}, "choose a later time"),
        (CATALOG, {"end": "01/02/2000"}, "not a time"),
        (CATALOG, {"sampler": "gibbs"}, "Unknown sampler"),
    ],
)
def test_bad_fits_name_the_cause(catalog, window, message):
    with pytest.raises(InputError, match=message):
        MODEL.fit(catalog, **{"end": at(60)} | window)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"zeta": 1.0}}, "Unknown parameter 'zeta'"),
        ({"preset": "ebrahimian2022", "priors": {"p": 0.9}}, "above 1"),
        ({"priors": {"q": dist.Uniform(0.1, 0.9)}}, "wholly below"),
        ({"priors": {"c": dist.Poisson(1.0)}}, "continuous"),
        ({"priors": {"alpha": "alpha"}}, "another parameter"),
        ({"preset": "other"}, "Unknown preset"),
        ({"kernal": "simple"}, "Unknown option 'kernal'"),
        ({"early_incompleteness": "no"}, "True or False"),
        ({"max_magnitude": 2.0}, "above 3"),
        ({"rupture": [(10, 45)]}, "two or more"),
        ({"mc": float("nan")}, "finite"),
    ],
)
def test_bad_models_name_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        ETAS(REGION, **{"mc": 3.0} | options)


def test_log_likelihood_needs_every_parameter_and_no_other():
    with pytest.raises(InputError, match="No value for K"):
        MODEL.log_likelihood({k: v for k, v in PARAMETERS.items() if k != "K"}, CATALOG, end=at(60))
    with pytest.raises(InputError, match="Unknown parameter 'tau'"):
        MODEL.log_likelihood(PARAMETERS | {"tau": 3.0}, CATALOG, end=at(60))


def test_a_background_map_must_cover_the_region():
    part = xr.DataArray(np.ones((2, 2)), coords={"latitude": [44.25, 44.75], "longitude": [9.5, 10.5]})
    with pytest.raises(InputError, match="without a value"):
        MODEL.replace(background=part).log_likelihood(PARAMETERS, CATALOG, end=at(60))


def test_a_model_is_immutable_and_survives_pickling():
    with pytest.raises(dataclasses.FrozenInstanceError):
        MODEL.mc = 4.0
    with pytest.raises(TypeError):
        MODEL.priors["mu"] = 1.0
    copy = pickle.loads(pickle.dumps(MODEL.replace(priors={"mu": 0.5}, scheme="fast")))
    assert (copy.priors["mu"], copy.choices.spatial_integral, "K" in copy.priors) == (0.5, "plane", True)


def test_options_choose_the_sampled_parameters():
    assert "K" not in MODEL.priors and "K" in MODEL.replace(priors={"K": dist.HalfNormal(1.0)}).priors
    assert MODEL.replace(kernel="simple").priors["gamma"] == 0
    assert {"tau", "branching_ratio"} < set(MODEL.replace(time_law="tapered", productivity="subcritical").priors)


def test_the_numpyro_model_is_the_priors_times_the_likelihood():
    priors = PARAMETERS | {"K": dist.Uniform(0.0, 2.0), "p": dist.Normal(1.1, 0.3), "alpha": "beta"}
    model = MODEL.replace(priors=priors)
    value, sites = log_density(model.numpyro_model(CATALOG, end=at(60)), (), {}, {"K": 0.3, "p": 1.2})
    expected = float(MODEL.log_likelihood(PARAMETERS | {"alpha": 2.1}, CATALOG, end=at(60)))
    assert value == pytest.approx(expected + np.log(0.5) + stats.norm(1.1, 0.3).logpdf(1.2), abs=1e-3)
    assert sites["p"]["fn"].support.lower_bound == 1


def test_a_cut_prior_draws_from_the_truncated_law():
    draws = Cut(dist.Normal(1.1, 0.3), 1.0, np.inf).sample(jax.random.key(0), (4000,))
    assert stats.kstest(draws, stats.truncnorm(-1 / 3, np.inf, 1.1, 0.3).cdf).pvalue > 0.01


def test_the_jacobian_matches_the_transform_for_every_kind_of_bound():
    priors = {"c": dist.Uniform(0.01, 3.0), "G": dist.Normal(4.0, 1.0)}
    posterior = Problem.build(MODEL.replace(early_incompleteness=True, priors=priors), CATALOG, None, at(60)).posterior
    z = np.linspace(-1.5, 2, len(posterior.names))
    assert posterior.log_jacobian(z) == pytest.approx(
        np.linalg.slogdet(jax.jacfwd(posterior.constrain)(z))[1], abs=1e-5
    )
    np.testing.assert_allclose(posterior.unconstrain(np.asarray(posterior.constrain(z))), z, atol=1e-5)


@pytest.mark.parametrize("preset", ["sequence", "ebrahimian2022"])
def test_a_mainshock_with_no_aftershock_forecasts_from_the_priors(preset):
    model, catalog = ETAS(REGION, 3.0, preset=preset), plain.frame([0], [10], [45], [6.5])
    with pytest.warns(EtasWarning, match="comes from the priors"):
        fit = model.fit(catalog, end=at(1e-5), progress=False)
    prior = fit._problem.priors["c"]
    assert (prior is model.priors["c"]) == (preset != "sequence")
    assert np.log(fit.draws["c"]).mean() == pytest.approx(prior.loc, abs=0.2 * prior.scale)
    assert np.log(fit.draws["c"]).std() == pytest.approx(prior.scale, rel=0.15)
    assert 10 < np.median(fit.forecast("1h", simulations=100, max_events=2000, progress=False).counts()) <= 2000
    assert isinstance(fit.summary(), pd.DataFrame) and not jax.config.jax_enable_x64


def test_importing_changes_no_jax_setting():
    code = "import jax; before = dict(jax.config.values); from etas_jax import *"
    code += "; assert before.items() <= jax.config.values.items()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_priors_flatten_alike_in_every_process_so_that_compiled_code_is_reused():
    code = """
import jax, etas_jax as ej
from etas_jax._model.priors import Cut
priors = ej.ETAS(ej.Region.box(west=0, east=1, south=0, north=1), 3.0).priors
print([float(leaf) for leaf in jax.tree.leaves([Cut(prior, 0.0, 9.0) for prior in priors.values()])])
"""
    environments = [os.environ | {"PYTHONHASHSEED": seed} for seed in "123"]
    assert len({subprocess.check_output([sys.executable, "-c", code], env=each) for each in environments}) == 1
