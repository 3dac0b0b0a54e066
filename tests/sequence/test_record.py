"""One record of a sequence, and every output's agreement with it."""

import json
import shlex
from hashlib import sha256
from html import unescape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import etas_jax as ej
from etas_jax._cli import main
from etas_jax._report.bulletin import Bulletin
from etas_jax._sequence.mainshock import find_mainshock
from tests import samples
from tests.storage.make_files import FILES, ORIGIN

pytestmark = pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
PARKFIELD = ej.Region.box(west=-121.3, east=-119.7, south=35.3, north=36.3)
QUICK = ["--sampler", "laplace", "--simulations", "500"]
DAY = pd.Timedelta(days=1)


def real(shared, name):
    return ej.read_catalog(shared / "data" / name)


def issue(out, *words):
    assert main([*map(str, words), "--out", str(out)]) == 0
    summary, usgs = (json.loads((out / name).read_text()) for name in ("summary.json", "forecast.json"))
    return summary, usgs, unescape((out / "report.html").read_text())


def bulletin_of(catalog, region, mc, end, **options):
    fit = ej.ETAS(region, mc, **options).fit(catalog, end=end, sampler="map", progress=False)
    return Bulletin.of(fit.forecast("7d", simulations=200, progress=False))


def test_parkfield_has_one_mainshock_in_every_output_and_from_its_saved_fit(shared, tmp_path):
    path, place = shared / "data/sequences/parkfield_2004.csv", ["--box", *["-121.3", "-119.7", "35.3", "36.3"]]
    first = issue(tmp_path / "first", "forecast", path, "--at", "2004-09-28T21:00Z", *place, *QUICK)
    again = issue(tmp_path / "again", "forecast", tmp_path / "first/fit.nc", *QUICK[2:])
    for summary, usgs, page in (first, again):
        assert summary["mainshock"]["magnitude"] == usgs["model"]["parameters"]["magMain"] == 5.97
        assert summary["kind"] == "aftershocks" and "After the magnitude 6.0 earthquake" in page
    for key in ("headline", "place", "windows", "scenarios", "assumed", "choices", "large_shocks"):
        assert first[0][key] == again[0][key], key
    forecast = ej.load_forecast(tmp_path / "again")
    assert "Mainshock, M 6.0" in [text.get_text() for text in forecast.plot_map().legends[0].get_texts()]
    assert forecast.fit._problem.conditioning.mainshocks[0] == forecast.fit.sequence.mainshock["time"]


def test_seconds_after_a_mainshock_nothing_is_said_of_how_active_it_is(shared):
    found = bulletin_of(real(shared, "sequences/parkfield_2004.csv"), PARKFIELD, 2.7, "2004-09-28T17:15:30Z")
    assert found.mainshock["magnitude"] == 5.97 and "as active" not in " ".join(found.assumed())


def test_a_second_great_shock_is_told(shared, tmp_path):
    path = shared / "data/sequences/kahramanmaras_2023.csv"
    summary, _, page = issue(tmp_path, "forecast", path, "--at", "2023-02-06T13:30Z", *QUICK)
    second = max(summary["large_shocks"], key=lambda shock: shock["magnitude"])
    assert summary["mainshock"]["magnitude"] == 7.7 and second["time"].startswith("2023-02-06T10:24")
    assert f"M{second['magnitude']:g} (" in page.partition("Other large earthquakes so far")[2][:400]


@pytest.mark.parametrize("preset", ["sequence", "regional"])
@pytest.mark.parametrize("end", ["2014-06-01", "2016-08-25"])
def test_a_country_is_worded_as_a_region(shared, preset, end):
    italy = ej.Region.box(west=6, east=19, south=36, north=48)
    found = bulletin_of(
        real(shared, "catalogs/italy.csv.gz").query("time > '2012-01-01T00:00Z'"), italy, 4.0, end, preset=preset
    )
    words = " ".join([found.title(), found.subject(), *found.headline(), *found.points(), *found.assumed()])
    assert found.kind == "region" and "somewhere in the region" in words
    assert not [word for word in ("ftershock", "swarm", "epicentre", "dies down") if word in words]


def test_an_eruptions_swarm_is_one(shared):
    box = ej.Region.box(west=-17.99, east=-17.65, south=28.43, north=28.72)
    assert ej.choose_setup(real(shared, "hard/la_palma_2021.csv"), region=box, mc=2.5).kind == "swarm"


def with_a_deep_shock(magnitude):
    deep = samples.sequence(count=10, days=0.4).assign(depth=610.0, time=lambda rows: rows["time"] + DAY / 2)
    deep.loc[0, "magnitude"] = magnitude
    return pd.concat([samples.sequence(), deep]).drop(columns="event_id")


