"""Compiling and caching kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import event

import skpalmad
from skpalmad._jit import notice, numba_internals


@pytest.mark.parametrize(("is_terminal", "count"), [(True, 1), (False, 0)])
def test_long_compiling_is_announced_once_at_a_terminal(is_terminal, count, monkeypatch, capsys):
    monkeypatch.setattr(notice, "_PATIENCE", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setitem(event._registered, "numba:compile", [])  # without the package's own

    def compile_in(module):
        def function(x):
            return x + 1

        function.__module__ = module
        numba.njit(function)(1)

    with event.install_listener("numba:compile", notice._Notice()):
        compile_in(__name__)
        assert not capsys.readouterr().err
        for _ in range(2):
            compile_in(notice.__name__)
    assert capsys.readouterr().err.count("is compiling") == count


def run_python(code, folder, **env):
    env = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")} | env
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=env, text=True)


@pytest.fixture
def package(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(skpalmad.__file__).parent, tmp_path / "skpalmad", ignore=ignore)


def test_an_edit_to_any_source_file_changes_the_stamp_of_the_cache(package, monkeypatch):
    monkeypatch.setattr(numba_internals, "_PACKAGE", package)

    def stamp():
        return numba_internals._source_stamp.__wrapped__()

    paths = list(package.rglob("*.py"))
    assert sum("@kernel" in path.read_text("utf-8") for path in paths) > 15
    for path in paths:
        before = stamp()
        path.write_bytes(path.read_bytes() + b"\n")
        assert stamp() != before, path


def test_a_cached_kernel_follows_an_edit_to_a_constant_in_another_package(package):
    code = """
import numpy as np
from skpalmad._discords.cpu.bounds import rescore
from skpalmad._parameters import Scoring
x = 10 + np.arange(8.0)
score = rescore.measure_pair(x, -x, Scoring(), 0.0)[0]
print(round(score, 6), len(rescore._score_pairs.stats.cache_hits))
"""
    assert run_python(code, package.parent) == "2.0 0\n"
    assert run_python(code, package.parent) == "2.0 1\n"
    with (package / "_common.py").open("a") as file:
        file.write("FLAT_ROUNDING = 1.0\n")  # so that both windows are flat, and match
    assert run_python(code, package.parent) == "0.0 0\n"


def test_without_the_jit_the_package_imports_and_refuses_to_search(package):
    code = """
import warnings, numpy as np, pytest
warnings.simplefilter("error", UserWarning)
from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor
for kind in PALMADDetector, PALMADEnsemble, PALMADMonitor:
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT.*Unset it"):
        kind().fit(np.random.default_rng(0).normal(size=5000).cumsum())
print("refused")
"""
    assert run_python(code, package.parent, NUMBA_DISABLE_JIT="1") == "refused\n"
