import numpy as np
import pytest

import etas_jax as ej
from etas_jax._base.sphere import distance_km

REGION = ej.Region.box(west=-118.2, east=-117, south=35.3, north=36.3)


@pytest.mark.parametrize(("preset", "beta", "c"), [("darzi2023", 1.25, 0.005), ("darzi2023-iceland", 1.108, 0.0046)])
def test_darzi_has_the_published_priors(preset, beta, c):
    model = ej.ETAS(REGION, 4.0, preset=preset)
    assert (model.priors["alpha"], model.priors["gamma"], model.priors["mu"]) == ("beta", 0.0, 0.0)
    assert "K" not in model.priors
    assert (model.priors["beta"].loc, model.priors["c"].loc) == (beta, c)
    for name in ("beta", "c", "p", "d", "q"):
        assert model.priors[name].scale / model.priors[name].loc == pytest.approx(0.3)


def test_darzi_ties_alpha_to_beta():
    fit = ej.ETAS(REGION, 4.0, preset="darzi2023").fit(ej.demo_catalog(), end="2019-07-08", sampler="map")
    assert fit.draws["alpha"] == fit.draws["beta"] and fit.draws["p"] > 1 and fit.draws["K"] > 0


@pytest.mark.filterwarnings("ignore::etas_jax._base.errors.EtasWarning")
def test_petrillo_base_ten_form_is_the_same_model():
    fit = ej.ETAS(REGION, 4.0, preset="petrillo2024").fit(ej.demo_catalog(), end="2019-07-08", sampler="mle")
    value, magnitude = fit.summary()["mean"], 6.2
    width_degrees = value["d"] * np.exp(value["gamma"] * magnitude) / distance_km(0.0, 0.0, 0.0, 0.01) * 0.01
    assert value["d_deg2"] * 10 ** (value["gamma10"] * magnitude) == pytest.approx(width_degrees**2)
    assert 10 ** value["alpha10"] == pytest.approx(np.exp(value["alpha"]))
    assert 10 ** value["b"] == pytest.approx(np.exp(value["beta"]))
    assert set(fit._problem.posterior.names) == {"mu", "K", "alpha", "c", "p", "d", "q", "gamma", "beta"}
