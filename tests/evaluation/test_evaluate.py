from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import etas_jax as ej
from etas_jax import reference_forecast
from etas_jax._cli import main
from etas_jax._evaluation import evaluate, references, scores
from etas_jax._evaluation.trial import Bins, draw_cells
from tests import samples
from tests.evaluation.truth import DAY, MAINSHOCK, ORIGIN, REGION, catalog, fit_at

AT = ORIGIN + DAY
WINDOW = {"region": REGION, "mc": 3.0, "at": AT}


@cache
def forecast():
    return fit_at(catalog(), AT).forecast("2d", simulations=2000, progress=False)


@cache
def simple(kind="smoothed"):
    return reference_forecast(kind, catalog(), "2d", **WINDOW, max_magnitude=6.9, simulations=2000)


def observed(*rows):
    """Events in the window, and a later one that shows the catalogue to cover it."""
    events = pd.DataFrame([*rows, (10.5, 40.5, 3.0)], columns=["longitude", "latitude", "magnitude"])
    return events.assign(time=[AT + DAY] * len(rows) + [AT + 5 * DAY])


def assert_defined(evaluation):
    assert not evaluation.table().isna().any().any()
    assert not np.isnan([*evaluation.summary().values(), *np.ravel(list(evaluation.gains.values()))]).any()
    assert "nan" not in repr(evaluation)


def test_the_true_model_beats_the_references():
    result = forecast().evaluate(catalog())
    assert result.observed == catalog()["time"].between(AT, AT + 2 * DAY).sum()
    assert result.gains["uniform"].low > 0
    assert result.gains["uniform"].gain > result.gains["smoothed"].gain > 0
    counts = ej.Grid(REGION, 0.05).count(result.events["longitude"], result.events["latitude"])
    assert result.molchan.score == pytest.approx(scores.molchan(result.expected_map, counts).score)
    assert result.roc.score == pytest.approx(scores.roc(result.expected_map, counts).score)
    assert result.expected_map.sum() == pytest.approx(forecast().counts().mean())


@pytest.mark.parametrize("kind", ["uniform", "smoothed", "omori"])
def test_a_named_reference_is_the_forecast_of_that_name(kind):
    result = evaluate(simple(kind), catalog(), references={"named": kind, "itself": simple(kind)})
    assert result.gains["itself"].gain == 0
    assert abs(result.gains["named"].gain) < 0.05


def test_the_uniform_reference_has_the_closed_form():
    past, result = (catalog()["time"] < AT).sum(), evaluate(simple("uniform"), catalog())
    assert stats.ttest_1samp(simple("uniform").counts(), 2 * past).pvalue > 0.001
    assert result.spatial_score == pytest.approx(-np.log(REGION.area_km2))


def test_reference_catalogues_follow_their_map_in_a_cut_region():
    region = ej.Region.polygon([(10, 40), (11, 40.1), (10.4, 41)])
    reference = reference_forecast("smoothed", catalog(), "2d", **WINDOW | {"region": region}, simulations=1000)
    grid, events = ej.Grid(region, 0.1), reference.catalogs
    counts, rates = grid.count(events["longitude"], events["latitude"]), reference.rate_map(cell_degrees=0.1).to_numpy()
    assert counts.sum() == len(events)
    full = 1000 * rates > 5
    assert stats.chisquare(counts[full], rates[full] * counts[full].sum() / rates[full].sum()).pvalue > 0.001


def test_omori_posterior_recovers_a_law_whose_early_events_were_missed():
    random, true = np.random.default_rng(0), references.OmoriDraws(np.array(600.0), np.array(0.03), np.array(1.2))
    total = integrate.quad(lambda t: 600 * (t + 0.03) ** -1.2, 0, 10, points=[0.1])[0]
    assert true.expected(0, 10) == pytest.approx(total)
    days = true.quantile(0, 10, random.random(random.poisson(total)))
    magnitudes = 2.5 + random.exponential(1 / np.log(10), len(days))
    seen = magnitudes >= 7 - 4.5 - 0.75 * np.log10(days)
    draws = references.fit_omori(days[seen], magnitudes[seen], 7.0, 2.5, 10.0, 4000, random)
    assert seen.mean() < 0.6
    for found, value in zip(draws, true, strict=True):
        assert abs(np.log(found).mean() - np.log(value)) < 3 * np.log(found).std()
    assert draws.expected(10, 20).mean() == pytest.approx(true.expected(10, 20), rel=0.1)


def test_omori_before_any_aftershock_is_finite_and_is_thinned_as_recorded():
    early = reference_forecast("omori", MAINSHOCK, "1h", **WINDOW | {"at": ORIGIN + DAY / 86_400}, simulations=200)
    seen = early.recorded().catalogs
    assert 0 < len(seen) < len(early.catalogs) / 2
    assert (seen["magnitude"] >= 6.8 - 4.5 - 0.75 * np.log10((seen["time"] - ORIGIN) / DAY) - 1e-4).all()


def test_draws_from_the_simulations_own_maps_follow_those_maps():
    steady = samples.fit_of(ej.ETAS(samples.REGION, 3.0, drift=0))
    grid, errors = ej.Grid(samples.REGION, 0.1), []
    # A map moves each event to the nearest node of a lattice, which shows in one catalogue and evens out over several.
    for seed in range(10):
        real = steady.forecast("7d", simulations=1, seed=seed, progress=False)
        (cells,) = draw_cells(real._simulated, grid, 1, 50_000, np.random.default_rng(seed))
        rates = real.rate_map(cell_degrees=grid).to_numpy().ravel()
        errors.append(np.bincount(cells, minlength=rates.size) / len(cells) - rates / rates.sum())
    assert np.abs(np.mean(errors, axis=0)).sum() < 0.06


