"""The public objects behave as one family, and no constructor or `replace` gets around their checks."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import etas_jax as ej
from tests import samples
from tests.storage.make_files import FILES


def test_fronts_lead_to_fronts():
    fit, forecast = samples.fit(), samples.forecast()
    assert type(fit.model) is ej.ETAS
    assert forecast.until("7d") is forecast
    assert ej.reissue(forecast, samples.sequence()) is forecast
    for other in (forecast, forecast.until("1d"), forecast.until("1d").recorded()):
        assert type(other) is ej.Forecast and other.fit is fit
    assert list(inspect.signature(forecast.counts).parameters) == ["magnitude"]


def test_results_and_functions_can_be_sent_to_another_process():
    forecast, update = pickle.loads(pickle.dumps((samples.forecast(), ej.update)))
    assert update is ej.update
    assert type(forecast.fit.model) is ej.ETAS
    np.testing.assert_array_equal(forecast.until("1d").counts(), samples.forecast().until("1d").counts())
    pd.testing.assert_frame_equal(forecast.fit.summary(), samples.fit().summary())


def test_a_fit_forecasts_from_its_replaced_draws():
    fit = samples.fit()
    first = replace(fit, draws={name: values[:1, :1].tolist() for name, values in fit.draws.items()})
    assert first.summary().loc["alpha", "mean"] == fit.draws["alpha"][0, 0]
    assert set(first.forecast("1h", simulations=20)._ensemble.beta) == {fit.draws["beta"][0, 0]}


def test_a_forecast_can_be_relabelled():
    forecast = replace(samples.forecast(), method="mine", fit=replace(samples.fit(), warnings=("Take care.",)))
    assert "by mine" in repr(forecast.until("1d"))
    assert forecast.fit.warnings == ("Take care.",)
    assert replace(forecast, fit=None).until("1d").fit is None


def with_draws(**changes):
    draws = {name: values for name, values in (samples.fit().draws | changes).items() if values is not None}
    return replace(samples.fit(), draws=draws)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: with_draws(p=None), "lacks p"),
        (lambda: with_draws(p=np.full((4, 2), 1.1)), "draws of p"),
        (lambda: replace(samples.fit(), _problem=None), "ETAS.fit"),
        (lambda: replace(samples.forecast(), mc=2.0), "mc is that of its catalogues"),
        (lambda: replace(samples.forecast(), end=samples.ISSUED), "until"),
        (lambda: replace(samples.forecast(), seed=-1), "seed"),
        (lambda: replace(samples.forecast(), fit=with_draws(p=np.full((4, 250), 1.1))), "fit is that of"),
        (lambda: replace(samples.forecast(), fit="fit.nc"), "Fit.forecast"),
        (lambda: ej.AdaptiveMH(samples.fit().model), "give a function"),
        (lambda: ej.residuals(samples.forecast()), "is a Forecast"),
    ],
)
def test_no_door_skips_the_checks(build, message):
    with pytest.raises(ej.InputError, match=message):
        build()


def test_no_door_of_fern_skips_the_checks():
    pytest.importorskip("equinox")
    from etas_jax.fern import FERNFit

    fit = FERNFit.load(FILES / "v1/fern.npz")
    for changes in ({"region": fit.model.region.geometry}, {"mc": np.nan}, {"input_mc": 9.0}):
        with pytest.raises(ej.InputError, match=next(iter(changes))):
            replace(fit.model, **changes)
    for changes in ({"model": replace(fit.model, mc=4.0)}, {"end": fit.validation_start}):
        with pytest.raises(ej.InputError, match="fit again"):
            replace(fit, **changes)
    assert replace(fit, seed=1).model == fit.model


def test_a_clockwise_shape_gives_the_likelihood_of_its_box():
    values = {"mu": 0.5, "K": 0.3, "alpha": 1.5, "c": 0.01, "p": 1.2, "d": 0.5, "q": 1.8, "gamma": 0.4, "beta": 2.3}
    box, clockwise = (
        ej.ETAS(region, 3.0, preset="petrillo2024").log_likelihood(values, samples.sequence(), end=samples.ISSUED)
        for region in (samples.REGION, ej.Region(shapely.box(179.4, -38, 180.6, -37, ccw=False)))
    )
    assert float(clockwise) == pytest.approx(float(box), rel=1e-5)
