"""Leaving out the rows that are not distinct, located earthquakes with a magnitude, and saying so."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from etas_jax._base.sphere import distance_km, wrap_longitude
from etas_jax._catalog.remarks import note
from etas_jax._catalog.text import counted, printable
from etas_jax._catalog.times import parse_revisions

# QuakeML's types by their telling words, then the two-letter codes of the ISC and of the California networks.
# Induced events and rock bursts stay. So does "outside of network interest", and the "other event" that SeisComP writes
# for it in QuakeML.
_NOT_EARTHQUAKE = re.compile(
    r"blast|explosion|quarry|nuclear|collapse|crash|sonic|thunder|avalanche|slide|meteor|ice ?quake|eruption|acoustic"
    r"|road cut|atmospheric|not locatable|noise|volcanic tremor|lahar|pyroclastic|rock ?fall"
    r"|^anthropogenic( event)?$"
    r"|^([ks][mhxn]|ls|qb|ex|nt|bc|st|ot|av)$"
)
_EARTHQUAKE = re.compile(
    r"quake|induced|triggered|rock ?burst|reservoir|fluid|tectonic|outside of network|not reported|unknown|^m|"
    r"^(|none|null|nan|eq|[ksfdlr]e|[ks][ir]|uk|ts|lp)$"
)
_DELETED = ("deleted", "rejected", "not existing", "duplicate")
_SAME_EVENT_SECONDS = 60
_SAME_EVENT_KM = 200
_LEAST_COPIED_RUN = 3

EARTHQUAKE, VAGUE, DISOWNED, INCOMPLETE, DUPLICATE = range(5)
"""A row's standing. A vague row is an "other event", and a disowned one is deleted or no earthquake."""
USED = (EARTHQUAKE, VAGUE)


