"""The command that repeats a run, with the hash of each file that it read."""

import hashlib
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

_POSITIONAL = ("forecast", "catalog")
_FILES = (
    *(*_POSITIONAL, "region", "rupture", "background", "population", "feed"),
    *("places", "language", "reference", "option", "equation"),
)
_REPEATED = ("columns", "keep", "window")


class Command(NamedTuple):
    """`options` are the flags as argparse gives them. `inputs` has each file's SHA-256, or None for a pipe."""

    name: str
    options: dict[str, Any]
    inputs: dict[str, str | None]

    def given(self, **options: Any) -> "Command":
        """With these flags too. Their files are hashed now, since a feed's may have changed once the run is over."""
        options, inputs = {name: value for name, value in options.items() if value not in (None, [])}, {}
        for name in options.keys() & _FILES:
            for word in _words(options[name]):
                path = word.removeprefix("population=") if name == "option" else word
                path = re.sub(r":\w+$", "", path) if name == "equation" else path
                inside = sorted(os.listdir(path)) if os.path.isdir(path) else None
                for file in [path] if inside is None else (os.path.join(path, each) for each in inside):
                    if os.path.exists(whole := os.path.expanduser(file)) and not os.path.isdir(whole):
                        inputs[file] = sha256(Path(whole))
        return Command(self.name, self.options | options, dict(sorted((self.inputs | inputs).items())))

    def without_folders(self) -> "Command":
        """For what is published, which should not show the paths of the machine that made it."""

        def short(word: str) -> str:
            head = "population=" * word.startswith("population=")
            return head + Path(word.removeprefix(head)).name

        named = {name: list(map(short, _words(value))) for name, value in self.options.items() if name in _FILES}
        paths = [Path(file).name for file in self.inputs]
        names = [name if paths.count(name) == 1 else f"{name} ({k})" for k, name in enumerate(paths, 1)]
        return Command(self.name, self.options | named, dict(zip(names, self.inputs.values(), strict=True)))

    def __str__(self) -> str:
        line = ["etas-jax", self.name, *(word for name in _POSITIONAL for word in _words(self.options.get(name, [])))]
        for name, value in self.options.items():
            for words in () if name in _POSITIONAL else map(_words, value if name in _REPEATED else [value]):
                flag = "--" + name.replace("_", "-")
                line += [f"{flag}={words[0]}"] if len(words) == 1 and words[0].startswith("-") else [flag, *words]
        return shlex.join(line)


RUNNING: ContextVar[Command | None] = ContextVar("command", default=None)
"""The command under way, which every page and summary reads. The library runs under none."""


@contextmanager
def running(command: Command | None) -> Iterator[None]:
    token = RUNNING.set(command)
    try:
        yield
    finally:
        RUNNING.reset(token)


def sha256(path: Path) -> str | None:
    """None for a pipe, which can be read only once, and for a file that cannot be read at all."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _words(value: Any) -> list[str]:
    """argparse takes a negative number for a flag if it has an exponent."""
    values = value if isinstance(value, list | tuple) else [value]
    return [format(Decimal(str(each)), "f") if isinstance(each, float) else str(each) for each in values]
