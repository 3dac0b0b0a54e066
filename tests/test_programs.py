"""Programs on disk: when they are reused, and when they must not be."""

import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import etas_jax as ej
from etas_jax._base import programs
from etas_jax._base.lanes import in_chunks, lanewise
from etas_jax._inference import nuts
from etas_jax._laws.space import PowerLaw
from etas_jax._model.priors import Cut
from etas_jax._model.problem import Problem
from etas_jax._simulation.geometry import angle

X = np.array([0.5, 2.0])


@contextmanager
def setting(name, value):
    before = jax.config.values[name]
    jax.config.update(name, value)
    try:
        yield
    finally:
        jax.config.update(name, before)


@pytest.fixture
def folder(tmp_path):
    with setting("jax_compilation_cache_dir", str(tmp_path)):
        yield tmp_path / "programs"


def fresh(*arguments):
    """The result under a program that remembers nothing, as in a new process, and whether it was traced."""
    traced = []

    def work(kernel, prior, x):
        traced.append(True)
        return kernel.survival({"q": 2.0}, x) + prior.log_prob(x)

    kernel, prior = arguments or (PowerLaw(), dist.Exponential(1.0))
    return np.asarray(programs.program(static=1)(work)(kernel, Cut(prior, 0.0, np.inf), X)), bool(traced)


def test_a_later_process_does_not_trace_and_no_setting_changes(folder):
    settings = dict(jax.config.values)
    (first, traced), (second, traced_again) = fresh(), fresh()
    assert traced and not traced_again and jax.config.values == settings
    np.testing.assert_allclose([first, second], [1 / (1 + X) - X] * 2, rtol=1e-14)
    other, traced = fresh(PowerLaw(), dist.Exponential(3.0))
    assert not traced and other == pytest.approx(1 / (1 + X) + np.log(3) - 3 * X)
    assert fresh(PowerLaw(), dist.HalfNormal(1.0))[1]


def test_a_program_has_one_name_whatever_the_seed_of_hashing():
    code = """
import jax, numpyro.distributions as dist
from etas_jax._base import programs
from etas_jax._model.priors import Cut, matching
priors = dist.Normal(), dist.LogNormal(), dist.Gamma(2.0), matching(jax.numpy.array([1.5, 1.7]), 1.0, 2.0)
print(programs._spelled(jax.tree.structure([Cut(prior, 0.0, 9.0) for prior in priors])))
"""
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed}, stdout=subprocess.PIPE
        )
        for seed in "123"
    ]
    (name,) = {run.communicate()[0] for run in runs}
    assert b"Gamma" in name


def test_an_upgrade_traces_again_and_compiles_only_what_changed(folder, monkeypatch):
    fresh()
    monkeypatch.setattr(programs, "_SOURCE", "upgraded")
    monkeypatch.setattr(programs, "_source_digest", lambda: "upgraded")
    assert fresh()[1] and not fresh()[1]
    assert sorted(path.suffix for path in folder.iterdir()) == [".link", ".link", ".program"]


@pytest.mark.parametrize("suffix", ["link", "program"])
@pytest.mark.parametrize("kept", [0, 40, -1])
def test_a_damaged_file_is_replaced(folder, suffix, kept):
    right = fresh()[0]
    (path,) = folder.glob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:kept])
    (mended, traced), (again, traced_again) = fresh(), fresh()
    assert traced and not traced_again and np.array_equal(mended, right) and np.array_equal(again, right)


def test_writers_at_the_same_time_leave_whole_files(folder):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: fresh()[0], range(3)))
    assert np.array_equal(results, [fresh()[0]] * 3) and not fresh()[1] and len(list(folder.iterdir())) == 2


@dataclass(frozen=True)
class OwnKernel(PowerLaw):
    pass


class OwnPrior(dist.Exponential):
    pass


@pytest.mark.parametrize("arguments", [(OwnKernel(), dist.Exponential(1.0)), (PowerLaw(), OwnPrior(1.0))])
def test_a_users_own_class_is_never_kept(folder, arguments):
    assert fresh(*arguments)[1] and fresh(*arguments)[1] and not folder.exists()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_may_write_is_not_read(folder):
    fresh()
    folder.chmod(0o777)
    assert fresh()[1]


def test_the_cache_can_be_off_or_unwritable(folder):
    with setting("jax_enable_compilation_cache", False):
        assert fresh()[1] and not folder.exists()
    folder.write_text("a file in the folder's place")
    assert fresh()[1] and fresh()[1]


