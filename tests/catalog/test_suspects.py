"""Fillers, twins and repeated rows, and the way of what is told about them to the report."""

import json
from html import unescape

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import etas_jax as ej
from etas_jax._catalog.suspects import is_filler
from etas_jax._cli import main


def magnitudes(rng, count, least, b, step):
    values = least - step / 2 + rng.exponential(1 / (b * np.log(10)), count)
    return np.round(np.round(values / step) * step, 6)


@pytest.mark.parametrize("step", [0.01, 0.1, 0.5])
def test_real_zeros_stay_and_fillers_go(step):
    rng = np.random.default_rng(0)
    for count in (10, 100, 1000, 20_000):
        for b in (0.7, 1.0, 1.5):
            for least in (-2, -1, -0.5, 0):
                assert not any(is_filler(magnitudes(rng, count, least, b, step), value) for value in (0, -1, -2))
            for least in (-0.5, 0.5, 3)[2 * (count < 1000 or step > 0.1) :]:
                assert is_filler(np.r_[magnitudes(rng, count, least, b, step), np.zeros(count // 3)], 0)


def test_fillers_leave_the_control(files):
    control, filled = (ej.read_catalog(files / f"zero_{name}.csv") for name in ("removed", "placeholders"))
    assert_frame_equal(filled, control)
    assert "47 rows with a magnitude of exactly 0.0" in filled.attrs["notes"][0]

    setup = ej.choose_setup(pd.read_csv(files / "zero_placeholders.csv").rename(columns={"mag": "magnitude"}))
    assert setup.mc == ej.choose_setup(control).mc and setup.catalog.attrs["notes"] == filled.attrs["notes"]
    kept = ej.read_catalog(files / "zero_placeholders.csv", keep="fillers")
    assert len(ej.choose_setup(kept, mc=3).catalog) == len(control) + 47


def test_twins_warn_and_stay(files):
    with pytest.warns(ej.EtasWarning, match="twice: 1 pair.*M6.4 and M6.4"):
        catalog = ej.read_catalog(files / "twins.csv")
    assert len(catalog) == 3
    with pytest.warns(ej.EtasWarning, match="twice"):
        setup = ej.choose_setup(pd.DataFrame(catalog.to_dict("list")))
    assert catalog.attrs["warnings"][0] in setup.catalog.attrs["warnings"]


def test_a_dense_swarm_is_no_twins_until_a_second_agency_lists_some_of_it(recwarn):
    rng = np.random.default_rng(1)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.uniform(0, 86_400, 3000), "s")
    swarm = pd.DataFrame({"time": times, "longitude": 10.0, "latitude": 40 + rng.normal(0, 0.01, 3000)})
    swarm["magnitude"] = magnitudes(rng, 3000, 1, 1, 0.1)
    assert ej.read_catalog(swarm).attrs["warnings"] == ()
    second = swarm[:1000].assign(time=times[:1000] + pd.Timedelta(seconds=0.7), longitude=10.05)
    assert "twice" in ej.read_catalog(pd.concat([swarm, second])).attrs["warnings"][0]


@pytest.mark.parametrize(
    "minutes, count",
    [("12341234", 4), ("1231", 3), ("112233", 3), ("12343456", 6), ("11231123", 4), ("1223", 4), ("11233", 5)],
)
def test_repeated_rows_whose_times_stop_at_the_minute(read, minutes, count):
    assert len(read("time,lon,lat,mag\n" + "".join(f"2020-01-01 00:0{minute},1,2,3\n" for minute in minutes))) == count


def test_notes_and_warnings_reach_the_report(files, tmp_path):
    lines = (files / "zero_placeholders.csv").read_text().splitlines()
    twin = "2021-05-13T02:00:07.60Z,42.72,13.22,6.2"
    (tmp_path / "<b>.csv").write_text("\n".join([*lines[:80], twin, "Made by us"]))

    def told(folder):
        summary, page = json.loads((folder / "summary.json").read_text()), (folder / "report.html").read_text()
        assert all(line in unescape(page) for line in summary["catalog_notes"] + summary["warnings"])
        assert "<b>.csv" not in page and str(tmp_path) not in page
        return summary["catalog_notes"], [warning for warning in summary["warnings"] if "twice" in warning]

    flags = ["--preset", "ebrahimian2022", "--mc", "3", "--sampler", "map", "--simulations", "100", "--duration", "1d"]
    assert main(["forecast", str(tmp_path / "<b>.csv"), "--out", str(tmp_path / "a"), *flags]) == 0
    notes, twins = told(tmp_path / "a")
    assert len(twins) == 1 and notes[0].startswith("<b>.csv: ignored the footer") and "filler" in notes[1]

    saved = ej.load_fit(tmp_path / "a" / "fit.nc")
    ej.write_report(saved, tmp_path / "b")
    assert told(tmp_path / "b") == (notes, twins)

    # A user's own frame, whose fillers would count at this mc.
    frame = pd.read_csv(tmp_path / "<b>.csv")[:-1].rename(columns={"mag": "magnitude"})
    with pytest.warns(ej.EtasWarning, match="twice"):
        fit = saved.model.replace(mc=0).fit(frame, end=saved.end, sampler="map")
    assert fit.events.magnitude.min() == 3 and fit.details["catalog_notes"] == notes[1:] and twins[0] in fit.warnings
