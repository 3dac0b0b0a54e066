"""Learning a population's priors from many sequences, by maximising their marginal likelihood.

Each sequence's likelihood is replaced by a normal *site* that agrees with it on average where the posterior lies. The
marginal likelihood of any prior is then a closed form, so the network is trained with no further look at the events.
New priors move the posteriors, and so the two steps alternate for a few rounds.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from etas_jax._inference.density import Density
from etas_jax._inference.mode import maximise
from etas_jax._inference.target import Evaluate
from etas_jax._laws.mainshock import PRODUCTIVITIES
from etas_jax._laws.parts import owner
from etas_jax._model.covariates import BACKGROUND
from etas_jax._model.population import WANDER, Population, Weights, moments
from etas_jax._model.problem import Problem

_PASSES, _DAMPING = 2, 0.6
_LEAST_INFORMATION, _MOST_CONVEX = 0.04, -0.3
_LONGEST_STEP = 4.0
_CLIFF, _CUT, _MOST_CUTS = 20.0, 0.7, 10
_UNITS, _OWN_UNITS = 24, 16
_BATCH, _RATE = 96, 0.03
_WEIGHT_NOISE, _FEATURE_NOISE = 0.1, 0.2
_HEAVY = ("mu", "surge", *PRODUCTIVITIES)


class GaussianSite(NamedTuple):
    """A log-likelihood that has this `gradient` at `anchor`, and the constant curvature minus `precision`."""

    anchor: np.ndarray
    gradient: np.ndarray
    precision: np.ndarray


class PseudoObservation(NamedTuple):
    """A sequence as one noisy observation, `seen`, of the learned parameters, with the covariance `noise`.

    Where the events say nothing, a little information was made up. `jitter` times standard normal numbers is the noise
    that goes with it, without which the made-up part would narrow the prior.
    """

    seen: np.ndarray
    noise: np.ndarray
    jitter: np.ndarray


def approximate_likelihood(
    problem: Problem, earlier: GaussianSite | None, seed: int
) -> tuple[GaussianSite, PseudoObservation]:
    """The problem's site under its present prior, by steps of Gaussian variational inference from an `earlier` one."""
    posterior, rng = problem.posterior, np.random.default_rng(seed)
    assert problem.conditioning.prior is not None
    prior, learned, size = problem.conditioning.prior.of(problem.learned), posterior.learned, len(posterior.names)
    centre, covariance = np.zeros(size), np.eye(size)
    centre[learned] = prior.weight @ prior.mean
    apart = prior.mean - centre[learned]
    covariance[np.ix_(learned, learned)] = np.tensordot(
        prior.weight, prior.covariance + apart[:, None] * apart[..., None], 1
    )
    for name, own in posterior.priors.items():
        k = posterior.names.index(name)
        centre[k], covariance[k, k] = own.base.mean, own.base.variance
    root = np.linalg.cholesky(covariance)
    whitening = np.linalg.inv(root)

    def posterior_of(site: GaussianSite) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, at most a few standard deviations from the anchor, and the site's curvatures along some axes."""
        values, axes = np.linalg.eigh(root.T @ site.precision @ root)
        values = np.maximum(values, _MOST_CONVEX)
        pull = axes.T @ (root.T @ site.gradient - whitening @ (site.anchor - centre)) / np.sqrt(1 + values)
        pull *= min(1, _LONGEST_STEP / max(float(np.linalg.norm(pull)), 1e-9))
        return site.anchor + root @ axes @ (pull / np.sqrt(1 + values)), values, axes

    site, likelihood = earlier, Density(posterior, "mle")
    if site is None:
        mode = maximise(Density(posterior), centre, tolerance=0.3, covariance=0.3 * covariance)
        inverse = whitening.T @ whitening
        site = GaussianSite(mode.z, inverse @ (mode.z - centre), np.linalg.inv(mode.covariance) - inverse)
    for _ in range(_PASSES):
        mean, values, axes = posterior_of(site)
        # Points along random perpendicular axes give the average gradient and curvature, exactly so for a normal.
        steps = root @ (axes / np.sqrt(1 + values)) @ np.linalg.qr(rng.standard_normal((size, size)))[0]
        steps, (ahead, behind) = _gradients_around(likelihood, mean, np.sqrt(size) * steps.T)
        if np.isfinite([ahead, behind]).all():
            precision = np.linalg.solve(steps, (behind - ahead) / 2)
            old = mean, site.gradient - site.precision @ (mean - site.anchor), site.precision
            new = mean, (ahead + behind).mean(axis=0) / 2, (precision + precision.T) / 2
            site = GaussianSite(*(before + _DAMPING * (after - before) for before, after in zip(old, new, strict=True)))
    mean, values, axes = posterior_of(site)
    gradient = axes.T @ whitening @ (mean - centre)  # At the mean, the site's pull balances the prior's.
    kept, back = np.maximum(values, _LEAST_INFORMATION), root @ axes
    seen, noise = mean + back @ (gradient / kept), (back / kept) @ back.T
    jitter = back * np.sqrt(kept - values) / kept
    # The parameters with priors of their own are integrated out.
    others = np.ix_(~learned, ~learned)
    gain = noise[np.ix_(learned, ~learned)] @ np.linalg.inv(noise[others] + covariance[others])
    noise = noise[np.ix_(learned, learned)] - gain @ noise[np.ix_(~learned, learned)]
    return site, PseudoObservation(
        seen[learned] - gain @ (seen - centre)[~learned], noise, jitter[learned] - gain @ jitter[~learned]
    )


