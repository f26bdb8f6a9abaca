"""Threads that share the rows of one length."""

from contextlib import closing

import numpy as np
import pytest

from skpalmad._discords.cpu import backend as cpu
from skpalmad._discords.cpu.sparse import hashing, pruning
from skpalmad._discords.join import Join
from skpalmad._discords.merlin import merlin
from skpalmad._parallel.thread_pool import ThreadPool
from skpalmad._parameters import Scoring
from tests import naive
from tests.series import HOSTILE, ORDINARY, noise, walk

SERIES = {make.__name__: make for make in ORDINARY} | HOSTILE
OPTIONS = [{}, {"metric": "euclidean"}, {"flat": "ignore", "min_std": 0.011}, {"min_std": 0.3}]


@pytest.fixture(autouse=True)
def _short_series_are_shared(monkeypatch):
    monkeypatch.setattr(cpu, "ROWS_PER_SHARD", 64)
    monkeypatch.setattr(pruning, "_FEWEST_ROWS", 0)
    monkeypatch.setattr(pruning, "_BLOCKS_PER_CALL", 8)


def search(x, reference, options, lengths, threads, algorithm=cpu.CpuBackend.best_first):
    with closing(cpu.CpuBackend(Join(x, reference, Scoring(**options)), threads, int)) as backend:
        assert len(backend._shards) == threads
        return list(algorithm(backend, lengths, 4)), backend.cells


def assert_exact(x, reference, options, lengths, *how):
    truths = naive.heatmap(x, lengths, reference, **options)
    found, _ = search(x, reference, options, lengths, *how)
    for length, discords, truth in zip(lengths, found, truths, strict=True):
        naive.assert_top_discords(discords.starts, discords.scores, truth, length, 4)


@pytest.mark.parametrize("kind", SERIES)
def test_discords_are_exact(kind):
    rng = np.random.default_rng(len(kind))
    x, reference = SERIES[kind](rng, 800), SERIES[kind](rng, 600) if rng.integers(2) else None
    assert_exact(x, reference, OPTIONS[rng.integers(4)], np.arange(36, 48), int(rng.integers(2, 5)))


@pytest.mark.parametrize("algorithm", [cpu.CpuBackend.best_first, merlin])
@pytest.mark.parametrize("n_neighbors", [1, 3])
def test_with_several_neighbors_and_merlin(n_neighbors, algorithm):
    x = walk(np.random.default_rng(0), 1500)
    assert_exact(x, None, {"n_neighbors": n_neighbors}, np.arange(30, 38), 3, algorithm)


def test_with_guesses(monkeypatch):
    for name in "_FEWEST_HASHED", "_GUESS_GAIN":
        monkeypatch.setattr(hashing, name, 0)
    monkeypatch.setattr(cpu, "FIRST_REVIEW", 0.5)
    assert_exact(noise(np.random.default_rng(0), 900), None, {}, np.arange(6, 10), 3)


@pytest.mark.parametrize("kind", ["walk", "noise", "binary", "sparse counts", "flats"])
def test_the_order_of_threads_decides_nothing(kind, monkeypatch):
    """Not even ties, nor the work done."""
    case = SERIES[kind](np.random.default_rng(1), 20_000), None, {}, np.arange(24, 36), 4
    together, cells = search(*case)

    def backwards(self, work, tasks):
        return [work(task) for task in list(tasks)[::-1]][::-1]

    monkeypatch.setattr(ThreadPool, "map", backwards)
    np.testing.assert_equal(search(*case), (together, cells))
