import jax
import numpy as np
import pytest

from etas_jax._inference import nuts, sample
from tests.inference.targets import MIXING, log_gamma


@pytest.mark.parametrize(("step_size", "max_depth"), [(0.5, 3.5), (1.1, 3.0)])
def test_transitions_leave_the_target_invariant(step_size, max_depth):
    """From exact draws, no statistic may drift by over 4 standard errors. The long steps are often retaken."""
    target, count, rng = log_gamma(0.7), 12_000, np.random.default_rng(1)
    tuning = nuts.Tuning(1.3 * MIXING, step_size, max_depth)
    before = target.exact(count)
    points = nuts.Point(before, *jax.vmap(jax.value_and_grad(target.log_density))(before))
    for _ in range(5):
        noise = np.hstack([rng.standard_normal((count, 4)), rng.random((count, 2 * nuts.MAX_DEPTH + 16))])
        points, stats, _ = _many(target, points, tuning, noise)
    steps, depth = (stats[:, nuts.STATS.index(name)] for name in ("n_steps", "tree_depth"))
    assert step_size < 1 or np.mean(steps >= 2**depth) > 0.1

    def statistics(z):
        u = np.asarray(z) @ target.unmixing.T
        return np.column_stack([u, u > 1, u < -3, np.sum(np.exp(u) - u, axis=1)])

    change = statistics(points.z) - statistics(before)
    assert np.abs(change.mean(0) / change.std(0) * np.sqrt(count)).max() < 4
    assert np.corrcoef(before[:, 0], points.z[:, 0])[0, 1] < 0.3


@jax.jit
def _many(target, points, tuning, noise):
    return jax.lax.map(lambda row: nuts.transition(target.log_density, row[0], tuning, row[1]), (points, noise))


@pytest.mark.parametrize("scale", [1e-3, 1.0])
def test_a_near_gaussian_posterior_takes_few_gradients(scale):
    runs = [sample(log_gamma(300, scale), np.full(4, scale), seed=seed, progress=False) for seed in range(5)]
    assert all(run.warnings == () and run.diagnostics.min_ess >= 400 for run in runs)
    assert np.median([run.evaluations for run in runs]) < 3500


def test_a_steep_wall_gives_no_divergence():
    assert sample(log_gamma(0.5), np.ones(4), draws=2000, progress=False).diagnostics.divergences == 0


def test_a_hole_in_the_density_is_reported_and_not_entered():
    result = sample(log_gamma(ceiling=0.3), -np.ones(4), draws=200, progress=False)
    assert result.z[..., 0].max() < 0.3
    assert result.diagnostics.divergences > 0
    assert "diverged" in result.warnings[0]


def test_other_data_lengths_and_chains_compile_nothing():
    sample(log_gamma(), np.ones(4), draws=5, progress=False)
    compiled = len(nuts.advance.signatures)
    sample(log_gamma(3.0), np.zeros(4), chains=3, draws=77, warmup=33, thinning=2, seed=5, progress=False)
    assert len(nuts.advance.signatures) == compiled
