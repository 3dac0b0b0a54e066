"""Replay the worldwide catalogue through the watcher: how soon does a page appear, and does memory stay flat?

    python -m benchmarks.watch [--start 2018-01-01] [--days 365] [flags of etas-jax watch, such as --follow 7d]

The delay is the wall time from the start of the cycle that finds a forecast due until its sequence's page is in place.
A live watcher adds the wait for its next poll, and for a new sequence the ten minutes of the schedule.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

from benchmarks.common import report, result_path, shared
from etas_jax._cli import _set_up_process
from etas_jax._cli import main as command


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--start", default="2018-01-01")
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--min-magnitude", default="6.5")
    parser.add_argument("--out", help="keep the site here; by default it is removed")
    arguments, flags = parser.parse_known_args()
    start = pd.Timestamp(arguments.start, tz="UTC")
    end = start + pd.Timedelta(days=arguments.days)
    source = shared() / "data/catalogs/world.csv.gz"

    with tempfile.TemporaryDirectory() as scratch:
        out = Path(arguments.out or scratch)
        _set_up_process("watch")  # As the command does, before anything imports JAX.
        rows, began = instrument(), time.perf_counter()
        period = ["--replay", start.isoformat(), end.isoformat()]
        if command(
            ["watch", str(source), "--out", str(out), "--min-magnitude", arguments.min_magnitude, *period, *flags]
        ):
            raise SystemExit(1)
        minutes = (time.perf_counter() - began) / 60
        sequences = json.loads((out / "index.json").read_text())["sequences"]
        megabytes = sum(path.stat().st_size for path in out.rglob("*") if path.is_file()) / 1e6

    table = pd.DataFrame(rows)
    table.to_csv(result_path("watch-forecasts.csv"), index=False)
    issued = table[table["fit"] != "failed"]
    delays = issued.groupby(["reason", "fit"])["delay_s"].describe(percentiles=[0.5, 0.95])
    report("watch-delay", delays[["count", "50%", "95%", "max"]].reset_index())
    tenths = issued.groupby(10 * pd.RangeIndex(len(issued)) // len(issued))
    memory = tenths.agg(until=("at", "max"), median_mb=("memory_mb", "median"), largest_mb=("memory_mb", "max"))
    report("watch-memory", memory)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"\nPeak {peak:,.0f} MB; {issued['retried'].sum()} retried; {issued['soundness'].value_counts().to_dict()}")
    print(
        f"\n{len(sequences)} sequences, {len(issued):,} forecasts and {len(table) - len(issued)} failures in "
        f"{minutes:.1f} minutes; the site holds {megabytes:,.0f} MB."
    )


def instrument() -> list[dict]:
    """A row for each forecast, added once the site has been written."""
    from etas_jax._operations.watch import archive, loop, site

    rows, waiting, process, clock = [], [], psutil.Process(), {}

    def wrap(owner, name, before=lambda *_: None, after=lambda *_: None):
        original = getattr(owner, name)

        def wrapped(*arguments, **keywords):
            before(*arguments)
            result = original(*arguments, **keywords)
            after(*arguments)
            return result

        setattr(owner, name, wrapped)

    def issued(state, job, product):
        waiting.append({"sequence": job.sequence, "at": job.at, "reason": job.reason, "fit": product.outlook["fit"]})
        waiting[-1] |= {name: product.outlook.get(name) for name in ("soundness", "retried")}

    def failed(watcher, sequence, problem, now, _):
        waiting.append({"sequence": sequence, "at": now, "reason": problem, "fit": "failed"})

    def published(*_):
        memory = sum(each.memory_info().rss for each in (process, *process.children(recursive=True))) / 1e6
        rows.extend(row | {"delay_s": time.perf_counter() - clock["cycle"], "memory_mb": memory} for row in waiting)
        for row in rows[len(rows) - len(waiting) :]:
            print(*(f"{value:.1f}" if isinstance(value, float) else value for value in row.values()), flush=True)
        waiting.clear()

    wrap(loop.Watcher, "once", before=lambda *_: clock.update(cycle=time.perf_counter()))
    wrap(loop.Watcher, "_failed", after=failed)
    wrap(archive, "issue", after=issued)
    wrap(site.Site, "publish", after=published)
    return rows


if __name__ == "__main__":
    main()
