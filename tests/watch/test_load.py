"""The watcher under load: its memory, whose turn it is, and fits that fail their checks."""

import gc
import json
import shlex
import tracemalloc
from dataclasses import replace

import pandas as pd

from etas_jax._base.command import Command
from etas_jax._cli import main
from etas_jax._forecast import Forecast
from etas_jax._operations.pipeline import Pipeline
from etas_jax._operations.watch.forecaster import Forecaster
from tests.watch.rig import RIDGECREST, after, cheap, lags, sequences


def test_nothing_of_a_forecast_stays_behind(file):
    """Arrays and objects are counted, with the collector off, as it nearly is in a process that has imported JAX."""
    pipeline = Pipeline(fitting={"sampler": "laplace"}, durations=(pd.Timedelta("7D"),), progress=False)
    real = Forecaster(replace(pipeline, simulating={"simulations": 4000}), Command("forecast", {}, {}), 4.0)
    jobs, held = [], []
    file.cycle("1D", forecaster=lambda job: jobs.append(job) or cheap(job))
    real(jobs[0])
    before = sum(isinstance(each, Forecast) for each in gc.get_objects())
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(3):
            real(jobs[0])
            held.append(tracemalloc.get_traced_memory()[0])
        assert sum(isinstance(each, Forecast) for each in gc.get_objects()) == before
        assert held[2] - held[0] < 0.02 * tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()


def test_aftershocks_that_one_poll_would_find_together_bring_one_forecast(file):
    for number, lag in enumerate(("80min", "80min 10s", "80min 20s", "80min 40s", "119min 30s")):
        file.add(f"large{number}", lag, -117.6 + number / 10, 35.7, 6.2 + number / 10)
    file.write("1D")
    with file.watcher() as watcher:
        watcher.replay(after("70min"), after("121min"))
    issued = [str(lag.round("s"))[7:] for lag in lags(sequences(file.out)[RIDGECREST])]
    assert issued == ["01:10:00", "01:20:01", "01:21:01", "02:00:00"]


def test_a_large_sequence_that_is_always_due_takes_turns_with_a_small_one(file):
    file.add("far", "1min", 140.0, 38.0, 6.1)
    order = []
    file.cycle("20min")
    with file.watcher(forecaster=lambda job: order.append(job.sequence == RIDGECREST) or cheap(job)) as watcher:
        for minute in (32, 33, 34, 52, 53):
            file.add(f"large{minute}", f"{minute - 0.5}min", -117.6, 35.7, 6.3)
            file.write(f"{minute}min")
            watcher._cycle(after(f"{minute}min"), until=0.0)  # Each forecast takes longer than a poll.
    assert order == [True, False, True, False, True]


def test_a_fit_that_fails_its_checks_is_made_again_before_it_is_published(file, tmp_path, monkeypatch):
    file.write("3D")
    flags = ["--mc", "4", "--draws", "5", "--simulations", "300", "--duration", "1d"]
    assert main(["watch", str(file.path), "--out", str(file.out), "--at", after("1D").isoformat(), *flags]) == 0
    (issued,) = sequences(file.out)[RIDGECREST]["forecasts"]
    monkeypatch.chdir(file.out / issued["path"])
    record, summary = (json.loads((file.out / issued["path"] / f"{n}.json").read_text()) for n in ("issue", "summary"))
    assert (record["retried"], record["soundness"]) == (True, "sound") and summary["diagnostics"]["min_ess"] >= 400
    assert main([*shlex.split(record["refit"])[1:], "--out", str(tmp_path / "refit")]) == 0
    assert json.loads((tmp_path / "refit/summary.json").read_text())["windows"] == summary["windows"]
