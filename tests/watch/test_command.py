"""`etas-jax watch` with the real forecaster."""

import json
import shlex
import shutil

import pandas as pd
import pytest

from etas_jax._cli import main
from tests.watch.rig import RIDGECREST, after, sequences

MODEL = ["--mc", "4", "--sampler", "laplace", "--simulations", "300", "--duration", "1d"]


def read(folder, name):
    return json.loads((folder / name).read_text())


def test_forecasts_from_dask_are_updated_and_can_be_reproduced(file, scheduler, tmp_path, monkeypatch):
    file.add("no size", "1h", -117.6, 35.7, float("nan"))
    file.write("3D")
    (equation := tmp_path / "ours.py").write_text(
        "import etas_jax\nclass Ours(etas_jax.IntensityEquation): scale='jma'"
    )
    flags = [*MODEL, "--scheduler", scheduler, "--equation", f"{equation}:Ours"]
    period = [after(lag).isoformat() for lag in ("23h", "25h")]
    assert main(["watch", str(file.path), "--out", str(file.out), "--replay", *period, *flags]) == 0
    first, second = (file.out / each["path"] for each in sequences(file.out)[RIDGECREST]["forecasts"])
    assert [read(folder, "issue.json")["fit"] for folder in (first, second)] == ["new", "update"]
    assert read(second, "forecast.json")["nextForecastTime"] == after("2D").timestamp() * 1000
    summary, record = read(second, "summary.json"), read(second, "issue.json")
    assert summary["events_used"] == ((file.events["magnitude"] >= 4) & (file.events["time"] < after("1D"))).sum()
    assert [summary["shaking"][key] for key in ("equation", "scale")] == ["Ours", "jma"]
    assert "--equation ours.py:Ours" in record["reproduce"] and "ours.py" in [f["file"] for f in summary["inputs"]]
    for folder in (first, second):
        shutil.copy(equation, folder)
    assert "1 row without a magnitude" in (second / "technical.html").read_text(encoding="utf-8")
    assert {*summary["files"], "events.csv", "issue.json", "ours.py"} == {path.name for path in second.iterdir()}
    chances = [
        [row["probability"] for row in rows]
        for rows in (summary["windows"][0]["magnitudes"], record["windows"][0]["chances"])
    ]
    assert chances[0] == chances[1]

    monkeypatch.chdir(second)
    assert main([*shlex.split(record["reproduce"])[1:], "--out", str(tmp_path / "again")]) == 0
    assert read(tmp_path / "again", "summary.json")["windows"] == summary["windows"]

    monkeypatch.chdir(first)
    flags = shlex.split(read(first, "issue.json")["refit"])[1:]
    assert main([*flags, *MODEL[2:], "--out", str(tmp_path / "refit")]) == 0
    assert read(tmp_path / "refit", "summary.json")["windows"] == read(first, "summary.json")["windows"]
    assert pd.read_csv("events.csv")["time"].max() < "2019-07-07T02:19:53"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere.csv", "is no file"),
        ("ftp://example.org", "Unknown service"),
        ("demo --replay 2019-07-08 2019-07-07", "not after the start"),
        ("demo --replay 2019-07-06 2019-07-07 --once", "drop --once"),
        ("demo --at yesterday", "not a time"),
        ("demo --min-magnitude nan", "finite"),
        ("demo --poll 0.1s", "at least 1s"),
        ("demo --serve 70000", "65,535"),
        ("demo --sampler best", "Unknown sampler"),
        ("demo --option colour=red", "colour"),
        ("demo --simulations 0", "simulations"),
        ("demo --language xx", "Unknown language"),
        ("demo --workers 0", "workers"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(words, cause, tmp_path, capsys):
    assert main(["watch", *words.split(), "--out", str(tmp_path / "site")]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "site").exists()


def test_a_feed_that_has_never_answered_is_an_error_and_a_later_outage_is_not(server, capsys):
    command = ["watch", server.url, "--out", str(server.out), "--once", "--at", after("5min").isoformat()]
    codes = []
    for server.fault in ("refusing", None, "down"):
        codes.append(main(command))
    assert codes == [2, 0, 0] and capsys.readouterr().err.count("The feed is stale") == 2
    assert list(sequences(server.out)) == [RIDGECREST]
