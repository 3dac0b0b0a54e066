"""`watch --config`."""

import argparse
import json
import shlex
from pathlib import Path

import pytest

from etas_jax._cli import build_parser, main, watch
from etas_jax._cli.agency import agency_from
from etas_jax._cli.settings import TABLES, with_settings
from tests.watch.rig import PIXEL, RIDGECREST, after, sequences


def settled(folder, text, *flags):
    (path := folder / "watch.toml").write_text(text, encoding="utf-8")
    given = build_parser().parse_args(["watch", "--config", str(path), *flags])
    found = vars(with_settings(given, watch._add_flags(argparse.ArgumentParser())))
    return {name: value for name, value in found.items() if name not in ("command", "run", "config", *TABLES)}


def example(action):
    """A value as TOML, and as the words of its flag."""
    one = {int: 3, float: -2.5}.get(action.type, action.choices[-1] if action.choices else "/some text")
    count = {None: 1, "+": 2}.get(action.nargs, action.nargs)
    value = True if count == 0 else one if count == 1 else [one] * count
    return json.dumps(value), [*action.option_strings, *[str(one)] * count]


@pytest.mark.parametrize("spelling", ["-", "_"])
def test_every_flag_is_a_key_and_means_the_same(tmp_path, spelling):
    actions = watch._add_flags(argparse.ArgumentParser())._actions
    assert len(actions) > 45
    for action in (each for each in actions if each.dest not in ("help", "config")):
        value, words = example(action)
        from_file = settled(tmp_path, f"{action.dest.replace('_', spelling)} = {value}")
        assert from_file == settled(tmp_path, "", *words) != settled(tmp_path, "")


def test_flags_win_even_at_their_defaults_and_over_their_rivals(tmp_path):
    text = 'seed = 4\npoll = "5min"\nduration = ["1d"]\nbox = [1, 2, 3, 4]\nworkers = 2\nonce = true\nfollow = "30d"'
    flags = [
        "--seed",
        "0",
        "--poll",
        "1min",
        "--duration",
        "7d",
        "--region",
        "r.json",
        "--scheduler",
        "tcp://x",
        "--replay",
        "2019",
        "2020",
    ]
    assert settled(tmp_path, text, *flags) == settled(tmp_path, "", *flags, "--follow", "30d")


