"""Where alerts go: the settings' `[alerts]`, checked. No error repeats a URL or an argument, which may be a secret."""

import hashlib
import json
import logging
import os
import re
import shutil
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from etas_jax._base.clock import HOUR, parse_duration
from etas_jax._base.errors import InputError, check_choice, keyed

EVENTS = ("held", "published", "withdrawn", "failed", "stale", "recovered")
_KEYS = ("command", "apprise", "events", "timeout")
_EXAMPLE = 'command = ["./notify", "--to", "desk"]'


@dataclass(frozen=True)
class Destination:
    """A program that is run in `folder` for each alert, and reads `preface` before it.

    The log knows it by its `label`, and the outbox by its `name`, which stays when the settings are reordered.
    """

    label: str
    name: str
    events: tuple[str, ...]
    seconds: float
    folder: Path
    arguments: tuple[str, ...] = field(repr=False)
    preface: bytes = field(default=b"", repr=False)


def destinations_of(table: dict[str, Any], folder: Path) -> list[Destination]:
    """`folder` is that of the settings."""
    keyed(table, _KEYS, "[alerts]")
    events, folder = _events(table.get("events", list(EVENTS))), folder.absolute()
    if not isinstance(timeout := table.get("timeout", "20s"), str):
        raise InputError('[alerts] timeout has no unit: write it like "20s".')
    seconds, found = parse_duration(timeout, "[alerts] timeout").total_seconds(), {}
    if seconds > HOUR.total_seconds():
        raise InputError(f"[alerts] timeout is {timeout}, for which one alert could hold up the rest: give at most 1h.")
    if "command" in table:
        found["command"] = Destination("the command", "command", events, seconds, folder, _command(table, folder))
    if not isinstance(urls := table.get("apprise", []), list):
        raise InputError('[alerts] apprise is not a list: write it like apprise = ["mailtos://...", "${CHAT_URL}"].')
    for number, given in enumerate(urls, 1):
        label, own = f"apprise URL {number}", given if isinstance(given, dict) else {"url": given}
        keyed(own, ("url", "events"), f"[alerts] {label}")
        preface = json.dumps(_url(own.get("url"), f"[alerts] {label}")).encode() + b"\n"
        if (name := hashlib.sha256(own["url"].encode()).hexdigest()[:8]) in found:
            raise InputError(f"[alerts] {label} repeats {found[name].label}: give it once, with all its events.")
        program = (sys.executable, "-P", str(Path(__file__).with_name("apprising.py")))
        taken = _events(own.get("events", list(events)))
        found[name] = Destination(label, name, taken, seconds, folder, program, preface)
    return list(found.values())


def _events(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list):
        raise InputError('[alerts] events is not a list: write it like events = ["held", "failed"].')
    return tuple(check_choice("event in [alerts]", each, EVENTS) for each in given)


def _command(table: dict[str, Any], folder: Path) -> tuple[str, ...]:
    words = table["command"]
    if not isinstance(words, list) or not words or not all(isinstance(w, str) and "\0" not in w for w in words):
        raise InputError(
            f"[alerts] command is not a list of texts. No shell splits it, so give each word apart: {_EXAMPLE}."
        )
    name = os.path.expanduser(words[0])
    program = None if os.path.dirname(name) else shutil.which(name)
    if (program := program or shutil.which(folder / name)) is None:
        shown = name if re.fullmatch(r"[\w./\\-]+", name) else "that its first word names"
        raise InputError(
            f"[alerts] command cannot run the program {shown}: give one that is executable, on the PATH or relative to "
            f"{folder}, and each argument apart, as in {_EXAMPLE}."
        )
    return (os.path.abspath(program), *words[1:])


def _url(given: Any, where: str) -> str:
    """With each ${NAME} taken from the environment."""

    def variable(found: re.Match[str]) -> str:
        if not (value := os.environ.get(found[1])):
            raise InputError(f"{where} needs the environment variable {found[1]}, which is empty: set it.")
        return value

    if not isinstance(given, str):
        raise InputError(f'{where} is not a text: give "URL", or {{ url = "URL", events = ["held"] }}.')
    try:
        import apprise
    except ImportError:
        raise InputError("[alerts] apprise needs the package Apprise: run pip install 'etas-jax[alerts]'.") from None
    url, before = re.sub(r"\$\{(\w+)\}", variable, given), logging.root.manager.disable
    logging.disable()  # Apprise logs what it cannot parse.
    try:
        understood = apprise.Apprise.instantiate(url) is not None
    except Exception:
        understood = False
    finally:
        logging.disable(before)
    if not understood:
        raise InputError(f"{where} is not one that Apprise understands: check it with apprise --dry-run -vv URL.")
    return url
