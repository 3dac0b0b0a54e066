"""The CSV that we write, and the `catalog` command."""

import csv
import io
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from etas_jax._catalog import catalog_csv, read_catalog, write_catalog
from etas_jax._catalog.frame import COLUMNS, as_catalog
from etas_jax._cli import main

EVENT = st.fixed_dictionaries(
    {
        "time": st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)),
        "longitude": st.floats(-180, 180),
        "latitude": st.floats(-90, 90),
        "magnitude": st.floats(-3, 9.8),
        "depth": st.floats(-5, 700),
        "event_id": st.text("=+-@'\";,#a1é", min_size=1, max_size=5),
        "mc": st.floats(0, 5),
    }
)
RISKY = (
    'id,time,lon,lat,mag,type\n"=1+1\x1b[2J",2020-01-01T00:00:01,-1,2,3,\x1b[31m\n@A1,2020-01-02T00:00:01,1,2,4,eq\n'
)


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
@given(st.lists(EVENT, min_size=1, max_size=5, unique_by=lambda event: event["time"]), st.sampled_from([".csv", ".gz"]))
def test_what_we_write_reads_back_the_same(events, suffix):
    catalog = as_catalog(pd.DataFrame(events, columns=[*COLUMNS, "depth", "event_id", "mc"]))
    with tempfile.TemporaryDirectory() as folder:
        write_catalog(catalog, Path(folder, f"events{suffix}"))
        assert_frame_equal(
            read_catalog(Path(folder, f"events{suffix}"), keep="duplicates,fillers"), catalog, check_exact=True
        )


def test_text_cannot_become_a_formula():
    texts = ["=1+1", "+1", "-1+1", "@A1", " =1", "\t=1", "a\n=1", "a;=1", "plain"]
    rows = list(csv.reader(io.StringIO(catalog_csv(pd.DataFrame({"=name": texts, "number": -1.5})))))
    assert [row[0] for row in rows] == [
        "'=name",
        "'=1+1",
        "'+1",
        "'-1+1",
        "'@A1",
        "' =1",
        r"\t=1",
        r"a\n=1",
        *texts[-2:],
    ]
    assert {row[1] for row in rows[1:]} == {"-1.5"}


@pytest.fixture
def risky(tmp_path):
    (tmp_path / "in.txt").write_text(RISKY)
    return tmp_path / "in.txt"


def test_the_command_shows_and_converts(risky, tmp_path, capsys):
    assert main(["catalog", str(risky), "--out", str(tmp_path / "out.csv")]) == 0
    out, told = capsys.readouterr()
    assert "CSV, 2 rows" in out and "magnitude = mag" in out and "M4 at 2020-01-02T00:00:01Z" in out
    assert "\x1b" not in out + told + (tmp_path / "out.csv").read_text()
    assert_frame_equal(read_catalog(tmp_path / "out.csv"), read_catalog(risky))


def test_standard_output_holds_only_the_events(risky, capsys):
    assert main(["catalog", str(risky), "--timezone", "UTC+1", "--columns", "depth=lat", "--out", "-"]) == 2
    assert main(["catalog", str(risky), "--timezone", "UTC+1", "--out", "-"]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).time[0] == "2019-12-31T23:00:01.000Z"


@pytest.mark.parametrize("name", ["in.txt", "out.xlsx", "."])
def test_bad_destinations_lose_nothing(risky, tmp_path, name):
    assert main(["catalog", str(risky), "--out", str(tmp_path / name)]) == 2
    assert list(tmp_path.iterdir()) == [risky] and risky.read_text() == RISKY


def test_the_command_imports_nothing_slow(risky):
    slow = {"jax", "obspy", "csep", "seismostats", "matplotlib", "openpyxl"}
    code = f"import sys; from etas_jax._cli import main; main(sys.argv[1:]); print({slow} & set(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code, "catalog", risky], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("set()\n")