def test_files_are_found_from_the_settings_and_names_stay_names(tmp_path):
    for name in ("ours.po", "it", "live"):
        (tmp_path / name).touch()
    text = (
        '\ufeffsource = "a.csv"\r\nout = "site"\nlanguage = ["it", "ours.po"]\nfeed = "live"\nat = 2019-07-06T04:00:00Z'
    )
    found = settled(tmp_path, text + '\n[prior]\nmu = 0.01\np = "normal(1,2)"')
    assert [found[name] for name in ("source", "out")] == [str(tmp_path / "a.csv"), str(tmp_path / "site")]
    assert (found["language"], found["feed"]) == (["it", str(tmp_path / "ours.po")], "live")
    assert (found["at"], found["prior"]) == ("2019-07-06T04:00:00+00:00", ["mu=0.01", "p=normal(1,2)"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("min-magnitud = 6", "the nearest is min-magnitude"),
        ("[reveiw]", "the nearest is review"),
        ("[review]\nhlod = 'always'", "the nearest is hold"),
        ("[agency]\nnome = 'x'", "the nearest is name"),
        ("[review]\nmc = 3", "above the first table"),
        ("hold = 'always'", "under the line [review]"),
        ("review = 'always'", "not a table"),
        ("[review]\nhold = 'sometimes'", "never, unsound, always"),
        ("[review]\nrelease_after = 15", "15min"),
        ("poll = 60", "with a unit"),
        ("mc = '3'", "without quotes"),
        ("seed = true", "whole number"),
        ("box = [1, 2]", "W, E, S, N"),
        ("scale = 'ems'", "mmi, jma"),
        ("box = [1, 2, 3, 4]\nregion = 'r.json'", "keep one"),
        ("min_magnitude = 5\nmin-magnitude = 6", "twice"),
        ("language = ['en', 'it', 'en']", "each once"),
        ("mc = ", "not valid TOML"),
        ("[agency]\nurl = 'javascript:alert(1)'", "no public address"),
        ("[agency]\nurl = 'https://me:hunter2@example.org'", "no password"),
        ("[agency]\nlogo = 'watch.toml'", "no picture"),
        ("[agency]\nlogo = 'gone.png'", "Cannot read the logo"),
        ("[agency.advice]\nenglish = 'Drop.'", "Unknown language"),
        ("[agency]\nname = 3", "text in quotes"),
        ("[agency]\ntemplates = 'gone'", "is no folder"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, capsys, text, cause):
    (path := tmp_path / "watch.toml").write_text(f'source = "demo"\nout = "site"\nonce = true\n{text}')
    assert main(["watch", "--config", str(path)]) == 2
    told = capsys.readouterr().err
    assert cause in told and "hunter2" not in told and not (tmp_path / "site").exists()


def test_a_watcher_needs_a_source_and_a_folder(capsys):
    assert [main(words) for words in (["watch", "demo"], ["watch", "--out", "x"])] == [2, 2]
    assert [("no out" in line, "no source" in line) for line in capsys.readouterr().err.splitlines()] == [
        (True, False),
        (False, True),
    ]


def test_an_agency_is_read_as_meant(tmp_path):
    (tmp_path / "misnamed.jpg").write_bytes(PIXEL)
    table = {"logo": "misnamed.jpg", "url": "https://example.org/after shocks/index.html", "advice": {"es-MX": "¡Ojo!"}}
    agency, _ = agency_from(table, tmp_path)
    assert (agency.logo, agency.advice) == (("logo.png", PIXEL), {"es_MX": "¡Ojo!"})
    assert agency.address("feed.xml") == "https://example.org/after%20shocks/feed.xml"


def test_a_real_forecast_is_corrected_held_approved_and_repeated(file, tmp_path, monkeypatch):
    """The rupture of the settings is another earthquake's."""

    def cycle(lag):
        assert main(["watch", "--config", str(path), "--at", after(lag).isoformat()]) == 0

    def line(name, points):
        (tmp_path / name).write_text(json.dumps({"type": "LineString", "coordinates": points}))

    line("greece.json", [[20, 38], [20.3, 38.2]])
    line("ours.json", [[-117.8, 35.95], [-117.35, 35.55]])
    corners = [[-118.2, 35.9], [-117.4, 35.2], [-116.9, 35.7], [-117.8, 36.4], [-118.2, 35.9]]
    (tmp_path / "area.json").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    (path := tmp_path / "watch.toml").write_text(
        'source = "feed.csv"\nout = "site"\nmc = 4\nsampler = "laplace"\nsimulations = 300\nduration = "1d"\n'
        'feed = "revised"\nrupture = "greece.json"\n[review]\nhold = "always"'
    )
    file.write("1D")
    cycle("5min")
    flags = ["--region", tmp_path / "area.json", "--rupture", tmp_path / "ours.json", "--magnitude", 7.3, "--mc", 4.2]
    assert main(["review", str(file.out), "set", RIDGECREST, *map(str, flags), "--behind"]) == 0
    cycle("6h")
    assert sequences(file.out)[RIDGECREST]["forecasts"] == []
    assert main(["review", str(file.out), "approve", RIDGECREST]) == 0
    cycle("361min")
    (forecast,) = sequences(file.out)[RIDGECREST]["forecasts"]
    monkeypatch.chdir(file.out / forecast["path"])
    summary, record = (json.loads(Path(name).read_text()) for name in ("summary.json", "issue.json"))
    assert (record["mc"], summary["mainshock"]["magnitude"]) == (4.2, 7.3)
    assert sorted(record["region"]["coordinates"][0][1:]) == sorted(corners[1:])
    assert "missing" in [each["kind"] for each in summary["public_warnings"]]
    assert all(word in record["refit"] for word in ("--rupture rupture-", "--feed behind:"))
    assert str(tmp_path) not in json.dumps([summary, record])
    assert main([*shlex.split(record["refit"])[1:], "--out", str(tmp_path / "again")]) == 0
    assert json.loads((tmp_path / "again/summary.json").read_text())["windows"] == summary["windows"]


def test_the_manual_s_example_runs(file, tmp_path, monkeypatch):
    """With a file for its service, and no alert that would leave this machine."""
    page = (Path(__file__).parents[2] / "docs/duty-desk.md").read_text(encoding="utf-8")
    (path := tmp_path / "watch.toml").write_text(page.split("```toml\n")[1].split("```")[0], encoding="utf-8")
    (tmp_path / "logo.png").write_bytes(PIXEL)
    monkeypatch.setattr("etas_jax._operations.watch.alerts.Alerts.notice", lambda *_: None)
    monkeypatch.setattr("shutil.which", str)
    file.write("5min")
    flags = ["--out", str(file.out), "--box", "-120", "-115", "33", "38", "--at", after("5min").isoformat()]
    assert main(["watch", str(file.path), "--config", str(path), *flags]) == 0
    assert list(sequences(file.out)) == [RIDGECREST] and "Non entrare" in file.page()
    assert "Stay out" in (file.out / "index.en.html").read_text(encoding="utf-8")
