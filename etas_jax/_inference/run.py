"""One entry to every sampler."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from etas_jax._errors import InputError, check_choice, check_integer
from etas_jax._inference.diagnostics import LEAST_ESS, LEAST_TAIL_ESS, MOST_R_HAT, Diagnostics, diagnose
from etas_jax._inference.metropolis_chains import AdaptiveChains, ComponentChains
from etas_jax._inference.mode import Mode, find_mode
from etas_jax._inference.nuts_chains import NutsChains
from etas_jax._inference.point import uncertainty
from etas_jax._inference.target import Target, natural
from etas_jax._progress import note, progress_bar

SAMPLERS = ("nuts", "adaptive-mh", "metropolis", "map", "mle")
_CHAINS: dict[str, Any] = {"nuts": NutsChains, "adaptive-mh": AdaptiveChains, "metropolis": ComponentChains}
_MOST_CHAINS = 1024
_MOST_DRAWS = 10_000_000
_RETRIES = 3

Arrays = dict[str, np.ndarray]
Monitor = Callable[[np.ndarray], Mapping[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Samples:
    """`z`, `draws` and `stats` run by chain and draw. `warnings` include those of `diagnostics`.

    `evaluations` counts every call of the density, warm-up included. A point estimate is one chain of one draw, and
    alone has `standard_errors` and `on_boundary`.
    """

    z: np.ndarray
    draws: Arrays
    stats: Arrays
    diagnostics: Diagnostics
    evaluations: int
    warnings: tuple[str, ...]
    standard_errors: dict[str, float] = field(default_factory=dict)
    on_boundary: dict[str, bool] = field(default_factory=dict)


def sample(
    target: Target,
    start_z: np.ndarray,
    *,
    sampler: str = "nuts",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thinning: int | None = None,
    seed: int = 0,
    progress: bool = True,
    mode: Mode | None = None,
    monitor: Monitor | None = None,
) -> Samples:
    """Draw from a target, or find its maximum. Without `draws`, go on until the diagnostics pass or a limit is met.

    `mode` spares the search from `start_z`. `monitor` turns z by chain and draw into the named quantities that are
    returned and judged; by default they are the natural values.
    """
    check_choice("sampler", sampler, SAMPLERS)
    seed = check_integer("seed", seed, least=0)
    if not target.names:
        raise InputError("Every parameter is fixed, so there is nothing to fit: give at least one a prior.")
    monitor = monitor or (lambda z: dict(zip(target.names, np.moveaxis(natural(target, z), -1, 0), strict=True)))
    if sampler in ("map", "mle"):
        for name, value in {"chains": chains, "draws": draws, "warmup": warmup, "thinning": thinning}.items():
            if value is not None:
                raise InputError(f"Sampler {sampler!r} gives one point and takes no {name}: leave it out.")
        return _estimate(target, start_z if mode is None else mode.z, sampler, monitor)

    kind = _CHAINS[sampler]
    chains = max(4, jax.local_device_count()) if chains is None else check_integer("chains", chains, most=_MOST_CHAINS)
    thinning = kind.default_thinning if thinning is None else check_integer("thinning", thinning, most=10_000)
    draws = None if draws is None else check_integer("draws", draws, most=_MOST_DRAWS // chains)
    warmup = None if warmup is None else check_integer("warmup", warmup, least=0, most=_MOST_DRAWS // chains)
    generators = [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(chains)]
    with progress_bar(None, f"Warming up ({sampler})", show=progress, unit="draw") as bar:
        runner = kind(target, generators, bar)
        runner.warm_up(np.asarray(start_z, np.float64), mode, warmup)
        bar.set_description(f"Sampling ({sampler})", refresh=False)
        for retries in range(_RETRIES, -1, -1):
            if samples := _collect(runner, draws, thinning, monitor, may_give_up=retries > 0):
                break
            if progress:
                note("NUTS diverged, so it starts again with steps half as long.")
            runner.shorten_steps()
    assert samples is not None
    return samples


def _estimate(target: Target, start_z: np.ndarray, objective: str, monitor: Monitor) -> Samples:
    mode = find_mode(target, start_z, objective=objective)
    errors, on_boundary, warnings = uncertainty(target, mode)
    z, stats = mode.z[None, None], {"lp": np.full((1, 1), mode.value)}
    return Samples(z, dict(monitor(z)), stats, Diagnostics(), mode.evaluations, warnings, errors, on_boundary)


def _collect(runner: Any, draws: int | None, thinning: int, monitor: Monitor, *, may_give_up: bool) -> Samples | None:
    """Draw in batches. Returns None at the first divergence, if it may."""
    batches: list[tuple[np.ndarray, Arrays, Arrays]] = []
    have, wanted = 0, draws or runner.first_draws
    while True:
        runner.workers.expect((wanted - have) * len(runner.generators))
        while have < wanted:
            count = min(wanted - have, max(1, runner.batch // thinning))
            z, stats = runner.draw(count, thinning)
            if may_give_up and np.any(stats.get("diverging", False)):
                return None
            batches.append((z, dict(monitor(z)), stats))
            have += count
        positions, named, statistics = zip(*batches, strict=True)
        z, values, stats = np.concatenate(positions, axis=1), _join(named), _join(statistics)
        diagnostics = diagnose(values, stats)
        shortfall = _shortfall(diagnostics)
        if draws is not None or shortfall <= 1 or have >= runner.most_draws:
            return Samples(z, values, stats, diagnostics, runner.evaluations, diagnostics.warnings)
        wanted = min(runner.most_draws, 10 * int(np.ceil(have * np.clip(shortfall, 1.15, 1.5) / 10)))


def _join(parts: tuple[Arrays, ...]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def _shortfall(diagnostics: Diagnostics) -> float:
    """Roughly how many times the draws so far are needed."""
    if not diagnostics.r_hat:
        return np.inf
    excess = (diagnostics.max_r_hat - 1) / (MOST_R_HAT - 1)
    return max(LEAST_ESS / diagnostics.min_ess, LEAST_TAIL_ESS / min(diagnostics.ess_tail.values()), excess)
