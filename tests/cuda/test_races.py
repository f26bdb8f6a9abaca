"""The blocks of the search share memory only through fences and atomics."""

import ctypes

import numpy as np

from skpalmad import PALMADDetector
from skpalmad._discords.cuda import compiler, launches
from tests import naive
from tests.series import walk
from tests.standin import build_kernels

X = walk(np.random.default_rng(0), 1300)
SOURCE = (compiler.source_folder() / "search.cu").read_text().splitlines()
FENCES = [number for number, line in enumerate(SOURCE, 1) if "__threadfence()" in line]


def test_the_search_has_no_race_and_needs_each_of_its_fences(standin, tmp_path, monkeypatch):
    kernels = build_kernels(tmp_path / "kernels.so", segment=32, finds_races=True)
    monkeypatch.setenv("SKPALMAD_CUDA_SEGMENT", "32")
    library = ctypes.CDLL(str(kernels))
    races, skipped = (ctypes.c_long.in_dll(library, name) for name in ("races", "skipped_fence"))

    def races_without(fence, **params):
        standin.plug_in(kernels)
        standin["resident"], races.value, skipped.value = 3, 0, fence
        options = {"top_k": 2, "dense": False, "backend": "cuda"} | params
        naive.assert_exact(PALMADDetector((20, 21), **options).fit(X), X)
        return races.value

    assert races_without(0) == 0
    assert len(FENCES) == 4
    assert [races_without(fence) > 0 for fence in FENCES] == [True] * 4
    monkeypatch.setattr(
        launches, "LAUNCH_WORK", 2**18
    )  # probes and borrowing then take several steps
    assert races_without(0) == races_without(0, n_neighbors=2) == 0
    standin.plug_in()
