import email
import email.policy
import json
import logging
import shlex
import shutil
import socketserver
import sqlite3
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil
import pytest

import etas_jax as ej
from etas_jax._operations.watch import alerts as alerting
from etas_jax._operations.watch import sending
from etas_jax._operations.watch.alerts import Alerts
from etas_jax._operations.watch.outbox import backlog
from tests.watch.rig import RIDGECREST, Stop, after, sequences
from tests.watch.test_atom import SURVEY, read

SECRET = "hunter2-s3cret"
TAKE = "cat >> got"
REFUSE = f"echo {SECRET}; echo {SECRET} >&2; exit 3"


def alerts_of(agency, script=TAKE, **table):
    command = {"command": ["sh", "-c", script, SECRET]} if script else {}
    return Alerts.of(command | table, agency.out.parent, agency.out)


def cycle(agency, lag, script=TAKE, table=None, **options):
    """One run from cron. Returns the alerts that it delivered."""
    before = len(got(agency))
    with alerts_of(agency, script, **table or {}) as alerts:
        agency.cycle(lag, alerts=alerts, **options)
    return got(agency)[before:]


def got(agency):
    path = agency.out.parent / "got"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def events(alerts):
    return [each["event"] for each in alerts]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_no_secret(agency, logged):
    assert SECRET not in logged
    assert not [path for path in agency.out.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]


def test_forecasts_merges_and_withdrawals_are_told_once_under_the_ids_of_the_feed(file):
    file.add("fore", "-34h", -117.50, 35.70, 6.4)
    file.add("false", "-33h", 20.0, 38.0, 6.5)
    assert events(cycle(file, "-30h")) == ["published"] * 2
    file.delete("false")
    told = cycle(file, "11min", site={"agency": SURVEY, "replay": True})
    assert events(told) == ["withdrawn", "withdrawn", "published"] and not cycle(file, "12min")
    assert {each["merged_into"] for each in told[:2]} == {None, RIDGECREST}
    assert sorted(each["id"] for each in got(file)) == sorted(each.id for each in read(file.out).entries)
    new = told[2]
    assert (new["sequence"], new["time"], new["replay"]) == (RIDGECREST, "2019-07-06T03:30:53Z", True)
    assert new["title"].startswith("Replay: M7.1") and "a 12% chance" in new["text"]
    assert [(file.out / link.removeprefix(SURVEY.url)).is_file() for link in new["links"].values()] == [True] * 3


def test_a_failure_and_an_outage_are_each_told_once_across_runs(file):
    told = [cycle(file, lag, forecaster=lambda job: 1 / 0) for lag in ("11min", "12min")]
    assert list(map(events, told)) == [["failed"], []] and "ZeroDivisionError" in told[0][0]["problem"]
    assert events(cycle(file, "13min")) == ["published"]
    for _ in range(2):
        file.path.unlink()
        assert [events(cycle(file, "14min", write=False)) for _ in range(2)] == [["stale"], []]
        assert events(cycle(file, "14min")) == ["recovered"]
    assert events(cycle(file, "31min", forecaster=lambda job: 1 / 0)) == ["failed"]
    assert len({each["id"] for each in got(file)}) == 7


def test_a_forecast_that_keeps_killing_the_watcher_is_told(file):
    def fatal(job):
        raise Stop

    for lag in ("11min", "12min", "13min"):
        with pytest.raises(Stop):
            file.cycle(lag, forecaster=fatal)
    assert events(cycle(file, "14min")) == ["failed", "published"]


def test_turning_alerts_on_tells_only_what_is_held_or_wrong_now(file):
    file.cycle("11min")
    path = Path(sequences(file.out)[RIDGECREST]["forecasts"][0]["path"])
    shutil.copytree(file.out / path, folder := file.out / ".watch/held" / RIDGECREST / "20190706T034000Z")
    record = json.loads((folder / "issue.json").read_text())
    (folder / "issue.json").write_text(json.dumps(record | {"issued_at": "2019-07-06T03:40:00Z"}))
    file.path.unlink()
    held, stale = cycle(file, "21min", write=False)
    assert events([held, stale]) == ["held", "stale"] and held["report"] == str(folder / "report.html")
    assert shlex.split(held["approve"]) == [
        "etas-jax",
        "review",
        str(file.out),
        "approve",
        f"{RIDGECREST}/{folder.name}",
    ]
    assert not cycle(file, "22min", write=False)


