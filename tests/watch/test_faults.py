"""Feeds that fail, forecasts that fail, full disks and kills."""

import errno
import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._operations.executors import open_workers
from etas_jax._operations.watch import archive, feeds
from etas_jax._operations.watch.state import open_state
from tests.watch.rig import (
    RIDGECREST,
    Agency,
    Stop,
    after,
    cheap,
    issued_files,
    lags,
    reasons,
    run_until,
    sequences,
    watching,
)


def assert_stale_then_back(agency, mend, **options):
    (sequence,) = agency.cycle("4h", write=False, **options).values()
    assert (sequence["status"], reasons(sequence)) == ("active", ["first"])
    assert agency.feed["stale"] and agency.feed["last_good_poll"] == "2019-07-06T05:19:53Z"
    assert "is stale" in agency.page() and "is stale" in agency.page(RIDGECREST)
    mend()
    (sequence,) = agency.cycle("5h", **options).values()
    assert len(agency.known(sequence["forecasts"][1])) == (agency.events["time"] < after("5h")).sum()
    assert not agency.feed["stale"] and "is stale" not in agency.page() + agency.page(RIDGECREST)


@pytest.mark.parametrize("fault", ["down", "refusing", "slow", "empty", "crashed", "cut", "behind", "a web page"])
def test_a_failing_service_is_stale_and_nothing_else(server, fault, monkeypatch):
    server.newest_first = True
    server.add("recent", "100min", -117.6, 35.7, 5.2)
    server.cycle("2h")
    server.fault = fault
    with monkeypatch.context() as patch:
        patch.setattr(feeds, "PATIENCE_SECONDS", 0.05 if fault == "slow" else 60)
        assert_stale_then_back(server, lambda: (setattr(server, "fault", None), patch.undo()))


