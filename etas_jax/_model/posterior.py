"""The posterior of a model on one window: the target of every sampler, and a NumPyro model."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array

from etas_jax._laws import productivity
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import MAIN, Laws
from etas_jax._likelihood.window import Terms, Window
from etas_jax._model.priors import Cut

# Where the search for the mode begins.
_TYPICAL = {"mu": 1e-3, "K": 0.1, "branching_ratio": 0.5, "alpha": 1.5, "c": 0.02, "p": 1.15, "tau": 365.0, "d": 0.7}
_TYPICAL |= {"q": 1.7, "gamma": 0.3, "beta": 2.1, "G": 5.0, "H": 0.75, "K_main": 0.03, "K_second": 0.03}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Posterior:
    """`z` holds the sampled parameters, `names`, each mapped from its prior's bounds to the real line.

    `fixed` holds the other parameters and the constants, and `ties` the (name, name it equals) pairs. K is sampled,
    fixed, set by `branching_ratio`, or failing those derived so that the expected count is the observed one.
    """

    window: Window
    priors: tuple[Cut, ...]
    fixed: dict[str, Any]
    names: tuple[str, ...] = field(metadata={"static": True})
    ties: tuple[tuple[str, str], ...] = field(metadata={"static": True})
    laws: Laws = field(metadata={"static": True})

    @property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each parameter's finite bound or 0, its distance to the other bound (signed, may be infinite), and whether
        it has a bound at all."""
        low, high = np.array([(prior.low, prior.high) for prior in self.priors]).reshape(-1, 2).T
        anchor = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
        return anchor, np.where(np.isfinite(low), high - low, -np.inf), np.isfinite(low) | np.isfinite(high)

    def constrain(self, z: Array) -> Array:
        anchor, span, bounded = self._bounds
        closed = np.isfinite(span)
        offset = jnp.where(closed, np.where(closed, span, 0) * jax.nn.sigmoid(z), np.sign(span) * jnp.exp(z))
        return jnp.where(bounded, anchor + offset, z)

    def unconstrain(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`, along the last axis. It is NaN outside the bounds."""
        anchor, span, bounded = self._bounds
        with np.errstate(invalid="ignore", divide="ignore"):
            offset = values - anchor
            ratio = np.where(np.isfinite(span), offset / (span - offset), offset * np.sign(span))
            return np.where(bounded, np.log(ratio), values)

    def log_jacobian(self, z: Array) -> Array:
        _, span, bounded = self._bounds
        closed = np.isfinite(span)
        within = np.log(np.where(closed, span, 1)) - 2 * jax.nn.softplus(z)
        return jnp.sum(bounded * z + closed * within)

    def log_prior(self, z: Array) -> Array:
        values = self.constrain(z)
        return sum((prior.log_prob(values[k]) for k, prior in enumerate(self.priors)), jnp.zeros(()))

    def log_likelihood(self, z: Array) -> Array:
        return self._log_likelihood(*self.complete(dict(zip(self.names, self.constrain(z), strict=True))))

    def log_density(self, z: Array) -> Array:
        return self.log_likelihood(z) + self.log_prior(z) + self.log_jacobian(z)

    def theta(self, z: Array) -> Theta:
        return self.complete(dict(zip(self.names, self.constrain(z), strict=True)))[0]

    def complete(self, sampled: Theta) -> tuple[Theta, Terms]:
        """Every parameter and constant, and the terms of the likelihood, which a derived K needs too."""
        theta = {**self.fixed, **sampled}
        theta |= {name: theta[other] for name, other in self.ties}
        terms = self.window.terms(self.laws, theta)
        if "branching_ratio" in theta:
            return {**theta, "K": theta["branching_ratio"] / productivity.branching_ratio({**theta, "K": 1.0})}, terms
        if "K" not in theta:
            theta["K"] = self.window.matching_k(self.laws, theta, terms)
        return {**theta, "branching_ratio": productivity.branching_ratio(theta)}, terms

    def _log_likelihood(self, theta: Theta, terms: Terms) -> Array:
        return jnp.where(theta["K"] >= 0, self.window.log_likelihood(self.laws, theta, terms), -jnp.inf)

    def start(self) -> np.ndarray:
        typical = np.array([_TYPICAL.get(name, _TYPICAL.get(name.removesuffix(MAIN), np.nan)) for name in self.names])
        return np.nan_to_num(self.unconstrain(typical), nan=0.0, posinf=0.0, neginf=0.0)

    def numpyro_model(self) -> None:
        sampled = {name: numpyro.sample(name, prior) for name, prior in zip(self.names, self.priors, strict=True)}
        theta, terms = self.complete(sampled)
        for name in ("K", "branching_ratio", *dict(self.ties)):
            if name not in sampled:
                numpyro.deterministic(name, jnp.asarray(theta[name]))
        numpyro.factor("log_likelihood", self._log_likelihood(theta, terms))
