"""The stages of a fit: a search on the training period, a pass over both periods, and the 24-hour head."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from etas_jax.fern._counts import Examples
from etas_jax.fern._encoders import Scales
from etas_jax.fern._history import History
from etas_jax.fern._network import CountHead, Network
from etas_jax.fern._optimise import Trainer
from etas_jax.fern._rates import Period

_HEAD_PENALTY = 30.0


class Labels(NamedTuple):
    """The rows of a history that are scored in a window of days."""

    rows: np.ndarray
    window: tuple[float, float]


class Weights(NamedTuple):
    """All that a fit has learned. `searched` is the network before it trained on the validation period too."""

    network: Network
    searched: Network
    head: CountHead
    scales: Scales
    chances: np.ndarray


def train(
    history: History,
    chances: np.ndarray,
    training: Labels,
    validation: Labels,
    trainer: Trainer,
    *,
    penalties: tuple[float, ...],
    steps: int,
) -> tuple[Weights, pd.DataFrame]:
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
    return Weights(network, best.model, head, scales, chances), search
