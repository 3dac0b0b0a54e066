import csep
import numpy as np
import pytest
from csep.core import catalog_evaluations, poisson_evaluations
from csep.core.catalogs import CSEPCatalog

import etas_jax as ej
from etas_jax import export
from etas_jax._export import csep as writer
from tests import samples

EMPTY = [0, 1, 17, 18, 30, 58, 59]


@pytest.fixture(scope="module")
def forecast():
    """Sixty catalogues, with empty ones first, in the middle and last."""
    whole = samples.forecast().until("2d")
    events = whole._ensemble.keep(whole._ensemble.catalog < 60)
    events = events._replace(**{name: getattr(events, name)[:60] for name in ("whole_until", "draw", "beta")})
    return samples.emptied(samples.with_events(whole, events), EMPTY)


def observed(forecast, region):
    events = samples.sequence().query("@forecast.start <= time < @forecast.end")
    columns = (
        events["time"].dt.as_unit("ms").astype("int64"),
        *(events[c] for c in ("latitude", "longitude", "depth", "magnitude")),
    )
    return CSEPCatalog(data=[(str(k), *row) for k, row in enumerate(zip(*columns, strict=True))], region=region)


@pytest.mark.parametrize("events_per_write", [100_000, 7])
def test_pycsep_reads_the_catalogues(forecast, tmp_path, monkeypatch, events_per_write):
    monkeypatch.setattr(writer, "_EVENTS_PER_WRITE", events_per_write)
    export(forecast, tmp_path / "catalogs.csv")
    lines = (tmp_path / "catalogs.csv").read_text().splitlines()
    assert lines[:2] == ["lon,lat,mag,time_string,depth,catalog_id,event_id", ",,,,,0,"]
    assert lines[-1] == ",,,,,59,"
    catalogs = list(csep.load_catalog_forecast(str(tmp_path / "catalogs.csv")))
    assert [catalog.event_count for catalog in catalogs] == forecast.counts().tolist()
    events, ours = np.concatenate([catalog.catalog for catalog in catalogs]), forecast.catalogs
    for name in ("longitude", "latitude", "magnitude", "depth"):
        np.testing.assert_allclose(events[name], ours[name], rtol=0, atol=1.1e-5)
    np.testing.assert_allclose(events["origin_time"], ours["time"].dt.as_unit("ms").astype("int64"), rtol=0, atol=1)
    assert events["longitude"].min() < 0 < events["longitude"].max()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_pycsep_runs_its_tests_alike_on_the_file_and_on_the_object(forecast, tmp_path):
    direct = forecast.to_csep(cell_degrees=0.2)
    export(forecast, tmp_path / "catalogs.csv")
    window = {"start_time": direct.start_time, "end_time": direct.end_time}
    read = csep.load_catalog_forecast(str(tmp_path / "catalogs.csv"), region=direct.region, **window)
    seen = observed(forecast, direct.region)
    for name in ("number_test", "spatial_test", "magnitude_test", "pseudolikelihood_test"):
        first, second = (getattr(catalog_evaluations, name)(each, seen, verbose=False) for each in (direct, read))
        np.testing.assert_allclose(first.test_distribution, second.test_distribution)
        assert len(first.test_distribution) >= 60 - len(EMPTY)
    counts = forecast.counts()
    expected = np.mean(counts >= seen.event_count), np.mean(counts <= seen.event_count)
    assert catalog_evaluations.number_test(direct, seen, verbose=False).quantile == pytest.approx(expected)
    assert direct.expected_rates.sum() == pytest.approx(counts.mean())


def test_events_on_the_boundary_stay_in_pycseps_region():
    reference = samples.reference()
    events = reference._ensemble
    longitude, latitude = (
        np.resize([180.6, 179.4, 180.0], len(events.time)),
        np.resize([-37.0, -38.0], len(events.time)),
    )
    edges = samples.with_events(reference, events._replace(longitude=longitude, latitude=latitude)).to_csep()
    assert edges.get_expected_rates().sum() == pytest.approx(reference.counts().mean())


def test_pycsep_reads_the_grid_with_each_rate_in_its_place(tmp_path):
    forecast = samples.forecast()
    export(forecast, tmp_path / "grid.dat")
    rows = np.loadtxt(tmp_path / "grid.dat", delimiter="\t")
    assert rows[0, :8].tolist() == [-180, -179.9, -38, -37.9, 0, 30, 2.95, 3.05]
    assert rows[1, 6] == 3.05 and rows[-1, 7] == 10 and (rows[:, 9] == 1).all()
    grid = csep.load_gridded_forecast(str(tmp_path / "grid.dat"), start_date=forecast.start, end_date=forecast.end)
    assert grid.sum() == pytest.approx(forecast.counts().mean(), rel=1e-6)
    for magnitude in (3.0, 5.0):
        ours = forecast.rate_map(cell_degrees=0.1, magnitude=magnitude).to_series().reset_index()
        cells = grid.region.get_index_of((ours["longitude"].to_numpy() + 180) % 360 - 180, ours["latitude"].to_numpy())
        np.testing.assert_allclose(
            grid.data[cells][:, grid.magnitudes > magnitude - 0.1].sum(axis=1), ours["rate"], rtol=1e-6
        )
    seen = observed(forecast, grid.region)
    assert poisson_evaluations.number_test(grid, seen).observed_statistic == seen.event_count > 0
    assert np.isfinite(poisson_evaluations.spatial_test(grid, seen, num_simulations=10, seed=1).observed_statistic)


def test_a_recorded_forecast_has_a_grid_of_its_own(tmp_path):
    recorded = samples.forecast().recorded()
    export(recorded, tmp_path / "grid.dat")
    assert np.loadtxt(tmp_path / "grid.dat")[:, 8].sum() == pytest.approx(recorded.counts().mean(), rel=1e-3)


def test_the_last_magnitude_bin_is_open_and_cells_outside_are_left_out(tmp_path):
    reference = samples.reference(ej.Region.polygon([(10, 40), (11, 40), (10, 41)]))
    export(reference, tmp_path / "grid.txt", format="csep-grid", cell_degrees=0.5, magnitudes=[3.0, 4.0])
    rows = np.loadtxt(tmp_path / "grid.txt")
    assert rows[::2, [0, 2]].tolist() == [[10, 40], [10, 40.5], [10.5, 40]]
    share = (np.exp(-2.5) - np.exp(-10)) / (1 - np.exp(-10))
    assert rows[1::2, 8].sum() == pytest.approx(share * reference.counts().mean(), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("grid.dat", {"cell_degrees": (0.1, 0.2)}, "square"),
        ("grid.dat", {"cell_degrees": 0.07}, "divides 180"),
        ("grid.dat", {"magnitudes": [3, 4, 6]}, "evenly spaced"),
        ("grid.dat", {"magnitudes": [2, 3]}, "no events below"),
        ("catalogs.csv", {"magnitude": 4}, "no option 'magnitude'"),
        ("map.bmp", {}, "gives no format"),
        ("map.nc", {"format": "shapefile"}, "Unknown format"),
    ],
)
def test_bad_options_write_nothing(tmp_path, name, options, message):
    with pytest.raises(ej.InputError, match=message):
        export(samples.reference(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
