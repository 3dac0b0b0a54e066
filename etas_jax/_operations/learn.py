"""Learning a region's priors from its own catalogue."""

import hashlib
import os
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from etas_jax import __version__
from etas_jax._base.clock import TimeLike, iso
from etas_jax._base.errors import EtasWarning, InputError, check_integer, warn
from etas_jax._base.files import PathLike, write_file
from etas_jax._base.progress import note
from etas_jax._catalog import catalog_csv
from etas_jax._catalog.frame import COLUMNS, as_catalog
from etas_jax._catalog.remarks import warnings_of
from etas_jax._catalog.suspects import vetted
from etas_jax._data.feed import save_feed
from etas_jax._data.region import Region, check_region
from etas_jax._evaluation.learning import MODELS, WINDOWS, Learning
from etas_jax._evaluation.reasenberg_jones import ReasenbergJones
from etas_jax._fitting.delays import learn_delays
from etas_jax._inference import check_settings
from etas_jax._model.population import SHIPPED, Population, read_population
from etas_jax._operations.executors import open_executor
from etas_jax._operations.mainshocks import FEWEST_EARLIER, PastMainshock, TrainingSplit, choose_split
from etas_jax._operations.tasks import Task, TaskCache, digest
from etas_jax._operations.track_record import aftermath_of, scored_window
from etas_jax._operations.training import Case, study_case, trained_on
from etas_jax._operations.watch.sightings import sightings
from etas_jax._report.folder import check_folder
from etas_jax._sequence.choose import events_in
from etas_jax._simulation.run import check_simulation

ROUNDS, STEPS, FREEDOM = 2, 400, 0.4
_COMPARED = ("K_main", "p_main", "c_main", "beta", "mu")


