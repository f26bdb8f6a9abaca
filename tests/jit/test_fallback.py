"""Without Numba's private parts, kernels are plain `njit` functions and still right."""

import os
import subprocess
import sys
from pathlib import Path

from skpalmad._jit import decorators as jit

CODE = """
import numpy as np, pytest
from numba.core.pythonapi import PythonAPI

del PythonAPI.numba_array_adaptor

with pytest.warns(UserWarning, match="lacks a private part.*times as long") as caught:
    from skpalmad import PALMADDetector
assert len(caught) == 1
from skpalmad._jit import decorators as jit
from tests import naive, series

assert not jit.USES_INTERNALS
for make in series.walk, series.gaps, series.flats, series.HOSTILE["decay"]:
    x = make(np.random.default_rng(0), 900)
    naive.assert_exact(PALMADDetector((40, 46), dense=True, backend="cpu").fit(x), x)
"""


def test_this_numba_has_the_private_parts():
    assert jit.USES_INTERNALS


def test_results_are_exact_without_them(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", CODE], cwd=Path(__file__).parents[2], env=env, check=True)
