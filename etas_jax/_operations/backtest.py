"""The backtest function."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path

import pandas as pd

from etas_jax._base.clock import DurationLike, TimeLike, iso, parse_time
from etas_jax._base.errors import EtasWarning, InputError, check_integer, warn
from etas_jax._base.files import PathLike
from etas_jax._base.progress import note, progress_bar
from etas_jax._catalog.frame import COLUMNS, as_catalog
from etas_jax._data.grid import CellDegrees, Grid
from etas_jax._evaluation import Backtest
from etas_jax._evaluation.judge import check_significance, coverage_warnings
from etas_jax._fitting.etas import ETAS
from etas_jax._inference import check_settings
from etas_jax._operations import replay, schedule
from etas_jax._operations.checkpoints import Store
from etas_jax._operations.executors import open_executor, run_all
from etas_jax._operations.replay import PERCENTILES, Outcome, Results, Settings, WindowJob
from etas_jax._report.folder import check_folder
from etas_jax._simulation.run import check_simulation
from etas_jax._updating.update import check_rule

_COUNTS = ("events_used", "observed", "median", "low_50", "high_50", "low_95", "high_95")


def backtest(
    models: ETAS | Sequence[ETAS] | Mapping[str, ETAS],
    catalog: pd.DataFrame,
    *,
    at: TimeLike | None = None,
    end: TimeLike | None = None,
    every: DurationLike = "1d",
    duration: DurationLike | None = None,
    windows: Iterable[tuple[TimeLike, TimeLike]] | None = None,
    start: TimeLike | None = None,
    rule: str = "refit",
    reissue: float | None = None,
    sampler: str = "nuts",
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    thinning: int | None = None,
    simulations: int = 10_000,
    method: str | None = None,
    max_events: int | None = None,
    cell_degrees: CellDegrees = 0.05,
    significance: float = 0.05,
    seed: int = 0,
    out: PathLike | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Backtest:
    """Fit, forecast and evaluate each model in each window, from the events before that window only.

    The windows are those listed, or one `every` so often from `at` until `end`. Fits begin at `start` and follow each
    other by the `rule` of `update`. An event that reaches the magnitude `reissue` brings a new forecast for the rest
    of its window. Finished windows are kept in the folder `out`, from which the same call resumes.

    `models` is one model, a list, or a dict by name. A window's seed comes from `seed` and its issue time. Windows run
    on any `concurrent.futures` `executor`, or on the Dask cluster at `scheduler`. A process pool must spawn its
    workers, as JAX does not survive a fork.
    """
    named, catalog = _named(models), as_catalog(catalog)
    catalog = catalog[[name for name in (*COLUMNS, "mc", "depth") if name in catalog]]
    if (windows is None) == (at is None) or (at is None) != (end is None) or (at is None and duration is not None):
        raise InputError("The schedule is unclear: give at and end (with every and duration if need be), or windows.")
    spans = schedule.regular(at, end, every, duration) if windows is None else schedule.listed(windows)  # type: ignore[arg-type]
    check_settings(sampler, chains, draws, warmup, thinning)
    check_simulation(simulations, method, max_events)
    check_rule(rule, sampler, sampler)
    for model in named.values():
        Grid(model.region, cell_degrees)
    settings = Settings(
        None if start is None else parse_time(start, "start"),
        rule,
        check_integer("seed", seed, least=0),
        {"sampler": sampler, "chains": chains, "draws": draws, "warmup": warmup, "thinning": thinning},
        {"simulations": int(simulations), "method": method, "max_events": max_events},
        {"cell_degrees": cell_degrees, "significance": check_significance(significance)},
    )
    store, by_model = None if out is None else Store(Path(out)), []
    for name, model in named.items():
        own = spans if reissue is None else schedule.with_reissues(spans, catalog, model.region, reissue)
        jobs = [WindowJob(name, model, span, catalog, settings) for span in own]
        by_model.append(jobs if store is None else store.as_begun(jobs))
    jobs = [job for each in by_model for job in each]
    for message in coverage_warnings(catalog, spans[0].start, max(span.end for span in spans)):
        warn(message)
    results = _run([[job] for job in jobs] if rule == "refit" else by_model, store, executor, scheduler, progress)
    result = _tabulate(jobs, results, significance)
    if out is not None:
        result.write(out)
    _warn_of_trouble(result.table)
    return result


def _named(models: ETAS | Sequence[ETAS] | Mapping[str, ETAS]) -> dict[str, ETAS]:
    listed = list(models.values()) if isinstance(models, Mapping) else models
    listed = listed if isinstance(listed, list | tuple) else [listed]  # type: ignore[list-item]
    if not listed or not all(isinstance(model, ETAS) for model in listed):
        raise InputError("models holds no ETAS model, or something else: give one, a list of them or a dict by name.")
    names = [str(name) for name in models] if isinstance(models, Mapping) else [model.preset for model in listed]
    if len(set(names)) < len(names):
        raise InputError("Two models have one name: give them as a dict by name, or list each preset once.")
    return dict(zip(names, listed, strict=True))


def _run(
    chains: list[list[WindowJob]], store: Store | None, executor: Executor | None, scheduler: str | None, progress: bool
) -> Results:
    chain_of = {job: chain for chain in chains for job in chain}
    results: Results = {}

    def before(job: WindowJob) -> list[WindowJob]:
        return [each for each in chain_of[job] if each.span.start < job.span.start]

    if store is not None:
        check_folder(store.folder)
        results = {job: outcome for job in chain_of if (outcome := store.load(job, before(job)))}
    if results and progress:
        note(f"Resuming: {len(results):,} of {len(chain_of):,} windows are done.")

    def next_of(chain: list[WindowJob]) -> list[WindowJob]:
        return [job for job in chain if job not in results][:1]

    def begin(job: WindowJob) -> tuple:
        done = (results[each] for each in before(job)[::-1])
        return replay.run_job, replay.trimmed(job), next((each for each in done if isinstance(each, Outcome)), None)

    def finish(job: WindowJob, result: Outcome | str) -> None:
        if isinstance(result, Outcome) and store is not None:
            store.save(job, before(job), result)
        elif isinstance(result, str) and progress:
            note(f"The window from {iso(job.span.start)} failed for {job.name}: {result}")
        results[job] = result
        todo.extend(next_of(chain_of[job]))
        bar.update()

    todo = [job for chain in chains[::-1] for job in next_of(chain)]
    with (
        open_executor(executor, scheduler) as pool,
        progress_bar(len(chain_of) - len(results), "Backtest", show=progress, unit="window") as bar,
        # Jobs on threads save and restore the filters out of turn, and this puts them right.
        warnings.catch_warnings(action="ignore", category=EtasWarning),
    ):
        run_all(pool, todo, begin, finish)
    return results


def _tabulate(jobs: list[WindowJob], results: Results, significance: float) -> Backtest:
    rows, parameters = [], []
    for job in jobs:
        result, head = results[job], {"model": job.name, **job.span._asdict()}
        if isinstance(result, Outcome):
            rows.append(head | {"status": "ok", "error": ""} | result.row)
            parameters += [(job.name, job.span.start, name, *values) for name, values in result.percentiles.items()]
        else:
            rows.append(head | {"status": "failed", "error": result})
    table = pd.DataFrame(rows)
    if (table["status"] != "ok").any():
        kinds = dict.fromkeys(_COUNTS, "Int64") | dict.fromkeys(("covered_50", "covered_95"), "boolean")
        table = table.astype({name: kind for name, kind in kinds.items() if name in table})
    columns = ["model", "start", "parameter", *(f"p{percent:g}" for percent in PERCENTILES)]
    return Backtest(table, pd.DataFrame(parameters, columns=columns).drop_duplicates(columns[:3]), significance)


def _warn_of_trouble(table: pd.DataFrame) -> None:
    failed = table[table["status"] != "ok"]
    if len(failed):
        first = failed.iloc[0]
        warn(
            f"{len(failed):,} of {len(table):,} windows failed, first that from {iso(first['start'])}: {first['error']}"
        )
    if "warnings" in table and (count := int((table["warnings"].fillna("") != "").sum())):
        warn(f"{count:,} of {len(table):,} windows have warnings: see the table's warnings column.")
