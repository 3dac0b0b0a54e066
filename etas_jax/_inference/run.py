"""One entry to every sampler."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from etas_jax._base.errors import InputError, check_choice, check_integer
from etas_jax._base.progress import progress_bar
from etas_jax._inference import laplace
from etas_jax._inference.density import Density
from etas_jax._inference.diagnostics import LEAST_ESS, UNTRUSTED_R_HAT, Diagnostics, diagnose, shortfall
from etas_jax._inference.importance import MOST_PARETO_K, Earlier, Reweighted, resample, reweight
from etas_jax._inference.metropolis_chains import AdaptiveChains, ComponentChains
from etas_jax._inference.mode import find_mode, maximise, uncertainty
from etas_jax._inference.numpyro_chains import NumpyroChains
from etas_jax._inference.nuts_chains import NutsChains
from etas_jax._inference.target import Mode, Target, natural

_CHAINS: dict[str, Any] = {
    "nuts": NutsChains,
    "numpyro": NumpyroChains,
    "adaptive-mh": AdaptiveChains,
    "metropolis": ComponentChains,
}
SAMPLERS = (*_CHAINS, "laplace", "map", "mle")
_MOST_CHAINS = 1024
_MOST_DRAWS = 10_000_000
_MOST_THINNING = 10_000
_BATCH = 4000
_SLOW = 0.22
_WORN = 0.25
_STRAY = 0.25
_FEWEST_DRAWS = 10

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
    details: dict[str, Any] = field(default_factory=dict)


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
    earlier: Earlier | None = None,
    budget: float = np.inf,
    **extra: Any,
) -> Samples:
    """Draw from a target, or find its maximum. Without `draws`, go on until the diagnostics pass or a limit is met.

    `mode` spares the search from `start_z`. `monitor` turns z by chain and draw into the named quantities that are
    returned and judged; by default they are the natural values. `earlier` draws are reweighted if that is enough,
    and else start the sampler and join its draws if they can: `details["update_step"]` says which. NUTS without `draws`
    takes about `budget` evaluations at most. `extra` is for the sampler alone.
    """
    check_settings(sampler, chains, draws, warmup, thinning)
    seed = check_integer("seed", seed, least=0)
    if not target.names:
        raise InputError("Every parameter is fixed, so there is nothing to fit: give at least one a prior.")
    monitor = monitor or (lambda z: dict(zip(target.names, np.moveaxis(natural(target, z), -1, 0), strict=True)))
    start_z, reweighted = np.asarray(start_z, np.float64), earlier and reweight(Density(target), earlier)
    kept = _kept(reweighted, (sampler, chains, draws), seed, monitor) if reweighted else None
    if kept and reweighted and not kept.diagnostics.warnings and reweighted.weights.ess >= LEAST_ESS:
        return kept
    mode = reweighted.mode() if reweighted and reweighted.usable else mode
    if sampler == "laplace":
        result = _approximate(Density(target), start_z, mode, draws or laplace.DRAWS, seed, monitor)
    elif sampler not in _CHAINS:
        result = _estimate(target, start_z if mode is None else mode.z, sampler, monitor)
    else:
        kind = _CHAINS[sampler]
        chains, thinning = chains or max(4, jax.local_device_count()), thinning or kind.default_thinning
        generators = [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(chains)]
        with progress_bar(None, f"Warming up ({sampler})", show=progress, unit="draw") as bar:
            limited = kind is NutsChains and draws is None
            runner = kind(target, generators, bar, **extra, **({"budget": budget} if limited else {}))
            resumes = kind is NutsChains and reweighted and reweighted.usable and warmup is None
            runner.resume(reweighted) if resumes else runner.warm_up(start_z, mode, warmup)
            bar.set_description(f"Sampling ({sampler})", refresh=False)
            joined = _worth_continuing(kept) if resumes and kept and draws is None and len(kept.z) == chains else None
            result = _collect(runner, draws, thinning, monitor, joined)
        if limited and np.isfinite(budget) and shortfall(result.diagnostics, *result.z.shape[:2]) > 1:
            result = _past_budget(result, Density(target), seed, monitor)
    if reweighted is None:
        return result
    details = {**result.details, **reweighted.details("moved" if reweighted.usable else "refit")}
    return replace(result, evaluations=result.evaluations + reweighted.evaluations, details=details)


def check_settings(
    sampler: str = "nuts",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thinning: int | None = None,
) -> None:
    """Refuse what `sample` would refuse, before any long preparation."""
    check_choice("sampler", sampler, SAMPLERS)
    given = {"chains": chains, "draws": draws, "warmup": warmup, "thinning": thinning}
    for name, value in given.items():
        if value is None:
            continue
        if sampler == "laplace":
            if name != "draws":
                raise InputError(f"Sampler 'laplace' runs no chains and takes no {name}: leave it out.")
        elif sampler not in _CHAINS:
            raise InputError(f"Sampler {sampler!r} gives one point and takes no {name}: leave it out.")
        most = (
            _MOST_CHAINS if name == "chains" else _MOST_THINNING if name == "thinning" else _MOST_DRAWS // (chains or 4)
        )
        check_integer(name, value, least=_CHAINS[sampler].least_warmup if name == "warmup" else 1, most=most)


def _estimate(target: Target, start_z: np.ndarray, objective: str, monitor: Monitor) -> Samples:
    mode = find_mode(target, start_z, objective=objective)
    errors, on_boundary, warnings = uncertainty(target, mode)
    z, stats = mode.z[None, None], {"lp": np.full((1, 1), mode.value)}
    return Samples(z, dict(monitor(z)), stats, Diagnostics(), mode.evaluations, warnings, errors, on_boundary)


def _kept(reweighted: Reweighted, asked: tuple, seed: int, monitor: Monitor) -> Samples | None:
    """The earlier draws resampled, if they have the sampler, chains and draws `asked` and trustworthy weights.

    They stay in order, so a repeated draw counts as autocorrelation, and the ESS shows what each resampling has cost.
    """
    weights, earlier, shape = reweighted.weights, reweighted.earlier, reweighted.earlier.z.shape[:2]
    as_before = all(new in (None, old) for new, old in zip(asked, (earlier.sampler, *shape), strict=True))
    if not as_before or earlier.sampler not in _CHAINS or earlier.diverged:
        return None
    if weights.pareto_k > MOST_PARETO_K or weights.ess < LEAST_ESS / 2:
        return None
    picks = resample(weights.shares, len(weights.shares), np.random.default_rng(seed)).reshape(shape)
    z, stats = reweighted.z[picks], {"lp": reweighted.lp[picks]}
    values = dict(monitor(z))
    details = reweighted.details("reweighted")
    return Samples(z, values, stats, diagnose(values, stats), reweighted.evaluations, (), details=details)


def _worth_continuing(kept: Samples) -> Samples | None:
    """The draws that new ones should join. The oldest have been resampled most often, so they go first."""
    while kept.diagnostics.min_ess < _WORN * kept.stats["lp"].size:
        if not kept.diagnostics.min_ess > LEAST_ESS / 4:
            return None
        z, values, stats = jax.tree.map(lambda x: x[:, x.shape[1] // 3 :], (kept.z, kept.draws, kept.stats))
        values = {name: values[name] for name in kept.draws}
        kept = replace(kept, z=z, draws=values, stats=stats, diagnostics=diagnose(values, stats))
    return kept if np.isfinite(kept.diagnostics.min_ess) else None


def _approximate(
    density: Density, start_z: np.ndarray, mode: Mode | None, draws: int, seed: int, monitor: Monitor
) -> Samples:
    rng, least_ess = np.random.default_rng(seed), laplace.least_ess(draws)
    weighted = laplace.weighted_draws(density, mode or maximise(density, start_z), least_ess, rng)
    picks, weights = laplace.picks(weighted, draws, rng), weighted.weights
    distinct, repeats = np.unique(picks, return_inverse=True)
    values = {name: found[:, repeats] for name, found in monitor(weighted.z[None, distinct]).items()}
    warnings = laplace.warnings(weights, least_ess)
    diagnostics = Diagnostics(min_ess=min(weights.ess, draws), warnings=warnings)
    z, stats, details = weighted.z[None, picks], {"lp": weighted.lp[None, picks]}, {"pareto_k": weights.pareto_k}
    return Samples(z, values, stats, diagnostics, density.evaluations, warnings, details=details)


def _past_budget(chains: Samples, density: Density, seed: int, monitor: Monitor) -> Samples:
    """Chains that nearly pass are kept. Others give way to the Laplace sampler, if that passes its own checks."""
    found, spent = chains.diagnostics, "NUTS did not pass its checks within its budget of work"
    if not (found.min_ess >= laplace.LEAST_ESS and found.max_r_hat <= UNTRUSTED_R_HAT):
        best = chains.z[np.unravel_index(chains.stats["lp"].argmax(), chains.z.shape[:2])]
        other = _approximate(density, best, None, 2 * laplace.DRAWS, seed, monitor)
        if not other.warnings and _covers(other, chains):
            said = f"{spent}, so this fit is by sampler 'laplace', which passed its own. For NUTS, give draws."
            details = other.details | {"sampler": "laplace"}
            return replace(other, evaluations=other.evaluations + chains.evaluations, warnings=(said,), details=details)
    said = f"{spent} ({chains.evaluations:,} evaluations): to go on longer, give draws."
    return replace(chains, warnings=(*chains.warnings, said))


def _covers(weighted: Samples, chains: Samples) -> bool:
    """Whether no chain dwelt in a part of the posterior that the weighted draws lack, such as a second mode."""
    low, high = weighted.z.min(axis=(0, 1)), weighted.z.max(axis=(0, 1))
    dense = chains.stats["lp"] > np.percentile(weighted.stats["lp"], 5)
    return bool(np.mean(dense & ((chains.z < low) | (chains.z > high)).any(axis=-1), axis=1).max() < _STRAY)


def _collect(runner: Any, draws: int | None, thinning: int, monitor: Monitor, kept: Samples | None) -> Samples:
    """New draws follow any that are `kept`, and then have only their density and divergences as statistics."""
    batches: list[tuple[np.ndarray, Arrays, Arrays]] = []
    have, wanted = 0, draws or runner.first_draws
    if kept:
        batches.append((kept.z, kept.draws, kept.stats | {"diverging": np.zeros(kept.z.shape[:2], bool)}))
        have = kept.z.shape[1]
        wanted = _enough(have, shortfall(kept.diagnostics, *kept.z.shape[:2]))
    while True:
        room = runner.affordable() / thinning if isinstance(runner, NutsChains) else np.inf
        last = wanted - have > room
        wanted = have + max(int(room), _FEWEST_DRAWS) if last else wanted
        runner.workers.expect((wanted - have) * len(runner.generators))
        while have < wanted:
            count = min(wanted - have, max(1, _BATCH // thinning))
            z, stats = runner.draw(count, thinning)
            batches.append((z, dict(monitor(z)), stats))
            have += count
        positions, named, statistics = zip(*batches, strict=True)
        z, values, stats = np.concatenate(positions, axis=1), _join(named), _join(statistics)
        diagnostics = diagnose(values, stats)
        needed = shortfall(diagnostics, *z.shape[:2])
        if draws is not None or needed <= 1 or last or have >= runner.most_draws:
            return Samples(z, values, stats, diagnostics, runner.evaluations, diagnostics.warnings)
        if isinstance(runner, NutsChains) and not kept and diagnostics.min_ess < _SLOW * have * len(z):
            runner.lengthen()
        wanted = min(runner.most_draws, _enough(have, needed))


def _enough(have: int, needed: float) -> int:
    return 10 * int(np.ceil(have * np.clip(1.05 * needed, 1.1, 1.5) / 10))


def _join(parts: tuple[Arrays, ...]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
