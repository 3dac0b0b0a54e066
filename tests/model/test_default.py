"""What the default preset adds: early incompleteness, and the hedge."""

import jax
import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._laws.parts import lognormal
from tests import plain, samples
from tests.plain import at

TRUTH = {"mu": 0.5, "K": 0.1, "alpha": 2.0, "c": 0.003, "p": 1.15, "d": 0.2, "q": 1.8, "gamma": 0.4, "beta": 2.3}


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
def test_parameters_are_recovered_without_the_early_events_where_the_plain_model_is_biased():
    region = ej.Region.box(west=8, east=12, south=43, north=47)
    priors = {name: lognormal(1.2 * value, 1.0) for name, value in TRUTH.items()}
    naive = ej.ETAS(region, 3.0, preset="ebrahimian2022", priors=priors)
    full = ej.simulate(naive, TRUTH, start=at(0), end=at(130), given=plain.frame([100], [10], [45], [7.4]), seed=0)
    # The removal follows the continuous threshold of every event, not the model's pieces.
    days, magnitude = plain.days_of(full), full["magnitude"].to_numpy()
    lag = days[:, None] - days
    threshold = np.where(lag > 0, magnitude - 4.5 - 0.75 * np.log10(np.abs(lag) + 1e-12), -9).max(axis=1)
    catalog = full[np.random.default_rng(0).random(len(full)) < np.exp(-np.exp(2.3 * (threshold - magnitude)))]
    assert len(catalog) < 0.7 * len(full)

    def standard_errors_off(model):
        summary = model.fit(catalog, start=at(0), end=at(130), sampler="map", progress=False).summary()
        return {
            name: (summary["mean"][name] - TRUTH[name]) / summary["sd"][name] for name in ("alpha", "c", "p", "beta")
        }

    aware, unaware = standard_errors_off(naive.replace(early_incompleteness=True)), standard_errors_off(naive)
    assert max(map(abs, aware.values())) < 2.5, aware
    assert max(unaware["alpha"], unaware["p"], unaware["beta"]) < -3, unaware


def without_cascade(fit):
    return fit._record.scenario.draws["K"] == 0


def test_half_the_catalogues_follow_one_omori_law_that_continues_the_observed_rate():
    # 600 aftershocks in nine days at a rate of k/(t + 0.02), so the count after the first day has a closed form.
    catalog = samples.sequence(count=600).assign(magnitude=[6.0] + [3.0, 3.1, 3.4] * 200)
    lags = 0.02 * np.expm1(np.log(451) * np.arange(601) / 600)
    catalog["time"] = samples.ORIGIN + pd.to_timedelta(lags, unit="D")
    fit = samples.fit_of(ej.ETAS(samples.REGION, 3.0, early_incompleteness=False, drift=0.0), catalog)
    forecast = fit.forecast("8d", simulations=1000, progress=False)
    single = without_cascade(fit)[forecast._record.ensemble.draw]
    assert single.mean() == pytest.approx(0.5, abs=0.05)
    assert np.median(forecast.counts()[single]) == pytest.approx(600 * np.log(9.02 / 1.02) / np.log(451), rel=0.15)
    assert (fit._record.flat_draws["K"] > 0).all()


def test_drift_spreads_the_mainshock_productivity_around_its_posterior():
    fit = samples.fit_of(ej.ETAS(samples.REGION, 3.0, omori_share=0.0))
    factor = np.log(fit._record.scenario.draws["K_main"] / fit._record.flat_draws["K_main"])
    assert (factor.mean(), factor.std()) == pytest.approx((0, 0.25), abs=0.03)
    assert not without_cascade(fit).any()


def test_no_omori_share_just_after_a_second_mainshock_or_with_few_aftershocks():
    model, catalog = ej.ETAS(samples.REGION, 3.0), samples.sequence()
    assert without_cascade(samples.fit_of(model, catalog)).any()
    assert not without_cascade(samples.fit_of(model, catalog[:8])).any()
    catalog.loc[catalog["time"].searchsorted(samples.ISSUED) - 1, "magnitude"] = 6.2
    assert not without_cascade(samples.fit_of(model, catalog)).any()


def test_events_below_mc_shape_the_forecast_alone_and_are_saved(tmp_path):
    model, catalog = ej.ETAS(samples.REGION, 3.0), samples.sequence()
    main, spot = catalog.iloc[0], catalog.iloc[0][["longitude", "latitude"]].to_numpy(float) + 0.2
    small = pd.DataFrame({"time": pd.date_range(main["time"], samples.ISSUED, 402)[1:-1], "magnitude": 2.0})
    small[["longitude", "latitude"]] = spot + np.random.default_rng(0).normal(0, 0.005, (400, 2))
    late = small.assign(time=small["time"] + (samples.ISSUED - main["time"]))

    def share_at_spot(fit):
        events = fit.forecast("1d", simulations=200, progress=False)._record.ensemble
        return np.mean(np.hypot(events.longitude - spot[0], events.latitude - spot[1]) < 0.05)

    without, informed, too_late = (samples.fit_of(model, pd.concat([catalog, more])) for more in (None, small, late))
    assert share_at_spot(informed) > 0.3 > 10 * share_at_spot(without)
    assert share_at_spot(too_late) == share_at_spot(without)
    assert jax.tree.all(jax.tree.map(np.array_equal, informed._problem.window, without._problem.window))
    informed.save(tmp_path / "fit.nc")
    assert share_at_spot(ej.load_fit(tmp_path / "fit.nc")) == share_at_spot(informed)


def test_the_hedge_needs_the_mainshock_s_own_productivity():
    assert ej.ETAS(samples.REGION, 3.0, mainshock_productivity=False).choices.omori_share == 0
    with pytest.raises(ej.InputError, match="mainshock_productivity=True"):
        ej.ETAS(samples.REGION, 3.0, preset="ebrahimian2022", omori_share=0.5)
