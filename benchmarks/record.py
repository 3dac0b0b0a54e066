"""Replay the USGS's feed of 2022 and 2023 through the watcher, as it was known. Is each earthquake followed once?

    python -m benchmarks.record [flags of etas-jax watch, such as --follow 30d]   # the command, with its forecasts
    python -m benchmarks.record --every-copy                                      # a poll of each saved copy, with none

Sequences are judged against the revised catalogue, and each "stale" against the record's later copies.
"""

import argparse
import json
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import report, shared
from etas_jax._base.sphere import distance_km
from etas_jax._cli import _set_up_process
from etas_jax._cli import main as command

TRIGGER = 6.5
SECONDS, KM = 120, 200
"""A solution is of the revised earthquake that is nearest in time within these."""
SHADOW_KM, SHADOW = 300, pd.Timedelta(days=365)


class Audit:
    """What the watcher held after each of its polls."""

    def __init__(self) -> None:
        self.polls, self.stale, self.sequences = 0, [], defaultdict(list)

    def note(self, state) -> None:
        self.polls, now = self.polls + 1, state.time("clock")
        if state.fact("feed_problem"):
            self.stale.append(now)
        for each in state.sequences():
            if not (held := self.sequences[each.id]) or held[-1][1:] != (each.status, each.mainshock):
                held.append((now, each.status, each.mainshock))


def read(path: Path, *times: str) -> pd.DataFrame:
    rows = pd.read_csv(path)
    return rows.assign(**{name: pd.to_datetime(rows[name], format="ISO8601") for name in times})


def earthquake(revised: pd.DataFrame, solution) -> int | None:
    lag = (revised["time"] - solution.time).abs().dt.total_seconds()
    near = distance_km(revised["longitude"], revised["latitude"], solution.longitude, solution.latitude) <= KM
    lag = lag[near & (lag <= SECONDS) & (revised["magnitude"] >= solution.magnitude - 1)]
    return None if lag.empty else lag.idxmin()


def lacking(record: pd.DataFrame, at: pd.Timestamp) -> int:
    """How many events a copy lacked that were listed both before and after it."""
    shown = record["event_id"][(record["listed"] <= at) & ~(record["unlisted"] <= at)]
    before, after = (set(record["event_id"][rows]) for rows in (record["listed"] <= at, record["listed"] > at))
    return len((before & after) - set(shown))


def judge(audit: Audit, record: pd.DataFrame, revised: pd.DataFrame) -> dict[str, int]:
    large = record[record["magnitude"] >= TRIGGER]
    large = large.assign(real=[earthquake(revised, row) for row in large.itertuples()])
    # Those that the feed still had at the trigger or above when they left it by age.
    lasting = revised.loc[large["real"][large["unlisted"].isna()].dropna().unique()]
    real = {name: earthquake(revised, held[-1][2]) for name, held in audit.sequences.items()}
    followed = {real[name] for name, held in audit.sequences.items() if held[-1][1] != "withdrawn"}
    heads = revised.loc[[row for row in followed if row is not None]]

    def shadowed(event) -> bool:
        near = distance_km(heads["longitude"], heads["latitude"], event.longitude, event.latitude) <= SHADOW_KM
        during = (event.time - heads["time"]).between(-pd.Timedelta(hours=1), SHADOW)
        return bool((near & during & (heads["magnitude"] >= event.magnitude - 0.2)).any())

    others = [event for event in lasting.itertuples() if event.Index not in followed]
    counts = pd.Series(real).value_counts()
    # A sequence whose solution was still listed at the trigger must not have been withdrawn, even for one poll.
    wrongly = [
        (name, now)
        for name, held in audit.sequences.items()
        for now, status, _ in held
        if status == "withdrawn"
        and real[name] in lasting.index
        and ((large["real"] == real[name]) & (large["listed"] <= now) & ~(large["unlisted"] <= now)).any()
    ]
    faults = {
        "lost": [event.time for event in others if not shadowed(event)],
        "doubled": revised["time"][counts.index[counts > 1]].tolist(),
        "of no real earthquake, and not withdrawn": [
            name for name, held in audit.sequences.items() if real[name] is None and held[-1][1] != "withdrawn"
        ],
        "withdrawn while listed": wrongly,
        "stale but whole": [at for at in audit.stale if not lacking(record, at)],
    }
    for name, found in faults.items():
        for each in found:
            print(f"{name}: {each}")
    return {
        "polls": audit.polls,
        "earthquakes that stayed above the trigger": len(lasting),
        "with a sequence of their own": len(lasting) - len(others),
        "within a larger one's": len(others) - len(faults["lost"]),
        "sequences": len(real),
        "withdrawn in the end": sum(held[-1][1] == "withdrawn" for held in audit.sequences.values()),
        "stale polls": len(audit.stale),
        **{name: len(found) for name, found in faults.items()},
    }


def every_copy(source: Path, times: list[pd.Timestamp], out: Path, audit: Audit) -> None:
    from etas_jax._operations.watch import feeds, polls, sequences, state

    rules = sequences.Rules(TRIGGER)
    with state.open_state(out) as held:
        held.run("PRAGMA synchronous = OFF")
        poller = polls.Poller(held, feeds.FileFeed(str(source), {}, None), rules)
        for now in times:
            held.remember(clock=now)
            if poller.poll(now):
                sequences.regroup(held, rules, now)
            audit.note(held)


def replay(source: Path, times: list[pd.Timestamp], out: Path, audit: Audit, flags: list[str]) -> dict[str, int]:
    _set_up_process("watch")  # As the command does, before anything imports JAX.
    from etas_jax._operations.watch.loop import Watcher

    once, failed, failures = Watcher.once, Watcher._failed, []
    Watcher.once = lambda watcher, now: (once(watcher, now), audit.note(watcher.state))[0]
    Watcher._failed = lambda watcher, *told: (failures.append(told), failed(watcher, *told))
    period = ["--replay", times[0].isoformat(), times[-1].isoformat()]
    if command(["watch", str(source), "--out", str(out), "--min-magnitude", str(TRIGGER), *period, *flags]):
        raise SystemExit(1)
    listed = json.loads((out / "index.json").read_text())["sequences"]
    return {"forecasts": sum(len(each["forecasts"]) for each in listed), "failures": len(failures)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every-copy", action="store_true")
    parser.add_argument("--out", help="keep the site here; by default it is removed")
    arguments, flags = parser.parse_known_args()
    source, audit, began = shared() / "data/feed/usgs.csv.gz", Audit(), time.perf_counter()
    record = read(source, "time", "listed", "unlisted").query("event_type == 'earthquake'")
    revised = read(shared() / "data/catalogs/world.csv.gz", "time").query("magnitude >= 5")
    times = list(np.unique(pd.concat([record["listed"], record["unlisted"]]).dropna()))
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(arguments.out or scratch)
        if arguments.every_copy:
            every_copy(source, times, out, audit)
        made = {} if arguments.every_copy else replay(source, times, out, audit, flags)
    found = judge(audit, record, revised) | made | {"minutes": round((time.perf_counter() - began) / 60)}
    report("record-copies" if arguments.every_copy else "record", pd.Series(found).reset_index(name="count"))
    print("Days with a stale poll:", *sorted({f"{at:%F}" for at in audit.stale}))


if __name__ == "__main__":
    main()
