import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import etas_jax as ej
from etas_jax._inference import kde, metropolis, metropolis_chains, nuts, sample
from etas_jax._model.problem import Problem
from tests.inference.targets import log_gamma

SCRIPT = """
import sys, jax, numpy as np
from etas_jax._base.programs import Bound
from etas_jax._inference import sample
from tests.inference.targets import log_gamma

def watched(function):
    def call(*arguments):
        result = function(*arguments)
        used.update(jax.tree.leaves(result)[0].devices())
        return result
    return call

jax.config.update("jax_enable_x64", True)
Bound.__call__, draws = watched(Bound.__call__), {}
for sampler in ("nuts", "adaptive-mh"):
    used = set()
    draws[sampler] = sample(log_gamma(), np.ones(4), sampler=sampler, draws=20, warmup=200, progress=False).z
    assert len(used) == jax.device_count() == 2, used
np.savez(sys.argv[1], **draws)
"""


def test_chains_spread_over_devices_and_give_the_same_draws(tmp_path):
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "2"}
    command = [sys.executable, "-c", SCRIPT, tmp_path / "draws.npz"]
    subprocess.run(command, env=environment, cwd=Path(__file__).parents[2], check=True)
    for sampler, spread in np.load(tmp_path / "draws.npz").items():
        alone = sample(log_gamma(), np.ones(4), sampler=sampler, chains=4, draws=20, warmup=200, progress=False)
        if jax.default_backend() == "cpu":  # Another backend rounds otherwise.
            np.testing.assert_allclose(spread, alone.z, atol=1e-6)


@pytest.fixture(scope="module")
def posterior():
    """The default model, on enough events for several tiles of pairs."""
    model = ej.ETAS(ej.Region.box(west=-118.2, east=-117, south=35.3, north=36.3), mc=2.5)
    with jax.enable_x64(True):
        return Problem.build(model, ej.demo_catalog(), None, "2019-07-10").posterior


def lowers_for_cuda(function, *arguments):
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
    exported = jax.export.export(flat, platforms=["cuda"])(*leaves)
    return exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()


def test_the_likelihood_its_gradient_and_nuts_lower_for_cuda(posterior):
    z = posterior.start()
    tuning, noise = nuts.Tuning(np.eye(len(z)), 0.5, 3), np.zeros((8, nuts.uniforms_per_draw(len(z))))
    starts, warp = np.zeros((8, 2 * len(z) + 1)), nuts.Warp.none(len(z))
    assert lowers_for_cuda(nuts.advance.function, posterior, np.ones(2, bool), starts, tuning, warp, noise, 8)


def test_the_metropolis_samplers_lower_for_cuda(posterior):
    def level(posterior, states, noise):
        fitted, log_q = metropolis_chains.refit(states, 900, states[:, 0])
        moves = metropolis_chains.block_moves(fitted, noise, noise[..., :-2])
        return metropolis.walk.function(posterior, metropolis.Walker(states[:, 0], log_q, log_q), moves, 8)

    size = len(posterior.names)
    assert lowers_for_cuda(level, posterior, np.zeros((2, kde.LEVEL, size)), np.zeros((2, 8, size + 2)))
