"""Learns the constants of the "seismicity" rupture and background from the replay's cases before 2014.

    python -m benchmarks.maps

It learns on two years in three, and scores the third beside the baseline. `benchmarks.rebuild` learns on all.

The aim is the log density of each window's events, averaged by window. No ETAS model is fitted here: the shares of the
background and of ordinary events' aftershocks come from the baseline's expected count and a fixed ETAS law.
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

from benchmarks.cases import protocol
from benchmarks.common import report, shared
from etas_jax._base.sphere import tangent_axes, to_xyz
from etas_jax._data.region import Region
from etas_jax._laws import past_map, seismicity, zone
from etas_jax._laws.seismicity import Cloud, Kernels, Quakes

LAST_YEAR = 2013
EPOCHS, PENALTY = 15, 1e-3
TARGETS, TARGETS_A_STEP, SOURCES, BATCH = 48, 8, 48, 32


class Window(NamedTuple):
    """Lengths are km east and north of the mainshock. `odds` are the logs of the background's and of the ordinary
    events' expected counts over the mainshock's. `cells` are the corners of the cells that hold the `targets`, which
    repeat after the first `recorded`."""

    zone: zone.ZoneFeatures
    unit_km: float
    past: past_map.BackgroundFeatures
    sources: Cloud
    odds: np.ndarray
    box: np.ndarray
    targets: np.ndarray
    cells: np.ndarray
    recorded: int


def early_cases() -> pd.DataFrame:
    """The cases whose windows end before 2014, less those in the twelve sequences that the manual scores."""
    cases = pd.read_csv(shared() / "replay/cases.csv", parse_dates=["time"])
    cases = cases[(cases.time + pd.Timedelta(days=37)).dt.year <= LAST_YEAR]
    for known in pd.read_csv(shared() / "data/sequences/index.csv", parse_dates=["mainshock_time"]).itertuples():
        near = cases.longitude.between(known.west, known.east) & cases.latitude.between(known.south, known.north)
        cases = cases[~(near & (cases.time - known.mainshock_time).dt.days.between(-37, 40))]
    return cases


def baseline_windows() -> Iterator[dict[str, Any]]:
    """Every window that has events, with the baseline's score and expected counts."""
    replay, folder, random = protocol(), shared() / "data/catalogs", np.random.default_rng(0)
    for case in early_cases().itertuples():
        events = replay.surroundings(case, folder)
        box, first = replay.inside(events), replay.load(folder, case.catalog).time.iloc[0]
        quakes = Quakes.of(events, case.time)
        for name, (start, end) in replay.WINDOWS.items():
            happened = box[box.t.between(start, end, "left") & (box.magnitude >= case.mc)]
            if happened.empty:
                continue
            past = box[box.t < start]
            main = past.loc[past[past.t >= 0].magnitude.idxmax()]
            forecast = replay.usgs_forecast(case, past, first, main, start, end, random)
            cell = np.minimum(happened[["x", "y"]].to_numpy() * replay.CELLS // 1, replay.CELLS - 1)
            yield {
                "case": case._asdict(),
                "window": name,
                "span": (start, end),
                "quakes": quakes,
                "main": events.index.get_loc(main.name),
                "happened": happened[["longitude", "latitude"]].to_numpy(),
                "cells": cell / replay.CELLS,
                "baseline": replay.scores(forecast, happened, main, random)["where"],
                "expected": forecast[0].mean(),
                "background": (end - start) * replay.background_rate(case, past[past.magnitude >= case.mc], first),
            }


def degraded(row: dict[str, Any], random: np.random.Generator) -> dict[str, Any]:
    """The window as a poorer catalogue would give it: with a short past or none, no depths or no small events."""
    quakes = row["quakes"]
    kept = quakes.day >= -random.choice([0, 30, 365, 365])
    kept &= quakes.magnitude >= row["case"]["mc"] - random.choice([0, 9])
    quakes = quakes._replace(depth=quakes.depth * random.choice([1, np.nan]))
    return row | {"quakes": quakes.take(kept), "main": int(kept[: row["main"]].sum())}


def padded(cloud: Cloud, size: int) -> Cloud:
    return Cloud(*(np.concatenate([v, np.zeros((size - len(v), *v.shape[1:]))]) for v in cloud))


def window_of(row: dict[str, Any], random: np.random.Generator) -> Window:
    case, quakes, (start, end) = row["case"], row["quakes"], row["span"]
    main = quakes.take(row["main"])
    region = Region.box(**{side: case[side] for side in ("west", "east", "south", "north")})
    axes = np.stack(tangent_axes(case["longitude"], case["latitude"]))

    def flat(xyz: np.ndarray) -> np.ndarray:
        return (xyz - main.xyz) @ axes.T

    west, east = flat(to_xyz([case["west"], case["east"]], case["latitude"]))[:, 0]
    south, north = flat(to_xyz(case["longitude"], [case["south"], case["north"]]))[:, 1]
    box = np.array([[west, south], [east, north]])
    own = zone.Zone(quakes, main)
    known, past = own.features(start), past_map.features(region, quakes, float(main.day))
    known = known._replace(earlier=padded(known.earlier, zone.MOST_EARLIER), later=padded(known.later, zone.MOST_LATER))
    cloud = past.cloud._replace(place=flat(past.cloud.place))
    unit = np.append(past.unit_km, np.ones(past_map.MOST_EVENTS - len(past.unit_km)))
    past = past_map.BackgroundFeatures(past.context, padded(cloud, past_map.MOST_EVENTS), unit)

    recent = (quakes.day > -365) & (quakes.day < start) & (quakes.magnitude >= case["mc"]) & (quakes.day != main.day)
    others = quakes.take(recent)
    others = others.take(((flat(others.xyz) > box[0]) & (flat(others.xyz) < box[1])).all(axis=1))
    expected = (
        0.015 * np.exp(1.5 * (others.magnitude - case["mc"])) * np.log1p((end - start) / (start - others.day + 0.01))
    )
    rows, standing = seismicity.sample(expected, others.lot, SOURCES)
    size = np.clip(others.magnitude[rows] - main.magnitude + 1.5, -2, 2)[:, None]
    sources = Cloud(flat(others.xyz[rows]), standing * expected[rows], size)
    # The baseline expects about three times too many aftershocks at depth.
    triggered = max(row["expected"] - row["background"], 0.02) * (0.35 if case["group"] == "deep" else 1)
    ordinary = 1.4 * expected.sum()
    odds = np.log(np.array([row["background"], ordinary + 1e-9]) / max(triggered - ordinary, 0.4 * triggered))

    some = np.resize(random.permutation(len(row["happened"]))[:TARGETS], TARGETS)
    targets, cells = flat(to_xyz(*row["happened"][some].T)), box[0] + row["cells"][some] * (box[1] - box[0])
    count = min(len(row["happened"]), TARGETS)
    return Window(known, own.unit_km, past, padded(sources, SOURCES), odds, box, targets, cells, count)


def share_in(kernels: Kernels, low: Any, high: Any) -> Any:
    """The kernels' weight in a rectangle. Its margins are exact, and their product is corrected to within 1%."""
    ends = jnp.stack([low - kernels.place, high - kernels.place]) / kernels.width[:, None]
    margins = ends * (ends**2 + 1.5) * jax.lax.rsqrt(1 + ends**2) / (1 + ends**2)
    share = jnp.prod(margins[1] - margins[0], axis=1) / 4
    return kernels.weight @ (share * (1 + 0.132 * (1 - share) / (1 + 0.5 * share)))


def density_at(kernels: Kernels, targets: Any, blur: Any) -> Any:
    """`blur` is the mean square of a further scatter."""
    w2 = kernels.width**2 + seismicity.WIDENING * blur
    r2 = sum((targets[:, None, k] - kernels.place[:, k]) ** 2 for k in range(2))
    return (w2 / (r2 + w2)) ** 3 / w2 @ kernels.weight * 2 / np.pi


def log_gain(constants: Any, window: Window, targets: Any, blur: Any = 0.0) -> Any:
    """The log of the map's density over a flat one's, at each target."""
    place, width, weight = zone.mixture(window.zone, constants, jnp)
    main = Kernels(place * window.unit_km, width * window.unit_km, weight)
    past, uniform = past_map.mixture(window.past, constants, jnp)
    sources, law = window.sources, constants["ordinary"]
    width = window.unit_km * jnp.exp(law[:4] @ window.zone.context[:4] + law[4] * sources.features[:, 0])
    ordinary = Kernels(sources.place, width, sources.standing + 1e-12)
    area = jnp.prod(window.box[1] - window.box[0])
    maps = [
        (area * density_at(kernels, targets, blur) + flat) / (share_in(kernels, *window.box) + flat)
        for kernels, flat in ((main, 0.0), (past, uniform), (ordinary, 0.0))
    ]
    return jnp.log(jax.nn.softmax(jnp.append(0.0, window.odds)) @ jnp.stack(maps))


def first_constants(windows: Window) -> dict[str, Any]:
    clouds = {"earlier": windows.zone.earlier, "later": windows.zone.later, "background": windows.past.cloud}
    constants: dict[str, Any] = {}
    for name, cloud in clouds.items():
        context = (windows.past if name == "background" else windows.zone).context
        own, given = (np.zeros((values.shape[-1], 2)) for values in (cloud.features, context))
        constants[name] = {"own": own, "context": given, "saturation": 0.3 if name == "later" else 0.7}
    constants["earlier"]["own"][0, 0] = -2
    constants["earlier"]["context"][0, 0] = -1
    anchors = np.zeros((windows.zone.context.shape[-1], 6))
    anchors[0] = [-0.8, -0.8, -3, -0.2, 0.2, 1.4]
    constants |= {
        "anchors": anchors,
        "uniform": np.array([-1.0, 0, 0, 0]),
        "ordinary": np.array([-0.2, -0.7, 0, 0, 0.9]),
    }
    return jax.tree.map(jnp.float32, constants)


def learn(windows: Window, rows: np.ndarray, first: Any) -> Any:
    """Adam on batches of windows, with a pull towards the first constants."""
    steps, random = EPOCHS * len(rows) // BATCH, np.random.default_rng(0)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.02, steps)))

    def loss(constants: Any, batch: Window, targets: Any) -> Any:
        moved = sum(jax.tree.leaves(jax.tree.map(lambda a, b: jnp.sum((a - b) ** 2), constants, first)))
        return PENALTY * moved - jax.vmap(log_gain, (None, 0, 0))(constants, batch, targets).mean()

    @jax.jit
    def step(constants: Any, state: Any, batch: Window, targets: Any) -> Any:
        updates, state = optimiser.update(jax.grad(loss)(constants, batch, targets), state)
        return optax.apply_updates(constants, updates), state

    constants, state = first, optimiser.init(first)
    order = np.concatenate([random.permutation(rows) for _ in range(EPOCHS)])
    for chosen in order[: steps * BATCH].reshape(steps, BATCH):
        batch = jax.tree.map(lambda v, chosen=chosen: v[chosen], windows)
        count = batch.recorded[:, None]
        picks = (np.arange(TARGETS_A_STEP) + random.integers(0, count)) % count
        constants, state = step(constants, state, batch, np.take_along_axis(batch.targets, picks[..., None], axis=1))
    return constants


@jax.jit
def where(constants: Any, windows: Window) -> Any:
    """The replay's score: kernels are widened by a cell's own spread, and read at the cell's centre."""

    def one(window: Window) -> Any:
        cell = (window.box[1] - window.box[0]) / 30
        gain = log_gain(constants, window, window.cells + cell / 2, cell @ cell / 12)
        return gain @ (jnp.arange(TARGETS) < window.recorded) / window.recorded

    return jax.lax.map(one, windows)


def stacked(rows: list[dict[str, Any]]) -> Window:
    random = np.random.default_rng(0)
    windows = [jax.tree.map(np.float32, window_of(row, random)) for row in rows]
    windows = jax.tree.map(lambda *values: np.stack(values), *windows)
    return windows._replace(recorded=windows.recorded.astype(np.int32))


def with_degraded(real: list[dict[str, Any]]) -> list[dict[str, Any]]:
    random = np.random.default_rng(1)
    return real + [degraded(row, random) for row in real[::5]]


def rules() -> dict[str, Any]:
    """The constants that the package ships, as plain lists."""
    windows = stacked(with_degraded(list(baseline_windows())))
    constants = learn(windows, np.arange(len(windows.recorded)), first_constants(windows))
    kept = {name: value for name, value in constants.items() if name != "ordinary"}
    return jax.tree.map(lambda values: np.round(np.asarray(values, float), 3).tolist(), kept)


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    rows = with_degraded(real := list(baseline_windows()))
    windows, held_out = stacked(rows), np.array([row["case"]["time"].year % 3 == 0 for row in rows])
    constants = learn(windows, np.flatnonzero(~held_out), first_constants(windows))
    table = pd.DataFrame(
        [{"group": row["case"]["group"]} | {n: row[n] for n in ("window", "baseline")} for row in real]
    )
    table = table.assign(all="all", gain=where(constants, windows)[: len(real)] - table["baseline"].to_numpy())
    groups = [table[held_out[: len(real)]].groupby(by) for by in ("all", "window", "group")]
    scores = [
        group.agg(windows=("gain", "size"), baseline=("baseline", "mean"), gain=("gain", "mean")) for group in groups
    ]
    report("maps", pd.concat(scores).reset_index(names="held out"))


if __name__ == "__main__":
    main()
