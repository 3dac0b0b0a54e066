import json
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpyro.distributions import constraints, transforms

import etas_jax as ej
from etas_jax import load_fit, load_forecast
from etas_jax._laws.space import PowerLaw
from etas_jax._model.choices import laws_of
from etas_jax._model.presets import PRESETS
from etas_jax._storage import codecs, container, priors
from tests import samples


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    samples.fit().save(path)
    return path


def again(fit, folder, **options):
    fit.save(folder / "fit.nc")
    return load_fit(folder / "fit.nc", **options)


def test_a_loaded_fit_gives_the_identical_forecast(saved):
    fit, loaded = samples.fit(), load_fit(saved)
    forecast = loaded.forecast("7d", simulations=400, seed=3, progress=False)
    pd.testing.assert_frame_equal(forecast.catalogs, samples.forecast().catalogs, check_exact=True)
    pd.testing.assert_frame_equal(loaded.events, fit.events, check_exact=True)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    for name in ("sampler", "seed", "start", "end", "diagnostics", "warnings", "seconds", "details"):
        assert getattr(loaded, name) == getattr(fit, name)
    assert loaded.stats["diverging"].dtype == bool
    assert loaded.model.region == fit.model.region


def test_a_later_change_to_the_preset_leaves_a_saved_fit_alone(saved, monkeypatch):
    monkeypatch.setitem(PRESETS, "sequence", PRESETS["ebrahimian2022"])
    fit, loaded = samples.fit(), load_fit(saved)
    assert vars(loaded.model.choices) == vars(fit.model.choices)
    assert list(map(priors.encode, loaded._problem.priors.values())) == list(
        map(priors.encode, fit._problem.priors.values())
    )
    assert loaded._problem.constants == fit._problem.constants


def test_a_background_map_a_trace_a_tie_and_a_polygon_come_back(tmp_path):
    region = ej.Region.polygon([(179.4, -38), (-179.4, -38), (-179.5, -37), (179.5, -37.1)])
    background = samples.reference(region).rate_map(cell_degrees=0.1)
    trace = [(179.8, -37.65), (-179.95, -37.5)]
    fit = samples.fit_of(ej.ETAS(region, 3.0, background=background, rupture=trace, priors={"alpha": "beta", "mu": 2}))
    fit = replace(fit, _problem=replace(fit._problem, left_out=np.linspace(1, 2, len(fit.events))))
    loaded = again(fit, tmp_path)
    np.testing.assert_array_equal(loaded._problem.left_out, fit._problem.left_out)
    np.testing.assert_array_equal(
        loaded._problem.conditioning.background.shares, fit._problem.conditioning.background.shares
    )
    assert loaded._problem.conditioning.background.grid == fit._problem.conditioning.background.grid
    np.testing.assert_array_equal(loaded.model.choices.background, background)
    assert loaded.model.choices.rupture == tuple(trace)
    assert (loaded.model.priors["alpha"], loaded.model.priors["mu"]) == ("beta", 2.0)


def test_other_programs_can_read_the_file(saved):
    posterior = xr.load_dataset(saved, group="posterior")
    assert posterior["alpha"].dims == ("chain", "draw")
    np.testing.assert_array_equal(posterior["alpha"], samples.fit().draws["alpha"])
    assert xr.load_dataset(saved, group="events")["time"][0] == samples.ORIGIN.tz_convert(None).to_datetime64()
    assert json.loads(xr.load_dataset(saved).attrs["versions"])["etas-jax"] == ej.__version__


