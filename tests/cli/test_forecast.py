import json
import subprocess
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from etas_jax import load_fit, load_forecast
from etas_jax._catalog.demo import demo_catalog
from etas_jax._cli import main
from tests import samples

BOX = ["--box", "179.4", "-179.4", "-38", "-37"]
AT = ["--at", "2030-03-05T12:00Z"]
# Few enough draws for a warning, and one small model for every test.
QUICK = ["--preset", "ebrahimian2022", "--mc", "3", "--draws", "20", "--warmup", "40"]


def run(capsys, command, catalog, folder, *flags):
    path = folder / "quakes.csv"
    path.write_text(catalog) if isinstance(catalog, str) else catalog.to_csv(path, index=False)
    status = main([command, str(path), "--out", str(folder / "out"), *flags])
    return status, *capsys.readouterr()


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_forecast_writes_everything_and_never_sees_its_window(capsys, tmp_path):
    catalog, out, flags = samples.sequence(), tmp_path / "out", [*AT, *QUICK, "--simulations", "200"]
    formats = ["--export", "forecast", "csep-catalogs", "csep-grid", "netcdf", "geotiff", "shaking"]
    formats += ["--cell-degrees", "0.1"]
    status, printed, errors = run(capsys, "forecast", catalog, tmp_path, *flags, *formats)
    first, issued = summary_in(out), load_forecast(out)
    assert status == 0
    assert all(words in printed for words in ("Next day", "Next week", "Next month", first["headline"][:60]))
    assert {"forecast.nc", "catalogs-1d.csv", "grid-7d.dat", "map-30d.nc", "map-30d.tif", "shaking-7d.tif"} < set(
        first["files"]
    )
    assert first["warnings"] and any("--box" in choice for choice in first["choices"])
    page = unescape((out / "report.html").read_text())
    for line in (*first["warnings"], *first["choices"]):
        assert line in errors and line in page and line not in printed

    past = catalog[catalog["time"] < samples.ISSUED].sample(frac=1, random_state=0)
    assert run(capsys, "forecast", past, tmp_path, *flags, "--cell-degrees", "0.1")[:2] == (0, printed)
    second = summary_in(out)
    assert {name for name in first if first[name] != second[name]} == {"seconds", "files", "command", "inputs"}
    assert second["files"] == sorted(path.name for path in out.iterdir())
    assert second["files"] == [
        *("counts.png", "fit.nc", "forecast.json", "map.png", "posterior.png", "report.html", "shaking.png"),
        "summary.json",
    ]
    pd.testing.assert_frame_equal(load_forecast(out).catalogs, issued.catalogs)

    saved = ["forecast", str(out / "fit.nc"), "--out", str(out), "--simulations", "200"]
    assert (main(saved), capsys.readouterr().out) == (0, printed)
    assert main([*saved, "--mc", "4"]) == 2
    assert "--mc cannot change a saved fit" in capsys.readouterr().err


def test_fit_saves_a_point_estimate_and_equal_times_just_work(capsys, tmp_path):
    catalog = samples.sequence()
    catalog.loc[5, "time"] = catalog.loc[4, "time"]
    flags = [*BOX, *AT, *QUICK[:4], "--sampler", "map", "--prior", "p=1.2"]
    status, printed, _ = run(capsys, "fit", catalog, tmp_path, *flags)
    fit = load_fit(tmp_path / "out" / "fit.nc")
    assert (status, fit.sampler, fit.draws["p"].item()) == (0, "map", 1.2)
    assert fit.events_used == (catalog["time"] < samples.ISSUED).sum()
    assert f"{fit.draws['beta'].item():.2f}" in printed
    assert "residuals.png" in summary_in(tmp_path / "out")["files"]


def test_a_lone_mainshock_gives_a_forecast_from_the_priors(capsys, tmp_path):
    flags = ["--mc", "3", "--duration", "9h", "--simulations", "200", "--sampler", "map"]
    status, printed, errors = run(capsys, "forecast", samples.sequence()[:1], tmp_path, *flags)
    summary = summary_in(tmp_path / "out")
    assert status == 0 and "next 9 hours" in printed
    assert "from the priors" in errors and "from the priors" in summary["warnings"][0]
    assert summary["windows"][0]["magnitudes"][0]["mean"] > 1


def swapped(catalog):
    return catalog.rename(columns={"longitude": "latitude", "latitude": "longitude"})


