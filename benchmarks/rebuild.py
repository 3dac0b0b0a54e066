"""Rebuilds all that the default model has learned, from the real catalogues: the map rules, and then the priors.

    python -m benchmarks.rebuild

It writes `etas_jax/_laws/map_rules.json`, from the cases before 2014, and `etas_jax/_model/world.json`, from all years.
Both leave out the twelve test sequences, and name the commit, the data's hashes and the agencies.

It also writes the priors that are fair to score, to benchmarks/out. `before-2014.json` knows nothing from 2014 on. Each
`without-NAME.json` adds the fluid cases of all years except those of the catalogue NAME.

Finished work is kept in benchmarks/out/rebuild, by the hash of the code and the data, so a stopped run resumes.
"""

import argparse
import hashlib
import json
import os
import subprocess
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks import cases, maps
from benchmarks.common import RESULTS, shared
from etas_jax._base.clock import DAY
from etas_jax._base.files import write_file
from etas_jax._base.progress import note
from etas_jax._data.feed import USGS_FILE
from etas_jax._fitting.pooling import untrained
from etas_jax._laws.seismicity import RULES
from etas_jax._model.covariates import atlas_rows
from etas_jax._model.population import SHIPPED, Population, read_population
from etas_jax._operations.executors import open_workers
from etas_jax._operations.tasks import Task, TaskCache, digest
from etas_jax._operations.training import FOLLOWED, followed, study_case, trained_on, views
from etas_jax._sequence.mc import early_mc

ROOT = Path(__file__).parents[1]
AGENCIES = {
    "world": "USGS (ComCat)",
    "world_m5_1976-2003": "USGS (NEIC)",
    "japan": "Japan Meteorological Agency",
    "alaska": "Alaska Earthquake Center",
    "turkey": "Kandilli Observatory and Earthquake Research Institute",
    "italy": "INGV (HORUS; Lolli et al., 2020)",
    "california": "USGS (ComCat)",
    "oklahoma": "USGS and the Oklahoma Geological Survey",
    "hengill": "COSEISMIQ (Swiss Seismological Service and ÍSOR)",
    "campi_flegrei": "INGV Osservatorio Vesuviano",
}
INPUTS = (
    *(f"data/catalogs/{name}.csv.gz" for name in AGENCIES),
    "data/sequences/index.csv",
    "replay/cases.csv",
    "replay/replay.py",
)
# Textbook values from which the learning starts: a mean and a spread in the samplers' z, and the bounds.
POSITIVE, REAL = (0, np.inf), (-np.inf, np.inf)
START = {
    "mu": (-4.0, 1.5, POSITIVE),
    "branching_ratio": (0.0, 0.8, (0, 1)),
    "alpha": (0.5, 0.25, POSITIVE),
    "c": (-4.8, 1.0, POSITIVE),
    "p": (0.07, 0.12, POSITIVE),
    "d": (-2.0, 0.7, POSITIVE),
    "q": (0.0, 0.35, (1, np.inf)),
    "gamma": (-0.5, 0.12, POSITIVE),
    "beta": (0.9, 0.2, POSITIVE),
    "G": (4.6, 0.5, REAL),
    "H": (-0.3, 0.2, POSITIVE),
    "K_main": (-4.3, 1.3, POSITIVE),
    "c_main": (-4.2, 1.0, POSITIVE),
    "p_main": (0.1, 0.17, POSITIVE),
    "d_main": (0.0, 0.4, POSITIVE),
    "q_main": (0.65, 0.35, (1, np.inf)),
    "K_second": (-4.3, 1.2, POSITIVE),
    "surge": (0.0, 0.8, REAL),
    **{f"wander[{k}]": (0.0, 0.35, REAL) for k in range(6)},
    "blur": (1.0, 1.3, POSITIVE),
    "bend": (0.0, 0.2, REAL),
    "top": (0.0, 0.25, REAL),
}
ROUNDS, STEPS = 3, 1200
APART = 60 * DAY


