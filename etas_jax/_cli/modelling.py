"""The region, model, sampler and simulation flags that the commands share.

Each `add_*_options` has a partner that turns the parsed flags into keywords for the library. A flag that was not given
yields no keyword, so that the library's default stands.
"""

import argparse
from typing import TYPE_CHECKING, Any

from etas_jax._base.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from etas_jax._data.region import Region
    from etas_jax._laws.parts import Prior

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def add_region_options(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    group = parser.add_argument_group("region").add_mutually_exclusive_group(required=required)
    group.add_argument("--box", nargs=4, type=float, metavar=("W", "E", "S", "N"), help="a box, in degrees")
    group.add_argument("--region", metavar="FILE", help="a GeoJSON polygon")


def region_from(arguments: argparse.Namespace) -> "Region | None":
    from etas_jax._data.region import Region

    if arguments.box is not None:
        return Region.box(**dict(zip(("west", "east", "south", "north"), arguments.box, strict=True)))
    return None if arguments.region is None else Region.read(arguments.region)


def add_model_options(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    """With `several`, `arguments.preset` is a list or None."""
    group = parser.add_argument_group("model")
    group.add_argument("--mc", type=float, metavar="M", help="the smallest magnitude that is fitted and forecast")
    group.add_argument("--max-magnitude", type=float, metavar="M", help="the largest magnitude that is simulated")
    group.add_argument("--delta-m", type=float, metavar="STEP", help="the step of the magnitudes; 0 if continuous")
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    presets = "sequence (the default), regional, ebrahimian2022, darzi2023 or petrillo2024"
    group.add_argument("--preset", metavar="NAME", help=presets, **(many if several else {"default": "sequence"}))
    group.add_argument(
        "--prior",
        metavar="NAME=VALUE",
        help="fix a parameter (mu=0.01), tie it (alpha=beta) or give its prior ('p=lognormal(1.1,0.2)')",
        **many,
    )
    group.add_argument("--option", metavar="NAME=VALUE", help="change a choice of the preset (kernel=simple)", **many)
    group.add_argument("--rupture", metavar="FILE", help="lines in GeoJSON, ShakeMap's rupture.json, or an .fsp file")
    group.add_argument("--background", metavar="FILE", help="a map of background seismicity, as netCDF")
    group.add_argument("--population", metavar="FILE", help="priors from etas-jax learn, in place of the shipped ones")
    add_feed_option(group)


def add_feed_option(parser: "argparse._ActionsContainer") -> None:
    kinds = "usgs, live (the default for the present), revised (for the past), behind:6h, or a feed.json from learn"
    parser.add_argument("--feed", metavar="KIND", help=f"what kind of list this is: {kinds}")


def model_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `ETAS` other than `region`, `mc` and `preset`."""
    options = assignments("--option", arguments.option)
    keywords: dict[str, Any] = {name: _option_value(text) for name, text in options.items()}
    for name in keywords.keys() & {"region", "mc", "preset", "priors", "max_magnitude"}:
        raise InputError(f"{name} is not an option: use --{name.removesuffix('s').replace('_', '-')}.")
    if priors := assignments("--prior", arguments.prior):
        keywords["priors"] = {name: parse_prior(name, text) for name, text in priors.items()}
    if arguments.rupture is not None:
        from etas_jax._data.fault import read_rupture

        keywords["rupture"] = read_rupture(arguments.rupture)
    if arguments.background is not None:
        keywords["background"] = _read_background(arguments.background)
    return keywords | _given(arguments, "max_magnitude", "delta_m", "population", "feed")


def add_sampler_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampler")
    group.add_argument(
        "--sampler", metavar="NAME", help="nuts (the default), laplace, numpyro, adaptive-mh, metropolis, map or mle"
    )
    group.add_argument("--chains", type=int, metavar="N", help="the number of chains")
    group.add_argument("--draws", type=int, metavar="N", help="draws kept from each chain")
    group.add_argument("--warmup", type=int, metavar="N", help="tuning steps of each chain")
    group.add_argument("--thinning", type=int, metavar="N", help="keep every Nth draw")


def sampler_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `ETAS.fit` other than the window, `seed` and `progress`."""
    return _given(arguments, "sampler", "chains", "draws", "warmup", "thinning")


def add_simulation_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("simulation")
    simulations = "simulated catalogues (default 10000; a report takes as few as 3000 where they are long)"
    group.add_argument("--simulations", type=int, metavar="N", help=simulations)
    group.add_argument("--method", metavar="NAME", help="the simulator: branching or thinning")
    group.add_argument("--max-events", type=int, metavar="N", help="stop a runaway catalogue at this many events")


def simulation_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `Fit.forecast` other than `seed` and `progress`."""
    return _given(arguments, "simulations", "method", "max_events")


def add_parallel_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_argument_group("parallel work").add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="work in this many processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask cluster")


def add_seed_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result")


def assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    """The text of each NAME=VALUE by name."""
    values: dict[str, str] = {}
    for item in items or ():
        name, _, text = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if not name or not text:
            raise InputError(f"{flag} got {item!r}: write NAME=VALUE, without spaces.")
        if name in values:
            raise InputError(f"{flag} sets {name} twice: keep one.")
        values[name] = text
    return values


def parse_prior(name: str, text: str) -> "Prior":
    from etas_jax._model import notation

    return notation.parse_prior(name, text)


def _read_background(path: str) -> "xr.DataArray":
    import xarray as xr

    try:
        dataset = xr.load_dataset(path)
    except (OSError, ValueError):
        raise InputError(f"Cannot read {path} as a netCDF map: check the path and the format.") from None
    dataset = dataset.rename({old: new for old, new in (("lon", "longitude"), ("lat", "latitude")) if old in dataset})
    maps = [name for name, values in dataset.items() if set(values.dims) == {"latitude", "longitude"}]
    if len(maps) != 1 and "rate" not in maps:
        raise InputError(f"{path} holds {len(maps)} maps by latitude and longitude: give a file with one.")
    return dataset["rate" if "rate" in maps else maps[0]]


def _option_value(text: str) -> bool | float | str:
    number = _number(text)
    return _SWITCHES.get(text.lower(), text if number is None else number)


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}