def _gradients_around(likelihood: Evaluate, centre: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps, with the gradients that far to either side of the centre.

    Masking makes cliffs, and one point beyond a cliff would outweigh all the others. A step that ends there is cut.
    """
    steps, values, gradients = steps.copy(), np.empty((2, len(steps))), np.empty((2, *steps.shape))
    asked = np.ones(len(steps), bool)
    for _ in range(_MOST_CUTS):
        found, slopes = likelihood(centre + np.concatenate([steps[asked], -steps[asked]]))
        values[:, asked], gradients[:, asked] = found.reshape(2, -1), slopes.reshape(2, asked.sum(), -1)
        if not (asked := ~(values.mean(axis=0) > np.quantile(values, 0.75, method="higher") - _CLIFF)).any():
            return steps, gradients
        steps[asked] *= _CUT
    return steps, np.full_like(gradients, np.nan)


def untrained(names: Sequence[str], features: Sequence[str], mean: np.ndarray, sd: np.ndarray) -> Weights:
    """The weights of a population in which nothing depends on the covariates yet."""
    rng, size, heavy = np.random.default_rng(0), len(names), np.isin(names, _HEAVY)
    return {
        "bias": np.concatenate([mean, np.log(sd), [-1.4]]),
        "linear": np.zeros((len(features), 2 * size + 1)),
        "inner": rng.standard_normal((len(features), _UNITS)) * 0.6 / np.sqrt(len(features)),
        "offset": rng.standard_normal(_UNITS) * 0.5,
        "outer": np.zeros((_UNITS, 2 * size + 1)),
        "factors": 0.05 * rng.standard_normal((size, 4)),
        "memory": np.zeros(()),
        "shift": np.zeros(size),
        "widening": 0.8 * heavy,
    }


def _freedom(population: Population) -> Weights:
    """How far each weight may be expected to move: the standard deviations of the priors that keep the network tame."""
    names, size = np.array([owner(name) for name in population.names]), len(population.names)
    sd, series, heavy = np.exp(population.weights["bias"][size:-1]), names == WANDER, np.isin(names, _HEAVY)
    main = np.isin(names, PRODUCTIVITIES)
    by_output = np.concatenate([np.where(main, 0.12, 0.1 * sd) * ~series, 0.03 * (heavy | series), [0.12]])
    productivity = np.concatenate([main, main, [True]])
    linear, background = np.tile(by_output, (len(population.features), 1)), np.flatnonzero(names == "mu")
    # Size, depth and the kind of network bear on everything.
    linear[np.isin(population.features, ("magnitude", "excess", "level", "depth", "below_70")), :size] *= 5
    outer = 2 * by_output * ((np.arange(_UNITS) < _OWN_UNITS)[:, None] == productivity)
    for column in (*background, *background + size):
        linear[:, column], outer[:, column] = 0.5 * np.isin(population.features, BACKGROUND), 0
    return {
        "bias": np.concatenate([2 * sd * ~series, np.full(size, 0.7), [0.5]]),
        "linear": linear,
        "inner": np.full_like(population.weights["inner"], 0.15),
        "offset": np.full(_UNITS, 0.5),
        "outer": outer,
        "factors": np.where(series[:, None], 0.0, np.full_like(population.weights["factors"], 0.3)),
        "memory": np.ones(()),
        "shift": 0.7 * heavy,
        "widening": 0.4 * heavy,
    }


def _log_evidence(names: tuple[str, ...], weights: Weights, x: Array, seen: Array, noise: Array) -> Array:
    mean, covariance, weight = moments(names, weights, x)
    return jax.nn.logsumexp(
        jnp.log(weight)
        + jax.vmap(jax.scipy.stats.multivariate_normal.logpdf, (None, 0, 0))(seen, mean, covariance + noise)
    )


@partial(jax.jit, static_argnums=0)
def _slope(
    names: tuple[str, ...], moves: Weights, start: Weights, freedom: Weights, batch: tuple, count: Any
) -> Weights:
    def loss(moves: Weights) -> Array:
        weights = jax.tree.map(lambda move, first, scale: first + scale * move, moves, start, freedom)
        evidence = jax.vmap(partial(_log_evidence, names, weights))(*batch).mean()
        return sum(jnp.sum(move**2) for move in moves.values()) / (2 * count) - evidence

    return jax.grad(loss)(moves)


def trained(
    start: Population,
    observations: Sequence[PseudoObservation],
    features: Sequence[np.ndarray],
    importance: np.ndarray,
    *,
    steps: int,
    freedom: float = 1.0,
    seed: int = 0,
) -> Population:
    """The weights near those of `start` under which the observations are likeliest, by Adam with averaged iterates.

    Each observation has several rows of standard `features`, one for each way its sequence might have been known,
    and counts in proportion to its `importance`.
    A `freedom` below 1 keeps all but the biases closer to the start. Noise on the features and the weights keeps the
    prior wide where sequences are few, as great ones are: the network would otherwise learn them by heart.
    """
    rng, (seen, noise, jitter) = np.random.default_rng(seed), map(np.stack, zip(*observations, strict=True))
    x, blur = np.stack(features), _FEATURE_NOISE * ~np.isin(start.features, BACKGROUND)
    scales = {name: scale * freedom ** (0.5 if name == "bias" else 1) for name, scale in _freedom(start).items()}
    moves, first, second, mean = ({name: np.zeros_like(w) for name, w in start.weights.items()} for _ in range(4))
    with jax.enable_x64(True):
        for step in range(1, steps + 1):
            rows = rng.choice(len(seen), _BATCH, p=importance / importance.sum())
            shaken = seen[rows] + np.einsum("nij,nj->ni", jitter[rows], rng.standard_normal(jitter[rows].shape[::2]))
            batch = rng.normal(x[rows, rng.integers(x.shape[1], size=_BATCH)], blur), shaken, noise[rows]
            near = moves | {name: rng.normal(moves[name], _WEIGHT_NOISE) for name in ("linear", "inner", "outer")}
            rate = _RATE * min(step / 20, 1, 0.1 + 1.5 * (1 - step / steps))
            for name, slope in jax.device_get(
                _slope(start.names, near, start.weights, scales, batch, len(seen))
            ).items():
                first[name] = first[name] + 0.1 * (slope - first[name])
                second[name] = second[name] + max(0.01, 1 / step) * (slope**2 - second[name])
                moves[name] = moves[name] - rate * first[name] / (np.sqrt(second[name]) + 1e-8)
                mean[name] = mean[name] + (moves[name] - mean[name]) / max(step - 0.7 * steps, 1)
    return replace(start, weights={name: w + scales[name] * mean[name] for name, w in start.weights.items()})
