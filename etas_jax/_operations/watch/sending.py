"""Delivering the outbox in the background: at least once, in order, and with a thread for each destination."""

import os
import signal
import sqlite3
import subprocess
import threading
import time
from contextlib import suppress

import psutil

from etas_jax._operations.watch.destinations import Destination
from etas_jax._operations.watch.outbox import Outbox, Waiting
from etas_jax._operations.watch.state import locked, log

FIRST_WAIT_SECONDS, LAST_CALL_SECONDS = 5.0, 60.0
_LONGEST_WAIT_SECONDS = 900.0
_TURN_SECONDS = 0.2
_ATTEMPTS_ALONE = 5


class Senders:
    """Those of one process. They begin once no other process is sending, which an earlier run may still be."""

    def __init__(self, outbox: Outbox, destinations: list[Destination]) -> None:
        self._outbox, self._senders = outbox, [_Sender(outbox, each) for each in destinations]
        self._stopped, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        for each in self._senders:
            each.woken.set()

    def close(self, *, finish: bool) -> None:
        """To `finish` is to send what is due first, for a limited time."""
        try:
            for each in self._senders:
                each.closing = True
            self.wake()
            if finish:
                self._thread.join(LAST_CALL_SECONDS + max(each.destination.seconds for each in self._senders))
        finally:
            self._stopped.set()
            for each in self._senders:
                each.stop()
            self._thread.join(5)

    def _run(self) -> None:
        while not self._stopped.is_set():
            with suppress(sqlite3.Error), locked(self._outbox.path.with_suffix(".lock")):
                threads = [threading.Thread(target=each.run, daemon=True) for each in self._senders]
                for thread in threads:
                    thread.start()
                for thread in threads:
                    thread.join()
                return
            self._stopped.wait(_TURN_SECONDS)


class _Sender:
    """Waits are kept in memory and on the monotonic clock, so that a new process tries at once."""

    def __init__(self, outbox: Outbox, destination: Destination) -> None:
        self.outbox, self.destination, self.woken, self.closing = outbox, destination, threading.Event(), False
        self._stopped = False
        self._program: subprocess.Popen | None = None
        self._again: dict[str, float] = {}
        self._sent: set[str] = set()

    def stop(self) -> None:
        self._stopped = True
        self.woken.set()
        if (program := self._program) is not None:
            _end(program)

    def run(self) -> None:
        while not self._stopped:
            self.woken.clear()
            last, began, fault = self.closing, time.monotonic(), False
            try:
                if self._step():
                    continue
            except (sqlite3.Error, OSError) as error:
                log.error("Cannot use the outbox of alerts (%s): trying again.", type(error).__name__)
                fault = True
            if last:
                return
            waits = [again - time.monotonic() for again in self._again.values() if again > began]
            self.woken.wait(min([60.0 if fault else _LONGEST_WAIT_SECONDS, *waits]))

    def _step(self) -> bool:
        """False if nothing is due.

        The first in line holds up the rest. If it keeps failing a later one is tried, to tell a destination that is
        down from an alert that it will not take. Such an alert leaves the line, and is tried when nothing else is due.
        """
        waiting = [each for each in self.outbox.waiting(self.destination.name) if each.id not in self._sent]
        line = [each for each in waiting if each.overtaken < 2]
        ready = [*line[:1], *(each for each in waiting if each.overtaken == 2)]
        alert = next((each for each in ready if self._again.get(each.id, 0) <= time.monotonic()), None)
        if alert is None:
            return False
        if not self._deliver(alert) and alert.attempts + 1 >= _ATTEMPTS_ALONE and not alert.overtaken and line[1:]:
            self._deliver(min(line[1:], key=lambda each: each.attempts))
        return True

    def _deliver(self, alert: Waiting) -> bool:
        problem, name = self._attempt(alert.line), self.destination.name
        if problem is None:
            self._sent.add(alert.id)  # On a full disk it stays in the outbox, and must not go out over and over.
            self.outbox.delivered(name, alert)
            self._sent.remove(alert.id)
            # It works, so what it has just overtaken need not wait.
            aside = {each.id for each in self.outbox.waiting(name) if each.overtaken == 2}
            self._again = {key: again for key, again in self._again.items() if key in aside}
        elif not self._stopped:
            wait = min(FIRST_WAIT_SECONDS * 2 ** min(alert.attempts, 20), _LONGEST_WAIT_SECONDS)
            self._again[alert.id] = time.monotonic() + (_LONGEST_WAIT_SECONDS if self.closing else wait)
            told = "The alert %s (%s) was not delivered by %s, which %s. It will be tried again."
            log.warning(told, alert.id, alert.event, self.destination.label, problem)
            self.outbox.failed(name, alert)
        return problem is None

    def _attempt(self, line: bytes) -> str | None:
        """What went wrong, in our own words, since the program's output and an error's text may hold a secret."""
        where = self.destination
        if self._stopped:
            return "was stopped"
        try:
            self._program = program = subprocess.Popen(
                where.arguments,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=where.folder,
                start_new_session=True,
            )
        except OSError as error:
            return f"could not be started ({os.strerror(error.errno or 0)})"
        try:
            with program:
                try:
                    program.communicate(where.preface + line, 0 if self._stopped else where.seconds)
                except subprocess.TimeoutExpired:
                    _end(program)
                    return f"took over {where.seconds:g} s"
        finally:
            self._program = None
        return f"ended with status {program.returncode}" if program.returncode else None


def _end(program: subprocess.Popen) -> None:
    """With its descendants, even those that have left its group or lost their parent."""
    family = []
    with suppress(psutil.Error):
        family = psutil.Process(program.pid).children(recursive=True)
    with suppress(OSError, AttributeError):  # Windows has no groups.
        os.killpg(program.pid, signal.SIGKILL)
    for each in (program, *family):
        with suppress(psutil.Error, OSError):
            each.kill()