@pytest.mark.parametrize("gap", ["state", "everything", "outbox", "alerts off"])
def test_a_loss_or_a_pause_brings_no_history(file, gap, caplog):
    cycle(file, "11min")
    cycle(file, "31min", None if gap == "alerts off" else TAKE)
    if gap == "state":
        (file.out / ".watch/state.sqlite").unlink()
    if gap == "everything":
        shutil.rmtree(file.out / ".watch")
    if gap == "outbox":
        (file.out / ".watch/outbox.sqlite").write_text("no database" * 99)
        assert backlog(file.out, after("1h"))["undelivered"] is None
    assert [each["time"] for each in cycle(file, "51min")] == ["2019-07-06T04:10:53Z"]
    assert ("outbox.sqlite is damaged" in caplog.text) == (gap == "outbox")


@pytest.mark.parametrize("fault", [Stop(), sqlite3.OperationalError("database or disk is full")])
def test_what_could_not_be_queued_is_found_again(file, monkeypatch, fault):
    def failing(*_):
        fault.sqlite_errorname = "SQLITE_FULL"
        raise fault

    with monkeypatch.context() as patch, suppress(Stop):
        patch.setattr(alerting, "queue", failing)
        cycle(file, "11min")
    assert not got(file) and len(sequences(file.out)[RIDGECREST]["forecasts"]) == 1
    assert events(cycle(file, "12min")) == ["published"]


def test_what_fails_waits_in_order_for_the_next_run_and_shows_no_secret(file, caplog, capfd):
    for lag in ("11min", "31min", "51min", "2h", "4h", "6h", "12h"):
        assert not cycle(file, lag, REFUSE)
    assert backlog(file.out, after("13h")) == {"undelivered": 7, "oldest_seconds": 13 * 3600 - 660}
    assert "the command, which ended with status 3" in caplog.text and "left for the next run: 7" in caplog.text
    assert_no_secret(file, caplog.text + "".join(capfd.readouterr()))
    times = [each["time"] for each in cycle(file, "12h")]
    assert times == [each["issued_at"] for each in sequences(file.out)[RIDGECREST]["forecasts"]]
    assert backlog(file.out, after("13h")) == {"undelivered": 0, "oldest_seconds": None}


def test_an_alert_that_is_never_taken_steps_aside_and_is_kept(file, monkeypatch):
    monkeypatch.setattr(sending, "FIRST_WAIT_SECONDS", 0.01)
    fussy = """read -r line; case "$line" in *'"first"'*) exit 1;; esac; printf '%s\\n' "$line" >> got"""
    with alerts_of(file, fussy) as alerts:
        for lag in ("11min", "31min", "51min", "2h"):
            file.cycle(lag, alerts=alerts)
        until(lambda: len(got(file)) == 3)
    assert [each["time"][11:16] for each in got(file)] == ["03:50", "04:10", "05:19"]
    assert [each["reason"] for each in cycle(file, "2h")] == ["first"]