def learn(
    catalog: pd.DataFrame | PathLike,
    *,
    out: PathLike,
    region: Region | None = None,
    mc: float | None = None,
    min_magnitude: float | None = None,
    split: TimeLike | None = None,
    sampler: str = "laplace",
    simulations: int = 4000,
    seed: int = 0,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Learning:
    """Adapt the default's priors to a catalogue's mainshocks in `region`, from `min_magnitude` up.

    Priors from the sequences before `split` are scored on the later ones, with this `sampler`. Those in the result's
    `population` file then learn from all. The folder `out` gets that file and the page learn.html, and keeps each
    finished piece of work, so that the same call resumes.

    A catalogue with a `listed` column also gives the feed's delays, as the file `feed`. A watcher's folder in its
    place, a record with `unlisted` too, and a catalogue with too few sequences give those alone.
    """
    check_settings(sampler)
    check_simulation(simulations, None, None)
    seed = check_integer("seed", seed, least=0)
    check_folder(out)
    watched = isinstance(catalog, str | os.PathLike)
    catalog = vetted(as_catalog(sightings(catalog) if watched else catalog))
    told, only_delays = warnings_of(catalog), None
    if "listed" in catalog:
        only_delays = _with_delays(catalog, region, Path(out), told)
        if watched or "unlisted" in catalog:
            return _written(only_delays, Path(out))
    catalog = catalog[[name for name in (*COLUMNS, "mc", "depth") if name in catalog]]
    catalog.attrs = {name: value for name, value in catalog.attrs.items() if name == "keep"}
    try:
        plan = choose_split(catalog, region, mc, min_magnitude, split)
    except InputError as error:
        if only_delays is None:
            raise
        warn(message := f"Only the feed's delays were learned, and no priors. {error}")
        return _written(replace(only_delays, warnings=(*told, message)), Path(out))
    with (
        open_executor(executor, scheduler) as pool,
        # Work on threads saves and restores the filters out of turn, and this puts them right.
        warnings.catch_warnings(action="ignore", category=EtasWarning),
    ):
        if progress:
            for choice in plan.choices:
                note(str(choice))
            note(f"Learning from {len(plan.earlier):,} sequences, and scoring on {len(plan.later):,} later ones.")
        training, held_out = Training(catalog, plan, seed, TaskCache(Path(out, "work"), pool, progress)), SHIPPED
        for number in range(1, ROUNDS + 1):
            held_out = training.learned(held_out, plan.earlier, f"Learning, round {number} of {ROUNDS}")
        first = catalog["time"].iloc[0]
        reference = ReasenbergJones.fit(aftermath_of(training.case(shock), first) for shock in plan.earlier)
        table = training.track_record(held_out, reference, sampler, int(simulations))
        final = read_population(training.learned(held_out, plan.mainshocks, "Learning from all years"))
    sequences = training.sequences()
    trouble = _trouble(sequences, table)
    details = {
        "choices": [str(choice) for choice in plan.choices],
        "split": plan.split,
        "about": final.about,
        "held_out_about": read_population(held_out).about,
        "shipped_about": read_population("world").about,
        "reference": reference._asdict(),
        "sampler": sampler,
        "typical": {"shipped": training.typical(read_population("world")), "learned": training.typical(final)},
    }
    final.save(population := Path(out, "population.json"))
    details |= only_delays.details if only_delays else {}
    feed = only_delays.feed if only_delays else None
    result = Learning(population, table, sequences, details, (*told, *trouble), feed)
    for message in trouble:
        warn(message)
    return _written(result, Path(out))


def _with_delays(catalog: pd.DataFrame, region: Region | None, folder: Path, told: tuple[str, ...]) -> Learning:
    events = catalog if region is None else events_in(catalog, check_region(region)).reset_index(drop=True)
    networks, table = learn_delays(events)
    listed, (first, last) = int(events["listed"].notna().sum()), events["time"].iloc[[0, -1]]
    save_feed(networks, {"events": listed, "first": f"{first:%F}", "last": f"{last:%F}"}, folder / "feed.json")
    return Learning(
        None, pd.DataFrame(), pd.DataFrame(), {"listed": listed, "delays": table}, told, folder / "feed.json"
    )


def _written(result: Learning, folder: Path) -> Learning:
    from etas_jax._report.learning import learning_page

    if result.population is not None:
        write_file(folder / "sequences.csv", catalog_csv(result.sequences))
        write_file(folder / "track-record.csv", catalog_csv(result.table))
    write_file(folder / "learn.html", learning_page(result))
    return result


def _trouble(sequences: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    lines = []
    for rows, what in ((sequences, "sequences could not be learned from"), (table[:: len(MODELS)], "windows failed")):
        if len(failed := rows[rows["error"] != ""]):
            time, error = failed.iloc[0][["time", "error"]]
            lines.append(f"{len(failed):,} of {len(rows):,} {what}, first that of {iso(time)}: {error}")
    return lines


@dataclass(eq=False)
class Training:
    """The rounds of learning. `studied` holds each mainshock's latest key and its study."""

    catalog: pd.DataFrame
    plan: TrainingSplit
    seed: int
    cache: TaskCache
    studied: dict[PastMainshock, tuple[str, Any]] = field(default_factory=dict)
    errors: dict[PastMainshock, str] = field(default_factory=dict)

    def case(self, shock: PastMainshock) -> Case:
        return shock.case(self.catalog, self.plan.mc)

    def _key(self, shock: PastMainshock, population: Path, *settings: object) -> str:
        events = pd.util.hash_pandas_object(self.case(shock).catalog, index=False).to_numpy()
        content = hashlib.sha256(events.tobytes() + population.read_bytes()).hexdigest()
        return digest(__version__, shock, self.plan.mc, self.seed, content, *settings)

    def _seed(self, shock: PastMainshock, *more: object) -> int:
        return int(digest(self.seed, iso(shock.time), *more), 16) % 2**31

    def learned(self, present: Path, shocks: list[PastMainshock], label: str) -> Path:
        """The file of the shipped priors, moved towards what these sequences show under the `present` ones."""
        population, shipped = read_population(present), read_population("world")

        def task(shock: PastMainshock) -> Task:
            before, earlier = self.studied.get(shock, ("", None))
            key, seed = self._key(shock, present, before), self._seed(shock, label)
            return Task(key, study_case, lambda: (self.case(shock), population, earlier, seed))

        tasks, done = [task(shock) for shock in shocks], []
        for shock, each, result in zip(shocks, tasks, self.cache.results(tasks, label, "sequence"), strict=True):
            if isinstance(result, str):
                self.errors[shock] = result
            else:
                self.studied[shock] = each.key, result
                self.errors.pop(shock, None)
                done.append(shock)
        if len(done) < FEWEST_EARLIER:
            raise InputError(
                f"Only {len(done)} of {len(shocks)} sequences could be learned from, and {FEWEST_EARLIER} are needed. "
                f"The first failure: {next(iter(self.errors.values()))}"
            )
        keys, studies = zip(*(self.studied[shock] for shock in done), strict=True)
        path = self.cache.folder / f"population-{digest(keys, STEPS, FREEDOM)}.json"
        if not _is_population(path):
            if self.cache.progress:
                note(f"{label}: fitting the priors to {len(done):,} sequences.")
            moved = trained_on(shipped, studies, steps=STEPS, freedom=FREEDOM, seed=self.seed)
            about = {"sequences": len(done), "first": f"{done[0].time:%F}", "last": f"{done[-1].time:%F}"}
            about |= {"mc": self.plan.mc, "min_magnitude": self.plan.trigger, "start": shipped.about}
            replace(moved, about=about).save(path)
        return path

    def track_record(self, learned: Path, reference: ReasenbergJones, sampler: str, simulations: int) -> pd.DataFrame:
        """A window that fails does so for every model, so that all are compared on the same ones."""
        first = self.catalog["time"].iloc[0]
        shared = first, read_population(learned), reference, sampler, simulations

        def task(shock: PastMainshock, window: str) -> Task:
            key, seed = self._key(shock, learned, window, first, *shared[2:]), self._seed(shock, window)
            return Task(key, scored_window, lambda: (self.case(shock), window, *shared, seed))

        windows, rows = [(shock, window) for shock in self.plan.later for window in WINDOWS], []
        results = self.cache.results([task(*each) for each in windows], "Track record", "window")
        for (shock, window), result in zip(windows, results, strict=True):
            scored = [{"model": name, "error": result} for name in MODELS] if isinstance(result, str) else result
            rows += [{"time": shock.time, "magnitude": shock.magnitude, "window": window, **row} for row in scored]
        return pd.DataFrame(rows)

    def sequences(self) -> pd.DataFrame:
        shocks = self.plan.mainshocks
        roles = dict.fromkeys(self.plan.earlier, "earlier") | dict.fromkeys(self.plan.later, "later")
        return pd.DataFrame(shocks)[list(COLUMNS)].assign(
            role=[roles.get(shock, "between") for shock in shocks],
            error=[self.errors.get(shock, "") for shock in shocks],
        )

    def typical(self, population: Population) -> dict[str, float]:
        """Some parameters' prior medians at the first forecast, averaged over the sequences on their log scales."""
        priors = (population.given(study["views"][0]).of(_COMPARED) for _, study in self.studied.values())
        means = np.mean([prior.weight @ prior.mean for prior in priors], axis=0)
        return dict(zip(_COMPARED, np.exp(means).tolist(), strict=True))


def _is_population(path: Path) -> bool:
    try:
        read_population(path)
    except InputError:
        return False
    return True
