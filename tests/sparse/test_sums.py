"""The sampled sums against plain float64 ones over every pair."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import etas_jax as ej
from etas_jax._fitting import intensity
from etas_jax._model.choices import laws_of
from etas_jax._model.problem import Problem
from etas_jax._sparse import parents, reference
from etas_jax._sparse.integral import GroupedIntegral, grouped_integral, sampled_integral
from etas_jax._sparse.table import tabulate
from etas_jax._sparse.tiles import Sweep
from tests import plain

pytestmark = pytest.mark.usefixtures("float64")
REGION = ej.Region.box(west=9, east=11, south=44, north=46)
THETA = plain.PARAMETERS | {"p": 0.9, "tau": 300.0}
SHAPE = ("c", "p", "tau", "q")
DAYS = 11_000


class Case:
    def __init__(self):
        model = ej.ETAS(REGION, 3.0, preset="regional", background="uniform", spatial_integral="plane", delta_m=0)
        problem = Problem.build(model, plain.clustered(2500, DAYS, seed=3), plain.at(0), plain.at(DAYS))
        self.window, self.laws, self.theta = problem.window, laws_of(model.choices), THETA | problem.constants
        self.found = jax.device_get(reference.at_theta(self.window, self.laws, self.theta))
        events, self.count = problem.events, len(problem.events)
        days, lon, lat = plain.days_of(events), events["longitude"].to_numpy(), events["latitude"].to_numpy()
        self.lag, self.r2 = days[:, None] - days, plain.chord2(lon[:, None], lat[:, None], lon, lat)

    def terms(self, theta, peak=0.0, widen=0.0):
        lag, width = np.abs(self.lag), self.found.width[: self.count] * np.exp(widen)
        decay = (1 + lag / theta["c"]) ** -theta["p"] * np.exp(-lag / theta["tau"])
        strength = np.exp(self.found.log_peak[: self.count] + peak)
        return (self.lag > 0) * strength * decay * (1 + self.r2 / width**2) ** -theta["q"]

    def log_rates(self, *arguments):
        return np.log(self.found.other[: self.count] + self.terms(*arguments).sum(axis=1))

    def sweep(self, candidates):
        return Sweep(self.window.pairs, self.laws, self.found, candidates)


@pytest.fixture(scope="module")
def case():
    with jax.enable_x64(True):
        return Case()


@pytest.fixture(scope="module")
def plain_slopes(case):
    """Along the log of each shape parameter, then of a factor on the peaks and on the widths that varies by source."""
    pattern, step, top = np.linspace(0.5, 1.5, case.count), 1e-6, case.log_rates(THETA).sum()
    moves = [(THETA | {name: THETA[name] * np.exp(step)},) for name in SHAPE]
    moves += [(THETA, step * pattern), (THETA, 0.0, step * pattern)]
    return top, np.array([case.log_rates(*move).sum() - top for move in moves]) / step


@pytest.mark.parametrize("kind", ["table", "tiles"])
def test_value_and_gradient_match_every_pair(case, plain_slopes, kind):
    rng, found = np.random.default_rng(0), case.found
    pairs = tabulate(case.sweep(10**6), 16, rng) if kind == "table" else case.sweep(1024).tiles(rng)
    pattern = np.pad(np.linspace(0.5, 1.5, case.count), (0, len(found.width) - case.count))

    def total(x, pairs):
        scale = jax.numpy.exp(x)
        theta = {name: THETA[name] * scale[k] for k, name in enumerate(SHAPE)}
        peak, width = found.log_peak + x[4] * pattern, found.width * scale[5] ** pattern
        return pairs.sum_log_rates(case.laws, theta, peak, width, found.other, case.window.targets.active)

    value, gradient = jax.jit(jax.value_and_grad(total))(np.zeros(6), pairs)
    assert float(value) == pytest.approx(plain_slopes[0], abs=0.01 if kind == "table" else 0.5)
    assert np.allclose(gradient, plain_slopes[1], rtol=0.01)


def test_the_table_stays_close_away_from_its_reference(case):
    table, moved = tabulate(case.sweep(1024), 16, np.random.default_rng(0)), THETA | {"c": 0.024, "p": 0.92, "q": 1.65}
    rates = jax.jit(table.rates, static_argnums=0)(case.laws, moved, case.found.log_peak, case.found.width)
    assert np.std(np.log(rates + case.found.other)[: case.count] - case.log_rates(moved)) < 0.01


def test_candidates_hold_each_events_strongest_source(case, monkeypatch):
    monkeypatch.setattr(parents, "_CANDIDATES", 1024)
    terms = case.terms(THETA)
    found = parents.strongest_sources(case.window, case.laws, case.theta)[: case.count]
    matters = terms.max(axis=1) > 0.01 * case.found.other[: case.count]
    assert matters.sum() > 2000
    assert np.allclose(terms[np.arange(case.count), found][matters], terms.max(axis=1)[matters], rtol=1e-3)
    pairs = parents.shortlisted(case.window, case.laws, case.theta).pairs
    rates = pairs.rates(case.laws, THETA, case.found.log_peak, case.found.width)
    assert np.std(np.log(rates + case.found.other)[: case.count] - case.log_rates(THETA)) < 0.005


def test_sampled_exposure_follows_the_exact_one_with_burn_in_margin_floors_and_masking():
    catalog = plain.clustered(2500, 400, seed=4)
    catalog["mc"] = np.where(plain.days_of(catalog) < 200, 3.3, 3.0)
    region = ej.Region.box(west=9.4, east=10.6, south=44.4, north=45.6)
    model = ej.ETAS(region, 3.0, preset="regional", background="uniform", early_incompleteness=True, delta_m=0)
    problem = Problem.build(model, catalog, plain.at(50), plain.at(400))
    theta = THETA | {"G": 4.0, "H": 0.75} | problem.constants
    found = jax.device_get(reference.at_theta(problem.window, laws_of(model.choices), theta))
    assert len(problem.history.pieces.starts) > 50 and not problem.history.inside.all()
    samples = [sampled_integral(problem, found, 1024, np.random.default_rng(seed)) for seed in range(8)]
    sampled = [problem.window._replace(integral=each) for each in samples]
    compiled = jax.jit(lambda window, theta: window.terms(laws_of(model.choices), theta).triggered)

    def triggered(theta):
        return np.array([float(compiled(window, theta)) for window in (problem.window, *sampled)])

    base = triggered(theta)
    assert base[1] == pytest.approx(base[0], rel=0.02) and base[1:].mean() == pytest.approx(base[0], rel=0.01)
    for name, value in {"G": 3.5, "alpha": 1.6, "d": 1.0, "p": 1.1}.items():
        exact, *near = triggered(theta | {name: value}) / base - 1
        assert np.mean(near) == pytest.approx(exact, rel=0.1) and np.std(near) < 0.2 * abs(exact), name


def changing_problem(events):
    catalog = plain.clustered(events, 400, seed=4)
    catalog["mc"] = 3.0 + 0.2 * (np.arange(len(catalog)) // 3 % 2) * (plain.days_of(catalog) > 150)
    model = ej.ETAS(REGION, 3.0, preset="regional", background="uniform", spatial_integral="plane", delta_m=0)
    return Problem.build(model, catalog, plain.at(50), plain.at(400))


def test_grouped_exposure_and_its_gradient_match_every_step_with_every_source():
    problem = changing_problem(2500)
    grouped = grouped_integral(problem)
    assert isinstance(grouped, GroupedIntegral)

    @jax.jit
    @jax.value_and_grad
    def triggered(theta, window):
        return window.terms(problem.laws, theta | problem.constants).triggered

    exact = triggered(THETA, problem.prepare(problem.scored, dtype=np.float64))
    near = triggered(THETA, problem.window._replace(integral=grouped))
    assert float(near[0]) == pytest.approx(float(exact[0]), rel=1e-5)
    for name in ("alpha", "beta", "c", "p", "tau"):
        assert THETA[name] * float(near[1][name] - exact[1][name]) == pytest.approx(0, abs=1e-4 * float(exact[0])), name


def test_grouped_exposure_pairs_each_event_with_as_many_groups_at_ten_times_the_size():
    short, long = (grouped_integral(changing_problem(events)).groups.edges.size / events for events in (3000, 30_000))
    assert long < 1.5 * short


def test_a_long_catalogues_rates_and_residuals_match_every_pair(monkeypatch):
    catalog = plain.clustered(2500, DAYS, seed=5)
    catalog.loc[1::50, "time"] = catalog["time"].to_numpy()[::50]
    region = ej.Region.box(west=9.4, east=10.6, south=44.4, north=45.6)
    model = ej.ETAS(region, 3.0, preset="regional", background="uniform", delta_m=0)
    problem = Problem.build(model, catalog, plain.at(1000), plain.at(DAYS))
    thetas, days = [THETA | problem.constants], problem.history.days[problem.in_window]
    assert not problem.history.inside.all() and not intensity.is_long(problem)
    exact, exact_counts = intensity.rates(problem, thetas), intensity.integrated(problem, thetas, days)
    monkeypatch.setattr(intensity, "_PAIR_BUDGET", 1)
    monkeypatch.setattr(parents, "_CANDIDATES", 1024)
    sparse, counts = intensity.rates(problem, thetas), intensity.integrated(problem, thetas, days)
    assert 0 < np.std(np.log(sparse.at_place / exact.at_place)) < 0.005
    np.testing.assert_allclose(sparse.in_region, exact.in_region, rtol=2e-4)
    np.testing.assert_allclose(np.diff(counts), np.diff(exact_counts), rtol=2e-4, atol=1e-5)
    assert not intensity.is_long(replace(problem, model=model.replace(likelihood="exact")))


def test_no_event_with_a_productivity_of_its_own_is_left_out_of_the_sampled_exposure():
    options = {"background": "uniform", "parts": ["own_productivity"], "early_incompleteness": True, "delta_m": 0}
    model = ej.ETAS(REGION, 3.0, preset="regional", **options)
    problem = Problem.build(model, plain.clustered(2500, 400, seed=4), plain.at(50), plain.at(400))
    own = dict.fromkeys((f"own[{k}]" for k in range(6)), -3.0)
    theta = THETA | own | {"G": 4.0, "H": 0.75} | problem.constants
    found = jax.device_get(reference.at_theta(problem.window, problem.laws, theta))
    sampled = problem.window._replace(integral=sampled_integral(problem, found, 512, np.random.default_rng(0)))
    compiled = jax.jit(lambda window, theta: window.terms(problem.laws, theta).triggered)
    for name in own:
        exact, near = (
            compiled(each, theta | {name: 5.0}) - compiled(each, theta) for each in (problem.window, sampled)
        )
        assert float(near) == pytest.approx(float(exact), rel=0.3), name