@pytest.mark.parametrize("magnitude", [6.0, 6.9])
def test_a_sequence_far_below_is_another_and_lends_no_depths(magnitude):
    catalog = with_a_deep_shock(magnitude)
    with pytest.warns(ej.EtasWarning, match=r"another depth \(610 km\).*--mainshock"):
        shallow = ej.choose_setup(catalog, at=samples.ISSUED, mc=3.0)
    deep = ej.choose_setup(catalog, at=samples.ISSUED, mc=3.0, mainshock=samples.ORIGIN + DAY / 2)
    for sequence, depth in ((shallow, 12), (deep, 610)):
        fit = samples.fit_of(sequence.model(), sequence.catalog)
        simulated = fit.forecast("1d", simulations=100, progress=False).catalogs["depth"]
        assert fit.sequence.mainshock["depth"] == depth and len(simulated) and (abs(simulated - depth) < 50).all()
    library = samples.fit_of(ej.ETAS(samples.REGION, 3.0), catalog)
    assert (library.events["depth"] == 12).all()


@given(st.lists(st.tuples(st.floats(0, 300), st.floats(3, 8), st.floats(0, 3)), min_size=1, max_size=12))
def test_a_mainshock_is_never_smaller_than_a_neighbour_of_the_month_before(rows):
    days, magnitude, east = np.array(sorted(rows)).T
    times = samples.ORIGIN + pd.to_timedelta(days, "D")
    events = pd.DataFrame({"time": times, "longitude": east, "latitude": 0.0, "magnitude": magnitude.round(1)})
    found = find_mainshock(events, times[-1] + DAY)
    before = events[: found.name][events["time"][: found.name] > found["time"] - 30 * DAY]
    assert (before["magnitude"][abs(before["longitude"] - found["longitude"]) < 0.35] < found["magnitude"]).all()


def test_a_fit_without_a_start_begins_where_choose_setup_would(shared):
    catalog, end = real(shared, "catalogs/california.csv.gz"), "2004-09-29"
    setup, quick = ej.choose_setup(catalog, at=end, region=PARKFIELD, mc=3.0), {"sampler": "map", "progress": False}
    plain = ej.ETAS(PARKFIELD, 3.0).fit(catalog, end=end, **quick)
    chosen = setup.model().fit(setup.catalog, start=setup.start, end=setup.at, **quick)
    assert plain.start == setup.start and abs(plain.sequence.mainshock["time"] - plain.start - 365 * DAY) < DAY / 24
    pd.testing.assert_frame_equal(plain.summary(), chosen.summary())
    assert ej.ETAS(PARKFIELD, 4.0, population="none").fit(catalog, end=end, **quick).start.year < 1985


@pytest.mark.parametrize(
    "path",
    [*sorted(FILES.glob("v*/[dlp]*.nc")), FILES / "fit-2.nc"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_file_of_any_release_has_its_sequence(path, tmp_path):
    (fit := ej.load_fit(path)).save(tmp_path / "again.nc")
    for found in (fit.sequence, ej.load_fit(tmp_path / "again.nc").sequence):
        assert (found.kind, found.mainshock["time"], found.mainshock["magnitude"]) == ("aftershocks", ORIGIN, 6.4)
        assert (found.start, found.at, found.mc, found.events) == (fit.start, fit.end, 3.0, fit.events_used)


def test_the_command_in_a_report_repeats_the_run_and_names_its_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples.sequence().to_csv(catalog := tmp_path / "my 'quakes' <b>.csv", index=False)
    (sites := tmp_path / "sites.csv").write_text("name,longitude,latitude\nPort,179.9,-37.5\n")
    flags = [*QUICK, "--seed", 4, "--prior", "p=lognormal(1.1,0.2)", "--places", sites, "--duration", "9h", "2d"]
    first, _, page = issue(tmp_path / "first", "forecast", catalog, *flags, "--language", "it")
    assert first["inputs"] == [
        {"file": str(path), "sha256": sha256(path.read_bytes()).hexdigest()} for path in (catalog, sites)
    ]
    assert all(each["sha256"] in page for each in first["inputs"]) and str(tmp_path) not in page
    assert "<b>.csv" not in (tmp_path / "first/report.html").read_text()
    printed = page.partition("To repeat this")[2].partition("<code>")[2].partition("</code>")[0]
    for command in (first["command"], printed):
        second = issue(tmp_path / "second", *shlex.split(command)[1:])[0]
        assert all(first[key] == second[key] for key in ("windows", "posterior", "shaking", "headline_local"))


def test_a_report_from_the_library_names_a_command_that_reads_its_fit(tmp_path, monkeypatch):
    ej.write_report(samples.forecast(), tmp_path / "first", durations=["1d", "7d"], language="es")
    monkeypatch.chdir(tmp_path / "first")
    first = json.loads((tmp_path / "first/summary.json").read_text())
    second = issue(tmp_path / "second", *shlex.split(first["command"])[1:])[0]
    assert all(first[key] == second[key] for key in ("windows", "inputs", "headline_local"))