def test_a_program_that_hangs_delays_no_forecast_and_ends_with_its_children(file, caplog):
    hang, pids = "(sleep 600 & echo $! >> pids); setsid sleep 600 & echo $! >> pids; wait", file.out.parent / "pids"

    def alive():
        found = []
        for pid in map(int, pids.read_text().split() if pids.exists() else ()):
            with suppress(psutil.NoSuchProcess):
                found += [pid] * (psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
        return found

    with pytest.raises(Stop), alerts_of(file, hang, timeout="10min") as alerts:
        file.cycle("11min", alerts=alerts)
        until(lambda: len(alive()) == 2)
        assert len(file.cycle("31min", alerts=alerts)[RIDGECREST]["forecasts"]) == len(alive()) == 2
        raise Stop
    until(lambda: not alive())
    cycle(file, "32min", hang, {"timeout": "0.5s"})
    until(lambda: not alive())
    assert "took over 0.5 s" in caplog.text and len(cycle(file, "33min")) == 2


def test_a_run_waits_for_an_earlier_one_that_is_still_sending(file):
    home = file.out.parent
    with alerts_of(file, f"touch begun; until [ -e go ]; do sleep 0.02; done; {TAKE}") as earlier:
        file.cycle("11min", alerts=earlier)
        until((home / "begun").exists)
        later = alerts_of(file)
        file.cycle("31min", alerts=later)
        (home / "go").touch()
    later.__exit__(None)
    assert [each["reason"] for each in got(file)] == ["first", "schedule"]


@contextmanager
def listening(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        server.got = []
        yield server
        server.shutdown()


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.got += [message] * (working := self.path == f"/{SECRET}")
        self.send_response(200 if working else 500)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mail(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.got.append(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


def test_apprise_sends_mail_and_webhooks_and_a_mended_url_gets_what_waited(file, monkeypatch, caplog, capfd):
    monkeypatch.setenv("HOOK_TOKEN", SECRET)
    caplog.set_level(logging.DEBUG)
    with (
        listening(ThreadingHTTPServer(("127.0.0.1", 0), Hook)) as hook,
        listening(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Mail)) as mail,
    ):
        web = f"json://127.0.0.1:{hook.server_port}"
        post = f"mailto://127.0.0.1:{mail.server_address[1]}?from=watch@example.org&to=desk@example.org&smtp=127.0.0.1"
        quiet = {"url": f"{web}/{SECRET}", "events": ["failed"]}
        (told,) = cycle(file, "11min", table={"apprise": [f"{web}/wrong/{SECRET}", post, quiet]})
        assert not hook.got and "apprise URL 1" in caplog.text and mail.got[0]["Subject"] == told["title"]
        cycle(file, "12min", table={"apprise": [post, quiet, web + "/${HOOK_TOKEN}"]})
    ((message,), (letter,)) = hook.got, mail.got
    assert message["title"] == told["title"] and told["text"] in message["message"] and told["id"] in message["message"]
    assert "chance" in letter.get_body(["plain"]).get_content()
    assert_no_secret(file, caplog.text + "".join(capfd.readouterr()))


def test_the_outbox_is_not_touched_before_the_first_notice_or_while_alerts_are_off(file):
    with alerts_of(file):
        pass
    assert not file.out.exists()
    cycle(file, "11min", None)
    assert not list(file.out.glob(".watch/outbox*")) and backlog(file.out, after("1h"))["undelivered"] == 0


def test_a_program_beside_the_settings_gets_only_the_chosen_events(file):
    (program := file.out.parent / "notify").write_text(f"#!/bin/sh\n{TAKE}\n")
    program.chmod(0o755)
    table = {"command": ["./notify"], "events": ["stale"]}
    assert not cycle(file, "11min", None, table)
    file.path.unlink()
    assert events(cycle(file, "12min", None, table, write=False)) == ["stale"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"comand": ["cat"]}, "the nearest is command"),
        ({"command": f"curl {SECRET}"}, "give each word apart"),
        ({"command": []}, "not a list of texts"),
        ({"command": ["cat", 1]}, "not a list of texts"),
        ({"command": [f"curl {SECRET}"]}, "cannot run the program"),
        ({"command": ["./absent", SECRET]}, "cannot run the program ./absent"),
        ({"events": ["publish"]}, "choose from held, published"),
        ({"events": "held"}, "not a list"),
        ({"timeout": 30}, "no unit"),
        ({"timeout": "30"}, "at most 1h"),
        ({"apprise": f"json://127.0.0.1/{SECRET}"}, "not a list"),
        ({"apprise": [f"nonsense://{SECRET}"]}, "URL 1 is not one that Apprise understands"),
        ({"apprise": ["${NO_SUCH_VARIABLE}"]}, "NO_SUCH_VARIABLE"),
        ({"apprise": [{"uri": SECRET}]}, "the nearest is url"),
        ({"apprise": [f"json://127.0.0.1/{SECRET}"] * 2}, "URL 2 repeats"),
    ],
)
def test_bad_settings_are_refused_without_their_secrets(tmp_path, caplog, table, words):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(ej.InputError, match=words) as raised:
        Alerts.of(table, tmp_path, tmp_path / "site")
    assert SECRET not in str(raised.value) + caplog.text


def test_apprise_is_an_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(ej.InputError, match=r"etas-jax\[alerts\]"):
        Alerts.of({"apprise": ["json://127.0.0.1"]}, tmp_path, tmp_path)
