"""Lopsided posteriors, and what a fit does past its budget."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etas_jax._inference import run, sample, warp
from etas_jax._inference.target import Mode
from tests.inference.targets import MILD, log_gamma


class Plateau(NamedTuple):
    """The first coordinate has a wide prior, with a bump of this height before a wall. The others are normal, and
    the second's mean turns at the bump."""

    height: np.ndarray
    turn: np.ndarray = np.array(0.0)

    names = ("a", "b", "c", "d")

    def constrain(self, z):
        return z

    def log_likelihood(self, z):
        rest = z[1:].at[0].add(-self.turn * jnp.logaddexp(0, z[0] + 1))
        return self.height * jnp.exp(z[0]) - jnp.exp(2 * z[0]) / 2 - rest @ rest / 2

    def log_prior(self, z):
        return -((z[0] / 6) ** 2) / 2

    def log_jacobian(self, z):
        return 0 * z[0]


@given(st.floats(-9, 9), st.floats(-0.8, 0.8), st.floats(-3, 3), st.floats(0.1, 5), st.floats(-30, 30))
def test_a_warp_is_undone_and_carries_a_density_and_its_gradient(knee, bend, shear, width, at):
    """The Jacobian and the gradient are by differences."""
    bent = warp.Warp(np.array([0.0, 1]), np.array([shear, bend]), np.array([knee]), np.array([width]))
    y = np.array([0.3, at]) + 1e-5 * np.vstack([np.zeros(2), np.eye(2), -np.eye(2)])
    assert bent.y(z := bent.z(y)) == pytest.approx(y, abs=1e-9)
    lp, gradient = bent.over(lambda z: (np.sin(z).sum(axis=1), np.cos(z)))(y)
    assert lp[0] == pytest.approx(np.sin(z[0]).sum() + np.log(np.linalg.det((z[1:3] - z[3:]) / 2e-5)), abs=1e-6)
    assert gradient[0] == pytest.approx((lp[1:3] - lp[3:]) / 2e-5, abs=1e-5)


@pytest.mark.parametrize("sampler", ["nuts", "laplace"])
@pytest.mark.parametrize("turn", [0.0, 5.0])
def test_a_plateau_before_a_wall_is_sampled_rightly(sampler, turn):
    """Against quadrature, within 0.04 in the share below each point. The density that is kept is that of z."""
    x = np.linspace(-40, 4, 4000)
    below = np.cumsum(np.exp(1.5 * np.exp(x) - np.exp(2 * x) / 2 - (x / 6) ** 2 / 2))
    target = Plateau(np.array(1.5), np.array(turn))
    found = sample(target, np.zeros(4), sampler=sampler, draws=4000, progress=False)
    off_ridge = found.z[..., 1] - turn * np.logaddexp(0, found.z[..., 0] + 1)
    assert (off_ridge.mean(), off_ridge.std()) == pytest.approx((0, 1), abs=0.08)
    for point in (-10, -4, -1, 0.7):
        assert np.mean(found.z[..., 0] < point) == pytest.approx(np.interp(point, x, below / below[-1]), abs=0.04)
    last = jnp.asarray(found.z[-1, -1])
    assert found.stats["lp"][-1, -1] == pytest.approx(float(target.log_likelihood(last) + target.log_prior(last)))


@pytest.mark.parametrize("turn", [0.0, 5.0])
def test_the_warp_saves_most_of_the_work_there(turn, monkeypatch):
    def work():
        target = Plateau(np.array(1.5), np.array(turn))
        return sum(sample(target, np.zeros(4), seed=seed, progress=False).evaluations for seed in range(4))

    warped = work()
    monkeypatch.setattr(warp, "_LEAST_GAIN", np.inf)
    assert warped < work() / 2


def test_a_false_peak_beyond_a_valley_leaves_the_warp_as_it_was():
    def found(peak):
        def evaluate(z):
            return z[:, 0] - np.exp(z[:, 0]) + peak * (z[:, 0] < -15), 1 - np.exp(z)

        return warp.at_mode(evaluate, Mode(np.zeros(1), np.eye(1), -1.0, True, 0))

    (plain, centre), (tempted, other) = found(0), found(50)
    assert plain.bend[0] < -0.1 and np.hstack(tempted) == pytest.approx(np.hstack(plain), abs=0.01)
    assert other.z == pytest.approx(centre.z, abs=0.01)


def test_past_its_budget_nuts_gives_way_to_a_sampler_that_passes():
    target = log_gamma(30.0, mixing=MILD)
    found = sample(target, np.zeros(4), budget=300, progress=False)
    assert found.details["sampler"] == "laplace" and not found.diagnostics.warnings and found.evaluations < 2500
    assert "budget of work, so this fit is by sampler 'laplace'" in found.warnings[0]
    assert found.z[0].std(axis=0) == pytest.approx(target.exact(9999).std(axis=0), rel=0.15)
    assert "sampler" not in sample(target, np.zeros(4), budget=300, draws=20, progress=False).details


def test_chains_are_kept_with_their_warnings_where_the_other_sampler_fails_too(monkeypatch):
    monkeypatch.setattr(run.laplace, "MOST_PARETO_K", -np.inf)
    found = sample(log_gamma(30.0, mixing=MILD), np.zeros(4), budget=300, progress=False)
    assert found.diagnostics.warnings and "to go on longer, give draws" in found.warnings[-1] and len(found.z) == 4


def test_weighted_draws_that_miss_a_mode_of_the_chains_do_not_cover_them():
    def samples(z):
        return run.Samples(z, {}, {"lp": np.zeros(z.shape[:2]) + np.arange(z.shape[1]) % 2}, None, 0, ())

    z = np.random.default_rng(0).standard_normal((5, 500, 3))
    assert run._covers(samples(z[:1]), samples(z[1:]))
    z[2, :, 1] += 20
    assert not run._covers(samples(z[:1]), samples(z[1:]))