@pytest.mark.parametrize(
    ("catalog", "flags", "message"),
    [
        ("", [], "empty"),
        ("time,longitude,latitude,magnitude\n", [], "empty"),
        (samples.sequence(), ["--mc", "7"], "lower mc"),
        (samples.sequence().assign(latitude=[np.nan, *[-37.5] * 60]), [], "latitude"),
        (samples.sequence(), ["--mc", "nan"], "finite"),
        (swapped(samples.sequence()), [], "swapped"),
        (swapped(samples.sequence(45.0)), ["--box", "44", "46", "-38", "-37"], "swapped"),
        (samples.sequence(), ["--box", "10", "11", "40", "41"], "move it"),
        (samples.sequence(), ["--region", "bow.json"], "crosses itself"),
        (samples.sequence(), [*AT, "--start", "2030-03-06"], "not before"),
        (samples.sequence(), ["--at", "2020-01-01"], "later time"),
        (samples.sequence(), ["--at", "yesterday"], "not a time"),
        (samples.sequence(), ["--prior", "zeta=1"], "Unknown parameter 'zeta'"),
        (samples.sequence(), ["--option", "colour=red"], "Unknown option"),
        (samples.sequence(), ["--preset", "best"], "Unknown preset"),
        (samples.sequence(), ["--sampler", "gibbs"], "Unknown sampler"),
        (samples.sequence(), ["--duration", "0d"], "positive length"),
        (samples.sequence(), ["--simulations", "0"], "at least 1"),
        (samples.sequence(), ["--simulations", "1000000000"], "past the limit"),
        (samples.sequence(), ["--max-events", "1000000000"], "past the limit"),
        (samples.sequence(), ["--seed", "-1"], "at least 0"),
        (samples.sequence(), ["--export", "csep-grid", "--cell-degrees", "0.07"], "divides 180"),
        (samples.sequence(), ["--export", "geotiff", "--box", "-180", "180", "-90", "90"], "enlarge"),
        (samples.sequence(), ["--method", "guess"], "Unknown method"),
        (samples.sequence(), ["--cell-degrees", "0.00001"], "enlarge"),
        (samples.sequence(), ["--out", "bow.json"], "Cannot write"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_sentence_before_any_fit(capsys, tmp_path, monkeypatch, catalog, flags, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("etas_jax._fitting.record.Fit.__init__", lambda *_, **__: pytest.fail("It was fitted."))
    ring = [[179, -38], [179.9, -37], [179.9, -38], [179, -37], [179, -38]]
    (tmp_path / "bow.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    status, printed, errors = run(capsys, "forecast", catalog, tmp_path, *flags)
    last = errors.splitlines()[-1]
    assert (status, printed) == (2, "")
    assert last.startswith("error: ") and message in last
    assert not (tmp_path / "out").exists()


def test_a_steep_b_value_and_the_warnings_of_the_choices_reach_every_file(capsys, tmp_path):
    catalog = pd.read_csv(Path(__file__).parents[1] / "sequence/files/steep_b.csv").iloc[::6]
    flags = ["--at", "2021-09-01", "--sampler", "map", "--simulations", "100", "--duration", "1d"]
    assert run(capsys, "forecast", catalog, tmp_path, *flags)[0] == 0
    for name in ("report.html", "summary.json", "forecast.json"):
        text = (tmp_path / "out" / name).read_text()
        assert "may be far too low" in text and "out of date" in text, name


def test_the_demo_catalogue_is_pycseps_sample_and_the_mainshock():
    import csep

    sample, catalog = csep.load_catalog(csep.utils.datasets.comcat_example_catalog_fname), demo_catalog()
    assert catalog.loc[0, ["time", "magnitude"]].tolist() == [pd.Timestamp("2019-07-06T03:19:53Z"), 7.1]
    assert catalog["magnitude"][1:].tolist() == pytest.approx(sample.get_magnitudes().tolist())
    assert catalog["time"][1:].tolist() == sample.get_datetimes()


def test_the_demo_shows_what_happened_and_imports_nothing_slow(tmp_path):
    script = (
        "import sys; from etas_jax._cli import main; status = main(sys.argv[1:]);"
        "sys.exit(status or ' '.join({'arviz', 'csep', 'cartopy', 'matplotlib.pyplot'} & set(sys.modules)) or 0)"
    )
    flags = ["demo", "--out", str(tmp_path), "--sampler", "map", "--simulations", "300"]
    done = subprocess.run([sys.executable, "-c", script, *flags], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "What then happened" in done.stdout and "What then happened" in (tmp_path / "report.html").read_text()
    events = demo_catalog().query("magnitude >= 3.5 and 35.3 <= latitude <= 36.3 and -118.2 <= longitude <= -117")
    for window in summary_in(tmp_path)["windows"]:
        assert pd.Timestamp(window["end"]) < events["time"].max()
        assert window["outcome"]["observed"] == events["time"].between(window["start"], window["end"]).sum()


def test_no_array_library_is_imported_beside_the_fit():
    """SciPy looks into `sys.modules`, and fails on a library that another thread has only half loaded."""
    pytest.importorskip("dask")
    code = """
import sys
from etas_jax._forecast import issue
from etas_jax._report import write
from tests import samples
problem = samples.fit()._problem
before = "dask.array" in sys.modules
write.rehearse(problem, maps=True), issue.rehearse(problem)
assert ("dask.array" in sys.modules) == before is False
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])
