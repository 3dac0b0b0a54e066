import shutil
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

from etas_jax._base.errors import EtasWarning, InputError
from etas_jax._cli import main
from etas_jax._data.region import Region
from etas_jax.fern import FERN, FERNFit, _storage, _training
from etas_jax.fern._network import DEPTH_FEATURE, CountHead


def assert_same_weights(one, other):
    np.testing.assert_equal(jax.device_get(jax.tree.leaves(one)), jax.device_get(jax.tree.leaves(other)))


def test_an_interrupted_fit_on_shuffled_rows_without_the_future_resumes_to_the_same_weights(
    fit, truth, options, tmp_path, monkeypatch
):
    catalog = truth.catalog[truth.t < 2800].sample(frac=1, random_state=0)
    step, calls = _training._step, []

    def counted(*arguments):
        calls.append(None)
        if len(calls) == 110:
            raise KeyboardInterrupt
        return step(*arguments)

    monkeypatch.setattr(_training, "_step", counted)
    with pytest.raises(KeyboardInterrupt):
        fit.model.fit(catalog, checkpoints=tmp_path, **options)
    assert _storage.read(tmp_path / "penalty-20.0.npz")[0]["step"] == 100
    resumed = fit.model.fit(catalog, checkpoints=tmp_path, **options)
    assert len(calls) == 10 + sum(_storage.read(path)[0]["step"] for path in tmp_path.iterdir())
    assert_same_weights(resumed._weights, fit._weights)


def test_the_search_keeps_its_best_validation_score(fit, truth):
    assert fit.search["chosen"].tolist() == (fit.search["validation"] == fit.search["validation"].max()).tolist()
    events, expected, _ = fit.validation_rates(truth.catalog)
    assert events["time"].between(fit.validation_start, fit.end).all()
    assert np.log(events["rate"]).mean() - expected / len(events) == pytest.approx(
        fit.search["validation"].max(), abs=0.05
    )


def test_training_stops_early_and_returns_the_best_weights():
    scores, seen = iter([0, 1, 2, 1, 1.5, 1, 9]), []

    def validate(model):
        seen.append(model)
        return next(scores)

    objective = _training.Objective(lambda head, _: head.gain, lambda rng: None, 1)
    trainer, head = _training.Trainer(0, None, "", False), CountHead(np.random.default_rng(0))
    best = trainer.run("test", head, objective, penalty=1, steps=10_000, validate=validate)
    assert (best.step, best.score, len(seen)) == (200, 2, 6) and best.model is seen[2]


def test_a_run_that_diverges_says_so():
    objective = _training.Objective(lambda head, _: head.gain * np.nan, lambda rng: None, 1)
    with pytest.raises(InputError, match="diverged"):
        _training.Trainer(0, None, "", False).run(
            "test", CountHead(np.random.default_rng(0)), objective, penalty=1, steps=1
        )


def test_a_checkpoint_of_other_events_is_refused_and_kept(fit, truth, options, checkpoints):
    before = {path: path.read_bytes() for path in checkpoints.iterdir()}
    with pytest.raises(InputError, match="other events or options"):
        fit.model.fit(truth.catalog.drop(index=500), checkpoints=checkpoints, **options)
    assert before == {path: path.read_bytes() for path in checkpoints.iterdir()}


def test_a_saved_fit_loads_whole_and_no_file_holds_a_pickle(fit, checkpoints, tmp_path):
    fit.save(tmp_path / "model.npz")
    loaded = FERNFit.load(tmp_path / "model.npz")
    assert (loaded.model, loaded.start, loaded.end) == (fit.model, fit.start, fit.end)
    pd.testing.assert_frame_equal(loaded.search, fit.search)
    assert_same_weights(loaded._weights, fit._weights)
    assert loaded.embedding.shape == (16, 8, 8)
    for path in (tmp_path / "model.npz", *checkpoints.iterdir()):
        with np.load(path, allow_pickle=False) as archive:
            assert {archive[name].dtype.kind for name in archive} <= set("fiU")


