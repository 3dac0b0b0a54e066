"""Small events in aggregate against the same catalogues simulated whole, and the limits of the queue and the memory."""

from dataclasses import replace
from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etas_jax as ej
from benchmarks.scenario import scenario_of
from etas_jax._base import memory
from etas_jax._forecast import forecast, result
from etas_jax._laws.magnitude import GutenbergRichter
from etas_jax._simulation import aggregate, plan, run
from tests import samples
from tests.simulation.cases import MODEL, PARAMETERS, START, frame, plain, quietly, with_draws


@pytest.fixture(autouse=True)
def aggregating_early(monkeypatch):
    monkeypatch.setattr(plan, "_WHOLE_FORECAST", 0)


def after(magnitude, draws=40):
    """A shock too large to be real stands for a low mc. The draws differ about as in a real forecast."""
    scenario = scenario_of(MODEL, PARAMETERS, frame([[-0.02, 45.5, 34.5, 7.0]]), at=START)
    events = scenario.past.events._replace(magnitude=scenario.past.events.magnitude * 0 + magnitude)
    scenario = replace(scenario, past=scenario.past._replace(events=events))
    spread = np.exp(0.3 * np.random.default_rng(0).standard_normal(draws))
    return with_draws(scenario, mu=100 * spread, K=0.2 * spread, p=1.1, d=0.01)


@cache
def pair():
    rough = quietly(after(11.2), 10, simulations=600)
    return rough, rough._in_full


@pytest.mark.parametrize("days", [10, 2])
@pytest.mark.parametrize("magnitude", [3.0, 4.0, 5.5])
def test_counts_have_the_mean_and_nearly_the_spread_of_whole_catalogues(days, magnitude):
    """Means agree within four standard errors of the paired differences, and spreads within 12%."""
    assert pair()[0]._ensemble.weight.max() > 10 and pair()[1]._ensemble.weight is None
    rough, whole = (each.until(days).counts(magnitude) for each in pair())
    assert abs(np.mean(rough - whole)) < 4 * np.std(rough - whole) / np.sqrt(len(rough))
    assert rough.std() == pytest.approx(whole.std(), rel=0.12)


def test_maps_and_intensities_agree_with_those_of_whole_catalogues():
    rough, whole = (each.rate_map(cell_degrees=0.1).to_numpy() for each in pair())
    assert np.abs(rough - whole).sum() < 0.03 * whole.sum()
    assert pair()[0].intensity_percentiles()["mean"][0] == pytest.approx(pair()[1].counts().mean(), rel=0.01)


def test_the_work_does_not_grow_with_the_mainshock():
    made = [quietly(with_draws(after(size), max_magnitude=4.9), 10, simulations=20) for size in (12, 14, 16)]
    assert made[2].counts().mean() > 50 * made[0].counts().mean()
    assert all(0.5 < len(each._ensemble.time) / 20 / aggregate.EVENTS < 1.5 for each in made)


def test_events_that_shake_stand_for_themselves():
    events = quietly(after(14), 10, simulations=10)._ensemble
    assert events.aggregated(events.magnitude < 5) and not events.aggregated(events.magnitude >= 5)


def test_a_short_part_of_the_window_is_simulated_by_itself():
    rough, whole = (each.until(1e-4) for each in pair())
    assert rough._ensemble.weight is None and 0.2 < whole.probability() < 0.99
    assert rough.probability() == pytest.approx(whole.probability(), abs=0.08)


def test_the_cap_counts_the_events_that_are_stood_for():
    capped = quietly(after(12.5), 10, simulations=20, max_events=8000)
    assert capped._ensemble.weight is not None and capped.capped.all()
    assert capped.counts().mean() == pytest.approx(8000, rel=0.05)


@given(st.floats(1e-9, 1))
def test_weights_make_up_for_the_events_left_out(single):
    tier, small = (values.ravel() for values in np.meshgrid(*[(np.arange(300) + 0.5) / 300] * 2))
    above, weight = aggregate.drawn(jnp.float32(single), tier, small, small)
    for share in (1, single / 2):
        found = np.mean(weight * (above <= share)) * aggregate.kept_share(single)
        assert found == pytest.approx(share, rel=0.05)


