"""This version against the last release, on the same work in one run, and the stages of one forecast.

    python -m benchmarks.speed [ROW ...] [--release FOLDER]

Every job is a new process. Each row starts with an empty cache of compiled programs, except `warm` and the
`unseen` ones, which follow `cold`. The short rows are medians of runs by turns.
`correction` and `million` take long, and run only when named.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.commands import kermanshah
from benchmarks.common import report, shared

ROOT = Path(__file__).parents[1]
RELEASE = "df3f5b6"
COMPARED = ("cold", "warm", "unseen", "unseen-larger", "replay", "update", "san-jacinto", "branching")
RUNS = {"cold": 5, "warm": 7, "branching": 5}
ROWS = (*COMPARED, "stages", "correction", "million")
# Kermanshah has 98 events, and these have 127 and 369.
UNSEEN = {"unseen": "amatrice_2016", "unseen-larger": "laquila_2009"}


class Version:
    """A copy of the package, with a folder of its own for caches and results."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.source, self.scratch = source.resolve(), scratch
        scratch.mkdir()
        # An installed package has its bytecode, so neither copy pays for making it.
        self.run("none", "-c", "import etas_jax as ej; [getattr(ej, name) for name in ej.__all__]")

    def run(self, cache: str, *arguments: object) -> str:
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(("JAX_COMP", "JAX_PERS"))
        }
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        environment["PYTHONPYCACHEPREFIX"] = str(self.scratch.parent / "bytecode")
        environment |= {"PYTHONPATH": str(self.source), "XDG_CACHE_HOME": str(self.scratch / cache)}
        environment["MPLCONFIGDIR"] = str(self.scratch.parent / "matplotlib")
        command = [sys.executable, "-P", *map(str, arguments)]
        printed, told = self.scratch / "stdout", self.scratch / "stderr"
        with printed.open("w") as stdout, told.open("w") as stderr:
            child = subprocess.Popen(command, env=environment, cwd=self.scratch, stdout=stdout, stderr=stderr)
            _, child.returncode, usage = os.wait4(child.pid, 0)
        if child.returncode:
            raise SystemExit(f"{' '.join(command)} failed under {self.source}:\n{told.read_text()}")
        self.peak_gb = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        return printed.read_text()

    def job(self, name: str, *arguments: object, cache: str | None = None) -> dict:
        script = Path(__file__).with_name("speed_jobs.py").resolve()
        cache = cache or "-".join([name, *map(str, arguments)])
        return json.loads(self.run(cache, script, name, shared().resolve(), *arguments).splitlines()[-1])

    def command(self, arguments: list[str]) -> dict:
        began = time.perf_counter()
        self.run("commands", "-m", "etas_jax", *arguments, "--out", "out")
        seconds, summary = time.perf_counter() - began, json.loads((self.scratch / "out/summary.json").read_text())
        facts = {"peak_gb": self.peak_gb, "simulations": summary["simulation"]["simulations"]}
        facts |= {"events": summary["events_used"], "mean_count": summary["windows"][-1]["magnitudes"][0]["mean"]}
        return {
            "seconds": seconds,
            **facts,
            **{name: summary["diagnostics"][name] for name in ("min_ess", "divergences")},
        }


def day_after(name: str) -> list[str]:
    """The forecast a day after one of the twelve mainshocks."""
    row = pd.read_csv(shared() / "data/sequences/index.csv").set_index("name").loc[name]
    at = (pd.Timestamp(row["mainshock_time"]) + pd.Timedelta(days=1)).isoformat()
    box = [str(row[side]) for side in ("west", "east", "south", "north")]
    catalog = shared().resolve() / f"data/sequences/{name}.csv"
    return ["forecast", str(catalog), "--box", *box, "--mc", str(row["mc"]), "--at", at, "--duration", "1d"]


def measure(row: str, version: Version, cases: int) -> dict:
    if row == "cold":
        shutil.rmtree(version.scratch / "commands", ignore_errors=True)
    if row in ("cold", "warm"):
        return version.command(kermanshah())
    if row in UNSEEN:
        after_one = set((version.scratch / "commands").rglob("*"))
        result = version.command(day_after(UNSEEN[row]))
        for file in set((version.scratch / "commands").rglob("*")) - after_one:
            file.unlink()
        return result
    return version.job("replay", cases) if row == "replay" else version.job(row.replace("-", "_"))


def compared(work: str, old: dict, new: dict) -> dict:
    row = {"work": work, "release_s": old["seconds"], "now_s": new["seconds"], "ratio": old["seconds"] / new["seconds"]}
    print(row, flush=True)
    return row | {name: value for name, value in new.items() if name != "seconds"}


def unpacked_release(folder: Path) -> Path:
    done = subprocess.run(["git", "archive", RELEASE, "etas_jax"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"Commit {RELEASE} is not in this checkout: give --release FOLDER.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}")
    parser.add_argument(
        "--release", type=Path, help="the folder that holds the release's etas_jax; by default from git"
    )
    parser.add_argument("--cases", type=int, default=16, help="sequences in the replay, of three windows each")
    parser.add_argument("--events", type=int, default=10_000, help="the smaller size for `correction`")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"unknown row {unknown.pop()}")
    wanted = set(options.rows or ROWS[:-2])
    wanted |= {"cold"} if wanted & {"warm", *UNSEEN} else set()
    shared()
    with tempfile.TemporaryDirectory() as name:
        scratch, rows = Path(name), []
        old = Version(options.release or unpacked_release(scratch / "release"), scratch / "old")
        new = Version(ROOT, scratch / "new")
        for row in (row for row in COMPARED if row in wanted):
            runs = [[measure(row, each, options.cases) for each in (old, new)] for _ in range(RUNS.get(row, 1))]
            by_time = (sorted(results, key=lambda result: result["seconds"]) for results in zip(*runs, strict=True))
            rows.append(compared(row, *(results[len(results) // 2] for results in by_time)))
        if "correction" in wanted:
            sizes = options.events, 10 * options.events
            small, large = (new.job("simulated", events, "changing") for events in sizes)
            rows.append(
                compared(f"{sizes[0]:,} events, changing mc", old.job("simulated", sizes[0], "changing"), small)
            )
            rows.append(compared(f"{sizes[1]:,} against {sizes[0]:,}, both in this version", small, large))
        if "million" in wanted:
            results = old.job("simulated", 500_000), new.job("simulated", 1_000_000)
            rows.append(compared("a million events against 500,000", *results))
        if rows:
            report("speed", pd.DataFrame(rows))
        if "stages" in wanted:
            runs = {when: new.job("stages", *kermanshah(), "--out", "out", cache="stages") for when in ("cold", "warm")}
            report("speed_stages", pd.DataFrame(runs).rename_axis("stage").reset_index())


if __name__ == "__main__":
    main()