@dataclass(eq=False)
class Example:
    """A row of the cases with its `mc` `raised`, and the latest `study` of it, with the `key` of that work."""

    row: SimpleNamespace
    raised: float
    key: str
    study: dict = field(default_factory=dict)


def provenance() -> dict:
    try:
        folder = shared()
        data = {name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in INPUTS}
    except (SystemExit, OSError) as error:
        missing = getattr(error, "filename", "the folder data/")
        raise SystemExit(
            f"Nothing was rebuilt, as {missing} is absent: set ETAS_JAX_DATA to the data's folder."
        ) from None

    def git(*words: str) -> str:
        return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True).stdout.strip()

    changed = git("status", "--porcelain", "--", "etas_jax/*.py", "benchmarks/*.py")
    commit = (git("rev-parse", "HEAD") or "unknown") + " with uncommitted changes" * bool(changed)
    return {"commit": commit, "sha256": data, "agencies": list(dict.fromkeys(AGENCIES.values()))}


def work_folder(about: dict) -> Path:
    code = sorted([*ROOT.glob("etas_jax/**/*.py"), *ROOT.glob("benchmarks/*.py"), USGS_FILE])
    return RESULTS / "rebuild" / digest(about["sha256"], [path.read_bytes() for path in code])


@cache
def atlas(early: bool) -> pd.DataFrame:
    """The older catalogue counts otherwise, so each is measured against its own average before 2014."""
    parts = [atlas_rows(cases.catalog(name), mc) for name, mc in (("world", 4.7), ("world_m5_1976-2003", 5.2))]
    for part in parts:
        totals = part[part["time"] < cases.SPLIT].groupby("kind")[["observed", "expected"]].sum()
        part["observed"] *= part["kind"].map(totals["expected"] / totals["observed"])
    rows = pd.concat(parts, ignore_index=True)
    rows = rows[~cases.among_the_twelve(rows)]
    return rows[rows["time"] + 7 * DAY < cases.SPLIT] if early else rows


def examples(listed: pd.DataFrame) -> list[Example]:
    """Every other case of a regional network comes again at a higher mc, since users raise it.

    So does any case for which a first forecast would raise it.
    """
    rng, found = np.random.default_rng(0), []
    for row in listed.itertuples():
        room = row.magnitude - row.mc - 0.8
        again = row.catalog != "world" and room > 0.6 and row.Index % 2 == 0
        first = round(early_mc(row.magnitude, 0.0) - row.mc, 1)
        other = round(rng.uniform(0.5, min(room, 2.2)), 1) if again else first
        for raised in (0.0, other) if other >= 0.3 else (0.0,):
            found.append(Example(SimpleNamespace(**row._asdict()), raised, digest(row.name, raised)))
    return found


def views_of(row: SimpleNamespace, raised: float, early: bool) -> dict:
    """A case's features, from an atlas that holds nothing of its own time."""
    rows = atlas(early)
    wanted = ((rows["time"] - row.time).abs() > APART) & ((rows["latitude"] - row.latitude).abs() < 15)
    return {"views": views(followed(cases.case_of(row, raised)), rows[wanted].iloc[:, :5].to_numpy())}


def study_of(row: SimpleNamespace, raised: float, priors: Path, earlier: dict, seed: int) -> dict:
    study = study_case(cases.case_of(row, raised), read_population(priors), earlier, seed)
    return {name: study[name] for name in ("site", "observation")}


def blank(chosen: list[Example]) -> Population:
    table = pd.DataFrame([view for each in chosen for view in each.study["views"]])
    scaling = np.stack([table.mean(), table.std(), table.quantile(0.001), table.quantile(0.999)])
    mean, sd, bounds = map(np.array, zip(*START.values(), strict=True))
    weights = untrained(list(START), list(table), mean, sd)
    weights["linear"][list(table).index("old_rate"), 0] = table["old_rate"].std()
    weights["bias"][0] = table["old_rate"].mean()
    return Population(tuple(START), bounds, tuple(table), scaling, weights, np.empty((0, 5)), {})


