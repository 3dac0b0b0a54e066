"""The parts for sequences: early incompleteness, wandering rates, rounded places, and the optional hedge."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._data.precision import place_step, spread_over_cells
from etas_jax._laws.parts import lognormal
from tests import plain, samples
from tests.plain import at

TRUTH = {"mu": 0.5, "K": 0.1, "alpha": 2.0, "c": 0.003, "p": 1.15, "d": 0.2, "q": 1.8, "gamma": 0.4, "beta": 2.3}


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
def test_parameters_are_recovered_without_the_early_events_where_the_plain_model_is_biased():
    region = ej.Region.box(west=8, east=12, south=43, north=47)
    priors = {name: lognormal(1.2 * value, 1.0) for name, value in TRUTH.items()}
    naive = ej.ETAS(region, 3.0, preset="ebrahimian2022", priors=priors)

    def recorded(seed):
        full = ej.simulate(
            naive, TRUTH, start=at(0), end=at(130), given=plain.frame([100], [10], [45], [7.4]), seed=seed
        )
        # The removal follows the continuous threshold of every event, not the model's pieces.
        days, magnitude = plain.days_of(full), full["magnitude"].to_numpy()
        lag = days[:, None] - days
        threshold = np.where(lag > 0, magnitude - 4.5 - 0.75 * np.log10(np.abs(lag) + 1e-12), -9).max(axis=1)
        catalog = full[np.random.default_rng(0).random(len(full)) < np.exp(-np.exp(2.3 * (threshold - magnitude)))]
        assert len(catalog) < 0.7 * len(full)
        return catalog

    def standard_errors_off(model):
        """The mean of three catalogues."""
        fits = [model.fit(recorded(seed), start=at(0), end=at(130), sampler="map", progress=False) for seed in range(3)]
        off = sum((table["mean"] - pd.Series(TRUTH)) / table["sd"] for table in (fit.summary() for fit in fits)) / 3
        return off[["alpha", "c", "p", "beta"]].to_dict()

    aware, unaware = standard_errors_off(naive.replace(early_incompleteness=True)), standard_errors_off(naive)
    assert max(map(abs, aware.values())) < 2.5, aware
    assert max(unaware["alpha"], unaware["p"], unaware["beta"]) < -3, unaware


def without_cascade(fit):
    return fit._scenario.draws["K"] == 0


def test_half_the_catalogues_follow_one_omori_law_that_continues_the_observed_rate():
    # 600 aftershocks in nine days at a rate of k/(t + 0.02), so the count after the first day has a closed form.
    catalog = samples.sequence(count=600).assign(magnitude=[6.0] + [3.0, 3.1, 3.4] * 200)
    lags = 0.02 * np.expm1(np.log(451) * np.arange(601) / 600)
    catalog["time"] = samples.ORIGIN + pd.to_timedelta(lags, unit="D")
    fit = samples.fit_of(ej.ETAS(samples.REGION, 3.0, early_incompleteness=False, omori_share=0.5, parts=()), catalog)
    forecast = fit.forecast("8d", simulations=1000, progress=False)
    single = without_cascade(fit)[forecast._ensemble.draw]
    assert single.mean() == pytest.approx(0.5, abs=0.05)
    assert np.median(forecast.counts()[single]) == pytest.approx(600 * np.log(9.02 / 1.02) / np.log(451), rel=0.15)
    assert (fit._flat_draws["K"] > 0).all()


def test_drift_spreads_the_mainshock_productivity_around_its_posterior():
    fit = samples.fit_of(ej.ETAS(samples.REGION, 3.0, drift=0.25, parts=()))
    factor = np.log(fit._scenario.draws["K_main"] / fit._flat_draws["K_main"])
    assert (factor.mean(), factor.std()) == pytest.approx((0, 0.25), abs=0.03)
    assert not without_cascade(fit).any()


def test_no_omori_share_just_after_a_second_mainshock_or_with_few_aftershocks():
    model, catalog = ej.ETAS(samples.REGION, 3.0, omori_share=0.5), samples.sequence()
    assert not without_cascade(samples.fit_of(ej.ETAS(samples.REGION, 3.0), catalog)).any()
    assert without_cascade(samples.fit_of(model, catalog)).any()
    assert not without_cascade(samples.fit_of(model, catalog[:8])).any()
    catalog.loc[catalog["time"].searchsorted(samples.ISSUED) - 1, "magnitude"] = 6.2
    assert not without_cascade(samples.fit_of(model, catalog)).any()


def test_events_below_mc_shape_the_forecast_alone_and_are_saved(tmp_path):
    model, catalog = ej.ETAS(samples.REGION, 3.0, rupture="aftershocks"), samples.sequence()
    main, spot = catalog.iloc[0], catalog.iloc[0][["longitude", "latitude"]].to_numpy(float) + 0.2
    small = pd.DataFrame({"time": pd.date_range(main["time"], samples.ISSUED, 402)[1:-1], "magnitude": 2.0})
    small[["longitude", "latitude"]] = spot + np.random.default_rng(0).normal(0, 0.005, (400, 2))
    late = small.assign(time=small["time"] + (samples.ISSUED - main["time"]))

    def share_at_spot(fit):
        events = fit.forecast("1d", simulations=200, progress=False)._ensemble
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


def test_simulated_rates_wander_as_the_epochs_say():
    model = ej.ETAS(samples.REGION, 3.0, early_incompleteness=False, rupture="point", background="uniform", delta_m=0.0)
    wander = np.array([0.0, 0.5, -1.0, 0.0, -0.7, 0.0])
    values = TRUTH | {"K": 0.0, "mu": 30.0, "d": 0.001, "c_main": 0.01, "p_main": 1.2, "K_main": 4.0, "K_second": 0.0}
    window = {"start": samples.ORIGIN, "end": samples.ORIGIN + pd.Timedelta(days=16), "given": samples.sequence()[:1]}
    made = ej.simulate(model, values | {"wander": wander, "surge": 1.0}, **window).query("not given")
    edges = np.array([0, 1 / 16, 1 / 4, 1, 4, 16])
    direct = 4 * 10**3.4 * -np.diff((1 + edges / 0.01) ** -0.2) / (1 - 365_001**-0.2)
    for events, steady in ((made[made["parent"] == 0], direct), (made[made["parent"] < 0], 30 * np.e * np.diff(edges))):
        counts, expected = (
            np.histogram((events["time"] - samples.ORIGIN) / pd.Timedelta(days=1), edges)[0],
            steady * np.exp(wander[:5]),
        )
        assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_a_forecast_holds_the_rates_of_the_last_epoch():
    record = samples.fit()
    draws = record._flat_draws | {"wander[5]": np.full(1000, 0.5), "surge": np.full(1000, -0.2)}
    onward = record._problem.scenario(draws).draws
    np.testing.assert_allclose(onward["K_main"], draws["K_main"] * np.exp(0.5))
    np.testing.assert_allclose(onward["mu"], draws["mu"] * np.exp(0.3))


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
def test_epicentres_rounded_to_a_tenth_of_a_degree_give_nearly_the_clean_forecast():
    fits = []
    for name in ("zero_removed", "rounded_places"):
        setup = ej.choose_setup(ej.read_catalog(Path(__file__).parents[1] / f"catalog/files/{name}.csv"), mc=3.3)
        fits.append(setup.model().fit(setup.catalog, start=setup.start, end=setup.at, progress=False))
    clean, rounded = (np.median(fit.forecast("7d", simulations=2000, progress=False).counts()) for fit in fits)
    assert rounded == pytest.approx(clean, rel=0.3)
    assert fits[1].diagnostics.divergences == 0 and np.median(fits[1].draws["d"]) > 0.01
    assert (fits[1].events["latitude"] == fits[1].events["latitude"].round(1)).all()


@pytest.mark.parametrize(("step", "found"), [(0.1, 0.1), (0.25, 0.25), (0.001, 0.0)])
def test_rounded_places_are_spread_within_their_cells_and_stay_in_the_region(step, found):
    region, events = ej.Region.box(west=9.5, east=10.5, south=44.5, north=45.5), plain.clustered(400, 10, 1)
    events[["longitude", "latitude"]] = step * np.round(events[["longitude", "latitude"]] / step)
    assert place_step(events["longitude"].to_numpy(), events["latitude"].to_numpy()) == found
    before, after = (
        each[["longitude", "latitude"]].to_numpy() for each in (events, spread_over_cells(events, step, region))
    )
    assert np.abs(after - before).max() <= step / 2 and len(np.unique(after, axis=0)) == 400
    assert (region.contains(*before.T) == region.contains(*after.T)).all()
