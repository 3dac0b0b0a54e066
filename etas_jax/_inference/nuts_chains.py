"""NUTS chains that start from the Laplace approximation and share one short warm-up."""

import numpy as np
from scipy.special import ndtri
from tqdm import tqdm

from etas_jax._inference import nuts, warp
from etas_jax._inference.density import ROWS, Density
from etas_jax._inference.importance import Reweighted
from etas_jax._inference.mode import dispersed_starts, matched_root, maximise
from etas_jax._inference.nuts import MAX_DEPTH, Tuning
from etas_jax._inference.target import Mode, Target
from etas_jax._inference.workers import Workers

_ACCEPTANCE = 0.72
_ROUND = 5
_LONGEST_WINDOW = 80
_SETTLED = 0.25
_REACH = 3.6


class NutsChains:
    default_thinning = 1
    least_warmup = 0
    first_draws = 100
    most_draws = 4000

    def __init__(
        self, target: Target, generators: list[np.random.Generator], bar: tqdm, budget: float = np.inf
    ) -> None:
        """`budget` is the evaluations that a run of open length may take."""
        self.budget, self._cost = budget, 1.0
        self.workers = Workers(lambda device: Density(target, device=device), len(generators), bar)
        self.generators, self.size, self.evaluations = generators, len(target.names), 0

    def warm_up(self, start_z: np.ndarray, mode: Mode | None, warmup: int | None) -> None:
        """Windows of doubling length refine the metric, by default until it stops changing."""
        density = self.workers.placed[0]
        self.warp, mode = warp.at_mode(density, mode or maximise(density, start_z))
        starts = dispersed_starts(self.warp.over(density), mode, self.generators)
        self.points = [np.r_[y, gradient, lp] for y, lp, gradient in starts]
        self.evaluations += density.evaluations
        self.tuning = Tuning(np.linalg.cholesky(mode.covariance), np.float64(self.size**-0.25), np.float64(5))
        left = 10**9 if warmup is None else warmup
        left -= len(self._tune(min(left, _ROUND))[0])
        window, spread = 2 * _ROUND, np.inf
        while left >= 2 * window:
            # The last window of a given warm-up takes all but the fifth that tunes the step size.
            count = window if left >= 4 * window else max(window, left - max(window // 2, left // 5))
            change, spread = self._refine_metric(self._tune(count))
            left -= count
            costly = self.evaluations + 3 * window * self._cost > self.budget / 2
            if warmup is None and (change < _SETTLED or window >= _LONGEST_WINDOW or costly):
                left = _ROUND if costly else max(_ROUND, window // 2)
            window *= 2
        if np.isfinite(spread):
            self._limit_depth(spread)
        self._tune(left)
        self._limit_depth(spread)
        self.budget += 0 if warmup is None else self.evaluations

    def resume(self, reweighted: Reweighted) -> None:
        """Start at draws picked by their weights, with the metric that they give, and tune only the step size."""
        self.warp, reweighted = reweighted.warped()
        shares, rows = reweighted.weights.shares, np.column_stack([reweighted.z, reweighted.gradient, reweighted.lp])
        self.points = [rows[rng.choice(len(shares), p=shares)] for rng in self.generators]
        root = np.linalg.cholesky(reweighted.mode().covariance)
        self.tuning = Tuning(root, np.float64(self.size**-0.25), np.float64(2))
        self._tune(3 * _ROUND)
        self._limit_depth(self._spread(reweighted.z))

    def _limit_depth(self, spread: float) -> None:
        # The next draw lies about half a trajectory away. Past a quarter of an orbit, draws alternate about the mean
        # and tell no more of the spread.
        depth = np.log2(_REACH * max(spread, 1) / self.tuning.step_size)
        self.tuning = self.tuning._replace(max_depth=np.float64(np.clip(depth, 2, MAX_DEPTH)))

    def lengthen(self) -> None:
        """Allow trajectories twice as long, as a heavy tail or a ridge needs."""
        self.tuning = self.tuning._replace(max_depth=np.float64(min(self.tuning.max_depth + 1, MAX_DEPTH)))

    def affordable(self) -> float:
        """How many more iterations of every chain the budget allows, at the cost of the last ones."""
        return max(self.budget - self.evaluations, 0) / self._cost

    def draw(self, count: int, thinning: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        rows = self._advance(count * thinning, 1 / thinning).reshape(len(self.points), count, thinning, -1)
        every = dict(zip(nuts.STATS, np.moveaxis(rows[..., 2 * self.size :], -1, 0), strict=True))
        y = rows[:, :, -1, : self.size]
        stats = {
            "lp": every["lp"][..., -1] - self.warp.log_jacobian(y),
            "energy": every["energy"][..., -1],
            "acceptance_rate": every["acceptance_rate"].mean(-1),
            "n_steps": every["n_steps"].sum(-1).astype(int),
            "tree_depth": every["tree_depth"].max(-1).astype(int),
            "diverging": every["diverging"].any(-1),
            "step_size": np.full(rows.shape[:2], self.tuning.step_size),
        }
        return self.warp.z(y), stats

    def _advance(self, total: int, draws_each: float = 1) -> np.ndarray:
        size = self.size

        def run(chain: int) -> np.ndarray:
            parts = [np.empty((0, 2 * size + len(nuts.STATS)))]
            for count in self.workers.pieces(chain, total, ROWS, draws_each):
                noise = np.zeros((ROWS, nuts.uniforms_per_draw(size)))
                self.generators[chain].random(out=noise[:count])
                noise[:count, :size] = ndtri(noise[:count, :size])
                advance, starts = self.workers.placed[chain].advance, np.tile(self.points[chain], (ROWS, 1))
                parts.append(np.asarray(advance(starts, self.tuning, self.warp, noise, np.int64(count)))[:count])
                self.points[chain] = parts[-1][-1, : 2 * size + 1]
            return np.concatenate(parts)

        self.workers.expect(round(len(self.points) * total * draws_each))
        rows = np.stack(self.workers.map(run))
        self.evaluations += (steps := int(self._stat(rows, "n_steps").sum()))
        self._cost = steps / total if total else self._cost
        return rows

    def _stat(self, rows: np.ndarray, name: str) -> np.ndarray:
        return rows[..., 2 * self.size + nuts.STATS.index(name)]

    def _tune(self, total: int) -> np.ndarray:
        """Draw in a few rounds, and after each move the step size towards the wanted acceptance rate."""
        parts = []
        for index, count in enumerate(np.diff(np.linspace(0, total, np.clip(total // _ROUND, 1, 4) + 1).astype(int))):
            parts.append(self._advance(int(count)))
            if count:
                # The acceptance rate is near 2 Phi(-k step**2), whatever the target.
                rate = np.clip(self._stat(parts[-1], "acceptance_rate").mean(), 1e-9, 0.999)
                factor = np.clip(np.sqrt(ndtri(_ACCEPTANCE / 2) / ndtri(rate / 2)), 0.2, 2.0)
                gain = 1.0 if rate < 0.5 else 0.8 / np.sqrt(1 + index)
                self.tuning = self.tuning._replace(step_size=self.tuning.step_size * factor**gain)
        return np.concatenate(parts, axis=1)

    def _refine_metric(self, rows: np.ndarray) -> tuple[float, float]:
        """Returns the root-mean-square change of the log scales, and the `_spread` of the draws."""
        old, size, flat = self.tuning.root, self.size, rows.reshape(-1, rows.shape[-1])
        root = matched_root(old, flat[:, :size], flat[:, size : 2 * size])
        self.tuning = self.tuning._replace(root=root, max_depth=np.float64(min(self.tuning.max_depth + 1, 8)))
        scales = np.linalg.svd(np.linalg.solve(old, root), compute_uv=False)
        return float(np.sqrt(np.mean(np.log(scales) ** 2))), self._spread(flat[:, :size])

    def _spread(self, z: np.ndarray) -> float:
        """The largest ratio of a parameter's standard deviation to the metric's."""
        return float(np.max(z.std(axis=0) / np.linalg.norm(self.tuning.root, axis=1)))
