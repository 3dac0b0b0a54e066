"""Rows that read well and would mislead a forecast: fillers for magnitudes, earthquakes listed twice, future dates."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from etas_jax._base.clock import DAY, iso
from etas_jax._base.sphere import to_xyz
from etas_jax._catalog import remarks
from etas_jax._catalog.screen import seconds_of
from etas_jax._catalog.text import counted

_FILLERS = (0.0, -1.0, -2.0, -5.0)
_TWINS = "The catalogue may list earthquakes twice"
# Two agencies' solutions for one earthquake seldom differ by more than these.
_SECONDS, _KM, _MAGNITUDES = 3.0, 50.0, 0.5
_LARGE = 4.5
_CALM_SECONDS, _MOST_PEERS = 1800.0, 5
_NEIGHBOURS = 20
# A tsunami centre's first solution and a network's are further apart. No second large event is told apart this soon.
_FIRST_SECONDS, _FIRST_KM, _FIRST_MAGNITUDES, _FIRST_LARGE = 15.0, 150.0, 0.8, 5.5
CLOCKS_DIFFER = pd.Timedelta(minutes=10)


def vetted(catalog: pd.DataFrame, keep: Collection[str] = (), *, by_file: bool = False) -> pd.DataFrame:
    """A checked catalogue without fillers, which carries a warning if it has twins.

    What the user chose to keep travels in `attrs["keep"]`, so that a later look does not overrule it. With
    `by_file`, the column `file` numbers each row's file, and is dropped.
    """
    if keep:
        catalog = catalog.copy(deep=False)
        catalog.attrs["keep"] = tuple(sorted({*keep, *remarks.sentences(catalog, "keep")}))
    catalog = without_fillers(catalog)
    if not by_file:
        return with_twins_told(catalog)
    return with_twins_told(catalog.drop(columns="file"), catalog["file"].to_numpy())


def without_fillers(catalog: pd.DataFrame, mc: float = -math.inf, end: pd.Timestamp | None = None) -> pd.DataFrame:
    """Less the rows whose magnitude is a filler that reaches `mc`. Only the events before `end` show what is one."""
    known = catalog["magnitude"].to_numpy()[slice(None) if end is None else (catalog["time"] < end).to_numpy()]
    for value in () if "fillers" in remarks.sentences(catalog, "keep") else _FILLERS:
        if value >= mc and is_filler(known, value):
            message = (
                f"Left out {counted(np.count_nonzero(known == value), 'row')} with a magnitude of exactly {value:.1f}, "
                "which the other magnitudes show to be a filler for a missing one; keep= (--keep fillers) keeps them."
            )
            remarks.note(message)
            catalog = remarks.with_remarks(catalog[catalog["magnitude"] != value].reset_index(drop=True), [message])
    return catalog


def is_filler(magnitudes: np.ndarray, value: float) -> bool:
    """Whether the value stands alone below the other magnitudes, or is far commoner than those next to it."""
    count = int(np.count_nonzero(magnitudes == value))
    if not count or count == len(magnitudes):
        return False
    gaps = magnitudes[~np.isin(magnitudes, _FILLERS)] - value
    if not len(gaps):
        return False
    # The fewer the events, the wider the gap that chance can leave.
    if gaps.min() >= (1.0 if len(gaps) >= 20 else 2.0):
        return True
    step = next((step for step in (0.5, 0.25, 0.2, 0.1) if np.allclose(gaps / step, np.round(gaps / step))), None)
    if step is None:  # Where scales are mixed, some magnitudes are rounded to a tenth and others are not.
        tenths = np.isclose(gaps * 10, np.round(gaps * 10))
        gaps, step = gaps[tenths], 0.1
    bins = round(0.3 / step)
    expected = (
        max(np.count_nonzero((side * gaps > 0) & (side * gaps < (bins + 0.01) * step)) for side in (1, -1)) / bins
    )
    # The lowest bin of a real catalogue is the fullest, by this much if b is 2.
    allowed = max(3, 10 ** (2 * step))
    return bool(count > allowed * expected + 4 * math.sqrt(expected + 1))


def with_twins_told(events: pd.DataFrame, files: np.ndarray | None = None) -> pd.DataFrame:
    """The events, oldest first, with a warning of the twins among them in place of any about a wider catalogue."""
    before = remarks.warnings_of(events)
    others = tuple(warning for warning in before if not warning.startswith(_TWINS))
    message = None if "duplicates" in remarks.sentences(events, "keep") else _twins_warning(events, files)
    if message is None and others == before:
        return events
    if message is not None and others == before:
        remarks.warn(message)
    # Twins that are not among these events do no harm, and are only worth a note.
    events = remarks.with_remarks(events, [] if message else [told for told in before if told not in others])
    events.attrs["warnings"] = others if message is None else (*others, message)
    return events


def without_second_solutions(events: pd.DataFrame, at: pd.Timestamp) -> pd.DataFrame:
    """A live feed may list a large earthquake twice until its agencies agree. The larger solution stays."""
    large = events[(events["magnitude"] >= _FIRST_LARGE) & (events["time"] > at - DAY)]
    if len(large) < 2 or "duplicates" in remarks.sentences(events, "keep"):
        return events
    first, second = _alike(large, seconds_of(large), _FIRST_SECONDS, _FIRST_KM, _FIRST_MAGNITUDES)
    size = large["magnitude"].to_numpy()
    lesser = large.iloc[np.unique(np.where(size[first] > size[second], second, first))]
    if lesser.empty:
        return events
    named = ", ".join(f"M{row.magnitude:g} at {iso(row.time.floor('s'))}" for row in lesser.itertuples())
    message = (
        f"Left out {counted(len(lesser), 'second solution')} of a large earthquake ({named}), as a live feed holds for "
        "a while; keep= (--keep duplicates) keeps them."
    )
    remarks.note(message)
    return with_twins_told(remarks.with_remarks(events.drop(lesser.index), [message]))


def future_warning(times: pd.Series, now: pd.Timestamp) -> str | None:
    """Local times that are read as UTC run ahead wherever the zone lies east of Greenwich."""
    if (ahead := times[times > now + CLOCKS_DIFFER]).empty:
        return None
    return (
        f"The catalogue dates {counted(len(ahead), 'event')} in the future, up to {iso(ahead.max().floor('s'))}. If "
        "its times are local, name their zone with timezone= (--timezone), or every forecast will be hours late. "
        "Otherwise check those rows and this machine's clock."
    )


def _twins_warning(events: pd.DataFrame, files: np.ndarray | None) -> str | None:
    if len(events) < 2 or ("catalog_id" in events and events["catalog_id"].nunique() > 1):
        return None
    seconds, size = seconds_of(events), events["magnitude"].to_numpy()
    if not (seconds % 3600).any():
        return None
    # Where times stop at the minute, twins share theirs, and chance is judged by the next minute.
    near, far, ratio = (_SECONDS, 6 * _SECONDS, 5.0) if (seconds % 60).any() else (0.0, 60.0, 2.0)
    first, second = _alike(events, seconds, far)
    close = seconds[second] - seconds[first] <= near
    by_chance = np.count_nonzero(~close) / ratio
    first, second = first[close], second[close]
    if len(first) <= 3 * by_chance + 4 * math.sqrt(by_chance + 0.25):
        suspect = np.zeros(len(first), bool) if files is None else files[first] != files[second]
        for pair in np.flatnonzero(np.minimum(size[first], size[second]) >= _LARGE):
            # Aftershocks of one size come this close by chance only while there are many of them.
            low, high = np.searchsorted(seconds, seconds[first[pair]] + np.array([-_CALM_SECONDS, _CALM_SECONDS]))
            peers = np.count_nonzero(size[low:high] >= min(size[first[pair]], size[second[pair]]) - _MAGNITUDES) - 2
            suspect[pair] |= peers <= (_MOST_PEERS if near else 0)
        first, second = first[suspect], second[suspect]
    if not len(first):
        return None
    largest = int(np.argmax(np.maximum(size[first], size[second])))
    one, other = events.iloc[first[largest]], events.iloc[second[largest]]
    return (
        f"{_TWINS}: {counted(len(first), 'pair')} of events {'lies' if len(first) == 1 else 'lie'} within "
        f"{f'{near:g} s' if near else 'one minute'}, {_KM:g} km and {_MAGNITUDES:g} in magnitude, the largest being "
        f"M{one['magnitude']:g} and M{other['magnitude']:g} at {iso(one['time'].floor('s'))}. Both were kept, and each "
        "adds aftershocks to a forecast: if they are two solutions for one earthquake, remove one."
    )


def _alike(
    events: pd.DataFrame, seconds: np.ndarray, within: float, km: float = _KM, magnitudes: float = _MAGNITUDES
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of events that are near in place and size, and at most `within` seconds apart."""
    size, longitude, latitude = (events[name].to_numpy() for name in ("magnitude", "longitude", "latitude"))
    pairs, first = [], np.arange(len(events))
    for step in range(1, _NEIGHBOURS + 1):
        first = first[first + step < len(events)]
        first = first[seconds[first + step] - seconds[first] <= within]
        rows = first[np.abs(size[first + step] - size[first]) <= magnitudes + 1e-9]
        apart = to_xyz(longitude[rows], latitude[rows]) - to_xyz(longitude[rows + step], latitude[rows + step])
        rows = rows[np.linalg.norm(apart, axis=-1) <= km]
        pairs.append(np.stack([rows, rows + step]))
    earlier, later = np.concatenate(pairs, axis=1)
    return earlier, later
