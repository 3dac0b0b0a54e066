"""Several devices, lowering for CUDA, and how little is compiled."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from benchmarks.scenario import scenario_of
from etas_jax._base.programs import Bound
from etas_jax._simulation import cascade, past, thinning
from tests.simulation.cases import MODEL, PARAMETERS, START, frame, plain, quietly, rich

SCRIPT = """
import hashlib, jax
from etas_jax._simulation import branching, thinning
from tests.simulation.cases import plain, quietly

def digests():
    old = branching.Branching.batch_events, thinning.Thinning.batch_events
    branching.Branching.batch_events = thinning.Thinning.batch_events = staticmethod(lambda: 2000)
    try:
        results = [quietly(plain(), 1, simulations=600, method=method) for method in ("branching", "thinning")]
    finally:
        branching.Branching.batch_events, thinning.Thinning.batch_events = map(staticmethod, old)
    return [hashlib.sha1(b"".join(a.tobytes() for a in result._ensemble[:-1])).hexdigest() for result in results]
"""
SPY = """
from etas_jax._base.programs import Bound
used = set()
def spy(module, name):
    compiled = getattr(module, name)
    def call(*arguments):
        result = compiled(*arguments)
        used.update((name, device.id) for device in jax.tree.leaves(result)[-1].devices())
        return result
    setattr(module, name, call)
spy(Bound, "__call__"), spy(thinning, "thin")
print(*digests(), len(used))
"""


def test_two_devices_share_the_work_and_give_the_same_catalogues():
    here = {}
    exec(SCRIPT, here)
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    options = {"cwd": Path(__file__).parents[2], "capture_output": True, "text": True, "check": True}
    there = subprocess.run([sys.executable, "-c", SCRIPT + SPY], env=environment, **options).stdout.split()
    assert there == [*here["digests"](), "4"]


@pytest.mark.parametrize("compiled", [cascade.cascade, thinning.thin, past._sources])
def test_the_simulators_lower_for_cuda(compiled, monkeypatch):
    calls, statics, run, thin = [], getattr(compiled, "static", 2), Bound.__call__, thinning.thin

    def watched(bound, *given):
        if bound._owner is compiled:
            calls.append((*bound._statics, *bound._tree.unflatten(bound._leaves), *given))
        return run(bound, *given)

    monkeypatch.setattr(Bound, "__call__", watched)
    if compiled is thin:
        monkeypatch.setattr(thinning, "thin", lambda *given: (calls.append(given), thin(*given))[1])
    quietly(rich(), 1, simulations=5, method="thinning")
    leaves, tree = jax.tree.flatten(calls[0][statics:])
    flat = jax.jit(lambda *values: jax.tree.leaves(compiled.__wrapped__(*calls[0][:statics], *tree.unflatten(values))))
    with jax.enable_x64(True):
        shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
        exported = jax.export.export(flat, platforms=["cuda"])(*shapes)
    assert exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()


def test_nothing_is_compiled_again_for_another_duration_size_past_or_grid(caplog):
    def everything(scenario, days, simulations, cell):
        for method in ("branching", "thinning"):
            result = quietly(scenario, days, simulations=simulations, method=method)
        result.rate_map(cell_degrees=cell, magnitude=4), result.intensity_percentiles()

    everything(plain(), 1, 20, 0.1)
    longer = scenario_of(MODEL, PARAMETERS, frame(np.linspace([-9, 45.1, 34.1, 3], [-1, 45.9, 34.9, 5], 100)), at=START)
    with jax.log_compiles():
        everything(longer, 9, 77, 0.04)
        everything(plain(K=np.linspace(0.1, 0.2, 333)), 0.1, 500, (0.1, 0.2))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0.0)
    assert "Compiling" in caplog.text