@pytest.fixture(scope="module")
def fit():
    fit = samples.fit()
    return replace(fit, draws=fit.draws | {"mu": 0 * fit.draws["mu"] + 400})


def test_catalogues_exports_and_tests_get_whole_catalogues_and_a_saved_forecast_its_weights(fit, tmp_path):
    made = fit.forecast("10d", simulations=20, progress=False)
    assert made._ensemble.aggregated(made._ensemble.magnitude > 0)
    assert len(made.catalogs) == pytest.approx(made.counts().sum(), rel=0.1)
    assert made.catalogs["catalog_id"].nunique() == 20 and not made.catalogs["time"].duplicated().any()
    ej.export(made, tmp_path / "catalogs.csv", format="csep-catalogs")
    assert len((tmp_path / "catalogs.csv").read_text().splitlines()) == len(made.catalogs) + 1
    tested = made.evaluate(made.catalogs.query("catalog_id == 3").drop(columns="catalog_id"), references=[])
    assert tested.counts["median"] == pytest.approx(np.median(made.recorded().counts()), rel=0.15)
    made.save(tmp_path / "forecast.nc")
    assert np.array_equal(ej.load_forecast(tmp_path / "forecast.nc").counts(), made.counts())


def test_fewer_whole_catalogues_are_given_with_a_warning_where_all_would_be_too_many(monkeypatch):
    monkeypatch.setattr(result, "_MOST_IN_FULL", 50_000)
    made = quietly(after(11.2), 10, simulations=50)
    with pytest.warns(ej.EtasWarning, match="of the 50 catalogues are simulated in full"):
        assert 25_000 < len(made.catalogs) < 75_000


def test_the_number_of_simulations_follows_their_length_and_the_memory(monkeypatch):
    assert quietly(plain(), 1, simulations=None).simulations == 10_000
    long = run.prepare(after(11.2), 10.0, 10_000, None)
    assert run.affordable(long, 10_000) == 3000
    monkeypatch.setattr(run, "free_bytes", lambda: 2e7)
    with pytest.warns(ej.EtasWarning, match="fit in the free memory"):
        assert 50 < forecast(after(11.2), 10, simulations=None, progress=False).simulations < 300
    with pytest.raises(ej.InputError, match="free memory has room for 312,500: ask for fewer"):
        forecast(after(11.2), 10, simulations=10_000)


def test_other_work_that_cannot_fit_is_refused_at_once(fit, monkeypatch):
    assert memory.free_bytes() > 1e8
    monkeypatch.setattr(memory, "free_bytes", lambda: 1e8)
    with pytest.raises(ej.InputError, match=r"cells needs about .* 0\.1 GB is free: enlarge"):
        ej.Grid(MODEL.region, 0.0005)
    with pytest.raises(ej.InputError, match="Keeping 4,000,000 draws needs"):
        fit.model.fit(samples.sequence(), end=fit.end, draws=1_000_000)


def test_a_catalogue_longer_than_the_queue_has_the_size_of_the_closed_form():
    """With steep decay and narrow kernels every cascade is whole, and has 1/(1 - n) events."""
    scenario = with_draws(plain(), mu=2e5, K=0.6, alpha=0.0, c=1e-6, p=3.0, d=1e-5, q=4.0)
    made = quietly(scenario, 1, simulations=2, method="branching", max_events=2_000_000)._in_full
    assert made.counts() == pytest.approx(2e5 / 0.4, rel=0.015)


def test_single_precision_reaches_the_rarest_magnitudes():
    theta = {"beta": jnp.float32(2.3), "min_magnitude": 1.0, "max_magnitude": 9.9, "delta_m": 0.0}
    share = np.geomspace(1e-9, 1, 50)
    exact = 1 - np.log(share + (1 - share) * np.exp(-2.3 * 8.9)) / 2.3
    assert np.asarray(GutenbergRichter().exceeded_by(theta, jnp.float32(share))) == pytest.approx(exact, abs=1e-5)
