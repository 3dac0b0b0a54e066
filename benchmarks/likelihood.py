"""The exact log-likelihood with its gradient against the plain baseline and the floor, and its memory."""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import etas_jax as ej
from benchmarks import baseline
from benchmarks.common import report, shared
from etas_jax._model.problem import Problem

THETA = {"mu": 1.0, "K": 0.3, "alpha": 1.2, "c": 0.005, "p": 1.1, "d": 0.1, "q": 1.6, "gamma": 0.4, "beta": 2.3}


def problem_of(events: int) -> Problem:
    catalog = ej.read_catalog(shared() / "data/regional/san_jacinto_2008-2017.csv")
    model = ej.ETAS(ej.Region.box(west=-117, east=-116, south=33, north=34), 1.0, preset="ebrahimian2022")
    return Problem.build(model, catalog, None, catalog["time"].iloc[events])


def seconds(function: Callable[..., Any], *arguments: Any, repeats: int) -> float:
    """The median time of the compiled function."""
    compiled, arguments, times = jax.jit(function), jax.device_put(arguments), []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        jax.block_until_ready(compiled(*arguments))
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:]))


def exact_seconds(problem: Problem, repeats: int) -> float:
    function = jax.value_and_grad(lambda theta, window: window.log_likelihood(problem.laws, theta | problem.constants))
    with jax.enable_x64(True):
        return seconds(function, THETA, problem.window, repeats=repeats)


def peak_megabytes(events: int) -> float:
    exact_seconds(problem_of(events), 1)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=4000)
    parser.add_argument("--memory-events", type=int, default=20_000)
    arguments = parser.parse_args()
    # First, since a child process starts with its parent's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        megabytes = fresh.submit(peak_megabytes, arguments.memory_events).result()
    problem, pairs = problem_of(arguments.events), arguments.events * (arguments.events - 1) / 2
    tile = np.random.default_rng(0).uniform(1, 2, (2, 256, 1024)).astype(np.float32)
    floor = seconds(lambda u, v: jnp.exp(-1.1 * jnp.log(u) - 1.6 * jnp.log(v)), *tile, repeats=50) / tile[0].size
    with jax.enable_x64(True):
        dense = baseline.dense(problem.events, problem.model.region.area_km2, 1.0, problem.start, problem.end)
        plain = seconds(jax.value_and_grad(baseline.log_likelihood), THETA, dense, repeats=5) / pairs
    times = np.array([plain, exact_seconds(problem, 20) / pairs, floor])
    table = {"ns_per_pair": times * 1e9, "speed_up": plain / times, "times_the_floor": times / floor}
    report("likelihood", pd.DataFrame({"what": ["plain baseline", "exact", "floor: two logs and an exp"], **table}))
    report("likelihood-memory", pd.DataFrame({"events": [arguments.memory_events], "peak_megabytes": [megabytes]}))


if __name__ == "__main__":
    main()
