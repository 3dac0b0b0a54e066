"""Laying out a history as the padded arrays of a `Window`."""

import numpy as np

from etas_jax._base.padding import pad, padded_size
from etas_jax._base.sphere import to_xyz
from etas_jax._laws.background import Background
from etas_jax._laws.mainshock import MOST_MAINSHOCKS
from etas_jax._laws.rupture import Shape
from etas_jax._laws.sources import Sources
from etas_jax._likelihood import polygon
from etas_jax._likelihood.blocks import ROOM, Blocks
from etas_jax._likelihood.history import History
from etas_jax._likelihood.integral import RateIntegral, Steps
from etas_jax._likelihood.mainshocks import Mainshocks, Spans
from etas_jax._likelihood.pairs import ROWS, AllPairs, Points
from etas_jax._likelihood.rates import Intervals
from etas_jax._likelihood.window import Targets, Window


def prepare(
    history: History,
    scored: np.ndarray,
    start: float,
    background: Background,
    *,
    plane: bool,
    dtype: type = np.float32,
    events: Sources | None = None,
) -> Window:
    """The window from day `start` to the history's end, scoring the events at the positions `scored`.

    With `plane`, kernels are integrated over the whole plane in place of the region. `dtype` is that of the pair sums.
    `events` are the history's sources with other padding, which the targets then share.
    """
    region, days, cuts = history.region, history.days, history.pieces
    rows = padded_size(len(scored)) if events is None else len(events.magnitude)
    events = events or history.sources
    size = len(events.magnitude)
    rows = size if size <= min(2 * rows, 4096) else rows  # fewer shapes to compile
    west, east, south, north = region.bounds
    xyz = history.xyz - to_xyz((west + east) / 2, (south + north) / 2)
    sources = Points.of(days, xyz, size, dtype)
    earlier = np.searchsorted(days, days[scored])
    targets = Targets(
        pad(history.magnitude[scored], rows, history.mc),
        np.arange(rows) < len(scored),
        pad(earlier == 0, rows, False),
        pad(cuts.index(days[scored]), rows, 0),
        pad(background.density(history.longitude[scored], history.latitude[scored]), rows, 0),
    )
    opens = np.maximum(days, start)
    outline = (
        None
        if plane
        else polygon.outline(region, history.longitude, history.latitude, size, dtype, 4 if size <= 512 else 3)
    )
    steps, epochs, length = None, None, 128 if events.pieces is None else len(events.pieces.floor)
    lengths = np.diff(np.clip(np.append(cuts.starts, 0.0), start, 0.0))
    if events.pieces is not None:
        steps, lengths = _steps(history, start, dtype, min(length, 64)), pad(lengths, length, 0)
    if len(history.epochs):
        epochs = pad(np.searchsorted(history.epochs, cuts.starts, side="right").astype(np.int32), length, 0)
    return Window(
        targets,
        events,
        AllPairs(Points.of(days[scored], xyz[scored], rows, dtype), sources, _reach(earlier, rows)),
        RateIntegral(sources, pad(opens - days, size, 0), pad(-opens, size, 0), outline, steps),
        _mainshocks(history, scored, start, rows, min(2 * length, 192), plane, dtype) if history.mainshocks else None,
        lengths,
        epochs,
    )


def in_blocks(
    history: History, scored: np.ndarray, start: float, background: Background, *, plane: bool, room: int = ROOM
) -> Blocks:
    """As `prepare`, for a history of at most `room` events."""
    window = prepare(history, scored, start, background, plane=plane, events=history.padded(room))
    return Blocks.of(window, np.searchsorted(history.days, history.days[scored]), len(history.days))


def _steps(history: History, start: float, dtype: type, least: int) -> Steps:
    days = np.concatenate([[start], history.pieces.starts[history.pieces.starts > start]])
    after, size = history.pieces.index(days), padded_size(len(days), least)
    times = Points.of(days, np.zeros((len(days), 3)), size, dtype)
    return Steps(times, pad(np.roll(after, 1), size, 0), pad(after, size, 0))


