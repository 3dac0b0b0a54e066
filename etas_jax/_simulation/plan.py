"""What a run of simulations shares: the draws, the region, the window and the cap."""

import threading
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Scenario
from etas_jax._simulation.draws import MOST_DRAWS, DrawScales, scales, table_of
from etas_jax._simulation.geometry import Boundary
from etas_jax._simulation.past import source_blocks

_MOST_PAIRS = 2**24
_FEWEST_DRAWS = 64
_RUNAWAY_EVENTS = 500
_LOWEST_CAP, _GENEROUS_CAP = 2_000, 100_000


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """`draw` lists the scenario's draws that are used, in the order of `table`. `stop` ends all work early."""

    scenario: Scenario
    days: float
    draw: np.ndarray
    table: Theta
    scales: DrawScales
    boundary: Boundary
    cap: int
    direct: float
    stop: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def build(
        cls, scenario: Scenario, days: float, simulations: int, cap: int | None, highest_cap: int
    ) -> "SimulationPlan":
        for name, values in scenario.draws.items():
            if not np.isfinite(values).all():
                raise InputError(f"A draw of {name} is not a finite number: fit again, with a narrower prior for it.")
        affordable = max(_FEWEST_DRAWS, _MOST_PAIRS // len(scenario.past.event_places.time))
        draw = evenly(len(scenario.draws["K"]), min(simulations, MOST_DRAWS, affordable))
        table = table_of(scenario.draws, draw)
        scale = DrawScales(*map(np.asarray, scales(scenario.laws, table, np.float64(days))))
        sample = draw[evenly(len(draw), 15)]
        past = [expected.sum(axis=1) for _, expected, _ in source_blocks(scenario, sample, days, envelope=True)]
        direct = float(np.median(np.concatenate(past) + scenario.draws["mu"][sample] * days))
        cap = min(default_cap(direct, scale.ratio[: len(draw)]), highest_cap) if cap is None else cap
        return cls(scenario, days, draw, table, scale, Boundary.of(scenario.region), cap, direct)

    def on(self, device: Any) -> tuple[Theta, DrawScales, Boundary]:
        with jax.enable_x64(True):
            return jax.device_put((self.table, self.scales, self.boundary), device)


def evenly(size: int, most: int) -> np.ndarray:
    """Up to `most` positions spread evenly over `size`."""
    count = min(size, most)
    return ((np.arange(count) + 0.5) * size / count).astype(np.int64)


def default_cap(direct: float, ratio: np.ndarray) -> int:
    """A cap of 1, 2 or 5 times a power of ten, from the typical number of direct aftershocks and background events.

    It is generous while cascades die out within the window. Each runaway catalogue costs a whole cap, so it falls as
    the share of draws that can run away rises.
    """
    runaway, direct = float(np.mean(ratio >= 1)), min(direct, 1e9)
    cap = max(_GENEROUS_CAP, 200 * direct)
    if runaway:
        cap = min(cap, max(_RUNAWAY_EVENTS / runaway, _LOWEST_CAP, 4 * direct))
    power = 10 ** int(np.log10(cap))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= cap)
