"""The two Metropolis samplers: their proposals, and how warm-up tunes them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri
from tqdm import tqdm

from etas_jax._base.threads import cores
from etas_jax._inference import kde
from etas_jax._inference.density import Density
from etas_jax._inference.metropolis import Move, Walker, walk
from etas_jax._inference.mode import dispersed_starts, maximise
from etas_jax._inference.target import Mode, Target
from etas_jax._inference.workers import Workers

_ROWS = 512
_ACCEPTANCE = 0.45
_ROUND = 20

# From a lane, the number of its first move and its uniform numbers (chain, move, size + 2), to moves.
Proposer = Callable[[int, int, np.ndarray], Move]


class _Chains:
    """Chains in equal groups, each group vmapped on its own thread or device."""

    def __init__(self, target: Target, generators: list[np.random.Generator], bar: tqdm) -> None:
        chains, room = len(generators), max(cores(), jax.local_device_count())
        lanes = max(count for count in range(1, min(chains, room) + 1) if chains % count == 0)
        self.groups = np.arange(chains).reshape(lanes, -1)
        self.workers, self.generators = Workers(lambda device: walk.bind(target, device=device), lanes, bar), generators
        self.size, self.evaluations, self._density = len(target.names), 0, Density(target)

    def _start(self, start_z: np.ndarray, mode: Mode | None) -> Mode:
        mode = mode or maximise(self._density, start_z)
        z, lp, _ = map(np.array, zip(*dispersed_starts(self._density, mode, self.generators), strict=True))
        self.evaluations += self._density.evaluations
        self.walkers = Walker(z, lp, np.zeros(len(z)))
        return mode

    def _walk(self, total: int, proposer: Proposer, moves_a_draw: int) -> np.ndarray:
        def run(lane: int) -> np.ndarray:
            group, parts, done = self.groups[lane], [], 0
            for count in self.workers.pieces(lane, total, _ROWS, len(group) / moves_a_draw):
                noise = np.full((len(group), _ROWS, self.size + 2), 0.5)
                for block, chain in zip(noise, group, strict=True):
                    self.generators[chain].random(out=block[:count])
                walkers = Walker(*(each[group] for each in self.walkers))
                rows = self.workers.placed[lane](walkers, proposer(lane, done, noise), np.int64(count))
                parts.append(np.asarray(rows)[:, :count])
                last = parts[-1][:, -1]
                for each, values in zip(self.walkers, (last[:, :-3], last[:, -3], last[:, -2]), strict=True):
                    each[group] = values
                done += count
            return np.concatenate(parts, axis=1)

        self.workers.expect(self.groups.size * total // moves_a_draw)
        self.evaluations += self.groups.size * total
        return np.concatenate(self.workers.map(run))

    def _sweep(self, sweeps: int, scales: np.ndarray, thinning: int = 1) -> np.ndarray:
        """A normal step in each entry of z in turn. Returns rows by chain, sweep and entry."""

        def proposer(lane: int, first: int, noise: np.ndarray) -> Move:
            steps = np.diag(scales)[(first + np.arange(_ROWS)) % self.size] * ndtri(noise[..., :1])
            return Move(steps, np.zeros(noise.shape[:2], bool), np.zeros(noise.shape[:2]), noise[..., -1])

        rows = self._walk(sweeps * self.size, proposer, self.size * thinning)
        return rows.reshape(len(rows), sweeps, self.size, -1)

    def _thin(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        rows = rows.reshape(len(rows), count, -1, self.size + 3)
        return rows[:, :, -1, :-3].copy(), {"lp": rows[:, :, -1, -3].copy(), "acceptance_rate": rows[..., -1].mean(-1)}


class ComponentChains(_Chains):
    """The component-wise random walk of Petrillo & Zhuang (2024). An iteration is one step in every parameter."""

    default_thinning = 5
    first_draws = 300
    most_draws = 10_000
    least_warmup = 0

    def warm_up(self, start_z: np.ndarray, mode: Mode | None, warmup: int | None) -> None:
        mode = self._start(start_z, mode)
        # A normal step of s on a unit normal is accepted at the rate 2/pi arctan(2/s).
        wanted, warmup = np.tan(np.pi / 2 * _ACCEPTANCE), 200 if warmup is None else warmup
        self.scales = np.minimum(2 / wanted / np.sqrt(np.diag(np.linalg.inv(mode.covariance))), 10.0)
        for index, done in enumerate(range(0, warmup, _ROUND)):
            sweeps = min(_ROUND, warmup - done)
            rates = np.clip(self._sweep(sweeps, self.scales)[..., -1].mean(axis=(0, 1)), 0.02, 0.95)
            self.scales *= (np.tan(np.pi / 2 * rates) / wanted) ** (sweeps / _ROUND * min(1, 2 / (1 + index)))

    def draw(self, count: int, thinning: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return self._thin(self._sweep(count * thinning, self.scales, thinning), count)


@jax.jit
def refit(states: Array, count: Array, z: Array) -> tuple[kde.Kde, Array]:
    """Each chain's kernel density, and its value at the chain's state."""
    fitted = jax.vmap(kde.fit, (0, None))(states, count)
    return fitted, jax.vmap(kde.log_density)(fitted, z[:, None])[:, 0]


@jax.jit
def block_moves(fitted: kde.Kde, noise: Array, normal: Array) -> Move:
    z = jax.vmap(kde.propose)(fitted, noise[..., -2], normal)
    return Move(z, jnp.ones(z.shape[:2], bool), jax.vmap(kde.log_density)(fitted, z), noise[..., -1])


class AdaptiveChains(_Chains):
    """The levels of Ebrahimian et al. (2022). Each chain learns alone, and the last level's proposal stays fixed."""

    default_thinning = 1
    first_draws = kde.LEVEL
    most_draws = 40 * kde.LEVEL
    least_warmup = kde.LEAST_WARMUP

    def warm_up(self, start_z: np.ndarray, mode: Mode | None, warmup: int | None) -> None:
        warmup = kde.WARMUP if warmup is None else warmup
        self._start(start_z, mode)
        ends = kde.level_ends(warmup)
        self.workers.expect(self.groups.size * warmup)
        self._learn(self._sweep(int(ends[0]), np.full(self.size, kde.FIRST_STEP))[:, kde.DROPPED :, -1, :-3])
        for count in np.diff(ends):
            self._learn(self._walk(int(count), self._propose, 1)[..., :-3])

    def draw(self, count: int, thinning: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return self._thin(self._walk(count * thinning, self._propose, thinning), count)

    def _learn(self, states: np.ndarray) -> None:
        count = states.shape[1]
        padded = np.pad(states, [(0, 0), (0, kde.LEVEL - count), (0, 0)])

        def run(lane: int) -> Any:
            group = self.groups[lane]
            fitted, self.walkers.log_q[group] = refit(padded[group], np.int64(count), self.walkers.z[group])
            return fitted

        self.kdes = self.workers.map(run)

    def _propose(self, lane: int, first: int, noise: np.ndarray) -> Move:
        return jax.device_get(block_moves(self.kdes[lane], noise, ndtri(noise[..., :-2])))