def test_the_recorded_forecast_is_the_one_that_is_tested():
    early = samples.fit()._problem.moved(samples.sequence(), samples.ORIGIN, samples.ORIGIN + DAY / 1000)
    real = replace(samples.fit(), _problem=early).forecast("1h", simulations=400, progress=False)
    mean = real.evaluate(samples.sequence(), references=()).counts["mean"]
    assert mean == real.recorded().counts().mean() < real.counts().mean()


def test_events_below_the_catalogues_own_threshold_are_left_out_on_both_sides():
    events = catalog().assign(mc=3.5)
    result = fit_at(events, AT).forecast("2d", simulations=200, progress=False).evaluate(events, references=())
    assert result.observed == (events["time"].between(AT, AT + 2 * DAY) & (events["magnitude"] >= 3.5)).sum() > 0
    assert result.tests["magnitude_mean"].distribution.min() > 3.49


@pytest.mark.filterwarnings("ignore:The catalogue starts")
def test_no_observed_events():
    result = evaluate(simple(), observed(), references=[simple("uniform")])
    assert_defined(result)
    table = result.table().set_index("test")["result"]
    assert set(table[["number", "number_poisson", "likelihood"]]) == {"fail"}
    assert set(table.filter(regex="spatial|magnitude")) == {"not testable"}
    assert (result.molchan.score, result.roc.score, result.spatial_score) == (0.5, 0.5, 0)


def test_no_simulated_events():
    empty = samples.with_events(simple(), simple()._ensemble.keep(np.zeros(0, int)))
    result = evaluate(empty, observed((10.5, 40.5, 3.2)), references=[simple("uniform")])
    assert_defined(result)
    assert result.tests["number"].p_value == result.tests["likelihood_poisson"].p_value == 0


def test_an_event_where_none_was_forecast():
    holed = replace(simple(), _source=lambda grid: grid.area_km2 * (grid.longitudes > 10.05))
    result = evaluate(holed, observed((10.01, 40.5, 3.2), (10.5, 40.5, 3.2)), references=[simple("uniform")])
    assert_defined(result)
    for name in ("spatial", "spatial_standard", "spatial_bayesian", "likelihood", "likelihood_poisson"):
        assert (result.tests[name].statistic, result.tests[name].p_value) == (-np.inf, 0)
    assert result.gains["uniform"].gain == -np.inf


def test_events_on_edges():
    bins = Bins.of(simple(), 0.1, 0.1)
    assert bins.cell(np.array([10.3, 10.0, 11.0]), np.array([40.7, 40.0, 41.0])).tolist() == [73, 0, 99]
    assert bins.magnitude(np.array([3.0, np.float32(3.3), 3.2999, 6.9, 9.0])).tolist() == [0, 3, 2, 38, 38]
    events = observed((10.3, 40.7, 3.3), (11.0, 41.0, 3.0), (10.0, 40.0, 8.0), (10.5, 40.5, 2.99))
    events.loc[0, "time"], events.loc[4, "time"] = AT, AT + 2 * DAY
    result = evaluate(simple(), events)
    assert_defined(result)
    assert result.observed == 3
    assert np.isfinite(result.tests["likelihood_poisson"].statistic)


def test_a_single_magnitude_bin_and_a_single_cell():
    result = evaluate(simple(), catalog(), magnitude_bin=10, cell_degrees=1.0)
    assert_defined(result)
    assert (result.tests["magnitude"].note, result.tests["magnitude"].p_value) == ("a single magnitude bin", 1)
    assert result.tests["spatial"].p_value == result.tests["spatial_standard"].p_value == 1


def test_a_catalogue_that_ends_early_is_warned_of():
    with pytest.warns(ej.EtasWarning, match="before the window does"):
        result = evaluate(simple(), catalog()[catalog()["time"] < AT + DAY])
    assert "before the window does" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"references": "poisson"}, "Unknown reference"),
        ({"references": ["omori", "omori"]}, "one name"),
        ({"significance": 5}, "below 1"),
        ({"magnitude_bin": 1e-9}, "too many"),
        ({"cell_degrees": 0}, "cell_degrees"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ej.InputError, match=message):
        evaluate(simple(), catalog(), **options)


def test_a_reference_must_be_of_the_same_window():
    with pytest.raises(ej.InputError, match="another window"):
        evaluate(simple(), catalog(), references=simple().until("1d"))


def test_command(tmp_path, capsys):
    forecast().save(tmp_path / "forecast.nc")
    catalog().to_csv(tmp_path / "quakes.csv", index=False)
    paths = [str(tmp_path / name) for name in ("forecast.nc", "quakes.csv")]
    assert main(["evaluate", *paths, "--duration", "1d", "--reference", "omori", "--out", str(tmp_path)]) == 0
    expected = forecast().until("1d").evaluate(catalog(), references="omori")
    assert capsys.readouterr().out.strip() == repr(expected)
    assert pd.read_csv(tmp_path / "tests.csv")["p_value"].tolist() == pytest.approx(
        expected.table()["p_value"].tolist()
    )
    assert len(pd.read_csv(tmp_path / "declustered.csv")) == forecast().fit.events_used
    assert "Molchan" in (tmp_path / "evaluation.html").read_text(encoding="utf-8")
    assert main(["evaluate", *paths, "--duration", "30d"]) == 2