@pytest.mark.parametrize(
    "prior",
    [
        dist.LogNormal(0.1, 0.3),
        dist.TruncatedNormal(1.0, 0.5, low=0.2),
        dist.TruncatedNormal(1.0, 0.5, low=0.2, high=3.0),
        dist.LogUniform(0.1, 4.0),
        dist.Gamma(2.0, 3.0),
        dist.Normal(np.array([0.5, 1.0, 1.5]), 0.25).to_event(1),
        dist.Normal(0.0, 0.25).expand([3]),
        dist.ImproperUniform(constraints.positive, (), ()),
        dist.TransformedDistribution(dist.Beta(2.0, 3.0), transforms.AffineTransform(0.0, 2.0)),
        dist.MixtureSameFamily(dist.Categorical(np.array([0.25, 0.75])), dist.Normal(np.array([0.5, 1.5]), 0.25)),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_prior_comes_back_with_its_density(prior):
    loaded, values = priors.decode(json.loads(json.dumps(priors.encode(prior)))), np.array([0.3, 0.9, 1.7])
    assert type(loaded) is type(prior)
    np.testing.assert_allclose(loaded.log_prob(values), prior.log_prob(values), rtol=1e-5)


@pytest.mark.parametrize("name", ["biject_to", "constraints", "__loader__", "nothing"])
def test_only_a_distribution_is_ever_built(name):
    with pytest.raises((TypeError, AttributeError)):
        priors.decode({"distribution": name, "arguments": {}})


def test_a_prior_of_the_users_own_class_must_be_passed_again(tmp_path):
    class Normal(dist.Normal):
        pass

    fit = samples.fit_of(ej.ETAS(samples.REGION, 3.0, priors={"alpha": Normal(2.0, 0.1)}))
    with pytest.warns(ej.EtasWarning, match="prior of alpha"):
        fit.save(tmp_path / "fit.nc")
    with pytest.raises(ej.InputError, match="priors={'alpha'"):
        load_fit(tmp_path / "fit.nc")
    with pytest.raises(ej.InputError, match="needs no prior for p"):
        load_fit(tmp_path / "fit.nc", priors={"alpha": Normal(2.0, 0.1), "p": 1.1})
    assert type(load_fit(tmp_path / "fit.nc", priors={"alpha": Normal(2.0, 0.1)}).model.priors["alpha"]) is Normal


def test_a_users_kernel_must_be_passed_again(tmp_path, saved):
    @dataclass(frozen=True)
    class Own(PowerLaw):
        stretch: float = 1.0

    with pytest.warns(ej.EtasWarning, match="kernel="):
        samples.fit_of(ej.ETAS(samples.REGION, 3.0, kernel=Own())).save(tmp_path / "fit.nc")
    for kernel in (None, PowerLaw()):
        with pytest.raises(ej.InputError, match="kernel="):
            load_fit(tmp_path / "fit.nc", kernel=kernel)
    assert laws_of(load_fit(tmp_path / "fit.nc", kernel=Own()).model.choices).space == Own()
    with pytest.warns(ej.EtasWarning, match="stretch=2"):
        load_fit(tmp_path / "fit.nc", kernel=Own(2.0))
    with pytest.raises(ej.InputError, match="holds its kernel"):
        load_fit(saved, kernel=Own())


def test_any_further_column_of_the_catalogue_is_kept(tmp_path):
    extra = {"a/b": 1, 5: True, "row": pd.Categorical(["x"] * 61), "mixed": [None, 1, "nul\0", *[[2]] * 58]}
    catalog = samples.sequence()
    for name, values in extra.items():
        catalog[name] = values
    events = again(samples.fit_of(ej.ETAS(samples.REGION, 3.0), catalog), tmp_path).events
    assert events.loc[0, ["a/b", "5", "row"]].tolist() == [1, True, "x"]
    assert events["mixed"].isna()[0]
    assert events["mixed"][1:4].tolist() == ["1", "nul\\0", "[2]"]


def test_vectors_come_back_with_their_own_axis(tmp_path):
    own = np.random.default_rng(0).random((4, 250, 6))
    details = {"standard_errors": {"own": own[0, 0]}, "time": [{"array": 1}]}
    fit = replace(samples.fit(), draws={**samples.fit().draws, "own": own}, details=details)
    loaded = again(fit, tmp_path)
    np.testing.assert_array_equal(loaded.draws["own"], own)
    assert loaded.details == {"standard_errors": {"own": own[0, 0].tolist()}, "time": [{"array": 1}]}
    assert xr.load_dataset(tmp_path / "fit.nc", group="posterior")["own"].dims == ("chain", "draw", "own_dim_0")


def test_a_field_can_be_added_or_renamed_but_never_lost():
    @dataclass
    class Pair:
        first: int
        second: tuple = ()

    contents, first = container.Contents(), codecs.PLAIN._replace(attribute="first")
    older = codecs.record(Pair, old_name=first)
    newer = codecs.record(Pair, old_name=first, second=codecs.added(codecs.FROZEN, (7,)))
    stored = json.loads(json.dumps(newer.write(Pair(1, (2, 3)), contents)))
    assert stored == {"old_name": 1, "second": [2, 3]}
    assert newer.read(stored, contents) == Pair(1, (2, 3))
    assert newer.read({"old_name": 1}, contents) == Pair(1, (7,))
    with pytest.raises(TypeError, match="does not store: second"):
        older.write(Pair(1), contents)
    with pytest.raises(ej.InputError, match="second.*upgrade"):
        older.read(stored, contents)


def test_the_manual_names_every_key_of_the_header(tmp_path):
    samples.forecast().save(tmp_path / "forecast.nc")
    with container.reading(tmp_path / "forecast.nc", "forecast") as contents:
        fit, forecast = contents.header["fit"], contents.header["forecast"]
    problem, page = fit["problem"], (Path(__file__).parents[2] / "docs/file-formats.md").read_text()
    keys = [*fit, *fit["diagnostics"], *problem, *problem["model"], *problem["settled"], *forecast]
    assert [key for key in (*keys, *forecast["catalogs"]) if f"`{key}`" not in page] == []


def edited(saved, folder, change):
    path = folder / "edited.nc"
    path.write_bytes(saved.read_bytes())
    with h5py.File(path, "r+") as file:
        change(file)
    return path


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    path = edited(saved, tmp_path, lambda file: file.attrs.create("format", container.FORMAT + 1))
    with pytest.raises(ej.InputError, match="upgrade etas-jax"):
        load_fit(path)


def test_a_changed_or_missing_value_is_damage(saved, tmp_path):
    for change in (lambda f: f["posterior/alpha"].write_direct(np.ones((4, 250))), lambda f: f.pop("events/depth")):
        with pytest.raises(ej.InputError, match="damaged"):
            load_fit(edited(saved, tmp_path, change))


@pytest.mark.parametrize("share", [0.001, 0.3, 0.999])
def test_a_cut_file_is_damage(saved, tmp_path, share):
    data = saved.read_bytes()
    (tmp_path / "cut.nc").write_bytes(data[: int(share * len(data))])
    with pytest.raises(ej.InputError, match="damaged"):
        load_fit(tmp_path / "cut.nc")


def test_other_files_are_refused_in_a_sentence(saved, tmp_path):
    (tmp_path / "quakes.csv").write_text("time,magnitude\n")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    for name, message in (
        ("quakes.csv", "not a saved fit"),
        ("other.nc", "not a saved fit"),
        ("absent", "Cannot read"),
    ):
        with pytest.raises(ej.InputError, match=message):
            load_fit(tmp_path / name)
    with pytest.raises(ej.InputError, match="holds a fit, not a forecast"):
        load_forecast(saved)


def test_a_failed_save_leaves_the_earlier_file(saved, tmp_path):
    (tmp_path / "fit.nc").write_bytes(saved.read_bytes())
    unwritable = replace(samples.fit(), stats={"odd": np.array([[object()]])})
    with pytest.raises(TypeError):
        unwritable.save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    assert (tmp_path / "fit.nc").read_bytes() == saved.read_bytes()
