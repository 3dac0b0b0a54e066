"""The samplers on real sequences: python -m benchmarks.samplers [--events 16 120 1000 4000] [--seeds 3]

Each row is a whole `ETAS.fit` with the preset ebrahimian2022, warm-up included. Its compile time is stated apart.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpyro
import pandas as pd
from numpyro.infer import MCMC, NUTS

import etas_jax as ej
from benchmarks import baseline
from benchmarks.common import report, result_path, shared
from etas_jax._inference import diagnose
from etas_jax._model.problem import Problem

# Default warm-ups, then a fixed number of draws on four chains: the Metropolis samplers get equal evaluations.
DRAWS = {"nuts": 300, "numpyro": 300, "adaptive-mh": 3000, "metropolis": 260}
EXACT = 1000  # NumPyro's NUTS has only the exact likelihood, and would take an hour on more events.
KERMANSHAH = {16: (3.4, "2017-11-12T21:00Z"), 120: (3.0, "2017-11-15T06:00Z")}
LANDERS = pd.Timestamp("1992-06-28T11:57:34Z")
PRIORS = {"mu": 0.002853}


def case(size: int) -> tuple[ej.ETAS, pd.DataFrame, dict]:
    """Kermanshah windows a and e, or else the first events of Landers: from M3 up to 1,000 of them, past that M2.5."""
    if size in KERMANSHAH:
        (mc, end), start = KERMANSHAH[size], "2017-11-01T06:00Z"
        region = ej.Region.box(west=45, east=47, south=32.5, north=35.5)
        events = ej.read_catalog(shared() / "data" / "kermanshah.csv")
    else:
        mc, start = 3.0 if size <= 1000 else 2.5, LANDERS
        region = ej.Region.box(west=-117.8, east=-115.0, south=33.1, north=35.3)
        events = ej.read_catalog(shared() / "data" / "regional" / "california_comcat_m2.5_1989-1995.csv")
        inside = region.contains(events["longitude"], events["latitude"])
        events = events[inside & (events["time"] >= start) & (events["magnitude"] >= mc)]
        events, end = events.iloc[:size], events["time"].iloc[size]
    return ej.ETAS(region, mc, preset="ebrahimian2022", priors=PRIORS), events, {"start": start, "end": end}


@contextmanager
def stopwatch() -> Iterator[dict[str, float]]:
    """The wall time in which some thread was tracing or compiling, and the rest."""
    spans, times = [], {}

    def listen(event: str, start: float, end: float, **_: object) -> None:
        if event.startswith("/jax/core/compile"):
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(listen)
    began = reached = time.time()
    yield times
    total, times["compile_s"] = time.time() - began, 0.0
    jax.monitoring.unregister_event_time_span_listener(listen)
    for start, end in sorted(spans):
        times["compile_s"] += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    times["run_s"] = total - times["compile_s"]


def measure(model: ej.ETAS, events: pd.DataFrame, window: dict, sampler: str, seeds: int) -> dict:
    """Medians over the seeds, but the first one's compile time, the worst R-hat and all the divergences."""
    jax.clear_caches()
    rows = []
    for seed in range(seeds):
        with stopwatch() as times:
            fit = model.fit(events, **window, sampler=sampler, draws=DRAWS[sampler], seed=seed, progress=False)
        checks, evaluations = fit.diagnostics, fit.details["evaluations"]
        row = times | {"evaluations": evaluations, "r_hat": checks.max_r_hat, "divergences": checks.divergences}
        for part, size in (("bulk", checks.min_ess), ("tail", min(checks.ess_tail.values()))):
            row |= {part: size, f"{part}_per_s": size / row["run_s"], f"{part}_per_1000": 1000 * size / evaluations}
        rows.append(row)
    table = pd.DataFrame(rows)
    head = {"events": fit.events_used, "likelihood": fit.details["likelihood"]["method"], "sampler": sampler}
    worst = {"r_hat": table["r_hat"].max(), "divergences": table["divergences"].sum()}
    spread = {"bulk_per_s_low": table["bulk_per_s"].min(), "bulk_per_s_high": table["bulk_per_s"].max()}
    return head | {"seeds": seeds} | table.median().to_dict() | {"compile_s": rows[0]["compile_s"]} | worst | spread


