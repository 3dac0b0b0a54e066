"""Targets whose answers are known. Each class compiles once, whatever its numbers."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

# MIXING makes a ridge 60 times as long as it is wide along the axes. MILD has correlations up to 0.94.
MILD = np.array([[1.0, 0, 0, 0], [0.9, 0.5, 0, 0], [-0.5, 0.4, 0.8, 0], [0.1, 0, -0.1, 0.4]])
MIXING = np.array([[1.0, 0, 0, 0], [0.9, 0.3, 0, 0], [-0.5, 0.4, 0.2, 0], [0.05, 0, -0.05, 0.02]])


class LogGamma(NamedTuple):
    """z mixes the logs of independent gamma variables of mean 1: a long tail on one side, a steep wall on the other."""

    shape: np.ndarray
    unmixing: np.ndarray
    ceiling: np.ndarray

    names = ("a", "b", "c", "d")

    def constrain(self, z):
        return jnp.exp(z)

    def log_likelihood(self, z):
        u = self.unmixing @ z
        return jnp.where(z[0] < self.ceiling, jnp.sum(self.shape * (u - jnp.expm1(u))), jnp.nan)

    def log_prior(self, z):
        return -jnp.sum(z)

    def log_jacobian(self, z):
        return jnp.sum(z)

    def log_density(self, z):
        return self.log_likelihood(z)

    def exact(self, count):
        logs = np.log(np.random.default_rng(0).gamma(self.shape, 1 / self.shape, (count, 4)))
        z = np.linalg.solve(self.unmixing, logs.T).T
        return z[z[:, 0] < self.ceiling]


def log_gamma(shape=(1.0, 2.0, 1.5, 5.0), scale=1.0, ceiling=np.inf, mixing=MIXING):
    return LogGamma(np.full(4, shape, float), np.linalg.inv(scale * mixing), np.array(ceiling, float))


class NormalSample(NamedTuple):
    """A positive mean with an Exponential(1) prior, and a standard deviation with a flat one."""

    data: np.ndarray

    names = ("mean", "sd")

    def constrain(self, z):
        return jnp.exp(z)

    def log_likelihood(self, z):
        mean, sd = jnp.exp(z)
        return -jnp.sum(((self.data - mean) / sd) ** 2) / 2 - len(self.data) * z[1]

    def log_prior(self, z):
        return -jnp.exp(z[0])

    def log_jacobian(self, z):
        return jnp.sum(z)

    def log_density(self, z):
        return self.log_likelihood(z) + self.log_prior(z) + self.log_jacobian(z)
