"""From a problem to its fit."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from etas_jax._base.errors import InputError, check_integer, warn
from etas_jax._base.memory import check_memory
from etas_jax._base.programs import program
from etas_jax._base.progress import note, progress_bar
from etas_jax._base.threads import one_blas_thread
from etas_jax._catalog.remarks import notes_of, warnings_of
from etas_jax._data.b_value import steepness_warnings
from etas_jax._fitting.background import Learner, learns
from etas_jax._fitting.record import Fit
from etas_jax._inference import Earlier, Samples, check_settings, sample
from etas_jax._inference.density import Density
from etas_jax._inference.mode import maximise
from etas_jax._laws.numerics import Theta
from etas_jax._laws.parts import stacked
from etas_jax._model.posterior import Posterior
from etas_jax._model.presets import PRESETS
from etas_jax._model.problem import Problem
from etas_jax._sparse.approximation import TOLERANCE, Approximation

_BLOCK = 128
_GAINING_PAIRS = 200_000
_GAINING_PAIRS_FOR_A_POINT = 10_000_000
_MOST_REFINEMENTS = 2
_FEWEST_DRAWS = 24
_BYTES_AN_EVENT, _BYTES_A_VALUE = 5000, 48
_MOST_FOR_EXACT_DRAWS = 5000
# Work is counted in pairs of events. The budget is about half a minute on two cores, or four times a usual fit.
_BUDGET_PAIRS, _LEAST_BUDGET = 1e10, 20_000
_PAIRS_AN_EVALUATION, _PAIRS_A_SLOT = 50_000, 6


def fit_problem(
    problem: Problem,
    *,
    sampler: str = "nuts",
    seed: int = 0,
    progress: bool = True,
    earlier: Earlier | None = None,
    **settings: Any,
) -> Fit:
    """`settings` are the sampler's: chains, draws, warmup and thinning. `earlier` draws give it a start."""
    began = time.perf_counter()
    if progress and "mc" in problem.events:
        note("Using the catalogue's mc column as the completeness magnitude through time; drop it for a constant one.")
    check_settings(sampler, **settings)
    seed = check_integer("seed", seed, least=0)
    _check_memory(problem, settings)
    # What came with the catalogue was told when it was read. The fit keeps it for its report.
    notes, told = notes_of(problem.events), warnings_of(problem.events)
    details: dict[str, Any] = {"catalog_notes": list(notes)} if notes else {}
    if sampler == "mle":
        problem = problem.without_optional()
    if sampler == "numpyro":
        settings["marginals"] = problem.cut_priors
    with jax.enable_x64(True), one_blas_thread():
        exact = problem.posterior
        learner = Learner(problem) if exact.names and learns(problem) else None
        run: Callable[..., Samples] = partial(
            sample,
            sampler=sampler,
            seed=seed,
            progress=progress,
            monitor=_monitor(problem, exact),
            earlier=earlier,
            **settings,
        )
        start = exact.start() if earlier is None else np.median(earlier.z, axis=(0, 1))
        if exact.names and _goes_sparse(problem, sampler):
            approximation = Approximation(problem, learner, start, seed)
            # A sampler's settings, a learned map and a choice of likelihood all ask for this very method.
            free = problem.model.choices.likelihood == "auto" and not any(settings.values()) and not learner
            falls_back = free and sampler == "nuts" and len(problem.events) <= _MOST_FOR_EXACT_DRAWS
            found, details["likelihood"] = _sample_sparse(approximation, run, progress, falls_back)
            samples = found or _by_exact_draws(exact, approximation, run)
            details["likelihood"] = details["likelihood"] if found else {"method": "exact"}
        else:
            mode, details["likelihood"] = None, {"method": "exact"}
            if learner:
                with progress_bar(None, "Learning the background", show=progress, unit="round") as bar:
                    exact, mode = learner.learn(exact, maximise(Density(exact), start), bar)
            samples = run(exact, start, mode=mode, budget=_budget(int(problem.scored.sum())))
    if learner:
        problem, details["background"] = learner.problem(), learner.details()
    warnings = (*_data_warnings(problem), *_method_warnings(details), *samples.warnings)
    for message in warnings:
        warn(message)
    warnings = (*told, *warnings)
    if "K_main" in problem.learned:
        details["expectation"] = problem.against_prior(samples.draws)
    details |= {"evaluations": samples.evaluations, **samples.details}
    sampler = details.pop("sampler", sampler)
    if samples.standard_errors:
        details |= {"standard_errors": samples.standard_errors, "on_boundary": samples.on_boundary}
    seconds = time.perf_counter() - began
    return Fit(
        problem, sampler, seed, stacked(samples.draws), samples.stats, samples.diagnostics, warnings, seconds, details
    )


def _check_memory(problem: Problem, settings: dict[str, Any]) -> None:
    events, draws = len(problem.events), (settings.get("draws") or 0) * (settings.get("chains") or 4)
    check_memory(
        _BYTES_AN_EVENT * events, f"A fit of {events:,} events", "raise mc, or take a smaller region or period"
    )
    needed = _BYTES_A_VALUE * draws * len(problem.parameters)
    check_memory(needed, f"Keeping {draws:,} draws", "ask for fewer draws, with thinning if need be")


def _goes_sparse(problem: Problem, sampler: str) -> bool:
    if (choice := problem.model.choices.likelihood) == "sparse" and sampler == "numpyro":
        raise InputError("Sampler 'numpyro' runs on the exact likelihood: drop likelihood='sparse', or use 'nuts'.")
    # Blocks share one program. Compiling a sparse one would cost Laplace more than its few evaluations do.
    if choice != "auto" or sampler == "numpyro" or (sampler == "laplace" and problem.blocks):
        return choice == "sparse"
    pairs = int(problem.scored.sum())  # an event's position counts the sources before it
    return pairs > (_GAINING_PAIRS_FOR_A_POINT if sampler in ("map", "mle") else _GAINING_PAIRS)


