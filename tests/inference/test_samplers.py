import itertools
import threading
import time

import numpy as np
import pytest

from etas_jax._base.errors import InputError
from etas_jax._base.programs import Bound
from etas_jax._inference import metropolis_chains, sample, workers
from etas_jax._inference.diagnostics import ess_bulk
from etas_jax._inference.mode import dispersed_starts
from etas_jax._inference.nuts_chains import NutsChains
from etas_jax._inference.target import Mode
from tests.inference.targets import MILD, MIXING, log_gamma

MCMC = ["nuts", "adaptive-mh", "metropolis"]
SHORT = {"draws": 40, "warmup": 200, "progress": False}


@pytest.mark.parametrize(
    ("sampler", "mixing", "draws"),
    [("nuts", MIXING, 4000), ("nuts", MILD, 4000), ("adaptive-mh", MILD, 15_000), ("metropolis", MILD, 8000)],
)
def test_matches_a_skewed_correlated_target(sampler, mixing, draws):
    """The share of draws below each exact percentile, of each parameter and independent factor, within 4 errors."""
    target = log_gamma(mixing=mixing)
    result = sample(target, np.ones(4), sampler=sampler, draws=draws, progress=False)
    assert result.warnings == ()
    np.testing.assert_allclose(result.draws["c"], np.exp(result.z[..., 2]))
    exact, drawn = (np.concatenate([z, z @ target.unmixing.T], axis=-1) for z in (target.exact(400_000), result.z))
    for share in (0.025, 0.16, 0.5, 0.84, 0.975):
        for below in np.moveaxis(drawn < np.quantile(exact, share, axis=0), -1, 0):
            assert abs(below.mean() - share) < 4 * np.sqrt(share * (1 - share) / ess_bulk(below * 1.0))


@pytest.mark.parametrize("sampler", ["adaptive-mh", "metropolis"])
def test_a_ridge_too_thin_for_steps_along_the_axes_is_reported(sampler):
    result = sample(log_gamma(), np.ones(4), sampler=sampler, draws=1000, progress=False)
    assert any("do not trust" in warning for warning in result.warnings)


@pytest.mark.parametrize("sampler", MCMC)
def test_draws_depend_on_the_seed_and_not_on_timing(sampler, monkeypatch):
    first = sample(log_gamma(), np.ones(4), sampler=sampler, seed=3, **SHORT)
    assert first.z.shape == (4, 40, 4) and {values.shape for values in first.stats.values()} == {(4, 40)}
    np.testing.assert_allclose(first.stats["lp"][2, 7], log_gamma().log_density(first.z[2, 7]))
    assert not np.array_equal(first.z[0], first.z[1])
    assert not np.array_equal(first.z, sample(log_gamma(), np.ones(4), sampler=sampler, seed=4, **SHORT).z)
    monkeypatch.setattr(workers, "_SECONDS_A_CALL", 0.002)
    np.testing.assert_array_equal(first.z, sample(log_gamma(), np.ones(4), sampler=sampler, seed=3, **SHORT).z)


@pytest.mark.parametrize("sampler", MCMC)
def test_thinning_keeps_every_nth_state(sampler):
    every = sample(log_gamma(), np.ones(4), sampler=sampler, thinning=1, **SHORT)
    thinned = sample(log_gamma(), np.ones(4), sampler=sampler, thinning=4, **SHORT | {"draws": 10})
    np.testing.assert_array_equal(thinned.z, every.z[:, 3::4])
    assert thinned.evaluations == every.evaluations


def test_metropolis_tunes_to_45_percent_in_warm_up_only():
    wrong = Mode(np.zeros(4), 1e-4 * np.eye(4))
    options = {"sampler": "metropolis", "draws": 300, "mode": wrong, "progress": False}
    target = log_gamma(mixing=MILD)
    assert sample(target, np.zeros(4), **options).stats["acceptance_rate"].mean() == pytest.approx(0.45, abs=0.04)
    assert sample(target, np.zeros(4), warmup=0, **options).stats["acceptance_rate"][:, -100:].mean() > 0.8


