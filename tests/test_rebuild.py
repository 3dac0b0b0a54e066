"""The command that rebuilds the default model, and the skill of what it made."""

import json
import os
import re
import subprocess
import sys

import pandas as pd
import pytest

from benchmarks import cases, rebuild
from etas_jax._laws.seismicity import RULES
from etas_jax._model.population import SHIPPED, read_population
from etas_jax._operations.tasks import TaskCache


@pytest.fixture
def listed(shared):
    return cases.listed()


@pytest.mark.parametrize("partly", [False, True])
def test_without_the_data_it_fails_and_changes_nothing(tmp_path, partly):
    if partly:
        (tmp_path / "data").mkdir()
    before, command = [SHIPPED.read_bytes(), RULES.read_bytes()], [sys.executable, "-m", "benchmarks.rebuild"]
    environment = os.environ | {"ETAS_JAX_DATA": str(tmp_path)}
    run = subprocess.run(command, cwd=rebuild.ROOT, env=environment, capture_output=True, text=True)
    assert run.returncode == 1 and "is absent: set ETAS_JAX_DATA" in run.stderr
    assert [SHIPPED.read_bytes(), RULES.read_bytes()] == before


@pytest.mark.parametrize("path", [SHIPPED, RULES])
def test_the_shipped_files_say_what_they_were_made_from_and_the_manual_credits_it(path):
    about, credits = json.loads(path.read_text())["about"], (rebuild.ROOT / "docs/credits.md").read_text()
    assert re.fullmatch("[0-9a-f]{40}", about["commit"]) and set(about["sha256"]) == set(rebuild.INPUTS)
    assert about["agencies"] and [agency for agency in about["agencies"] if agency not in credits] == []


@pytest.mark.filterwarnings("ignore:invalid value")  # So few cases leave some features constant.
def test_a_stopped_run_resumes_and_ends_as_a_whole_one_does(listed, tmp_path, monkeypatch):
    few = listed[listed["group"].isin(["fluid", "deep"])].groupby(["group", listed["time"] < cases.SPLIT]).head(2)
    studied, study = [], rebuild.study_of

    def counted(row, raised, *rest):
        if len(studied) == stop_at:
            raise KeyboardInterrupt
        studied.append((row.name, raised))
        return study(row, raised, *rest)

    def run(folder):
        (folder := tmp_path / folder).mkdir(exist_ok=True)
        return rebuild.Rebuild(TaskCache(folder, None, False), {"commit": "none"}).priors(few)[SHIPPED]

    for name, value in {"study_of": counted, "STEPS": 5, "ROUNDS": 1}.items():
        monkeypatch.setattr(rebuild, name, value)
    stop_at = 5
    with pytest.raises(KeyboardInterrupt):
        run("stopped")
    stop_at = None
    resumed = run("stopped")
    assert len(studied) == len(set(studied)) >= len(few) == read_population(resumed).about["sequences"]
    assert resumed.read_bytes() == run("whole").read_bytes()


@pytest.mark.filterwarnings("ignore::etas_jax.EtasWarning")
def test_the_default_beats_the_usgs_method_on_a_few_real_cases(listed):
    """A guard against breaking the model, and no measure of skill: the shipped priors have seen these cases."""
    replay, few = cases.protocol(), listed[listed["time"] >= cases.SPLIT].iloc[::300]
    folder, models = cases.shared() / "data/catalogs", ("usgs", "product")
    table = pd.DataFrame([row for case in few.itertuples() for row in replay.replay(case, folder, models)])
    assert table["error"].isna().all() and len(table) == 30
    means = replay.summary(table)
    ours, theirs = means.loc["product"], means.loc["usgs"]
    assert ours["crps"] == pytest.approx(0.227, abs=0.02) and ours["crps"] < 0.92 * theirs["crps"]
    assert ours["where"] == pytest.approx(1.65, abs=0.1) and ours["where"] > theirs["where"]