def _sample_sparse(
    approximation: Approximation, run: Callable[..., Samples], progress: bool, may_give_up: bool
) -> tuple[Samples | None, dict[str, Any]]:
    """Sample and check, and where the error is too large do so again with more terms, as far as those go."""
    events = len(approximation.problem.events)
    with progress_bar(None, "Finding the mode", show=progress, unit="round") as bar:
        approximation.locate(bar)
        while events <= _MOST_FOR_EXACT_DRAWS:  # A check costs them little, and may spare a wasted run.
            report = approximation.check(z := approximation.near_mode(_FEWEST_DRAWS), bar)
            if report["error"] <= TOLERANCE:
                break
            if approximation.refinements == _MOST_REFINEMENTS:
                if may_give_up:
                    return None, report
                break
            approximation.refine(z, bar)
    while True:
        mode, budget = approximation.mode, _budget(_PAIRS_A_SLOT * approximation.slots * events)
        samples = run(approximation.posterior, mode.z, mode=mode, budget=budget)
        z = samples.z.reshape(-1, len(mode.z))
        if len(z) < _FEWEST_DRAWS:
            z = approximation.rng.multivariate_normal(z.mean(axis=0), mode.covariance, _FEWEST_DRAWS)
        with progress_bar(None, "Checking against the exact likelihood", show=progress, unit="draw") as bar:
            report = approximation.check(z, bar)
        if report["error"] <= TOLERANCE or approximation.refinements == _MOST_REFINEMENTS:
            return None if may_give_up and not report["error"] <= TOLERANCE else samples, report
        if progress:
            note(f"The sparse likelihood is off by {report['error']:.2g}, so the fit is repeated with more terms.")
        with progress_bar(None, "Finding the mode", show=progress, unit="round") as bar:
            approximation.refine(z, bar)


def _by_exact_draws(exact: Posterior, approximation: Approximation, run: Callable[..., Samples]) -> Samples:
    """The Laplace sampler needs a fifth of the evaluations of NUTS, which the exact likelihood can afford."""
    samples = run(exact, approximation.mode.z, sampler="laplace", earlier=None)
    said = (
        "The sparse likelihood stayed too far from the exact one, so this fit is by sampler 'laplace' on the exact "
        "one. For NUTS, fit with likelihood='exact'."
    )
    return replace(samples, warnings=(said, *samples.warnings), details=samples.details | {"sampler": "laplace"})


def _budget(pairs: int) -> float:
    """The evaluations that NUTS may take. They are counted and not timed, so that a seed repeats its fit."""
    return max(_BUDGET_PAIRS / (_PAIRS_AN_EVALUATION + pairs), _LEAST_BUDGET)


def _method_warnings(details: dict[str, Any]) -> list[str]:
    warnings = []
    if not (error := details["likelihood"].get("error", 0.0)) <= TOLERANCE:
        warnings.append(
            f"The sparse likelihood differs from the exact one by {error:.2g} across the posterior, which may move "
            "estimates by as many standard deviations: fit with likelihood='exact'."
        )
    if "background" in details and not details["background"]["settled"]:
        warnings.append(
            f"The background map still moved by {details['background']['change']:.2%} in its last round: the data may "
            "not tell background from long-lived triggering, so fix tau or supply a map."
        )
    return warnings


@program()
def _thetas(posterior: Posterior, z: Array) -> Theta:
    return jax.lax.map(posterior.theta, z)


def _monitor(problem: Problem, posterior: Posterior) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """A function from z, by chain and draw, to every parameter and the preset's other forms of them."""
    also_report = PRESETS[problem.model.preset].also_report
    thetas = _thetas.bind(posterior) if posterior.derives_k else None

    def monitor(z: np.ndarray) -> dict[str, np.ndarray]:
        rows = z.reshape(-1, z.shape[-1])
        if thetas:
            blocks = np.pad(rows, [(0, -len(rows) % _BLOCK), (0, 0)], mode="edge").reshape(-1, _BLOCK, z.shape[-1])
            found = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(rows)], *map(thetas, blocks))
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                found = posterior.theta(rows)
        names = (*problem.parameters, "branching_ratio")
        draws = {name: np.full(len(rows), found[name], np.float64).reshape(z.shape[:-1]) for name in names}
        return draws | (also_report({**draws, **problem.constants}) if also_report else {})

    return monitor


def _data_warnings(problem: Problem) -> list[str]:
    warnings = [ties] if (ties := problem.ties_warning) else []
    alone = problem.sequence is not None and problem.sequence.kind == "aftershocks" and not problem.aftershocks
    if alone or problem.awaits_aftershocks:
        warnings.append(
            f"No aftershock of the {'mainshock' if alone else 'largest event'} has been recorded yet at magnitude "
            f"{problem.model.mc:g} or above, so its forecast comes from the priors: it describes a typical sequence "
            "rather than this one."
        )
    if None in (problem.conditioning.ruptured or ()):
        warnings.append(
            "The rupture that was given names an earthquake that is not a mainshock of this forecast, so it is not "
            "used: check the file, or name that earthquake with --mainshock."
        )
    largest, limit = (
        problem.history.magnitude[problem.in_window].max(initial=-np.inf),
        problem.conditioning.max_magnitude,
    )
    if largest > limit:
        warnings.append(
            f"The catalogue holds a magnitude {largest:g}, but simulated events stop at {limit:g}: raise max_magnitude."
        )
    magnitudes = problem.history.magnitude[problem.in_window]
    return warnings + steepness_warnings(magnitudes, problem.conditioning.min_magnitude, problem.conditioning.delta_m)
