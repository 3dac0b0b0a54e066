"""What was left out of a catalogue or assumed about it: told at once, and carried in its `attrs` to the report."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import ParamSpec

import pandas as pd

from etas_jax._base import errors, progress

_Arguments = ParamSpec("_Arguments")


@dataclass
class _Remarks:
    aloud: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    abbreviations: dict[str, str] = field(default_factory=dict)

    def shortened(self, told: list[str]) -> Iterator[str]:
        for sentence in told:
            path = max(filter(sentence.startswith, self.abbreviations), key=len, default="")
            yield self.abbreviations.get(path, "") + sentence.removeprefix(path)


_OPEN: ContextVar[_Remarks | None] = ContextVar("remarks", default=None)


def note(message: str) -> None:
    """Tell of a choice made for the user, or of rows left out. Within one reading a sentence is told once."""
    if _is_news(message, "notes"):
        progress.note(message)


def warn(message: str) -> None:
    """As `note`, for something that may spoil a forecast."""
    if _is_news(message, "warnings"):
        errors.warn(message)


def _is_news(message: str, kind: str) -> bool:
    remarks = _OPEN.get() or _Remarks(aloud=True)
    if message in (told := getattr(remarks, kind)):
        return False
    told.append(message)
    return remarks.aloud


def abbreviate(path: str, name: str) -> None:
    """Carry a file's name in place of its path, since a report may be published."""
    if remarks := _OPEN.get():
        remarks.abbreviations[path] = name


@contextmanager
def gathered(*, aloud: bool = True) -> Iterator[_Remarks]:
    remarks = _Remarks(aloud)
    token = _OPEN.set(remarks)
    try:
        yield remarks
    finally:
        _OPEN.reset(token)


def remarking(read: Callable[_Arguments, pd.DataFrame]) -> Callable[_Arguments, pd.DataFrame]:
    """Make a function's catalogue carry every `note` and `warn` of this module that was told while it ran."""

    @functools.wraps(read)
    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> pd.DataFrame:
        with gathered() as remarks:
            catalog = read(*args, **kwargs)
        # What was told keeps its order, whether or not the function put it on the catalogue itself.
        notes = [*remarks.shortened(remarks.notes)]
        notes = [*(line for line in notes_of(catalog) if line not in notes), *notes]
        result = with_remarks(catalog, (), remarks.shortened(remarks.warnings))
        result.attrs["notes"] = tuple(dict.fromkeys(notes))
        return result

    return wrapped


def notes_of(catalog: object) -> tuple[str, ...]:
    return sentences(catalog, "notes")


def warnings_of(catalog: object) -> tuple[str, ...]:
    return sentences(catalog, "warnings")


def with_remarks(catalog: pd.DataFrame, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> pd.DataFrame:
    """The same rows, carrying these sentences after those that they had."""
    result = catalog.copy(deep=False)
    result.attrs = catalog.attrs | {
        "notes": tuple(dict.fromkeys([*notes_of(catalog), *notes])),
        "warnings": tuple(dict.fromkeys([*warnings_of(catalog), *warnings])),
    }
    return result


def sentences(catalog: object, name: str) -> tuple[str, ...]:
    """A user's own frame may hold anything under these names."""
    held = catalog.attrs.get(name, ()) if isinstance(catalog, pd.DataFrame) else ()
    return tuple(item for item in (held if isinstance(held, tuple | list) else [held]) if isinstance(item, str))