def test_the_oldest_files_go_past_the_limit(folder, monkeypatch):
    folder.mkdir(mode=0o700)
    (old := folder / "old.program").write_bytes(bytes(1_000_000))
    os.utime(old, (0, 0))
    monkeypatch.setattr(programs, "_MOST_BYTES", 1_000_000)
    assert fresh()[1] and not old.exists() and not fresh()[1]


def test_a_program_is_saved_again_though_jaxs_own_cache_has_seen_it(tmp_path):
    code = """
import shutil, sys, jax.numpy as jnp, numpy as np
from etas_jax._base.programs import program
def work(x):
    return jnp.exp(x).sum()
for again in (False, True, False):
    if again:
        shutil.rmtree(sys.argv[1])
    print(round(float(program()(work)(np.zeros(3)))))
"""
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for _ in range(2):
        command = [sys.executable, "-c", code, tmp_path / "programs"]
        assert subprocess.check_output(command, env=os.environ | cache, text=True).split() == ["3"] * 3


def test_only_a_refused_option_is_dropped(tmp_path):
    options = {"xla_no_such_option": True, "xla_dump_to": str(tmp_path / "dump")}
    with setting("jax_enable_compilation_cache", False):
        assert programs.program(options=options)(lambda x: 3 * x)(X)[1] == 6
    assert not programs.accepted("xla_no_such_option", True)
    assert any("lambda" in path.name and "f64[2]" in path.read_text() for path in tmp_path.glob("dump/*.txt"))


@pytest.mark.parametrize("options", [programs.QUICK, programs.LANES])
def test_this_version_of_jax_takes_every_option(options):
    refused = {name for name, value in options.items() if not programs.accepted(name, value)}
    # Later versions have only the newer emitters, and no switch for them.
    assert refused <= ({"xla_cpu_use_fusion_emitters"} if jax.__version_info__ >= (0, 11) else set())


def test_lanes_of_any_number_take_one_program(folder):
    work = programs.program()(lanewise(lambda lanes: (angle(*lanes), lanes[0] > 0)))
    for count in (0, 1, 1024, 1025, 16_384, 40_001):
        y, x = np.random.default_rng(count).standard_normal((2, count)) ** 5
        found, above = in_chunks(work, [y, x])
        np.testing.assert_allclose(found, np.arctan2(y, x), rtol=2e-15)
        assert np.array_equal(above, y > 0)
    assert len(work.signatures) == 1 and angle(jnp.zeros(()), jnp.ones(())) == 0


def test_a_dozen_unlike_sequences_need_few_programs():
    """Other regions, thresholds and times give other mainshocks, patches, pieces and polygon nodes."""
    catalog, box = ej.demo_catalog(), ej.Region.box(west=-118.2, east=-117, south=35.3, north=36.3)
    wide = ej.Region.box(west=-120, east=-115, south=34, north=38)
    slanted = ej.Region.polygon([(-118.2, 35.8), (-117.6, 35.2), (-117, 35.6), (-117.3, 36.1), (-117.8, 36.3)])
    cases = itertools.product((box, wide, slanted), ((5.0, 0.01), (4.6, 5), (3.8, 0.1), (3.7, 3)))
    origin, sizes, gradients, pasts = catalog["time"].iloc[0], set(), set(), set()
    for region, (mc, days) in cases:
        problem = Problem.build(ej.ETAS(region, mc), catalog, None, origin + pd.Timedelta(days=days))
        sizes.add(len(problem.events))
        for signatures, tree in ((gradients, problem.posterior), (pasts, problem.history.past)):
            bound = nuts.advance.bind(tree)
            signatures.add((bound._tree, bound._types))
    assert max(sizes) > 20 * min(sizes) and len(gradients) == 1 and len(pasts) == 1


def test_programs_that_were_loaded_ahead_are_not_loaded_again(folder, monkeypatch):
    right, loads, load = fresh()[0], [], programs._loaded
    monkeypatch.setattr(programs, "_AHEAD", {})
    monkeypatch.setattr(programs, "_loaded", lambda *given, used: loads.append(used) or load(*given, used=used))
    (folder / "another-machine.program").write_bytes(b"")
    programs.load_ahead().join()
    assert np.array_equal(fresh()[0], right) and loads == [False]


def test_a_process_holds_only_the_programs_that_it_used_last(folder, monkeypatch):
    monkeypatch.setattr(programs, "_MOST_HELD", 2)
    work = programs.program()(lambda x: 2 * x)
    assert [float(work(np.ones(size)).sum()) for size in (1, 2, 1, 3)] == [2, 4, 2, 6]
    assert [types[0][0] for _, _, types, _ in work.signatures] == [(1,), (3,)]