def test_other_files_are_refused(checkpoints, tmp_path):
    (tmp_path / "cut.npz").write_bytes((checkpoints / "final.npz").read_bytes()[:2000])
    np.savez(tmp_path / "objects.npz", header=np.array([{}], dtype=object))
    for path in (tmp_path / "cut.npz", tmp_path / "objects.npz", checkpoints / "final.npz"):
        with pytest.raises(InputError, match="damaged or is not"):
            FERNFit.load(path)
    with pytest.raises(InputError, match="Cannot read"):
        FERNFit.load(tmp_path / "absent.npz")


def test_it_trains_without_depths(fit, truth):
    flat = truth.catalog.drop(columns="depth")
    small = fit.model.fit(flat, end=truth.time(800), penalties=[6], steps=30, progress=False)
    assert small._weights.scales.gain[DEPTH_FEATURE] == 0 < fit._weights.scales.gain[DEPTH_FEATURE]
    where = {"at": truth.time(900), "longitude": 180, "latitude": 0}
    assert small.rate(flat, **where) == small.rate(truth.catalog, **where) > 0
    assert small.search["steps"][0] == 30


def test_doubtful_uses_are_warned_of(fit, truth):
    where = {"at": truth.time(3000), "longitude": 180, "latitude": 0}
    with pytest.warns(EtasWarning, match="mean depth"):
        fit.rate(truth.catalog.drop(columns="depth"), **where)
    with pytest.warns(EtasWarning, match="no events below mc"):
        fit.rate(truth.catalog[truth.m >= 3], **where)
    with pytest.warns(EtasWarning, match="not held out"):
        fit.daily_counts(truth.catalog, start=truth.time(2799), end=truth.time(2800))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": "2000-06-01", "validation_start": None}, r"Only \d+ events .* needs 130"),
        ({"validation_start": "2000-05-01"}, "training period has"),
        ({"validation_start": "2007-08-25"}, "validation period has"),
        ({"validation_start": "2020-01-01"}, "give a time between"),
        ({"penalties": []}, "one or more"),
        ({"penalties": [-1]}, "above 0"),
        ({"steps": 0}, "at least 1"),
    ],
)
def test_bad_options(truth, options, changes, message):
    with pytest.raises(InputError, match=message):
        FERN(truth.region, mc=3).fit(truth.catalog, **options | changes)


def test_bad_models_and_catalogues(truth, options):
    with pytest.raises(InputError, match="above mc"):
        FERN(truth.region, mc=3, input_mc=4)
    with pytest.raises(InputError, match="square degrees"):
        FERN(Region.box(west=0, east=90, south=0, north=60), mc=3)
    with pytest.raises(InputError, match="Only 0 events"):
        FERN(truth.region, mc=3).fit(truth.catalog[:0], end="2020")
    with pytest.raises(InputError, match="depths in km"):
        FERN(truth.region, mc=3).fit(truth.catalog.assign(depth=8000.0), **options)


def test_a_missing_extra_is_one_sentence():
    code = "import sys; sys.modules['equinox'] = None; from etas_jax._cli import main; sys.exit(main(sys.argv[1:]))"
    done = subprocess.run([sys.executable, "-c", code, "fern", "x.csv", "--model", "x"], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr == "error: FERN needs equinox, which is not installed: run pip install 'etas-jax[fern]'.\n"


def test_the_command_trains_scores_and_reuses_its_model(fit, truth, tmp_path, capsys):
    path, out = str(tmp_path / "quakes.csv"), tmp_path / "out"
    truth.catalog.to_csv(path, index=False)
    training = [
        "--box",
        "179",
        "-179",
        "-1",
        "1",
        "--mc",
        "3",
        "--input-mc",
        "2.5",
        "--end",
        "2002-01-01",
        "--steps",
        "10",
        "--penalties",
        "6",
    ]
    assert main(["fern", path, *training, "--test-end", "2002-02-01", "--out", str(out)]) == 0
    assert "Log-likelihood per event of" in capsys.readouterr().out
    counts = pd.read_csv(out / "counts.csv")
    assert list(counts) == ["latitude", "longitude", "expected_count"] and len(counts) == 16
    model = shutil.move(out / "model.npz", tmp_path)
    assert main(["fern", path, "--model", model, "--at", "2002-02-01", "--out", str(tmp_path)]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "counts.csv"), counts)
    for wrong in (["--model", model, "--at", "2001-01-01"], ["--model", model, "--mc", "3"], training[:5]):
        assert main(["fern", path, *wrong, "--out", str(out)]) == 2
