import json

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax import load_fit, load_forecast
from etas_jax._base.clock import iso
from tests import samples


def again(forecast, folder):
    forecast.save(folder / "forecast.nc")
    return load_forecast(folder / "forecast.nc")


def test_a_forecast_comes_back_with_its_catalogues_its_map_and_its_fit(tmp_path):
    forecast = samples.forecast()
    loaded = again(forecast, tmp_path)
    pd.testing.assert_frame_equal(loaded.catalogs, forecast.catalogs, check_exact=True)
    np.testing.assert_array_equal(loaded.rate_map(), forecast.rate_map())
    assert repr(loaded) == repr(forecast)
    assert (loaded.seed, loaded.max_events) == (forecast.seed, forecast.max_events)
    assert load_fit(tmp_path / "forecast.nc").summary().equals(forecast.fit.summary())
    assert load_forecast(tmp_path).counts().tolist() == forecast.counts().tolist()


def test_a_recorded_forecast_stays_recorded(tmp_path):
    recorded = samples.forecast().until("1d").recorded()
    assert recorded.counts().sum() < samples.forecast().until("1d").counts().sum()
    loaded = again(recorded, tmp_path)
    assert loaded.counts().tolist() == loaded.recorded().counts().tolist() == recorded.counts().tolist()


def test_a_forecast_with_no_events_comes_back(tmp_path):
    loaded = again(samples.emptied(samples.forecast(), range(400)), tmp_path)
    assert loaded.counts().tolist() == [0] * 400


def test_a_forecast_with_no_fit_keeps_its_map(tmp_path):
    reference = samples.reference()
    loaded = again(reference, tmp_path)
    np.testing.assert_allclose(loaded.rate_map(cell_degrees=0.1), reference.rate_map(cell_degrees=0.1), rtol=1e-3)
    with pytest.raises(ej.InputError, match="not made from a fit"):
        load_fit(tmp_path / "forecast.nc")


@pytest.mark.parametrize("kind", ["omori", "smoothed"])
def test_a_reference_keeps_what_the_network_would_miss(kind, tmp_path):
    setting = {"region": samples.REGION, "mc": 3.0, "at": samples.ORIGIN + pd.Timedelta(minutes=5), "simulations": 200}
    reference = ej.reference_forecast(kind, samples.sequence(), "1d", **setting)
    real, recorded = reference.counts(), reference.recorded().counts()
    assert (recorded.sum() < real.sum()) == (kind == "omori")
    loaded = again(reference, tmp_path)
    np.testing.assert_array_equal(loaded.counts(), real)
    np.testing.assert_array_equal(loaded.recorded().counts(), recorded)
    np.testing.assert_array_equal(again(reference.recorded(), tmp_path).counts(), recorded)


def test_a_folder_is_simulated_again_and_checked_against_its_summary(tmp_path):
    forecast = samples.forecast()
    with pytest.raises(ej.InputError, match="holds no forecast"):
        load_forecast(tmp_path)
    forecast.fit.save(tmp_path / "fit.nc")
    simulation = {"simulations": 400, "seed": 4, "method": forecast.method, "max_events": forecast.max_events}
    window = {"end": iso(forecast.end), "magnitudes": [{"mean": forecast.counts().mean()}]}
    (tmp_path / "summary.json").write_text(json.dumps({"simulation": simulation, "windows": [window]}))
    with pytest.warns(ej.EtasWarning, match="differ from those issued"):
        load_forecast(tmp_path)
