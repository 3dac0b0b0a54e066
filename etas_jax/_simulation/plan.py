"""What a run of simulations shares: the draws, the region, the window and the cap."""

import threading
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from etas_jax._base.errors import InputError
from etas_jax._laws.numerics import Theta
from etas_jax._laws.sources import Scenario
from etas_jax._simulation import aggregate
from etas_jax._simulation.draws import MOST_DRAWS, DrawScales, scales, table_of
from etas_jax._simulation.geometry import Boundary
from etas_jax._simulation.past import MOST_EXPECTED, source_blocks

_MOST_PAIRS = 2**24
_FEWEST_DRAWS, _SAMPLED_DRAWS = 64, 31
# Events up to which a catalogue, or all of them together, are simulated whole.
_WHOLE_CATALOG, _WHOLE_FORECAST = 2000, 6_000_000
_RUNAWAY_EVENTS, _NEARLY_CRITICAL = 500, 0.04
_LOWEST_CAP, _GENEROUS_CAP = 2_000, 100_000


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """`draw` lists the scenario's draws that are used, in the order of `table`. `stop` ends all work early.

    `size` is roughly the mean number of events in a catalogue, and `held` that of those which are simulated.
    """

    scenario: Scenario
    days: float
    draw: np.ndarray
    table: Theta
    scales: DrawScales
    boundary: Boundary
    cap: int
    size: float
    held: float
    stop: threading.Event = field(default_factory=threading.Event)

    @classmethod
    def build(
        cls, scenario: Scenario, days: float, simulations: int, cap: int | None, highest_cap: int, whole: bool
    ) -> "SimulationPlan":
        """Small events are aggregated where they are many, unless the catalogues must be `whole`."""
        for name, values in scenario.draws.items():
            if not np.isfinite(values).all():
                raise InputError(f"A draw of {name} is not a finite number: fit again, with a narrower prior for it.")
        affordable = max(_FEWEST_DRAWS, _MOST_PAIRS // len(scenario.past.event_places.time))
        draw = evenly(len(scenario.draws["K"]), min(simulations, MOST_DRAWS, affordable))
        table = table_of(scenario.draws, draw)
        scale = DrawScales(*map(np.asarray, scales(scenario.laws, table, np.float64(days))))
        rows = evenly(len(draw), _SAMPLED_DRAWS)
        past = [expected.sum(axis=1) for _, expected, _ in source_blocks(scenario, draw[rows], days, envelope=True)]
        direct = np.minimum(np.concatenate(past), MOST_EXPECTED) + table["mu"][rows] * days
        cap = min(default_cap(float(np.median(direct)), scale.ratio[: len(draw)]), highest_cap) if cap is None else cap
        size = held = float((sizes := rough_size(direct, scale.early_ratio[rows], cap)).mean())
        if not whole and size > max(_WHOLE_CATALOG, _WHOLE_FORECAST / simulations):
            held = float(np.mean(sizes * aggregate.kept_share(_single_share(scenario, table, rows, sizes))))
        return cls(scenario, days, draw, table, scale, Boundary.of(scenario.region), cap, size, held)

    def single_share(self, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """For catalogues of these draws and sizes, the share of the events that is simulated one by one."""
        return _single_share(self.scenario, self.table, rows, sizes) if self.held < self.size else np.ones(len(rows))

    def on(self, device: Any) -> tuple[Theta, DrawScales, Boundary]:
        with jax.enable_x64(True):
            return jax.device_put((self.table, self.scales, self.boundary), device)


def _single_share(scenario: Scenario, table: Theta, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    theta = {name: values[rows] for name, values in table.items()}
    return aggregate.single_share(sizes, 1.01 * scenario.laws.magnitude.share_at_least(theta, aggregate.ALWAYS_SINGLE))


def rough_size(direct: np.ndarray, ratio: np.ndarray, cap: int) -> np.ndarray:
    """A catalogue's mean size. Where its cascade can run away, at least a sixteenth of the cap, which bounds memory."""
    cascade = direct / np.maximum(1 - ratio, _NEARLY_CRITICAL)
    return np.minimum(np.where(ratio < 1, cascade, np.maximum(cascade, cap / 16)), cap) + 1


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
