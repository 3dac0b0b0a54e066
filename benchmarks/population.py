"""Learns the default's priors from the replay's mainshocks, leaving out the twelve test sequences.

    python -m benchmarks.population

It writes three kinds of file. `before-2014.json` in benchmarks/out knows nothing from 2014 on, and is the one to score.
Each `without-NAME.json` there adds the fluid cases of all years except those of the catalogue NAME. The shipped
`etas_jax/_model/world.json` learns from all years.
"""

import argparse
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from benchmarks import cases
from benchmarks.common import RESULTS
from etas_jax._base.clock import DAY
from etas_jax._base.progress import progress_bar
from etas_jax._fitting import pooling
from etas_jax._model.circumstances import atlas_rows
from etas_jax._model.population import SHIPPED, Population
from etas_jax._operations import lessons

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
}
ROUNDS, STEPS = 3, 1200
APART = 60 * DAY


@dataclass
class Studied:
    row: tuple
    problem: object
    views: list = field(default_factory=list)
    site: pooling.Site | None = None
    lesson: pooling.Lesson | None = None


def atlas() -> pd.DataFrame:
    """The older catalogue counts otherwise, so each is measured against its own average before 2014."""
    parts = [atlas_rows(cases.catalog(name), mc) for name, mc in (("world", 4.7), ("world_m5_1976-2003", 5.2))]
    for part in parts:
        totals = part[part["time"] < cases.SPLIT].groupby("kind")[["observed", "expected"]].sum()
        part["observed"] *= part["kind"].map(totals["expected"] / totals["observed"])
    rows = pd.concat(parts, ignore_index=True)
    return rows[~cases.among_the_twelve(rows)]


def prepared(listed: pd.DataFrame) -> list[Studied]:
    """Every other case of a regional network comes again at a higher mc, since users raise it."""
    rng, studied = np.random.default_rng(0), []
    for row in progress(listed.itertuples(), len(listed), "Preparing"):
        room = row.magnitude - row.mc - 0.8
        again = row.catalog != "world" and room > 0.6 and row.Index % 2 == 0
        for raised in (0.0, round(rng.uniform(0.5, min(room, 2.2)), 1)) if again else (0.0,):
            studied.append(Studied(row, lessons.problem_of(cases.case_of(row, raised))))
    return studied


def look(studied: list[Studied], rows: pd.DataFrame) -> None:
    """Each case's features, from an atlas that holds nothing of its own time."""
    for each in progress(studied, len(studied), "Reading the past"):
        wanted = ((rows["time"] - each.row.time).abs() > APART) & ((rows["latitude"] - each.row.latitude).abs() < 15)
        each.views = lessons.views(cases.case_of(each.row), each.problem, rows[wanted].iloc[:, :5].to_numpy())


def blank(studied: list[Studied]) -> Population:
    table = pd.DataFrame([view for each in studied for view in each.views])
    scaling = np.stack([table.mean(), table.std(), table.quantile(0.001), table.quantile(0.999)])
    mean, sd, bounds = map(np.array, zip(*START.values(), strict=True))
    weights = pooling.untrained(list(START), list(table), mean, sd)
    weights["linear"][list(table).index("old_rate"), 0] = table["old_rate"].std()
    weights["bias"][0] = table["old_rate"].mean()
    return Population(tuple(START), bounds, tuple(table), scaling, weights, np.empty((0, 5)), {})


def study(studied: list[Studied], population: Population, seed: int) -> None:
    for number, each in enumerate(progress(studied, len(studied), "Studying")):
        each.site, each.lesson = lessons.lesson_of(
            each.problem, population, each.views[0], each.site, seed * 10**5 + number
        )


def taught(studied: list[Studied], steps: int = STEPS, **options) -> Population:
    start = blank(studied)
    features = [np.stack([start.standard(view) for view in each.views]) for each in studied]
    return pooling.trained(start, [each.lesson for each in studied], features, steps=steps, **options)


def in_rounds(new: list[Studied], studied: list[Studied], population: Population) -> Population:
    for number in range(ROUNDS):
        study(new, population, number)
        population = taught(studied)
    return population


def write(population: Population, studied: list[Studied], rows: pd.DataFrame, path) -> None:
    cells = rows.groupby(["longitude", "latitude", "kind"], as_index=False)[["observed", "expected"]].sum()
    times = [each.row.time for each in studied]
    about = {
        "sequences": len({each.row.name for each in studied}),
        "first": f"{min(times):%F}",
        "last": f"{max(times):%F}",
    }
    replace(population, atlas=cells.to_numpy(), about=about).save(path)


def progress(items, total: int, title: str):
    with progress_bar(total, title, show=True, unit="case") as bar:
        for item in items:
            yield item
            bar.update()


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    listed, rows = cases.listed(), atlas()
    listed, early_rows = listed[~cases.among_the_twelve(listed)], rows[rows["time"] + 7 * DAY < cases.SPLIT]
    is_early = listed["time"] + lessons.FOLLOWED < cases.SPLIT
    early, late = prepared(listed[is_early]), prepared(listed[~is_early])
    look(early + late, early_rows)
    RESULTS.mkdir(exist_ok=True)
    population = in_rounds(early, early, blank(early))
    write(population, early, early_rows, RESULTS / "before-2014.json")
    population = in_rounds(late, early + late, population)
    fluid = [each for each in late if each.row.group == "fluid"]
    for name in sorted({each.row.catalog for each in fluid}):
        others = [each for each in early + fluid if each.row.catalog != name]
        write(taught(others), others, early_rows, RESULTS / f"without-{name}.json")
    look(early + late, rows)
    write(taught(early + late), early + late, rows, SHIPPED)


if __name__ == "__main__":
    main()
