"""The posterior of a model on one window: the target of every sampler, and a NumPyro model."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from etas_jax._laws.mainshock import PRODUCTIVITIES, mainshock_theta
from etas_jax._laws.numerics import Theta, Values, library
from etas_jax._laws.parts import owner
from etas_jax._laws.productivity import BRANCHING_RATIO
from etas_jax._laws.sources import Laws
from etas_jax._laws.time import Omori, TruncatedOmori
from etas_jax._likelihood.window import Terms
from etas_jax._model.priors import Cut

_WEEK = 7.0


def _once(values: Values) -> Values:
    """XLA would else compile the arithmetic behind these values again for each of their many users."""
    return jax.lax.optimization_barrier(values) if isinstance(values, Array) else values


class Joint(NamedTuple):
    """A mixture of normal distributions, with the component on the first axis. `log_scale` includes its weight."""

    mean: Values
    whitening: Values
    log_scale: Values

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray, weight: np.ndarray) -> "Joint":
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        return cls(mean, whitening, np.log(weight) + np.linalg.slogdet(whitening)[1])

    def log_density(self, z: Array) -> Array:
        white = jnp.sum(self.whitening * (z - self.mean)[:, None], axis=-1)
        return jax.nn.logsumexp(self.log_scale - jnp.sum(white**2, axis=-1) / 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """`z` holds the sampled parameters, `names`, each mapped from its `bounds` to the real line.

    The `learned` ones have the prior `joint`, in `z`, and each other one its own in `priors`. A learned productivity
    of a mainshock is held as that of the first week, which unlike the whole is nearly independent of the decay.

    `fixed` holds the other parameters and the constants, and `ties` the (name, name it equals) pairs. K is sampled,
    fixed, set by `branching_ratio`, or failing those derived so that the expected count is the observed one. `window`
    is a `Window` or its `Blocks`.
    """

    window: Any
    priors: dict[str, Cut]
    joint: Joint | None
    fixed: dict[str, Any]
    names: tuple[str, ...] = field(metadata={"static": True})
    bounds: tuple[tuple[float, float], ...] = field(metadata={"static": True})
    ties: tuple[tuple[str, str], ...] = field(metadata={"static": True})
    laws: Laws = field(metadata={"static": True})

    @property
    def learned(self) -> np.ndarray:
        return np.array([name not in self.priors for name in self.names], dtype=bool)

    @property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each parameter's finite bound or 0, its distance to the other bound (signed, may be infinite), and whether
        it has a bound at all."""
        low, high = np.array(self.bounds).reshape(-1, 2).T
        anchor = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        return anchor, np.where(np.isfinite(low), high - low, -np.inf), np.isfinite(low) | np.isfinite(high)

    def _plain(self, z: Values) -> Values:
        anchor, span, bounded = self._bounds
        closed, xp = np.isfinite(span), library(z)
        share = jax.nn.sigmoid(z) if xp is jnp else np.exp(-np.logaddexp(0, -z))
        return xp.where(
            bounded, anchor + xp.where(closed, np.where(closed, span, 0) * share, np.sign(span) * xp.exp(z)), z
        )

    def _weekly(self, values: Values) -> Values:
        """What `z` holds beyond the plain transform. It depends on no entry that it changes."""
        changed = self.learned & np.isin(self.names, PRODUCTIVITIES)
        if not changed.any():
            return 0.0
        own = mainshock_theta(self._named(values))
        share = Omori().cumulative(own, _WEEK) / Omori().cumulative(own, TruncatedOmori.horizon)
        return changed * library(share).log(share)[..., None]

    def _named(self, values: Values) -> dict[str, Any]:
        # One split has one concatenation as its derivative, which compiles far faster than a sum of padded slices.
        each = jnp.unstack(values, axis=-1) if isinstance(values, Array) and self.names else np.moveaxis(values, -1, 0)
        theta = self.fixed | dict(zip(self.names, each, strict=True))
        return theta | {name: theta[other] for name, other in self.ties}

    def constrain(self, z: Values) -> Values:
        """The natural values, along the last axis."""
        return self._plain(z - self._weekly(_once(self._plain(z))))

    def unconstrain(self, values: Values) -> Values:
        """The inverse of `constrain`. It is NaN outside the bounds."""
        (anchor, span, bounded), xp = self._bounds, library(values)
        with np.errstate(invalid="ignore", divide="ignore"):
            offset, closed = values - anchor, np.isfinite(span)
            ratio = offset / xp.where(closed, np.where(closed, span, 0) - offset, np.sign(span))
            return xp.where(bounded, xp.log(xp.where(bounded, ratio, 1)), values) + self._weekly(values)

    def _log_slopes(self, z: Array) -> Array:
        _, span, bounded = self._bounds
        closed = np.isfinite(span)
        return bounded * z + closed * (np.log(np.where(closed, span, 1)) - 2 * jax.nn.softplus(z))

    def log_jacobian(self, z: Array) -> Array:
        """Of the parameters with priors of their own. The joint prior is a density in `z` already."""
        return jnp.sum(~self.learned * self._log_slopes(z))

    def log_prior(self, z: Array) -> Array:
        values = self._named(self._plain(z))
        total = sum((prior.log_prob(values[name]) for name, prior in self.priors.items()), jnp.zeros(()))
        if self.joint is None:
            return total
        runs = np.flatnonzero(np.diff(self.learned, prepend=False, append=False)).reshape(-1, 2)
        return total + self.joint.log_density(jnp.concatenate([z[first:last] for first, last in runs]))

    def log_likelihood(self, z: Array) -> Array:
        return self._log_likelihood(*self.complete(_once(self.constrain(z))))

    def log_density(self, z: Array) -> Array:
        return self.log_likelihood(z) + self.log_prior(z) + self.log_jacobian(z)

    @property
    def derives_k(self) -> bool:
        return not {"K", "branching_ratio"} & {*self.names, *self.fixed, *dict(self.ties)}

    def theta(self, z: Values) -> Theta:
        """Every parameter and constant. Unless it `derives_k`, `z` may be a NumPy array of any number of draws."""
        values = self.constrain(z)
        return self.complete(values)[0] if self.derives_k else self._with_strength(self._named(values))

    def complete(self, values: Array) -> tuple[Theta, Terms]:
        """Every parameter and constant, and the terms of the likelihood, which a derived K needs too."""
        theta = self._named(values)
        terms = self.window.terms(self.laws, theta)
        if self.derives_k:
            theta["K"] = self.window.matching_k(self.laws, theta, terms)
        return self._with_strength(theta), terms

    def _with_strength(self, theta: dict[str, Any]) -> Theta:
        if "branching_ratio" in theta:
            return theta | {"K": theta["branching_ratio"] / self.laws.branching_ratio(theta | {"K": 1.0})}
        return theta | {"branching_ratio": self.laws.branching_ratio(theta)}

    def _log_likelihood(self, theta: Theta, terms: Terms) -> Array:
        return jnp.where(theta["K"] >= 0, self.window.log_likelihood(self.laws, theta, terms), -jnp.inf)

    def start(self) -> np.ndarray:
        """Where the search for the mode begins."""
        declared = {**self.laws.declared, BRANCHING_RATIO.name: BRANCHING_RATIO}
        typical = np.array([declared[owner(name)].start for name in self.names])
        z = np.nan_to_num(self.unconstrain(typical), nan=0.0, posinf=0.0, neginf=0.0)
        if self.joint is not None:
            z[self.learned] = np.asarray(self.joint.mean)[0]
        return z

    def numpyro_model(self, marginals: dict[str, Cut]) -> None:
        """A learned parameter is a site with its marginal prior, which a factor then turns into the joint one."""
        sampled = {name: numpyro.sample(name, marginals[name]) for name in self.names}
        values = jnp.array(list(sampled.values()), float)
        theta, terms = self.complete(values)
        for name in ("K", "branching_ratio", *dict(self.ties)):
            if name not in sampled:
                numpyro.deterministic(name, jnp.asarray(theta[name]))
        if self.joint is not None:
            apart = sum(marginals[name].log_prob(value) for name, value in sampled.items())
            z = self.unconstrain(values)
            slopes = jnp.sum(self.learned * self._log_slopes(z - self._weekly(values)))
            numpyro.factor("joint_prior", self.log_prior(z) - slopes - apart)
        numpyro.factor("log_likelihood", self._log_likelihood(theta, terms))