SPOILED = {
    "missing": None,
    "empty": lambda text: "",
    "only its header": lambda text: text[: text.index("\n") + 1],
    "cut at a line's end": lambda text: "".join(text.splitlines(keepends=True)[:20]),
    "cut within a number": lambda text: text[:-3],
    "zeros": lambda text: text[:500] + "\0" * 500,
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_file_is_stale_and_nothing_else(file, fault, newest_first):
    file.newest_first = newest_first
    file.cycle("2h")
    file.write("4h")
    file.path.unlink() if fault == "missing" else file.path.write_text(SPOILED[fault](file.path.read_text()))
    assert_stale_then_back(file, lambda: None)
    assert str(file.path.parent) not in file.page()


def test_a_file_that_is_being_written_or_no_longer_written_is_stale(file, monkeypatch):
    file.write("2h")
    feed = feeds.FileFeed(str(file.path), {}, pd.Timedelta("1h"))
    with open_state(file.out) as state:
        with pytest.raises(feeds.FeedFault, match="has not been written since"):
            feed.refresh(state, pd.Timestamp.now("UTC") + pd.Timedelta("2h"))
        monkeypatch.setattr(feeds.time, "sleep", lambda _: file.write("3h"))
        with pytest.raises(feeds.FeedFault, match="was being written"):
            feed.refresh(state, pd.Timestamp.now("UTC"))


def test_a_false_alarm_on_the_last_line_is_believed_only_after_a_wait(file):
    file.add("false", "10D", 20.0, 38.0, 6.5)
    *_, name = file.cycle("241h")
    file.delete("false")
    assert [file.cycle(lag)[name]["status"] for lag in ("14461min", "14463min", "14467min")] == [
        "active",
        "active",
        "withdrawn",
    ]


def test_a_false_alarm_that_a_service_deletes_is_withdrawn(server):
    server.add("false", "10D", 20.0, 38.0, 6.5)
    *_, name = server.cycle("241h")
    server.delete("false")
    assert server.cycle("242h")[name]["status"] == "withdrawn" and not server.feed["stale"]


def test_events_that_leave_a_file_by_age_are_not_deletions(file):
    whole = file.events
    for hours in (23, 24.01, 25, 48):
        file.events = whole[whole["time"] >= after(f"{hours - 24}h")]
        sequence = file.cycle(f"{hours}h")[RIDGECREST]
    assert sequence["status"] == "active" and not file.feed["stale"]
    assert len(file.known(sequence["forecasts"][-1])) == (whole["time"] < after("48h")).sum()


def test_an_empty_answer_for_one_area_holds_up_that_sequence_alone(server):
    server.add("far", "1min", 140.0, 36.0, 6.3)
    server.fault = lambda query: "empty" if float(query.get("minlongitude", 0)) < 0 else None
    ours, other = server.cycle("1h").values()
    assert (ours["status"], reasons(ours), reasons(other)) == ("active", [], ["first"])
    assert "cut short" in ours["problem"]


def test_the_loop_backs_off_while_the_feed_is_down(server):
    faults = iter([*["down"] * 7, None, None])
    server.fault = "down"
    with server.watcher() as watcher:
        times = [f"{minute}min" for minute in range(11, 20)]
        slept = run_until(watcher, times, lambda: setattr(server, "fault", next(faults)))
    assert slept[:8] == [15, 30, 60, 120, 240, 480, 900, 900] and slept[8] <= 60
    assert lags(sequences(server.out)[RIDGECREST]) == [pd.Timedelta("19min")]


def fails_in_california(job):
    if job.mainshock.longitude < 0:
        raise ValueError("no <b>luck</b>")
    return cheap(job)


def test_a_failing_sequence_is_shown_and_retried_while_the_others_go_on(file, caplog):
    file.add("far", "1min", 140.0, 36.0, 6.3)
    file.write("2h")
    with file.watcher(forecaster=fails_in_california) as watcher:
        run_until(watcher, ["3600s", "3610s", "3620s"])
    ours, other = sequences(file.out).values()
    assert (reasons(ours), reasons(other), ours["problem"]) == ([], ["first"], "ValueError: no <b>luck</b>")
    assert caplog.text.count("no <b>luck") == 2
    assert "no &lt;b&gt;luck" in file.page(RIDGECREST) and "failed" in file.page()
    ours, other = file.cycle("61min").values()
    assert (reasons(ours), reasons(other), ours["problem"]) == (["first"], ["first"], None)


def test_a_second_watcher_is_refused_until_the_first_has_gone(file):
    with file.watcher(), pytest.raises(ej.InputError, match="Another watcher"):
        file.cycle("1h")
    assert list(file.cycle("1h")) == [RIDGECREST]


def assert_whole(out):
    """Every public file is complete, and every folder that the index names is there."""
    for path in (path for path in out.rglob("*") if path.is_file() and ".watch" not in path.parts):
        content = path.read_bytes()
        if path.suffix == ".json":
            json.loads(content)
        elif path.suffix == ".xml":
            ElementTree.fromstring(content)
        else:
            endings = {".html": b"</html>\n", ".js": b");\n", ".csv": b"\n", ".png": b"\x82"}
            assert content.endswith(endings[path.suffix]), path
    assert all(len(list(folder.iterdir())) == 5 for folder in out.glob("sequences/*/*Z"))
    for sequence in sequences(out).values() if (out / "index.json").exists() else ():
        assert all((out / forecast["path"]).is_dir() for forecast in sequence["forecasts"])


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    room, write = [0], archive.write_synced

    def fills(path, content):
        room[0] -= 1
        write(path, content if room[0] >= 0 else content[: len(content) // 2])
        if room[0] < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(archive, "write_synced", fills)
    monkeypatch.setattr("etas_jax._operations.watch.state.write_synced", fills)
    for writes in range(100):
        (folder := tmp_path / str(writes)).mkdir()
        agency, room[0], filled = Agency(folder), writes, []
        agency.write("1h")

        def free(agency=agency, filled=filled):
            assert_whole(agency.out)
            filled.append(room[0] < 0)
            room[0] = 1000

        with agency.watcher() as watcher:
            run_until(watcher, ["1h", "61min"], free)
        assert reasons(sequences(agency.out)[RIDGECREST]) == ["first"] and "Issued" in agency.page(RIDGECREST)
        if not filled[0]:
            break
    assert 10 < writes < 99


def test_a_full_database_loses_nothing(file):
    file.cycle("11min")
    file.write("5D")
    with file.watcher() as watcher:
        watcher.state.run("PRAGMA max_page_count = 1")
        with pytest.raises(sqlite3.OperationalError, match="full"):
            watcher.once(after("5D"))
    assert_whole(file.out)
    sequence = file.cycle("5D")[RIDGECREST]
    assert len(sequence["forecasts"]) == 2 == len(list(file.out.glob("sequences/*/*Z")))
    assert len(file.known(sequence["forecasts"][1])) == (file.events["time"] < after("5D")).sum()


def test_a_folder_that_the_database_missed_is_not_issued_again(file, monkeypatch):
    def killed(state, sequence):
        raise Stop

    with monkeypatch.context() as patch, pytest.raises(Stop):
        patch.setattr(archive, "adopt", killed)
        file.cycle("1h")
    before = issued_files(file.out)
    assert lags(file.cycle("61min")[RIDGECREST]) == [pd.Timedelta("1h")] and issued_files(file.out) == before


def one_cycle(url, out, lag, ready):
    from etas_jax._catalog import service

    service.WAITS_SECONDS = ()
    ready.set()
    with watching(url, out) as watcher:
        watcher.once(after(lag))


def story(agency):
    """The times of the cycles, with what the agency does before each."""
    delayed = agency.events.loc[["ci8", "ci9"]]
    agency.delete("ci8", "ci9")
    agency.revise("main", magnitude=6.9)
    yield "11min"
    agency.revise("main", magnitude=7.1)
    agency.rename("main", "us7000")
    agency.add("false", "5min", 20.0, 38.0, 6.5)
    yield "20min"
    agency.fault = "down"
    yield "31min"
    agency.fault, agency.events = None, pd.concat([agency.events, delayed])
    agency.delete("false", "ci2")
    yield "55min"
    agency.add("second", "1D", -117.7, 35.9, 6.4)
    yield "25h"


@pytest.fixture
def forks():
    """Processes that start without importing anything again."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs fork")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    return context


def test_kills_at_random_moments_change_nothing(tmp_path, forks):
    random = np.random.default_rng(0)
    with Agency(tmp_path / "calm").serving() as calm:
        for lag in story(calm):
            calm.cycle(lag)
    kills = 0
    with Agency(tmp_path / "killed").serving() as agency:
        for lag in story(agency):
            # Each start may live longer than the last, so the kills fall all over a cycle on any machine.
            life, code = 0.04, None
            while code != 0:
                before, ready = issued_files(agency.out), forks.Event()
                child = forks.Process(target=one_cycle, args=(agency.url, agency.out, lag, ready))
                child.start()
                assert ready.wait(120)
                child.join(life := life * random.uniform(1.2, 1.9))
                child.kill()
                child.join()
                assert (code := child.exitcode) in (0, -signal.SIGKILL)
                kills += code != 0
                assert_whole(agency.out)
                assert before.items() <= issued_files(agency.out).items()
    assert kills >= 10 and sequences(agency.out) == sequences(calm.out)
    assert issued_files(agency.out) == issued_files(calm.out)
    assert [(each["status"], reasons(each)) for each in sequences(calm.out).values()] == [
        ("active", ["first", "revision", "schedule", "aftershock"]),
        ("withdrawn", ["first"]),
    ]


def dies_in_california(job):
    return os._exit(1) if job.mainshock.longitude < 0 else cheap(job)


def test_a_sequence_that_kills_its_worker_does_not_stop_the_others(file, forks):
    file.add("far", "1min", 140.0, 36.0, 6.3)
    file.write("2h")
    with file.watcher(forecaster=dies_in_california, pool=partial(ProcessPoolExecutor, 1, forks)) as watcher:
        watcher.once(after("1h"))
        watcher.once(after("65min"))
    ours, other = sequences(file.out).values()
    assert (reasons(ours), reasons(other)) == ([], ["first"]) and "terminated abruptly" in ours["problem"]


RELEASED = threading.Event()


def stalls_in_california(job):
    assert job.mainshock.longitude > 0 or RELEASED.wait(120)
    return cheap(job)


def test_on_dask_a_slow_sequence_holds_up_neither_the_polls_nor_a_new_earthquake(file, scheduler):
    file.add("far", "61min", 140.0, 36.0, 6.3)
    file.write("2h")
    seen, deadline = [], time.monotonic() + 120

    def sleep(_):
        seen.append([len(each["forecasts"]) for each in sequences(file.out).values()])
        if seen[-1] == [0, 1]:
            RELEASED.set()
        if seen[-1] == [1, 1] or time.monotonic() > deadline:
            raise Stop

    options = {"forecaster": stalls_in_california, "pool": partial(open_workers, None, scheduler)}
    with file.watcher(poll_seconds=0.2, **options) as watcher, pytest.raises(Stop):
        watcher.run(lambda: after("75min" if seen else "1h"), sleep)
    assert seen[0] == [0] and [0, 1] in seen and seen[-1] == [1, 1]


def test_a_folder_that_someone_removed_stops_nothing(file):
    (forecast,) = file.cycle("1h")[RIDGECREST]["forecasts"]
    shutil.rmtree(file.out / forecast["path"])
    assert reasons(file.cycle("26h")[RIDGECREST]) == ["first", "schedule"]


def test_workers_end_with_a_watcher_that_is_killed():
    code = """
import os, time
from etas_jax._operations.executors import open_workers
with open_workers(1, None) as pool:
    print(pool.submit(os.getpid).result(), flush=True)
    time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        # The pipe stays open for as long as the worker lives.
        assert parent.communicate(timeout=60)[0] == b""
