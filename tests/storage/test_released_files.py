"""What each release stored still opens, and gives the numbers that it gave then. See make_files.py."""

import json
import shutil
from dataclasses import replace

import pytest

import etas_jax as ej
from etas_jax._model.presets import PRESETS
from etas_jax._storage import container
from tests.storage import make_files as made

pytestmark = pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")


@pytest.fixture(params=sorted(made.FILES.glob("v*")), ids=lambda folder: folder.name)
def folder(request):
    return request.param


def check(found, folder, *keys, rel=1e-6):
    pinned = json.loads((folder / "facts.json").read_text())
    for key in keys:
        pinned = pinned[key]
    assert list(found) == list(pinned)
    for name, value in found.items():
        assert value == (pinned[name] if name == "parameters" else pytest.approx(pinned[name], rel=rel)), name


@pytest.mark.parametrize("name", made.MODELS)
def test_a_fit_forecasts_the_same(folder, name):
    """A seed repeats only within a version, so the means agree within four standard errors, or about 3%."""
    check(made.fit_facts(fit := ej.load_fit(folder / f"{name}.nc")), folder, name, "fit")
    found = made.simulated_facts(fit, simulations := 10_000)
    for events, (mean, sd) in json.loads((folder / "facts.json").read_text())[name]["simulated"].items():
        error = sd * (1 / simulations + 1 / made.SIMULATIONS) ** 0.5
        assert found[events] == [pytest.approx(mean, abs=4 * error), pytest.approx(sd, rel=0.08)], events


@pytest.mark.parametrize("name", ["default", "trace", "regional", "darzi2023"])
def test_a_fit_gives_the_same_likelihood_and_score(folder, name):
    # Pairs of events are summed in float32.
    check(made.likelihood_facts(ej.load_fit(folder / f"{name}.nc")), folder, name, "likelihood", rel=1e-4)


@pytest.mark.parametrize("name", [*made.MODELS, "recorded", "reference"])
def test_a_forecast_gives_the_same_counts_and_map_and_survives_a_new_save(folder, name, tmp_path):
    ej.load_forecast(folder / f"{name}.nc").save(tmp_path / "again.nc")
    for forecast in map(ej.load_forecast, (folder / f"{name}.nc", tmp_path / "again.nc")):
        check(made.forecast_facts(forecast), folder, name, "forecast")
        check(made.map_facts(forecast), folder, name, "map", rel=1e-3)


def test_a_results_folder_is_simulated_again_with_its_settings_and_says_that_the_catalogues_are_new(folder):
    with pytest.warns(ej.EtasWarning, match="The catalogues differ from those issued"):
        found = ej.load_forecast(folder / "folder")
    again = ej.load_fit(folder / "default.nc").forecast("1d", simulations=30, seed=5, max_events=300, progress=False)
    assert made.forecast_facts(found) == made.forecast_facts(again)


def test_a_backtest_folder_gives_its_finished_windows_without_fitting(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("etas_jax._operations.replay.run_job", None)
    found = made.replay_facts(made.replay(shutil.copytree(folder / "backtest", tmp_path / "backtest"), 1))
    pinned = json.loads((folder / "facts.json").read_text())["backtest"]
    assert found == {name: values[::2] for name, values in pinned.items()}


def test_every_format_version_has_its_files():
    assert {folder.name for folder in made.FILES.glob("v*")} == {f"v{n}" for n in range(1, container.FORMAT + 1)}


def test_a_fern_model_gives_the_same_rates(folder):
    pytest.importorskip("equinox")
    check(made.fern_facts(folder / "fern.npz"), folder, "fern", rel=1e-4)


@pytest.fixture
def changed_preset(monkeypatch):
    preset = PRESETS["sequence"]
    choices, priors = replace(preset.choices, rupture="line"), {**preset.priors, "alpha": 1.0}
    monkeypatch.setitem(PRESETS, "sequence", replace(preset, choices=choices, priors=priors, max_magnitude=7.0))


def test_a_first_version_fit_keeps_its_model_when_the_preset_changes(changed_preset):
    model = ej.load_fit(made.FILES / "v1/default.nc").model
    assert type(model) is ej.ETAS
    assert (model.choices.rupture, model.max_magnitude) == ("aftershocks", None)
    assert model.priors["alpha"].scale == 0.19


def test_a_half_done_backtest_goes_on_with_its_own_model(changed_preset, tmp_path, monkeypatch):
    out = shutil.copytree(made.FILES / "v1/backtest", tmp_path / "backtest")
    done = {path: path.read_bytes() for path in out.glob("windows/*")}
    with pytest.warns(ej.EtasWarning, match="sequence goes on with the model stored there.*rupture.*priors"):
        found = made.replay_facts(made.replay(out, 2))
    assert {path: path.read_bytes() for path in done} == done
    assert made.replay_facts(made.replay(out, 2)) == found
    monkeypatch.undo()
    unchanged = made.replay_facts(made.replay(shutil.copytree(made.FILES / "v1/backtest", tmp_path / "other"), 2))
    assert found == {name: pytest.approx(values, rel=1e-4) for name, values in unchanged.items()}
    # The second windows are fitted now, and their 24 simulations have other random numbers.
    pinned = json.loads((made.FILES / "v1/facts.json").read_text())["backtest"]
    for name, values in pinned.items():
        assert found[name][::2] == values[::2], name
        factor = 1.5 if name in ("mean", "high_95") else 1.02
        assert 1 / factor < found[name][1] / values[1] < factor, name
    # The next test compares what the last window simulates.
    for name in ("events_used", "observed"):
        assert found[name] == pinned[name], name


def test_a_window_whose_cascades_run_away_scores_as_in_the_first_version():
    """That backtest's last window, whose 24 simulations give means from 13 to 196 and spatial scores from -7.8 to
    -6.5 by the seed alone. The figures are of 5,000 simulations by commit 6d7b9c8, and the mean's tolerance is four
    standard errors of the difference."""
    model, start = ej.ETAS(made.REGION, 3.0, preset="darzi2023"), made.ISSUED
    settings = {"rule": "mean", "sampler": "map", "simulations": 5000, "cell_degrees": 0.1, "progress": False}
    found = made.replay_facts(ej.backtest([model], made.events(), at=start, end=start + 2 * made.DAY, **settings))
    assert (found["events_used"][1], found["observed"][1]) == (66, 2)
    assert found["mean"][1] == pytest.approx(55.4, abs=18)
    assert found["high_95"][1] == pytest.approx(565, rel=0.5)
    assert found["spatial_score"][1] == pytest.approx(-6.986, rel=0.02)


@pytest.mark.parametrize("options", [{"priors": {"p": 1.2}}, {"rupture": "point"}, {"max_magnitude": 7.7}])
def test_a_stored_backtest_still_refuses_what_the_user_changed(options, tmp_path):
    out = shutil.copytree(made.FILES / "v1/backtest", tmp_path / "backtest")
    with pytest.raises(ej.InputError, match=f"other settings .{next(iter(options))}"):
        made.replay(out, 1, ["sequence"], **options)


def test_the_smallest_files_of_the_first_version_still_load():
    facts = json.loads((made.FILES / "facts-1.json").read_text())
    fit, forecast = ej.load_fit(made.FILES / "fit-1.nc"), ej.load_forecast(made.FILES / "forecast-1.nc")
    assert fit.events_used == forecast.fit.events_used == facts["events"]
    assert fit.summary()["mean"].to_dict() == pytest.approx(facts["means"], rel=1e-12)
    assert forecast.counts().tolist() == facts["counts"]
