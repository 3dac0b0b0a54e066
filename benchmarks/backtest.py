"""Thirty daily forecasts of Ridgecrest 2019 at M >= 3, from a cold start: the time, the compilations and the scores."""

import argparse
import tempfile
import time
from collections import Counter

import jax
import pandas as pd

import etas_jax as ej
from benchmarks.common import report, shared
from etas_jax._operations.backtest import backtest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=30)
    parser.add_argument("--rule", default="refit")
    parser.add_argument("--simulations", type=int, default=10_000)
    parser.add_argument("--warm", action="store_true", help="use JAX's compilation cache, if one is set")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", arguments.warm)
    programs, seconds = Counter(), Counter()

    def record(event: str, duration: float, fun_name: str = "", **_: object) -> None:
        if event.endswith("backend_compile_duration"):
            programs[fun_name] += 1
            seconds[fun_name] += duration

    jax.monitoring.register_event_duration_secs_listener(record)
    folder = shared() / "data/sequences"
    row = pd.read_csv(folder / "index.csv", index_col="name").loc["ridgecrest_2019"]
    model = ej.ETAS(ej.Region.box(**row[["west", "east", "south", "north"]]), mc=3.0)
    at = pd.Timestamp(row["mainshock_time"]) + pd.Timedelta(hours=6)
    options = {
        "end": at + pd.Timedelta(days=arguments.windows),
        "rule": arguments.rule,
        "simulations": arguments.simulations,
    }
    began, began_cpu = time.perf_counter(), time.process_time()
    with tempfile.TemporaryDirectory() as out:
        result = backtest(model, ej.read_catalog(folder / "ridgecrest_2019.csv"), at=at, out=out, **options)
    cost = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - began_cpu}
    cost |= {"compiling_seconds": seconds.total(), "most_compilations_of_a_program": max(programs.values())}
    compiled = [
        {"program": name, "compilations": programs[name], "seconds": spent} for name, spent in seconds.most_common(10)
    ]
    report("backtest_compilations", pd.DataFrame(compiled))
    report(
        "backtest_windows", result.table[["start", "events_used", "observed", "median", "low_95", "high_95", "seconds"]]
    )
    figures = cost | result.summary().drop(columns="model").iloc[0].to_dict()
    report("backtest", pd.DataFrame(figures.items(), columns=["figure", "value"]))


if __name__ == "__main__":
    main()
