"""hypoDD's lists of events: the phase file that ph2dt reads, and the event.dat and event.sel that it writes."""

import re
from collections.abc import Iterable, Sequence

from etas_jax._catalog.header import candidates
from etas_jax._catalog.rows import Rows, collect
from etas_jax._catalog.table import Layout, RawTable

_HYPOCENTRE = ("latitude", "longitude", "depth", "magnitude", "", "", "", "event_id")
_NUMBERS = r"(\s+-?\d*\.\d*){2}(\s+\S+){%s}\s*"
_PHASE_EVENT = re.compile(r"\s*#\s*(\d\d|\d{4})(\s+\d\d?){4}\s+-?[\d.]+" + _NUMBERS % "2,")
_PHASE = re.compile(r"\s*\S+(\s+-?[\d.]+){2}\s+[PSps]")
_EVENT = re.compile(r"\s*(1[89]|20)\d\d[01]\d[0-3]\d\s+(?P<clock>\d{1,8})" + _NUMBERS % "5" + r"\s\d+(\s+\d)?\s*")
_HEADER = re.compile(r"(?i)[#*\s]*date\s+time\s+lat\w*\s+lon\w*\s+dep\w*\s+mag\w*\s")
# More fields than a phase line has, so that an event which lost its # is not passed over as one.
_LEAST_EVENT_FIELDS = 10


def read_hypodd(first: Sequence[str], lines: Iterable[str], source: str) -> RawTable | None:
    """The events, or None if the `first` lines are of neither kind."""
    body = [line for line in first if line.strip() and not line.lstrip().startswith(("#", "*"))]
    marked = [line for line in first if _PHASE_EVENT.fullmatch(line)]
    if marked and 2 * sum(bool(_PHASE.match(line)) for line in body) >= len(body):
        kind, rows, event = "hypoDD phases", _phase_rows(lines), marked[0].replace("#", " ")
        names = ["year", "month", "day", "hour", "minute", "second", *_HYPOCENTRE]
    elif 2 * len(events := [match for line in body if (match := _EVENT.fullmatch(line))]) >= max(len(body), 1):
        # Other tables have clocks of six digits, with no hundredths, and do not keep ph2dt's columns.
        long = sum(int(event["clock"]) > 240_000 for event in events)
        if 2 * long < len(events) and not all(re.match(r"\d{8}  [ \d]{7}\d  .{8}  .{9}  .{9}  ", e[0]) for e in events):
            return None
        kind, rows, event = "hypoDD events", _event_rows(lines), events[0][0]
        names = ["yyyymmdd", "time", *_HYPOCENTRE]
    else:
        return None
    width = len(event.split())
    layout = Layout(kind, [*names, *[""] * width][:width], spaced=True)
    return collect(rows, layout, {role: found[0] for role, found in candidates(layout.names, {}).items()}, source)


def _phase_rows(lines: Iterable[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        row = re.sub(r"^\s*#(?=\s*\d)", "", line).split()
        if len(row) >= _LEAST_EVENT_FIELDS or line.lstrip().startswith("#"):
            yield number, row


def _event_rows(lines: Iterable[str]) -> Rows:
    """The clock is one number, HHMMSSss, which has lost its leading zeros."""
    for number, line in enumerate(lines, 1):
        row = [] if _HEADER.match(line) or line.startswith("*") else line.split()
        if len(row) > 1 and row[1].isdecimal():
            clock = row[1].zfill(8)
            row[1] = f"{clock[:-6]}:{clock[-6:-4]}:{clock[-4:-2]}.{clock[-2:]}"
        yield number, row
