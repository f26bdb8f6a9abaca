"""A small search on the GPU, held against the CPU, before a device is trusted."""

from contextlib import closing
from functools import cache

import numpy as np

from ..._parameters import Scoring
from .. import dense
from ..backend import Backend
from ..cpu.backend import CpuBackend
from ..join import Join
from ..merlin import merlin
from .backend import CudaBackend
from .driver import check_device
from .errors import DeviceError

_MOST_ROUNDS = 20_000


def self_check(ordinal: int) -> None:
    """Raise DeviceError unless the GPU is there and right. Only a pass is remembered."""
    check_device(ordinal)
    _compare_with_cpu(ordinal)


@cache
def _compare_with_cpu(ordinal: int) -> None:
    x = np.random.default_rng(0).standard_normal(1300).cumsum()
    x[700] = np.nan
    rounds = iter(range(_MOST_ROUNDS))
    wrong = DeviceError(
        f"GPU {ordinal} failed its self-check: its scores are not the CPU's. Pass backend='cpu'."
    )

    def checkpoint() -> None:
        if next(rounds, None) is None:  # a wrong kernel may keep a search from ending
            raise wrong

    for join in (
        Join(x, None, Scoring()),
        Join(x[:300], None, Scoring(metric="euclidean")),
        Join(x[:150], x[600:900], Scoring(n_neighbors=2)),
    ):
        with closing(CpuBackend(join, 1, lambda: None)) as cpu:
            expected = _scores(cpu)
        try:
            with closing(CudaBackend(join, ordinal, checkpoint)) as gpu:
                scores = _scores(gpu)
        except IndexError as error:  # it reported a window that does not exist
            raise wrong from error
        if scores.shape != expected.shape or not np.allclose(scores, expected, rtol=0, atol=1e-7):
            raise wrong


def _scores(backend: Backend) -> np.ndarray:
    found = [*backend.best_first(np.array([30, 31, 40]), 3), *merlin(backend, np.array([41]), 3)]
    return np.concatenate([*(d.scores for d in found), *dense.profiles(backend, np.array([42]))])