@dataclass(frozen=True)
class Rebuild:
    cache: TaskCache
    about: dict

    def each(self, chosen: list[Example], label: str, function, arguments) -> None:
        """Add to each study what the function returns. No case may fail, since its loss would bias the priors."""
        tasks = [Task(digest(x.key, label), function, lambda x=x: (x.row, x.raised, *arguments(x))) for x in chosen]
        for example, task, result in zip(chosen, tasks, self.cache.results(tasks, label, "case"), strict=True):
            if isinstance(result, str):
                raise SystemExit(f"{example.row.name} failed, and the other cases are kept: {result}")
            example.key, example.study = task.key, example.study | result

    def trained(self, chosen: list[Example], early: bool = True) -> Path:
        path = self.cache.folder / f"priors-{digest([each.key for each in chosen])}.json"
        if not path.exists():
            population, times = blank(chosen), [each.row.time for each in chosen]
            if "observation" in chosen[0].study:
                note(f"Fitting the priors to {len(chosen):,} cases.")
                population = trained_on(population, [each.study for each in chosen], steps=STEPS)
            cells = atlas(early).groupby(["longitude", "latitude", "kind"], as_index=False)[["observed", "expected"]]
            about = {"sequences": len({each.row.name for each in chosen})}
            about |= {"first": f"{min(times):%F}", "last": f"{max(times):%F}"} | self.about
            replace(population, atlas=cells.sum().to_numpy(), about=about).save(path)
        return path

    def in_rounds(self, label: str, new: list[Example], every: list[Example], priors: Path) -> Path:
        for number in range(1, ROUNDS + 1):
            self.each(
                new,
                f"{label}, round {number} of {ROUNDS}",
                study_of,
                lambda x, priors=priors: (priors, x.study | {"views": x.study["views"][:1]}, int(x.key, 16) % 2**31),
            )
            priors = self.trained(every)
        return priors

    def priors(self, listed: pd.DataFrame) -> dict[Path, Path]:
        """Each file to write, with the one that holds its content."""
        is_early = listed["time"] + FOLLOWED < cases.SPLIT
        early, late = examples(listed[is_early]), examples(listed[~is_early])
        self.each(early + late, "Features", views_of, lambda _: (True,))
        held_out = self.in_rounds("Before 2014", early, early, self.trained(early))
        self.in_rounds("From 2014", late, early + late, held_out)
        files, fluid = {RESULTS / "before-2014.json": held_out}, [each for each in late if each.row.group == "fluid"]
        for name in sorted({each.row.catalog for each in fluid}):
            files[RESULTS / f"without-{name}.json"] = self.trained([x for x in early + fluid if x.row.catalog != name])
        self.each(early + late, "Features from all years", views_of, lambda _: (False,))
        return files | {SHIPPED: self.trained(early + late, early=False)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes (default: one for each core)")
    parser.add_argument("--keep-map-rules", action="store_true", help="learn the priors alone, under the shipped rules")
    given, about = parser.parse_args(), provenance()
    folder, listed = work_folder(about), cases.listed()
    if not (rules := RULES if given.keep_map_rules else folder / RULES.name).exists():
        note("Learning the map rules.")
        parts = {"about": about | {"last": f"{maps.LAST_YEAR}-12-31"}, **maps.rules()}
        lines = (f'"{name}":{json.dumps(value, separators=(",", ":"))}' for name, value in parts.items())
        write_file(rules, "{\n" + ",\n".join(lines) + "\n}\n")
    # The priors are learned under the new rules, which the workers read when they start.
    write_file(RULES, rules.read_text())
    with open_workers(given.workers, None) as pool:
        files = Rebuild(TaskCache(folder, pool, True), about).priors(listed[~cases.among_the_twelve(listed)])
    for target, source in files.items():
        write_file(target, source.read_text())
        note(f"Wrote {target.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
