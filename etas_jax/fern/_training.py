"""The stages of a fit: a search on the training period, a pass over both periods, and the 24-hour head.

Each is one run of gradient descent, with early stopping and a checkpoint.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
import pandas as pd
from jax import Array

from etas_jax._base.errors import InputError
from etas_jax._base.progress import progress_bar
from etas_jax.fern import _storage
from etas_jax.fern._counts import Examples
from etas_jax.fern._history import EventHistory
from etas_jax.fern._network import CountHead, Network, Objective, Scales
from etas_jax.fern._rates import Period

CHECK_EVERY = 100
PATIENCE = 3
_ADAM = optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam(b2=0.99))
_LEARNING_RATE = 0.01
_AVERAGING = 0.02
_HEAD_PENALTY = 30.0


class TrainingOutcome(NamedTuple):
    model: Any
    step: int
    score: float


class _State(NamedTuple):
    model: Any
    moments: Any
    average: Any


@partial(jax.jit, static_argnums=0)
def _step(loss: Callable[[Any, Any], Array], state: _State, batch: Any, penalty: Array) -> _State:
    gradient = jax.grad(lambda model: loss(model, batch) + penalty / 2 * model.roughness())(state.model)
    direction, moments = _ADAM.update(gradient, state.moments)
    model = jax.tree.map(lambda value, change: value - _LEARNING_RATE * change, state.model, direction)
    return _State(model, moments, optax.incremental_update(model, state.average, _AVERAGING))


_initial_moments = jax.jit(_ADAM.init)


@dataclass(frozen=True)
class Trainer:
    """Runs the stages of one fit. `fingerprint` stands for its data and options, which a checkpoint must match."""

    seed: int
    folder: Path | None
    fingerprint: str
    progress: bool

    def run(
        self,
        name: str,
        model: Any,
        objective: Objective,
        *,
        penalty: float,
        steps: int,
        validate: Callable[[Any], float] | None = None,
    ) -> TrainingOutcome:
        """The running average of the weights at its best validation score, or at the last step if there is none."""
        state = _State(model, _initial_moments(model), model)
        path = None if self.folder is None else self.folder / f"{name}.npz"
        if path is not None and path.exists():
            state, best, step = self._resume(path, state)
        else:
            best, step = TrainingOutcome(model, 0, validate(model) if validate else -math.inf), 0
        strength = np.float32(penalty / objective.events)
        with progress_bar(steps, f"FERN {name}", show=self.progress) as bar:
            bar.update(step)
            while step < steps and step - best.step < PATIENCE * CHECK_EVERY:
                # Seeded by the step, so that a resumed run draws the batches that an unbroken one would.
                rng = np.random.default_rng([self.seed, step, *name.encode()])
                for _ in range(min(CHECK_EVERY, steps - step)):
                    state = jax.block_until_ready(_step(objective.loss, state, objective.batch(rng), strength))
                    step += 1
                    bar.update()
                if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state.average)):
                    raise InputError(f"FERN's stage {name} diverged: try another seed or larger penalties.")
                score = validate(state.average) if validate else -math.inf
                if validate is None or score > best.score:
                    best = TrainingOutcome(state.average, step, score)
                if validate:
                    bar.set_postfix(validation=f"{best.score:.3f}", refresh=False)
                if path is not None:
                    header = {"fingerprint": self.fingerprint, "step": step, "best": [best.step, best.score]}
                    _storage.write(path, header, (state, best.model))
        return best

    def _resume(self, path: Path, like: _State) -> tuple[_State, TrainingOutcome, int]:
        header, leaves = _storage.read(path)
        if header.get("fingerprint") != self.fingerprint:
            raise InputError(
                f"The checkpoint {path} was made with other events or options: "
                "repeat those, or give another checkpoint folder."
            )
        state, model = _storage.restore(path, leaves, (like, like.model))
        return state, TrainingOutcome(model, *header["best"]), header["step"]


class Labels(NamedTuple):
    """The rows of a history that are scored in a window of days."""

    rows: np.ndarray
    window: tuple[float, float]


class LearnedWeights(NamedTuple):
    """All that a fit has learned. `searched` is the network before it trained on the validation period too."""

    network: Network
    searched: Network
    head: CountHead
    scales: Scales
    chances: np.ndarray


def train(
    history: EventHistory,
    chances: np.ndarray,
    training: Labels,
    validation: Labels,
    trainer: Trainer,
    *,
    penalties: tuple[float, ...],
    steps: int,
) -> tuple[LearnedWeights, pd.DataFrame]:
    """The weights, and a table of the search. `history` must end where the validation period does."""
    rngs = iter(np.random.default_rng(trainer.seed).spawn(7))

    def period(labels: Labels, nodes: int) -> Period:
        return Period(history, labels.rows, chances, labels.window, nodes, next(rngs))

    nodes = int(np.clip(60 * steps, 8_000, 200_000))
    learned, held_out = period(training, nodes), period(validation, max(nodes // 6, 4_000))
    scales = learned.scales(history.thresholds)
    initial = Network(history.space.location.shape, history.thresholds, next(rngs))
    outcomes = [
        trainer.run(
            f"penalty-{penalty!r}",
            initial,
            learned.objective(scales),
            penalty=penalty,
            steps=steps,
            validate=lambda network: held_out.log_likelihood(network, scales),
        )
        for penalty in penalties
    ]
    winner = int(np.argmax([outcome.score for outcome in outcomes]))
    best = outcomes[winner]
    search = pd.DataFrame(
        {
            "penalty": penalties,
            "steps": [outcome.step for outcome in outcomes],
            "validation": [outcome.score for outcome in outcomes],
            "chosen": np.arange(len(penalties)) == winner,
        }
    )

    both = Labels(np.append(training.rows, validation.rows), (training.window[0], validation.window[1]))
    objective = period(both, nodes).objective(scales)
    network = trainer.run("final", best.model, objective, penalty=penalties[winner], steps=(best.step + 1) // 2).model

    days = int(np.clip(steps * 2 // 3, 60, 1000))
    examples, checks = (
        Examples(network, scales, history, chances, *labels, size, next(rngs))
        for labels, size in ((training, days), (validation, days // 2))
    )
    head = examples.calibrated(CountHead(next(rngs)))
    head = trainer.run(
        "counts", head, examples.objective(head), penalty=_HEAD_PENALTY, steps=steps, validate=checks.log_likelihood
    ).model
    return LearnedWeights(network, best.model, head, scales, chances), search
