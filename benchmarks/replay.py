"""Scores the default forecast beside the USGS's method, with the protocol and the scores of ../shared/replay.

    python -m benchmarks.rebuild && python -m benchmarks.replay

It forecasts the mainshocks from 2014 on under priors that know nothing of those years, and each fluid case under priors
that know nothing of its catalogue. It resumes, and several `--part`s can run side by side.

The replay `revised` reads the final catalogues, and `live` what the USGS's feed listed at the time. `automatic` gives
no region and no `mc`, and forecasts from three hours to seven days. It has no baseline, so it shows calibration alone.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import etas_jax as ej
from benchmarks import cases
from benchmarks.common import RESULTS, report, shared
from etas_jax._base.clock import DAY
from etas_jax._data.events import select
from etas_jax._model import population

RESAMPLES = 2000
MODELS = ("usgs", "product")


def revised(case, sampler: str) -> Iterator[dict]:
    return cases.protocol().replay(case, shared() / "data/catalogs", MODELS, sampler=sampler)


def live(case, sampler: str) -> Iterator[dict]:
    data = shared() / "data"
    return cases.protocol("live").replay_case(
        case, data / "catalogs", data / "feed/usgs.csv.gz", MODELS, sampler=sampler
    )


def automatic(case, sampler: str) -> Iterator[dict]:
    events = cases.protocol().surroundings(case, shared() / "data/catalogs").drop(columns=["t", "x", "y"])
    at, end = case.time + DAY / 8, case.time + 7 * DAY
    setup = ej.choose_setup(events[events["time"] < at], at=at)
    fit = setup.model().fit(setup.catalog, start=setup.start, end=at, sampler=sampler, seed=0, progress=False)
    counts = (
        fit.forecast(end - at, simulations=cases.protocol().SIMULATIONS, seed=0, progress=False).recorded().counts()
    )
    came = int(select(cases.catalog(case.catalog), setup.region, setup.mc, at, end).sum())
    rank = np.mean(counts < came) + np.random.default_rng(case.Index).random() * np.mean(counts == came)
    yield {"case": case.name, "group": case.group, "mc": setup.mc, "observed": came, "rank": rank}


REPLAYS = {each.__name__: each for each in (revised, live, automatic)}


def live_cases() -> pd.DataFrame:
    windows = list(cases.protocol("live").ENDS)
    listed = pd.read_csv(shared() / "replay/live_cases.csv", parse_dates=["time", *windows])
    return listed.assign(issued=listed[windows].to_dict("records"))


def run(replay: str, listed: pd.DataFrame, out: Path, done: set, sampler: str) -> None:
    for case in listed[~listed["name"].isin(done)].itertuples():
        # The protocol asks for the default model, so the file that stands behind it is swapped.
        population.SHIPPED = RESULTS / (f"without-{case.catalog}.json" if case.group == "fluid" else "before-2014.json")
        pd.DataFrame(REPLAYS[replay](case, sampler)).to_json(out, mode="a", orient="records", lines=True)


def against_usgs(table: pd.DataFrame) -> pd.Series:
    """With a 95% interval for the ratio of CRPS, from resampling whole cases."""
    crps = table.pivot_table("crps", "case", "model", "sum")
    picks = np.random.default_rng(0).integers(len(crps), size=(RESAMPLES, len(crps)))
    ratios = crps["product"].to_numpy()[picks].sum(axis=1) / crps["usgs"].to_numpy()[picks].sum(axis=1)
    means = cases.protocol().summary(table)
    ours, gain = means.loc["product"], means.loc["product"] - means.loc["usgs"]
    low, high = np.percentile(ratios, [2.5, 97.5])
    found = {
        "windows": ours["windows"],
        "crps_ratio": ours["crps"] / means.loc["usgs", "crps"],
        "low": low,
        "high": high,
    }
    found |= {f"{name}_gain": gain[name] for name in ("log_score", "large_score", "where")}
    return pd.Series(found | dict(ours[["below", "above", "p_large", "large"]]))


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    failed = table[table["error"].notna()]
    print(f"{len(failed)} windows failed", *failed["error"].unique(), sep="\n")
    table = table[~(table["case"] + table["window"]).isin(failed["case"] + failed["window"])]
    parts = {"all": table, **dict(list(table.groupby("window", sort=False))), **dict(list(table.groupby("group")))}
    return pd.DataFrame({name: against_usgs(part) for name, part in parts.items()}).T.rename_axis("cases").reset_index()


def tails(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(below=table["rank"] < 0.025, above=table["rank"] > 0.975)
    groups = pd.concat([table.assign(group="all"), table]).groupby("group")
    return groups[["below", "above"]].mean().assign(windows=groups.size()).reset_index()


def plot(table: pd.DataFrame, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    ranks, chances = figure.subplots(1, 2)
    styles = {"usgs": ("USGS's method", "0.45", "--", "s"), "product": ("etas-jax", "#1f5fa8", "-", "o")}
    for model, (label, colour, line, marker) in styles.items():
        part = table[(table["model"] == model) & table["error"].isna()].astype({"large": float})
        ranks.stairs(*np.histogram(part["rank"], 20, (0, 1), density=True), color=colour, ls=line, lw=2, label=label)
        bins = part.groupby(pd.cut(part["p_large"], [-1, 0.03, 0.07, 0.15, 0.25, 0.4, 0.6, 1]), observed=True)
        chances.plot(bins["p_large"].mean(), bins["large"].mean(), color=colour, ls=line, marker=marker)
    ranks.axhline(1, color="black", lw=0.6)
    chances.axline((0, 0), slope=1, color="black", lw=0.6)
    ranks.set(title="Counts", xlabel="Rank of the observed count in the forecast", ylabel="Density", ylim=(0, None))
    chances.set(title="A shock within one unit of the mainshock", xlabel="Forecast chance", ylabel="How often it came")
    ranks.legend(frameon=False, loc="lower center")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("replay", nargs="?", default="revised", choices=REPLAYS)
    parser.add_argument("--great", action="store_true", help="only the great mainshocks")
    parser.add_argument("--sampler", default="nuts")
    parser.add_argument("--every", type=int, default=1, help="only every so many cases")
    parser.add_argument("--part", type=int, nargs=2, default=(1, 1), metavar=("K", "N"), help="the K-th of N parts")
    parser.add_argument("--summary", action="store_true", help="only sum up what is there")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ej.EtasWarning)

    name = f"replay-{given.replay}-{given.sampler}"

    def scores() -> pd.DataFrame:
        parts = [pd.read_json(path, lines=True) for path in sorted(RESULTS.glob(f"{name}-*.jsonl"))]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["case"])

    listed, (part, parts) = live_cases() if given.replay == "live" else cases.listed(), given.part
    listed = cases.protocol().great(listed) if given.great else listed
    listed = listed[listed["time"] >= cases.SPLIT].iloc[:: given.every].sample(frac=1, random_state=0)
    if not given.summary:
        out = RESULTS / f"{name}-{part}.jsonl"
        run(given.replay, listed.iloc[part - 1 :: parts], out, set(scores()["case"]), given.sampler)
    table = scores().loc[lambda rows: rows["case"].isin(listed["name"])]
    report(name + "-great" * given.great, tails(table) if given.replay == "automatic" else summarise(table))
    if given.replay != "automatic":
        plot(table, RESULTS / f"calibration-{given.replay}.png")


if __name__ == "__main__":
    main()