def test_adaptive_mh_follows_the_published_schedule(monkeypatch):
    counts, learn = [], metropolis_chains.AdaptiveChains._learn
    monkeypatch.setattr(
        metropolis_chains.AdaptiveChains, "_learn", lambda self, z: (counts.append(z.shape[1]), learn(self, z))
    )
    sample(log_gamma(), np.ones(4), sampler="adaptive-mh", draws=10, progress=False)
    assert counts == [500, 1000, 1000, 1000, 1000]


@pytest.mark.parametrize("sampler", [*MCMC, "laplace", "map", "mle"])
def test_zero_density_everywhere_is_an_error(sampler):
    with pytest.raises(InputError, match="density is zero"):
        sample(log_gamma(ceiling=-np.inf), np.zeros(4), sampler=sampler, progress=False)


@pytest.mark.parametrize("sampler", MCMC)
def test_a_start_at_zero_density_is_left(sampler):
    result = sample(log_gamma(ceiling=0.5), np.array([1.0, 0, 0, 0]), sampler=sampler, **SHORT)
    assert np.isfinite(result.stats["lp"]).all() and result.z[..., 0].max() < 0.5


def test_a_stuck_chain_is_reported():
    needle = log_gamma(100, scale=1e-8)
    mode = Mode(np.zeros(4), 1e-22 * np.eye(4))
    result = sample(needle, np.zeros(4), sampler="adaptive-mh", mode=mode, **SHORT)
    assert any("4 of 4 chain(s) got stuck" in warning for warning in result.warnings)


def test_an_open_ended_run_stops_at_its_limit_and_warns(monkeypatch):
    monkeypatch.setattr(NutsChains, "most_draws", 200)
    never_agrees = lambda z: {"x": z[..., 0] + 10 * np.arange(4)[:, None]}  # noqa: E731
    result = sample(log_gamma(), np.ones(4), monitor=never_agrees, progress=False)
    assert result.z.shape[1] == 200 and "do not trust" in result.warnings[0]


@pytest.mark.parametrize("sampler", MCMC)
def test_one_draw_of_one_chain_warns(sampler):
    warmup = 200 if sampler == "adaptive-mh" else 0
    result = sample(log_gamma(), np.ones(4), sampler=sampler, chains=1, draws=1, warmup=warmup, progress=False)
    assert "too few" in result.warnings[-1]


def test_an_interrupt_stops_every_chain(monkeypatch):
    advance, threads = Bound.__call__, threading.active_count()
    turns = itertools.count(1)  # One atomic step, so that two threads cannot both pass the twentieth.

    def interrupted(*arguments):
        turn = 0 if threading.current_thread() is threading.main_thread() else next(turns)
        if turn == 20:
            raise KeyboardInterrupt
        if turn > 20:
            time.sleep(0.02)  # On a busy machine the other threads could otherwise run far ahead of this one.
        return advance(*arguments)

    monkeypatch.setattr(Bound, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sample(log_gamma(), np.ones(4), draws=100_000, warmup=0, progress=False)
    assert next(turns) < 200 and threading.active_count() <= threads + 1  # tqdm keeps a thread of its own


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sampler": "gibbs"}, "Unknown sampler"),
        ({"chains": 0}, "chains is 0"),
        ({"draws": 2.5}, "whole number"),
        ({"draws": 10**9}, "past the limit"),
        ({"warmup": -1}, "at least 0"),
        ({"thinning": 0}, "thinning is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"sampler": "adaptive-mh", "warmup": 10}, "at least 200"),
        ({"sampler": "laplace", "chains": 2}, "takes no chains"),
        ({"sampler": "mle", "draws": 100}, "takes no draws"),
    ],
)
def test_bad_settings(options, words):
    with pytest.raises(InputError, match=words):
        sample(log_gamma(), np.ones(4), **options)


def test_chains_start_beside_a_mode_that_lies_on_a_wall():
    def half_normal(z):
        return np.where(z[:, 0] <= 0, -np.sum(z**2, axis=1) / 2, -np.inf), -z

    starts = dispersed_starts(half_normal, Mode(np.zeros(2), np.eye(2)), np.random.default_rng(0).spawn(16))
    assert len({z[0] for z, _, _ in starts if z[0] < 0}) == 16
