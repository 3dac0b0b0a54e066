"""One run of gradient descent, with early stopping and a checkpoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array

from etas_jax._base.errors import InputError
from etas_jax._base.progress import progress_bar
from etas_jax.fern import _storage

CHECK_EVERY = 100
PATIENCE = 3
_ADAM = optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam(b2=0.99))
_LEARNING_RATE = 0.01
_AVERAGING = 0.02


class Objective(NamedTuple):
    """`loss(model, batch)` estimates minus the log-likelihood per event, of which there are `events`."""

    loss: Callable[[Any, Any], Array]
    batch: Callable[[np.random.Generator], Any]
    events: int


class Outcome(NamedTuple):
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
    ) -> Outcome:
        """The running average of the weights at its best validation score, or at the last step if there is none."""
        state = _State(model, _initial_moments(model), model)
        path = None if self.folder is None else self.folder / f"{name}.npz"
        if path is not None and path.exists():
            state, best, step = self._resume(path, state)
        else:
            best, step = Outcome(model, 0, validate(model) if validate else -math.inf), 0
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
                    best = Outcome(state.average, step, score)
                if validate:
                    bar.set_postfix(validation=f"{best.score:.3f}", refresh=False)
                if path is not None:
                    header = {"fingerprint": self.fingerprint, "step": step, "best": [best.step, best.score]}
                    _storage.write(path, header, (state, best.model))
        return best

    def _resume(self, path: Path, like: _State) -> tuple[_State, Outcome, int]:
        header, leaves = _storage.read(path)
        if header.get("fingerprint") != self.fingerprint:
            raise InputError(
                f"The checkpoint {path} was made with other events or options: "
                "repeat those, or give another checkpoint folder."
            )
        state, model = _storage.restore(path, leaves, (like, like.model))
        return state, Outcome(model, *header["best"]), header["step"]