def against_baseline(size: int, iterations: int, seconds: float, seeds: int) -> pd.DataFrame:
    """Our NUTS against NumPyro's default NUTS on the plain baseline, on one posterior (the Fast scheme).

    A whole run on the baseline would take an hour. So NumPyro's warm-up and draws run on our exact likelihood, which
    gives its ESS per gradient, and the same chain then goes on under the baseline, which gives its time per gradient.
    The baseline is charged for neither warm-up nor compilation.
    """
    model, events, window = case(size)
    model = model.replace(scheme="fast")
    ours = measure(model, events, window, "nuts", seeds)
    with jax.enable_x64(True):
        fast = NUTS(model.numpyro_model(events, **window))
        mcmc = MCMC(fast, num_warmup=iterations, num_samples=iterations, progress_bar=False)
        mcmc.run(jax.random.key(0), extra_fields=("num_steps",))
        adapted, draws = mcmc.last_state, mcmc.get_samples(group_by_chain=True)
        ess = diagnose({name: draws[name] for name in adapted.z}, {}).min_ess
        gradients = int(mcmc.get_extra_fields()["num_steps"].sum())
        priors = Problem.build(model, events, **window).cut_priors

        def plain(data: baseline.Dense) -> None:
            theta = PRIORS | {name: numpyro.sample(name, prior) for name, prior in priors.items()}
            numpyro.factor("log_likelihood", baseline.log_likelihood(theta, data))

        kernel = NUTS(plain)
        data = jax.device_put(baseline.dense(events, model.region.area_km2, model.mc, window["start"], window["end"]))
        state = kernel.init(jax.random.key(1), 0, adapted.z, (data,), {})
        if (gap := abs(state.potential_energy - adapted.potential_energy)) > 0.01:
            raise SystemExit(f"The baseline's log-density is {gap:g} from ours, so the comparison is void.")
        step = jax.jit(lambda state, data: kernel.sample(state, (data,), {}))
        state = state._replace(adapt_state=adapted.adapt_state)
        step, timed, began = step.lower(state, data).compile(), 0, time.perf_counter()
        while time.perf_counter() - began < seconds:
            state = step(state, data)
            timed += int(state.num_steps)
        each = (time.perf_counter() - began) / timed
    rows = [
        (f"NumPyro on the baseline, draws only ({timed} gradients timed)", ess, gradients, gradients * each),
        (f"ours ({ours['likelihood']}), with warm-up", ours["bulk"], ours["evaluations"], ours["run_s"]),
        ("ours, with warm-up and compilation", ours["bulk"], ours["evaluations"], ours["run_s"] + ours["compile_s"]),
    ]
    table = pd.DataFrame(rows, columns=["nuts", "bulk", "gradients", "seconds"])
    speed = table["bulk"] / table["seconds"]
    return table.assign(events=size, bulk_per_s=speed, ratio=speed / speed[0])


def plot(table: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, unit, label in zip(figure.subplots(1, 2), ("s", "1000"), ("second", "1,000 evaluations"), strict=True):
        for sampler, part in table.groupby("sampler", sort=False):
            (line,) = axes.loglog(part["events"], part[f"bulk_per_{unit}"], "o-", label=sampler)
            axes.loglog(part["events"], part[f"tail_per_{unit}"], ":", color=line.get_color())
        axes.set(xlabel="events", ylabel=f"lowest ESS per {label}")
    figure.axes[0].legend(title="solid: bulk; dotted: tail")
    figure.savefig(result_path("samplers.png"), dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="*", default=[16, 120, 1000, 4000])
    parser.add_argument("--seeds", type=int, default=3, help="one fewer past 1,000 events")
    parser.add_argument("--baseline-events", type=int, default=1000, help="0 skips the comparison")
    parser.add_argument("--baseline-iterations", type=int, default=300, help="of NumPyro's warm-up, and of its draws")
    parser.add_argument("--baseline-seconds", type=float, default=10.0)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", ej.EtasWarning)  # The table holds the diagnostics.
    rows = []
    for size in arguments.events:
        problem, seeds = case(size), max(1, arguments.seeds - (size > 1000))
        rows += [measure(*problem, sampler, seeds) for sampler in DRAWS if sampler != "numpyro" or size <= EXACT]
    if rows:
        report("samplers", pd.DataFrame(rows))
        plot(pd.DataFrame(rows))
    if arguments.baseline_events:
        settings = arguments.baseline_iterations, arguments.baseline_seconds, arguments.seeds
        report("samplers_baseline", against_baseline(arguments.baseline_events, *settings))


if __name__ == "__main__":
    main()