def kinds(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Which rows their agency has deleted, and which others it lists as something other than an earthquake."""
    types, status = _labels(frame, "event_type"), _labels(frame, "status")
    deleted = (types.isin(_DELETED) | status.isin(_DELETED)).to_numpy()
    return deleted, _matching(types, _NOT_EARTHQUAKE) & ~deleted


def _matching(labels: pd.Series, pattern: re.Pattern[str]) -> np.ndarray:
    return labels.isin([name for name in labels.cat.categories if pattern.search(name)]).to_numpy()


def _labels(frame: pd.DataFrame, name: str) -> pd.Series:
    codes, labels = pd.factorize(frame[name]) if name in frame else (np.full(len(frame), -1), [])
    plain = [" ".join(str(label).lower().replace("_", " ").split()) for label in labels]
    return pd.Series(pd.Categorical([*plain, ""])[codes])


def screen(frame: pd.DataFrame, keep: Collection[str] = ()) -> pd.DataFrame:
    """The rows to use."""
    used = np.isin(standings(frame, keep), USED)
    if "listed" in frame and "event_id" in frame and "duplicates" not in keep:
        # An event was listed when its first version was.
        frame = frame.assign(listed=frame.groupby("event_id")["listed"].transform("min").fillna(frame["listed"]))
    return frame[used].drop(columns="unreadable", errors="ignore")


def standings(frame: pd.DataFrame, keep: Collection[str] = ()) -> np.ndarray:
    """What each row is. Duplicates go first, so that an event's latest revision decides."""
    deleted, other = kinds(frame)
    types = _labels(frame, "event_type")
    vague = types.isin(("other event", "other")).to_numpy()
    unlocated = (frame["longitude"].isna() & frame["latitude"].isna()).to_numpy()
    standing, repeated = np.full(len(frame), EARTHQUAKE), np.zeros(len(frame), bool)
    if "unreadable" in frame:
        standing[frame["unreadable"].eq(True).to_numpy()] = INCOMPLETE
    if "duplicates" not in keep:
        read = standing == EARTHQUAKE
        readable = frame if read.all() else frame[read].reset_index(drop=True)
        repeated[read] = _duplicates(readable, (deleted | other | vague)[read])
    for rows, option, noun, reason, found in (
        (repeated, "duplicates", "duplicate", "", DUPLICATE),
        (deleted | _retyped(frame, vague), "deleted", "deleted event", "", DISOWNED),
        (other, "non-earthquakes", "non-earthquake", "", DISOWNED),
        (unlocated, None, "row", " without a location", INCOMPLETE),
        (frame["magnitude"].isna().to_numpy(), None, "row", " without a magnitude", INCOMPLETE),
    ):
        if option not in keep and (rows := rows & (standing == EARTHQUAKE)).any():
            standing[rows] = found
            detail = f" ({_tally(types[rows])})" if option == "non-earthquakes" else reason
            remedy = f"; keep= (--keep {option}) keeps them" if option else ""
            note(f"Left out {counted(rows.sum(), noun)}{detail}{remedy}.")
    used = standing == EARTHQUAKE
    if (vague := vague & used).any():
        standing[vague & ("deleted" not in keep)] = VAGUE
        note(
            f"Kept {counted(vague.sum(), 'event')} of the type 'other event', which SeisComP gives to earthquakes "
            "outside its network, but also to duplicates and to some non-earthquakes."
        )
    unknown = ~_matching(types, _EARTHQUAKE) & used & ~other & ~deleted & ~vague
    if unknown.any():
        note(f"Kept {counted(unknown.sum(), 'event')} of a type not known here ({_tally(types[unknown])}).")
    return standing


def _retyped(frame: pd.DataFrame, vague: np.ndarray) -> np.ndarray:
    """The revisions that made an event "other event", which is how SeisComP exports one that it has given up."""
    retyped = np.zeros(len(frame), bool)
    if vague.any() and "event_id" in frame:
        rows = pd.DataFrame({"event_id": frame["event_id"].array, "typed": ~vague, "seconds": seconds_of(frame)})
        rows = _oldest_first(rows[rows["event_id"].isin(rows["event_id"][vague].dropna())], frame)
        first = rows.groupby("event_id")[["typed", "seconds"]].transform("first")
        retyped[rows.index] = first["typed"] & ((first["seconds"] - rows["seconds"]).abs() <= _SAME_EVENT_SECONDS)
        retyped[rows.index[_is_counter(rows["event_id"])]] = False
    return retyped & vague


def _is_counter(ids: pd.Series) -> np.ndarray:
    return ids.astype(str).str.fullmatch(r"-?\d{1,5}").to_numpy(bool)


def _tally(types: pd.Series) -> str:
    counts = types.astype(object).value_counts()
    listed = [f"{printable(str(name)[:40])}: {count:,}" for name, count in counts.iloc[:8].items()]
    return ", ".join(listed + ["..."] * (len(counts) > 8))


def _duplicates(frame: pd.DataFrame, disowned: np.ndarray) -> np.ndarray:
    """Earlier revisions under one id, and rows that agree in time, place and magnitude. Nearness alone is no ground."""
    rows = pd.DataFrame({name: frame[name].to_numpy() for name in ("latitude", "magnitude")})
    rows["longitude"] = np.round(wrap_longitude(frame["longitude"]), 9)
    rows["seconds"] = seconds_of(frame)
    for name in ("file", "catalog_id"):
        rows[name] = frame[name].to_numpy() if name in frame else 0
    repeated = np.zeros(len(frame), bool)
    if "event_id" in frame:
        rows["event_id"] = frame["event_id"].array
        shared = rows[rows["event_id"].duplicated(keep=False) & rows["event_id"].notna()]
        repeated[_superseded(_oldest_first(shared, frame))] = True

    # Where a file's times stop at the minute, equal rows in it can be distinct events.
    coarse = (rows["seconds"].fillna(0) % 60 == 0).groupby(rows["file"]).transform("all")
    rows = rows[~repeated].dropna(subset="seconds")
    key = ["seconds", "longitude", "latitude", "magnitude", "catalog_id"]
    turn = _turns(rows[coarse[rows.index]], [*key, "file"]).reindex(rows.index, fill_value=0)
    rows = _oldest_first(rows[rows["seconds"].duplicated(keep=False)], frame)
    if "event_id" in frame:  # Of two events with one solution, the one that its agency stands by stays.
        yields = disowned[rows.index] & rows["event_id"].notna().to_numpy() & ~_is_counter(rows["event_id"])
        rows = rows.iloc[np.argsort(~yields, kind="stable")]
    turn = turn[rows.index]
    if (turn > 0).any():
        note(f"Kept {counted((turn > 0).sum(), 'row')} equal to another: times without seconds cannot tell them apart.")
    repeated[rows.index[rows[key].assign(turn=turn).duplicated(keep="last")]] = True
    return repeated


def _turns(rows: pd.DataFrame, key: list[str]) -> pd.Series:
    """For each row, how many equal ones before it are other events.

    Two events of one minute are listed together, and such luck is rare. So a row is a copy if the file comes back to
    it from another time, or if it is one of three events in a row that are all repeated.
    """
    stretch = (rows["seconds"].diff() != 0).cumsum()
    turn = rows.assign(stretch=stretch).groupby([*key, "stretch"], dropna=False).cumcount()
    event = rows.groupby(key, dropna=False, sort=False).ngroup()
    repeated = turn.groupby(event).max() > 0
    run = repeated.groupby((~repeated).cumsum()).transform("sum") * repeated
    return turn * (run[event].to_numpy() < _LEAST_COPIED_RUN)


def _oldest_first(rows: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Some of the frame's rows by their time of revision, or else as they came."""
    if "listed" in frame and "updated" not in frame:
        # A version that is still listed is the latest, whatever came and went since.
        shown = frame["unlisted"].isna().to_numpy() if "unlisted" in frame else np.ones(len(frame), bool)
        return rows.iloc[np.lexsort([frame["listed"].to_numpy("datetime64[us]")[rows.index], shown[rows.index]])]
    if "updated" not in frame:
        return rows
    revised = parse_revisions([str(cell) for cell in frame["updated"].iloc[rows.index]])
    return rows.iloc[np.argsort(np.nan_to_num(revised, nan=-np.inf), kind="stable")]


def _superseded(rows: pd.DataFrame) -> np.ndarray:
    """Rows followed by another with the same id. An id may be a row number or a filler, so they must also be close."""
    if rows.empty:
        return np.zeros(0, int)
    groups = rows.groupby(["event_id", "catalog_id"], dropna=False, sort=False)
    latest = groups[["seconds", "longitude", "latitude"]].transform("last")
    spread = groups["seconds"].transform("max") - groups["seconds"].transform("min")
    far = distance_km(rows["longitude"], rows["latitude"], latest["longitude"], latest["latitude"]) > _SAME_EVENT_KM
    apart = spread > np.where(_is_counter(rows["event_id"]), 1, _SAME_EVENT_SECONDS)
    return rows.index[(groups.cumcount(ascending=False) > 0) & ~apart & ~far].to_numpy()


def seconds_of(frame: pd.DataFrame) -> np.ndarray:
    return (frame["time"].to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
