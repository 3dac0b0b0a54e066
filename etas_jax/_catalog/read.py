"""From files of any known kind to one checked catalogue."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from datetime import tzinfo

import numpy as np
import pandas as pd

from etas_jax._base.clock import TimeLike, parse_time
from etas_jax._base.errors import InputError
from etas_jax._base.files import PathLike
from etas_jax._base.sphere import wrap_longitude
from etas_jax._catalog.bulletins import read_bulletin
from etas_jax._catalog.delimited import read_delimited
from etas_jax._catalog.documents import read_json, read_quakeml
from etas_jax._catalog.frame import COLUMNS, as_catalog, from_library
from etas_jax._catalog.options import Columns, Options, check_keep, check_options
from etas_jax._catalog.remarks import abbreviate, gathered, note, remarking
from etas_jax._catalog.screen import DUPLICATE, INCOMPLETE, USED, screen, standings
from etas_jax._catalog.source import as_utf8, check_memory, is_zip, out_of_memory, read_bytes, unpack
from etas_jax._catalog.suspects import vetted, without_fillers
from etas_jax._catalog.table import NoCatalogue, RawTable
from etas_jax._catalog.text import printable, quoted
from etas_jax._catalog.values import labels, to_frame
from etas_jax._catalog.versions import VERSIONS, cut_at, is_record, listed_at
from etas_jax._catalog.workbook import read_workbook, read_xml_workbook


@remarking
def read_catalog(
    path: PathLike | Iterable[PathLike],
    *,
    columns: Columns | None = None,
    origin: TimeLike | None = None,
    timezone: str | tzinfo | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    keep: str | Collection[str] = (),
    at: TimeLike | None = None,
) -> pd.DataFrame:
    """The earthquakes in one file or several, oldest first. The format is recognised by content.

    The frame has `time` (UTC), `longitude`, `latitude` and `magnitude`, and `depth` (km), `event_id`, `mc`, `listed`
    and `unlisted` where the files have them. What was left out or assumed is told on standard error, and kept as
    sentences in `attrs["notes"]` and `attrs["warnings"]`.

    Args:
        path: A file or several, or a catalogue of ObsPy, pyCSEP or SeismoStats.
        columns: The names of all columns in order, or a mapping from role to header, like `{"magnitude": "Mw"}`.
        origin: The moment from which numeric times count, in days unless the column's name gives a unit.
        timezone: The zone of times that carry none, like "Europe/Rome" or "+03:30". The default is UTC.
        date_order: "dmy", "mdy" or "ymd", for dates that do not show it.
        encoding: The code page of a file that is neither UTF-8 nor UTF-16.
        sheet: The sheet to read, where a workbook has several tables.
        keep: Any of "non-earthquakes", "deleted", "duplicates" and "fillers", or "all".
        at: For a record of a feed, which has `listed` and `unlisted`: take the versions that were listed at this time,
            in place of each event's last. It changes no other catalogue.

    The roles in `columns` are the result's columns; `date`, `year`, `month`, `day`, `day_of_year`, `hour`, `minute`,
    `second`, `millisecond`, `am_pm` and `zone`; `latitude_minutes`, `latitude_seconds`, `latitude_side` and the same
    for longitude; and `event_type`, `status`, `updated`, `catalog_id` and `skip`. A column named `mag` or `magnitude`
    goes before one named for a scale. Of several times, the most exact is used if they agree.

    From ndk come the hypocentre and the moment magnitude. A pyCSEP file of several catalogues keeps `catalog_id`, with
    a warning. Keeping the non-earthquakes adds the column `event_type`.
    """
    options, kept = check_options(columns, origin, timezone, date_order, encoding, sheet), check_keep(keep)
    converted, known_at = from_library(path, kept), None if at is None else parse_time(at, "at")
    if converted is not None or isinstance(path, pd.DataFrame):
        return vetted(_shown(cut_at(as_catalog(path if converted is None else converted), known_at), known_at), kept)
    return read_files(path, options, kept, at=known_at)


def read_files(
    path: PathLike | Iterable[PathLike],
    options: Options,
    keep: frozenset[str],
    on_table: Callable[[RawTable], object] = lambda table: None,
    at: pd.Timestamp | None = None,
) -> pd.DataFrame:
    frames = []
    with suppress(MemoryError):  # Raising after the block lets go of what was read.
        for table in _tables(path, options):
            frames.append(to_frame(table, options, keep))
            on_table(table)
            del table
        return combine(frames, keep, at)
    frames.clear()
    raise out_of_memory("the catalogue")


def _tables(path: PathLike | Iterable[PathLike], options: Options) -> Iterable[RawTable]:
    paths = list(path) if isinstance(path, Iterable) and not isinstance(path, str | bytes) else [path]
    if not paths:
        raise InputError("The list of catalogue files is empty: give at least one.")
    if hasattr(path, "read") or not all(isinstance(item, str | os.PathLike) for item in paths):
        raise InputError(f"The catalogue is a {type(path).__name__}: give the path of a file, or a list of paths.")
    for item in paths:
        source = printable(os.fspath(item))
        abbreviate(source, os.path.basename(source))
        yield parse(read_bytes(os.fspath(item), source), source, options)


def parse(data: bytes, source: str, options: Options) -> RawTable:
    """The table of a file, or of the one file in an archive that holds events."""
    members, others = unpack(data, source)
    if "" in members:
        return _parse_file(members[""], source, options)
    if len(members) > 1:
        others += [name for name, member in members.items() if not _holds_events(member, options)]
    names = [name for name in members if name not in others]
    if len(names) != 1:
        listed = ", ".join(map(quoted, (names or others)[:9])) or "it is empty"
        count = "several catalogues" if names else "no catalogue that could be recognised"
        raise InputError(f"{source} is an archive with {count} ({listed}): unpack it, and give the files to read.")
    if others:
        note(f"{source}: read {quoted(names[0])}, and found no catalogue in {', '.join(map(quoted, others[:9]))}.")
    return _parse_member(members[names[0]], f"{source} ({printable(names[0][:100])})", options)


def _holds_events(data: bytes, options: Options) -> bool:
    """Whether the file was meant as a catalogue, however damaged."""
    try:
        with gathered(aloud=False):
            _parse_member(data, "", options)
    except InputError as error:
        return not isinstance(error, NoCatalogue)
    return True


def _parse_member(data: bytes, source: str, options: Options) -> RawTable:
    members, _ = unpack(data, source)
    if "" not in members:
        raise InputError(f"{source} is an archive within an archive: unpack it first.")
    return _parse_file(members[""], source, options)


def _parse_file(data: bytes, source: str, options: Options) -> RawTable:
    if is_zip(data):
        return read_workbook(data, source, options)
    check_memory(data, source)
    data = as_utf8(data, source, options.encoding)
    start = data[:4096].lstrip()
    if not re.search(rb"\S", data):
        raise NoCatalogue(f"{source} is empty: give a file that holds events.")
    if re.match(rb'\{\s*["}]|\[\s*[\[{\]]', start):
        return read_json(data, source, options)
    if start.startswith(b"<") and re.search(rb"<(\w+:)?Workbook[\s>]", start):
        return read_xml_workbook(data, source, options)
    if re.match(rb"<(\?xml|!--|!DOCTYPE (?!html)|(\w+:)?quakeml)", start, re.IGNORECASE):
        return read_quakeml(data, source)
    bulletin = read_bulletin(data, source)
    return read_delimited(data, source, options) if bulletin is None else bulletin


def combine(frames: Sequence[pd.DataFrame], keep: frozenset[str], at: pd.Timestamp | None = None) -> pd.DataFrame:
    """One screened catalogue from the rows of several files. A record of a feed is taken as it stood `at` that time."""
    numbered = [frame.assign(file=number) for number, frame in enumerate(frames)]
    frame = pd.concat([part for part in numbered if len(part)] or numbered[:1], ignore_index=True)
    # The versions that had gone by then still tell when an event was first listed, and what type it had.
    frame = _shown(screen(cut_at(frame, at), keep), at)
    if "non-earthquakes" in keep and "event_type" in frame:
        frame = frame.assign(event_type=labels(frame["event_type"].astype(object).fillna("").tolist()))
    extras = ["depth", "event_id", "mc", "catalog_id", "listed", *["event_type"] * ("non-earthquakes" in keep)]
    extras = [name for name in extras if name in frame and frame[name].notna().any()]
    frame = frame[[*COLUMNS, "file", *dict.fromkeys([*extras, *VERSIONS * is_record(frame)])]]
    return vetted(as_catalog(frame).infer_objects(), keep, by_file=True)


def _shown(rows: pd.DataFrame, at: pd.Timestamp | None) -> pd.DataFrame:
    """A record keeps its two columns, which tell that the list is a live one."""
    return rows if at is None else rows[listed_at(rows, at)].reset_index(drop=True)


def survey(rows: pd.DataFrame, keep: frozenset[str]) -> pd.DataFrame:
    """All that a feed says, oldest first: every row but the duplicates, with its `standing` as in `standings`.

    Only the rows that are used need have a time, a place and a magnitude. A record keeps every version.
    In `attrs`, `repeated` counts the duplicates and `newest_first` tells the order that the rows had.
    """
    rows = rows.reset_index(drop=True)
    standing = standings(rows, keep | {"duplicates"} if is_record(rows) else keep)
    rows.attrs["keep"] = tuple(sorted(keep))  # As in `vetted`.
    sizes = rows.loc[np.isin(standing, USED), ["magnitude"]].reset_index(names="row")
    standing[np.setdiff1d(sizes["row"], without_fillers(sizes)["row"])] = INCOMPLETE
    rows = rows[[*COLUMNS, *(name for name in ("depth", "mc", "event_id", *VERSIONS) if name in rows)]].assign(
        time=pd.to_datetime(rows["time"], utc=True).dt.as_unit("us"),
        longitude=wrap_longitude(rows["longitude"]),
        standing=standing,
    )
    rows.attrs["repeated"] = int((standing == DUPLICATE).sum())
    rows.attrs["newest_first"] = bool(len(times := rows["time"].dropna()) and times.iloc[0] >= times.iloc[-1])
    return rows[standing != DUPLICATE].sort_values("time", kind="stable", ignore_index=True)