def _mainshocks(
    history: History, scored: np.ndarray, start: float, rows: int, least: int, plane: bool, dtype: type
) -> Mainshocks:
    shapes: list[Shape] = []
    owners, spans, stage_of_target = [], [], []
    days = history.days[scored]
    slots = _slots(history)
    for mainshock in slots:
        stages, origin = history.ruptures.stages(mainshock), history.days[mainshock]
        known = np.array([stage.day for stage in stages])
        stage_of_target.append(len(shapes) + np.maximum(np.searchsorted(known, days) - 1, 0))
        edges = np.unique(np.clip(np.concatenate([known, history.pieces.starts, [0.0]]), max(start, origin), 0.0))
        stage = len(shapes) + np.searchsorted(known, edges[:-1], side="right") - 1
        if mainshock not in owners:
            spans.append(Spans(edges[:-1] - origin, np.diff(edges), stage, history.pieces.index(edges[:-1])))
        owners += [mainshock] * history.ruptures.stage_count
        shapes += [stages[min(k, len(stages) - 1)].shape for k in range(history.ruptures.stage_count)]
    patches, places = history.patches(owners, shapes, history.ruptures.patch_count)
    stage = np.stack(stage_of_target)
    r2 = np.sum((to_xyz(places.longitude, places.latitude)[stage] - history.xyz[scored][:, None]) ** 2, axis=-1)
    z, height = (np.moveaxis(top / patches.scale[stage] ** 2, 1, 2) for top in (r2, patches.weight[stage]))
    span_count = padded_size(sum(len(part.lag) for part in spans), least)
    longitude, latitude = places.longitude.ravel(), places.latitude.ravel()
    return Mainshocks(
        history.magnitude[slots],
        patches,
        None
        if plane
        else polygon.outline(
            history.region, longitude, latitude, len(longitude), dtype, 4 if len(longitude) <= 256 else 3
        ),
        Spans(*(pad(np.concatenate(field), span_count, 0) for field in zip(*spans, strict=True))),
        pad(_lags(history, days), rows, 0),
        pad(stage, rows, 0),
        pad(z, rows, 0).astype(dtype),
        pad(height, rows, 0).astype(dtype),
    )


def intervals(history: History, window: Window, start: float, days: np.ndarray) -> tuple[Intervals, np.ndarray]:
    """The window cut at `days` and wherever else the model steps, and each interval's end."""
    known = [np.array([stage.day for stage in history.ruptures.stages(mainshock)]) for mainshock in _slots(history)]
    edges = np.unique(np.clip(np.concatenate([[start, 0.0], days, history.pieces.starts, *known]), start, 0.0))
    opens, ends, rows = edges[:-1], edges[1:], padded_size(len(edges) - 1)
    points = Points.of(ends, np.zeros((len(ends), 3)), rows, window.pairs.sources.day.dtype)
    lag = _lags(history, opens)
    count = history.ruptures.stage_count
    stage = [k * count + np.searchsorted(days, opens, side="right") - 1 for k, days in enumerate(known)]
    by_interval = (ends - opens, history.pieces.index(opens), lag, np.maximum(stage, 0).astype(int).reshape(lag.shape))
    pairs = AllPairs(points, window.pairs.sources, _reach(np.searchsorted(history.days, ends), rows))
    return Intervals(pairs, *(pad(values, rows, 0) for values in by_interval)), ends


def _slots(history: History) -> list[int]:
    """The mainshocks, the first repeated to fill `MOST_MAINSHOCKS` slots, so that their number changes no shape."""
    return [*history.mainshocks, *history.mainshocks[:1] * (MOST_MAINSHOCKS - len(history.mainshocks))]


def _lags(history: History, days: np.ndarray) -> np.ndarray:
    """By slot and time. A repeated mainshock gets a negative lag, and so triggers nothing."""
    lags = days - history.days[_slots(history), None]
    lags[len(history.mainshocks) :] = -1
    return lags


def _reach(earlier: np.ndarray, rows: int) -> np.ndarray:
    return pad(earlier, rows, 0).reshape(-1, min(ROWS, rows)).max(axis=1).astype(np.int32)
