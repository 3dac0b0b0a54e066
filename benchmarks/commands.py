"""Wall time of the commands, each in a new process. Cold is with an empty compilation cache, warm with a full one."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import report, shared

HELP_RUNS = 5


def kermanshah() -> list[str]:
    """Window d of Ebrahimian et al. (2022), with the default 10,000 simulations, the map and the report."""
    reference = json.loads((shared() / "reference" / "kermanshah.json").read_text())
    window, box = (
        reference["windows"]["d"],
        [str(reference["box"][side]) for side in ("west", "east", "south", "north")],
    )
    days = (pd.Timestamp(window["until"]) - pd.Timestamp(window["issued"])) / pd.Timedelta(days=1)
    times = ["--start", reference["start"], "--at", window["issued"], "--duration", str(days)]
    return ["forecast", str(shared() / "data" / "kermanshah.csv"), "--box", *box, "--mc", str(window["mc"]), *times]


def paper() -> list[str]:
    mu = json.loads((shared() / "reference" / "kermanshah.json").read_text())["mu"]
    return [*kermanshah(), "--preset", "ebrahimian2022", "--prior", f"mu={mu}"]


# Each case's arguments, and its cold and warm targets in seconds.
CASES = {
    "demo": (lambda: ["demo"], 60, None),
    "kermanshah": (kermanshah, 30, 15),
    "kermanshah-paper": (paper, 30, 15),
}


def timed(arguments: list[str], folder: Path) -> float:
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "etas_jax", *arguments], env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - began


def measure(name: str, warm_runs: int) -> list[dict[str, object]]:
    arguments, cold, warm = CASES[name]
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "out"
        for cache, target in [("cold", cold), *[("warm", warm)] * warm_runs]:
            seconds = timed([*arguments(), "--out", str(out)], Path(scratch))
            summary = json.loads((out / "summary.json").read_text())
            parts = {**summary["seconds"], "rest": seconds - sum(summary["seconds"].values())}
            facts = {"events": summary["events_used"], "min_ess": summary["diagnostics"]["min_ess"]}
            rows.append({"command": name, "cache": cache, "seconds": seconds, "target": target, **parts, **facts})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--warm-runs", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        seconds = statistics.median(timed(["--help"], Path(scratch)) for _ in range(HELP_RUNS))
    rows: list[dict[str, object]] = [{"command": "--help", "cache": "", "seconds": seconds, "target": 0.5}]
    report("commands", pd.DataFrame(rows + [row for name in options.cases for row in measure(name, options.warm_runs)]))


if __name__ == "__main__":
    main()
