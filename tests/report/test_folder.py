import json
from pathlib import Path

import pytest

from etas_jax import InputError
from etas_jax._report.folder import replacing


def publish(folder, text, *names):
    with replacing(folder) as scratch:
        for name in names:
            (scratch / name).write_text(text)
        (scratch / "summary.json").write_text(json.dumps({"files": ["summary.json", *names]}))


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_last_runs_files_go_and_the_users_stay(tmp_path):
    publish(tmp_path, "old", "map.png", "grid.dat")
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, "new", "map.png")
    assert contents(tmp_path) | {"summary.json": ""} == {"map.png": "new", "notes.txt": "mine", "summary.json": ""}


def test_a_summary_cannot_name_files_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "kept").write_text("mine")
    (tmp_path / "out" / "summary.json").write_text(json.dumps({"files": ["../kept", str(tmp_path / "kept")]}))
    publish(tmp_path / "out", "new", "map.png")
    assert (tmp_path / "kept").read_text() == "mine"


@pytest.mark.parametrize("failing", range(6))
def test_an_interruption_at_any_move_leaves_the_earlier_results(tmp_path, monkeypatch, failing):
    publish(tmp_path, "old", "map.png", "grid.dat")
    before, calls, move = contents(tmp_path), [], Path.replace

    def interrupted(source, destination):
        calls.append(source)
        if len(calls) == failing + 1:
            raise KeyboardInterrupt
        return move(source, destination)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, "new", "map.png", "fit.nc")
    assert contents(tmp_path) == before


def test_a_place_that_cannot_hold_results_is_bad_input(tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "map.png").mkdir()
    for folder in (tmp_path / "file", tmp_path / "file" / "below", tmp_path):
        with pytest.raises(InputError, match="choose another"):
            publish(folder, "new", "map.png")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "map.png"]
